"""Split a system of polynomial equations into triangular systems with the same zeros.

This is Wang's elimination method (J. Symbolic Comput. 16, 1993). An equation with several factors
gives one case for each. Then p = a x^d + b removes x from the others by pseudo-division, in the
case a != 0; the case a = b = 0 follows. Cases are disjoint, so no zero is lost or met twice.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from flint import fmpq_mpoly

from twoscale.budget import checkpoint

# A call to FLINT cannot be interrupted, so a polynomial may have at most so many terms and 64-bit
# words, and this degree in any unknown.
TERMS, WORDS, DEGREE = 4000, 60_000, 80
# Work is counted in those words, and the limit is about a second. A step costs as much as STEP.
WORK, STEP = 400_000, 100
# What is not 0 is rewritten, to rule cases out early, unless its degree might rise by more.
REWRITTEN = 16

Factors = tuple[fmpq_mpoly, ...]


class TooLargeError(Exception):
    """The elimination has outgrown its limits."""


@dataclass(frozen=True)
class Case:
    """The points at which each equation and each link of the chain is 0, and no `nonzero` is.

    An equation is given by its irreducible factors. A link (k, p) is solved for unknown k, which
    no later link holds; p's leading coefficient in it is not 0 at these points.
    """

    equations: tuple[Factors, ...] = ()
    nonzero: Factors = ()
    chain: tuple[tuple[int, fmpq_mpoly], ...] = ()


def leading(p: fmpq_mpoly, k: int) -> tuple[fmpq_mpoly, fmpq_mpoly]:
    """Return a and b with p = a x^d + b, where d is the degree in unknown k."""
    return divmod(p, p.context().gen(k) ** p.degrees()[k])


class Elimination:
    """Solves for the `unknowns`; any other generator is a parameter.

    Zeros at which one of `nonnegative` is negative or complex may be left out. If `generic`, so are
    those at which a leading coefficient vanishes.
    """

    def __init__(
        self,
        unknowns: Collection[int],
        nonnegative: Collection[int] = (),
        *,
        generic: bool = False,
    ) -> None:
        self.unknowns, self.nonnegative, self.generic = unknowns, set(nonnegative), generic
        self.work = 0
        # An unknown that is kept until no other is left.
        self.last: int | None = None

    def cases(self, zero: Iterable[fmpq_mpoly], nonzero: Iterable[fmpq_mpoly]) -> Iterator[Case]:
        """Yield cases whose equations hold parameters alone. Raises TooLargeError."""
        stack = [self._extended(Case(), zero, nonzero)]
        while stack:
            if (case := stack.pop()) is None or (case := self._simplified(case)) is None:
                continue
            if (parts := self._split(case) or self._eliminate(case)) is None:
                yield case
            stack += parts or ()

    def _spend(self, p: fmpq_mpoly) -> None:
        checkpoint()
        words = len(p) * (1 + p.leading_coefficient().height_bits() // 64)
        self.work += STEP + words
        if len(p) > TERMS or words > WORDS or max(p.degrees()) > DEGREE or self.work > WORK:
            raise TooLargeError

    def _factors(self, p: fmpq_mpoly) -> Factors:
        self._spend(p)
        return tuple(factor for factor, _ in p.factor()[1])

    def _extended(
        self, case: Case, zero: Iterable[fmpq_mpoly] = (), nonzero: Iterable[fmpq_mpoly] = ()
    ) -> Case | None:
        known = list(case.nonzero)
        for p in nonzero:
            if p.is_zero():
                return None
            known += [f for f in self._factors(p) if f not in known]
        added = (self._factors(p) for p in zero if not p.is_zero())
        return Case((*case.equations, *added), tuple(known), case.chain)

    def _has_one_sign(self, p: fmpq_mpoly) -> bool:
        held = {k for k, degree in enumerate(p.degrees()) if degree}
        return held <= self.nonnegative and len({c > 0 for c in p.coeffs()}) == 1

    def is_nonzero(self, factor: fmpq_mpoly, case: Case) -> bool:
        """Whether an irreducible polynomial is plainly not 0 in this case."""
        if factor in case.nonzero:
            return True
        if not self._has_one_sign(factor):
            return False
        positive = [x in case.nonzero for x in factor.context().gens()]
        return any(all(positive[k] for k, n in enumerate(m) if n) for m in factor.monoms())

    def _simplified(self, case: Case) -> Case | None:
        kept: list[Factors] = []
        for equation in case.equations:
            if not (factors := tuple(f for f in equation if not self.is_nonzero(f, case))):
                return None
            if factors not in kept:
                kept.append(factors)
        # An equation says nothing new if one of its factors is an equation.
        needed = (e for e in kept if len(e) == 1 or all((f,) not in kept for f in e))
        return replace(case, equations=tuple(needed))

    def _split(self, case: Case) -> list[Case | None] | None:
        """Split the first equation that has several factors, or terms that cannot cancel."""
        for i, (first, *others) in enumerate(case.equations):
            rest = case.equations[:i] + case.equations[i + 1 :]
            if others:
                return [
                    Case((*rest, (first,)), case.nonzero, case.chain),
                    Case((*rest, tuple(others)), (*case.nonzero, first), case.chain),
                ]
            if len(first) > 1 and self._has_one_sign(first) and self._held(first):
                terms = (first.context().term(exp_vec=m) for m in first.monoms())
                return [self._extended(replace(case, equations=rest), terms)]
        return None

    def _held(self, p: fmpq_mpoly) -> list[int]:
        degrees = p.degrees()
        return [k for k in self.unknowns if degrees[k] > 0]

    def _degree(self, p: fmpq_mpoly) -> int:
        """Return the total degree in the unknowns."""
        if self.unknowns and max(p.degrees()[max(self.unknowns) + 1 :], default=0) > 0:
            return max(sum(m[k] for k in self.unknowns) for m in p.monoms())
        return int(p.total_degree())

    def _pivot(self, polynomials: Sequence[fmpq_mpoly]) -> tuple[fmpq_mpoly, int] | None:
        """Return the equation and the unknown whose elimination promises the least growth."""
        degrees = [p.degrees() for p in polynomials]
        spread = {k: sum(d[k] for d in degrees) for k in self.unknowns}
        costs = [
            (k == self.last, d[k], total, self._degree(leading(p, k)[0]), spread[k], len(p), i, k)
            for i, (p, d) in enumerate(zip(polynomials, degrees, strict=True))
            for total in [self._degree(p)]
            for k in self._held(p)
            # Only the least degree in an unknown can reduce all the other equations.
            if d[k] == min(other[k] for other in degrees if other[k])
        ]
        return (polynomials[min(costs)[-2]], min(costs)[-1]) if costs else None

    def _eliminate(self, case: Case) -> list[Case | None] | None:
        polynomials = [equation[0] for equation in case.equations]
        if (pivot := self._pivot(polynomials)) is None:
            return None
        p, k = pivot
        a, b = leading(p, k)
        others = [q for q in polynomials if q is not p]
        if sum(sum(q.degrees()) == q.degrees()[k] for q in polynomials) > 1:
            # Distinct irreducible polynomials in one unknown have no common root.
            return []
        parts: list[Case | None] = []
        if not (self.generic or a.is_constant()):
            rest = replace(case, equations=tuple((q,) for q in others))
            parts.append(self._extended(rest, (a, b)))
        reduced = [self._remainder(q, p, k) for q in others if q.degrees()[k]]
        equations = tuple((q,) for q in others if not q.degrees()[k])
        if any(q.degrees()[k] > 0 for q in reduced):
            main = Case((*equations, (p,)), case.nonzero, case.chain)
            return [*parts, self._extended(main, reduced, [a])]
        moved = [
            q
            for q in case.nonzero
            if q.degrees()[k] >= p.degrees()[k] and q.degrees()[k] * self._degree(p) <= REWRITTEN
        ]
        kept = tuple(q for q in case.nonzero if q not in moved)
        main = Case(equations, kept, (*case.chain, (k, p)))
        nonzero = [a, *(self._remainder(q, p, k) for q in moved)]
        return [*parts, self._extended(main, reduced, nonzero)]

    def _remainder(self, q: fmpq_mpoly, p: fmpq_mpoly, k: int) -> fmpq_mpoly:
        """Return the pseudo-remainder: where p = 0 != a, it is 0 exactly where q is."""
        (a, b), x, degree = leading(p, k), p.context().gen(k), p.degrees()[k]
        while (excess := q.degrees()[k] - degree) >= 0:
            head, tail = leading(q, k)
            common = a.gcd(head)
            q = a / common * tail - head / common * x**excess * b
            self._spend(q)
        return q
