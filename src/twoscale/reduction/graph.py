"""The standard form x' = f, eps y' = g on an expression graph, for the numerical reduction."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.expr.graph import Graph, Node, reachable
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.restate import changed, swapping
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.ode.precision import Array


class Breakdown(ReductionError):
    """One of Tikhonov's hypotheses fails at the given time."""

    def __init__(self, diagnosis: str, time: float = 0.0) -> None:
        super().__init__(diagnosis, time)
        self.diagnosis = diagnosis
        self.time = time

    def __str__(self) -> str:
        return self.diagnosis


class NonHyperbolicRoot(Breakdown):
    """In doubles, the layer ends at or circles a root with an eigenvalue on the imaginary axis."""

    def __init__(self, diagnosis: str, time: float, root: Array) -> None:
        super().__init__(diagnosis, time)
        self.args = diagnosis, time, root
        self.root = root


def two_scale_form(model: Model) -> SlowFast:
    """Return the standard form, or raise ReductionError if nothing in it is fast."""
    if not model.form.fast:
        raise ReductionError(
            "the model has no slow-fast structure: no equation has a term in 1/eps. Put the fast "
            "variables under [fast], or divide the fast terms by eps"
        )
    return after_start(_with_constant_totals(model.form, model.domain))


def _with_constant_totals(form: SlowFast, domain: Domain) -> SlowFast:
    """Write out each total that never changes and starts at a formula in eps.

    A total of enzyme eps*e0 is no state at which to take the limit: it is a small parameter.
    """
    values = {
        x: more if domain.eliminate(start) == 0 else start + more
        for (x, start), f, more in zip(form.start.items(), form.f, form.start_offsets, strict=False)
        if more != 0 and sp.expand(f) == 0
    }
    if not values:
        return form
    rates = {x: f for x, f in zip(form.slow, form.f, strict=True) if x not in values}
    return replace(
        form,
        slow=tuple(rates),
        f=changed(tuple(rates.values()), swapping(values)),
        g=changed(form.g, swapping(values)),
        combinations={x: form.combinations[x] for x in rates},
        restore={**changed(form.restore, swapping(values)), **values},
    )


def after_start(form: SlowFast) -> SlowFast:
    """Give a switch at t = 0 the value that it has from then on."""

    def thrown(e: sp.Expr) -> sp.Expr:
        at_zero = (h for h in e.atoms(sp.Heaviside) if h.args[0] in (T, -T, TAU, -TAU))
        return sp.S(e.xreplace({h: int(h.args[0].is_Symbol) for h in at_zero}))

    return replace(form, f=tuple(map(thrown, form.f)), g=tuple(map(thrown, form.g)))


def constants(form: SlowFast, expressions: Iterable[sp.Expr]) -> tuple[sp.Symbol, ...]:
    """Return the parameters and initial values that the expressions hold."""
    return tuple(sorted(symbols_of(expressions) - {*form.slow, *form.fast, T, TAU, EPS}, key=str))


class SlowFastGraph:
    """x' = f, eps y' = g on a graph of its own, in which `time` is t or tau."""

    def __init__(self, form: SlowFast, symbols: Sequence[sp.Symbol], time: sp.Symbol) -> None:
        self.graph = Graph()
        middle = (TAU, T, *form.slow) if time == T else (T, *form.slow, TAU)
        self._env = {s: self.graph.input(s) for s in (*symbols, EPS, *middle, *form.fast)}
        self._form = form
        self.parameters = [self._env[s] for s in symbols]
        self.t, self.tau, self.eps = (self._env[s] for s in (T, TAU, EPS))
        self.x = [self._env[s] for s in form.slow]
        self.y = [self._env[s] for s in form.fast]
        self.g = self.convert(form.g)
        self.g0 = self.graph.substitute(self.g, {self.eps: self.graph.zero})
        self.jacobian = self.graph.jacobian(self.g0, self.y)
        self.a = self.convert(form.a)
        # The layer equation: its unknowns, their rates, and the Jacobian of those.
        self.moved = [*self.x[form.held :], *self.y]
        self.layer = [*self.a, *self.g0]
        self.slopes = self.graph.jacobian(self.layer, self.moved) if self.a else self.jacobian
        self.entries = [entry for row in self.slopes for entry in row]

    def convert(self, expressions: Iterable[sp.Expr]) -> list[Node]:
        return self.graph.convert_all(expressions, self._env)

    @cached_property
    def f(self) -> list[Node]:
        return self.convert(self._form.f)

    @cached_property
    def linear(self) -> bool:
        """Whether g is linear in y at eps = 0, so that its root is one linear solve."""
        moving = set(self.y)
        slopes = [entry for row in self.jacobian for entry in row]
        return moving.isdisjoint(reachable(slopes)) and not any(
            node.op in ("sign", "step", "floor") and not moving.isdisjoint(reachable([node]))
            for node in reachable(self.g0)
        )
