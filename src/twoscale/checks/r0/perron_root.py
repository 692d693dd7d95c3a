"""A proof that a formula is the spectral radius of the next-generation matrix."""

from __future__ import annotations

from functools import partial
from itertools import product

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, compare
from twoscale.certificates.stability import LARGEST_BLOCK, have_values, is_m_matrix, is_metzler
from twoscale.checks.r0.minors import (
    are_periodic,
    averaged,
    by_terms,
    disease_free,
    limit_of,
    tends_to_zero,
)
from twoscale.dynamics.invasion import Invasion
from twoscale.dynamics.vector_field import factored
from twoscale.model.printer import text
from twoscale.model.smoothness import bare, is_continuous
from twoscale.model.symbols import EPS, T
from twoscale.proof.hurwitz import determinant

_Z = sp.Dummy("z")


def prove_next_generation(linear: Invasion, f: sp.Matrix, formula: sp.Expr) -> Certificate | None:
    """Prove that the formula is the spectral radius of K = F V^-1, where F - V is the Jacobian.

    If F >= 0 and V is a nonsingular M-matrix, K >= 0, and its spectral radius is the largest real
    root of det(z V - F) (Perron and Frobenius). It is the threshold of F - V (van den Driessche
    and Watmough 2002, Theorem 2). A formula p + r, with r >= 0, is the largest real root of
    (z - p)^q - r^q: that covers a 2 by 2 matrix, and a cycle of hosts.
    """
    argument = Argument(linear.field.domain)

    def steps() -> bool:
        if linear.is_limit or linear.size > LARGEST_BLOCK:
            return False
        if disease_free(argument, linear, formula) is None or not have_values(argument, f):
            return False
        new, stated = f.applyfunc(bare), bare(formula)
        v = (new - linear.matrix.applyfunc(bare)).applyfunc(factored)
        if new.has(EPS) and not linear.stiff:
            return False
        for name, m in (("F", new), ("V", v)):
            argument.say(f"{name} = [{'; '.join(', '.join(map(text, r)) for r in m.tolist())}].")
        signs = (compare(sp.Ge, e) for e in dict.fromkeys(new) if e != 0)
        if not (all(argument.shows("In F", c) for c in signs) and is_metzler(argument, -v)):
            return False
        if linear.periodic:
            if linear.size > 1 and not (new.is_diagonal() and v.is_diagonal()):
                return False
            if not (is_continuous(new, [T]) and are_periodic(argument, linear, list(new))):
                return False
            argument.say("Each class feeds only itself, so F and V may be averaged.")
            new, v = averaged(argument, linear, new), averaged(argument, linear, v)
            stated = by_terms(argument.domain.eliminate(stated))
        elif linear.field.varies(new):
            return False
        # With eps, the formula must be the limit, and 1 on surfaces only.
        if stated.has(EPS) or (linear.stiff and limit_of(argument, stated) is None):
            return False
        return (
            is_m_matrix(argument, "transitions", -v)
            and _is_largest_root(argument, _characteristic(new, v), stated)
            and argument.say("So the formula is the spectral radius of F V^-1, and the threshold.")
        )

    return argument.concluded(steps)


def _characteristic(f: sp.Matrix, v: sp.Matrix) -> list[sp.Expr]:
    """Return the coefficients of det(z V - F)/det V, from the highest."""
    letters = {e: sp.Dummy() for e in (*f, *v) if e != 0}
    shape = (_Z * v.applyfunc(lambda e: letters.get(e, 0))) - f.applyfunc(
        lambda e: letters.get(e, 0)
    )
    back = {letter: e for e, letter in letters.items()}
    first, *rest = sp.Poly(determinant(shape), _Z).all_coeffs()
    return [factored(c.xreplace(back) / first.xreplace(back)) for c in (first, *rest)]


def _is_largest_root(argument: Argument, polynomial: list[sp.Expr], formula: sp.Expr) -> bool:
    """The polynomial is a power of z times one factor for each branch of the formula."""

    def by_factors(forms: tuple[tuple[sp.Expr, sp.Expr, int], ...]) -> bool:
        factors = sp.Mul(*((_Z - p) ** q - r**q for p, r, q in forms))
        degree = sum(q for _, _, q in forms)
        if degree >= len(polynomial):
            return False
        slopes = (factors.diff(_Z, k) / sp.factorial(k) for k in range(degree, -1, -1))
        wanted = [e.xreplace({_Z: sp.S.Zero}) for e in slopes]
        wanted += [sp.S.Zero] * (len(polynomial) - len(wanted))
        gaps = (factored(a - b) for a, b in zip(polynomial, wanted, strict=True))
        title = "A coefficient of det(z V - F) is that of the formula's equation"
        return all(
            tends_to_zero(argument, e) if e.has(EPS) else argument.vanishes(title, e) for e in gaps
        ) and all(argument.shows("The root", compare(sp.Ge, r)) for _, r, q in forms if q > 1)

    branches = formula.args if isinstance(formula, sp.Max) else (formula,)
    choices = product(*map(_forms, branches))
    return argument.either(*(partial(by_factors, forms) for forms in choices))


def _forms(e: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, int]]:
    """Return ways to write e as p + r with a q-th root in r; a root may also be part of p."""
    roots = [a for a in e.atoms(sp.Pow) if a.exp.is_Rational and not a.exp.is_Integer]
    outer = [a for a in roots if not any(b != a and b.has(a) for b in roots)]
    forms = [(e, sp.S.Zero, 1)]
    if outer:
        letters = {a: sp.Dummy() for a in outer}
        p = e.xreplace(letters).xreplace(dict.fromkeys(letters.values(), sp.S.Zero))
        p = sp.S.Zero if p.has(sp.nan, sp.zoo) else p
        forms.insert(
            0, (p, factored(e - p) if p != 0 else e, sp.ilcm(1, *(a.exp.q for a in outer)))
        )
    return forms
