"""R0 as a sum over routes of transmission, for constant rates.

The entries of K = F V^-1 are kept as sums of products, with no product multiplied out. K is then
shrunk to the "small domain" of Diekmann, Heesterbeek and Roberts (2010), section 3.3: if K = C R,
then R C has the same nonzero eigenvalues.
"""

from __future__ import annotations

from itertools import permutations

import sympy as sp

from twoscale.expr.rational import gathered, size
from twoscale.reduction.r0.terms import at_random
from twoscale.reduction.symbolic.algebra import NoClosedFormError, blocks_of
from twoscale.reduction.symbolic.sheet import NamedExpressions

# The inverse of a larger cycle of transitions fills pages.
LARGEST_CYCLE = 6
# One fraction hides the routes, and must be this much shorter to be worth it.
SHORTER = 0.75


def next_generation_matrix(f: sp.Matrix, v: sp.Matrix, sheet: NamedExpressions) -> sp.Matrix:
    """Return a smallest matrix with the nonzero eigenvalues of F V^-1."""
    entries = [i for i in range(f.rows) if any(e != 0 for e in f.row(i))]
    times = [_sojourn(v, i, sheet) for i in entries]
    k = sp.Matrix([[sp.Add(*map(_product, f.row(i), column)) for column in times] for i in entries])
    while (smaller := _merged(k)) is not None:
        k = smaller
    return k.applyfunc(lambda e: _grouped(e, sheet))


def _product(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Multiply two sums of routes."""
    return sp.Add(*(x * y for x in _routes(a) for y in _routes(b)))


def _routes(e: sp.Expr) -> tuple[sp.Expr, ...]:
    """A sum with no fraction in it is one rate, such as g + m or 1 - p."""
    has_fractions = e.is_Add and any(sp.denom(term).free_symbols for term in e.args)
    signed = any(term.could_extract_minus_sign() for term in e.args)
    return tuple(e.args) if has_fractions and not signed else (e,)


def _sojourn(v: sp.Matrix, start: int, sheet: NamedExpressions) -> list[sp.Expr]:
    """Return a column of V^-1: the time spent in each class by one who enters `start`."""
    time: dict[int, sp.Expr] = {}
    for block in blocks_of(v):
        if len(block) > LARGEST_CYCLE:
            raise NoClosedFormError
        inflow = [
            sp.Add(int(i == start), *(_product(-v[i, j], e) for j, e in time.items()))
            for i in block
        ]
        # Each rate of leaving stays whole, as in (a + m)*(b + m) - a*b.
        sums = {e: sp.Dummy() for e in v[block, block] if e.is_Add}
        square = v[block, block].applyfunc(lambda e, sums=sums: sums.get(e, e))
        back = {name: e for e, name in sums.items()}
        whole = square.det("laplace").xreplace(back)
        whole = sheet.tidy(whole) if len(block) > 1 else whole
        adjugate = square.adjugate("laplace").xreplace(back) if len(block) > 1 else sp.eye(1)
        for i, row in zip(block, adjugate.tolist(), strict=True):
            time[i] = sp.Add(*(_product(a / whole, e) for a, e in zip(row, inflow, strict=True)))
    return [time[i] for i in range(v.rows)]


def _merged(k: sp.Matrix) -> sp.Matrix | None:
    """Join rows a r and b r into r, and their columns x and y into a x + b y. So for columns."""
    if k.rows == 1:
        return None
    numbers = next(at_random(k))
    found = []
    for m, at in ((k, numbers), (k.T, numbers.T)):
        for i, j in permutations(range(k.rows), 2):
            lead = next((n for n in range(k.rows) if at[i, n] != 0), None)
            if lead is None or at.row(j) * at[i, lead] != at.row(i) * at[j, lead]:
                continue
            first, second = (sp.Mul.make_args(_gathered(m[n, lead])) for n in (i, j))
            a, b = (sp.Mul(*set(x) - set(y)) for x, y in ((first, second), (second, first)))
            merged = m.copy()
            for n in set(range(k.rows)) - {i, j}:
                merged[i, n] = _gathered(m[i, n]) / a
                merged[n, i] = _product(a, m[n, i]) + _product(b, m[n, j])
            merged[i, i] += m[j, j]
            rest = [n for n in range(k.rows) if n != j]
            found.append(merged[rest, rest] if m is k else merged[rest, rest].T)
    return min(found, key=lambda m: sum(map(size, m)), default=None)


def _gathered(e: sp.Expr) -> sp.Expr:
    return gathered(e) if e.is_Add else e


def _grouped(e: sp.Expr, sheet: NamedExpressions) -> sp.Expr:
    """Return the sum of routes, or a single fraction if that is far shorter."""
    routes = _gathered(e)
    fraction = sheet.tidy(routes)
    return fraction if size(fraction) < SHORTER * size(routes) else routes
