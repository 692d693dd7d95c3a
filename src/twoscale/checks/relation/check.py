"""The claim that equalities and inequalities hold on the whole domain."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.model.arithmetic import UndefinedError
from twoscale.model.definedness import substituted
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.parser import on_sides
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, initial
from twoscale.proof.logic import comparisons
from twoscale.proof.prove import prove
from twoscale.search.check import Certificate, prove_and_search
from twoscale.search.comparison import Decider
from twoscale.search.coordinates import LARGEST_EPS, Values, totals, with_state, with_times
from twoscale.search.engine import search
from twoscale.search.formulas import candidates_for
from twoscale.search.trial import Effort, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# Without a proof, ties in doubles are looked into at this many points for each draw asked for.
_TIES = 2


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
    domain, state = with_state(model, part.domain, apart=_apart(holds, model, part.domain))
    outcome = decide(_put(holds, state), model, domain, settings)
    if outcome.verdict is Verdict.REFUTED and EPS in holds.free_symbols and not _identity(holds):
        note = f"a relation covers every eps up to {float(LARGEST_EPS):g}"
        return replace(outcome, reason=f"{outcome.reason} ({note})")
    return outcome


def decide(holds: sp.Basic, model: Model, domain: Domain, settings: Settings) -> Outcome:
    """Judge a condition in the domain's quantities, t, tau and eps."""
    whole, parts = with_times(model, domain, holds.free_symbols)

    @cache
    def proof() -> Certificate | None:
        return prove(holds, whole.fix(settings.values)) if settings.prove else None

    def searched() -> Outcome:
        outcomes = []
        for part in parts:
            outcomes.append(_searched(holds, part.restrict([holds]), settings, bool(proof())))
            if outcomes[-1].verdict is Verdict.REFUTED:
                break
        weakest = next((o for o in reversed(outcomes) if not o.verdict.holds), outcomes[0])
        return replace(weakest, examples=sum(o.examples for o in outcomes))

    return prove_and_search(proof, searched, settings)


def _put(holds: sp.Basic, values: Values) -> sp.Basic:
    return on_sides(holds, lambda side: substituted(side, values))


def _apart(holds: sp.Basic, model: Model, domain: Domain) -> bool:
    """Return whether both x and x(0) appear, also if x(0) is in a parameter's formula."""
    used, starts = set(holds.free_symbols), set(map(initial, model.variables))
    for q in reversed(domain.quantities):
        if q.symbol in used - starts and q.range is None:
            used |= q.needs
    return any({x, initial(x)} <= used for x in model.variables)


def _identity(holds: sp.Basic) -> bool:
    return all(c.rel_op == "==" for c in comparisons(holds))


def _searched(holds: sp.Basic, domain: Domain, settings: Settings, proved: bool) -> Outcome:
    decider = Decider(holds, domain, None if proved else _TIES * settings.examples)

    def judge(point: Point, effort: Effort) -> Trial:
        return decider.judge(point)

    if proved:
        return search(domain, judge, settings, confirm=decider.confirm)
    # Deciders of their own steer, and spend none of the ties.
    candidates = candidates_for(holds, domain, settings, lambda c: Decider(c, domain, None).judge)
    return search(
        domain, judge, settings, confirm=decider.confirm, cheap=True, candidates=candidates
    )
