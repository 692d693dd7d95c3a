"""The one certain test of a comparison at a point.

Exact fractions, then intervals at a precision that follows the sizes of the terms, then algebra.
Equality of real numbers cannot always be decided (Richardson 1968), so a tie that is not shown is
never reported as one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import exact
from twoscale.policy import LEMMA_SECONDS
from twoscale.proof.enclosure import Enclosure, length
from twoscale.proof.interval import (
    Interval,
    Real,
    UndefinedError,
    UnsureError,
    magnitude,
    modulus,
    signs,
)
from twoscale.proof.logic import SIGNS, Literal
from twoscale.proof.means import has_open_mean
from twoscale.proof.prove import prove

# The bits of a first try, those to which close sides agree (200 digits), and the most that are
# afforded. A quadrature costs more than the square of its bits, so its sides agree to 30 digits.
_PLAIN, _INTEGRATED = (128, 664, 32_768), (64, 100, 512)
# Covers the rounding of a long formula, and the bits that a quadrature loses.
_GUARD_BITS = 48
# A finer try may bring to light a term that was lost to cancellation, and so call for another.
_REFINEMENTS = 2


class Truth(Enum):
    """What is known of a comparison at a point."""

    TRUE = auto()
    FALSE = auto()
    NO_VALUE = auto()
    # The sides agree to many digits beyond their smallest term, but are not shown to be equal.
    CLOSE = auto()
    # The enclosure shrinks with the precision, but a term is too small to show, as exp(-1e9) is.
    FAINT = auto()
    # The enclosure stays wide, as that of floor(x) does if x may be whole.
    WIDE = auto()
    # A side may have no value, as when a divisor cannot be told from 0.
    UNSURE = auto()


CERTAIN = (Truth.TRUE, Truth.FALSE, Truth.NO_VALUE)


@dataclass(frozen=True)
class Decision:
    """A truth value, and the method that gave it."""

    truth: Truth
    route: str = ""
    # Holds the distance between the sides.
    gap: Real = Fraction(0)


def enclosure_at(point: Point, bits: int) -> Enclosure:
    """Return the evaluator at a point. It works each definition out itself, without SymPy."""
    return Enclosure({q.symbol: q.value for q in _only(point).quantities}, bits)


def _only(point: Point) -> Domain:
    """Return the domain that is this one point."""
    chosen = {s: exact(x) for s, x in point.chosen.items()}
    quantities = point.domain.quantities
    return Domain(
        tuple(replace(q, value=chosen.get(q.symbol, q.value), range=None) for q in quantities)
    )


def is_integrated(comparison: sp.Rel, domain: Domain) -> bool:
    """Whether a comparison needs a quadrature, perhaps for the formula of a quantity."""
    used = domain.dependencies([comparison])
    formulas = (q.value for q in domain.quantities if q.symbol in used and q.range is None)
    return has_open_mean([comparison, *formulas])


def compare(comparison: sp.Rel, point: Point, *, algebra: bool = True) -> Decision:
    """Decide a comparison such as a <= b. Algebra is the last resort, and may take a second."""
    goal = Literal.of(comparison)
    first, agreed, most = _INTEGRATED if is_integrated(comparison, point.domain) else _PLAIN
    over = enclosure_at(point, first)
    found = _enclosed(comparison, goal, over)
    for _ in range(_REFINEMENTS):
        if found.truth in (*CERTAIN, Truth.CLOSE):
            break
        # A term of size 2^-spread may enter squared, as in cos(x), beside one of size 2^spread.
        needed = agreed + 3 * _spread(over, most) + _GUARD_BITS
        bits = needed if needed <= most else agreed + _GUARD_BITS
        if bits <= over.bits:
            break
        earlier, gained, over = found, bits - over.bits, enclosure_at(point, bits)
        found = _enclosed(comparison, goal, over)
        if found.truth is Truth.WIDE:
            width = magnitude(found.gap)
            if needed <= most and width < -agreed - 2 * _spread(over, most):
                found = replace(found, truth=Truth.CLOSE)
            elif earlier.truth is not Truth.UNSURE and width < magnitude(earlier.gap) - gained / 4:
                found = replace(found, truth=Truth.FAINT)
    return by_algebra(comparison, point, found) if algebra else found


def by_algebra(
    comparison: sp.Rel, point: Point, found: Decision, seconds: float = LEMMA_SECONDS
) -> Decision:
    """Try to settle what intervals have left open."""
    if found.truth in CERTAIN:
        return found
    domain = _only(point)
    for relation, truth in ((comparison, Truth.TRUE), (_opposite(comparison), Truth.FALSE)):
        if prove(relation, domain, seconds=seconds):
            equal = sp.Eq(*comparison.args, evaluate=False)
            tied = truth is Truth.FALSE and prove(equal, domain, seconds=seconds)
            return Decision(truth, "exact algebra", Fraction(0) if tied else found.gap)
    return found


def _opposite(comparison: sp.Rel) -> sp.Rel:
    opposites = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
    return sp.Rel(*comparison.args, opposites[comparison.rel_op], evaluate=False)


def _enclosed(comparison: sp.Rel, goal: Literal, over: Enclosure) -> Decision:
    try:
        for side in comparison.args:
            # What has no value may cancel in the difference.
            over(side)
        gap = over(goal.e)
    except UndefinedError:
        return Decision(Truth.NO_VALUE)
    except UnsureError:
        return Decision(Truth.UNSURE)
    possible, allowed = signs(gap), SIGNS[goal.op]
    truth = Truth.TRUE if possible <= allowed else Truth.WIDE if possible & allowed else Truth.FALSE
    route = "exact arithmetic" if isinstance(gap, Fraction) else "interval arithmetic"
    return Decision(truth, route, modulus(gap))


def _spread(over: Enclosure, most: int) -> int:
    """Return how many bits the terms that were evaluated lie above or below 1, up to `most`."""
    bits = [0]
    for e, x in over.known.items():
        if 0 not in signs(x):
            bits.append(abs(magnitude(x)))
        if e.is_Rational and isinstance(x, Fraction) and e not in over.values.values():
            # 1 + 1e-300 is one number by now.
            bits.append(length(x))
        if isinstance(e, sp.tanh | sp.sinh | sp.cosh):
            # Each hides a term exp(-2|x|) times its size.
            bits.append(int(min(3 * float(abs(Interval.of(over(*e.args))).high), most)))
    return min(max(bits), most)
