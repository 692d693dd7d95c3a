"""What must vanish if a part is right: by its own equalities, or beside the formulas we derive.

These only suggest repairs, and show the reader a difference. The part's check decides.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, factorial

import sympy as sp

from twoscale.checks.layer import Layer
from twoscale.checks.manifold import Manifold
from twoscale.checks.order import Order
from twoscale.checks.r0 import Threshold
from twoscale.checks.relation import Relation
from twoscale.dynamics.residual import defects, state_of
from twoscale.errors import ReductionError, SolveError
from twoscale.model.claims import ModelPart, SystemPart
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.symbols import EPS, TAU, T, differentiate
from twoscale.proof.logic import comparisons
from twoscale.reduction.derivation import Derivation
from twoscale.reduction.r0.derive import reproduction
from twoscale.reduction.systems import field_of, full_field
from twoscale.verdict import Settings

Values = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Derived:
    """Our formula for what a part states in `field`, there under `key` if that is a table."""

    field: str
    key: sp.Symbol | None
    formula: sp.Expr
    # Writes a stated formula in the names of ours, and to the same order.
    alike: Callable[[sp.Expr], sp.Expr]

    def stated(self, part: ModelPart) -> sp.Expr:
        value = getattr(part, self.field)
        return self.alike(bare(value if self.key is None else value[self.key]))


def derived(part: ModelPart) -> list[Derived]:
    """Return those of the part's formulas that we derive in closed form, on the nominal branch."""
    with suppress(ReductionError, SolveError):
        if isinstance(part, Threshold):
            return list(_r0(part))
        if isinstance(part, Manifold | Layer):
            return list(_fast(part))
        if isinstance(part, Order) and part.expansion is None:
            return list(_approximation(part))
    return []


def residuals(part: ModelPart, ours: list[Derived], settings: Settings) -> list[list[sp.Expr]]:
    """Return groups of formulas. If the part is right, some formula of each group is 0."""
    found = []
    for own in ours:
        a, b = own.stated(part), own.formula
        # Papers count R0 by generations or by whole cycles of host and vector.
        powers = [a - b**2, a**2 - b, a**2 - b**2] if isinstance(part, Threshold) else []
        found.append([a - b, *powers])
    if isinstance(part, Relation):
        slow = part.model.slow_names
        equal = (c for c in comparisons(part.holds) if isinstance(c, sp.Eq))
        found += [[replaced(c.lhs - c.rhs, slow)] for c in equal]
    found += [[defect] for defect in rest_defects(part, settings)]
    return [[in_free_names(e, part) for e in group] for group in found]


def rest_defects(part: ModelPart, settings: Settings) -> list[sp.Expr]:
    """Return the rates at a state that the part says is at rest, if it has one."""
    given = getattr(part, "point", None) or getattr(part, "disease_free", None)
    if given and isinstance(part, SystemPart):
        with suppress(ReductionError, SolveError):
            field = field_of(part, settings)
            return defects(field, state_of(field.variables, given, full_field(part, settings)))
    return []


def in_free_names(e: sp.Expr, part: ModelPart) -> sp.Expr:
    """Write out each quantity that is given by a formula in others."""
    for q in reversed(part.domain.quantities):
        if q.range is None and q.needs and q.symbol in e.free_symbols:
            e = replaced(e, {q.symbol: q.value})
    return e


def _r0(part: Threshold) -> Iterator[Derived]:
    model = replace(part.model, domain=part.domain)
    if own := getattr(part, "new_infections", None):
        model = replace(model, new_infections=own)
    formula = reproduction(model, Point(part.domain), part.infected).written_out
    if formula is not None:
        yield Derived("formula", None, formula, lambda e: replaced(e, part.disease_free))


def _derivation(part: ModelPart, order: sp.Rational | None) -> tuple[Derivation, int]:
    """Return the expansion whose error has this order, and its number of terms."""
    terms = max(1, ceil(order or 1))
    return Derivation(replace(part.model, domain=part.domain), terms - 1), terms


def _by_symbol(part: ModelPart, formulas: Mapping[str, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    form = part.model.form
    return {x: formulas[x.name] for x in (*form.slow, *form.fast) if x.name in formulas}


def _truncated(e: sp.Expr, terms: int) -> sp.Expr:
    """Return the first terms of the Taylor series in eps, at fixed tau."""
    e = e.replace(sp.exp, lambda x: sp.exp(x.xreplace({T: EPS * TAU}) if x.has(1 / EPS) else x))
    series = sp.S.Zero
    for k in range(terms):
        series += replaced(e, {EPS: sp.S.Zero}) * EPS**k / factorial(k)
        e = differentiate(e, EPS) if k + 1 < terms else e
    return series


def _entries(
    part: ModelPart, field: str, state: Values, terms: int, then: Values | None = None
) -> Iterator[Derived]:
    """Yield each variable of a field as `state` gives it, which maps slow and fast variables."""
    form = part.model.form

    def alike(e: sp.Expr) -> sp.Expr:
        e = replaced(replaced(e, form.restore), {y: state[y] for y in form.fast if y in state})
        return _truncated(replaced(e, then or {}), terms)

    for x in getattr(part, field):
        own = replaced(x, form.restore)
        if own.free_symbols & {*form.slow, *form.fast} <= state.keys():
            formula = _truncated(replaced(replaced(own, state), then or {}), terms)
            yield Derived(field, x, formula, alike)


def _composite(part: ModelPart, found: Derivation) -> dict[sp.Symbol, sp.Expr]:
    """Return each variable on the slow manifold, with its layer term."""
    outer = {x: x for x in part.model.form.slow} | _by_symbol(part, found.fast_values())
    layers = _by_symbol(part, found.layer_terms())
    return {x: e + layers[x] for x, e in outer.items() if x in layers}


def _fast(part: Manifold | Layer) -> Iterator[Derived]:
    form = part.model.form
    found, terms = _derivation(part, part.order if isinstance(part, Manifold) else None)
    if isinstance(part, Layer):
        start = {**form.start, T: sp.S.Zero}
        return _entries(part, "formulas", _composite(part, found), terms, start)
    state = {x: x for x in form.slow} | _by_symbol(part, found.fast_values())
    return _entries(part, "formulas", state, terms)


def _approximation(part: Order) -> Iterator[Derived]:
    """Our terms are comparable only if the part solves for the slow variables, as we do."""
    form = part.model.form
    if not part.reduced.keys() <= set(form.slow):
        return
    found, terms = _derivation(part, part.order)
    for field, formulas in (("reduced", found.slow_rates()), ("start", found.start())):
        for x, e in _by_symbol(part, formulas).items():
            if x in getattr(part, field):
                yield Derived(field, x, _truncated(e, terms), lambda e: _truncated(e, terms))
    state = _composite(part, found)
    if not part.interval[0].is_zero and not any(e.has(sp.exp) for e in part.approximation.values()):
        state = {x: x for x in form.slow} | _by_symbol(part, found.fast_values())
    ours = _entries(part, "approximation", state, terms)
    yield from (d for d in ours if d.formula.free_symbols & set(form.slow) <= part.reduced.keys())
