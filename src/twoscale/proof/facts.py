"""What is known of the generators in one case of a proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from twoscale.proof.logic import brief
from twoscale.proof.polynomial import BITS, ODD, Polynomial, exponents, field
from twoscale.proof.ratio import Ratio
from twoscale.proof.samples import NOISE, Samples, Values
from twoscale.proof.work import spend

# Longer polynomials are not written out in a certificate.
_READABLE_TERMS = 12


@dataclass(frozen=True)
class Bound:
    """slope * x + rest >= 0, or > 0 if strict, for a generator x. The slope's sign is known."""

    slope: Polynomial
    rest: Polynomial
    strict: bool
    lower: bool
    fact: Polynomial


class Facts:
    """Generators (symbols, and atoms such as exp(x)), their relations and their inequalities."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.generators: list[sp.Expr] = []
        # p >= 0 for each key, and p > 0 if its value is true. Keys are primitive.
        self.known: dict[Polynomial, bool] = {}
        # Those that only describe an atom, such as exp(x) >= 1 + x.
        self.defining: set[Polynomial] = set()
        self.nonzero: set[Polynomial] = set()
        # x^n = p, for roots and sines.
        self.powers: dict[int, tuple[int, Polynomial]] = {}
        # The integrand of each generator that is a mean.
        self.means: dict[int, Ratio] = {}
        # Masks of the generators that are at least 0, and above 0.
        self.nonnegative = self.positive = 0
        self._values: dict[int, Values] = {0: np.ones(samples.count)}

    def new(self, e: sp.Expr) -> Polynomial:
        self.generators.append(e)
        return Polynomial.generator(len(self.generators) - 1)

    def add(self, p: Polynomial, strict: bool, *, defining: bool) -> None:
        if p.support:
            p = p.primitive()[1]
            if not defining:
                self.defining.discard(p)
            elif p not in self.known:
                self.defining.add(p)
            self.known[p] = strict or self.known.get(p, False)
            self.note(p, strict)

    def is_news(self, p: Polynomial) -> bool:
        """Return whether a true inequality is short, free of atoms and not plain from its terms."""
        symbolic = all(self.generators[i].is_Symbol for i in p.generators)
        return symbolic and len(p) <= _READABLE_TERMS and self.termwise(p) is None

    def note(self, p: Polynomial, strict: bool) -> None:
        """Record the sign of x if the true inequality p >= 0 reads a x - b >= 0, with b >= 0."""
        i, constant = p.generators[0], p.terms.get(0, 0)
        if len(p) == 1 + bool(constant) and p.terms.get(1 << (BITS * i), 0) > 0 >= constant:
            self.nonnegative |= field(i)
            if strict or constant or p in self.nonzero:
                self.positive |= field(i)

    def termwise(self, p: Polynomial) -> bool | None:
        """If no term of p is negative, return whether one is positive; else None."""
        unsigned = ODD & ~self.nonnegative
        if p.support & unsigned or any(c < 0 for c in p.terms.values()):
            return None
        return any(m & self.positive == m for m in p.terms)

    def reduced(self, p: Polynomial) -> Polynomial:
        """Lower the powers of roots and sines by their relations."""
        for i, (n, value) in reversed(self.powers.items()):
            if p.support & field(i) >= n << (BITS * i) or (n > 2 and p.support & field(i)):
                x, parts = Polynomial.generator(i), enumerate(p.coefficients(i))
                p = Polynomial.total(c * x ** (k % n) * value ** (k // n) for k, c in parts if c)
        return p

    def total(self, *parts: Ratio) -> Ratio:
        return Ratio.total(parts, self.reduced)

    def sampled(self, p: Polynomial) -> tuple[Values, Values]:
        """Return p at the samples, and how much of that may be rounding."""
        spend(100 + 4 * len(p))
        terms = np.array([self._monomial(m) for m in p.terms])
        top = max(map(abs, p.terms.values()))
        weights = np.array([c / top for c in p.terms.values()])
        return weights @ terms, NOISE * (abs(weights) @ abs(terms))

    def plausible(self, p: Polynomial, strict: bool) -> bool:
        """Return False if a sample shows that p is not at least 0, or not above it."""
        if not p:
            return not strict
        value, noise = self.sampled(p)
        return not (value < -noise).any() and (not strict or self._never_zero(p, noise))

    def signs_at_samples(self, r: Ratio) -> Values:
        """Return the signs of r, with 0 or NaN where rounding hides them."""
        signs = np.full(self.samples.count, float((r.constant > 0) - (r.constant < 0)))
        for f, k in r.factors.items():
            value, noise = self.sampled(f)
            signs *= (np.sign(value) * (abs(value) > noise)) ** abs(k)
        return signs

    def _never_zero(self, p: Polynomial, noise: Values) -> bool:
        # An exponential may underflow, so only symbols are trusted to be exactly 0.
        return bool(noise.all()) or not all(self.generators[i].is_Symbol for i in p.generators)

    def _monomial(self, m: int) -> Values:
        if m not in self._values:
            spend(25)
            i, k = next(exponents(m))
            rest = self._monomial(m - (k << (BITS * i)))
            self._values[m] = rest * self.samples(self.generators[i]) ** k
        return self._values[m]

    def text(self, item: Polynomial | Ratio | Sequence[Polynomial]) -> str:
        if isinstance(item, Sequence):
            return "; ".join(map(self.text, item))
        size = len(item) if isinstance(item, Polynomial) else sum(map(len, item.factors))
        if size <= _READABLE_TERMS:
            return brief(item.expression(self.generators))
        if isinstance(item, Polynomial):
            return f"[{size} terms]"
        sign = "-" * (item.constant < 0)
        powers = (f"({self.text(f)})" + f"^{k}" * (k != 1) for f, k in item.factors.items())
        return sign + f"{abs(item.constant)}*" * (abs(item.constant) != 1) + "*".join(powers)
