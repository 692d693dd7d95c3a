"""What the names in a model's formulas mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import TypeVar

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.constants import replaced
from twoscale.model.definedness import naming, needing, needs_of, restricted, substituted
from twoscale.model.derivative import derivative
from twoscale.model.domain import Quantity
from twoscale.model.model import Model, Typed
from twoscale.model.parser import Parser
from twoscale.model.small_eps import totals
from twoscale.model.smoothness import bare
from twoscale.model.solution_value import SolutionValue, solution_values
from twoscale.model.symbols import EPS, PHASE, RESERVED, TAU, Mean, T, initial, symbols_of
from twoscale.model.syntax_errors import not_a_name, unknown_name
from twoscale.model.tokens import KEYWORDS, NAME, normalise, spelled, tokenise

V = TypeVar("V")

_ALWAYS = {**RESERVED, "ε": EPS}
# A model may take these for its own: pi is a common name for a recruitment rate.
_UNLESS_TAKEN = {"pi": sp.pi, "π": sp.pi, "τ": TAU}
# How t, tau and eps move when one of them is varied, since tau is t/eps.
_CLOCKS = {T: {TAU: 1 / EPS}, TAU: {T: EPS}, EPS: {TAU: -TAU / EPS}}
_VARYING = re.compile(r"\b(diff|at)\b")


def declared(key: str) -> str:
    """Return the name that a file's key declares."""
    name = normalise(key).strip()
    if name in _ALWAYS or name in KEYWORDS:
        remedy = "; --eps sets it" if _ALWAYS.get(name) == EPS else ""
        raise InputError(f"'{name}' is reserved{remedy}; choose another name for your own quantity")
    if not NAME.fullmatch(name):
        raise InputError(not_a_name(key))
    return name


def match(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` stands for. β is beta, unless both are known."""
    names = list(known)
    name = normalise(name).strip()
    if name in names:
        return name
    same = [other for other in names if spelled(other) == spelled(name)]
    return same[0] if len(same) == 1 else None


class Scope:
    """Names, and the model's equations and period for the operators that need them.

    A pending name is worked out when first used, so that a file's order does not matter.
    """

    def __init__(self, variables: Iterable[sp.Symbol]) -> None:
        self.variables = tuple(variables)
        self.table: dict[str, sp.Expr] = {x.name: x for x in self.variables}
        self.pending: dict[str, Callable[[], sp.Expr]] = {}
        self.sizes: dict[sp.Basic, tuple[int, int]] = {}
        self.typed = Typed()
        self.slow: dict[sp.Symbol, sp.Expr] = {}
        # Reads the formula of each quantity that is not drawn.
        self.given: dict[sp.Symbol, Callable[[], sp.Expr]] = {}
        self.period: Callable[[], sp.Expr | None] = lambda: None
        self.rhs: Callable[[], tuple[sp.Expr, ...]] = tuple
        self.model: Model | None = None
        self._open: list[str] = []
        # The definition that is being read, or "" for any other formula.
        self._reading = ""
        self._solves = False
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

    def declare(self, key: str) -> str:
        """Return the new name that a key declares."""
        name = declared(key)
        if name in self.table or name in self.pending:
            raise InputError(f"'{name}' is declared twice")
        return name

    def work_out(self, texts: Mapping[str, str]) -> None:
        """Work out pending definitions, each after those that its text names."""
        uses = {name: [t.text for t in tokenise(normalise(text))] for name, text in texts.items()}
        graph = {name: [u for u in used if u in texts] for name, used in uses.items()}
        try:
            order = list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            order = error.args[1][::-1]
        for name in order:
            self._read(name)
        self.typed.definitions.update({n: text or str(self.table[n]) for n, text in texts.items()})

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

    def _followed(self, s: sp.Symbol) -> set[sp.Symbol]:
        """Return s and the symbols in its formula, with those in their own formulas."""
        found = {s}
        while more := symbols_of(self.given[x]() for x in found & self.given.keys()) - found:
            found |= more
        return found

    def may_lack_value(self, s: sp.Symbol) -> bool:
        """Whether s is given by a formula that does not have a value everywhere."""
        if isinstance(s, SolutionValue):
            return True
        return any(needs_of(self.given[x]()) for x in self._followed(s) & self.given.keys())

    def knows(self, name: str) -> bool:
        return self._find(name) is not None

    def value(self, name: str) -> sp.Expr:
        found = self._find(name)
        if found is None:
            raise unknown_name(name, [*self.table, *self.pending, *RESERVED])
        self._read(found)
        self._note(self.typed.inlined, self.typed.inlined.get(found, ()))
        self._note(self.typed.held, self.typed.held.get(found, ()))
        value = self.table[found] if found in self.table else (_ALWAYS | _UNLESS_TAKEN)[found]
        if self.model is not None and not self.takes_times:
            _refuse_solved("this formula", value)
        return value

    def holds_state(self, name: str) -> bool:
        """Whether a name that has been read is a variable, or a definition with one."""
        value = self.table.get(match(name, self.table) or "", sp.S.Zero)
        return not value.free_symbols.isdisjoint((*self.variables, *self.slow))

    @property
    def in_a_solved_claim(self) -> bool:
        """Whether this is the formula of a claim that can speak of the solution."""
        return self._solves and not self._reading

    @property
    def takes_times(self) -> bool:
        """Whether x(T) can be read. A claim's own definition is judged where it is used."""
        return self.model is not None and (self._solves or bool(self._reading))

    @contextmanager
    def on_solutions(self) -> Iterator[None]:
        """Read formulas that may hold x(T) and x(inf)."""
        self._solves = True
        try:
            yield
        finally:
            self._solves = False

    @contextmanager
    def reading(self, definition: str = "") -> Iterator[None]:
        """Read a definition, or else a formula of the model that a definition has asked for."""
        outer, self._reading = self._reading, definition
        try:
            yield
        finally:
            self._reading = outer

    def _read(self, name: str) -> None:
        if name not in self.pending:
            return
        if name in self._open:
            circle = [*self._open[self._open.index(name) :], name]
            raise InputError(f"circular definitions: {' -> '.join(circle)}")
        self._open.append(name)
        self.typed.inlined.pop(name, None)
        self.typed.held.pop(name, None)
        with self.reading(name):
            self.table[name] = self.pending[name]()
        del self.pending[self._open.pop()]

    def _note(self, record: dict[str, frozenset[V]], items: Collection[V]) -> None:
        if items:
            record[self._reading] = record.get(self._reading, frozenset()).union(items)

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
        _refuse_solved("a time, or a definition at a time,", time, e)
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
        _refuse_solved("mean(...)", e)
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
        _refuse_solved("ddt(...)", e)
        rates = dict(zip(self.variables, self.rhs(), strict=True))
        return derivative(self.expand(e), {T: sp.S.One, **_CLOCKS[T], **rates})

    def partial(self, e: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """Return de/dx, with no value where there is no such derivative."""
        _refuse_solved("diff(...)", e, x)
        return derivative(self._opened(e, {x}), {x: sp.S.One, **_CLOCKS.get(x, {})})

    def at(self, e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Return e with these values. What is given by a formula in them follows."""
        _refuse_solved("the formula of at(...)", e, *values)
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

    def _find(self, name: str) -> str | None:
        if name in self.table or name in self.pending or name in _ALWAYS or name == "pi":
            return name
        found = match(name, [*self.table, *self.pending])
        if found is None and name not in _UNLESS_TAKEN and self.model is not None:
            return self._derived_slow(name, self.model)
        return found or (name if name in _UNLESS_TAKEN else None)

    def _derived_slow(self, name: str, model: Model) -> str | None:
        """A claim may use the names that `reduce` gives to slow variables."""
        found = {s.name: (s, e) for s, e in totals(model).items()}.get(name)
        if found is None:
            return None
        self.table[name], self.slow[found[0]] = found
        return name


def _refuse_solved(what: str, *formulas: sp.Expr) -> None:
    if solved := solution_values(formulas):
        raise InputError(f"{what} may not hold a value on the solution, such as {solved[0]}")


def _given(quantities: Iterable[Quantity]) -> dict[sp.Symbol, Callable[[], sp.Expr]]:
    return {q.symbol: partial(getattr, q, "value") for q in quantities if q.range is None}


def formula(model: Model, text: str) -> sp.Expr:
    """Return a formula in the model's names."""
    return Parser(text, Scope.of(model)).expression()


def condition(model: Model, text: str) -> sp.Basic:
    """Return a comparison, or several joined by `and` and `or`, in the model's names."""
    return Parser(text, Scope.of(model)).condition()
