"""What the operators in a model's formulas mean: x(0), x(T), mean, ddt, diff and at."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy
from functools import partial
from itertools import product

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.constants import replaced
from twoscale.model.definedness import naming, needing, needs_of, restricted, substituted
from twoscale.model.derivative import derivative
from twoscale.model.domain import Quantity
from twoscale.model.model import Model, Typed
from twoscale.model.names import NameTable, refuse_solved
from twoscale.model.parser import Parser
from twoscale.model.smoothness import bare
from twoscale.model.solution_value import SolutionValue
from twoscale.model.symbols import EPS, PHASE, TAU, Mean, T, initial, symbols_of
from twoscale.model.tokens import normalise, tokenise

# How t, tau and eps move when one of them is varied, since tau is t/eps.
_CLOCKS = {T: {TAU: 1 / EPS}, TAU: {T: EPS}, EPS: {TAU: -TAU / EPS}}
_VARYING = re.compile(r"\b(diff|at)\b")


class Scope(NameTable):
    """Names, and the model's equations and period for the operators that need them."""

    def __init__(self, variables: Iterable[sp.Symbol]) -> None:
        super().__init__(variables)
        self.sizes: dict[sp.Basic, tuple[int, int]] = {}
        self.period: Callable[[], sp.Expr | None] = lambda: None
        self.rhs: Callable[[], tuple[sp.Expr, ...]] = tuple
        # What the operators have found doubtful in the formula that is being read, and all the
        # warnings given so far, since a formula may be read twice.
        self.doubts: list[str] = []
        self.warned: set[str] = set()

    @classmethod
    def of(cls, model: Model) -> Scope:
        scope = cls(model.variables)
        scope.table |= {s.name: s for s in (*model.domain.symbols, *model.slow_names)}
        scope.table |= model.definitions
        scope.slow, scope.typed = dict(model.slow_names), model.typed
        scope.given = _given(model.domain.quantities)
        scope.period, scope.rhs, scope.model = lambda: model.period, lambda: model.rhs, model
        return scope

    def child(self) -> Scope:
        """Return a scope to which a claim can add its own names."""
        other = copy(self)
        other.table, other.pending, other.slow = dict(self.table), {}, dict(self.slow)
        other.given = dict(self.given)
        other.typed = Typed(*map(dict, vars(self.typed).values()))
        return other

    def give(self, quantities: Collection[Quantity]) -> None:
        """Add or replace quantities. Definitions that see through their formulas are read again."""
        symbols = {q.symbol for q in quantities}
        old = {s: self.given.pop(s)() for s in symbols & self.given.keys()}
        self.given |= _given(quantities)
        new = {s: self.given[s]() for s in symbols & self.given.keys()}
        changed = old.items() ^ new.items()
        if stuck := sorted(
            {q.name for q in quantities if q.symbol in dict(changed)}
            & self.typed.inlined.get("", frozenset())
        ):
            raise InputError(
                f"{stuck[0]} cannot be changed here: diff() or at() has read its formula in an "
                "equation, a value or an assumption"
            )
        if all(e.is_number for _, e in changed):
            return
        for s, x in sorted(self.typed.held.get("", ()), key=str):
            if s in dict(changed) and x in self._followed(s):
                raise InputError(
                    f"{s} cannot be given by a formula in {x} here: diff() or at() has held it "
                    "constant in an equation, a value or an assumption; a definition would follow"
                )
        texts = self.typed.definitions
        uses = {
            n: {self._find(t.text) for t in tokenise(normalise(s)) if t.kind == "name"}
            for n, s in texts.items()
        }
        stale = {name for name, text in texts.items() if _VARYING.search(text)}
        while more := {name for name in texts if uses[name] & stale} - stale:
            stale |= more
        again = {name: text for name, text in texts.items() if name in stale}
        self.pending |= {name: Parser(text, self).expression for name, text in again.items()}
        self.work_out(again)

    def expand(self, e: sp.Expr) -> sp.Expr:
        """Write the slow names in e in the model's own variables."""
        return substituted(e, self.slow)

    def initial_values(self, e: sp.Expr) -> sp.Expr:
        """Read each variable in e as its initial value."""
        return substituted(self.expand(e), {x: initial(x) for x in self.variables})

    def at_start(self, e: sp.Expr) -> sp.Expr:
        return substituted(self.initial_values(e), {T: sp.S.Zero, TAU: sp.S.Zero})

    def at_time(self, name: str, time: sp.Expr, typed: str) -> sp.Expr:
        """Return a variable or definition on the solution at a time, or its limit."""
        e = self.expand(self.value(name))
        refuse_solved("a time, or a definition at a time,", time, e)
        if time.is_number and time.is_negative:
            raise InputError(f"the time of {name}({typed}) is negative")
        if time == 0:
            return self.at_start(e)
        if time == sp.oo:
            return SolutionValue(f"{name}(inf)", e, time)
        if time.is_Add and self.model and time.free_symbols <= {*self.model.domain.symbols}:
            self.doubts.append(
                f"'{name}({typed})' is read as {name} at that time, not as a product"
            )
        then = {x: SolutionValue(f"{x}({typed})", x, time) for x in self.variables}
        return substituted(e, then | {T: time, TAU: time / EPS})

    def varies(self, e: sp.Expr) -> bool:
        return bool(e.free_symbols & {T, TAU, *self.variables, *self.slow})

    def mean(self, e: sp.Expr) -> sp.Expr:
        refuse_solved("mean(...)", e)
        period = self.period()
        if period is None:
            raise InputError("mean(...) averages over the period, but [model] has no 'period'")
        if e.has(TAU):
            raise InputError("mean(...) averages over t, and its argument may not hold tau")
        if any(T in inner.free_symbols for inner in e.atoms(Mean)):
            raise InputError("a mean inside a mean may not depend on the outer one's time")
        during = replaced(e, {T: PHASE})
        needs = [need.during(period) for need in needs_of(during)]
        return restricted(Mean(bare(during), period), [*needs, *needs_of(period)])

    def rate(self, e: sp.Expr) -> sp.Expr:
        """Return d/dt along the full system, with no value where there is no such derivative."""
        refuse_solved("ddt(...)", e)
        rates = dict(zip(self.variables, self.rhs(), strict=True))
        return derivative(self.expand(e), {T: sp.S.One, **_CLOCKS[T], **rates})

    def partial(self, e: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """Return de/dx, with no value where there is no such derivative."""
        refuse_solved("diff(...)", e, x)
        return derivative(self._opened(e, {x}), {x: sp.S.One, **_CLOCKS.get(x, {})})

    def at(self, e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Return e with these values. What is given by a formula in them follows."""
        refuse_solved("the formula of at(...)", e, *values)
        self._doubt_time(e, values)
        tied: dict[sp.Symbol, sp.Expr] = {}
        if TAU in values and T not in values:
            tied = {T: EPS * TAU}
        elif TAU not in values and values.keys() & {T, EPS}:
            tied = {TAU: T / EPS}
        e = self._opened(substituted(e, tied), values.keys())
        named = [n for n in naming(e) if n.g not in values and self.may_lack_value(n.g)]
        e = restricted(substituted(e, values), named)
        # eps has been taken as positive, as in abs(eps) = eps; 0 means the limit from above.
        return restricted(e, needing(values[EPS], ">=")) if EPS in values else e

    def _doubt_time(self, e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        """at(x, t = 10) sets t and leaves x as it is."""
        left = (
            self.expand(e).free_symbols - values.keys() - symbols_of(self.expand(s) for s in values)
        )
        state = [x for x in self.variables if x in left]
        later = [values[s] for s in (T, TAU) if values.get(s, 0) != 0]
        if state and later and (self._solves or not e.has(T, TAU)):
            self.doubts.append(
                f"at(...) sets the time but does not move {state[0]} along the solution; in a "
                f"value or a relation, that is {state[0]}({values.get(T, 'T')})"
            )

    def _opened(self, e: sp.Expr, varied: Collection[sp.Symbol]) -> sp.Expr:
        """Write out the slow names and the quantities whose formulas hold a varied symbol."""
        for s in self.slow.keys() & varied:
            parts = self.slow[s].free_symbols & set(self.variables)
            if parts <= e.free_symbols and parts.isdisjoint(varied):
                raise InputError(
                    f"{s} is {self.slow[s]}, so it cannot vary while those stay fixed; "
                    f"write the formula in {s}"
                )

        def opened(e: sp.Expr, inside: frozenset[sp.Symbol]) -> sp.Expr:
            named = (e.free_symbols & {*self.slow, *self.given}) - {*varied, *inside}
            texts = {s: self.slow[s] if s in self.slow else self.given[s]() for s in named}
            formulas = {s: opened(f, inside | {s}) for s, f in texts.items()}
            moved = {s: f for s, f in formulas.items() if not f.free_symbols.isdisjoint(varied)}
            names = [s.name.removesuffix("(0)") for s in moved if s not in self.slow]
            self._note(self.typed.inlined, names)
            self._note(self.typed.held, list(product(e.free_symbols - {*varied, *moved}, varied)))
            return substituted(e, moved)

        if TAU in e.free_symbols - {*varied} and opened(EPS, frozenset()) != EPS:
            e = substituted(e, {TAU: T / EPS})
        return opened(e, frozenset())


def _given(quantities: Iterable[Quantity]) -> dict[sp.Symbol, Callable[[], sp.Expr]]:
    return {q.symbol: partial(getattr, q, "value") for q in quantities if q.range is None}


def formula(model: Model, text: str) -> sp.Expr:
    """Return a formula in the model's names."""
    return Parser(text, Scope.of(model)).expression()


def condition(model: Model, text: str) -> sp.Basic:
    """Return a comparison, or several joined by `and` and `or`, in the model's names."""
    return Parser(text, Scope.of(model)).condition()
