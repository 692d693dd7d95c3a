"""Prove that solutions stay in a compact part of a set, as LaSalle's principle needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import sympy as sp

from twoscale.certificates.argument import Argument, compare
from twoscale.certificates.nagumo import DISTANCE, GRONWALL
from twoscale.model.constants import replaced
from twoscale.model.printer import text
from twoscale.model.symbols import EPS
from twoscale.proof.volterra import Monomial, Terms, logarithm, powers, separated, terms, written

# Sums of up to so many variables are tried as bounded totals, and the sum of all.
_SUMMED = 3


class Poles:
    """V as a regular part, plus terms c*log(g) and c/g^k for polynomials g in the state.

    Splitting a logarithm takes each g > 0, which the user of this class must show.
    """

    def __init__(self, function: sp.Expr, variables: Sequence[sp.Symbol]) -> None:
        self.regular: Terms = {}
        # For each g, the coefficient of each power; the logarithm counts as the power 0.
        self.singular: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(int))
        for m, c in terms(function, variables).items():
            inside = logarithm(m)
            factors = m if inside is None else powers(inside, variables)
            pole = len(m) == 1 and all(k.is_Integer and k < 0 for _, k in m)
            if (inside is not None or pole) and all(
                g.is_polynomial(*variables) for g, _ in factors
            ):
                for g, k in sp.ordered(factors):
                    self.singular[g][int(k) if pole else 0] += c if pole else k * c
            else:
                self.regular[m] = c

    def barrier(self, g: sp.Expr) -> sp.Basic:
        """Return the condition that the terms in g tend to infinity as g tends to 0."""
        power = min(self.singular[g])
        return compare(sp.Gt if power else sp.Lt, self.singular[g][power])


class Bounds:
    """The variables that are bounded on every solution which stays where `given` holds."""

    def __init__(
        self, argument: Argument, rates: dict[sp.Symbol, sp.Expr], given: Sequence[sp.Basic]
    ) -> None:
        self.argument, self.rates, self.given = argument, rates, given
        self.variables = list(rates)
        self.margin = DISTANCE * (EPS if any(f.has(EPS) for f in rates.values()) else 1)
        self.below = {x for x in rates if self._holds(f"The set bounds {x} below.", GRONWALL + x)}
        self.above = {x for x in rates if self._holds(f"The set bounds {x} above.", GRONWALL - x)}
        self.by_decay()

    @property
    def unbounded(self) -> list[sp.Symbol]:
        return [x for x in self.variables if x not in self.above & self.below]

    def by_decay(self) -> None:
        """A sum L with dL/dt <= C - c*L is bounded above. Terms in bounded variables join C."""
        while self.unbounded:
            signed = [x for x in self.variables if x in self.below]
            groups = [[x] for x in self.variables] + [signed]
            groups += [list(g) for k in range(2, _SUMMED + 1) for g in combinations(signed, k)]
            upper = (g for g in groups if not self.above.issuperset(g) and self._decays(g, 1))
            lower = (x for x in self.variables if x not in self.below and self._decays([x], -1))
            if group := next(upper, None):
                self.above.update(group)
            elif x := next(lower, None):
                self.below.add(x)
            else:
                return

    def by_function(self, poles: Poles) -> bool:
        """Bound the variables of V, if it tends to infinity with each of them.

        V must not increase, and each of its singular terms must be bounded below near its pole.
        Those terms then fall like a logarithm at most, which a polynomial that grows outweighs.
        """
        free, growing = {*self.unbounded}, set[sp.Symbol]()
        for names, group in separated(poles.regular, self.variables):
            if not all(written(m).is_polynomial(*names) for m in group):
                return False
            if free & {*names} and not self._grows(names, group):
                return False
            growing.update(names)
        for g, coefficients in poles.singular.items():
            if (g.free_symbols & free) - growing:
                alone = g.is_Symbol and sum(h.has(g) for h in poles.singular) == 1
                weight = coefficients.get(0, sp.S.Zero)
                if not (alone and self.argument.shows(f"V grows with {g}", compare(sp.Gt, weight))):
                    return False
                growing.add(g)
        self.above |= growing
        self.below |= growing
        return self.argument.say("V does not increase, so the variables in it stay bounded.")

    def _grows(self, names: Sequence[sp.Symbol], group: Terms) -> bool:
        """The terms of highest degree are positive in each direction that is open."""

        def degree(m: Monomial) -> sp.Rational:
            return sum(k for _, k in m)

        if not all(g.is_Symbol for m in group for g, _ in m):
            return False
        highest = max(map(degree, group))
        top = sp.Add(*(c * written(m) for m, c in group.items() if degree(m) == highest))
        cone = [compare(sp.Ge, x) for x in names if x in self.below]
        cone += [compare(sp.Le, x) for x in names if x in self.above]
        ways = [(x, 1) for x in names if x not in self.above]
        ways += [(x, -1) for x in names if x not in self.below]
        return all(
            self.argument.shows(
                f"The leading terms of V grow as {x} tends to {'-' * (sign < 0)}infinity",
                compare(sp.Gt, replaced(top, {x: sp.Integer(sign)})),
                [c for c in cone if c.lhs != x],
            )
            for x, sign in ways
        )

    def _decays(self, group: Sequence[sp.Symbol], sign: int) -> bool:
        total, free = sign * sp.Add(*group), self.unbounded
        slack = -sign * sp.Add(*(self.rates[x] for x in group))
        kept = (
            c * written(m)
            for m, c in terms(slack, self.variables).items()
            if written(m).has(*free) or not written(m).is_polynomial(*self.variables)
        )
        line = f"L = {text(total)} is bounded above, as dL/dt <= C - c*L for some C and c > 0."
        rest = total.xreplace({x: sp.S.Zero for x in group if x not in free})
        return self._holds(line, sp.Add(*kept) - self.margin * rest + self.margin**-2)

    def _holds(self, line: str, slack: sp.Expr) -> bool:
        return self.argument.notes(line, compare(sp.Ge, slack), self.given)
