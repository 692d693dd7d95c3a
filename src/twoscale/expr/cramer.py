"""Linear algebra for Jacobians: block structure, eigenvalues, and solves on a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy.utilities.iterables import strongly_connected_components

from twoscale.expr.graph import Node

Matrix = Sequence[Sequence[Node]]

# Up to this size Cramer's rule is cheap, and has no pivot that could vanish on the way.
CRAMER_SIZE = 3


def blocks(pattern: Sequence[Sequence[bool]]) -> list[list[int]]:
    """Return the irreducible blocks of a matrix, each after those that its rows depend on."""
    edges = [(i, j) for i, row in enumerate(pattern) for j, entry in enumerate(row) if entry]
    return list(map(sorted, strongly_connected_components((list(range(len(pattern))), edges))))


def blocks_of(matrix: Matrix) -> list[list[int]]:
    """Return the irreducible blocks of a matrix of nodes."""
    return blocks([[not entry.is_zero for entry in row] for row in matrix])


def eigenvalues(matrices: NDArray[Any], groups: Sequence[Sequence[int]]) -> NDArray[Any]:
    """Return the eigenvalues of block triangular matrices (..., m, m); NaN where undefined.

    Taken by blocks, a small eigenvalue keeps its digits beside a large one.
    """
    found = []
    for group in groups:
        block = matrices[..., group, :][..., group]
        if len(group) == 1:
            found.append(block[..., 0])
        else:
            defined = np.isfinite(block).all(axis=(-2, -1))[..., None]
            values = np.linalg.eigvals(np.where(defined[..., None], block, 0))
            found.append(np.where(defined, values, np.nan))
    return np.concatenate(found, axis=-1)


class Solver:
    """Solves A u = b on the graph, with no choice that depends on the values of A."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._blocks = blocks_of(matrix)

    def __call__(self, b: Sequence[Node]) -> list[Node]:
        a = self._matrix
        u: dict[int, Node] = {}
        for block in self._blocks:
            rest = [sum((-a[i][j] * x for j, x in u.items()), b[i]) for i in block]
            square = [[a[i][j] for j in block] for i in block]
            u.update(zip(block, _solve(square, rest), strict=True))
        return [u[i] for i in range(len(b))]


def _solve(a: Matrix, b: Sequence[Node]) -> list[Node]:
    n = len(b)
    if n <= CRAMER_SIZE:
        zero, whole = b[0].graph.zero, _determinant(a)
        return [sum((_cofactor(a, i, j) * b[i] for i in range(n)), zero) / whole for j in range(n)]
    # Diagonal pivots are safe for the matrices of compartments, and for their reductions.
    k = next((i for i in range(n) if not a[i][i].is_zero), 0)
    p = k if not a[k][k].is_zero else next((i for i in range(n) if not a[i][k].is_zero), k)
    rows, columns = [i for i in range(n) if i != p], [j for j in range(n) if j != k]
    ratio = {i: a[i][k] / a[p][k] for i in rows}
    u = _solve(
        [[a[i][j] - ratio[i] * a[p][j] for j in columns] for i in rows],
        [b[i] - ratio[i] * b[p] for i in rows],
    )
    rest = sum((-a[p][j] * x for j, x in zip(columns, u, strict=True)), b[p])
    return [*u[:k], rest / a[p][k], *u[k:]]


def _determinant(a: Matrix) -> Node:
    return sum((row[0] * _cofactor(a, i, 0) for i, row in enumerate(a)), a[0][0].graph.zero)


def _cofactor(a: Matrix, i: int, j: int) -> Node:
    minor = [[*row[:j], *row[j + 1 :]] for k, row in enumerate(a) if k != i]
    value = _determinant(minor) if minor else a[0][0].graph.one
    return -value if (i + j) % 2 else value
