"""R0 as a formula: the least positive z at which det(z F - V) vanishes is 1/R0."""

from __future__ import annotations

from math import gcd

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from twoscale.expr.rational import combined, factored, hide
from twoscale.model.symbols import EPS
from twoscale.reduction.r0.routes import next_generation_matrix
from twoscale.reduction.symbolic.algebra import NoClosedFormError, blocks_of
from twoscale.reduction.symbolic.sheet import NamedExpressions

_Z, _GROWTH = sp.Dummy("z"), sp.Dummy("growth")


def block_numbers(
    f: sp.Matrix, v: sp.Matrix, period: sp.Expr | None, sheet: NamedExpressions
) -> list[tuple[list[int], sp.Expr]]:
    """Return the number of each irreducible block that has new infections. R0 is the largest.

    Raises NoClosedFormError if one has no formula.
    """
    found = []
    for block in blocks_of(_Z * f - v):
        if not f[block, block].is_zero_matrix:
            matrix = _Z * f[block, block] - v[block, block]
            if period is not None and any(map(sheet.varies, matrix)):
                number = _averaged(matrix, period, sheet)
            elif matrix.has(EPS):
                number = _constant(matrix, sheet)
            else:
                k = next_generation_matrix(f[block, block], v[block, block], sheet)
                number = _spectral_radius(k, sheet)
            found.append((block, number))
    return found


def _spectral_radius(k: sp.Matrix, sheet: NamedExpressions) -> sp.Expr:
    if k.rows == 1:
        return k[0]
    if k.rows == 2:
        a, b, c, d = k
        if a == d:
            return a + _root(b * c, 2)
        gap = a + d if 0 in (a, d) else a - d
        return (a + d + sp.sqrt(gap**2 + 4 * b * c)) / 2
    # A longer cycle of hosts, or the like.
    names = {e: sp.Dummy() for e in k if e != 0}
    sheet.numbers.update({name: sheet.value(e) for e, name in names.items()})
    root = _constant(_Z * k.applyfunc(lambda e: names.get(e, e)) - sp.eye(k.rows), sheet)
    back = {name: e for e, name in names.items()}
    if root.is_Pow and root.exp.is_Rational and root.exp.p == 1:
        return _root(root.base.xreplace(back), root.exp.q)
    return root.xreplace(back)


def _leading_determinant(matrix: sp.Matrix) -> sp.Expr:
    """Return the determinant's leading coefficient as eps tends to 0."""
    powers = (p for p in matrix.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0))
    plain, back = hide(matrix, (p for p in powers if p != 1 / EPS))
    rows = [
        [sp.expand(e * EPS) for e in row] if row.has(1 / EPS) else list(row)
        for row in map(plain.row, range(plain.rows))
    ]
    ring = DomainMatrix.from_Matrix(sp.Matrix(rows))
    lowest = sp.Poly(ring.domain.to_sympy(ring.charpoly()[-1]), EPS).terms()[-1][1]
    return lowest.xreplace({name: atom.xreplace({EPS: sp.S.Zero}) for name, atom in back.items()})


def _by_power(e: sp.Expr, x: sp.Symbol) -> dict[int, sp.Expr]:
    plain, back = hide(e, (p for p in e.atoms(sp.Pow) if not p.has(x)))
    return {n: c.xreplace(back) for (n,), c in sp.Poly(plain, x).terms()}


def _constant(matrix: sp.Matrix, sheet: NamedExpressions) -> sp.Expr:
    """Solve a factor that is linear or quadratic in a power of z."""
    roots = []
    for factor in sp.Mul.make_args(factored(_leading_determinant(matrix))):
        c = _by_power(factor.as_base_exp()[0], _Z)
        if factor == _Z or len(c) == 1:
            continue
        p = gcd(*c)
        if 0 not in c or max(c) > 2 * p:
            raise NoClosedFormError
        first, second = (sheet.tidy(factored(-c.get(k * p, 0) / c[0])) for k in (1, 2))
        root = first if second == 0 else (first + sp.sqrt(first**2 + 4 * second)) / 2
        roots.append(_root(root, p))
    # The largest root of an irreducible block is simple, so it is the same factor's at any draw.
    roots = [root for root in roots if sheet.value(root) >= 0]
    if not roots:
        raise NoClosedFormError
    return max(roots, key=sheet.value)


def _averaged(matrix: sp.Matrix, period: sp.Expr, sheet: NamedExpressions) -> sp.Expr:
    """Average the rates, which is right if one class is left as eps tends to 0.

    That class grows at a(t) z^p - b(t), so its Floquet exponent is the mean of this.
    """
    c = _by_power(_leading_determinant(matrix - _GROWTH * sp.eye(matrix.rows)), _GROWTH)
    if set(c) == {0} and matrix.rows == 1:
        # A single fast class grows at its own rate over eps.
        c[1] = sp.S.One
    if set(c) != {0, 1} or c[1].has(_Z):
        raise NoClosedFormError
    rates = {k: sp.Mul(-1, combined(e), 1 / combined(c[1])) for k, e in _by_power(c[0], _Z).items()}
    if len(rates) != 2 or 0 not in rates:
        raise NoClosedFormError
    gain, loss = (sheet.mean(sheet.tidy(e), period) for e in (rates[max(rates)], -rates[0]))
    return _root(gain / loss, max(rates))


def _root(e: sp.Expr, p: int) -> sp.Expr:
    return e if p == 1 else sp.Pow(e, sp.Rational(1, p), evaluate=False)
