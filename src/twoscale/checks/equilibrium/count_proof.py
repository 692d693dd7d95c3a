"""A proof that the number of equilibria is the same on a whole domain.

The elimination is done with the parameters as symbols, which leaves cases whose unknowns are
quotients of polynomials in the last one, w. Either w has a closed form, or Descartes' rule of signs
counts the positive roots of its polynomial. Several w are tried, among them a variable's share of
its population, as papers use the force of infection. Only signs of parameters go to the prover.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import groupby, islice

import sympy as sp
from flint import fmpq_mpoly

from twoscale.budget import within
from twoscale.certificates.argument import Argument, compare
from twoscale.certificates.stability import prove_stability
from twoscale.checks.equilibrium import Counted
from twoscale.dynamics.elimination import Case, Elimination, TooLargeError, leading
from twoscale.dynamics.equilibria import Equilibria
from twoscale.dynamics.exact_equilibria import gap
from twoscale.dynamics.polynomials import NotAlgebraicError, Polynomials, Quotient, substituted
from twoscale.dynamics.residual import exact_terms
from twoscale.dynamics.stability import Linearisation
from twoscale.model.definedness import needs_of
from twoscale.model.printer import text
from twoscale.model.symbols import symbols_of
from twoscale.policy import PROOF_SECONDS
from twoscale.search.check import Certificate

# The prover is not asked for the sign of a polynomial with more terms.
LONGEST = 150
# The last unknowns that are tried.
CHOICES = 8

# The signs that something may have.
Signs = frozenset[int]
_ALLOWED = {
    op: frozenset(s for s in (-1, 0, 1) if sp.Rel(s, 0, op))
    for op in (">", "<", ">=", "<=", "==", "!=")
}
_ANY, _POSITIVE, _NONNEGATIVE = frozenset((-1, 0, 1)), _ALLOWED[">"], _ALLOWED[">="]


def prove_count(
    part: Counted, equilibria: Equilibria, signs: dict[sp.Expr, Signs]
) -> Certificate | None:
    """Prove that the claimed number of equilibria meet the conditions, and have the stability.

    `signs` gets what was shown of each factor in the parameters on which the count depends.
    """
    if not all(isinstance(c, sp.Rel) for c in equilibria.within):
        return None
    field, argument = equilibria.field, Argument(equilibria.field.domain)
    states: list[list[sp.Expr] | None] = []

    def steps() -> bool:
        for last, total in islice(_choices(equilibria), CHOICES):
            with suppress(NotAlgebraicError, TooLargeError):
                attempt = _Count(equilibria, argument, signs, last, total)
                if bounds := attempt.bounds():
                    states.extend(attempt.states)
                    argument.lines += attempt.lines
                    number = "at least 1" if part.count is None else part.count
                    argument.say(f"Elimination leaves no other case, so the number is {number}.")
                    return bounds[0] > 0 if part.count is None else {*bounds} == {part.count}
        return False

    lines = within(PROOF_SECONDS / 3, lambda: argument.concluded(steps))
    if part.stability is None:
        return lines
    for state in states:
        if lines is None or state is None:
            return None
        linear = Linearisation.on_level_set(field, state)
        more = prove_stability(linear, exact_terms(field, state), part.stability)
        lines = more and (*lines, *more)
    return lines


def _choices(equilibria: Equilibria) -> Iterator[tuple[sp.Symbol | None, sp.Symbol | None]]:
    """Yield a variable to be eliminated last, and the first of a population to divide it by."""
    yield None, None
    field, firsts = equilibria.field, [group[0] for group in equilibria.totals]
    named = {*field.model.infected, *symbols_of(equilibria.within)}
    for x in sorted(field.variables, key=lambda x: x not in named):
        yield from ((x, first) for first in firsts if x not in firsts)
        yield x, None


def _times(a: Signs, b: Signs) -> Signs:
    return frozenset(x * y for x in a for y in b)


def _plus(a: Signs, b: Signs) -> Signs:
    return frozenset().union(*(_ANY if x * y < 0 else {x or y} for x in a for y in b))


def _constants(e: sp.Expr, variables: Collection[sp.Symbol]) -> Iterator[sp.Expr]:
    """Yield the largest parts without variables that are not rational in their symbols."""
    if e.is_Symbol or e.is_Rational:
        return
    if e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer) or e.has(*variables):
        for part in e.args:
            yield from _constants(part, variables)
    else:
        yield e


class _Count(Elimination):
    """Bounds the number of equilibria. `states` gets each one's closed form, or None."""

    def __init__(
        self,
        equilibria: Equilibria,
        argument: Argument,
        proved: dict[sp.Expr, Signs],
        last: sp.Symbol | None,
        total: sp.Symbol | None,
    ) -> None:
        field, self.argument, self._proved = equilibria.field, argument, proved
        self.states: list[list[sp.Expr] | None] = []
        self.lines: list[str] = []
        variables = field.variables
        super().__init__(range(len(variables)), range(len(variables) * field.model.nonnegative))
        self.last = None if last is None else variables.index(last)
        rates, gaps, domain = equilibria.rates, [*map(gap, equilibria.within)], field.domain
        required = [need for e in (*rates, *gaps) for need in needs_of(e) if need.g.has(*variables)]
        if any(need._replace(gates=frozenset()) not in required for need in required):
            # Where a comparison switches a divisor off, its zeros may be equilibria.
            raise NotAlgebraicError
        held = symbols_of(rates + gaps)
        values = {q.symbol: domain.eliminate(q.symbol) for q in domain.quantities if not q.range}
        formulas = [*rates, *gaps, *(e for s, e in values.items() if s in held)]
        self.atoms = list(dict.fromkeys(c for e in formulas for c in _constants(e, variables)))
        parameters = sorted(symbols_of(formulas) - {*variables, *values}, key=str)
        symbols, ratio = [*variables, *parameters, *self.atoms], last and total and (last, total)
        convert = Polynomials(symbols, values, equilibria.totals, ratio=ratio)
        self.zero = [convert(f)[0] for f in rates]
        self.variables = [convert(x) for x in variables]
        # What must hold at an equilibrium that counts.
        self.needs = [
            (convert(e), _ALLOWED[c.rel_op]) for e, c in zip(gaps, equilibria.within, strict=True)
        ]
        self.needs += [(x, _NONNEGATIVE) for x in self.variables if field.model.nonnegative]
        if convert.radicals or convert.rounded:
            raise NotAlgebraicError
        self.divisors, self.one = convert.divisors, convert.one
        self.names = [*convert.symbols]
        for first, *others in equilibria.totals:
            self.names[variables.index(first)] = sp.Add(first, *others)
        self.zero += [q[0] for q, allowed in self.needs if allowed == {0}]
        self.nonzero = [*self.divisors, *(q[0] for q, allowed in self.needs if 0 not in allowed)]
        gens = convert.context.gens()
        for q, allowed in self.needs:
            if q[0] in gens and q[1].is_one() and allowed <= _NONNEGATIVE:
                self.nonnegative |= {gens.index(q[0])} & {*self.unknowns}
        if self.last is not None and total is not None:
            # The ratio has a value only if the rates divide by that total.
            k = variables.index(total)
            if gens[k] not in self.divisors:
                raise NotAlgebraicError
            self.names[self.last] /= self.names[k]

    def formula(self, p: fmpq_mpoly) -> sp.Expr:
        terms = (
            sp.Rational(int(c.p), int(c.q))
            * sp.Mul(*(x ** int(n) for x, n in zip(self.names, m, strict=False)))
            for m, c in p.terms()
        )
        return sp.Add(*terms)

    def factored(self, p: fmpq_mpoly) -> sp.Expr:
        unit, factors = p.factor()
        return self.formula(unit * self.one) * sp.Mul(*(self.formula(f) ** n for f, n in factors))

    def signs(self, p: fmpq_mpoly, positive: Collection[int] = ()) -> Signs:
        """Return the signs that p may have on the domain, where these unknowns are positive."""
        unit, factors = p.factor()
        found = frozenset([(unit > 0) - (unit < 0)])
        for factor, power in factors:
            own = self._by_terms(factor, positive) if self._held(factor) else self._sign(factor)
            found = _times(found, frozenset(s**power for s in own))
        return found

    def _by_terms(self, p: fmpq_mpoly, positive: Collection[int]) -> Signs:
        total, n = frozenset([0]), len(self.unknowns)
        for powers, terms in groupby(p.terms(), lambda term: term[0][:n]):
            coefficient = p.context().from_dict({(0,) * n + m[n:]: c for m, c in terms})
            each = (
                _POSITIVE if k in positive else _NONNEGATIVE if k in self.nonnegative else _ANY
                for k in self.unknowns
                if powers[k]
            )
            if (total := _plus(total, reduce(_times, each, self.signs(coefficient)))) == _ANY:
                break
        return total

    def _sign(self, p: fmpq_mpoly) -> Signs:
        if len(p) > LONGEST:
            return _ANY
        if (key := self.formula(p)) not in self._proved:
            self._proved[key] = self._by_prover(p)
        return self._proved[key]

    def _by_prover(self, p: fmpq_mpoly) -> Signs:
        if len(p) > 1 and all(c > 0 for c in p.coeffs()):
            held = (x for x, degree in zip(p.context().gens(), p.degrees(), strict=True) if degree)
            if all(self._sign(x) == _POSITIVE for x in held):
                return _POSITIVE
        e, argument = self.formula(p), self.argument
        for sign in (1, -1):
            if argument.positive("a sign", sign * e):
                return frozenset([sign])
        weak = [s for s in (1, -1) if argument.shows("a sign", compare(sp.Ge, s * e))]
        return frozenset([0]) if len(weak) == 2 else frozenset([0, *weak]) if weak else _ANY

    def _positive(self, case: Case) -> list[int]:
        return [k for k in self.nonnegative if self.one.context().gen(k) in case.nonzero]

    def is_nonzero(self, factor: fmpq_mpoly, case: Case) -> bool:
        return factor in case.nonzero or 0 not in self.signs(factor, self._positive(case))

    def bounds(self) -> tuple[int, int] | None:
        """Return the least and the most equilibria at a point of the domain."""
        argument = self.argument
        constants = (f for p in self.divisors for f, _ in p.factor()[1] if not self._held(f))
        if any(0 in self.signs(f) for f in constants) or not all(
            argument.shows("it has a value", sp.Eq(e, e, evaluate=False)) for e in self.atoms
        ):
            return None
        least, most = 0, 0
        for case in self.cases(self.zero, self.nonzero):
            if (found := self._of_case(case)) is None:
                return None
            least, most = least + found[0], most + found[1]
        return least, most

    def _of_case(self, case: Case) -> tuple[int, int] | None:
        links = []
        for k, p in case.chain:
            if p.degrees()[k] > 1:
                break
            a, b = leading(p, k)
            links.append((k, (-b, a)))

        def value(q: Quotient) -> Quotient:
            return reduce(lambda q, link: substituted(q, *link), links, q)

        needs = [(value(q), allowed) for q, allowed in self.needs]
        needs += [(value((p, self.one)), _ALLOWED["!="]) for p in case.nonzero]
        for q, allowed in needs:
            if self._quotient(q, self._positive(case)).isdisjoint(allowed):
                shown = text(self.factored(q[0]) / self.factored(q[1]))
                self.lines.append(
                    f"One case has no equilibrium that counts, by the sign of {shown}."
                )
                return 0, 0
        if case.equations or len(case.chain) < len(self.unknowns):
            return None
        if len(links) == len(case.chain):
            if not self._all_hold(needs):
                return None
            state = [self.factored(a) / self.factored(b) for a, b in map(value, self.variables)]
            self.states.append(state)
            self.lines.append(f"One equilibrium is ({', '.join(map(text, state))}).")
            return 1, 1
        found = self._by_descartes(case, needs) if len(links) == len(case.chain) - 1 else None
        self.states += [None] * (found != (0, 0))
        return found

    def _quotient(self, q: Quotient, positive: Collection[int]) -> Signs:
        """The denominator is a product of leading coefficients, which the case has as not 0."""
        return _times(self.signs(q[0], positive), self.signs(q[1], positive) - {0})

    def _all_hold(
        self, needs: Sequence[tuple[Quotient, Signs]], positive: Collection[int] = ()
    ) -> bool:
        return all(
            0 not in self.signs(q[1], positive) and self._quotient(q, positive) <= allowed
            for q, allowed in needs
        )

    def _by_descartes(
        self, case: Case, needs: list[tuple[Quotient, Signs]]
    ) -> tuple[int, int] | None:
        k, p = case.chain[-1]
        if k not in self.nonnegative or (
            0 in self.signs(p.subs({k: 0})) and k not in self._positive(case)
        ):
            return None
        if (roots := self._positive_roots(p, k)) is None:
            return None

        def holds(q: Quotient, allowed: Signs) -> bool:
            if self._all_hold([(q, allowed)], [k]):
                return True
            # What may vanish at some w does not at a root, if the resultant is not 0.
            is_small = allowed == _ALLOWED["!="] and len(p) * len(q[0]) * len(q[1]) <= LONGEST
            return is_small and 0 not in self.signs(p.resultant(q[0] * q[1], k))

        if roots[1] and not all(holds(*need) for need in needs):
            return None
        number = f"{roots[0]}" if roots[0] == roots[1] else f"at least {roots[0]}"
        self.lines.append(
            f"In one case {text(self.names[k])} solves an equation of degree {p.degrees()[k]}. "
            "By the signs of its coefficients (Descartes' rule) or of its discriminant, the number "
            f"of positive roots is {number}."
            + " Each is an equilibrium that counts."
            * bool(roots[1])
        )
        return roots

    def _positive_roots(self, p: fmpq_mpoly, k: int) -> tuple[int, int] | None:
        """Return bounds on the number of distinct positive roots, if the signs give useful ones."""
        z, degree = p.context().gen(k), int(p.degrees()[k])
        coefficients = [p // z**n % z for n in range(degree + 1)]
        signs = [self.signs(c) for c in coefficients]
        if reduce(_plus, signs) in ({1}, {-1}):
            return 0, 0
        if (ends := _times(signs[0], signs[-1])) == {-1}:
            # However the open signs fall, there is one change if it can only be at one place.
            rising = [_times(s, signs[-1]) for s in signs]
            last_negative = max(i for i, s in enumerate(rising) if -1 in s)
            first_positive = min(i for i, s in enumerate(rising) if 1 in s)
            return 1, 1 if last_negative <= first_positive else degree
        if degree == 2:
            c, b, a = coefficients
            if (discriminant := self.signs(b * b - 4 * a * c)) == {-1}:
                return 0, 0
            if ends == {1} and _times(signs[1], signs[2]) == {-1} and discriminant == {1}:
                return 2, 2
        return None
