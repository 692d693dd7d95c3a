"""The slow manifold and the reduced system as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.expr.rational import size
from twoscale.model.model import Model
from twoscale.model.split import SlowFast, split
from twoscale.model.symbols import EPS, TAU, T, symbol, symbols_of
from twoscale.ode.precision import Array
from twoscale.reduction.symbolic.algebra import (
    Inverse,
    coefficient,
    jacobian,
    limit,
    smooth,
    solve_near,
)
from twoscale.reduction.symbolic.sheet import NamedExpressions

# A longer root, or a longer rate within a term of the manifold, is easier to read by its name.
INLINE_SIZE, RATE_SIZE = 24, 8


def as_written(model: Model, sheet: NamedExpressions) -> SlowFast:
    """Return the standard form in the file's own names for its rates, which go on the sheet."""
    form = model.form
    if not model.written:
        return form
    taken = {q.name for q in model.domain.quantities} | set(model.definitions)
    try:
        own = split(model.variables, model.written, model.slow_names, taken)
    except ReductionError:
        return form
    if (own.fast, own.combinations) != (form.fast, form.combinations):
        return form
    used = symbols_of(model.written)
    for name, e in model.definitions.items():
        if symbol(name) in used:
            sheet.record_rate(symbol(name), e)
    return own


class Manifold:
    """y = h0 + eps h1 + ... and x' = F0 + eps F1 + ..., with rates in tau at their limits.

    The terms solve g(t, x, h, eps) = eps (h_t + h_x f(t, x, h, eps)) power by power:
    g_y h_n = [n - 1](h_t + h_x f) - [n] g(t, x, h_0 + ... + eps^(n-1) h_(n-1), eps).

    In non-standard form f gains a/eps. Then F_(n-1) holds a_y h_n, so h_n is solved for with
    g_y - h0_x a_y, and the manifold has one term more than the reduced system.
    """

    def __init__(self, form: SlowFast, sheet: NamedExpressions, slow: Array, root: Array) -> None:
        """Raises NoClosedFormError if a limit in tau has no formula."""
        sheet.numbers.update(zip((*form.slow, *form.fast), map(float, (*slow, *root)), strict=True))
        f, a, g = (tuple(limit(e, TAU, sheet) for e in rates) for rates in (form.f, form.a, form.g))
        self.form, self.sheet = replace(form, f=f, a=a, g=g), sheet
        self.g0 = [e.xreplace({EPS: sp.S.Zero}) for e in g]
        self.root = solve_near(self.g0, form.fast, sheet)
        names = {y: sheet.name(f"h0_{y}", sheet.numbers[y]) for y in form.fast}
        sheet.moving.update(names.values())
        for y, e in self.root.solved.items():
            sheet.record(names[y], e.xreplace(names))
        self.names = [list(names.values())]
        # What stands for each term in later formulas.
        self.terms = [[self._shown(name) for name in names.values()]]
        self.equations = [e.xreplace(names) for e in self.root.equations]
        self.rates = [] if a else [self._on_manifold(f, 0)]
        self._rates: dict[sp.Expr, sp.Symbol] = {}
        self._slopes: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}
        if a:
            self.extend()

    def _shown(self, name: sp.Symbol) -> sp.Expr:
        e = self.sheet.formulas.get(name, name)
        plain = all(p.exp.is_Integer for p in e.atoms(sp.Pow))
        return e if plain and size(e) <= INLINE_SIZE else name

    @cached_property
    def jacobian(self) -> sp.Matrix:
        return self._by_fast(self.g0)

    @cached_property
    def transverse(self) -> sp.Matrix:
        """g_y - h0_x a_y, whose eigenvalues are those of the layer across the manifold."""
        if not self.form.a:
            return self.jacobian
        moved = self.form.slow[self.form.held :]
        slopes = sp.Matrix([[self._partial(h, x) for x in moved] for h in self.terms[0]])
        return (self.jacobian - slopes * self._by_fast(self.form.a)).applyfunc(self.sheet.tidy)

    def _by_fast(self, rates: Sequence[sp.Expr]) -> sp.Matrix:
        at_root = dict(zip(self.form.fast, self.terms[0], strict=True))
        return jacobian(rates, self.form.fast).xreplace(at_root).applyfunc(self.sheet.tidy)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self.jacobian, self.sheet)

    def _on_manifold(self, rates: Sequence[sp.Expr], n: int) -> list[sp.Expr]:
        on = dict(zip(self.form.fast, series(self.terms), strict=True))
        return [self.sheet.tidy(coefficient(e.xreplace(on), EPS, n)) for e in rates]

    def extend(self) -> int:
        """Add the next power of eps, and return it."""
        n, sheet, form = len(self.terms), self.sheet, self.form
        rates = [*self.rates, self._flow(n - 1)] if form.a else self.rates
        moved = [
            sp.Add(*(self._along(self.terms[k][i], rates, n - 1 - k) for k in range(n))) - known
            for i, known in enumerate(self._on_manifold(form.g, n))
        ]
        formulas = (Inverse(self.transverse, sheet) if form.a else self._inverse)(moved)
        names = [sheet.name(f"h{n}_{y}") for y in self.form.fast]
        for name, e in zip(names, formulas, strict=True):
            sheet.record(name, e)
        self.terms.append([e if e.is_Atom else h for h, e in zip(names, formulas, strict=True)])
        row = self._flow(len(self.rates))
        if form.a and n == 1:
            row = [sheet.tidy(e.xreplace(dict(zip(names, formulas, strict=True)))) for e in row]
        self.rates.append(row)
        self.names.append(names)
        return n

    def _flow(self, n: int) -> list[sp.Expr]:
        """Return F_n, as far as the terms of the manifold are known."""
        rates = self._on_manifold(self.form.f, n)
        for i, a in enumerate(self._on_manifold(self.form.a, n + 1), self.form.held):
            rates[i] += a
        return rates

    def _along(self, e: sp.Expr, rates: Sequence[Sequence[sp.Expr]], k: int) -> sp.Expr:
        """Return the coefficient of eps^k in d/dt of e along the reduced system."""
        moved = sp.S.Zero
        for x, rate in zip(self.form.slow, rates[k], strict=True):
            if (slope := self._partial(e, x)) != 0:
                moved += slope * (self._named(f"f{k}_{x}", rate) if k < len(self.rates) else rate)
        return moved if k else moved + self._partial(e, T)

    def _named(self, stem: str, rate: sp.Expr) -> sp.Expr:
        if size(rate) <= RATE_SIZE:
            return rate
        if rate not in self._rates:
            self._rates[rate] = self.sheet.name(stem)
            self.sheet.record(self._rates[rate], rate)
        return self._rates[rate]

    def _partial(self, e: sp.Expr, x: sp.Symbol) -> sp.Expr:
        held = [h for row in (*self.names, self._rates.values()) for h in row if e.has(h)]
        direct = self.sheet.by_time(e) if x == T else e.diff(x)
        return self.sheet.tidy(
            smooth(direct + sp.Add(*(e.diff(h) * self._slope(h, x) for h in held)))
        )

    def _slope(self, name: sp.Symbol, x: sp.Symbol) -> sp.Expr:
        if (name, x) not in self._slopes:
            if name in self.names[0]:
                # From g = 0, so that the root needs no formula.
                at_root = dict(zip(self.form.fast, self.terms[0], strict=True))
                slopes = self._inverse([-self._partial(e, x).xreplace(at_root) for e in self.g0])
                self._slopes.update(((h, x), s) for h, s in zip(self.names[0], slopes, strict=True))
            else:
                self._slopes[name, x] = self._partial(self.sheet.formulas[name], x)
        return self._slopes[name, x]


def series(terms: Sequence[Sequence[sp.Expr]]) -> list[sp.Expr]:
    """Return terms[0] + eps terms[1] + ..., by component."""
    return [sp.Add(*(EPS**n * e for n, e in enumerate(row))) for row in zip(*terms, strict=True)]
