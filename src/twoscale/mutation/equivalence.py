"""Why a mutant that holds is no fault of the check: it says the same, or it is still true."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from twoscale.budget import within
from twoscale.checks.invariant import Invariant
from twoscale.checks.manifold import Manifold
from twoscale.checks.order import Order
from twoscale.checks.r0 import Threshold
from twoscale.checks.relation import Relation
from twoscale.claims.run import check
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.mutation.mutants import Mutant
from twoscale.proof.prove import prove
from twoscale.report.mutation import EQUIVALENT, STILL_TRUE
from twoscale.verdict import Settings, Verdict

_SECONDS = 5
# A raised order counts as true only if it also holds far below the reach of doubles.
_DIGITS, _DRAWS = 40, 3


def why_it_holds(mutant: Mutant, settings: Settings) -> tuple[str, str] | None:
    """Return (class, reason), or None for a survivor. The search that it survived is no reason."""
    if _rescaled(mutant):
        return EQUIVALENT, "it is the same comparison, times a positive number"
    gap = _gap(mutant)
    if gap is not None and _proved(mutant, sp.Eq(gap, 0, evaluate=False), settings):
        return EQUIVALENT, "it is proved equal to the original on the domain"
    if isinstance(mutant.changed, Order):
        return _of_order(mutant, mutant.changed, gap, settings)
    if check(mutant.changed, replace(settings, prove=True, examples=1)).verdict is Verdict.PROVED:
        return STILL_TRUE, "the mutant is proved"
    if (
        gap is not None
        and isinstance(mutant.changed, Manifold)
        and _small(gap, mutant.changed.order)
    ):
        return STILL_TRUE, f"the change is O(eps^{mutant.changed.order}), within the claimed error"
    if isinstance(mutant.changed, Relation) and _implied(mutant, settings):
        return STILL_TRUE, "it is proved to follow from the original"
    return _with_more_effort(mutant, gap, settings)


def _with_more_effort(
    mutant: Mutant, gap: sp.Expr | None, settings: Settings
) -> tuple[str, str] | None:
    part = mutant.changed
    domain = part.domain.fix(settings.values)
    if isinstance(part, Relation) and part.holds.free_symbols <= set(domain.symbols):
        proof = prove(part.holds, domain, seconds=2 * _SECONDS)
        return None if proof is None else (STILL_TRUE, "the mutant is proved")
    if isinstance(part, Threshold) and gap is not None and gap.free_symbols <= set(domain.symbols):
        # Means without a closed form are beyond the prover, but two analytic formulas that agree
        # to 40 digits at random points are the same.
        same = sp.Eq(mutant.before, mutant.after, evaluate=False)
        identity = Relation(model=part.model, domain=domain, holds=same)
        if check(identity, replace(settings, prove=False, examples=_DRAWS)).verdict.holds:
            return EQUIVALENT, "it equals the original at random points, at high precision"
    return None


def vacuous(mutant: Mutant) -> tuple[str, str] | None:
    """An empty set is invariant, though no check passes it."""
    part = mutant.changed
    if not isinstance(part, Invariant) or mutant.after is None:
        return None
    others = [c for c in part.constraints if c is not mutant.after]
    if prove(mutant.after.negated, part.domain, given=others) is None:
        return None
    return STILL_TRUE, "the set is proved empty"


def _rescaled(mutant: Mutant) -> bool:
    before, after = mutant.before, mutant.after
    if not isinstance(before, sp.Rel) or after is None:
        return False
    ratio = (after.lhs - after.rhs) / (before.lhs - before.rhs)
    return bool(ratio.is_Rational and ratio > 0)


def _gap(mutant: Mutant) -> sp.Expr | None:
    before, after = mutant.before, mutant.after
    if isinstance(before, sp.Rel) and after is not None:
        return (after.lhs - after.rhs) - (before.lhs - before.rhs)
    return None if before is None else after - before


def _proved(mutant: Mutant, statement: sp.Basic, settings: Settings) -> bool:
    """A relation's variables range as their initial values do; other formulas' are free."""
    part = mutant.changed
    if isinstance(part, Relation):
        outcome = check(replace(part, holds=statement), replace(settings, prove=True, examples=1))
        return outcome.verdict is Verdict.PROVED
    domain = part.domain.fix(settings.values)
    if statement.lhs.free_symbols - set(domain.symbols):
        return within(_SECONDS, lambda: sp.cancel(domain.eliminate(statement.lhs)) == 0) or False
    return prove(statement, domain) is not None


def _implied(mutant: Mutant, settings: Settings) -> bool:
    before, after = mutant.before, mutant.after
    if not isinstance(before, sp.Rel) or after is None or isinstance(before, sp.Eq | sp.Ne):
        return False
    # As one difference, so that values on a solution cancel.
    wider = sp.Ge((after.gts - after.lts) - (before.gts - before.lts), 0, evaluate=False)
    return _proved(mutant, wider, settings)


def _small(gap: sp.Expr, order: sp.Rational) -> bool:
    """Whether gap / eps^order stays finite as eps tends to 0, at fixed t and tau."""

    def finite() -> bool:
        scaled = sp.cancel(gap / EPS**order).xreplace({EPS: sp.S.Zero})
        return not scaled.has(sp.zoo, sp.nan, sp.oo)

    return gap.has(EPS) and bool(within(_SECONDS, finite))


def _of_order(
    mutant: Mutant, part: Order, gap: sp.Expr | None, settings: Settings
) -> tuple[str, str] | None:
    if gap is None:
        outcome = check(part, replace(settings, digits=_DIGITS, examples=_DRAWS))
        seen = outcome.evidence.get("observed_order")
        measured = f"the measured order is {seen:.2f}" if seen else "the error is below resolution"
        return (
            (STILL_TRUE, f"{measured}, also at {_DIGITS} digits") if outcome.verdict.holds else None
        )
    if mutant.key not in _influential(part, mutant.field):
        return EQUIVALENT, f"{mutant.key} has no part in the variables that are compared"
    if _small(gap, sp.S.One if part.order is None else part.order):
        return STILL_TRUE, "the change has the size of the claimed error"
    start = part.interval[0]
    if mutant.field == "approximation" and start != 0 and not start.has(EPS) and _fades(gap):
        return (
            STILL_TRUE,
            "the change is in a layer term, which has died out when the interval starts",
        )
    return None


def _influential(part: Order, field: str) -> set[sp.Symbol]:
    compared = set(part.variables or (*part.reduced, *part.approximation))
    if field == "approximation":
        return compared
    used = symbols_of(part.approximation.get(x, x) for x in compared)
    while more := symbols_of(f for x, f in part.reduced.items() if x in used) - used:
        used |= more
    return used


def _fades(gap: sp.Expr) -> bool:
    """Whether nothing is left of the change without its exponentials in tau."""
    layers = {e: sp.S.Zero for e in gap.atoms(sp.exp) if e.has(TAU) or (e.has(T) and e.has(EPS))}
    return bool(layers) and bool(within(_SECONDS, lambda: sp.cancel(gap.xreplace(layers)) == 0))
