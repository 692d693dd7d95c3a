"""The terms of a model's expansion in eps as formulas, as far as they can be had in time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import sympy as sp

from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import TAU, symbols_of
from twoscale.reduction.critical_manifold import reducible_form
from twoscale.reduction.expansion import CompositeSolution, Expansion
from twoscale.reduction.graph import after_start
from twoscale.reduction.symbolic.algebra import attempt
from twoscale.reduction.symbolic.landing import Landing, landing
from twoscale.reduction.symbolic.layers import Layers
from twoscale.reduction.symbolic.manifold import Manifold, as_written, series
from twoscale.reduction.symbolic.sheet import NamedExpressions

# Processor seconds for the leading order, and for each further power of eps.
FIRST_SECONDS, NEXT_SECONDS = 4.0, 1.0


class Derivation:
    """The expansion through eps^order, on the branch that the nominal layer reaches.

    `nominal` has it as numbers. `manifold` and `layers` have the formulas, or are None; they may
    stop at a lower order. Raises ReductionError if the model has no fast part that settles.
    """

    def __init__(self, model: Model, order: int) -> None:
        self.order, self.point = order, Point(model.domain)
        self.nominal = Expansion(model, order).bind(self.point)
        self.form, self.sheet = reducible_form(model), NamedExpressions(model, self.point)
        self.manifold, self.layers = _derive(model, self.sheet, self.nominal, order)
        self.landing: Landing | None = None
        if self.manifold and self.form.a:
            transient = TAU in symbols_of((*self.form.a, *self.form.g))
            step = partial(landing, self.manifold, model.domain, transient=transient)
            self.landing = attempt(FIRST_SECONDS, step)

    def fast_values(self) -> dict[str, sp.Expr]:
        """Return each fast variable on the slow manifold."""
        return self._closed(self.form.fast, self.manifold.names if self.manifold else [])

    def slow_rates(self) -> dict[str, sp.Expr]:
        """Return the right side of the reduced system."""
        return self._closed(self.form.slow, self.manifold.rates if self.manifold else [])

    def start(self) -> dict[str, sp.Expr]:
        """Return the reduced system's initial values, shifted by what the layer adds."""
        if self.landing and not self.order:
            return {x.name: e for x, e in self.landing.start.items()}
        return self._closed(self.form.slow, self.layers.shifts if self.layers else [])

    def layer_terms(self) -> dict[str, sp.Expr]:
        """Return the terms in tau to add to the solution on the manifold."""
        rows = zip(self.layers.p, self.layers.q, strict=False) if self.layers else ()
        return self._closed((*self.form.slow, *self.form.fast), [[*p, *q] for p, q in rows])

    def _closed(
        self, names: Iterable[sp.Symbol], terms: Sequence[Sequence[sp.Expr]]
    ) -> dict[str, sp.Expr]:
        """Sum each variable's series, leaving out those with a term that has no closed form."""
        if len(terms) <= self.order:
            return {}
        pairs = zip(names, map(self.sheet.written_out, series(terms)), strict=True)
        return {x.name: e for x, e in pairs if not e.free_symbols & self.sheet.unsolved}


def _derive(
    model: Model, sheet: NamedExpressions, bound: CompositeSolution, order: int
) -> tuple[Manifold | None, Layers | None]:
    """Return as many terms as can be had in time."""
    form = reducible_form(model)
    if form.slow == model.form.slow:
        form = after_start(as_written(model, sheet))
    arrival, shifts = bound.arrival, bound.layer.shifts
    manifold = attempt(FIRST_SECONDS, lambda: Manifold(form, sheet, arrival.slow, arrival.root))
    if manifold is None:
        return None, None
    for n in range(1, order + 1):
        if not attempt(NEXT_SECONDS, manifold.extend):
            kept = n + bool(form.a)
            del manifold.names[kept:], manifold.terms[kept:], manifold.rates[n:]
            break
    if form.a:
        return manifold, None
    layers = attempt(NEXT_SECONDS, lambda: Layers(form, manifold))
    for n, shift in enumerate(shifts, 1):
        if layers and not attempt(NEXT_SECONDS, partial(layers.extend, shift)):
            # A step that is cut short leaves half of its terms behind.
            del layers.p[n:], layers.q[n:], layers.shifts[n:]
            break
    return manifold, layers
