"""Solve layer equations in closed form, where one of a few methods applies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite

import sympy as sp

from twoscale.expr.rational import size
from twoscale.model.symbols import TAU, initial, symbols_of
from twoscale.reduction.symbolic import decay
from twoscale.reduction.symbolic.algebra import (
    Inverse,
    NoClosedFormError,
    attempt,
    blocks_of,
    jacobian,
)
from twoscale.reduction.symbolic.sheet import NamedExpressions

SECONDS = 0.4
# A longer coefficient of a layer term gets a name.
COEFFICIENT_SIZE = 14
# With a longer forcing, an equation says more than its solution.
FORCING_SIZE = 60


@dataclass(frozen=True)
class Equation:
    """d name/d tau = rate, from `start`, or toward 0 if that is None."""

    name: sp.Symbol
    rate: sp.Expr
    start: sp.Expr | None


class ClosedForms:
    """Records on the sheet the solutions that it finds, and leaves the other names without one."""

    def __init__(self, sheet: NamedExpressions, equations: dict[sp.Symbol, Equation]) -> None:
        self._sheet, self._equations = sheet, equations
        self._sums: dict[sp.Symbol, decay.Terms] = {}

    def fast(self, variables: Mapping[sp.Symbol, sp.Symbol]) -> None:
        """Solve for the terms of one order, given with their variables."""
        names = list(variables)
        for block in blocks_of(jacobian([self._equations[q].rate for q in names], names)):
            own = [self._equations[names[i]] for i in block]
            attempt(SECONDS, partial(self._solve, own, variables[own[0].name].name))

    def slow(self, name: sp.Symbol, shift: sp.Symbol, leading: Sequence[sp.Symbol]) -> None:
        """Integrate for a slow term and its shift. `leading` are the terms q0."""
        if not attempt(SECONDS, partial(self._through_layer, name, shift, leading)):
            attempt(SECONDS, partial(self._by_sums, name, shift))

    def bernoulli(self, q: sp.Symbol, y: sp.Symbol, rate: sp.Expr, root: sp.Expr) -> None:
        """Solve y' = a y + b y^p for q = y - root, where the root is not 0."""
        if powers := attempt(SECONDS, partial(self._two_powers, rate, y)):
            a, b, p = powers
            self._sheet.record(q, decay.bernoulli(a, b, p, initial(y)) - root)

    def _two_powers(self, rate: sp.Expr, y: sp.Symbol) -> tuple[sp.Expr, sp.Expr, int]:
        """Return (a, b, p) if the rate is a y + b y^p."""
        terms = sp.Poly(rate, y).terms() if rate.is_polynomial(y) else []
        powers = {p: c for (p,), e in terms if (c := self._sheet.tidy(e)) != 0}
        if len(powers) != 2 or min(powers) != 1:
            raise NoClosedFormError
        return powers[1], powers[max(powers)], max(powers)

    def _read(self, e: sp.Expr) -> decay.Terms:
        return decay.decaying(decay.read(e, self._sums, set(self._equations)))

    def _solve(self, own: Sequence[Equation], stem: str) -> None:
        names, moving = [e.name for e in own], {TAU, *self._equations}
        without = dict.fromkeys(names, sp.S.Zero)
        if all(e.start == 0 and e.rate.xreplace(without) == 0 for e in own):
            for name in names:
                self._close(name, {})
            return
        matrix = jacobian([e.rate for e in own], names)
        if symbols_of(matrix) & moving:
            if own[0].rate.free_symbols & moving != {names[0]}:
                raise NoClosedFormError
            self._solve_nonlinear(own[0], stem)
            return
        forcing = [self._read(e.rate.xreplace(without)) for e in own]
        if sum(size(c) for terms in forcing for c in terms.values()) > FORCING_SIZE:
            raise NoClosedFormError
        spectrum = decay.modes(matrix, stem, self._sheet)
        solved = decay.linear(spectrum, forcing, [e.start for e in own])
        for name, terms in zip(names, solved, strict=True):
            self._close(name, terms)

    def _solve_nonlinear(self, equation: Equation, stem: str) -> None:
        """Solve q' = -k q + b q^p, which every quadratic fast equation becomes."""
        q, w, sheet = equation.name, sp.S(equation.start), self._sheet
        a, b, p = self._two_powers(equation.rate, q)
        k = sheet.define(f"k_{stem}", sheet.tidy(-a), 1)
        fading = sp.exp(-k * TAU)
        below = 1 - sheet.tidy(b * w ** (p - 1) / k) * (1 - fading ** (p - 1))
        sheet.record(q, w * fading / below ** sp.Rational(1, p - 1))
        self._equations[q] = replace(equation, rate=-k * q + b * q**p)

    def _close(self, name: sp.Symbol, terms: decay.Terms) -> None:
        sheet = self._sheet
        tidied = decay.decaying({key: sheet.tidy(c) for key, c in terms.items()})
        # Two rates that differ as formulas may be equal at the nominal values.
        if not all(isfinite(sheet.value(c)) for c in tidied.values()):
            raise NoClosedFormError
        named = {
            key: sheet.define(f"c{i}_{name}", c, COEFFICIENT_SIZE)
            for i, (key, c) in enumerate(tidied.items(), 1)
        }
        sheet.record(name, decay.formula(named))
        self._sums[name] = named

    def _by_sums(self, name: sp.Symbol, shift: sp.Symbol) -> None:
        self._close(name, decay.forced(sp.S.Zero, self._read(self._equations[name].rate)))
        self._sheet.record(shift, self._sheet.tidy(-decay.at_zero(self._sums[name])))

    def _through_layer(
        self, name: sp.Symbol, shift: sp.Symbol, leading: Sequence[sp.Symbol]
    ) -> bool:
        """Integrate a function of q0 to a function of q0, for which q0(tau) is not needed."""
        sheet, rate, moving = self._sheet, self._equations[name].rate, {TAU, *self._equations}
        held = [q for q in leading if rate.has(q)]
        for q in held:
            held += [z for z in leading if z not in held and self._equations[q].rate.has(z)]
        rates = [self._equations[q].rate for q in held]
        if not held or not symbols_of([rate, *rates]) & moving <= set(held):
            raise NoClosedFormError
        slopes = jacobian([rate, *rates], held)
        if not symbols_of(slopes) & moving:
            weights = Inverse(slopes[1:, :].T.applyfunc(sheet.known), sheet)(list(slopes[0, :]))
            integral = sp.Add(*(c * q for c, q in zip(weights, held, strict=True)))
        elif len(held) == 1:
            integral = decay.primitive(rate / rates[0], held[0], sheet)
        else:
            raise NoClosedFormError
        if not isfinite(sheet.value(integral)):
            raise NoClosedFormError
        starts = {q: self._equations[q].start for q in held}
        sheet.record(shift, sheet.tidy(-integral.xreplace(starts)))
        sheet.record(name, integral)
        with suppress(NoClosedFormError):
            self._sums[name] = self._read(integral)
        return True
