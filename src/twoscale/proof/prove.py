"""Prove a condition on a whole domain, by exact algebra or by interval arithmetic."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import islice

import numpy as np
import sympy as sp

from twoscale.budget import within
from twoscale.model.constants import build, replaced
from twoscale.model.domain import Domain
from twoscale.model.functions import BY_CLASS, Kind
from twoscale.model.smoothness import bare, loci
from twoscale.model.symbols import EPS, PHASE, Mean, symbols_of
from twoscale.proof.algebra import View, is_wave
from twoscale.proof.atoms import CasesError
from twoscale.proof.boxes import cover
from twoscale.proof.case import KNOWN, Case, FalseError
from twoscale.proof.logic import MOMENT, Clause, Literal, brief, clauses, guards, nodes_of
from twoscale.proof.means import integrated
from twoscale.proof.samples import Samples
from twoscale.proof.signs import ASIDE
from twoscale.proof.volterra import centre_of, lower_bound
from twoscale.proof.work import GaveUpError, attempt, spend

# The work that a second allows. A slow machine does about as much, so the count decides, and
# the clock only stops a SymPy call that runs away.
_WORK_PER_SECOND = 800_000
_CLOCK_FACTOR = 3
# What SymPy takes to multiply out and factor a formula, for each of its subexpressions.
_WORK_PER_NODE = 2_000
# Splits that the formulas force (abs, min, max), and splits that are only tried.
_FORCED_SPLITS, _TRIED_SPLITS = 12, 3
_RELATED = (*(c for c, f in BY_CLASS.items() if f.kind in (None, Kind.POLE) and c != sp.atan), Mean)
# A divisor that jumps in time may tend to 0 without reaching it, and its mean then diverges. So it
# must keep a distance from 0; any will do.
_DISTANCE = sp.Rational(1, 10**100)

Hypotheses = tuple[Clause, ...]
Lines = list[str]


def prove(
    statement: sp.Basic, domain: Domain, *, given: Iterable[sp.Basic] = (), seconds: float = 2
) -> tuple[str, ...] | None:
    """Return the lines of a proof that the statement has a value and holds, or None.

    The proof covers each point of the domain that meets `given`. Other symbols range over all
    real numbers, and eps over the positive ones. In `a or b`, b needs a value only where a fails.
    """
    if statement.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
        return None
    work = int(seconds * _WORK_PER_SECOND)

    def run() -> Lines | None:
        try:
            with np.errstate(all="ignore"):
                return _Prover(statement, domain, tuple(given), work).lines()
        except (FalseError, RecursionError):
            return None

    lines = within(_CLOCK_FACTOR * seconds, lambda: attempt(work, run))
    return None if lines is None else tuple(lines or ["the statement is true as it stands"])


def _at(literal: Literal, values: Mapping[sp.Symbol, sp.Expr]) -> Literal:
    return Literal(_replaced(literal.e, values), literal.op)


def _replaced(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return replaced(bare(e), values)
    except (ValueError, TypeError) as error:
        # SymPy refuses to order what has no value.
        raise GaveUpError from error


def _views(goal: Literal, hypotheses: Hypotheses) -> list[View]:
    nodes = nodes_of([goal.e, *(h.e for clause in hypotheses for h in clause)])
    if not any(isinstance(e, _RELATED) or (e.is_Pow and not e.exp.is_Integer) for e in nodes):
        return [View.WHOLE]
    finer = [View.RELATED, View.WHOLE] if goal.op == "==" else [View.WHOLE, View.RELATED]
    return [View.COARSE] * any(is_wave(e) and e != goal.e for e in nodes) + finer


def _window(period: sp.Expr) -> tuple[Literal, ...]:
    """Return the bounds on the time inside a mean."""
    bounds = Literal(MOMENT, ">="), Literal(period - MOMENT, ">=")
    return bounds[:1] if PHASE in period.free_symbols else bounds


def _indented(head: str, lines: Lines) -> Lines:
    return [head, *(f"  {line}" for line in lines)]


class _Prover:
    """Splits a statement into clauses and the conditions for values, and each into cases."""

    def __init__(
        self, statement: sp.Basic, domain: Domain, given: Sequence[sp.Basic], work: int
    ) -> None:
        self.statement, self.work = statement, work
        self.domain = domain = domain.restrict([statement, *given])
        self.values: dict[sp.Symbol, sp.Expr] = {}
        for q in domain.quantities:
            if q.range is None:
                self.values[q.symbol] = _replaced(q.value, self.values)
        free = symbols_of([statement, *given, *domain.assume]) - set(domain.symbols)
        self.symbols = [*(q.symbol for q in domain.ranged), *sorted(free, key=str), PHASE, MOMENT]
        bounds = [Literal(EPS, ">")] * (EPS in self.symbols)
        for q in domain.ranged:
            low, high = q.range or (-sp.oo, sp.oo)
            bounds += [
                Literal(e, ">=")
                for e in (q.symbol - low, high - q.symbol)
                if not e.has(sp.oo, -sp.oo)
            ]
        stated = [c for condition in (*domain.assume, *given) for c in clauses(condition)]
        self.hypotheses: Hypotheses = (
            *((_at(bound, self.values),) for bound in bounds),
            *(tuple(map(self._literal, clause)) for clause in stated),
        )
        self._samples: dict[Hypotheses, Samples] = {}
        self._cases: dict[tuple[Hypotheses, View], Case] = {}
        self._solved: dict[Hypotheses, _Prover] = {}
        self._defined: set[tuple[Literal, Hypotheses]] = set()

    def lines(self, *, lemma: bool = False) -> Lines | None:
        lines: Lines = []
        for clause, hypotheses, guard in self._obligations():
            found = None if guard else attempt(self.work // 3, partial(self._integrated, clause))
            found = found or self._clause(clause, hypotheses, guard)
            if found is None and not (guard or lemma):
                found = self._bounded(clause)
            if found is None:
                return None
            lines += found
        return lines

    def _integrated(self, clause: Clause) -> Lines | None:
        """Take the means apart first. That shows how they are related, but hides their signs."""
        stated = (clause, *self.hypotheses)
        means = {m: integrated(*m.args) for c in stated for h in c for m in h.e.atoms(Mean)}
        goal, *rest = (tuple(_at(h, means) for h in c) for c in stated) if means else stated
        lines = None if (goal, *rest) == stated else self._clause(goal, tuple(rest), False)
        return lines and _indented("with the means integrated term by term:", lines)

    def _bounded(self, clause: Clause) -> Lines | None:
        """Show e >= 0 by a simpler lower bound that meets e where it is least."""
        if len(clause) != 1 or clause[0].op != ">=" or (e := clause[0].e).has(Mean, sp.Heaviside):
            return None
        if not (centre := centre_of(e, self.symbols)):
            return None
        spend(_WORK_PER_NODE * len(nodes_of([e])))
        lines = [f"{clause[0]}: by y >= 1 + log(y), it is at least the sum of these terms"]
        for part in lower_bound(e, centre, lambda c: self._lemma(c) is not None):
            if part == e or (found := self._lemma(sp.Ge(part, 0, evaluate=False))) is None:
                return None
            lines += _indented(f"  {brief(part)} >= 0:", found)
        return lines

    def _lemma(self, statement: sp.Basic) -> Lines | None:
        prover = copy(self)
        prover.statement, prover._defined = statement, set()
        try:
            return attempt(self.work // 4, partial(prover.lines, lemma=True))
        except FalseError:
            return None

    def _literal(self, comparison: sp.Basic) -> Literal:
        return _at(Literal.of(comparison), self.values)

    def _obligations(self) -> Iterator[tuple[Clause, Hypotheses, bool]]:
        """Yield what must be shown, each comparison after all that it needs to have a value."""
        used = self.domain.dependencies([self.statement]) & self.values.keys()
        formulas = [q.value for q in self.domain.quantities if q.symbol in used]
        yield from self._guards(formulas, self.hypotheses)
        for clause in clauses(self.statement):
            hypotheses = self.hypotheses
            for comparison in clause:
                yield from self._guards(comparison.args, hypotheses)
                hypotheses += ((self._literal(comparison).negated(),),)
            yield tuple(map(self._literal, clause)), self.hypotheses, False

    def _guards(
        self, expressions: Sequence[sp.Expr], hypotheses: Hypotheses
    ) -> Iterator[tuple[Clause, Hypotheses, bool]]:
        means = [e for e in nodes_of(expressions) if isinstance(e, Mean)]
        inside = {mean: guards(mean.args[:1]) for mean in means}
        for guard in guards(expressions):
            timed = MOMENT in guard.e.free_symbols
            windows = [_window(mean.args[1]) for mean in means if timed and guard in inside[mean]]
            if timed and guard.op != ">=" and loci([guard.e], [MOMENT], Kind.JUMP):
                size = guard.e if guard.op == ">" else build(sp.Abs, guard.e)
                guard = Literal(size - _DISTANCE, ">")
            for window in windows or [()]:
                during = tuple((_at(h, self.values),) for h in window)
                needed = {(guard, hypotheses + during), (guard, self.hypotheses + during)}
                if not needed & self._defined:
                    self._defined.add((guard, hypotheses + during))
                    yield (_at(guard, self.values),), hypotheses + during, True

    def _clause(self, clause: Clause, hypotheses: Hypotheses, guard: bool) -> Lines | None:
        """Show one literal from the failure of the others."""
        if len(clause) == 1:
            lines = self._show(clause[0], hypotheses, _FORCED_SPLITS, _TRIED_SPLITS)
            if lines and guard:
                plain = len(lines) == 1 and lines[0].endswith(KNOWN)
                trivial = plain or not clause[0].e.free_symbols
                return (
                    [] if trivial else [f"for the formulas to have values, {lines[0]}", *lines[1:]]
                )
            return lines
        if any(literal.negated() in clause for literal in clause):
            return []
        for goal in sorted(clause, key=lambda h: (h.op == "!=", h.op != "==", -clause.index(h))):
            others = [literal.negated() for literal in clause if literal != goal]
            show = partial(self._show, goal, hypotheses + tuple((h,) for h in others))
            if lines := attempt(self.work // 2, partial(show, _FORCED_SPLITS, _TRIED_SPLITS)):
                return _indented(f"where {' and '.join(map(str, others))}:", lines)
        return None

    def _sampled(self, hypotheses: Hypotheses) -> Samples:
        if hypotheses not in self._samples:
            spend(800 * len(hypotheses))
            self._samples[hypotheses] = Samples(self.symbols, hypotheses)
        return self._samples[hypotheses]

    def _case(self, hypotheses: Hypotheses, view: View, goal: Literal) -> Case:
        if (hypotheses, view) not in self._cases:
            samples, goals = self._sampled(hypotheses), (goal.e, self.statement)
            self._cases[hypotheses, view] = Case(hypotheses, samples, self.symbols, view, goals)
        return self._cases[hypotheses, view]

    def _show(self, goal: Literal, hypotheses: Hypotheses, forced: int, tried: int) -> Lines | None:
        if goal.e.is_Rational and sp.Rel(goal.e, 0, goal.op):
            return ["the two sides are the same" if goal.e == 0 else f"{goal}: by exact arithmetic"]
        number = goal.op != "==" and not goal.e.free_symbols
        if number and (lines := self._by_intervals(goal, ())):
            return lines
        views = _views(goal, hypotheses)
        case = self._case(hypotheses, views[0], goal)
        if solution := case.solution():
            # A value that is put in may hide a sign that is plain.
            with suppress(CasesError):
                if lines := attempt(ASIDE, partial(case.show, goal)):
                    return lines
            equation, x, value = solution
            rest = tuple(
                tuple(_at(h, {x: value}) for h in c) for c in hypotheses if c != (equation,)
            )
            lines = self._after_solving(hypotheses)._show(
                _at(goal, {x: value}), rest, forced, tried
            )
            return lines and [f"by the hypotheses, {x} = {brief(value)}", *lines]
        if not case.facts.samples.count and (lines := self._impossible(hypotheses)):
            return lines
        try:
            lines = self._direct(goal, hypotheses, views)
        except CasesError as cases:
            return self._split(goal, hypotheses, cases.args, forced - 1, tried) if forced else None
        for choice in islice(case.splits(), _TRIED_SPLITS) if tried and not lines else ():
            split = partial(self._split, goal, hypotheses, choice, forced, tried - 1)
            if lines := attempt(self.work // 2, split):
                break
        return lines if lines or number else self._by_intervals(goal, hypotheses)

    def _after_solving(self, hypotheses: Hypotheses) -> _Prover:
        """Return a prover with cases of its own.

        After x = sqrt(y) is put in, a case learns that y >= 0, which the other hypotheses alone
        do not imply.
        """
        if hypotheses not in self._solved:
            self._solved[hypotheses] = prover = copy(self)
            prover._cases, prover._solved = {}, {}
        return self._solved[hypotheses]

    def _direct(self, goal: Literal, hypotheses: Hypotheses, views: Sequence[View]) -> Lines | None:
        for view in views:
            show = partial(self._case(hypotheses, view, goal).show, goal)
            if lines := attempt(self.work // (2 if goal.op == "==" else 1 + len(views)), show):
                return lines
        return None

    def _by_intervals(self, goal: Literal, hypotheses: Hypotheses) -> Lines | None:
        units = [clause[0] for clause in hypotheses if len(clause) == 1]
        # Algebra is good at rational functions; what it leaves of them is mostly false.
        work = self.work // (10 if goal.e.is_rational_function() and goal.e.free_symbols else 1)
        count = attempt(work, partial(cover, goal, units, self.symbols))
        boxes = f" on {count} boxes that cover the domain" if count and count > 1 else ""
        return [f"{goal}: by interval arithmetic{boxes}"] if count else None

    def _split(
        self, goal: Literal, hypotheses: Hypotheses, choice: Clause, forced: int, tried: int
    ) -> Lines | None:
        rest = tuple(clause for clause in hypotheses if clause != choice)
        if PHASE in symbols_of(h.e for h in choice) or any((h,) in rest for h in choice):
            return None
        lines: Lines = []
        for literal in choice:
            found = self._show(goal, (*rest, (literal,)), forced, tried)
            if found is None:
                return None
            lines += _indented(f"case {literal}:", found)
        return lines or ["the hypotheses cannot all hold"]

    def _impossible(self, hypotheses: Hypotheses) -> Lines | None:
        """Show that one of the latest hypotheses contradicts the others."""
        for clause in [clause for clause in hypotheses if len(clause) == 1][:-4:-1]:
            others, opposite = tuple(c for c in hypotheses if c != clause), clause[0].negated()
            try:
                # Not a shared case: its facts would take for granted that `opposite` has a value.
                case = Case(others, self._sampled(others), self.symbols, View.WHOLE)
                if lines := attempt(self.work // 10, partial(case.show, opposite)):
                    return _indented("this case is empty:", lines)
            except (CasesError, FalseError):
                continue
        return None
