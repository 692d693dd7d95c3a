"""A set given by comparisons, points on its faces, and the flow across them.

A row is a state followed by t. Each constraint is h >= 0, h > 0 or h = 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.budget import within
from twoscale.dynamics.projection import newton_step
from twoscale.dynamics.spectrum import UNIT_ROUNDING
from twoscale.dynamics.vector_field import Floats, VectorField, factored
from twoscale.errors import ReductionError
from twoscale.model.definedness import needs_of, restricted
from twoscale.model.point import Point
from twoscale.model.printer import text
from twoscale.model.smoothness import domain_conditions, is_smooth, poles
from twoscale.model.symbols import EPS, T, differentiate, symbols_of
from twoscale.ode.formulas import Formulas

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# A value within this many times its rounding bound counts as 0.
NOISE = 4
# A coordinate that a step cancels to this fraction was meant to be 0.
CANCELLED = 1e-14
# After so many steps, the last rows are given up if most have arrived.
USUAL_STEPS = 10
# Its inverse square is still a double.
JUST_INSIDE = sp.Rational(1, 10**100)


@dataclass(frozen=True)
class Constraint:
    """h >= 0, or h > 0 if `strict`, or h = 0 if `equality`. `text` is how the claim says it."""

    h: sp.Expr
    strict: bool
    equality: bool
    text: str


def constraint(field: VectorField, comparison: sp.Basic) -> Constraint:
    """Return a comparison as h >= 0, h > 0 or h = 0, where h has a value only if both sides do."""
    left, right = map(field.own, comparison.args)
    h = left - right
    h = -h if isinstance(comparison, sp.Lt | sp.Le) else h
    strict, equality = isinstance(comparison, sp.Lt | sp.Gt), isinstance(comparison, sp.Eq)
    if unknown := h.free_symbols - {*field.variables, *field.domain.symbols, T, EPS}:
        raise ReductionError(f"{min(map(str, unknown))} has no closed form in the reduced system")
    # The gradient of a power vanishes on its whole face, so take the root.
    powered = any(p.exp.is_Integer and p.exp > 1 for p in h.atoms(sp.Pow))
    scale, power = ((powered and within(0.3, lambda: factored(h))) or h).as_coeff_Mul()
    base, exponent = power.as_base_exp()
    if exponent.is_Integer and exponent > 1:
        if equality or exponent % 2:
            h = sp.sign(scale) * base
        elif scale < 0 and not strict:
            h, equality = base, True
    h = restricted(h, (*needs_of(left), *needs_of(right)))
    return Constraint(h, strict, equality, text(comparison))


def up_to_edges(field: VectorField, stated: Sequence[Constraint]) -> Iterator[list[Constraint]]:
    """Yield the set with one more face, put first, where a constraint ceases to have a value.

    A solution may leave that way too, as from log(x) <= 1 through x = 0. On that face the other
    constraints are read just inside it.
    """
    for where, op in domain_conditions(c.h for c in stated):
        if where.has(*field.variables) and not where.is_positive:
            for side in (1, -1) if op == "!=" else (1,):
                h, strict = side * where, op == "!="
                edge = Constraint(h, strict, False, f"{text(h)} {'>' if strict else '>='} 0")
                yield [edge, *(replace(c, h=_beside(c.h, where, side)) for c in stated)]


def up_to_poles(field: VectorField, stated: Sequence[Constraint]) -> Iterator[list[Constraint]]:
    """Yield the set with one more face, put first, for each side of each pole of the rates."""
    factors = (f for pole in poles(field.rhs, field.variables) for f in sp.Mul.make_args(pole))
    for where in dict.fromkeys(factors):
        if where.has(*field.variables) and not where.is_positive:
            for h in (where, -where):
                yield [Constraint(h, True, False, f"{text(h)} > 0"), *stated]


def _beside(h: sp.Expr, where: sp.Expr, side: int) -> sp.Expr:
    singular = (e for e in h.atoms(sp.Pow, sp.log) if e.args[0] == where)
    return h.xreplace({e: e.func(where + side * JUST_INSIDE, *e.args[1:]) for e in singular})


class Region:
    """The set that k constraints give in n variables, with dh/dt along a vector field."""

    def __init__(self, field: VectorField, constraints: Sequence[Constraint]) -> None:
        self.field, self.constraints = field, tuple(constraints)
        self.n, self.k = len(field.variables), len(constraints)
        self.strict = np.array([c.strict for c in constraints])
        self.equality = np.array([c.equality for c in constraints])
        levels = [c.h for c in constraints]
        self.gradients = [[differentiate(h, x) for x in field.variables] for h in levels]
        slopes = [g for row in self.gradients for g in row]
        bends = [differentiate(g, x) for g, x in zip(slopes, field.variables * self.k, strict=True)]
        self.curved = any(b != 0 for b in bends)
        self._flat = symbols_of(slopes).isdisjoint((*field.variables, T, EPS))
        self.rough = not is_smooth(levels, (*field.variables, T))
        self.levels = field.formulas(levels)
        self.shape = field.formulas([*slopes, *(bends if self.curved else ())])
        self.timed = field.varies([*levels, *field.rhs])
        self.has_eps = EPS in symbols_of([*levels, *field.rhs])
        try:
            form = field.model.form if field.has_eps else None
        except ReductionError:
            form = None
        regular = field.rhs if form is None else [field.own(f) for f in form.regular]
        singular = [sp.S.Zero] * self.n if form is None else [field.own(g) for g in form.singular]
        # Each dh/dt is slow + fast/eps.
        self.slow = [
            sp.Matrix(g).dot(regular) + differentiate(h, T)
            for g, h in zip(self.gradients, levels, strict=True)
        ]
        self.fast = [sp.Matrix(g).dot(singular) for g in self.gradients]
        self._parts = field.formulas([*self.slow, *self.fast])

    @cached_property
    def rates(self) -> Formulas:
        """dh/dt for each constraint, from the equations as they are written."""
        pairs = zip(self.gradients, self.constraints, strict=True)
        moved = (sp.Matrix(g).dot(self.field.rhs) + differentiate(c.h, T) for g, c in pairs)
        return self.field.formulas(moved)

    @cached_property
    def rhs(self) -> Formulas:
        return self.field.formulas(self.field.rhs)

    def violated(self, point: Point, eps: Floats, rows: Floats) -> tuple[Floats, Flags, Flags]:
        """Return each h, whether it is 0, and whether it puts the row outside the closed set."""
        h, errors = self.levels.bounded(point, eps, rows[:, -1], rows[:, :-1])
        zero = np.abs(h) <= NOISE * errors
        return h, zero, ~zero & (self.equality | ~(h > 0))

    def normals(self, point: Point, eps: Floats, rows: Floats) -> Floats:
        """Return the gradient of each constraint at each row."""
        shape = self.shape(point, eps, rows[:, -1], rows[:, :-1])
        return shape[:, : self.k * self.n].reshape(-1, self.k, self.n)

    def project(
        self, point: Point, eps: Floats, rows: Floats, active: Flags, weights: Floats, steps: int
    ) -> Flags:
        """Move the rows into the set and onto the `active` faces. Return those that got there.

        A constraint that is broken on the way becomes active, so many rows end on edges.
        """
        active = active | self.equality
        arrived, busy = np.zeros(len(rows), dtype=bool), np.arange(len(rows))
        for step in range(steps + 1):
            h, zero, outside = self.violated(point, eps[busy], rows[busy])
            pending = (outside | (active[busy] & ~zero)).any(axis=1)
            arrived[busy[~pending]] = True
            keep = pending & np.isfinite(h).all(axis=1)
            busy, h, zero, outside = busy[keep], h[keep], zero[keep], outside[keep]
            if not len(busy) or step == steps or (step > USUAL_STEPS and len(busy) < arrived.sum()):
                break
            # The faces that were asked for go first; they may well mend the rest.
            on_face = (zero | ~active[busy]).all(axis=1, keepdims=True)
            chosen = active[busy] | (outside & on_face)
            active[busy] = chosen
            x = rows[busy]
            at = busy[:1] if self._flat else busy
            shape = self.shape(point, eps[at], rows[at, -1], rows[at, :-1])
            shape = shape.reshape(len(at), -1, self.k, self.n)
            move = newton_step(np.where(zero, 0.0, h), shape, chosen, weights[busy])
            moved = x[:, :-1] + move
            rows[busy, :-1] = np.where(np.abs(moved) < CANCELLED * np.abs(move), 0.0, moved)
            busy = busy[move.any(axis=1)]
        return arrived

    def margins(self, point: Point, eps: Floats, rows: Floats, face: Indices) -> Floats:
        """Return dh/dt on each row's face, as a fraction of the terms that add up to it.

        It is negative where the flow leaves, 0 where rounding hides the sign, and NaN without a
        value. A fast part that is 0 but for rounding is dropped, or 1/eps would drown the rest.
        """
        values, errors = self._parts.bounded(point, eps, rows[:, -1], rows[:, :-1])
        each = np.arange(len(rows))
        slow, fast = values[each, face], values[each, face + self.k]
        slow_error, fast_error = errors[each, face], errors[each, face + self.k]
        with np.errstate(all="ignore"):
            counted = ~(np.abs(fast) <= NOISE * fast_error) / eps
            rate, error = slow + counted * fast, slow_error + counted * fast_error
            fraction = rate / (np.abs(rate) + error / UNIT_ROUNDING)
        fraction = np.where(self.equality[face], -np.abs(fraction), fraction)
        return np.where(np.abs(rate) <= NOISE * error, 0.0, fraction)
