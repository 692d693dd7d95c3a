"""Closed forms for layer equations: sums of tau^p exp(-r tau), and two nonlinear cases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import sympy as sp

from twoscale.expr.rational import factored
from twoscale.model.symbols import TAU
from twoscale.reduction.symbolic.algebra import NoClosedFormError
from twoscale.reduction.symbolic.sheet import NamedExpressions

# (r, p) -> the coefficient of tau^p exp(-r tau).
Terms = dict[tuple[sp.Expr, int], sp.Expr]
_CONSTANT = (sp.S.Zero, 0)


def added(parts: Iterable[Terms]) -> Terms:
    total: Terms = defaultdict(lambda: sp.S.Zero)
    for part in parts:
        for key, c in part.items():
            total[key] += c
    return dict(total)


def _product(a: Terms, b: Terms) -> Terms:
    return added({(r + s, p + q): c * d} for (r, p), c in a.items() for (s, q), d in b.items())


def scaled(terms: Terms, factor: sp.Expr) -> Terms:
    return {key: factor * c for key, c in terms.items()} if factor != 0 else {}


def read(e: sp.Expr, known: Mapping[sp.Symbol, Terms], moving: set[sp.Symbol]) -> Terms:
    """Write e as such a sum, given those of the `moving` names that are one."""
    if not e.free_symbols & {TAU, *moving}:
        return {_CONSTANT: e}
    if e == TAU or e in known:
        return {(sp.S.Zero, 1): sp.S.One} if e == TAU else known[e]
    if e.is_Add or e.is_Mul:
        parts = [read(a, known, moving) for a in e.args]
        return added(parts) if e.is_Add else reduce(_product, parts)
    if e.is_Pow and e.exp.is_Integer and e.exp > 0:
        return reduce(_product, [read(e.base, known, moving)] * int(e.exp))
    if e.func is sp.exp and not (slope := e.exp.diff(TAU)).has(TAU) and not e.has(*moving):
        return {(-slope, 0): e.xreplace({TAU: sp.S.Zero})}
    raise NoClosedFormError


def decaying(terms: Terms) -> Terms:
    """Drop the polynomial part of a difference of two solutions, which is 0 in disguise."""
    return {key: c for key, c in terms.items() if key[0] != 0 and c != 0}


def forced(rate: sp.Expr, forcing: Terms) -> Terms:
    """Return a solution of u' = -rate u + forcing with no term exp(-rate tau) of its own."""
    parts = []
    for (r, p), c in forcing.items():
        gap = sp.expand(rate - r)
        if gap == 0:
            parts.append({(r, p + 1): c / (p + 1)})
        else:
            factors = {j: (-1) ** (p - j) * sp.ff(p, p - j) for j in range(p + 1)}
            parts.append({(r, j): c * k / gap ** (p - j + 1) for j, k in factors.items()})
    return added(parts)


def at_zero(terms: Terms) -> sp.Expr:
    return sp.Add(*(c for (_, p), c in terms.items() if p == 0))


def formula(terms: Terms) -> sp.Expr:
    rates = dict.fromkeys(r for r, _ in terms)
    polynomials = {r: [c * TAU**p for (s, p), c in terms.items() if s == r] for r in rates}
    return sp.Add(*(sp.Add(*polynomials[r]) * sp.exp(-r * TAU) for r in rates))


def modes(matrix: sp.Matrix, stem: str, sheet: NamedExpressions) -> list[tuple[sp.Expr, sp.Matrix]]:
    """Return pairs (k, P) with exp(A tau) = sum of exp(-k tau) P, by Sylvester's formula."""
    if matrix.rows == 1:
        return [(sheet.define(f"k_{stem}", sheet.tidy(-matrix[0]), 1), sp.eye(1))]
    if matrix.rows > 2:
        raise NoClosedFormError
    trace, (a, b, c, d) = sheet.tidy(-matrix.trace()), matrix
    square = sheet.tidy((a - d) ** 2 + 4 * b * c)
    if not sheet.value(square) > 0:
        raise NoClosedFormError
    base, power = factored(square).as_base_exp()
    root = base if power == 2 else sp.sqrt(square)
    k = [
        sheet.define(f"k{i}_{stem}", sheet.tidy((trace + s * root) / 2))
        for i, s in ((1, -1), (2, 1))
    ]
    return [(own, (matrix + other * sp.eye(2)) / (other - own)) for own, other in (k, k[::-1])]


def linear(
    spectrum: Sequence[tuple[sp.Expr, sp.Matrix]],
    forcing: Sequence[Terms],
    start: Sequence[sp.Expr],
) -> list[Terms]:
    """Solve u' = A u + forcing from `start`, where `spectrum` holds the modes of A."""
    rows: list[list[Terms]] = [[] for _ in start]
    for rate, projector in spectrum:
        for j, (force, value) in enumerate(zip(forcing, start, strict=True)):
            particular = forced(rate, force)
            whole = added([particular, {(rate, 0): value - at_zero(particular)}])
            for i, row in enumerate(rows):
                row.append(scaled(whole, projector[i, j]))
    return [added(row) for row in rows]


def bernoulli(a: sp.Expr, b: sp.Expr, power: int, start: sp.Expr) -> sp.Expr:
    """Return the solution of u' = a u + b u^power, with exponentials that decay if a > 0."""
    n, decay = power - 1, sp.exp(-(power - 1) * a * TAU)
    return start * (a / (a * decay - b * start**n * (1 - decay))) ** sp.Rational(1, n)


def primitive(e: sp.Expr, q: sp.Symbol, sheet: NamedExpressions) -> sp.Expr:
    """Return the integral from 0 to q of a rational function whose poles are simple and known."""
    if not e.is_rational_function(q):
        raise NoClosedFormError
    above, below = sp.fraction(factored(e))
    quotient = sp.div(sp.Poly(above, q), sp.Poly(below, q))[0]
    total = sp.Add(*(sheet.tidy(c) * q ** (n + 1) / (n + 1) for (n,), c in quotient.terms()))
    for factor in sp.Mul.make_args(below):
        if factor.has(q):
            slope = factor.diff(q)
            if slope.has(q) or factor.xreplace({q: sp.S.Zero}) == 0:
                raise NoClosedFormError
            pole = sheet.tidy(-factor.xreplace({q: sp.S.Zero}) / slope)
            residue = (above / (below / factor) / slope).xreplace({q: pole})
            total += sheet.tidy(residue) * sp.log(1 - q / pole)
    return total
