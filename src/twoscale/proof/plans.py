"""Ways to derive p >= 0 from the same claim about simpler polynomials."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from twoscale.proof.facts import Bound, Facts
from twoscale.proof.polynomial import ONE, ZERO, Polynomial, divides, field
from twoscale.proof.work import spend

# Finer cuts of a range rarely help, and each piece is a proof of its own.
_PIECES = (2, 4, 12)


@dataclass(frozen=True)
class Plan:
    """p >= 0 if all goals are >= 0. p > 0 if also the goals of one `strict` choice are > 0."""

    goals: Sequence[Polynomial]
    strict: Sequence[Sequence[int]]
    words: Callable[[], str]
    # The generators that the goals are rid of.
    gone: int = 0
    # A consequence of the facts that the goals may need, and whether it is strict.
    learnt: tuple[Polynomial, bool] | None = None


def substitute(
    c: Sequence[Polynomial], x: Sequence[Polynomial], w: Sequence[Polynomial]
) -> list[Polynomial]:
    """Return the coefficients in u of w^n c(x/w), where x and w are linear in u."""

    def times(a: Sequence[Polynomial], b: Sequence[Polynomial]) -> list[Polynomial]:
        return [p * b[0] + q * b[1] for p, q in zip([*a, ZERO], [ZERO, *a], strict=True)]

    result, power = [c[-1]], [ONE]
    for coefficient in reversed(c[:-1]):
        power = times(power, w)
        result = [r + coefficient * q for r, q in zip(times(result, x), power, strict=True)]
    return result


def shifted(facts: Facts, c: Sequence[Polynomial], i: int, bound: Bound) -> Plan:
    """Write p, with coefficients c in generator i, in powers of the distance from a bound."""
    side = 1 if bound.lower else -1
    goals = substitute(c, (bound.rest * -side, ONE * side), (bound.slope * side, ZERO))
    choices = [[k] for k in range(len(goals) if bound.strict else 1)]

    def words() -> str:
        return f"in powers of {facts.text(bound.fact)}, its coefficients are {facts.text(goals)}"

    return Plan(goals, choices, words, field(i))


def bernstein(facts: Facts, c: Sequence[Polynomial], i: int, low: Bound, high: Bound) -> Plan:
    """Write p as a sum of b_k h^k g^(n-k), where h, g >= 0 are a lower and an upper bound.

    With h = a x + r and g = s - b x, the sum is (a s + b r)^n p. Where a s + b r = 0, both bounds
    are met and the first and last coefficients are positive multiples of p.
    """
    goals = substitute(c, (-low.rest, high.rest), (low.slope, -high.slope))
    ends = [k for k, bound in ((0, low), (len(goals) - 1, high)) if not bound.strict]

    def words() -> str:
        return (
            f"in products of {facts.text(low.fact)} and {facts.text(high.fact)} (Bernstein form), "
            f"its coefficients are {facts.text(goals)}"
        )

    choices = [ends] if ends else [[k] for k in range(len(goals))]
    return Plan(goals, choices, words, field(i), width(low, high))


def width(low: Bound, high: Bound) -> tuple[Polynomial, bool]:
    """Return the fact that a lower bound lies below an upper one, and whether it is strict."""
    return low.slope * high.rest - high.slope * low.rest, low.strict or high.strict


def position(bound: Bound) -> Fraction | None:
    """Return the bound as a number, if it is one."""
    if bound.slope.support or bound.rest.support:
        return None
    return Fraction(-bound.rest.terms.get(0, 0), bound.slope.terms[0])


def _at(i: int, x: Fraction, lower: bool) -> Bound:
    side = 1 if lower else -1
    slope, rest = ONE * (side * x.denominator), ONE * (-side * x.numerator)
    return Bound(slope, rest, False, lower, slope * Polynomial.generator(i) + rest)


def piecewise(
    facts: Facts, c: Sequence[Polynomial], i: int, low: Bound | None, high: Bound | None
) -> Iterator[Plan]:
    """Cut the range of generator i, whose ends are numbers or missing, and treat each piece."""
    a, b = (position(end) if end else None for end in (low, high))
    if a is not None and b is not None:
        cuts = [[a + (b - a) * k / n for k in range(1, n)] for n in _PIECES if a < b]
    else:
        steps = [[Fraction(0)], [Fraction(k) for k in (-8, -2, -1, 0, 1, 2, 8)]]
        moved = [[(a or b or 0) + step for step in row] for row in steps]
        cuts = [[x for x in row if (a is None or x > a) and (b is None or x < b)] for row in moved]
    for row in filter(None, cuts):
        pieces = [
            bernstein(facts, c, i, _at(i, x, True), _at(i, y, False)) for x, y in pairwise(row)
        ]
        first, last = _at(i, row[0], False), _at(i, row[-1], True)
        pieces.append(bernstein(facts, c, i, low, first) if low else shifted(facts, c, i, first))
        pieces.append(bernstein(facts, c, i, last, high) if high else shifted(facts, c, i, last))
        yield _joined(facts, i, row, pieces)


def _joined(facts: Facts, i: int, cuts: Sequence[Fraction], pieces: Sequence[Plan]) -> Plan:
    goals = [goal for piece in pieces for goal in piece.goals]
    size = len(pieces[0].goals)
    strict = [n * size + k for n, piece in enumerate(pieces) for k in piece.strict[0]]

    def words() -> str:
        name, points = facts.text(Polynomial.generator(i)), ", ".join(map(str, cuts))
        return f"with {name} cut at {points}, its Bernstein coefficients are {facts.text(goals)}"

    return Plan(goals, [strict], words, field(i))


def quadratic(facts: Facts, c: Sequence[Polynomial], i: int) -> Plan:
    goals = [c[2], c[0], c[2] * c[0] * 4 - c[1] * c[1]]

    def words() -> str:
        name = facts.text(Polynomial.generator(i))
        return f"as A*X^2 + B*X + C in X = {name}, it has A; C; 4*A*C - B^2 = {facts.text(goals)}"

    return Plan(goals, [[2]], words, field(i))


def squared(facts: Facts, p: Polynomial, i: int) -> Iterator[Plan]:
    """For p = a + b x, where x^2 is known, show that one term is >= 0 and outweighs the other."""
    a, b, *_ = *facts.reduced(p).coefficients(i), ZERO
    excess = facts.reduced(a * a - b * b * facts.powers[i][1])

    def plan(goals: list[Polynomial], strict: list[list[int]], listed: str) -> Plan:
        def words() -> str:
            name = facts.text(Polynomial.generator(i))
            return f"as A + B*X in X = {name}, it has {listed} = {facts.text(goals)}"

        return Plan(goals, strict, words, field(i))

    yield plan([a, excess], [[1]], "A; A^2 - B^2*X^2")
    if facts.nonnegative & field(i):
        yield plan([b, -excess], [[1]], "B; B^2*X^2 - A^2")


def subtracted(facts: Facts, p: Polynomial) -> Iterator[Plan]:
    """Cancel a term of p with a multiple of a hypothesis."""

    def plan(h: Polynomial, multiple: Polynomial, scale: int) -> Plan:
        rest = p * scale - multiple * h
        sure = facts.known[h] and facts.termwise(multiple)

        def words() -> str:
            multiplied = f"({facts.text(multiple)})*({facts.text(h)})"
            return f"it is a positive multiple of {multiplied} + {facts.text(rest)}"

        return Plan([rest], [[]] if sure else [[0]], words)

    for h in [
        h for h in facts.known if len(h.generators) > 1 and {*h.generators} & {*p.generators}
    ]:
        spend(len(p) * len(h))
        for m, c in sorted(p.terms.items(), key=lambda term: term[1] > 0):
            for n, d in h.terms.items():
                if c * d > 0 and divides(n, m):
                    multiple = Polynomial({m - n: abs(c)})
                    if facts.termwise(multiple) is not None:
                        yield plan(h, multiple, abs(d))
