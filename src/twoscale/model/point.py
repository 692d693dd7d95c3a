"""One value for every quantity of a domain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from math import isfinite, nan
from typing import SupportsFloat

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.model.balls import approximate
from twoscale.model.constants import replaced
from twoscale.model.domain import Domain
from twoscale.model.functions import JUMPS
from twoscale.model.symbols import exact

GUARD_DIGITS = 10
_DOUBLE_DIGITS = 20
# A whole number with fewer bits does not overflow a double.
_DOUBLE_BITS = 1024


class Point:
    """Values in doubles, exactly, and at any precision.

    `chosen` gives drawn quantities; the rest follow from the domain. A float means the decimal
    that it prints as, so a printed counterexample is the very point that was tested. In `solved`,
    if given, assumed equations have made some drawn quantities formulas in the others.
    """

    def __init__(
        self,
        domain: Domain,
        chosen: Mapping[sp.Symbol, float | sp.Expr] | None = None,
        floats: NDArray[np.float64] | None = None,
        *,
        solved: Domain | None = None,
    ) -> None:
        self.domain, self._solved = domain, solved or domain
        self._free = dict(chosen or {})
        if floats is None:
            floats = np.array([to_float(self.exact[s]) for s in domain.symbols], dtype=float)
        # In the order of domain.symbols.
        self.floats = floats

    def __repr__(self) -> str:
        return f"Point({self.numbers})"

    def __getitem__(self, key: str | sp.Symbol) -> float:
        """Return a quantity by its symbol or by its --set name."""
        return float(self.floats[self.domain.position[key]])

    @cached_property
    def exact(self) -> dict[sp.Symbol, sp.Expr]:
        return self._solved.values({s: exact(x) for s, x in self._free.items()})

    @property
    def chosen(self) -> dict[sp.Symbol, float | sp.Expr]:
        tied = {q.symbol for q in self.domain.ranged} - {q.symbol for q in self._solved.ranged}
        return {s: self.exact[s] for s in tied} | self._free

    @property
    def numbers(self) -> dict[str, float]:
        """The drawn quantities by name."""
        return {q.name: self[q.symbol] for q in self.domain.ranged}

    def settable(self, symbols: Iterable[sp.Symbol]) -> dict[str, float | str]:
        """Return quantities exactly, as --set takes them: 0.5, or "1/3".

        An irrational one is left out: it is a nominal value, or an assumption determines it.
        """
        found: dict[str, float | str] = {}
        for s in symbols:
            name, value = self.domain.quantities[self.domain.position[s]].name, self.exact[s]
            if value.is_Rational:
                near = to_float(value)
                found[name] = near if isfinite(near) and exact(near) == value else str(value)
        return found

    def take(self, symbols: Iterable[sp.Symbol]) -> NDArray[np.float64]:
        position = self.domain.position
        return self.floats.take([position[s] for s in symbols])

    def precise(self, symbols: Iterable[sp.Symbol], digits: int) -> list[mpmath.mpf]:
        """Return mpmath numbers that are right to `digits` digits and some more."""
        return [to_precise(self.exact[s], digits) for s in symbols]


def to_float(number: sp.Expr) -> float:
    """Return the nearest double, or NaN if the expression has no real value."""
    try:
        if number.is_Rational and number.p.bit_length() < _DOUBLE_BITS:
            # Many times as fast as SymPy's own conversion.
            return int(number.p) / int(number.q)
        return float(number if number.is_Rational else _evaluated(number, _DOUBLE_DIGITS))
    except (TypeError, ValueError, ArithmeticError):
        return nan


# The formulas that are evaluated at one point ask for the same numbers many times over.
@lru_cache(maxsize=1024, typed=True)
def to_precise(number: sp.Expr, digits: int) -> mpmath.mpf:
    """Return an mpmath number, or NaN if the expression has no real value."""
    with mpmath.workdps(digits + GUARD_DIGITS):
        if number.is_Rational:
            return mpmath.mpf(int(number.p)) / int(number.q)
        value = _evaluated(number, digits + GUARD_DIGITS)
        return mpmath.mpf(value) if value.is_Number and value.is_finite else mpmath.nan


def _evaluated(number: sp.Expr, digits: int) -> sp.Expr:
    """What balls leave open is left to SymPy: a mean, an exact tie, or a lack of any value."""
    value = approximate(number, digits)
    return decided(number).evalf(digits) if value is None else value


def decided(number: sp.Expr) -> sp.Expr:
    """Evaluate the jumps of irrational numbers, which the parser leaves alone."""
    steps = {jump: approximate(jump, _DOUBLE_DIGITS) for jump in number.atoms(*JUMPS)}
    # A larger whole number may have lost digits.
    known = {j: x for j, x in steps.items() if x is not None and abs(x) < 10**_DOUBLE_DIGITS}
    number = replaced(number, {jump: sp.Rational(x) for jump, x in known.items()})
    return number.doit() if number.has(sp.Heaviside) else number


def describe(names: Iterable[object], values: Iterable[SupportsFloat]) -> str:
    return ", ".join(f"{x} = {float(v) + 0.0:.6g}" for x, v in zip(names, values, strict=True))
