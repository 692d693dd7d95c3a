"""A sheet of named formulas, each with its nominal value, as a person would keep while deriving."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from math import isclose, nan

import sympy as sp

from twoscale.budget import within
from twoscale.expr.rational import combined, gathered, nested, size
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, PHASE, RESERVED, TAU, Mean, T, initial, symbol
from twoscale.ode.program import Program

TIDY_SECONDS = 0.4
# A formula this short is as easy to read as a name for it.
SHORT = 2
# A fraction within a fraction reads as badly as this many more names.
NESTED_COST = 1.5


def _cost(e: sp.Expr) -> float:
    return size(e) + NESTED_COST * nested(e)


class NamedExpressions:
    """`numbers` holds the nominal value of every name at t = 0, and `formulas` their meanings."""

    def __init__(self, model: Model, point: Point) -> None:
        self.numbers = {s: point[s] for s in point.domain.symbols} | {T: 0.0, TAU: 0.0, EPS: 0.0}
        self.formulas: dict[sp.Symbol, sp.Expr] = {}
        # Names that stand for functions of t alone.
        self.timed: set[sp.Symbol] = set()
        # Names whose values change along a solution.
        self.moving = {T, TAU, *model.variables, *model.form.slow}
        # The names that this sheet has made.
        self.own: set[sp.Symbol] = set()
        self._full: dict[sp.Symbol, sp.Expr] = {}
        self._slopes: dict[sp.Symbol, sp.Expr] = {}
        self._tidied: dict[sp.Expr, sp.Expr] = {}
        self._taken = {*RESERVED, *model.definitions, *(s.name for s in self.numbers)}
        self._taken |= {x.name for x in (*model.variables, *model.form.slow)}

    def value(self, e: sp.Expr, others: Mapping[sp.Symbol, float] | None = None) -> float:
        """Return the nominal value, or NaN if there is none."""
        numbers = {**self.numbers, **(others or {})}
        symbols = list(e.free_symbols)
        return float(Program([e], symbols)([numbers.get(s, nan) for s in symbols])[0])

    def name(self, stem: str, value: float = nan) -> sp.Symbol:
        """Return a new name."""
        name = next(n for k in count() if (n := stem + "x" * k) not in self._taken)
        self._taken.add(name)
        self.own.add(symbol(name))
        self.numbers[symbol(name)] = value
        return symbol(name)

    def record(self, name: sp.Symbol, e: sp.Expr) -> None:
        self._full[name] = self.written_out(e)
        self.numbers[name] = self.value(e)
        self.formulas[name] = e
        if e.free_symbols & self.moving:
            self.moving.add(name)

    @property
    def unsolved(self) -> set[sp.Symbol]:
        """The new names that have no formula, and their values at the start."""
        names = self.own - self.formulas.keys()
        return names | set(map(initial, names))

    def record_rate(self, name: sp.Symbol, e: sp.Expr) -> None:
        """Record a definition that holds no variable."""
        self.record(name, e)
        if T in e.free_symbols:
            self.timed.add(name)

    def known(self, e: sp.Expr) -> sp.Expr:
        """Return the name that the constant e or its negative already has, or else e."""
        if e.is_Atom or e.free_symbols & self.moving:
            return e
        value = self.value(e)
        for name in self.formulas:
            for sign in (1, -1):
                near = name not in self.moving and isclose(sign * self.numbers[name], value)
                if near and value and combined(self.written_out(e - sign * name)) == 0:
                    return sign * name
        return e

    def define(self, stem: str, e: sp.Expr, short: int = SHORT) -> sp.Expr:
        """Return a name for e, or e itself if it is short."""
        if size(e) <= short:
            return e
        if (name := self.known(e)) != e:
            return name
        self.record(name := self.name(stem), e)
        return name

    def slope(self, name: sp.Symbol) -> sp.Expr:
        """Return the derivative of a timed name, as another name."""
        if name not in self._slopes:
            e = self._full[name].diff(T).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
            if size(e) > SHORT:
                self.record_rate(new := self.name(f"d{name}"), e)
                e = new
            self._slopes[name] = e
        return self._slopes[name]

    def by_time(self, e: sp.Expr) -> sp.Expr:
        """Return the partial derivative by t."""
        timed = sorted(e.free_symbols & self.timed, key=str)
        return e.diff(T) + sp.Add(*(e.diff(name) * self.slope(name) for name in timed))

    def at_start(self, e: sp.Expr) -> sp.Expr:
        """Return e at t = 0, where each moving name becomes name(0)."""
        changes: dict[sp.Symbol, sp.Expr] = {T: sp.S.Zero}
        for name in e.free_symbols & self.moving - {T, TAU}:
            changes[name] = initial(name)
            self.numbers.setdefault(initial(name), self.numbers[name])
            if name in self._full and initial(name) not in self._full:
                self._full[initial(name)] = self.at_start(self._full[name])
        return e.xreplace(changes)

    def varies(self, e: sp.Expr) -> bool:
        return bool(e.free_symbols & {T, *self.timed})

    def mean(self, e: sp.Expr, period: sp.Expr) -> sp.Expr:
        """Return the average over the period, for display: timed names stay names."""
        constant, rest = e.as_independent(T, *self.timed, as_Add=False)
        if not self.varies(rest):
            return e
        return constant * Mean(rest.xreplace({T: PHASE}), period, evaluate=False)

    def written_out(self, e: sp.Expr) -> sp.Expr:
        """Return e with no name of this sheet that has a formula."""
        means = {
            m: Mean(self.written_out(m.args[0]).xreplace({T: PHASE}), m.args[1])
            for m in e.atoms(Mean)
        }
        return e.xreplace(self._full | means)

    def tidy(self, e: sp.Expr) -> sp.Expr:
        """Return e with each sum factored where that shortens it, and nominally positive."""
        tidied = within(TIDY_SECONDS, lambda: self._tidy(e))
        return e if tidied is None else tidied

    def _tidy(self, e: sp.Expr) -> sp.Expr:
        if not (e.is_Add or e.is_Mul or e.is_Pow):
            return e
        if e not in self._tidied:
            forms = [plain := e.func(*map(self._tidy, e.args))]
            if plain.is_Add:
                forms += [gathered(plain), combined(plain)]
            if plain.is_Mul and nested(plain):
                forms.append(sp.Mul(*map(combined, plain.args)))
            self._tidied[e] = min(map(self._oriented, forms), key=_cost)
        return self._tidied[e]

    def _oriented(self, e: sp.Expr) -> sp.Expr:
        """Write -(I - N) as N - I."""
        if not (e.is_Mul or e.is_Pow):
            return e
        sign, factors = 1, []
        for factor in sp.Mul.make_args(e):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_Integer and self._negative(base):
                sign, factor = sign * (-1) ** (int(power) % 2), (-base) ** power
            factors.append(factor)
        return sp.Mul(sign, *factors)

    def _negative(self, total: sp.Expr) -> bool:
        minus = [term.could_extract_minus_sign() for term in total.args]
        return all(minus) or (any(minus) and self.value(total) < 0)
