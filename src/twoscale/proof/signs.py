"""Sign certificates for polynomials and their ratios.

The search removes one generator at a time by the plans of `plans.py`, until each term's sign is
plain. The facts never change on the way, so each polynomial that is shown stays shown.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product

import sympy as sp

from twoscale.model.symbols import PHASE, symbols_of
from twoscale.proof import circuits, plans
from twoscale.proof.facts import Bound, Facts
from twoscale.proof.plans import Plan
from twoscale.proof.polynomial import ONE, Polynomial, exponents, field
from twoscale.proof.ratio import Ratio
from twoscale.proof.work import GaveUpError, attempt, spend

# Work for a side question, such as the sign of a slope, which is easy or not worth knowing.
ASIDE = 20_000
# Plans tried for one polynomial among those that the samples allow.
_TRIES = 4
# Steps in a row that remove no generator.
_DETOURS = 3
# Facts that one round of combining may add.
_LEARNT = 8


@dataclass(frozen=True, eq=False)
class Step:
    """A shown inequality. Its line of the certificate is written only if it is asked for."""

    strict: bool
    line: Callable[[], str] | None = None
    parts: Sequence[Step] = ()


class Signs:
    """Searches for proofs that a polynomial is at least 0, or above it, given the facts."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        # Quantities whose sign varies, and on which a proof may split into cases.
        self.undecided: list[Ratio] = []
        self._shown: dict[Polynomial, Step] = {}
        self._failed: set[tuple[Polynomial, bool, int, int]] = set()
        self._assumed: dict[Ratio, bool] = {}
        self._slopes: dict[tuple[Polynomial, int], int] = {}

    def assume(self, r: Ratio, strict: bool, *, defining: bool = False) -> None:
        """Add the fact r >= 0, or r > 0, without the factors whose sign is known."""
        self._assumed[r.unscaled()] = strict or self._assumed.get(r.unscaled(), False)
        sign, rest = (r.constant > 0) - (r.constant < 0), ONE
        self.facts.nonzero.update(f for f, k in r.factors.items() if strict or k < 0)
        main = max(
            r.factors, key=lambda f: (r.factors[f] > 0, r.factors[f] % 2, len(f)), default=ONE
        )
        for f, k in r.factors.items():
            if k % 2 == 0 and f in self.facts.nonzero:
                continue
            known = 0 if f == main else self.side(Ratio(Fraction(1), {f: 1}), strict=True)
            if known:
                sign *= known ** (k % 2)
            else:
                rest *= f ** (2 - k % 2)
                self.undecided += [Ratio.of(f)] * (f != main and not defining)
        self.facts.add(rest * sign, strict, defining=defining)

    def combine(self) -> bool:
        """Learn from each symbol's bounds (Fourier and Motzkin). Return whether that is news."""
        facts, found = self.facts, []
        for i in (i for i, x in enumerate(facts.generators) if x.is_Symbol):
            pairs = product(*self._bounds(Polynomial.generator(i), i, 0))
            found += [plans.width(low, high) for low, high in pairs]
        before = len(facts.known)
        for p, strict in sorted((w for w in found if facts.is_news(w[0])), key=lambda w: len(w[0])):
            # One that follows from the numeric ranges alone would only add bounds to choose from.
            if len(facts.known) < before + _LEARNT and not self._by_ranges(p):
                self.assume(Ratio.of(p), strict)
        return len(facts.known) > before

    def _by_ranges(self, p: Polynomial) -> bool:
        if self.facts.termwise(p) is not None or not p.support:
            return self.facts.termwise(p) is not None
        i = p.generators[0]
        low, high = map(_numeric, self._bounds(p, i, 0))
        if not (low and high):
            return False
        return all(
            map(self._by_ranges, plans.bernstein(self.facts, p.coefficients(i), i, low, high).goals)
        )

    def side(self, r: Ratio, *, strict: bool) -> int:
        """Return 1 or -1 if little work shows that r has that sign, and else 0."""
        for sign, signed in ((1, r), (-1, -r)):
            if attempt(ASIDE, partial(self.ratio, signed, strict)):
                return sign
        return 0

    def ratio(self, r: Ratio, strict: bool, gone: int = 0) -> Step | None:
        """Show r >= 0, or r > 0, factor by factor. Its denominators are known not to vanish."""
        if not r.constant:
            return None if strict else Step(False)
        if self._assumed.get(r.unscaled(), -1) >= strict:
            return Step(strict)
        sign, rest, steps = 1 if r.constant > 0 else -1, [], []
        for f, k in r.factors.items():
            if k % 2 == 0:
                step = self.nonzero(f, gone) if strict and k > 0 else Step(False)
                if step is None:
                    return None
                steps.append(step)
                continue
            # The side that mends the sign goes first, since a factor that is 0 has both.
            for side in (sign, -sign):
                if step := self.polynomial(f * side, strict and k > 0, gone):
                    sign *= side
                    steps.append(step)
                    break
            else:
                rest.append(f)
        if rest:
            self.undecided += [Ratio.of(f) for f in rest[1:] if not gone]
            together = Ratio(Fraction(sign), dict.fromkeys(rest, 1))
            step = self._planned(together.numerator(), strict, gone, 0) if rest[1:] else None
            if step is None:
                return None
            steps.append(step)
        elif sign < 0:
            return None
        if list(r.factors.values()) in ([], [1]):
            return Step(strict, None, steps)
        return self._step(r, strict, lambda: "by the signs of its factors", steps)

    def nonzero(self, p: Polynomial, gone: int = 0) -> Step | None:
        if p in self.facts.nonzero:
            return Step(True)
        return self.polynomial(p, True, gone) or self.polynomial(-p, True, gone)

    def polynomial(
        self, p: Polynomial, strict: bool, gone: int = 0, detours: int = 0
    ) -> Step | None:
        """Show p >= 0, or p > 0, without bounds that hold the generators in the mask `gone`."""
        facts = self.facts
        spend(30 + len(p))
        p = p.primitive()[1]
        for plain in (facts.termwise(p), facts.known.get(p)):
            if plain is not None and plain >= strict:
                return Step(plain)
        if p in self._shown and self._shown[p].strict >= strict:
            return self._shown[p]
        key = (p, strict, gone, len(facts.known))
        if not p.support or key in self._failed or not facts.plausible(p, strict):
            return None
        self._failed.add(key)
        try:
            step = self._searched(p, strict, gone, detours)
        except GaveUpError:
            self._failed.remove(key)
            raise
        if step:
            self._shown[p] = step
            facts.note(p, step.strict)
        return step

    def _searched(self, p: Polynomial, strict: bool, gone: int, detours: int) -> Step | None:
        if strict and self.facts.nonzero & {p, -p}:
            weak = self.polynomial(p, False, gone, detours)
            return weak and self._step(p, True, lambda: "it is >= 0 and not 0", [weak])
        likely = (*self.facts.nonzero, *(h for h in self.facts.known if len(h.generators) > 1))
        own = set(p.generators)
        split = Ratio.of(p, [_normal(h) for h in likely if own.issuperset(h.generators)])
        if sum(split.factors.values()) > 1:
            return self.ratio(split, strict, gone)
        step = self._pointwise(p, strict, gone) or self._by_means(p, strict)
        step = step or self._planned(p, strict, gone, detours)
        if step or detours:
            return step
        factors = attempt(10 * ASIDE, p.factors) or []
        if sum(k for _, k in factors) > 2:
            return self.ratio(Ratio.product(Ratio.of(f) ** k for f, k in factors), strict, gone)
        return self._rootless(p, gone) if len(p.generators) == 1 else None

    def _by_means(self, p: Polynomial, strict: bool) -> Step | None:
        """A term whose sign is open counts as negative, in the absolute values."""
        if len(p.generators) < 2:
            return None
        facts, terms = self.facts, []
        for m, c in p.terms.items():
            sure = facts.termwise(Polynomial({m: c}))
            size = Fraction(-abs(c) if sure is None else c)
            terms.append(circuits.Term(size, dict(exponents(m)), bool(sure)))
        shown = attempt(4 * ASIDE, partial(circuits.by_means, terms))
        if shown is None or shown < strict:
            return None
        return self._step(p, shown, lambda: circuits.WORDS, [])

    def _planned(self, p: Polynomial, strict: bool, gone: int, detours: int) -> Step | None:
        if self.facts.known.get(p, -1) >= strict:
            return Step(strict)
        tries = 0
        for plan in self._plans(p, gone, detours):
            if not all(self.facts.plausible(goal, False) for goal in plan.goals):
                continue
            choices = plan.strict if strict else [[]]
            choices = [
                c for c in choices if all(self.facts.plausible(plan.goals[k], True) for k in c)
            ]
            if choices and plan.learnt and self.facts.is_news(plan.learnt[0]):
                self.facts.add(*plan.learnt, defining=False)
            further = 0 if plan.gone else detours + 1
            for choice in choices:
                steps = []
                for k, goal in enumerate(plan.goals):
                    if not (step := self.polynomial(goal, k in choice, gone | plan.gone, further)):
                        break
                    steps.append(step)
                else:
                    return self._step(p, strict, plan.words, steps)
            tries += bool(choices)
            if tries == _TRIES:
                break
        return None

    def _plans(self, p: Polynomial, gone: int, detours: int) -> Iterator[Plan]:
        facts, curved = self.facts, []
        # Later generators go first: their bounds hold the earlier ones.
        for i in p.generators:
            c = p.coefficients(i)
            lows, highs = self._bounds(p, i, gone)
            square = i in facts.powers and facts.powers[i][0] == 2 and not gone & field(i)
            if square and not (lows and highs):
                yield from plans.squared(facts, p, i)
            for bound in (*lows, *highs):
                if not (lows and highs) or plans.position(bound) is None:
                    yield plans.shifted(facts, c, i, bound)
            for low, high in product(lows, highs):
                yield plans.bernstein(facts, c, i, low, high)
            if square and lows and highs:
                yield from plans.squared(facts, p, i)
            if len(c) > 2:
                curved.append((i, c, _numeric(lows), _numeric(highs)))
        for i, c, _, _ in curved:
            if len(c) == 3:
                yield plans.quadratic(facts, c, i)
        for i, c, first, last in curved:
            yield from plans.piecewise(facts, c, i, first, last)
        if detours < _DETOURS and len(p) <= 40:
            yield from plans.subtracted(facts, p)

    def _bounds(self, p: Polynomial, i: int, gone: int) -> tuple[list[Bound], list[Bound]]:
        """Return the lower and the upper bounds of a generator; of numbers, only the best."""
        found = []
        for h, strict in list(self.facts.known.items()):
            aside = h in self.facts.defining and not p.support & field(h.generators[0])
            if h.support & field(i) and not h.support & gone and not aside:
                rest, slope, *higher = h.coefficients(i)
                if not higher and (side := self._slope(slope)):
                    found.append(Bound(slope, rest, strict, side > 0, h))
        x = Polynomial.generator(i)
        if self.facts.nonnegative & field(i):
            found.append(Bound(ONE, x * 0, bool(self.facts.positive & field(i)), True, x))

        def best(bounds: list[Bound], sign: int) -> list[Bound]:
            numbers = [b for b in bounds if plans.position(b) is not None]
            numbers.sort(key=lambda b: (sign * (plans.position(b) or 0), b.strict))
            return [b for b in reversed(bounds) if b not in numbers] + numbers[-1:]

        return best([b for b in found if b.lower], 1), best([b for b in found if not b.lower], -1)

    def _slope(self, slope: Polynomial) -> int:
        key = (slope, len(self.facts.known))
        if key not in self._slopes:
            self._slopes[key] = 0
            self._slopes[key] = self.side(Ratio.of(slope), strict=True)
        return self._slopes[key]

    def _pointwise(self, p: Polynomial, strict: bool, gone: int) -> Step | None:
        """Treat a linear combination of means as the mean of one function."""
        means = [i for i in p.generators if i in self.facts.means]
        if not means or PHASE in symbols_of(self.facts.generators[i] for i in p.generators):
            return None
        mask, rest, parts = sum(map(field, means)), p, []
        for i in means:
            rest, *higher = rest.coefficients(i)
            if len(higher) != 1 or higher[0].support & mask:
                return None
            parts.append(Ratio.of(higher[0]) * self.facts.means[i])
        step = self.ratio(self.facts.total(Ratio.of(rest), *parts), strict, gone)
        if not step:
            return None
        return self._step(p, strict, lambda: "this holds at each time inside the mean", [step])

    def _rootless(self, p: Polynomial, gone: int) -> Step | None:
        """Count the roots of a polynomial in one generator between its bounds."""
        ends = [_numeric(bounds) for bounds in self._bounds(p, p.generators[0], gone)]
        low, high = (sp.Rational(plans.position(end)) if end else None for end in ends)
        f = p.to_sympy()
        spend(200 * f.degree() ** 3)
        known = [x for x in (low, high) if x is not None]
        if known != sorted(known) or f.eval([*known, 0][0]) <= 0 or f.count_roots(low, high):
            return None
        return self._step(p, True, lambda: "by Sturm's theorem it has no root in the range", [])

    def _step(
        self, what: Polynomial | Ratio, strict: bool, why: Callable[[], str], parts: Sequence[Step]
    ) -> Step:
        sign = ">" if strict else ">="
        return Step(strict, lambda: f"{self.facts.text(what)} {sign} 0: {why()}", parts)


def _numeric(bounds: Sequence[Bound]) -> Bound | None:
    return next((b for b in bounds if plans.position(b) is not None), None)


def _normal(p: Polynomial) -> Polynomial:
    return p if p.terms[max(p.terms)] > 0 else -p
