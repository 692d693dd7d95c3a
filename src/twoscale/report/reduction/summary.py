"""`reduce`: a model's slow variables, manifold, reduced system, layers and R0, as formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.ode.formulas import Formulas
from twoscale.reduction.expansion import Bound, Expansion
from twoscale.reduction.graph import after_start
from twoscale.reduction.r0.derive import Reproduction, reproduction
from twoscale.reduction.symbolic.algebra import attempt
from twoscale.reduction.symbolic.layers import Layers
from twoscale.reduction.symbolic.manifold import Manifold, as_written, series
from twoscale.reduction.symbolic.sheet import NamedExpressions
from twoscale.report.reduction import sections
from twoscale.report.reduction.page import Section, as_latex, as_text
from twoscale.report.reduction.r0 import threshold_items

# Processor seconds for the leading order, and for each further power of eps.
FIRST_SECONDS, NEXT_SECONDS = 4.0, 1.0


@dataclass(frozen=True)
class Reduction:
    """The reduction of a model through eps^expansion. Print it, or call `latex()`.

    The mappings go from a variable's name to a SymPy formula in the model's own names. What has
    no closed form is left out of them; the printed form gives its equations and nominal value.
    """

    name: str
    expansion: int
    # Each slow variable in the model's variables.
    slow: Mapping[str, sp.Expr]
    # Each fast variable on the slow manifold, and each slow variable's derivative there.
    manifold: Mapping[str, sp.Expr]
    reduced: Mapping[str, sp.Expr]
    # The reduced system's initial values, and the terms in tau to add to its solution.
    start: Mapping[str, sp.Expr]
    layers: Mapping[str, sp.Expr]
    # The formula, and the number at the nominal values; None where there is none.
    r0: sp.Expr | None
    nominal_r0: float | None
    # How Tikhonov's hypotheses fail along the nominal reduced solution, or "" if they hold.
    failure: str
    _sections: tuple[Section, ...] = field(repr=False)

    def __str__(self) -> str:
        return as_text(self._title, self._sections)

    def latex(self) -> str:
        """Return the same as a part of a LaTeX document that loads amsmath."""
        return as_latex(self._title, self._sections)

    @property
    def _title(self) -> str:
        order = f"through eps^{self.expansion}" if self.expansion else "to leading order in eps"
        return f"{self.name}, reduced {order}"


def reduce(model: Model, *, expansion: int = 0) -> Reduction:
    """Derive the reduction through eps^expansion, on the branch that the nominal layer reaches.

    Raises ReductionError, with a diagnosis, if the model has no fast part that settles.
    """
    point = Point(model.domain)
    bound = Expansion(model, expansion).bind(point)
    form, sheet = model.form, NamedExpressions(model, point)
    manifold, layers = _derive(model, sheet, bound, expansion)
    failure, verdict = _hypotheses(model, point, bound)
    legend = sections.Legend(sheet)
    parts = [sections.variables(model)]
    if manifold is None:
        parts.append(sections.numerical(model, bound))
    else:
        parts += sections.derived(manifold, layers, bound, expansion, legend)
    parts.append(Section("Tikhonov's hypotheses", (verdict,)))
    found = _threshold(model, point, parts, legend)

    def closed(
        names: Iterable[sp.Symbol], terms: Sequence[Sequence[sp.Expr]]
    ) -> dict[str, sp.Expr]:
        if len(terms) <= expansion:
            return {}
        pairs = zip(names, map(sheet.written_out, series(terms)), strict=True)
        return {x.name: e for x, e in pairs if not e.free_symbols & sheet.unsolved}

    terms = [[*p, *q] for p, q in zip(layers.p, layers.q, strict=False)] if layers else []
    return Reduction(
        name=model.name,
        expansion=expansion,
        slow={x.name: e for x, e in form.combinations.items()},
        manifold=closed(form.fast, manifold.names if manifold else []),
        reduced=closed(form.slow, manifold.rates if manifold else []),
        start=closed(form.slow, layers.shifts if layers else []),
        layers=closed((*form.slow, *form.fast), terms),
        r0=found.written_out if found else None,
        nominal_r0=found.number if found else None,
        failure=failure,
        _sections=tuple(parts),
    )


def _derive(
    model: Model, sheet: NamedExpressions, bound: Bound, order: int
) -> tuple[Manifold | None, Layers | None]:
    """Return as many terms as can be had in time."""
    form, arrival, shifts = after_start(as_written(model, sheet)), bound.arrival, bound.layer.shifts
    manifold = attempt(FIRST_SECONDS, lambda: Manifold(form, sheet, arrival.slow, arrival.root))
    if manifold is None:
        return None, None
    for n in range(1, order + 1):
        if not attempt(NEXT_SECONDS, manifold.extend):
            del manifold.names[n:], manifold.terms[n:], manifold.rates[n:]
            break
    layers = attempt(NEXT_SECONDS, lambda: Layers(form, manifold))
    for n, shift in enumerate(shifts, 1):
        if layers and not attempt(NEXT_SECONDS, partial(layers.extend, shift)):
            # A step that is cut short leaves half of its terms behind.
            del layers.p[n:], layers.q[n:], layers.shifts[n:]
            break
    return manifold, layers


def _hypotheses(model: Model, point: Point, bound: Bound) -> tuple[str, str]:
    """Return the failure, if there is one, and a sentence."""
    end = float(Formulas([model.final_time])(point)[0])
    try:
        course = bound.track().follow(end)
    except (ReductionError, SolveError) as error:
        return str(error), f"They fail at the nominal values: {error}. The reduction ends there."
    return "", (
        f"They hold along the nominal reduced solution up to t = {end:.6g}: the root is isolated, "
        f"the layer reaches it, and it attracts at a rate of at least {course.rates.min():.3g}."
    )


def _threshold(
    model: Model, point: Point, parts: list[Section], legend: sections.Legend
) -> Reproduction | None:
    title = "Basic reproduction number"
    if not model.infected:
        return None
    try:
        found = reproduction(model, point)
    except (ReductionError, SolveError) as error:
        parts.append(Section(title, (f"None: {error}.",)))
        return None
    own = sections.Legend(found.sheet, (s for s in legend.shown if s.name in model.definitions))
    parts.append(own.section(title, threshold_items(model, found)))
    return found
