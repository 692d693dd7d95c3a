"""The claim that equalities and inequalities hold on the whole domain."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import sympy as sp

from twoscale.checks.relation import Relation, on_solutions
from twoscale.model.arithmetic import UndefinedError
from twoscale.model.conditions import on_sides
from twoscale.model.definedness import substituted
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import singularities
from twoscale.model.solution_value import solution_values
from twoscale.model.symbols import EPS, initial
from twoscale.proof.logic import comparisons
from twoscale.proof.prove import prove
from twoscale.search.check import Check, prove_and_search, run_check
from twoscale.search.comparison import Decider
from twoscale.search.coordinates import LARGEST_EPS, Values, totals, with_state, with_times
from twoscale.search.formulas import candidates_for
from twoscale.search.phases import Candidates
from twoscale.search.trial import Effort, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# Without a proof, ties in doubles are looked into at this many points for each draw asked for.
_CERTAIN_DRAWS = 2


def check(part: Relation, settings: Settings) -> Outcome:
    """Variables range as their initial values do; see `with_times` for t, tau and eps."""
    model = part.model
    try:
        holds = _put(part.holds, totals(model, part.holds.free_symbols, part.domain))
    except UndefinedError:
        holds = sp.Eq(sp.nan, 0, evaluate=False)
    if holds.has(sp.zoo, sp.nan):
        reason = "a formula has no value: a divisor is always 0, or a root is never real"
        return Outcome(Verdict.INCONCLUSIVE, reason)
    if solution_values([holds]):
        start = dict(zip(model.variables, model.initial_symbols, strict=True))
        return on_solutions.check(part, _put(holds, start), settings)
    domain, state = with_state(model, part.domain, apart=_apart(holds, model, part.domain))
    outcome = decide(_put(holds, state), model, domain, settings)
    if outcome.verdict is Verdict.REFUTED and EPS in holds.free_symbols and not _identity(holds):
        note = f"a relation covers every eps up to {float(LARGEST_EPS):g}"
        return replace(outcome, reason=f"{outcome.reason} ({note})")
    return outcome


def decide(holds: sp.Basic, model: Model, domain: Domain, settings: Settings) -> Outcome:
    """Judge a condition in the domain's quantities, t, tau and eps."""
    whole, parts = with_times(model, domain, holds.free_symbols, settings.values)
    certificate = prove(holds, whole.fix(settings.values)) if settings.prove else None
    efforts = [Effort.LOW] if certificate else [Effort.HIGH, Effort.NORMAL]

    sought = holds if certificate else _with_singular_formulas(holds, domain.fix(settings.values))

    def searched() -> Outcome:
        outcomes, examples = [], 0
        for part, effort in product(parts, efforts):
            draws = settings.examples * (_CERTAIN_DRAWS if effort is Effort.HIGH else 1)
            search = _Search(sought, part, settings, effort)
            outcomes.append(run_check(search, replace(settings, examples=draws)))
            if outcomes[-1].verdict is Verdict.REFUTED:
                return replace(outcomes[-1], examples=examples + outcomes[-1].examples)
            # The draws of the short search are also the first of the long one.
            examples += outcomes[-1].examples if effort is not Effort.HIGH else 0
        doubted = (o for o in reversed(outcomes) if not o.verdict.holds)
        return replace(next(doubted, outcomes[len(efforts) - 1]), examples=examples)

    return prove_and_search(lambda: certificate, searched, settings)


class _Search(Check):
    """A search for a counterexample, whose judge treats ties as `Decider` does at one effort.

    A proof is tested in doubles. Without one, a short search decides each tie with certainty,
    also at the switches, poles and boundaries, and a long one makes many more draws.
    """

    def __init__(self, holds: sp.Basic, domain: Domain, settings: Settings, effort: Effort) -> None:
        self.holds, self.settings, self.effort = holds, settings, effort
        self.domain, self.cheap = domain.restrict([holds]), effort is Effort.NORMAL
        self.decider = Decider(holds, self.domain.fix(settings.values))

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self.decider.judge(point, self.effort)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self.decider.confirm(point, trial)

    def candidates(self) -> Candidates:
        if self.effort is not Effort.HIGH:
            return {}
        fixed = self.decider.domain
        return candidates_for(
            self.holds, self.domain, self.settings, lambda c: Decider(c, fixed).judge
        )


def _put(holds: sp.Basic, values: Values) -> sp.Basic:
    return on_sides(holds, lambda side: substituted(side, values))


def _with_singular_formulas(holds: sp.Basic, domain: Domain) -> sp.Basic:
    """Write out the quantities whose formulas have poles, roots or switches to be searched."""
    drawn = [q.symbol for q in domain.ranged]
    for q in reversed(domain.quantities):
        if q.range is None and singularities([domain.written_out(q.symbol)], drawn):
            with suppress(UndefinedError):
                holds = _put(holds, {q.symbol: q.value})
    return holds


def _apart(holds: sp.Basic, model: Model, domain: Domain) -> bool:
    """Whether x appears with x(0), or with an initial value that a range or assumption ties to it.

    An initial value in the formula of a parameter counts.
    """
    used, starts = set(holds.free_symbols), set(model.initial_symbols)
    for q in reversed(domain.quantities):
        if q.symbol in used - starts and q.range is None:
            used |= q.needs
    tied = {initial(x) for x in model.variables if x in used}
    links = [domain.dependencies([e]) & starts for e in (*starts, *domain.assume)]
    while more := {s for link in links if link & tied for s in link} - tied:
        tied |= more
    return bool(tied & used)


def _identity(holds: sp.Basic) -> bool:
    return all(c.rel_op == "==" for c in comparisons(holds))
