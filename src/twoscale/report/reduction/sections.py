"""The sections of `twoscale reduce`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from math import nan

import sympy as sp

from twoscale.model.point import describe
from twoscale.model.printer import text
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T, initial, symbol, symbols_of
from twoscale.reduction.derivation import Derivation
from twoscale.reduction.expansion import CompositeSolution
from twoscale.reduction.symbolic.algebra import blocks_of
from twoscale.reduction.symbolic.landing import Landing
from twoscale.reduction.symbolic.layers import Layers
from twoscale.reduction.symbolic.manifold import Manifold
from twoscale.reduction.symbolic.sheet import NamedExpressions
from twoscale.report.reduction.page import Items, Line, Section, names

ZERO = sp.S.Zero


class Legend:
    """Lists each name of a sheet once, after the first lines that use it."""

    def __init__(self, sheet: NamedExpressions, known: Iterable[sp.Symbol] = ()) -> None:
        self._sheet, self.shown = sheet, set(known)

    def line(self, name: sp.Symbol) -> Line:
        self.shown.add(name)
        e = self._sheet.formulas.get(name)
        if e is None:
            # A shift s<n>_x is -p<n>_x(0).
            return Line(name, (-symbol(f"p{name.name[1:]}(0)"),), number=self._sheet.numbers[name])
        constant = name not in self._sheet.moving
        return Line(name, (e,), number=self._sheet.numbers[name] if constant else nan)

    def section(self, title: str, items: Iterable[str | Line]) -> Section:
        listed = list(items)
        needed = _used(e for item in listed if isinstance(item, Line) for e in item.terms)
        for name, e in reversed(self._sheet.formulas.items()):
            if name in needed - self.shown:
                needed |= _used([e])
        new = [name for name in self._sheet.formulas if name in needed - self.shown]
        if new:
            listed.append("Here")
        return Section(title, (*listed, *map(self.line, new)))


def _used(expressions: Iterable[sp.Expr]) -> set[sp.Symbol]:
    return {symbol(s.name.removesuffix("(0)")) for s in symbols_of(expressions)}


def variables(form: SlowFast, *, fast_time: bool) -> Section:
    items: list[str | Line] = [f"Slow: {names(form.slow)}. Fast: {names(form.fast)}."]
    if fast_time:
        items.append(
            "The model is in fast time. In the formulas below, tau is its own time, and t is the "
            "slow time eps*tau."
        )
    if sums := [Line(x, (e,)) for x, e in form.combinations.items() if x != e]:
        items += ["The fast terms conserve", *sums]
    if rest := [Line(x, (e,)) for x, e in form.restore.items() if x != e]:
        items += ["which leaves" if sums else "What the model conserves leaves", *rest]
    if form.a:
        items.append(
            f"The form is non-standard: the fast terms move {names(form.slow[form.held :])} too, "
            "and vanish on a manifold of equilibria. The reduced flow is the projection of the "
            "slow terms on that manifold, along the fast fibres (Fenichel)."
        )
    if TAU in symbols_of((*form.f, *form.g)):
        items.append("Outside the layer, the rates in tau = t/eps have their limits.")
    return Section("Variables", tuple(items))


def derived(found: Manifold, derivation: Derivation, legend: Legend) -> list[Section]:
    form, bound, order, layers = found.form, derivation.nominal, derivation.order, derivation.layers
    late: Iterable[str | Line] = [
        "They are too long to derive here. The checks integrate the layer equations."
    ]
    start = shifted(found, layers, bound, order, legend)
    if form.a:
        late, start = fibre(form), landed(form, derivation.landing, bound)
    return [
        legend.section("Slow manifold", manifold(found, bound, order, legend)),
        legend.section("Reduced system", reduced(found, order, start)),
        legend.section(
            "Layer terms", layer(layers, form.slow, form.fast, order, legend) if layers else late
        ),
    ]


def numerical(form: SlowFast, bound: CompositeSolution) -> Section:
    """Return what is known when no formula could be derived."""
    fast_terms = [*[ZERO] * form.held, *(a / EPS for a in form.a)]
    items = (
        "No formula could be derived. At eps = 0 and large tau, the fast variables solve",
        *(Line(ZERO, (e,)) for e in form.g),
        "and the slow ones obey",
        *(Line(x, (f + a,), time=T) for x, f, a in _columns(form.slow, form.f, fast_terms)),
        _branch(form, bound),
        *numerical_manifold(form.fast, bound, 1),
        *_numerical_shifts(form.slow, bound, 1),
    )
    return Section("Slow manifold and reduced system", items)


def _numerical_shifts(slow: Sequence[sp.Symbol], bound: CompositeSolution, first: int) -> Items:
    for n, row in list(enumerate(bound.layer.shifts, 1))[first - 1 :] if slow else ():
        yield f"Nominally, the initial values shift by eps^{n} times {describe(slow, row)}."


def _missing(found: int, order: int) -> Items:
    if found < order:
        yield (
            f"Formulas past eps^{found} are too long to derive here. The checks compute those "
            "terms as numbers."
        )


def manifold(found: Manifold, bound: CompositeSolution, order: int, legend: Legend) -> Items:
    form, sheet, last = found.form, found.sheet, len(found.rates) - 1
    rows = found.names
    yield from (Line(y, tuple(terms), cut=True) for y, *terms in _columns(form.fast, *rows))
    yield from (legend.line(h) for h in rows[0] if h in sheet.formulas)
    if implicit := [h for h in rows[0] if h not in sheet.formulas]:
        yield f"No closed form was found for {names(implicit)}; the checks solve numerically"
        yield from (Line(ZERO, (e,)) for e in found.equations)
    yield from (legend.line(h) for row in rows[1:] for h in row)
    yield from _missing(last, order)
    if last < order:
        yield from numerical_manifold(form.fast, bound, last + 1)
    yield _branch(form, bound)
    if others := [f"{y} = {text(e)}" for y, e in found.root.others]:
        yield f"Other roots, which this layer does not reach: {'; '.join(others)}."
    rates = dict.fromkeys(sheet.tidy(-e) for e in found.transverse.diagonal() if not e.is_number)
    if rates and all(len(block) == 1 for block in blocks_of(found.transverse)):
        yield f"It attracts wherever {' and '.join(f'{text(rate)} > 0' for rate in rates)}."


def _columns(first: Sequence[sp.Symbol], *rows: Sequence[sp.Expr]) -> Iterator[tuple[sp.Expr, ...]]:
    return zip(first, *rows, strict=True)


def numerical_manifold(fast: Sequence[sp.Symbol], bound: CompositeSolution, first: int) -> Items:
    for n, row in list(enumerate(bound.manifold(bound.arrival.slow)))[first:]:
        yield f"At the nominal start, the coefficients of eps^{n} are {describe(fast, row)}."


def _branch(form: SlowFast, bound: CompositeSolution) -> str:
    arrival, moved = bound.arrival, (*form.slow[form.held :], *form.fast)
    end = [*arrival.slow[form.held :], *arrival.root]
    return (
        f"This is the root that the layer reaches from the nominal start: it goes from "
        f"{describe(moved, arrival.start)} to {describe(moved, end)}, at the rate "
        f"{arrival.rest.rate:.6g} in tau."
    )


def reduced(found: Manifold, order: int, start: Items) -> Items:
    slow = found.form.slow
    if not slow:
        yield "There is no slow variable, so the manifold is the whole reduction."
        return
    yield from (Line(x, tuple(terms), time=T) for x, *terms in _columns(slow, *found.rates))
    yield from _missing(len(found.rates) - 1, order)
    yield from start


def shifted(
    found: Manifold, layers: Layers | None, bound: CompositeSolution, order: int, legend: Legend
) -> Items:
    slow = found.form.slow
    shifts = layers.shifts if layers else [[initial(x) for x in slow]]
    yield "from the initial values" + (", shifted by what the layer adds," if order else "")
    yield from (Line(x, tuple(terms)) for x, *terms in _columns(slow, *shifts))
    moved = (s for row in shifts[1:] for e in row for s in sp.Add.make_args(e))
    yield from (legend.line(s) for s in moved if s in found.sheet.own)
    yield from _numerical_shifts(slow, bound, len(shifts))


def landed(form: SlowFast, found: Landing | None, bound: CompositeSolution) -> Items:
    yield f"from where the layer ends, nominally {describe(form.slow, bound.arrival.slow)}."
    if found:
        yield from (Line(x, (e,)) for x, e in found.start.items())
        if found.integrals:
            yield "On its way there, the layer conserves"
        yield from (Line(symbol(f"H_{n}"), (h,)) for n, h in enumerate(found.integrals, 1))
    yield from _numerical_shifts(form.slow, bound, 1)


def fibre(form: SlowFast) -> Items:
    yield "With tau = t/eps, the leading term is the distance from its end of the solution of"
    rates = [e.xreplace({EPS: ZERO}) for e in (*form.a, *form.g)]
    moved = (*form.slow[form.held :], *form.fast)
    yield from (Line(x, (e,), time=TAU) for x, e in _columns(moved, rates))
    yield "The checks integrate that, and the higher terms."


def layer(
    found: Layers,
    form_slow: Sequence[sp.Symbol],
    fast: Sequence[sp.Symbol],
    order: int,
    legend: Legend,
) -> Items:
    last, formulas = len(found.q) - 1, found.sheet.formulas
    yield (
        f"With tau = t/eps, add these to the solution on the manifold. The error is then "
        f"O({text(EPS ** (last + 1))}) from t = 0."
    )
    columns = [*_columns(form_slow, *found.p), *_columns(fast, *found.q)]
    yield from (
        Line(symbol(f"layer_{x}"), tuple(terms))
        for x, *terms in columns
        if any(e != 0 for e in terms)
    )
    held = [name for p, q in zip(found.p, found.q, strict=False) for name in (*p, *q) if name != 0]
    yield from (legend.line(name) for name in held if name in formulas)
    if unsolved := [found.equations[name] for name in held if name not in formulas]:
        missing = names(e.name for e in unsolved)
        yield f"No closed form was found for {missing}; the checks integrate"
    for e in unsolved:
        yield Line(e.name, (e.rate,), time=TAU)
        at = symbol(f"{e.name}({'inf' if e.start is None else 0})")
        yield Line(at, (ZERO if e.start is None else e.start,))
    yield from _missing(last, order)
