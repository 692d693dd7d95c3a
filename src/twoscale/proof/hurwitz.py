"""The Routh-Hurwitz conditions of a matrix of formulas."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp


def _by_shape(formula: Callable[[sp.Matrix], sp.Basic], matrix: sp.Matrix) -> sp.Basic:
    """Work a formula out for single letters, and put the entries in without expanding them."""
    letters = {entry: sp.Dummy() for entry in matrix if entry != 0}
    shape = matrix.applyfunc(lambda entry: letters.get(entry, 0))
    return formula(shape).xreplace({letter: entry for entry, letter in letters.items()})


def determinant(matrix: sp.Matrix) -> sp.Expr:
    return _by_shape(lambda shape: shape.det(method="laplace"), matrix)


def routh_terms(block: sp.Matrix) -> dict[str, sp.Expr]:
    """Return what is positive exactly if the block is stable (Lienard and Chipart)."""
    n = block.rows
    a = _by_shape(lambda shape: sp.Tuple(*shape.charpoly().all_coeffs()), block)
    terms = {f"coefficient a{k}": a[k] for k in range(1, n + 1)}
    for k in range(n - 1, 1, -2):
        table = [[2 * j - i + 1 for j in range(k)] for i in range(k)]
        hurwitz = sp.Matrix([[a[m] if 0 <= m <= n else 0 for m in row] for row in table])
        terms[f"Hurwitz determinant {k}"] = determinant(hurwitz)
    return terms
