"""A claim of global stability by a Lyapunov function: the function, its set, and the attraction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace

import sympy as sp

from twoscale.certificates.argument import compare
from twoscale.certificates.lasalle import LaSalle
from twoscale.certificates.stability import prove_equilibrium
from twoscale.checks.equilibrium import Equilibrium
from twoscale.checks.equilibrium.lyapunov_function import FunctionCheck
from twoscale.checks.invariant import Invariant
from twoscale.checks.invariant.check import check as check_invariant
from twoscale.checks.manifold.branch import on_attracting_branch
from twoscale.dynamics.region import constraint
from twoscale.dynamics.residual import exact_terms
from twoscale.dynamics.stability import conservation_laws
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError
from twoscale.model.claims import SystemPart
from twoscale.model.symbols import EPS, T
from twoscale.proof.logic import Literal
from twoscale.reduction.systems import field_of
from twoscale.search.check import Certificate, prove_and_search, run_check
from twoscale.verdict import Outcome, Settings, Verdict

# Beside a proof, solutions are followed only as a test of it, from this fraction of the draws.
_PROVED_DIVISOR = 5


def check_lyapunov(
    part: Equilibrium,
    state: Sequence[sp.Expr],
    attraction: Callable[[Settings], Outcome],
    settings: Settings,
) -> Outcome:
    """`attraction` checks the claim as it would be without a function."""
    assert part.lyapunov is not None
    field = field_of(part, settings)
    function, comparisons = field.own(part.lyapunov), _set(part, field, state)
    if unknown := function.free_symbols - {*field.variables, *field.domain.symbols, T, EPS}:
        raise ReductionError(f"{min(map(str, unknown))} has no closed form in the reduced system")
    constraints = [constraint(field, c) for c in comparisons]
    field = field.over(
        [*state, function, *(c.h for c in constraints), *field.model.initial_symbols]
    )

    test = FunctionCheck(field, state, function, constraints, settings)
    found = test.explained(run_check(test, settings))
    if found.verdict is Verdict.REFUTED:
        if settings.screening:
            return found
        return _failed("the Lyapunov function fails", found, attraction(settings))
    kept = _invariance(part, comparisons, settings)
    if kept.verdict is Verdict.REFUTED:
        words = "the set" if part.constraints else "the default `set`, all states > 0,"
        return _failed(f"{words} is not invariant", kept, attraction(settings))

    lasalle = LaSalle(field, state, function, constraints)
    proof, missing = _proof(lasalle, state, kept) if settings.prove else (None, "")
    if proof and test.fails_only_for_larger_eps:
        test.small_eps_only = True
        found = run_check(test, settings)
    fewer = replace(settings, examples=max(1, settings.examples // _PROVED_DIVISOR))
    followed = attraction(fewer if proof else settings)
    if followed.verdict is Verdict.REFUTED:
        reason = f"{followed.reason} (no fault was found in the Lyapunov function on its set)"
        return prove_and_search(lambda: proof, lambda: replace(followed, reason=reason), settings)
    if proof:
        # A solution that is too slow to be followed does not stand against a proof.
        outcome = prove_and_search(lambda: proof, lambda: found, settings)
        reason = (
            f"{outcome.reason}, by LaSalle's principle" if found.verdict.holds else found.reason
        )
        outcome = replace(outcome, reason=reason, plots=followed.plots)
        # A reduced system must apply all the way, which may lead outside the claim's set.
        way = [Literal.of(c) for c in lasalle.along]
        return on_attracting_branch(outcome, part, field, settings, given=way)
    for words, outcome in (("the Lyapunov function", found), ("the invariance of the set", kept)):
        if not outcome.verdict.holds:
            return _failed(f"{words} could not be decided", outcome, followed)
    reason = f"{followed.reason}; the Lyapunov function survived a search"
    reason += f", but it was not certified that {missing}" if missing else ""
    return replace(followed, reason=reason)


def _set(part: Equilibrium, field: VectorField, state: Sequence[sp.Expr]) -> tuple[sp.Basic, ...]:
    """Return the claim's set, with the signs of a nonnegative model and the point's totals."""
    model, stated = part.model, {Literal.of(c).e for c in part.constraints}
    signed = [x for x in field.variables if model.nonnegative and x not in stated]
    # A slow variable may be a difference.
    signed = [x for x in signed if x in model.variables or _is_a_sum(model.form.combinations[x])]
    signs = [compare(sp.Ge if part.constraints else sp.Gt, x) for x in signed]
    laws = conservation_laws(field)
    totals = zip(laws * sp.Matrix(field.variables), laws * sp.Matrix(state), strict=True)
    levels = [sp.Eq(total, level, evaluate=False) for total, level in totals if not level.has(T)]
    return (*part.constraints, *signs, *levels)


def _is_a_sum(combination: sp.Expr) -> bool:
    return all(c > 0 for c in combination.as_coefficients_dict().values())


def _invariance(
    part: Equilibrium, comparisons: tuple[sp.Basic, ...], settings: Settings
) -> Outcome:
    if not comparisons:
        return Outcome(Verdict.PROVED, "the set is the whole space", evidence={"certificate": []})
    shared = {f.name: getattr(part, f.name) for f in fields(SystemPart)}
    return check_invariant(Invariant(**shared, constraints=comparisons), settings)


def _proof(
    lasalle: LaSalle, state: Sequence[sp.Expr], kept: Outcome
) -> tuple[Certificate | None, str]:
    """Return a certificate, or else the hypothesis that has none."""
    if kept.verdict is not Verdict.PROVED:
        return None, "the set is invariant"
    field = lasalle.field
    if (rest := prove_equilibrium(field, state, exact_terms(field, state))) is None:
        return None, "the point is an equilibrium"
    if (lines := lasalle.certificate()) is None:
        return None, lasalle.missing
    return (*rest, *kept.evidence["certificate"], *lines), ""


def _failed(words: str, outcome: Outcome, followed: Outcome) -> Outcome:
    """Say what is wrong with the argument, and what became of its conclusion."""
    conclusion = {
        Verdict.REFUTED: f"is refuted too: {followed.reason}",
        Verdict.INCONCLUSIVE: f"could not be decided: {followed.reason}",
    }.get(followed.verdict, f"survived a search: {followed.reason}")
    reason = f"{words}: {outcome.reason}; the attraction itself {conclusion}"
    evidence = {**outcome.evidence, "attraction": followed.verdict.value}
    return replace(outcome, reason=reason, evidence=evidence)
