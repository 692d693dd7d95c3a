"""The names that a model declares, and their values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.definedness import needs_of
from twoscale.model.model import Model, Typed
from twoscale.model.small_eps import totals
from twoscale.model.solution_value import SolutionValue, solution_values
from twoscale.model.symbols import EPS, RESERVED, TAU, symbols_of
from twoscale.model.syntax_errors import not_a_name, unknown_name
from twoscale.model.tokens import KEYWORDS, NAME, normalise, spelled, tokenise

V = TypeVar("V")

_ALWAYS = {**RESERVED, "ε": EPS}
# A model may take these for its own: pi is a common name for a recruitment rate.
_UNLESS_TAKEN = {"pi": sp.pi, "π": sp.pi, "τ": TAU}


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


class NameTable:
    """A pending name is worked out when first used, so that a file's order does not matter."""

    def __init__(self, variables: Iterable[sp.Symbol]) -> None:
        self.variables = tuple(variables)
        self.table: dict[str, sp.Expr] = {x.name: x for x in self.variables}
        self.pending: dict[str, Callable[[], sp.Expr]] = {}
        self.typed = Typed()
        self.slow: dict[sp.Symbol, sp.Expr] = {}
        # Reads the formula of each quantity that is not drawn.
        self.given: dict[sp.Symbol, Callable[[], sp.Expr]] = {}
        self.model: Model | None = None
        self._open: list[str] = []
        # The definition that is being read, or "" for any other formula.
        self._reading = ""
        self._solves = False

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
            refuse_solved("this formula", value)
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


def refuse_solved(what: str, *formulas: sp.Expr) -> None:
    if solved := solution_values(formulas):
        raise InputError(f"{what} may not hold a value on the solution, such as {solved[0]}")
