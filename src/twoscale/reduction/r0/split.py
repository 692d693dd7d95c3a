"""Tell new infections from transitions in the equations of the infected variables.

As in van den Driessche and Watmough (2002), section 2, a new infection brings a host into the
infected classes: by a contact, or by birth. Progression, treatment, movement, and the release of
pathogen are transitions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from twoscale.model.model import Model
from twoscale.model.symbols import EPS
from twoscale.reduction.r0.terms import has_pool, is_loss, needs, terms, varying
from twoscale.reduction.symbolic.sheet import NamedExpressions

Split = dict[sp.Symbol, sp.Expr]
Gain = tuple[sp.Symbol, sp.Expr]


def candidates(
    model: Model, rates: Split, adds: Callable[[sp.Expr], bool], sheet: NamedExpressions
) -> Iterator[Split]:
    """Yield choices of each infected variable's new infections, the most natural first.

    `adds` tells whether a term adds infection near the disease-free state. The last choice takes
    every such term, and is valid if any is.
    """
    infected = model.infected
    for pools in (True, False):
        flows = _Flows(model, rates, sheet, pools=pools)
        gains = [(x, term) for x in infected for term in flows.terms[x] if adds(term)]
        contacts = [gain for gain in gains if flows.is_contact(*gain)]
        others = [gain for gain in gains if gain not in contacts and not flows.is_transfer(*gain)]
        entries = {x for x, _ in contacts}
        # What else enters a class at infection, or springs from the class itself, is a birth.
        births = [(x, term) for x, term in others if x in entries or x in needs(term, infected)]
        if contacts:
            yield _collected(contacts + births, infected)
    yield _collected([gain for gain in others if not varying(gain[1], rates).is_Symbol], infected)
    yield _collected(others, infected)
    # A net rate such as (b - g)*I.
    opened = {x: terms(rates[x], rates, {}, pools=False, constants=False) for x in infected}
    gains = [(x, term) for x in infected for term in opened[x] if adds(term)]
    yield _collected([gain for gain in gains if not flows.is_transfer(*gain)], infected)
    yield _collected(gains, infected)


def _collected(gains: Sequence[Gain], infected: Sequence[sp.Symbol]) -> Split:
    return {x: sp.Add(*(term for y, term in gains if y == x)) for x in infected}


class _Flows:
    """The terms of every equation, and where each gain comes from."""

    def __init__(self, model: Model, rates: Split, sheet: NamedExpressions, *, pools: bool) -> None:
        self.state, self.infected = model.variables, model.infected
        self._sheet, self._domain = sheet, model.domain
        self.healthy = [x for x in rates if x not in model.infected]
        self.terms = {x: terms(e, self.state, sheet.numbers, pools=pools) for x, e in rates.items()}
        self._lost = {
            x: {varying(term, self.state) for term in row if is_loss(term)}
            for x, row in self.terms.items()
        }

    def is_contact(self, x: sp.Symbol, term: sp.Expr) -> bool:
        """Whether the gain uses up uninfected hosts, or needs them and is no transfer."""
        shape = varying(term, self.state)
        if shape.is_Symbol:
            return any(-term in self.terms[s] for s in self.healthy)
        if any(shape in self._lost[s] for s in self.healthy):
            return True
        meets = bool(needs(term, self.healthy)) or has_pool(term, self.state)
        return meets and not self.is_transfer(x, term)

    def is_transfer(self, x: sp.Symbol, term: sp.Expr) -> bool:
        """Whether an infected class loses what x gains, or a share or multiple of it."""
        shape = varying(term, self.state)
        if not shape.is_Symbol:
            return any(shape in self._lost[y] for y in self.infected if y != x)
        held = self._meaning(term / shape).free_symbols | {EPS}
        exits = (rate for y in (shape, x) for rate in self._exits(y))
        return any(rate.free_symbols <= held for rate in exits)

    def _meaning(self, rate: sp.Expr) -> sp.Expr:
        return self._domain.written_out(self._sheet.written_out(rate))

    def _exits(self, y: sp.Symbol) -> Iterator[sp.Expr]:
        """Yield the rates per head at which a class is left."""
        for term in self.terms[y]:
            if varying(term, self.state) == y:
                parts = sp.Add.make_args(sp.expand_mul(self._meaning(term / y)))
                yield from filter(is_loss, parts)
