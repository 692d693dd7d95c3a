"""Guess which variables are infected, from the terms of the equations.

The uninfected variables are the susceptibles and all that can arise from them without infection.
Among the rest, the infected ones lie on a cycle that passes through a contact. Names decide
only whether a single variable is an infection, or a predator or a logistic population.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.expr.cramer import blocks
from twoscale.model.model import Model
from twoscale.model.smoothness import bare
from twoscale.reduction.r0.population import generic_laws
from twoscale.reduction.r0.terms import (
    has_pool,
    is_loss,
    needs,
    terms,
    varying,
    without,
)

Symbols = set[sp.Symbol]

# Such as I, i_2, Ih or total_infected.
_INFECTED = re.compile(r"^i([^a-z]|[a-z]?$)|inf", re.IGNORECASE)


def guess_infected(model: Model) -> tuple[sp.Symbol, ...]:
    """Raises ReductionError if nothing in the model spreads by contact.

    >>> import twoscale
    >>> guess_infected(twoscale.load("vector-sis"))
    (I_h, I_v)
    """
    graph = _Graph(model)
    healthy = graph.healthy()
    nominal = model.domain.values()

    def is_infection(term: sp.Expr, group: Symbols) -> bool:
        """A predator grows by contact too, but does not gain the very heads that its prey loses."""
        if not needs(term, healthy):
            return False
        excess = sp.S(graph.balance[term]).xreplace(nominal)
        return len(group) > 1 or _is_named(group) or excess == 0 or has_pool(term, model.variables)

    def fills_pool(term: sp.Expr, group: Symbols) -> bool:
        """Logistic growth looks the same, and so does a substrate that binds and is used up."""
        if any(term in graph.losses[x] for x in group):
            return False
        return has_pool(term, model.variables) and (len(group) > 1 or _is_named(group))

    cycles = graph.cycles(healthy, is_infection) or graph.cycles(healthy, fills_pool)
    found = graph.with_later_stages(cycles, healthy)
    infected = [x for x in model.variables if x in found]
    rates = [e for x, e in zip(model.variables, model.rhs, strict=True) if x in cycles]
    # An enzyme and its complex form such a cycle too, but cannot multiply.
    if not cycles or generic_laws(model.variables, rates):
        raise ReductionError("no variable was recognised as infected: name those that are")
    return tuple(infected)


def _is_named(group: Symbols) -> bool:
    return any(_INFECTED.search(x.name) for x in group)


def _closure(start: Symbols, step: Callable[[Symbols], Iterable[sp.Symbol]]) -> Symbols:
    found = set(start)
    while new := set(step(found)) - found:
        found |= new
    return found


class _Graph:
    """What each variable gains and loses, without the constant factors."""

    def __init__(self, model: Model) -> None:
        self.state = state = model.variables
        nominal = model.domain.values()
        self.gains: dict[sp.Symbol, set[sp.Expr]] = {x: set() for x in state}
        self.losses: dict[sp.Symbol, set[sp.Expr]] = {x: set() for x in state}
        # The sum of the factors of each term, over all equations.
        self.balance: dict[sp.Expr, sp.Expr] = defaultdict(int)
        for x, rate in zip(state, map(bare, model.rhs), strict=True):
            whole, opened = (terms(rate, state, nominal, pools=keep) for keep in (True, False))
            self.gains[x] = {varying(e, state) for e in whole if e != 0 and not is_loss(e)}
            self.losses[x] = {varying(e, state) for e in (*whole, *opened) if is_loss(e)}
            for term in whole if rate != 0 else ():
                self.balance[varying(term, state)] += term / varying(term, state)
        self.needs = {term: needs(term, state) for x in state for term in self.gains[x]}

    def _acts(self, term: sp.Expr, present: Symbols) -> bool:
        absent = (x for x in self.state if x not in present)
        return self.needs[term] <= present and without(term, absent) not in (0, sp.nan)

    def _fed(self, present: Symbols) -> Symbols:
        return {x for x in self.state if any(self._acts(term, present) for term in self.gains[x])}

    def _receivers(self, s: sp.Symbol) -> Symbols:
        """Return the variables that gain what s loses on meeting another."""
        met = {term for term in self.losses[s] if len(self.needs.get(term, ())) > 1}
        return {x for x in self.state if any(s in self.needs[term] for term in met & self.gains[x])}

    def healthy(self) -> Symbols:
        """A variable used up by a contact is susceptible, unless an earlier contact led to it."""
        seeds = {x for x in self.state if not self.gains[x]}
        later: Symbols = set()

        def passed_on(sources: Symbols) -> Iterable[sp.Symbol]:
            single = [{y} for y in sources]
            others = (x for x in self.state if x not in seeds)
            return (x for x in others if any(self.needs[e] in single for e in self.gains[x]))

        supplied = _closure(set(), self._fed)
        for s in sorted(self.state, key=lambda x: x not in supplied | seeds):
            if s not in later and (receivers := self._receivers(s)):
                seeds.add(s)
                later |= _closure(receivers - seeds, passed_on)
        return _closure(seeds, self._fed)

    def _sources(self, x: sp.Symbol, healthy: Symbols) -> dict[sp.Symbol, list[sp.Expr]]:
        """Return the other variables that feed x at first order, each with its terms."""
        found: dict[sp.Symbol, list[sp.Expr]] = {}
        for term in self.gains[x]:
            for y in term.free_symbols.intersection(self.state) - healthy:
                if self._acts(term, healthy | {y}):
                    found.setdefault(y, []).append(term)
        return found

    def cycles(self, healthy: Symbols, is_contact: Callable[[sp.Expr, Symbols], bool]) -> Symbols:
        """Return the variables on a cycle with a contact, and those that feed them."""
        rest = [x for x in self.state if x not in healthy]
        sources = {x: self._sources(x, healthy) for x in rest}
        found: Symbols = set()
        for block in blocks([[y in sources[x] for y in rest] for x in rest]):
            group = {rest[i] for i in block}
            links = (e for x in group for y in group for e in sources[x].get(y, ()))
            if any(is_contact(e, group) for e in links):
                found |= group
        return _closure(found, lambda known: (y for x in known for y in sources[x]))

    def with_later_stages(self, cycles: Symbols, healthy: Symbols) -> Symbols:
        """Add the infected who infect nobody: they do not change R0.

        Such a class passes hosts on to another that is not susceptible, or else it is entered by
        a contact and leads nowhere.
        """
        rest = [x for x in self.state if x not in healthy]
        sources = {x: self._sources(x, healthy) for x in rest}

        def is_stage(x: sp.Symbol) -> bool:
            heirs = {y for y in self.state if y != x and x in self.gains[y]}
            entered = any(needs(e, healthy) for row in sources[x].values() for e in row)
            return x in self.losses[x] and (bool(heirs - healthy) or (entered and not heirs))

        stages = [x for x in rest if is_stage(x)]
        return _closure(
            cycles, lambda known: (x for x in stages if set() < sources[x].keys() - {x} <= known)
        )
