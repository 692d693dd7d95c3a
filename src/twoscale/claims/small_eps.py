"""A claim about small eps, restated on the model as the reduction takes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.errors import ReductionError
from twoscale.model.claims import ModelPart, SystemPart
from twoscale.model.conditions import join
from twoscale.model.functions import Kind
from twoscale.model.restate import swapping, with_formulas, writing_out
from twoscale.model.small_eps import (
    given_by_eps,
    in_fast_time,
    in_own_time,
    totals,
    without_eps_in_domain,
)
from twoscale.model.smoothness import domain_conditions, loci
from twoscale.model.symbols import EPS, symbols_of
from twoscale.policy import SMALL_EPS
from twoscale.verdict import Outcome, Settings, Verdict, strength

P = TypeVar("P", bound=ModelPart)
Checker = Callable[[ModelPart, Settings], Outcome]


def at_small_eps(part: ModelPart, settings: Settings, check: Checker) -> Outcome:
    """Return the outcome of the check on the restated part. Raises ReductionError if none fits."""
    outcome = _restated(part, settings, check)
    if outcome.verdict.holds and part.limit:
        outcome = _from_limits(outcome, part, settings, check)
    domain = part.domain.fix(settings.values)
    given = given_by_eps(domain).keys()
    kept = tuple(c for c in domain.assume if given.isdisjoint(c.free_symbols))
    if outcome.verdict is not Verdict.PROVED or kept == domain.assume:
        return outcome
    # The other assumptions were read at one eps, so a proof must do without them.
    wider = _restated(replace(part, domain=replace(part.domain, assume=kept)), settings, check)
    if wider.verdict is Verdict.PROVED:
        return outcome
    reason = f"proved only with the assumptions that depend on eps read at eps = {SMALL_EPS:g}"
    return replace(outcome, verdict=Verdict.SUPPORTED, reason=reason)


def _from_limits(outcome: Outcome, part: ModelPart, settings: Settings, check: Checker) -> Outcome:
    """Lower a pass unless each initial value tends to its value at eps = 0, where it was read."""
    domain = part.domain.fix(settings.values)
    starts = [e for x, e in given_by_eps(domain).items() if x in part.model.initial_symbols]
    needs = domain_conditions(starts)
    needs += [(g, "!=") for g in loci(starts, [EPS], Kind.JUMP, Kind.EXPONENT)]
    at_zero = swapping({EPS: sp.S.Zero})
    # In a root that is 0 there, the terms in eps decide.
    conditions = [
        sp.Rel(at_zero(g), 0, ">" if op == ">=" and g.has(EPS) else op, evaluate=False)
        for g, op in needs
        if g != EPS
    ]
    if not conditions:
        return outcome
    premise = Relation(model=part.model, domain=part.domain, holds=join(sp.And, conditions))
    found = _restated(premise, settings, check)
    if strength(found) >= strength(outcome):
        return outcome
    reason = "an initial value is not shown to tend to its value at eps = 0"
    if found.verdict.holds:
        return replace(outcome, verdict=Verdict.SUPPORTED, reason=f"it holds, but {reason}")
    return Outcome(Verdict.INCONCLUSIVE, f"{reason}: {found.reason}")


def _restated(part: ModelPart, settings: Settings, check: Checker) -> Outcome:
    part = _without_eps_in_domain(part, settings)
    if not in_fast_time(part.model):
        return check(part, settings)
    if part.needs_slow_time:
        return _from_twin(check(part.in_slow_time(), settings), part)
    return check(replace(part, model=replace(part.model, slow_names=totals(part.model))), settings)


def _without_eps_in_domain(part: P, settings: Settings) -> P:
    if not given_by_eps(part.domain):
        return part
    domain = part.domain.fix(settings.values)
    formulas = given_by_eps(domain)
    model = without_eps_in_domain(replace(part.model, domain=domain))
    needed = formulas.keys() & domain.dependencies(part.expressions)
    stateful = symbols_of(part.expressions) - {*domain.symbols}
    at_limit = part.limit and not (isinstance(part, SystemPart) and part.expansion)
    if (model.offsets and not at_limit and part.follows_solutions) or (
        part.nominal and (needed or (stateful and model.offsets))
    ):
        raise ReductionError(
            f"{next(iter(formulas))} depends on eps, so this claim needs a value of it: fix one "
            "by with = { eps = 0.01 }"
        )
    if part.pointwise and model.offsets:
        # In a relation the state ranges as the initial values do.
        part = with_formulas(part, writing_out(totals(model)))
        as_state = swapping(dict(zip(model.initial_symbols, model.variables, strict=True)))
        formulas |= {x: x + as_state(offset) for x, offset in model.offsets.items()}
    return replace(with_formulas(part, writing_out(formulas)), model=model, domain=model.domain)


def _from_twin(outcome: Outcome, part: ModelPart) -> Outcome:
    """Return the twin's outcome with the times of its reason in the model's own time."""
    labels = {"t": "eps*t", "tau": "t"}
    has_rates = outcome.verdict is Verdict.REFUTED and not part.asymptotic
    return replace(
        outcome,
        reason=in_own_time(outcome.reason) + " (any rate is per slow time, eps*t)" * has_rates,
        evidence={**outcome.evidence, "slow_time": "eps*t"},
        plots=tuple(replace(p, xlabel=labels.get(p.xlabel, p.xlabel)) for p in outcome.plots),
    )
