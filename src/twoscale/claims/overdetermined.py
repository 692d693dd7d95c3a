"""The values of a state beyond those that its system needs.

A state of the full system may also give a slow variable, and one of the reduced system a fast
variable. The other values determine those, so each states an equation.
"""

from __future__ import annotations

import sympy as sp

from twoscale.checks.equilibrium import Equilibrium
from twoscale.checks.r0 import Threshold
from twoscale.checks.relation import Relation
from twoscale.errors import ReductionError
from twoscale.model.claims import ModelPart
from twoscale.model.parser import join
from twoscale.model.symbols import EPS
from twoscale.verdict import Settings


def further_values(part: ModelPart, settings: Settings) -> Relation | None:
    """Return those equations; None if all are trivial, or the reduced system has no closed form."""
    if not isinstance(part, Equilibrium | Threshold):
        return None
    # These load the solvers, which reading a file must not.
    from twoscale.dynamics.residual import state_of
    from twoscale.reduction.systems import field_of, full_field

    try:
        field, full = field_of(part, settings), full_field(part, settings)
    except ReductionError:
        return None
    given = part.point if isinstance(part, Equilibrium) else part.disease_free
    further = [x for x in given if x not in field.variables]
    state = state_of(field.variables, given, full)
    # A disease-free state, like a state of the reduced system, is the limit as eps tends to 0.
    limit = {EPS: sp.S.Zero} if isinstance(part, Threshold) or part.system == "reduced" else {}
    equations = []
    for x, stated in zip(further, state_of(further, given, full), strict=True):
        formula = field.own(x if x in field.aliases else part.model.form.combinations[x])
        sides = field.at(formula, state).xreplace(limit), stated.xreplace(limit)
        if sides[0] != sides[1]:
            equations.append(sp.Eq(*sides, evaluate=False))
    if not equations:
        return None
    return Relation(model=part.model, domain=field.declared, holds=join(sp.And, equations))
