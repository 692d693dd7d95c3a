"""The equilibria of algebraic rates at one draw, by elimination in exact arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil, log2, nan

import mpmath
import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly
from numpy.typing import NDArray

from twoscale.dynamics.algebraic import Conjugates, zeros
from twoscale.dynamics.elimination import Case, Elimination
from twoscale.dynamics.polynomials import NotAlgebraicError, Polynomials
from twoscale.dynamics.roots import Precise
from twoscale.search.stream import Stream

# A continuum is looked at for so many values of its free unknowns, which span so many decades.
_SAMPLES, _DECADES = 40, 6
# Members of one continuum that are handed back.
_MEMBERS = 8
_STEERING_BITS = 30


def comparisons(conditions: Sequence[sp.Basic]) -> list[sp.Rel]:
    """Return the comparisons that `and` and `or` join."""
    parts = ([c] if isinstance(c, sp.Rel) else comparisons(c.args) for c in conditions)
    return [comparison for part in parts for comparison in part]


def gap(comparison: sp.Rel) -> sp.Expr:
    return sp.Add(comparison.lhs, -comparison.rhs, evaluate=False)


def meets(condition: sp.Basic, sign: Callable[[sp.Rel], float]) -> bool:
    """Decide a condition from the sign of left - right in each comparison. NaN meets none."""
    if isinstance(condition, sp.And | sp.Or):
        join = all if isinstance(condition, sp.And) else any
        return join(meets(part, sign) for part in condition.args)
    if not isinstance(condition, sp.Rel):
        return bool(condition)
    found = sign(condition)
    return not np.isnan(found) and bool(sp.Rel(int(found), 0, condition.rel_op))


@dataclass(frozen=True)
class Root:
    """A real zero: the real root number `index` of these conjugates."""

    conjugates: Conjugates
    index: int
    variables: Sequence[fmpq_mpoly]

    def state(self, digits: int) -> Precise:
        values = [self.conjugates.value(x) for x in self.variables]
        balls = self.conjugates.balls(values, [self.index], ceil(digits * log2(10)))[0]
        with mpmath.workdps(digits):
            return np.array([mpmath.ldexp(*map(int, x.real.mid().man_exp())) + 0 for x in balls])


class ExactSystem:
    """`rates` = 0 and the conditions, as polynomials. Raises NotAlgebraicError or TooLargeError."""

    def __init__(
        self,
        convert: Polynomials,
        variables: Sequence[sp.Symbol],
        rates: Sequence[sp.Expr],
        conditions: Sequence[sp.Basic],
        *,
        nonnegative: bool,
    ) -> None:
        self.convert, self.size, self.conditions = convert, len(variables), conditions
        self.variables = [convert(x)[0] for x in variables]
        self.zero = [convert(rate)[0] for rate in rates]
        for condition in sorted(conditions, key=lambda c: not isinstance(c, sp.Rel)):
            held = len(convert.divisors), len(convert.radicals)
            for comparison in comparisons([condition]):
                convert(gap(comparison))
            if not isinstance(condition, sp.Rel):
                # One side of `or` may lack a value where the other holds.
                del convert.divisors[held[0] :]
                if len(convert.radicals) > held[1]:
                    raise NotAlgebraicError
        self.zero += convert.radicals
        self.unknowns = range(self.size + len(convert.radicals))
        self.nonnegative = self.unknowns[0 if nonnegative else self.size :]
        radicals = [convert.context.gen(k) for k in self.unknowns[self.size :]]
        self.work = 0
        self.quantities = [*self.variables, *radicals]

    def _cases(self, *, generic: bool = False) -> Iterator[Case]:
        zero, nonzero = list(self.zero), list(self.convert.divisors)
        for c in (c for c in self.conditions if isinstance(c, sp.Rel)):
            if c.rel_op not in ("<=", ">="):
                (zero if c.rel_op == "==" else nonzero).append(self.convert(gap(c))[0])
        signed = () if generic else self.nonnegative
        elimination = Elimination(self.unknowns, signed, generic=generic)
        yield from elimination.cases(zero, nonzero)
        self.work += elimination.work

    def _free(self, case: Case) -> list[int]:
        return sorted({*self.unknowns} - {k for k, _ in case.chain})

    def roots(self, scale: float) -> tuple[list[Root], list[list[Root]]]:
        """Return the zeros in finite cases, and some members of each other case.

        A case of which no member is found may still have some. `scale` is a usual size of a state.
        """
        finite: list[Root] = []
        continua = []
        for case in self._cases():
            if free := self._free(case):
                continua.append(list(islice(self._members(case, free, scale), _MEMBERS)))
            else:
                finite += self._admitted(zeros(case, {}))
        return finite, continua

    def _members(self, case: Case, free: list[int], scale: float) -> Iterator[Root]:
        powers, signs = Stream(0, "continuum").uniform(2, _SAMPLES, len(free))
        values = scale * 10 ** (1 - _DECADES * powers**2)
        values[(signs < 0.3) & [k not in self.nonnegative for k in free]] *= -1
        for row in values.tolist():
            chosen = {k: fmpq(*x.as_integer_ratio()) for k, x in zip(free, row, strict=True)}
            yield from self._admitted(zeros(case, chosen))

    def _admitted(self, found: list[Conjugates]) -> list[Root]:
        roots = (
            Root(conjugates, i, self.variables) for conjugates in found for i in conjugates.real
        )
        return [root for root in roots if self._admits(root)]

    def _admits(self, root: Root) -> bool:
        known, i = root.conjugates, root.index

        def sign(comparison: sp.Rel) -> float:
            above, below = (known.at(known.value(p), i) for p in self.convert(gap(comparison)))
            return nan if below.is_zero() else float(above.sgn() * below.sgn())

        if any(known.at(known.value(self.quantities[k]), i) < 0 for k in self.nonnegative):
            return False
        return all(meets(condition, sign) for condition in self.conditions)

    def complex_states(self) -> NDArray[np.complex128]:
        """Return the generic zeros in doubles, the negative and complex ones too, to steer by."""
        rows = []
        for case in self._cases(generic=True):
            for known in () if self._free(case) else zeros(case, {}, real=False):
                self.work += known.work
                values = [known.value(x) for x in self.quantities]
                rows += known.balls(values, range(known.minimal.degree()), _STEERING_BITS)
        found = np.array([[complex(x) for x in row] for row in rows]).reshape(
            -1, len(self.unknowns)
        )
        return found[(found[:, self.size :].real >= 0).all(axis=1), : self.size]
