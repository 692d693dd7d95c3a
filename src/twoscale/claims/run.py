"""Run the check that fits a part of a claim, and join the outcomes of several parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module

from twoscale.claims.fixed_eps import at_fixed_eps
from twoscale.claims.named import with_named_quantities
from twoscale.claims.overdetermined import with_further_values
from twoscale.claims.small_eps import at_small_eps
from twoscale.claims.unapplied import WatchedValues, noted, obstacle_to_eps, unapplied
from twoscale.errors import ReductionError, SolveError
from twoscale.model.claims import Custom, ModelPart, Part
from twoscale.model.domain import Quantity
from twoscale.model.printer import text
from twoscale.model.small_eps import given_by_eps
from twoscale.model.symbols import EPS, exact
from twoscale.verdict import Outcome, Settings, Verdict, strength


def checker(kind: type[ModelPart]) -> Callable[[ModelPart, Settings], Outcome]:
    """Return the kind's function `check`. It is imported only now, since it may need numba."""
    module = import_module(f"{kind.__module__}.{kind.checker}")
    return module.check  # type: ignore[no-any-return]


def check(part: Part, settings: Settings, read: set[str] | None = None) -> Outcome:
    """Check one part, at the eps that it or --set fixes, or else for small eps.

    The names of the values of --set that the check looks up are added to `read`.
    """
    if not isinstance(part, Custom) and (stuck := part.inlined & set(settings.values)):
        reason = f"--set {min(stuck)} cannot be applied: diff() or at() has read its formula"
        return Outcome(Verdict.INCONCLUSIVE, reason)
    withheld = {"eps"} if obstacle_to_eps(part) else set()
    values = WatchedValues(settings.values, set() if read is None else read, withheld)
    settings = replace(settings, values=values)
    if isinstance(part, Custom) or (eps := _fixed_eps(part, settings)) is None:
        return _check(part, settings)
    # eps is already a coordinate of a relation, which --set fixes as it does t and tau.
    applied = part.pointwise and "eps" in settings.values and not part.follows_solutions
    applied = applied and not (given_by_eps(part.domain) or part.model.final_time.has(EPS))
    outcome = _check(part if applied else at_fixed_eps(part, eps), settings)
    ends = eps.range if eps.range and not part.nominal else (eps.value,)
    shown = [f"{float(x):g}" if x.is_number else text(x) for x in ends]
    scope = f"for eps in [{', '.join(shown)}]" if ends[1:] else f"at eps = {shown[0]}"
    return replace(outcome, reason=f"{outcome.reason} ({scope})")


def _fixed_eps(part: ModelPart, settings: Settings) -> Quantity | None:
    if "eps" in settings.values:
        return Quantity("eps", EPS, exact(settings.values["eps"]))
    return next((q for q in part.domain.quantities if q.symbol == EPS), None)


def _check(part: Part, settings: Settings) -> Outcome:
    try:
        if isinstance(part, Custom):
            return part.run(part.domain, settings)
        return at_small_eps(part, settings, _as_restated)
    except (ReductionError, SolveError) as error:
        return Outcome(Verdict.INCONCLUSIVE, str(error))


def _as_restated(part: ModelPart, settings: Settings) -> Outcome:
    try:
        outcome = with_named_quantities(part, settings, checker(type(part))(part, settings))
        return with_further_values(part, settings, outcome) if outcome.verdict.holds else outcome
    except (ReductionError, SolveError) as error:
        return Outcome(Verdict.INCONCLUSIVE, str(error))


def check_all(parts: Sequence[Part], settings: Settings) -> Outcome:
    """Check parts that must all hold. The first that is refuted ends the work.

    The reason names each option that had no effect.
    """
    outcomes, labels, read = [], [], set[str]()
    for part in parts:
        outcomes.append(check(part, settings, read))
        model = {} if isinstance(part, Custom) else {"model": part.model.origin}
        labels.append({"kind": part.kind, **model})
        if outcomes[-1].verdict is Verdict.REFUTED:
            break
    joined = combine(outcomes)
    if len(outcomes) > 1:
        for record, label in zip(joined.evidence["parts"], labels, strict=True):
            record |= label
    return noted(joined, unapplied(parts, settings, read))


def combine(outcomes: Sequence[Outcome]) -> Outcome:
    """Return the weakest outcome, with all the draws and a record of each part."""
    if len(outcomes) == 1:
        return outcomes[0]
    weakest = min(outcomes, key=strength)
    parts = [
        {
            "verdict": o.verdict.value,
            "reason": o.reason,
            "examples": o.examples,
            "evidence": dict(o.evidence),
        }
        for o in outcomes
    ]
    evidence = {**weakest.evidence, "parts": parts}
    holds = weakest.verdict.holds
    for outcome in outcomes if holds else ():
        if "observed_order" in outcome.evidence:
            evidence.setdefault("observed_order", outcome.evidence["observed_order"])
    number = next(i for i, outcome in enumerate(outcomes, 1) if outcome is weakest)
    prefix = f"all {len(outcomes)} parts hold; " if holds else ""
    return replace(
        weakest,
        reason=f"{prefix}part {number}: {weakest.reason}",
        examples=sum(o.examples for o in outcomes),
        evidence=evidence,
        plots=tuple(p for o in outcomes for p in o.plots) if holds else weakest.plots,
    )
