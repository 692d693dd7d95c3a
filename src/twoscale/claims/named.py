"""No verdict holds where a quantity that the claim names has no value."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.model.claims import ModelPart
from twoscale.model.conditions import join
from twoscale.model.definedness import needs_of
from twoscale.proof.logic import brief
from twoscale.verdict import Outcome, Settings, Verdict, strength


def with_named_quantities(part: ModelPart, settings: Settings, outcome: Outcome) -> Outcome:
    """Return the outcome of a check, lowered to what the formulas of those quantities allow.

    A search passes over a draw at which K = sqrt(a) has no value, and K may cancel in a proof. A
    relation or a value that needs no solve judges each point as typed, and needs no more.
    """
    as_typed = (part.pointwise or part.nominal) and not part.follows_solutions
    if as_typed or not outcome.verdict.holds:
        return outcome
    # This loads the solvers, which reading a file must not.
    from twoscale.checks.relation.check import check

    domain = part.domain.fix(settings.values)
    named = domain.dependencies(part.expressions)
    partial = [
        q for q in domain.quantities if q.symbol in named and not q.range and needs_of(q.value)
    ]
    if not partial:
        return outcome
    holds = join(sp.And, [sp.Eq(q.symbol, q.symbol, evaluate=False) for q in partial])
    other = check(Relation(model=part.model, domain=part.domain, holds=holds), settings)
    if strength(other) >= strength(outcome):
        return outcome
    if other.verdict is Verdict.SUPPORTED:
        formulas = ", ".join(f"{q.name} = {brief(q.value)}" for q in partial)
        reason = f"proved only where {formulas} can be evaluated, as at every draw"
        return replace(outcome, verdict=Verdict.SUPPORTED, reason=reason)
    return replace(other, reason=f"a quantity that the claim names needs a value: {other.reason}")
