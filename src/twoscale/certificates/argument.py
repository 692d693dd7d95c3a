"""A proof put together from steps, each of which goes to the prover."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from twoscale.budget import within
from twoscale.dynamics.vector_field import factored, on_atoms
from twoscale.model.conditions import join
from twoscale.model.domain import Domain
from twoscale.model.printer import text
from twoscale.model.symbols import EPS
from twoscale.policy import PROOF_SECONDS
from twoscale.proof.logic import Literal, guards
from twoscale.proof.prove import prove
from twoscale.search.check import Certificate as Certificate

# Processor time for one step of a proof, and for each part of a long one.
STEP_SECONDS, PART_SECONDS = 1.5, 0.3
LONGEST_FACTORED = 50
# What holds up to some eps holds for small eps; any bound would do.
EPS_BOUND = sp.Rational(1, 10**12)

# A heading, what must hold, and what may be assumed for it.
Obligation = tuple[str, Sequence[Literal], Sequence[Literal]]


class UnprovableError(Exception):
    """The claim is not of a form that a theorem covers."""


def compare(kind: type[sp.Rel], expression: sp.Expr) -> sp.Basic:
    """Return `expression kind 0`, unevaluated."""
    return kind(expression, sp.S.Zero, evaluate=False)


def tidy(expression: sp.Expr) -> sp.Expr:
    """Return the expression factored, if it is short enough for that to be quick."""
    if sp.count_ops(expression) > LONGEST_FACTORED:
        return expression
    return min(expression, factored(expression), key=sp.count_ops)


class Argument:
    """Each method tries one step, and on success adds it to `lines`."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.lines: list[str] = []

    def concluded(self, steps: Callable[[], bool], parts: int = 1) -> Certificate | None:
        """Return the lines, if the steps succeed in time."""
        seconds = max(PROOF_SECONDS, parts * PART_SECONDS)
        try:
            done = within(seconds, lambda: steps() and self._derived_have_values())
        except UnprovableError:
            return None
        return tuple(self.lines) if done else None

    def _derived_have_values(self) -> bool:
        """A derived quantity that cancels, or that 0 multiplies, never reaches the prover."""
        return all(
            self.shows(f"{q.name} has a value", sp.Eq(q.value, q.value, evaluate=False))
            for q in self.domain.quantities
            if q.range is None and guards([q.value])
        )

    def discharge(
        self, obligations: Iterable[Obligation], values: Mapping[sp.Symbol, sp.Expr]
    ) -> bool:
        """Prove each obligation, and that its formulas have values, with `values` put in."""
        shown: set[Literal] = set()
        for heading, claims, given in obligations:
            # What a formula needs is found before the substitution, which may cancel it.
            needs = dict.fromkeys(h.at(values) for h in (*guards(h.e for h in claims), *claims))
            new = [h for h in needs if h not in shown and not self._is_evident(h)]
            statement = join(sp.And, [h.condition() for h in new]) if new else None
            hypotheses = [h.at(values).condition() for h in given]
            steps = () if statement is None else prove(statement, self.domain, given=hypotheses)
            if steps is None:
                return False
            shown.update(() if given else new)
            self.say(heading if steps else heading.removesuffix(":"))
            self.lines += [f"  {step}" for step in steps]
        return True

    def _is_evident(self, claim: Literal) -> bool:
        e = self.domain.eliminate(claim.e) if claim.e.is_Atom else claim.e
        return bool(e.is_Rational and sp.Rel(e, 0, claim.op))

    def say(self, line: str) -> bool:
        self.lines.append(line)
        return True

    def either(self, *routes: Callable[[], bool]) -> bool:
        """Take the first route that works, and drop the lines of those that do not."""
        mark = len(self.lines)
        for route in routes:
            if route():
                return True
            del self.lines[mark:]
        return False

    def shows(self, title: str, statement: sp.Basic, given: Sequence[sp.Basic] = ()) -> bool:
        """Prove a statement for every eps, or else for every eps up to a bound."""
        if statement.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
            return False
        steps = prove(statement, self.domain, given=given, seconds=STEP_SECONDS)
        if steps is None and any(c.has(EPS) for c in (statement, *given)):
            bound = sp.Le(EPS, EPS_BOUND, evaluate=False)
            steps = prove(statement, self.domain, given=(*given, bound), seconds=STEP_SECONDS)
            title += f", for {text(bound)}"
        if steps is not None:
            self.lines += [f"{title}: {text(statement)}", *(f"    {step}" for step in steps)]
        return steps is not None

    def notes(self, line: str, statement: sp.Basic, given: Sequence[sp.Basic] = ()) -> bool:
        """Prove a routine statement, and record only the line that sums it up."""
        mark = len(self.lines)
        shown = self.shows(line, statement, given)
        del self.lines[mark:]
        return shown and (line in self.lines or self.say(line))

    def vanishes(self, title: str, expression: sp.Expr) -> bool:
        return expression == 0 or self.shows(title, compare(sp.Eq, expression))

    def leading(self, expression: sp.Expr) -> sp.Expr:
        """Return a formula that, where it is not 0, has the expression's sign for small eps."""
        if not expression.has(EPS):
            return factored(expression)
        if not expression.is_rational_function(EPS):
            return expression
        lowest = []
        for part in sp.fraction(sp.together(expression)):
            rising = reversed(sp.Poly(part, EPS).all_coeffs())
            present = (c for c in rising if on_atoms(sp.cancel, self.domain.eliminate(c)) != 0)
            lowest.append(factored(next(present, sp.S.Zero)))
        return lowest[0] * lowest[1]

    def positive(self, title: str, expression: sp.Expr, given: Sequence[sp.Basic] = ()) -> bool:
        """Prove that the expression is positive once eps is small, at each point of the domain."""
        if not expression.has(EPS):
            return self.shows(title, compare(sp.Gt, self.leading(expression)), given)
        lowest = compare(sp.Gt, self.leading(expression))
        return self.shows(f"{title}, by its lowest power of eps", lowest, given) or self.shows(
            title, compare(sp.Gt, expression), given
        )
