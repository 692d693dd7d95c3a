"""The composite expansion of a solution through eps^N, as numbers.

This is the boundary function method of Vasil'eva, also known by O'Malley's name (Vasil'eva, Butuzov
and Kalachev 1995; O'Malley 1991). No formula is solved for.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from twoscale import limits
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.expr.arithmetic import Real
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS
from twoscale.ode.precision import Array, Kept, Numbers, Precision, floats
from twoscale.ode.program import Program
from twoscale.reduction.critical_manifold import Branch
from twoscale.reduction.inner import Inner, Layer
from twoscale.reduction.normal_hyperbolicity import Fading, Track
from twoscale.reduction.outer import Outer
from twoscale.reduction.transient import Transients


class Expansion:
    """x = X(t) + sum eps^n p_n(tau) and y = h(t, X(t), eps) + sum eps^n q_n(tau).

    X solves the reduced system, cut after eps^order, from the shifted initial values. Under
    Tikhonov's hypotheses the error is O(eps^(order + 1)) from t = 0. As eps stays in the reduced
    system, no term grows with t. The object is built once, and `bind` serves each draw.
    """

    def __init__(self, model: Model, order: int) -> None:
        if not 0 <= order <= limits.EXPANSION:
            raise InputError(f"the expansion must be from 0 to {limits.EXPANSION}, not {order}")
        self.model, self.order = model, order
        self.branch = Branch(model)
        self.form = form = self.branch.form
        self.outer = Outer(form, order, model.final_time)
        self.inner = Inner(form, order, self.outer.symbols)
        self.transients = Transients(form, (*form.f, *form.a, *form.g))
        self.restore = Program(
            [form.restore[x] for x in model.variables],
            [*self.outer.symbols, EPS, *form.slow, *form.fast],
        )

    @cached_property
    def leading(self) -> Outer:
        return Outer(self.form, 0, self.model.final_time) if self.order else self.outer

    def bind(
        self, point: Point, digits: int | None = None, *, rtol: float = 1e-12
    ) -> CompositeSolution:
        """Raises ReductionError, with the diagnosis, unless the layer ends on a good root."""
        return CompositeSolution(self, point, Precision(digits, rtol))


class CompositeSolution:
    """The expansion for one draw, on the branch that its layer reaches."""

    def __init__(self, expansion: Expansion, point: Point, precision: Precision) -> None:
        self._expansion, self._point, self._precision = expansion, point, precision
        self.arrival = arrival = expansion.branch.arrive(point, precision=precision)
        state = floats([*arrival.slow[: expansion.form.held], *arrival.start])
        transient = expansion.transients(point.take(expansion.transients.symbols), 0.0, state)
        self._far = transient.far
        self._fixed = precision.array([*precision.take(point, expansion.outer.symbols), self._far])
        outer = expansion.outer
        if not outer.smooth_at(self._fixed, outer.state(arrival.slow, arrival.root)):
            raise ReductionError(
                f"the terms through eps^{expansion.order} have no value at the start: the "
                "equations, or their derivatives by eps and the variables, are undefined there"
            )
        self.layer = Layer(expansion.inner, self._fixed, arrival, transient, precision)
        self._watched = 0.0
        # At order 0 one solve serves every eps.
        self._paths = lru_cache(maxsize=1)(self._path)

    def track(self) -> Track:
        """Return the leading-order reduced solution."""
        outer = self._expansion.leading
        start = outer.state(self.arrival.slow, self.arrival.root)
        return Track(outer, self._fixed, start, self._precision)

    def evaluate(self, eps: Real, times: Numbers, layer: bool = True) -> Array:
        """Return the model's variables, a row for each of the ascending times.

        Raises ReductionError if the manifold folds or stops attracting before the last time, and
        SolveError if the reduced system fails at this eps only.
        """
        precision = self._precision
        with precision.context():
            (small,), at = precision.array([eps]), precision.array(times)
            values = self._on_manifold(small, at)
            inside = int(np.searchsorted(floats(at), self.layer.end * float(small)))
            if layer and inside:
                terms = self.layer.terms(at[:inside] / small)
                values[:inside] += sum(small**n * terms[:, n] for n in range(terms.shape[1]))
            if not np.isfinite(floats(values)).all():
                raise SolveError("a term of the expansion has no value on the way")
            return precision.run(self._expansion.restore, self._fixed[:-1], [small], values)

    def require_attraction(self, end: float) -> None:
        """Raise the diagnosis if the manifold folds or stops attracting before this time."""
        if not self._expansion.outer.steady:
            self._watch(end)

    def manifold(self, slow: Numbers, t: float = 0.0) -> Array:
        """Return h0, h1, ... as rows, on the branch that the layer reaches at these slow values."""
        expansion, precision = self._expansion, self._precision
        start = self.arrival.root if expansion.form.a else None
        arrival = expansion.branch.arrive(self._point, slow, start, t, precision)
        state = expansion.outer.state(arrival.slow, arrival.root)
        return expansion.outer.manifold(self._fixed, t, state, precision)

    def _on_manifold(self, eps: Real, times: Array) -> Array:
        outer, end = self._expansion.outer, float(times[-1])
        self.require_attraction(end)
        try:
            states = self._paths(eps if self._expansion.order else 0)(times)
        except SolveError:
            self._watch(end)
            raise
        return outer.values(self._fixed, eps, times, states, self._precision)

    def _path(self, eps: Real) -> Kept:
        outer, precision = self._expansion.outer, self._precision
        shift = sum(eps ** (n + 1) * row for n, row in enumerate(self.layer.shifts))
        slow, root = self.arrival.slow + shift, self.arrival.root
        if outer.carried and self.layer.shifts.size:
            branch = self._expansion.branch
            root = branch.root_near(self._point, slow, 0.0, self._far, root, precision)
        start = outer.state(slow, root)
        return Kept(lambda end: outer.path(self._fixed, eps, start, end, precision))

    def _watch(self, end: float) -> None:
        """Raise the diagnosis if the leading order fails, for which no eps is to blame."""
        if end > self._watched:
            outer = self._expansion.leading
            start = outer.state(floats(self.arrival.slow), floats(self.arrival.root))
            with suppress(Fading):
                Track(outer, floats(self._fixed), start).follow(end)
            self._watched = end
