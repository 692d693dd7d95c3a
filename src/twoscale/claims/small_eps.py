"""A claim about small eps, restated on the model as the reduction takes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import sympy as sp

from twoscale.checks.equilibrium import Counted, Equilibrium
from twoscale.checks.layer import Layer
from twoscale.checks.limit import Limit
from twoscale.checks.order import Order
from twoscale.checks.r0 import Threshold
from twoscale.checks.relation import Relation
from twoscale.checks.tikhonov import Tikhonov
from twoscale.checks.value import Value
from twoscale.errors import ReductionError
from twoscale.model.claims import ModelPart, SystemPart
from twoscale.model.functions import WAVES, Kind
from twoscale.model.parser import join
from twoscale.model.restate import changed, swapping, with_formulas, writing_out
from twoscale.model.small_eps import (
    given_by_eps,
    in_fast_time,
    in_own_time,
    slow_time,
    slowed,
    slowed_rate,
    slowed_time,
    totals,
    without_eps_in_domain,
)
from twoscale.model.smoothness import domain_conditions, loci
from twoscale.model.solution_value import solution_values
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.policy import SMALL_EPS
from twoscale.verdict import Outcome, Settings, Verdict, strength

P = TypeVar("P", bound=ModelPart)
Checker = Callable[[ModelPart, Settings], Outcome]

# The fields whose unit holds the time. In all others, only t is replaced.
_TIMES_AND_RATES: dict[type[ModelPart], dict[str, Callable[[sp.Expr], sp.Expr]]] = {
    Order: {"interval": slowed_time, "reduced": slowed_rate},
    Threshold: {"new_infections": slowed_rate},
    Tikhonov: {"end": slowed_time},
}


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
    if _needs_slow_time(part):
        return _from_twin(check(_on_twin(part), settings), part)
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
    if (model.offsets and not at_limit and _follows_solutions(part)) or (
        isinstance(part, Value) and (needed or (stateful and model.offsets))
    ):
        raise ReductionError(
            f"{next(iter(formulas))} depends on eps, so this claim needs a value of it: fix one "
            "by with = { eps = 0.01 }"
        )
    if isinstance(part, Relation) and model.offsets:
        # In a relation the state ranges as the initial values do.
        part = with_formulas(part, writing_out(totals(model)))
        as_state = swapping(dict(zip(model.initial_symbols, model.variables, strict=True)))
        formulas |= {x: x + as_state(offset) for x, offset in model.offsets.items()}
    return replace(with_formulas(part, writing_out(formulas)), model=model, domain=model.domain)


def _follows_solutions(part: ModelPart) -> bool:
    """Whether the check starts from the initial values, at an eps of its own choice."""
    is_global = isinstance(part, Equilibrium) and part.stability == "global"
    return is_global or isinstance(part, Limit | Counted) or bool(solution_values(part.expressions))


def _needs_slow_time(part: ModelPart) -> bool:
    """Whether the part is judged on the twin of its model, which is in fast time."""
    model = part.model
    if isinstance(part, Value):
        return False
    if isinstance(part, Order) and part.expansion is None:
        end = part.interval[1]
        return end.has(EPS) or (end == sp.oo and _has_slow_variables(part))
    if part.limit or model.final_time.has(EPS):
        return True
    return not isinstance(part, Relation) and _has_slow_variables(part)


def _has_slow_variables(part: ModelPart) -> bool:
    """A weakly damped or forced oscillator has a term in eps too, and its own time suits it."""
    twin = slow_time(part.model)
    if any(wave.has(TAU) for e in twin.rhs for wave in e.atoms(*WAVES)):
        return False
    try:
        return bool(twin.form.slow)
    except ReductionError:
        return False


def _on_twin(part: ModelPart) -> ModelPart:
    """Return the part in slow time."""
    if isinstance(part, Layer) and TAU in symbols_of(part.expressions):
        raise ReductionError("tau is t/eps, and the model is in fast time: write its layer in t")
    # tau/t has no value at t = 0, although t cancels.
    part = with_formulas(part, writing_out({TAU: T / EPS}))
    slow = {
        name: changed(getattr(part, name), change)
        for name, change in _TIMES_AND_RATES.get(type(part), {}).items()
    }
    twin = replace(with_formulas(part, slowed), model=slow_time(part.model), **slow)
    # Without t, a relation would speak of every tau, and not of those within the horizon.
    return with_formulas(twin, swapping({TAU: T / EPS})) if isinstance(part, Relation) else twin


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
