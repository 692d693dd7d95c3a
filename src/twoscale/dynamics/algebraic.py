"""The zeros of a triangular system, exactly: each coordinate is a polynomial in one number.

That number is a root of an irreducible polynomial m, so a value is 0 only if its remainder by m is.
Any other value gets its sign from Arb's certified roots (Johansson 2017, IEEE Trans. Comput. 66).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, count
from typing import cast

from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from twoscale.budget import checkpoint
from twoscale.dynamics.elimination import DEGREE, WORDS, Case, TooLargeError, leading

_FIRST_BITS, _MOST_BITS = 128, 1 << 18
_Z, _ZERO = fmpq_poly([0, 1]), fmpq_poly([])

# A polynomial over a number field, lowest power first.
Coefficients = list[fmpq_poly]


@dataclass(frozen=True, eq=False)
class Conjugates:
    """One point for each root z of `minimal`, whose unknown k is coordinates[k](z)."""

    minimal: fmpq_poly
    coordinates: Mapping[int, fmpq_poly]
    _roots: dict[int, list[acb]] = field(default_factory=dict)

    def value(self, p: fmpq_mpoly) -> fmpq_poly:
        total = _ZERO
        for powers, coefficient in p.terms():
            term = fmpq_poly([coefficient])
            for k, n in enumerate(powers):
                if n:
                    term = term * self.coordinates[k] ** int(n) % self.minimal
            total += term
        return total

    def roots(self, bits: int = _FIRST_BITS) -> list[acb]:
        """Return the roots. The real ones come first, rising, with an imaginary part of just 0."""
        if bits not in self._roots:
            with ctx.workprec(bits):
                # The stubs of python-flint leave out the multiplicities.
                found = cast(list[tuple[acb, int]], self.minimal.complex_roots())
            self._roots[bits] = [z for z, _ in found]
        return self._roots[bits]

    @property
    def work(self) -> int:
        """The 64-bit words of the coordinates, times the degree: about what their values cost."""
        words = sum(len(x) * (1 + x.numer().height_bits() // 64) for x in self.coordinates.values())
        return int(words * self.minimal.degree())

    @property
    def real(self) -> range:
        return range(sum(z.imag.is_zero() for z in self.roots()))

    def at(self, value: fmpq_poly, root: int, accuracy: int = 1) -> arb:
        """Return a value at a real root, right to `accuracy` bits. Only 0 gives a ball with 0."""
        return self.balls([value], [root], accuracy)[0][0].real

    def balls(
        self, values: Sequence[fmpq_poly], roots: Sequence[int], accuracy: int
    ) -> list[list[acb]]:
        """Return the values at each of these roots."""
        bits = _FIRST_BITS
        while bits <= _MOST_BITS:
            if bits > accuracy:
                with ctx.workprec(bits):
                    zs, polynomials = self.roots(bits), [acb_poly(v) for v in values]
                    rows = [[p(zs[i]) for p in polynomials] for i in roots]
                if all(x.rel_accuracy_bits() >= accuracy for row in rows for x in row):
                    return rows
            bits *= 4
        raise TooLargeError


def zeros(case: Case, free: Mapping[int, fmpq], *, real: bool = True) -> list[Conjugates]:
    """Return the zeros of a case, given the unknowns for which its chain has no link.

    If `real`, conjugates are left out when none of them is real.
    """
    found = [Conjugates(_Z, {k: fmpq_poly([x]) for k, x in free.items()})]
    for k, p in reversed(case.chain):
        found = [longer for known in found for longer in _extended(known, k, p)]
        found = [known for known in found if not real or known.real]
    return [z for z in found if not any(z.value(q).is_zero() for q in case.nonzero)]


def _extended(known: Conjugates, k: int, p: fmpq_mpoly) -> Iterator[Conjugates]:
    checkpoint()
    c, m = [_ZERO] * (int(p.degrees()[k]) + 1), known.minimal
    while not p.is_zero():
        degree = int(p.degrees()[k])
        head, p = leading(p, k)
        c[degree] = known.value(head)
    if c[-1].is_zero():
        return
    if len(c) == 2:
        yield Conjugates(m, {**known.coordinates, k: _quotient(-c[0], c[1], m)}, known._roots)
    elif m.degree() == 1:
        for factor, _ in fmpq_poly([a[0] for a in c]).factor()[1]:
            yield Conjugates(factor, {**known.coordinates, k: _Z % factor})
    else:
        yield from next(filter(None, (_primitive(known, k, c, shift) for shift in count())))


def _primitive(known: Conjugates, k: int, c: Coefficients, shift: int) -> list[Conjugates] | None:
    """Adjoin a root x of c by the primitive element w = x + shift z (Trager 1976).

    Return None if w does not tell the zeros apart, which is so for finitely many shifts.
    """
    if known.minimal.degree() * (len(c) - 1) > DEGREE:
        raise TooLargeError
    plane = fmpq_mpoly_ctx.get(("w", "z"), "lex")
    w, z = plane.gens()

    def lifted(a: fmpq_poly) -> fmpq_mpoly:
        return plane.from_dict({(0, n): x for n, x in enumerate(a.coeffs())})

    def in_z(q: fmpq_mpoly) -> Coefficients:
        rows = [_ZERO] * (int(q.degrees()[1]) + 1)
        for (i, j), x in q.terms():
            rows[j] = rows[j] + x * _Z ** int(i)
        return rows

    m = lifted(known.minimal)
    p = sum((lifted(a) * (w - shift * z) ** n for n, a in enumerate(c)), 0 * z)
    found = []
    for factor, _ in in_z(p.resultant(m, "z"))[0].factor()[1]:
        common = _gcd(in_z(p), in_z(m), factor)
        if len(common) != 2:
            return None
        old = _quotient(-common[0], common[1], factor)
        moved = {j: x(old) % factor for j, x in known.coordinates.items()}
        found.append(Conjugates(factor, {**moved, k: (_Z - shift * old) % factor}))
    return found


def _quotient(b: fmpq_poly, a: fmpq_poly, m: fmpq_poly) -> fmpq_poly:
    """Solve a x = b modulo m, as a linear system: x is far shorter than the inverse of a."""
    if a.is_constant():
        return b / a[0] % m
    if (a.numer().height_bits() + m.numer().height_bits()) * m.degree() ** 2 > 64 * WORDS:
        raise TooLargeError
    powers = range(m.degree())
    columns = list(accumulate(powers[1:], lambda column, _: column * _Z % m, initial=a % m))
    matrix, right = fmpq_mat([[c[i] for c in columns] for i in powers]), b % m
    return fmpq_poly(matrix.solve(fmpq_mat([[right[i]] for i in powers])).entries())


def _gcd(a: Coefficients, b: Coefficients, m: fmpq_poly) -> Coefficients:
    """Euclid's algorithm, with coefficients modulo m. The last of b is not 0."""
    while b:
        unit, a = _quotient(_Z**0, b[-1], m), [x % m for x in a]
        while a and (len(a) >= len(b) or a[-1].is_zero()):
            if not (ratio := a.pop() * unit % m).is_zero():
                start = len(a) + 1 - len(b)
                a[start:] = [(x - ratio * y) % m for x, y in zip(a[start:], b, strict=False)]
        a, b = b, a
    return a
