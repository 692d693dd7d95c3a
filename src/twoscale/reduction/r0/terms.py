"""The terms of a rate, as its author would list them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, product
from random import Random

import sympy as sp

from twoscale.dynamics.vector_field import on_atoms
from twoscale.expr.rational import hide
from twoscale.model.functions import Defined
from twoscale.model.model import Model
from twoscale.model.symbols import T
from twoscale.reduction.symbolic.algebra import jacobian

State = Collection[sp.Symbol]
Numbers = Mapping[sp.Symbol, float | sp.Expr]

# A polynomial of degree d vanishes by chance at one point in about this many over d.
LARGEST_DRAWN = 10**9


def terms(
    e: sp.Expr, state: State, nominal: Numbers, *, pools: bool = True, constants: bool = True
) -> list[sp.Expr]:
    """Multiply out the sums that hold variables.

    With `pools`, those like N - I - R stay whole, and with `constants` differences like 1 - p.
    These are made positive, at the `nominal` values, so that each term shows its sign.

    >>> S, I, p = sp.symbols("S I p")
    >>> terms((p - 1) * S * (I + S), [S, I], {p: 0.3})
    [-I*S*(1 - p), -S**2*(1 - p)]
    """

    def opened(e: sp.Expr) -> list[sp.Expr]:
        if e.is_Add:
            return [term for a in e.args for term in opened(a)]
        if not e.is_Mul:
            return [e]
        several = sum(factor.has(*state) for factor in e.args) > 1
        choices = product(*(parts(factor, several) for factor in e.args))
        return [sp.Mul(*chain.from_iterable(choice)) for choice in choices]

    def parts(factor: sp.Expr, several: bool) -> list[tuple[sp.Expr, ...]]:
        if not factor.is_Add:
            return [(factor,)]
        if factor.has(*state):
            if pools and several and _is_pool(factor, state):
                return [(factor,)]
        elif signs := [sign for sign in (sp.S.One, sp.S.NegativeOne) if is_whole(sign * factor)]:
            return [(signs[0], signs[0] * factor)]
        return [(term,) for term in opened(factor)]

    def is_whole(total: sp.Expr) -> bool:
        losses = [is_loss(term) for term in total.args]
        if not (constants and any(losses)) or all(losses):
            return not any(losses)
        value = sp.S(total.xreplace(nominal).xreplace({T: sp.S.Zero}))
        return bool(value.is_positive) or not (value.is_negative or total.as_coeff_Add()[0] < 0)

    return opened(e)


def is_loss(term: sp.Expr) -> bool:
    """Whether the term is written with a minus sign."""
    return bool(term.could_extract_minus_sign())


def varying(term: sp.Expr, state: State) -> sp.Expr:
    """Return the factors of a term that hold variables."""
    return term.as_independent(*state, as_Add=False)[1]


def has_pool(term: sp.Expr, state: State) -> bool:
    """Whether a factor such as N - I - R stands for susceptibles that have no equation."""
    return any(_is_pool(factor, state) for factor in sp.Mul.make_args(term))


def _is_pool(factor: sp.Expr, state: State) -> bool:
    parts = factor.args if factor.is_Add else ()
    losses = [term for term in parts if is_loss(term)]
    totals = [term.is_Symbol or not term.has(*state) for term in parts if term not in losses]
    return bool(losses and totals) and all(term.has(*state) for term in losses) and all(totals)


def without(e: sp.Expr, absent: Iterable[sp.Symbol]) -> sp.Expr:
    """Return e where these variables are 0. A power of one is taken to vanish with it."""
    zeros = dict.fromkeys(absent, sp.S.Zero)
    powers = {p: sp.S.Zero for p in e.atoms(sp.Pow) if p.base in zeros and not p.exp.is_Number}
    return e.xreplace(zeros | powers)


def needs(term: sp.Expr, state: State) -> set[sp.Symbol]:
    """Return the variables without any one of which the term is 0."""
    return {x for x in term.free_symbols.intersection(state) if without(term, [x]) == 0}


def continued(rate: sp.Expr, infected: State) -> sp.Expr:
    """Cancel what makes a term 0/0 without infection, as a strain's share of all infections is."""

    def has_value(e: sp.Expr) -> bool:
        return not without(e, infected).has(sp.nan, sp.zoo)

    if has_value(rate):
        return rate
    marks = {mark: sp.S.Zero for mark in rate.atoms(Defined) if not has_value(mark)}
    parts = sp.Add.make_args(rate.xreplace(marks))
    return sp.Add(*(term if has_value(term) else on_atoms(sp.factor, term) for term in parts))


def with_continued_rates(model: Model, infected: State) -> Model:
    """Return the model, with its rates continued to the states without infection if need be."""
    rhs = tuple(continued(rate, infected) for rate in model.rhs)
    written = tuple(continued(rate, infected) for rate in model.written)
    same = (rhs, written) == (model.rhs, model.written)
    return model if same else replace(model, rhs=rhs, written=written)


def at_random(e: sp.Matrix, fixed: Iterable[sp.Symbol] = ()) -> Iterator[sp.Matrix]:
    """Yield e with arbitrary whole numbers for its names, roots and function values.

    The `fixed` names keep their first values. An identity among the entries survives, and any other
    relation is as good as lost.
    """
    plain, _ = hide(e, (p for p in e.atoms(sp.Pow) if not p.exp.is_Integer))
    random, names = Random(0), list(sp.ordered(plain.free_symbols))

    def drawn(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        return {s: sp.Integer(random.randrange(2, LARGEST_DRAWN)) for s in symbols}

    plain = plain.xreplace(drawn(sp.ordered(fixed)))
    while True:
        yield plain.xreplace(drawn(names))


def slopes_at_zero(e: sp.Expr, infected: State) -> dict[sp.Symbol, sp.Expr]:
    """Return the derivatives by the infected variables that e holds, as they tend to 0 from above.

    The product rule leaves out what a vanishing factor multiplies, which is most of an incidence.
    """
    if e in infected:
        return {e: sp.S.One}
    if not (held := e.free_symbols.intersection(infected)):
        return {}
    if e.is_Add or e.is_Mul:
        found: dict[sp.Symbol, sp.Expr] = {}
        values = [without(a, held) for a in e.args] if e.is_Mul else []
        for i, a in enumerate(e.args):
            weight = sp.Mul(*values[:i], *values[i + 1 :])
            # The slope of a root may be infinite, and then the product has none.
            if weight != 0 or (a.is_Pow and not a.exp.is_Integer):
                for x, slope in slopes_at_zero(a, infected).items():
                    found[x] = found.get(x, sp.S.Zero) + weight * slope
        return found
    positive = {x: sp.Dummy(positive=True) for x in held}
    slopes = jacobian([e.xreplace(positive)], list(positive.values()))
    return dict(
        zip(positive, slopes.xreplace(dict.fromkeys(positive.values(), sp.S.Zero)), strict=True)
    )
