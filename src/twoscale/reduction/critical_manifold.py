"""The critical manifold g(t, x, y, 0) = 0, and the branch of it that a layer reaches.

The layer equation is dy/dtau = g(t, tau, x, y, 0), with t and x held. Tikhonov's theorem needs its
solution to tend to an isolated, attracting root: the quasi-steady state (Tikhonov 1952).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.roots import lu_step, newton
from twoscale.dynamics.spectrum import precise_abscissa
from twoscale.dynamics.vector_field import factored
from twoscale.errors import ReductionError, SolveError
from twoscale.expr.cramer import blocks_of
from twoscale.model.definedness import needing, needs_of
from twoscale.model.model import Model
from twoscale.model.point import Point, describe
from twoscale.model.printer import text
from twoscale.model.smoothness import poles
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, PHASE, TAU, initial, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.ode.precision import DOUBLE_DIGITS, DOUBLES, Array, Numbers, Precision, floats
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.reduction.fibres import fibred_forms
from twoscale.reduction.field import AttractingRoot, FastField
from twoscale.reduction.graph import NonHyperbolicRoot, SlowFastGraph, constants, two_scale_form
from twoscale.reduction.layer_limit import settle
from twoscale.reduction.transient import TAUS, Transient, Transients

# (field, start, tau at the start, later taus) -> a row for each.
Integrator = Callable[[FastField, Array, float, Array], Array]

# Far below what tells two roots apart; Newton's method supplies the other digits.
LAYER_RTOL = 1e-10
# With the Jacobian in doubles, each Newton step gains at least this many digits.
DIGITS_A_STEP = 6
# With these digits a rate counts down to 1e-60 of the largest. In so many steps Newton's method
# reaches them at a simple root; at a multiple one it gains a third of a digit in each.
HYPERBOLIC_DIGITS, QUADRATIC_STEPS = 120, 150
# Roots are sought this far along a manifold, for its size: a term of fifth order still shows.
BESIDE = 1e-2
_ELSEWHERE = "that is not on a manifold of equilibria like the one that the nominal layer reaches"


@dataclass(frozen=True)
class LayerLimit:
    """Where a layer starts and ends, at the precision asked for.

    `slow` and `root` are its end. `start` and `rest` have all the variables that it moves.
    """

    slow: Array
    start: Array
    root: Array
    rest: AttractingRoot
    transient: Transient


def _hidden_poles(form: SlowFast) -> list[sp.Expr]:
    """Return the factors of the divisors that the layer equation does not show, at eps = 0."""
    at_zero = {EPS: sp.S.Zero}

    def divisors(rates: Sequence[sp.Expr]) -> dict[sp.Expr, None]:
        needs = (need for e in rates for need in needs_of(e) if need.op == "!=")
        always = [need.g for need in needs if not need.gates]
        # Only eps may keep these from 0.
        always += [g for g in poles(rates) if g.has(EPS) and g.is_positive]
        fast = (g.xreplace(at_zero) for g in always if g.has(*form.fast) and not g.has(TAU, PHASE))
        return dict.fromkeys(n.g for g in fast for n in needing(factored(g), "!="))

    found = divisors((*form.f, *form.g))
    shown = divisors([g.xreplace(at_zero) for g in form.g]) if found else {}
    return [g for g in found if g not in shown]


class Branch:
    """The layer equation of a model. It is compiled once, and serves every draw."""

    def __init__(self, model: Model, form: SlowFast | None = None) -> None:
        self.form = form = form or reducible_form(model)
        self._symbols = constants(form, (*form.a, *form.g))
        self._frame = frame = SlowFastGraph(form, self._symbols, TAU)
        self._fixed = [*frame.parameters, frame.t, *frame.x[: form.held]]
        inputs = [*self._fixed, frame.tau, *frame.moved]
        self._program = Program.from_graph([*frame.layer, *frame.entries], inputs)
        self.blocks = blocks_of(frame.slopes)
        self._transients = Transients(form, (*form.a, *form.g))
        self._global = frame.linear and not form.a and TAU not in symbols_of(form.g)
        self.slow_start = Formulas(map(form.start.get, form.slow))
        self.fast_start = Formulas([initial(y) for y in form.fast])
        self._poles = Formulas(_hidden_poles(form), (*form.slow, *form.fast))

    def reach(
        self,
        point: Point,
        slow: Numbers | None = None,
        start: Numbers | None = None,
        t: float = 0.0,
        digits: int | None = None,
    ) -> Array:
        """Return the fast values that the layer settles on; by default, from the initial values.

        Raises ReductionError, with the diagnosis, unless that is an isolated, attracting root.
        """
        return self.arrive(point, slow, start, t, Precision(digits)).root

    def arrive(
        self,
        point: Point,
        slow: Numbers | None = None,
        start: Numbers | None = None,
        t: float = 0.0,
        precision: Precision = DOUBLES,
        integrator: Integrator | None = None,
    ) -> LayerLimit:
        """As `reach`, and say how long the layer takes."""
        x = self.slow_start.at(point, precision) if slow is None else precision.array(slow)
        y = self.fast_start.at(point, precision) if start is None else precision.array(start)
        state = floats([*x, *y])
        transient = self._transients(point.take(self._transients.symbols), float(t), state)
        field = self.field(point, x, t, transient.far)
        y = self.moved(x, y)
        y0 = floats(y)
        if not np.isfinite(field.rates(0.0, y0)).all():
            raise ReductionError("the fast equation has no value at the initial state")
        advance = partial(integrator or self._advance, field)
        try:
            rest = self._global and field.only_root(y0)
            rest = rest or settle(field, advance, y0, transient.weak)
        except NonHyperbolicRoot as error:
            # The root may lie on another manifold of equilibria, which breaks no hypothesis.
            raise ReductionError(f"{error}; {_ELSEWHERE}") if self.form.a else error from None
        if self.form.a:
            x = self._landing(point, x, y, t, rest, transient, precision)
        root = rest.root[len(self.form.a) :]
        self._require_no_pole(point, t, state, floats([*x, *root]))
        root = self.polish(point, x, t, transient.far, root, precision)
        return LayerLimit(x, y, root, rest, transient)

    def moved(self, slow: Numbers, fast: Numbers) -> Array:
        """Return the unknowns of the layer equation."""
        return np.concatenate([np.asarray(slow)[self.form.held :], fast])

    def _landing(
        self,
        point: Point,
        slow: Array,
        start: Array,
        t: float,
        rest: AttractingRoot,
        transient: Transient,
        precision: Precision,
    ) -> Array:
        """Return the slow variables at the end of the fibre through `start`."""
        held, k = slow[: self.form.held], len(self.form.a)
        self._require_manifold(point, floats([*held, *rest.root[:k]]), t, transient.far, rest)
        digits = precision.digits or DOUBLE_DIGITS
        end = max(rest.tau, transient.end(digits)) + rest.after(digits, len(start))
        fixed = [*precision.take(point, self._symbols), t, *held]
        floor = precision.floor(rest.scale)
        (last,) = precision.solve(self._system, start, [end], fixed, floor=floor)
        return np.concatenate([held, last[:k]])

    def _require_manifold(
        self, point: Point, slow: Array, t: float, far: float, rest: AttractingRoot
    ) -> None:
        """The fast part must have a root at nearby values of all that moves on the slow scale."""
        steps = BESIDE * np.linspace(1, 0.61, len(slow) + 1)
        slow = slow + self._drifting * steps[1:] * np.where(slow == 0, 1, slow)
        guess = self.moved(slow, rest.root[len(self.form.a) :])
        field = self.field(point, slow, t + steps[0] * (t or 1), far)
        if field.root_near(guess, np.abs(guess)) is None:
            where = describe(field.names, rest.root)
            raise ReductionError(f"the layer ends at {where}; {_ELSEWHERE}")

    @cached_property
    def _drifting(self) -> Array:
        form = self.form
        return np.array([i >= form.held or sp.expand(f) != 0 for i, f in enumerate(form.f)])

    def _require_no_pole(self, point: Point, t: float, start: Array, end: Array) -> None:
        """Tikhonov's theorem needs f and g continuous along the layer, up to eps = 0."""
        hidden = self._poles
        if not hidden.expressions or any(s not in point.domain.position for s in hidden.parameters):
            return
        before, after = (hidden(point, 0.0, float(t), state) for state in (start, end))
        for pole, a, b in zip(hidden.expressions, before, after, strict=True):
            if a * b < 0:
                raise ReductionError(f"the layer crosses {text(pole)} = 0, a pole of the rates")

    def field(self, point: Point, slow: Numbers, t: float, far: float) -> FastField:
        form = self.form
        fixed = np.concatenate([point.take(self._symbols), [float(t)], floats(slow)[: form.held]])
        names = (*form.slow[form.held :], *form.fast)
        return FastField(self._program, fixed, far, self.blocks, names, float(t), len(form.a))

    def root_near(
        self, point: Point, slow: Numbers, t: float, far: float, guess: Array, precision: Precision
    ) -> Array:
        """Return the attracting root that Newton's method finds. Raises SolveError if none."""
        field, start = self.field(point, slow, t, far), floats(self.moved(slow, guess))
        root = field.root_near(start, np.abs(start))
        if root is None or not field.eigenvalues(root).real.max() < 0:
            raise SolveError("the shifted initial value has no attracting quasi-steady state")
        return self.polish(point, slow, t, far, root[field.dimension :], precision)

    def residual(
        self, point: Point, slow: Numbers, t: float, far: float, y: Numbers, precision: Precision
    ) -> Array:
        """Return the rates of the layer equation, at the given precision."""
        fixed, y = precision.take(point, self._symbols), self.moved(slow, y)
        return precision.run(self._program, fixed, [t], slow[: self.form.held], [far], y)[: len(y)]

    def attracts(self, point: Point, slow: Numbers, guess: Array) -> bool:
        """Whether, at high precision, Newton's method finds a hyperbolic, attracting root.

        Doubles cannot tell a rate of 1e-14 beside one of 1 from a rate of 0.
        """
        precision, n = Precision(HYPERBOLIC_DIGITS), len(guess)
        fixed, y = precision.take(point, self._symbols), precision.array(guess)
        far = self._transients(point.take(self._transients.symbols), 0.0, floats([*slow, *y])).far

        def linearised(y: Array) -> tuple[Array, Array]:
            values = precision.run(self._program, fixed, [0.0], slow, [far], y)
            return values[n:].reshape(n, n), values[:n]

        def converged(y: Array, step: Array) -> bool:
            return bool(np.abs(step).max() <= tiny**1.5 * max(*np.abs(y), *np.abs(guess)))

        with precision.context():
            tiny = mpmath.mpf(10) ** -(HYPERBOLIC_DIGITS // 2)
            root = newton(
                lambda y: lu_step(*linearised(y)), y, converged=converged, steps=QUADRATIC_STEPS
            )
            if root is None:
                return False
            jacobian = linearised(root)[0]
            norm = np.abs(jacobian).sum(axis=0).max()
            return bool(precise_abscissa(jacobian.tolist()) < -tiny * norm)

    def polish(
        self, point: Point, slow: Numbers, t: float, far: float, root: Array, precision: Precision
    ) -> Array:
        """Carry a root in doubles on to the given precision, by the chord method."""
        if precision.digits is None:
            return root
        k, field = len(self.form.a), self.field(point, slow, t, far)
        inverse = np.linalg.inv(field.jacobian(floats(self.moved(slow, root)))[k:, k:])
        y = precision.array(root)
        with precision.context():
            for _ in range(precision.digits // DIGITS_A_STEP + 1):
                y = y - inverse @ self.residual(point, slow, t, far, y, precision)[k:]
        return y

    @cached_property
    def _system(self) -> System:
        frame = self._frame
        return System.from_graph(frame.moved, frame.layer, frame.tau, self._fixed)

    def _advance(self, field: FastField, y: Array, tau: float, taus: Array) -> Array:
        return self._system.solve(
            y, taus, field.fixed, t0=tau, rtol=LAYER_RTOL, floor=DOUBLES.floor(y)
        )


@lru_cache(maxsize=32)
def reducible_form(model: Model) -> SlowFast:
    """Return the standard form, or the non-standard one if the nominal layer calls for that."""
    form, point = two_scale_form(model), Point(model.domain)
    branch = Branch(model, form)
    try:
        branch.arrive(point)
    except NonHyperbolicRoot as error:
        field = branch.field(point, branch.slow_start.at(point, DOUBLES), 0.0, TAUS[-1])
        for other in fibred_forms(form, field.jacobian(error.root)):
            with suppress(ReductionError, SolveError):
                Branch(model, other).arrive(point)
                return other
    except (ReductionError, SolveError):
        pass
    return form
