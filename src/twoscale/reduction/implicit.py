"""A reduced system without a closed form, as x' = f(x, y, 0), eps y' = g(x, y, 0).

On an attracting root of g, this has the reduced system's equilibria, and for small eps their type.
"""

from __future__ import annotations

from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.region import Constraint, constraint
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError
from twoscale.model.claims import SystemPart
from twoscale.model.domain import drawn
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, TAU, initial, symbols_of
from twoscale.ode.precision import Array, Numbers
from twoscale.policy import FORMULA_DIGITS
from twoscale.reduction.critical_manifold import Branch, reducible_form
from twoscale.verdict import Settings

# Two roots found in doubles are the same if they agree to this fraction.
SAME_ROOT = 1e-7
# A root has over FORMULA_DIGITS digits, so what is computed from it is 0 if it is below this.
ROOT_ERROR = 1e-150


class Implicit:
    """The slow equations, with the fast ones as constraints that define the critical manifold."""

    def __init__(self, part: SystemPart, settings: Settings) -> None:
        model, form = part.model, part.model.form
        if reducible_form(model).slow != form.slow:
            raise ReductionError("this claim about the reduced system needs the standard form")
        f, g = ([e.xreplace({EPS: sp.S.Zero}) for e in side] for side in (form.f, form.g))
        if part.expansion or not form.slow or TAU in symbols_of([*f, *g]):
            raise ReductionError("the reduced system has no closed form that could be found")
        starts = form.initial_totals
        frozen = Model(
            name=model.name,
            variables=(*form.slow, *form.fast),
            rhs=(*f, *(e / EPS for e in g)),
            domain=model.domain.extend(*starts),
            period=model.period,
            horizon=model.horizon,
        )
        self.field = VectorField(frozen, part.domain.extend(*starts), settings.values, form.restore)
        self.branch, self.slow, self.g = Branch(model), form.slow, g
        # What the layer starts from, which picks the root.
        self.needs = (*(initial(y) for y in form.fast), *model.rhs)
        # Stand-ins for the root. They have a range only so that nothing takes them for numbers.
        self.roots = [drawn(f"{y}*", 0, -1, 1) for y in form.fast]

    def constraints(self, part: SystemPart) -> list[Constraint]:
        """Return the claim's constraints, and after them g = 0."""
        own = [constraint(self.field, comparison) for comparison in part.expressions]
        if not symbols_of(c.h for c in own).isdisjoint(part.model.form.fast):
            raise ReductionError("the set holds a fast variable whose root has no closed form")
        return [*own, *(Constraint(g, False, True, "the critical manifold") for g in self.g)]

    def with_roots(self, field: VectorField) -> VectorField:
        return replace(field, declared=field.declared.extend(*self.roots))

    def completed(self, field: VectorField, point: Point, slow: Numbers) -> Point:
        """Return the draw in the domain of `with_roots`, with the root at these slow values."""
        digits = FORMULA_DIGITS + 30
        found = self.branch.reach(point, slow=slow, digits=digits)
        values = (sp.Rational(mpmath.nstr(y, digits)) for y in found)
        roots = {q.symbol: y for q, y in zip(self.roots, values, strict=True)}
        return Point(field.domain, {**point.chosen, **roots})

    def is_reached(self, point: Point, row: Array) -> bool:
        """Whether a row of state and time lies on the root that the layer reaches."""
        n = len(self.slow)
        root = self.branch.reach(point, slow=row[:n], t=float(row[-1]))
        return bool(np.allclose(root, row[n:-1], rtol=SAME_ROOT, atol=SAME_ROOT**3))
