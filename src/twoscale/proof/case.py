"""One set of hypotheses, and the direct proof of a comparison under them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from math import prod

import numpy as np
import sympy as sp

from twoscale.model.functions import JUMPS, KINKS
from twoscale.model.symbols import PHASE, Mean, symbols_of
from twoscale.proof import circuits
from twoscale.proof.algebra import Algebra, View
from twoscale.proof.atoms import CasesError
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.facts import Facts
from twoscale.proof.interval import UnsureError, signs
from twoscale.proof.logic import Clause, Literal, nodes_of
from twoscale.proof.polynomial import Polynomial
from twoscale.proof.ratio import Ratio, number
from twoscale.proof.samples import Samples, Values
from twoscale.proof.signs import ASIDE, Signs, Step
from twoscale.proof.work import attempt, spend

KNOWN = "by the hypotheses and the bounds of its terms"
_HYPOTHESIS, _FIRST_TRY = 5 * ASIDE, 8 * ASIDE


class FalseError(Exception):
    """A sample meets the hypotheses and not the goal, so no proof is worth trying."""


class Case:
    """The facts that follow from some hypotheses. Each goal that is shown becomes one more."""

    def __init__(
        self,
        hypotheses: Sequence[Clause],
        samples: Samples,
        symbols: Sequence[sp.Symbol],
        view: View,
        goals: Sequence[sp.Basic] = (),
    ) -> None:
        self.facts = Facts(samples)
        self.signs = Signs(self.facts)
        self.algebra = Algebra(self.signs, symbols, view)
        self.algebra.anticipate([*goals, *(h.e for clause in hypotheses for h in clause)])
        # Alternatives that the facts do not take in, and that a proof may split on.
        self.choices: list[Clause] = [clause for clause in hypotheses if len(clause) > 1]
        self.equations: list[tuple[Literal, Polynomial]] = []
        self._combined = False
        units = [clause[0] for clause in hypotheses if len(clause) == 1]
        # The simplest come first, since they decide the signs in the others.
        for h in sorted(units, key=lambda h: _depth(h.e)):
            try:
                # The sign of each mean is a proof of its own.
                attempt(_HYPOTHESIS * (1 + len(h.e.atoms(Mean))), partial(self.assume, h))
            except CasesError as cases:
                self.choices.append(cases.args)
        self.choices += [(Literal(h.e, ">"), Literal(-h.e, ">")) for h in units if h.op == "!="]

    def assume(self, h: Literal) -> None:
        r = self.algebra(h.e)
        self.facts.nonzero.update(f for f, k in r.factors.items() if k < 0 or h.op == "!=")
        if ">" in h.op:
            self.signs.assume(r, h.op == ">")
        elif h.op == "==" and r.constant:
            self.signs.assume(r, False)
            self.signs.assume(-r, False)
            zero = [f for f, k in r.factors.items() if k > 0 and not self._surely_nonzero(f)]
            if len(zero) == 1:
                self.equations.append((h, zero[0]))
            else:
                generators = self.facts.generators
                self.choices.append(tuple(Literal(f.expression(generators), "==") for f in zero))

    def solution(self) -> tuple[Literal, sp.Symbol, sp.Expr] | None:
        """Return an equation among the hypotheses, a symbol that it determines, and its value."""
        generators = self.facts.generators
        for h, p in self.equations:
            inside = symbols_of(generators[i] for i in p.generators if not generators[i].is_Symbol)
            for i in p.generators:
                rest, slope, *higher = p.coefficients(i)
                free = generators[i].is_Symbol and generators[i] not in inside and not higher
                if free and self._surely_nonzero(slope):
                    value = -Ratio.of(rest) * Ratio.of(slope) ** -1
                    return h, generators[i], value.expression(generators)
        return None

    def show(self, goal: Literal) -> list[str] | None:
        """Return the lines of a proof. Raises CasesError, FalseError and GaveUpError."""
        sums = (e for e in _sums(goal.e) if ">" in goal.op and _is_balanced(e))
        lemmas = [line for e in sums if (line := attempt(_HYPOTHESIS, partial(self._by_means, e)))]
        if ">" in goal.op and (steps := self._term_by_term(goal)):
            lines = [f"{goal}: no term is negative", *_lines(steps)]
        else:
            found = attempt(_FIRST_TRY, partial(self._shown, goal)) if goal.op != "==" else None
            if found is None:
                if goal.op != "==" and not self._combined:
                    self._combined = True
                    attempt(_HYPOTHESIS, self.signs.combine)
                found = self._shown(goal)
            if found is None:
                return None
            lines = found
        if goal.op != "==":
            attempt(ASIDE, partial(self.assume, goal))
        return [*lemmas, *lines]

    def splits(self) -> Iterator[Clause]:
        """Yield alternatives that cover this case, the most promising first."""
        yield from self.choices
        for r in dict.fromkeys(self.signs.undecided):
            spend(200 * sum(map(len, r.factors)))
            for f in r.factors:
                e = f.expression(self.facts.generators)
                if PHASE in e.free_symbols or self._surely_nonzero(f):
                    continue
                side = self.signs.side(Ratio.of(f), strict=False)
                rest = Literal(e, "==") if side else Literal(-e, ">=")
                yield Literal((side or 1) * e, ">"), rest

    def _shown(self, goal: Literal) -> list[str] | None:
        r = self.algebra(goal.e)
        if goal.op == "==":
            return self._zero(goal, r)
        seen = self._seen(goal, r)
        if ((seen < 0).any() and goal.op != "!=") or (
            goal.op != ">=" and self._vanishes(goal, seen)
        ):
            raise FalseError
        if goal.op == "!=":
            steps = [self.signs.nonzero(f) for f, k in r.factors.items() if k > 0]
            steps = steps if r.constant else [None]
        else:
            steps = [self.signs.ratio(r, goal.op == ">")]
        shown = [step for step in steps if step]
        if len(shown) < len(steps):
            return None
        lines, form = _lines(shown), self.facts.text(r)
        if str(goal).startswith(f"{form} "):
            return lines or [f"{goal}: {KNOWN}"]
        return [f"{goal}: the left side is {form}", *lines]

    def _seen(self, goal: Literal, r: Ratio) -> Values:
        """Return the signs at the samples. Their means are too rough to judge a number by."""
        return self.facts.signs_at_samples(r)[: None if goal.e.free_symbols else 0]

    def _vanishes(self, goal: Literal, seen: Values) -> bool:
        """Return whether the goal is exactly 0 at a sample where doubles cannot tell."""
        for k in np.flatnonzero(seen == 0)[: 0 if goal.e.has(Mean) else 3]:
            values = {x: Fraction(str(self.facts.samples(x)[k])) for x in goal.e.free_symbols}
            with suppress(UnsureError):
                if signs(Enclosure(values, 64)(goal.e)) == {0}:
                    return True
        return False

    def _zero(self, goal: Literal, r: Ratio) -> list[str] | None:
        if not r.constant:
            return [f"{goal}: over a common denominator, all terms cancel"]
        if (np.abs(self._seen(goal, r)) > 0).any():
            raise FalseError
        for f in (f for f, k in r.factors.items() if k > 0):
            for h, p in self.equations:
                if f.quotient(p) is not None:
                    return [f"{goal}: the left side is a multiple of that of {h}"]
        up = attempt(3 * ASIDE, partial(self.signs.ratio, r, False))
        down = up and attempt(3 * ASIDE, partial(self.signs.ratio, -r, False))
        return [f"{goal}: it is both >= 0 and <= 0", *_lines([up, down])] if up and down else None

    def _term_by_term(self, goal: Literal) -> list[Step] | None:
        """Treat a sum of several fractions or products without multiplying it out."""
        terms = [self.algebra(term) for term in sp.Add.make_args(goal.e)]
        if len(terms) == 1 or all(len(f) == 1 for term in terms for f in term.factors):
            return None
        if any((self.facts.signs_at_samples(term) < 0).any() for term in terms):
            return None
        steps = [attempt(ASIDE, partial(self.signs.ratio, term, False)) for term in terms]
        if goal.op == ">" and all(steps):
            strict = (attempt(ASIDE, partial(self.signs.ratio, term, True)) for term in terms)
            steps.append(next(filter(None, strict), None))
        return [step for step in steps if step] if all(steps) else None

    def _by_means(self, e: sp.Expr) -> str | None:
        """Learn the sign of a sum such as 3 - a/x - x/y - y/a, where a is any positive formula."""
        parts = [self.algebra(term) for term in e.args]
        factors = dict.fromkeys(f for part in parts for f in part.factors)
        sides = {f: self.signs.side(Ratio.of(f), strict=True) for f in factors}
        if not all(sides.values()):
            return None
        signed = [
            r.constant * prod(sides[f] ** abs(k) for f, k in r.factors.items()) for r in parts
        ]
        for side in (1, -1):
            pairs = zip(signed, parts, strict=True)
            shown = circuits.by_means(
                [circuits.Term(side * c, r.factors, True) for c, r in pairs if c]
            )
            if shown is not None:
                self.signs.assume(number(side) * self.algebra(e), shown)
                return f"{Literal(side * e, '>' if shown else '>=')}: {circuits.WORDS}"
        return None

    def _surely_nonzero(self, p: Polynomial) -> bool:
        return bool(attempt(ASIDE, partial(self.signs.nonzero, p)))


def _sums(e: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the sums in e that need values wherever e has one: none is switched off or averaged."""
    if e.is_Add or (e.is_Mul and not e.has(sp.Heaviside)):
        for part in e.args:
            yield from _sums(part)
    if e.is_Add:
        yield e


def _is_balanced(e: sp.Expr) -> bool:
    """Whether a sum multiplies one term and divides another, which expanding would hide."""
    ups, downs = set[sp.Expr](), set[sp.Expr]()
    for base, k in (f.as_base_exp() for term in e.args for f in sp.Mul.make_args(term)):
        (downs if k.is_negative else ups).add(base)
    return len(e.args) > 2 and any(base.is_Add for base in ups & downs)


def _depth(e: sp.Expr) -> tuple[int, int, bool]:
    """Order hypotheses by their kinks, then by their other functions, and bounds first."""
    functions = [f for f in nodes_of([e]) if f.args and not (f.is_Add or f.is_Mul)]
    functions = [f for f in functions if not (f.is_Pow and f.exp.is_Integer)]
    linear = all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(e))
    return sum(isinstance(f, (*KINKS, *JUMPS)) for f in functions), len(functions), not linear


def _lines(steps: Sequence[Step], most: int = 12) -> list[str]:
    """Return the lines of the first steps, breadth first."""
    queue = list(dict.fromkeys(steps))
    seen = set(queue)
    for step in queue:
        queue += [part for part in dict.fromkeys(step.parts) if part not in seen]
        seen.update(step.parts)
    writers = [step.line for step in queue if step.line]
    more = [f"and {len(writers) - most} more steps of these kinds"] * (len(writers) > most)
    return [write() for write in writers[:most]] + more
