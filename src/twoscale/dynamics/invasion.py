"""The linearisation of the infected variables at the disease-free state."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics import spectrum
from twoscale.dynamics.magnitude import GUARD_DIGITS
from twoscale.dynamics.regularity import LATE_TIME
from twoscale.dynamics.residual import defects
from twoscale.dynamics.roots import Precise, lu_step, newton
from twoscale.dynamics.stability import (
    Linearisation,
    SpectralAbscissa,
    conservation_laws,
    from_above,
    jacobian,
    level_set,
)
from twoscale.dynamics.vector_field import VectorField, cancels
from twoscale.errors import SolveError
from twoscale.model.constants import replaced
from twoscale.model.point import Point
from twoscale.model.smoothness import bare, is_smooth
from twoscale.model.symbols import T, differentiate
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS

# From an error of order eps, each step doubles the digits.
NEWTON_STEPS = 14
# Periods after which a start-up has died away, at phases with no symmetry.
LATE_PHASES = (1000.13, 1000.37, 1000.71)


class Invasion(Linearisation):
    """The Jacobian of the infected variables, and of any other that feeds them at first order.

    The state may be only the limit of a disease-free solution as eps tends to 0. A rate such as
    z*I/eps feels the difference, so growth is judged at the solution itself.
    """

    def __init__(
        self, field: VectorField, state: Sequence[sp.Expr], infected: Sequence[sp.Symbol]
    ) -> None:
        super().__init__(field, state, *level_set(_held_fixed(field, state, infected)), infected)
        pairs = zip(field.variables, defects(field, state), strict=True)
        own = (field.domain.eliminate(bare(e)) for x, e in pairs if x not in infected)
        self.is_limit = field.has_eps and not all(map(cancels, own))
        self.stiff |= self.is_limit
        self.forced = self.is_limit and field.varies([*self.uninfected, *state, *self.matrix])

    @cached_property
    def uninfected(self) -> sp.Matrix:
        """The rates without infection, less those of the state; 0 for an infected variable."""
        none = dict.fromkeys(self.positive, sp.S.Zero)
        triples = zip(self.field.variables, self.field.rhs, self.state, strict=True)
        return sp.Matrix(
            [
                0 if x in none else replaced(bare(f), none) - differentiate(e, T)
                for x, f, e in triples
            ]
        )

    @cached_property
    def newton_system(self) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
        """Return r, dr/dz and dx/dz, where z moves x with the conserved totals fixed."""
        field, none = self.field, dict.fromkeys(self.positive, sp.S.Zero)
        pairs = zip(field.variables, field.rhs, strict=True)
        rates = [sp.S.Zero if x in none else replaced(f, none) for x, f in pairs]
        free, basis = level_set(conservation_laws(field, rates))
        slopes = [[differentiate(self.uninfected[i], x) for x in field.variables] for i in free]
        entries = [e for row in slopes for e in row]
        return self.uninfected[free, :], sp.Matrix(len(free), len(rates), entries) * basis, basis

    @cached_property
    def _newton(self) -> Formulas:
        """One program for the three parts, which share most of their terms."""
        return self.field.formulas(e for part in self.newton_system for e in part)

    @cached_property
    def _is_affine(self) -> bool:
        """Whether the rates without infection are affine, so that one Newton step is exact."""
        rates, slopes, _ = self.newton_system
        variables = self.field.variables
        return is_smooth(rates, variables) and not slopes.has(*variables)

    @cached_property
    def _inflows(self) -> Formulas | None:
        """The rates of the infected variables where those are 0, unless all of them vanish."""
        field, none = self.field, dict.fromkeys(self.positive, sp.S.Zero)
        rates = [f for x, f in zip(field.variables, field.rhs, strict=True) if x in none]
        return field.formulas(rates) if any(replaced(f, none) != 0 for f in rates) else None

    @cached_property
    def _nearby(self) -> Formulas:
        field = self.field
        pairs = zip(field.variables, self.state, strict=True)
        state = [e if x in self.positive else x for x, e in pairs]
        return field.formulas(from_above(field, self.general, state, self.positive))

    def growth(self, point: Point, *, again: bool = False) -> SpectralAbscissa:
        if self.forced:
            self._require_insensitive(point)
        return super().growth(point, again=again)

    def values(self, point: Point, eps: float, t: Any, digits: int) -> list[Any]:
        if self.forced or not self.is_limit:
            return super().values(point, eps, t, digits)
        state = self._solution(point, eps, t, digits)
        return self._nearby.precise(point, eps, t, state, digits=digits)

    def _solution(self, point: Point, eps: float, t: Any, digits: int) -> list[Any]:
        """Return the disease-free root beside the state, with time frozen, by Newton's method."""
        # Slopes of order 1/eps stand beside those of order eps and less.
        wide, n = 2 * digits, self.newton_system[0].rows
        start = np.array(self.place.precise(point, eps, t, digits=wide))

        def correction(x: Precise) -> Precise | None:
            values = np.array(self._newton.precise(point, eps, t, x, digits=wide))
            rates, slopes, basis = np.split(values, [n, n + n * n])
            if not all(map(mpmath.isfinite, [*rates, *slopes])):
                return None
            if all(abs(r) < mpmath.mpf(10) ** (GUARD_DIGITS - wide) for r in rates):
                return np.zeros_like(x)
            if (free := lu_step(slopes.reshape(n, n), rates)) is None:
                return None
            step: Precise = basis.reshape(-1, n) @ free
            return None if (abs(x - step - start) > eps**0.25 * (1 + abs(start))).any() else step

        with mpmath.workdps(wide):
            small = mpmath.mpf(10) ** -digits
            root = newton(
                correction,
                start,
                converged=lambda _, step: self._is_affine or mpmath.norm(step) < small,
                steps=NEWTON_STEPS,
            )
        if root is None:
            raise SolveError("no disease-free solution was found that tends to this state with eps")
        inflows = self._inflows.precise(point, eps, t, root, digits=digits) if self._inflows else ()
        if any(abs(rate) > mpmath.mpf(10) ** -(digits // 2) for rate in inflows):
            raise SolveError("infection is imported, at a rate that vanishes only with eps")
        return list(root)

    def _require_insensitive(self, point: Point) -> None:
        """With forcing, the frozen root gives only the size of what the state leaves out."""
        eps, digits = SMALL_EPS, self.entries.digits
        times = [LATE_TIME]
        if self.field.model.period is not None:
            period = self.field.period(point, eps)
            times = [period * phase for phase in LATE_PHASES]
        for t in times:
            moved = self._solution(point, eps, t, digits)
            with mpmath.workdps(self.digits):
                here, there = (
                    spectrum.characteristic(self.square(entries))
                    for entries in (
                        self.entries.precise(point, eps, t, digits=digits),
                        self._nearby.precise(point, eps, t, moved, digits=digits),
                    )
                )
                pairs = zip(here, there, strict=True)
                if any(abs(b - a) > eps**0.25 * abs(a) + eps**0.5 for a, b in pairs):
                    raise SolveError(
                        "growth hangs on the terms of order eps that the disease-free state "
                        "leaves out"
                    )


def _held_fixed(
    field: VectorField, state: Sequence[sp.Expr], infected: Sequence[sp.Symbol]
) -> sp.Matrix:
    """Return the rows c for which an invasion keeps c . x at its disease-free value."""
    block = [field.variables.index(x) for x in infected]
    for i in block:
        row = from_above(field, jacobian(field, [i]), state, infected)
        feeds = (j for j, c in enumerate(row) if not cancels(field.domain.eliminate(c)))
        block += [j for j in feeds if j not in block]
    outside = [j for j in range(len(state)) if j not in block]
    rows = sp.eye(len(state))[outside, :]
    if len(block) == len(infected):
        return rows
    # A conserved total of the block would be a neutral mode that is no infection.
    inner = (r for r in conservation_laws(field).tolist() if all(r[j] == 0 for j in outside))
    return sp.Matrix([*rows.tolist(), *inner] or rows)
