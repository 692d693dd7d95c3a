"""The totals of a closed population, which choose one of its disease-free states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from twoscale.budget import within
from twoscale.expr.rational import size
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, TAU, T, initial, symbols_of
from twoscale.reduction.r0.terms import at_random, is_loss, terms, without

# Sums of conservation laws that are tried for one that counts heads.
MOST_SUMS = 256
# For the formulas of other weights, such as volumes.
LAW_SECONDS = 3.0


def generic_laws(state: Sequence[sp.Symbol], rates: Sequence[sp.Expr]) -> list[list[sp.Expr]]:
    """Return the rows c with c . rates = 0, at arbitrary values of the parameters.

    That shows which laws there are at a small part of the cost of their formulas.
    """
    if not rates:
        return []
    constants = symbols_of(rates) - {*state, T, TAU, EPS}
    samples = sp.Matrix(
        list(islice(at_random(sp.Matrix([list(rates)]), constants), len(rates) + 1))
    )
    if not all(e.is_Rational for e in samples):
        return []
    laws: list[list[sp.Expr]] = (
        DomainMatrix.from_Matrix(samples).to_field().nullspace().to_Matrix().tolist()
    )
    return laws


def susceptible_again(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Return what each susceptible class gets back of the initial infected, if they are conserved.

    With several end states there are further laws, such as that of the deaths still to come. The
    population is the one whose weights are all 1, if there is one.
    """
    state, infected, nominal = model.variables, model.infected, model.domain.values()
    rates = {x: e for x, e in zip(state, model.rhs, strict=True) if x not in infected}
    flows = {x: terms(e, state, nominal, pools=False) for x, e in rates.items()}
    susceptible = [
        x for x in rates if any(is_loss(a) and without(a, infected) == 0 for a in flows[x])
    ]
    order = [*sorted(rates, key=lambda x: x not in susceptible), *infected]

    def by_pivot(laws: list[list[sp.Expr]] | None) -> dict[sp.Symbol, sp.Matrix]:
        if not laws:
            return {}
        echelon, pivots = sp.Matrix(laws)[:, [state.index(x) for x in order]].rref()
        return {order[j]: echelon.row(i) for i, j in enumerate(pivots) if order[j] in rates}

    rows, found, left = by_pivot(generic_laws(state, model.rhs)), {}, set(infected)
    for s in filter(rows.__contains__, susceptible):
        # In an outbreak from S(0) = N, the first cases came from outside.
        if all(map(is_loss, flows[s])) and _size_named(initial(s), model, model.domain):
            continue
        sums = islice(_sums(rows[s], [row for x, row in rows.items() if x != s]), MOST_SUMS)
        # A total that is a variable of its own has the weight -1.
        counts = (law for law in sums if {*law[len(rates) :], *map(abs, law)} <= {0, 1})
        law = min(counts, key=lambda law: -min(0, *law), default=None)
        weights = set(rows[s][len(rates) :])
        ends = {
            c for x, c in zip(order, rows[s], strict=True) if x in rates and x not in susceptible
        }
        if law is None and weights <= {0, 1}:
            law = rows[s]
        # Other weights are volumes or yields, unless an end state has one of its own.
        elif law is None and min(weights) >= 0 and ends <= {0, 1, *weights}:
            law = by_pivot(within(LAW_SECONDS, lambda: conserved(state, model.rhs))).get(s)
        if law is not None:
            shares = zip(infected, law[len(rates) :], strict=True)
            own = {x: c for x, c in shares if c != 0 and (x in left or law is rows[s])}
            found[s] = sp.Add(*(c * initial(x) for x, c in own.items()))
            left.difference_update(own)
    return found


def _sums(row: sp.Matrix, others: Sequence[sp.Matrix]) -> Iterator[sp.Matrix]:
    for n in range(len(others) + 1):
        yield from (sum(chosen, row) for chosen in combinations(others, n))


def as_stated(total: sp.Expr, model: Model, point: Point) -> sp.Expr:
    """Return a sum of initial values as the file means it: N for S(0) = N - I(0), say.

    A total that is always 1, or the size by which the rates divide, is written so.
    """
    domain = point.domain
    starts = [q for q in domain.quantities if q.symbol in model.initial_symbols and not q.range]
    opened = total
    for q in reversed(starts):
        opened = opened.xreplace({q.symbol: q.value}) if q.needs or q.value == 0 else opened
    total = min(sp.expand_mul(opened), total, key=size)
    if not total.has(*model.initial_symbols):
        return total
    return sp.S.One if domain.eliminate(total) == 1 else _size_named(total, model, domain) or total


def _size_named(total: sp.Expr, model: Model, domain: Domain) -> sp.Expr | None:
    """Return a constant divisor of the rates that equals the total on the whole domain."""
    powers = sp.ordered(set().union(*(rate.atoms(sp.Pow) for rate in model.rhs)))
    known, value = set(domain.symbols), domain.eliminate(total)
    divisors = (p.base for p in powers if p.exp == -1 and p.free_symbols <= known)
    # A rate or a volume may well be 1 by chance.
    return next((e for e in divisors if value != 1 and domain.eliminate(e) == value), None)
