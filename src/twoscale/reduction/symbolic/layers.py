"""The layer terms and the shifted initial values as formulas, or else their equations.

With x = X + sum eps^n p_n and y = Y + sum eps^n q_n, where (X, Y) lies on the manifold,
    p_n' = [n - 1](f(x, y) - f(X, Y)),  p_n(inf) = 0,  X(0) = x(0) - sum eps^n p_n(0),
    q_n' = [n](g(x, y) - g(X, Y)),      q_n(0) = [n](y(0) - Y(0)).
[n] takes the coefficient of eps^n at t = eps tau, where those of X and Y are polynomials in tau.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite

import sympy as sp

from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T, initial, symbols_of
from twoscale.reduction.frame import Array
from twoscale.reduction.symbolic import decay
from twoscale.reduction.symbolic.algebra import (
    Inverse,
    NoClosedFormError,
    attempt,
    blocks_of,
    coefficient,
    jacobian,
)
from twoscale.reduction.symbolic.manifold import Manifold, series
from twoscale.reduction.symbolic.sheet import Sheet

CLOSED_FORM_SECONDS = 0.6
# A longer coefficient of a layer term gets a name.
COEFFICIENT_SIZE = 14


@dataclass(frozen=True)
class Equation:
    """d name/d tau = rate, from `start`, or toward 0 if that is None."""

    name: sp.Symbol
    rate: sp.Expr
    start: sp.Expr | None


class Layers:
    """`p[n]`, `q[n]` and `shifts[n]` hold the terms of eps^n, as names on the sheet or as 0.

    A name that has no formula on the sheet has an entry in `equations`, or is a shift.
    """

    def __init__(self, form: SlowFast, manifold: Manifold) -> None:
        self._form, self._limit, self.sheet = form, manifold.form, manifold.sheet
        self._manifold = manifold
        self._moving = [*form.slow, *form.fast, *manifold.names[0]]
        start = partial(self.sheet.at_start, moving=self._moving)
        self._outer = [[*map(start, form.slow), *map(start, manifold.terms[0])]]
        n = len(form.slow)
        for i, name in enumerate(manifold.names[0]):
            if not manifold.terms[0][i].is_Atom:
                self._outer[0][n + i] = start(name)
        self.p: list[list[sp.Expr]] = [[sp.S.Zero] * n]
        self.shifts: list[list[sp.Expr]] = [self._outer[0][:n]]
        self.q: list[list[sp.Expr]] = []
        self.equations: dict[sp.Symbol, Equation] = {}
        self._sums: dict[sp.Symbol, decay.Terms] = {}
        self._fast_terms(
            [initial(y) - h for y, h in zip(form.fast, self._outer[0][n:], strict=True)]
        )

    def extend(self, shift: Array) -> int:
        """Add the next power of eps, and return it. `shift` is its nominal numerical shift."""
        n = len(self.q)
        self._slow_terms(n, shift)
        self._outer_terms(n)
        self._fast_terms([-c.xreplace({TAU: sp.S.Zero}) for c in self._outer[n][len(shift) :]])
        return n

    def _at(
        self, rates: Sequence[sp.Expr], terms: Sequence[Sequence[sp.Expr]], n: int
    ) -> list[sp.Expr]:
        """Return [n] of the rates, with the variables' series given."""
        sheet, form = self.sheet, self._form
        values = dict(zip((*form.slow, *form.fast), series(terms), strict=True)) | {T: EPS * TAU}
        for name in sorted(symbols_of(rates) & sheet.timed, key=str):
            slopes = [name]
            for _ in range(n):
                slopes.append(sheet.by_time(slopes[-1]))
            powers = (
                sheet.at_start(e, ()) * (EPS * TAU) ** j / sp.factorial(j)
                for j, e in enumerate(slopes)
            )
            values[name] = sp.Add(*powers)
        return [coefficient(e.xreplace(values), EPS, n) for e in rates]

    def _difference(
        self, true: Sequence[sp.Expr], limit: Sequence[sp.Expr], n: int
    ) -> list[sp.Expr]:
        layers = [[*p, *q] for p, q in zip(self.p, self.q, strict=False)]
        outer = self._outer[: len(layers)]
        whole = [
            [a + b for a, b in zip(*rows, strict=True)] for rows in zip(outer, layers, strict=True)
        ]
        pairs = zip(self._at(true, whole, n), self._at(limit, outer, n), strict=True)
        return [self._by_terms(a - b) for a, b in pairs]

    def _by_terms(self, e: sp.Expr) -> sp.Expr:
        """Write a difference that vanishes with the layer as a polynomial in it, if it is one."""
        names = sorted(e.free_symbols & self.equations.keys(), key=str)
        if not names or not e.is_polynomial(*names):
            return self.sheet.tidy(e)
        powers = {name: {(name, 0): sp.S.One} for name in names}
        hidden = sp.Dummy()
        terms = decay.read(e.xreplace({TAU: hidden}), powers, set(names))
        total = sp.S.Zero
        for (held, _), c in terms.items():
            monomial = sp.Mul(*(name ** held.coeff(name) for name in names))
            total += self.sheet.tidy(c.xreplace({hidden: TAU})) * monomial
        return total

    def _open(self, stem: str, variables: Sequence[sp.Symbol]) -> list[sp.Symbol]:
        names = [self.sheet.name(f"{stem}_{x}") for x in variables]
        self.equations.update((name, Equation(name, sp.S.Zero, None)) for name in names)
        self.sheet.moving.update(names)
        return names

    def _fast_terms(self, starts: Sequence[sp.Expr]) -> None:
        n, form, sheet = len(self.q), self._form, self.sheet
        if n == 0:
            starts = [sheet.define(f"w_{y}", e, 1) for y, e in zip(form.fast, starts, strict=True)]
        self.q.append(names := self._open(f"q{n}", form.fast))
        rates = self._difference(form.g, self._limit.g, n)
        for name, rate, start in zip(names, rates, starts, strict=True):
            self.equations[name] = Equation(name, rate, start)
            sheet.numbers[name] = sheet.value(start)
        for block in blocks_of(jacobian(rates, names)):
            own = [self.equations[names[i]] for i in block]
            attempt(CLOSED_FORM_SECONDS, partial(self._solve, own, block[0]))

    def _solve(self, own: Sequence[Equation], index: int) -> None:
        names, moving = [e.name for e in own], set(self.equations)
        matrix = jacobian([e.rate for e in own], names)
        if symbols_of(matrix) & {TAU, *moving}:
            self._solve_nonlinear(own[0], index)
            return
        without = dict.fromkeys(names, sp.S.Zero)
        forcing = [
            decay.decaying(decay.read(e.rate.xreplace(without), self._sums, moving)) for e in own
        ]
        spectrum = decay.modes(matrix, self._form.fast[index].name, self.sheet)
        for name, terms in zip(
            names, decay.linear(spectrum, forcing, [e.start for e in own]), strict=True
        ):
            self._close(name, terms)

    def _solve_nonlinear(self, equation: Equation, index: int) -> None:
        """Solve a scalar equation that is Bernoulli's in the layer term or in the variable."""
        q, sheet, y = equation.name, self.sheet, self._form.fast[index]
        if equation.rate.free_symbols & {TAU, *self.equations} != {
            q
        } or not equation.rate.is_polynomial(q):
            raise NoClosedFormError
        root = self._outer[0][len(self._form.slow) + index]
        known = {root: sheet.at_start(self._manifold.terms[0][index], self._moving)}
        for offset in (sp.S.Zero, root):
            rate = equation.rate.xreplace({q: q - offset}).xreplace(known)
            powers = {p: c for (p,), e in sp.Poly(rate, q).terms() if (c := sheet.tidy(e)) != 0}
            if offset != 0:
                # The equation is g itself less g at the root, which is 0 in disguise.
                rate = self._at(
                    [self._form.g[index]], [[*self.shifts[0], *[q] * len(self.q[0])]], 0
                )[0]
                powers = {p: sheet.tidy(c) for (p,), c in sp.Poly(rate, q).terms()}
            if len(powers) == 2 and min(powers) == 1 and (offset == 0 or len(self.q[0]) == 1):
                a, b, p = powers[1], powers[max(powers)], max(powers)
                if offset == 0:
                    k, w = sheet.define(f"k_{y}", sheet.tidy(-a)), equation.start
                    fading = sp.exp(-k * TAU)
                    below = k - b * w ** (p - 1) * (1 - fading ** (p - 1))
                    sheet.record(q, w * fading * (k / below) ** sp.Rational(1, p - 1))
                else:
                    sheet.record(q, decay.bernoulli(a, b, p, initial(y)) - offset)
                return
        raise NoClosedFormError

    def _close(self, name: sp.Symbol, terms: decay.Terms) -> None:
        tidied = {key: self.sheet.tidy(c) for key, c in terms.items()}
        # Two rates that differ as formulas may be equal at the nominal values.
        if not all(isfinite(self.sheet.value(c)) for c in tidied.values()):
            raise NoClosedFormError
        self._sums[name] = {
            key: self.sheet.define(f"c{i}_{name}", c, COEFFICIENT_SIZE)
            for i, (key, c) in enumerate(decay.decaying(tidied).items(), 1)
        }
        self.sheet.record(name, decay.formula(self._sums[name]))

    def _slow_terms(self, n: int, numbers: Array) -> None:
        form, sheet = self._form, self.sheet
        rates = self._difference(form.f, self._limit.f, n - 1)
        self.p.append([])
        self.shifts.append([])
        for x, rate, number in zip(form.slow, rates, numbers, strict=True):
            name = shift = sp.S.Zero
            if rate != 0:
                (name,), shift = self._open(f"p{n}", [x]), sheet.name(f"s{n}_{x}", float(number))
                self.equations[name] = Equation(name, rate, None)
                attempt(CLOSED_FORM_SECONDS, partial(self._integrate, name, rate, shift))
            self.p[n].append(name)
            self.shifts[n].append(shift)

    def _integrate(self, name: sp.Symbol, rate: sp.Expr, shift: sp.Symbol) -> None:
        sheet = self.sheet
        try:
            integral = self._through_layer(rate)
        except NoClosedFormError:
            terms = decay.decaying(decay.read(rate, self._sums, set(self.equations)))
            self._close(name, decay.forced(sp.S.Zero, terms))
            sheet.record(shift, sheet.tidy(-decay.at_zero(self._sums[name])))
            return
        starts = {q: self.equations[q].start for q in self.q[0]}
        if not isfinite(sheet.value(integral)):
            raise NoClosedFormError
        sheet.record(shift, sheet.tidy(-integral.xreplace(starts)))
        sheet.record(name, integral)
        self._sums[name] = decay.read(integral, self._sums, set(self.equations))

    def _through_layer(self, rate: sp.Expr) -> sp.Expr:
        """Return the integral of a function of q0 as a function of q0, whatever q0(tau) is."""
        moving = {TAU, *self.equations}
        held = [q for q in self.q[0] if q in rate.free_symbols]
        for q in held:
            held += [z for z in self.q[0] if z not in held and self.equations[q].rate.has(z)]
        rates = [self.equations[q].rate for q in held]
        if not held or not symbols_of([rate, *rates]) & moving <= set(held):
            raise NoClosedFormError
        slopes = jacobian([rate, *rates], held)
        if not symbols_of(slopes) & moving:
            named = slopes[1:, :].applyfunc(lambda e: -self.sheet.known(self.sheet.tidy(-e)))
            weights = Inverse(named.T, self.sheet)(list(slopes[0, :]))
            return sp.Add(*(c * q for c, q in zip(weights, held, strict=True)))
        if len(held) > 1:
            raise NoClosedFormError
        return decay.primitive(rate / rates[0], held[0], self.sheet)

    def _outer_terms(self, n: int) -> None:
        """Add the coefficients of eps^n on the manifold, from X_n' = [n - 1] f, Y_n' = [n] g."""
        form, sheet, slow = self._limit, self.sheet, len(self._form.slow)

        def named(x: sp.Symbol, j: int, e: sp.Expr) -> sp.Expr:
            return sheet.define(f"a{n}{j}_{x}", sheet.tidy(e)) * TAU**j

        row = [
            shift
            + sp.Add(*(named(x, j + 1, coefficient(rate, TAU, j) / (j + 1)) for j in range(n)))
            for x, shift, rate in zip(
                form.slow, self.shifts[n], self._at(form.f, self._outer, n - 1), strict=True
            )
        ]
        rest = self._at(form.g, [*self._outer, [*row, *[sp.S.Zero] * len(form.fast)]], n)
        slopes = jacobian(self._manifold.g0, form.fast)
        at_root = sp.Matrix(*slopes.shape, self._at(list(slopes), self._outer[:1], 0))
        solve = Inverse(at_root.applyfunc(lambda e: -sheet.known(sheet.tidy(-e))), sheet)
        fast = [sp.S.Zero] * len(form.fast)
        for j in reversed(range(n + 1)):
            ahead = [coefficient(y.diff(TAU) - r, TAU, j) for y, r in zip(fast, rest, strict=True)]
            fast = [
                y + named(z, j, c) for y, z, c in zip(fast, form.fast, solve(ahead), strict=True)
            ]
        self._outer.append([*row, *fast])
