"""Tell new infections from transitions in the equations of the infected variables."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product

import sympy as sp

from twoscale.model.model import Model

Split = dict[sp.Symbol, sp.Expr]


def candidates(
    model: Model, rates: Mapping[sp.Symbol, sp.Expr], adds: Callable[[sp.Expr], bool]
) -> Iterator[Split]:
    """Yield choices of each infected variable's new infections, the most natural first.

    `adds` tells whether a term adds infection near the disease-free state. The first choice takes
    those that need a contact, so are not linear in the variables, and that no other infected
    class loses. The last takes them all, which is always a valid split if any is.
    """
    state = model.variables
    for pools, contact in ((True, True), (False, True), (False, False)):
        terms = {x: _terms(rates[x], state, pools) for x in model.infected}
        lost = {-term for row in terms.values() for term in row}
        yield {
            x: sp.Add(
                *(
                    term
                    for term in row
                    if not (contact and (term in lost or _linear(term, state))) and adds(term)
                )
            )
            for x, row in terms.items()
        }


def _linear(term: sp.Expr, state: Collection[sp.Symbol]) -> bool:
    return bool(term.as_independent(*state, as_Add=False)[1].is_Symbol)


def _terms(e: sp.Expr, state: Collection[sp.Symbol], pools: bool) -> list[sp.Expr]:
    """Multiply out the sums that hold variables; with `pools`, not those like N - I - R."""
    if e.is_Add:
        return [term for a in e.args for term in _terms(a, state, pools)]
    if not e.is_Mul:
        return [e]
    several = sum(factor.has(*state) for factor in e.args) > 1

    def whole(factor: sp.Expr) -> bool:
        losses = [term for term in factor.args if term.could_extract_minus_sign()]
        pool = pools and several and losses and all(term.has(*state) for term in losses)
        return bool(pool or not factor.is_Add or not (factor.has(*state) or losses))

    parts = ([factor] if whole(factor) else _terms(factor, state, pools) for factor in e.args)
    return [sp.Mul(*choice) for choice in product(*parts)]
