"""The inequality of arithmetic and geometric means, with weights and for several terms at once.

Scale the monomials so that each is 1 at a centre. If the exponent k of a negative term is the mean
of exponents m with weights v_m >= 0, then sum(v_m x^m) >= sum(v_m) x^k. Each negative term takes
such weights from the coefficients of the positive ones, which is a linear programme. The result is
a sum of nonnegative circuit polynomials (Iliman and de Wolff 2016), or a SAGE certificate
(Chandrasekaran and Shah 2016). Doubles choose the centre and the weights that are not 0; the
weights are solved for and checked in fractions.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from math import prod
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from twoscale.proof.polynomial import Polynomial
from twoscale.proof.samples import NOISE, Values
from twoscale.proof.work import spend

WORDS = "by the inequality of arithmetic and geometric means"
_MOST_TERMS = 60
# The work of one call of an optimiser.
_CALL = 12_000
# A centre at which the terms balance exactly is found if it is a fraction of no greater length.
_DENOMINATOR = 2_000
# The search for a centre ends at this logarithm.
_FAR = 40.0

Exponents = tuple[int, ...]


class Term(NamedTuple):
    """A coefficient times powers of quantities >= 0. It is `sure` if they are not 0."""

    coefficient: Fraction
    powers: Mapping[int, int] | Mapping[Polynomial, int]
    sure: bool


def by_means(terms: Sequence[Term]) -> bool | None:
    """If the sum of the terms is shown to be >= 0, return whether it is > 0; else None.

    >>> one = Fraction(1)
    >>> by_means([Term(one, {0: 1}, True), Term(one, {0: -1}, True), Term(-2*one, {}, True)])
    False
    """
    if len(terms) > _MOST_TERMS:
        return None
    tables = [dict[object, int](term.powers.items()) for term in terms]
    names = list(dict.fromkeys(x for table in tables for x in table))
    rows = [tuple(table.get(x, 0) for x in names) for table in tables]
    positive = [i for i, term in enumerate(terms) if term.coefficient > 0]
    pairs = []
    for k in (k for k in range(len(terms)) if k not in positive):
        if not (around := _around(rows, k, positive)):
            return None
        pairs += [(k, m) for m in around]
    if not (pairs and names):
        return None
    points, ways = _in_lattice(rows)
    spend(20 * sum(abs(n) for row in (*points, *ways) for n in row))
    shown, sure = None, [term.sure for term in terms]
    for values in _at_centres([term.coefficient for term in terms], points, ways):
        if sum(values) >= 0 and (left := _left_over(values, points, pairs, sure)) is not None:
            shown = any(left[i] > 0 and sure[i] for i in positive)
            if shown or not sum(values):
                break
    return shown


def _around(rows: Sequence[Exponents], k: int, others: list[int]) -> list[int]:
    """Drop the exponents that cannot be part of a mean at k: those beyond a face that k is on."""
    spend(len(others) * (1 + len(rows[k])))
    for j, level in enumerate(rows[k]):
        sides = {(rows[m][j] > level) - (rows[m][j] < level) for m in others} - {0}
        if len(sides) == 1:
            return _around(rows, k, [m for m in others if rows[m][j] == level])
    return others


def _in_lattice(rows: Sequence[Exponents]) -> tuple[list[Exponents], list[Exponents]]:
    """Take a basis of the lattice of the rows' differences, in which a centre is rational.

    Return the rows in that basis, and the basis as combinations of the differences.
    """
    differences = [[a - b for a, b in zip(row, rows[0], strict=True)] for row in rows]
    hermite, transform = fmpz_mat(differences).hnf(True)
    basis = [list(map(int, row)) for row in hermite.tolist() if any(row)]
    points = []
    for rest in differences:
        point = []
        for row in basis:
            pivot = next(j for j, a in enumerate(row) if a)
            point.append(rest[pivot] // row[pivot])
            rest = [a - point[-1] * b for a, b in zip(rest, row, strict=True)]
        points.append(tuple(point))
    return points, [tuple(map(int, row)) for row in transform.tolist()[: len(basis)]]


def _at_centres(
    c: Sequence[Fraction], points: Sequence[Exponents], ways: Sequence[Exponents]
) -> Iterator[Sequence[Fraction]]:
    """Yield the terms at the centre 1, and then where the negative ones weigh most."""

    def at(centre: Sequence[Fraction]) -> list[Fraction]:
        return [x * _monomial(centre, point) for x, point in zip(c, points, strict=True)]

    yield c
    # In these units, the centre is a product of ratios of terms, and so is a short fraction.
    c = at([_monomial([abs(c[0] / x) for x in c], way) for way in ways])
    # Imported late, since that takes longer than most proofs.
    from scipy.optimize import minimize

    spend(3 * _CALL)
    top = max(map(abs, c))
    weights, exponents = np.array([float(x / top) for x in c]), np.array(points, dtype=float)

    @np.errstate(all="ignore")
    def balance(y: Values) -> tuple[float, Values]:
        powers = exponents @ y
        values = weights * np.exp(powers - powers.max())
        gain, loss = values.clip(min=0), -values.clip(max=0)
        slope = (gain / gain.sum() - loss / loss.sum()) @ exponents
        return float(np.log(gain.sum() / loss.sum())), slope

    if ways:
        found = minimize(
            balance, np.zeros(len(ways)), jac=True, method="BFGS", options={"gtol": NOISE}
        )
        if found.fun > -NOISE and np.isfinite(found.x).all():
            lengths = np.exp(np.abs(found.x).clip(max=_FAR))
            near = (Fraction(x).limit_denominator(_DENOMINATOR) for x in lengths)
            yield at([x if y > 0 else 1 / x for x, y in zip(near, found.x, strict=True)])


def _monomial(bases: Sequence[Fraction], exponents: Exponents) -> Fraction:
    return prod((x**n for x, n in zip(bases, exponents, strict=True)), start=Fraction(1))


def _left_over(
    values: Sequence[Fraction],
    points: Sequence[Exponents],
    pairs: Sequence[tuple[int, int]],
    wanted: Sequence[bool],
) -> list[Fraction] | None:
    """Return what is left of each term once the negative ones are paid for, if they can be.

    The unknowns are the weight that each k takes from each m, and what is left of each term.
    """
    from scipy.optimize import linprog

    count = len(values)
    rows = [
        [(i == m) - (i == k) for k, m in pairs] + [int(i == j) for j in range(count)]
        for i in range(count)
    ]
    for i in dict.fromkeys(k for k, _ in pairs):
        for j in range(len(points[i])):
            rows.append([(points[m][j] - points[i][j]) * (k == i) for k, m in pairs] + [0] * count)
    right = [*values, *[Fraction(0)] * (len(rows) - count)]
    spend(_CALL + len(rows) * len(rows[0]))
    top = max(map(abs, values))
    cost = [0] * len(pairs) + [-int(sure and x > 0) for sure, x in zip(wanted, values, strict=True)]
    found = linprog(cost, A_eq=rows, b_eq=[float(x / top) for x in right], method="highs-ds")
    if not found.success:
        return None
    used = np.flatnonzero(found.x > 0).tolist()
    solution = _solved([[row[j] for j in used] for row in rows], right)
    if solution is None or any(x < 0 for x in solution):
        return None
    exact = dict(zip(used, solution, strict=True))
    return [exact.get(len(pairs) + i, Fraction(0)) for i in range(count)]


def _solved(rows: Sequence[list[int]], right: Sequence[Fraction]) -> list[Fraction] | None:
    """Return an exact solution of a linear system, if it has one."""
    table = [
        [*map(fmpq, row), fmpq(*x.as_integer_ratio())] for row, x in zip(rows, right, strict=True)
    ]
    echelon, rank = fmpq_mat(table).rref()
    solution = [Fraction(0)] * len(rows[0])
    for row in echelon.tolist()[:rank]:
        pivot = next(j for j, a in enumerate(row) if a)
        if pivot == len(solution):
            return None
        solution[pivot] = Fraction(int(row[-1].p), int(row[-1].q))
    return solution
