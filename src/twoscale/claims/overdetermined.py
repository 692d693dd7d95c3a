"""The values of a state beyond those that its system needs.

A state of the full system may also give a slow variable, and one of the reduced system a fast
variable. The other values determine those, so each states an equation.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.errors import ReductionError
from twoscale.model.claims import ModelPart
from twoscale.model.conditions import join
from twoscale.model.constants import replaced
from twoscale.model.smoothness import nodes_of, own_domain
from twoscale.model.symbols import EPS, symbols_of
from twoscale.policy import SMALL_EPS
from twoscale.verdict import Outcome, Settings, Verdict, strength

if TYPE_CHECKING:
    from twoscale.reduction.implicit import Implicit


def with_further_values(part: ModelPart, settings: Settings, outcome: Outcome) -> Outcome:
    """Return the outcome of a check, lowered to what the further values allow.

    Fast values whose root has no closed form must solve g = 0, so all of them are needed.
    Raises ReductionError if one is missing.
    """
    if (found := part.given_state(settings.values)) is None:
        return outcome
    part, given, at_limit = found
    # These load the solvers, which reading a file must not.
    from twoscale.checks.relation.check import check
    from twoscale.dynamics.residual import state_of
    from twoscale.reduction.implicit import Implicit
    from twoscale.reduction.symbolic.algebra import coefficient
    from twoscale.reduction.systems import field_of, full_field

    full = full_field(part, settings)
    try:
        field = field_of(part, settings)
        formulas = [field.own(x) for x in given if x in field.aliases]
        closed = symbols_of(formulas).isdisjoint({*full.variables} - {*field.variables})
    except ReductionError:
        if given.keys() <= {*part.model.form.slow}:
            return outcome
        closed = False
    pairs = []
    if not closed:
        implicit = Implicit(part, settings)
        field = implicit.field
        if missing := [y.name for y in part.model.form.fast if y not in given]:
            raise ReductionError(
                "the fast values have no closed form to be compared with; "
                f"give none of them, or also {', '.join(missing)}"
            )
        pairs = [(g, sp.S.Zero) for g in implicit.g]
    further = [x for x in given if x not in field.variables]
    state = state_of(field.variables, given, full)
    for x, stated in zip(further, state_of(further, given, full), strict=True):
        pairs.append(
            (field.own(x if x in field.aliases else part.model.form.combinations[x]), stated)
        )
    limit = {EPS: sp.S.Zero} if at_limit else {}
    values = dict(zip(field.variables, state, strict=True))
    sides = [(replaced(replaced(e, values), limit), replaced(v, limit)) for e, v in pairs]
    for n in range(1, part.expansion + 1):
        sides += [(coefficient(replaced(e, values) - v, EPS, n), sp.S.Zero) for e, v in pairs]
    equations = [sp.Eq(left, right, evaluate=False) for left, right in sides if left != right]
    # The limit may drop a term that has no value, as in eps*sqrt(-1).
    partial = (e for e in nodes_of(v for _, v in pairs) if own_domain(e) and not e.has(EPS))
    equations += [sp.Eq(e, e, evaluate=False) for e in partial if limit and e.free_symbols]
    if equations:
        holds = join(sp.And, equations)
        other = check(Relation(model=part.model, domain=field.declared, holds=holds), settings)
        reason = f"the values of the state must agree with each other: {other.reason}"
        outcome = min(outcome, replace(other, reason=reason), key=strength)
    if closed or not outcome.verdict.holds:
        return outcome
    _require_reached(implicit, [replaced(e, limit) for e in state], settings)
    reason = f"{outcome.reason}; that the layer reaches the fast values was tested at draws"
    return min(outcome, replace(outcome, verdict=Verdict.SUPPORTED, reason=reason), key=strength)


def _require_reached(implicit: Implicit, state: list[sp.Expr], settings: Settings) -> None:
    """g = 0 may have other roots than that which the layer reaches. Some draws tell them apart."""
    from twoscale.search.sampler import Sampler

    field = implicit.field
    place = field.formulas(state)
    for point in islice(Sampler(field.domain, settings.seed).points(), settings.examples):
        row = np.append(place(point, SMALL_EPS, 0.0), 0.0)
        if not implicit.is_reached(point, row):
            raise ReductionError("the fast values are not the root that the layer reaches")
