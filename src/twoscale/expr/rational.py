"""Rational functions of names, roots and function values: their size, and shorter forms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from math import comb, prod
from typing import Any

import sympy as sp

# A sum is left as it is if it has more terms than this over a common denominator.
COMBINED_TERMS = 80
# Full factoring is slow in many names, so it is kept for what remains if that is this short.
FACTORED_TERMS = 4

# A sparse polynomial, and the factors of its denominator with their powers.
Fraction = tuple[Any, Counter[Any]]


def size(e: sp.Expr) -> int:
    """Return the number of names and numbers in a formula, but for the signs."""
    return sum(size(a) for a in e.args) if e.args else int(e != -1)


def nested(e: sp.Expr, inside: bool = False) -> int:
    """Return the number of fractions in a sum that is itself a factor or a denominator."""
    if e.is_Add and inside:
        return sum(bool(_below(a)) + nested(a) for a in e.args)
    return sum(nested(a, e.is_Mul or e.is_Pow) for a in e.args)


def _below(term: sp.Expr) -> set[sp.Expr]:
    return {f for f in sp.Mul.make_args(term) if f.is_Pow and f.exp.is_negative}


def _terms(e: sp.Expr) -> int:
    """Estimate the number of terms when e is multiplied out over a common denominator."""
    if e.is_Add:
        below = set().union(*map(_below, e.args))
        return sum(_terms(a) * prod(_terms(1 / f) for f in below - _below(a)) for a in e.args)
    if e.is_Pow and e.exp.is_Integer and e.exp > 0:
        return comb(_terms(e.base) + int(e.exp) - 1, int(e.exp))
    return prod(map(_terms, e.args)) if e.is_Mul else 1


def hide(e: sp.Basic, atoms: Iterable[sp.Expr]) -> tuple[Any, dict[sp.Expr, sp.Expr]]:
    """Return e with these atoms and all function values as plain names, and the way back."""
    opaque = {*atoms, *e.atoms(sp.Function, sp.Min, sp.Max, sp.NumberSymbol)}
    names = {atom: sp.Dummy() for atom in sorted(opaque, key=sp.default_sort_key)}
    return e.xreplace(names), {name: atom for atom, name in names.items()}


def _rational(e: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    return hide(e, (p for p in e.atoms(sp.Pow) if not p.exp.is_Integer))


def factored(e: sp.Expr) -> sp.Expr:
    """Factor fully. Roots and function values are left whole."""
    plain, back = _rational(e)
    return sp.factor(plain).xreplace(back)


def gathered(e: sp.Expr) -> sp.Expr:
    """Take out of a sum the factors that all its terms show."""
    common = sp.Mul(*set.intersection(*(set(sp.Mul.make_args(term)) for term in e.args)))
    return common * sp.Add(*(term / common for term in e.args))


def combined(e: sp.Expr) -> sp.Expr:
    """Return a sum as one fraction, with the factors taken out that its own parts suggest.

    That finds nearly all that full factoring would, at a small fraction of its cost.
    """
    base, power = e.as_base_exp()
    if not base.is_Add or _terms(base) > COMBINED_TERMS or base.has(sp.zoo, sp.nan, sp.I):
        return e
    plain, back = _rational(base)
    ring = sp.ring(sorted(plain.free_symbols, key=sp.default_sort_key), sp.QQ)[0]
    seen: dict[Any, None] = dict.fromkeys(ring.gens)
    try:
        above, below = _fraction(plain, ring, seen)
    except ZeroDivisionError:
        return e
    powers: Counter[Any] = Counter()
    for part, sign in ((above, 1), *((factor, -n) for factor, n in below.items())):
        for divisor in seen if part else ():
            while len(divisor) <= len(part) and not (split := divmod(part, divisor))[1]:
                part, powers[divisor] = split[0], powers[divisor] + sign
        content, part = part.primitive() if part else (1, part)
        powers[part] += sign
        powers[ring(content)] += sign
    factors = (_expression(p) ** n for p, n in powers.items() if n)
    return sp.Mul(*factors).xreplace(back) ** power


def _expression(p: Any) -> sp.Expr:
    """Return a polynomial as a formula. With under four terms it needs a square to have factors."""
    if len(p) == FACTORED_TERMS or (1 < len(p) < FACTORED_TERMS and max(p.degrees()) > 1):
        return sp.factor(p.as_expr())
    return p.as_expr()


def _fraction(e: sp.Expr, ring: Any, seen: dict[Any, None]) -> Fraction:
    """Multiply out the numerator. `seen` collects the sums met within, as likely factors."""
    if e.is_Atom:
        return ring(e), Counter()
    if e.is_Pow:
        (above, below), n = _fraction(e.base, ring, seen), int(e.exp)
        if n < 0:
            if not above:
                raise ZeroDivisionError
            above, below = _product(below, ring), Counter([above])
        return above ** abs(n), Counter({factor: k * abs(n) for factor, k in below.items()})
    parts = [_fraction(a, ring, seen) for a in e.args]
    for part in (p for above, below in parts for p in (above, *below) if len(p) > 1):
        common = ring({tuple(map(min, zip(*part, strict=True))): part.content()})
        seen[part.exquo(common)] = None
    whole: Counter[Any] = Counter()
    for _, below in parts:
        whole = whole + below if e.is_Mul else whole | below
    if e.is_Mul:
        return prod(above for above, _ in parts), whole
    return sum((above * _product(whole - below, ring) for above, below in parts), ring.zero), whole


def _product(factors: Counter[Any], ring: Any) -> Any:
    return prod((factor**n for factor, n in factors.items()), start=ring.one)
