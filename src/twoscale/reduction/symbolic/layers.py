"""The equations of the layer terms, and the shifted initial values.

With x = X + sum eps^n p_n and y = Y + sum eps^n q_n, where (X, Y) lies on the manifold,
    p_n' = [n - 1](f(x, y) - f(X, Y)),  p_n(inf) = 0,  X(0) = x(0) - sum eps^n p_n(0),
    q_n' = [n](g(x, y) - g(X, Y)),      q_n(0) = [n](y(0) - Y(0)).
[n] takes the coefficient of eps^n at t = eps tau, where those of X and Y are polynomials in tau.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from twoscale.expr.rational import size
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T, initial, symbols_of
from twoscale.ode.precision import Array
from twoscale.reduction.symbolic import decay
from twoscale.reduction.symbolic.algebra import Inverse, coefficient, jacobian
from twoscale.reduction.symbolic.closed import ClosedForms, Equation
from twoscale.reduction.symbolic.manifold import Manifold, series

Row = list[sp.Expr]
ZERO = sp.S.Zero
# A root this short is written out at the start too.
SHORT_ROOT = 3


class Layers:
    """`p[n]`, `q[n]` and `shifts[n]` hold the terms of eps^n, as names on the sheet or as 0.

    Each p and q has an entry in `equations`, and a formula on the sheet if one was found.
    """

    def __init__(self, form: SlowFast, manifold: Manifold) -> None:
        self._form, self._limit, self.sheet = form, manifold.form, manifold.sheet
        roots = zip(manifold.names[0], manifold.terms[0], strict=True)
        shown = [*form.slow, *(e if size(e) <= SHORT_ROOT else name for name, e in roots)]
        self._outer = [[self.sheet.at_start(e) for e in shown]]
        self._slow = len(form.slow)
        self.p: list[Row] = [[ZERO] * self._slow]
        self.q: list[Row] = []
        self.shifts = [self._outer[0][: self._slow]]
        self.equations: dict[sp.Symbol, Equation] = {}
        self._closed = ClosedForms(self.sheet, self.equations)
        pairs = zip(form.fast, self._outer[0][self._slow :], strict=True)
        self._fast_terms([self.sheet.define(f"w_{y}", initial(y) - h, 1) for y, h in pairs])

    def extend(self, shift: Array) -> int:
        """Add the next power of eps, and return it. `shift` is its nominal numerical shift."""
        n = len(self.q)
        self._slow_terms(n, shift)
        self._outer_terms(n)
        pairs = list(zip(self._given(n), self._outer[n], strict=True))[self._slow :]
        self._fast_terms([start - c.xreplace({TAU: ZERO}) for start, c in pairs])
        return n

    def _given(self, n: int) -> Row:
        """Return [n] of the initial values."""
        return [coefficient(e, EPS, n) for e in self._form.start_offsets]

    def _at(self, rates: Sequence[sp.Expr], terms: Sequence[Row], n: int) -> Row:
        """Return [n] of the rates, with the variables' series given."""
        sheet, form = self.sheet, self._form
        values = dict(zip((*form.slow, *form.fast), series(terms), strict=True)) | {T: EPS * TAU}
        for name in sorted(symbols_of(rates) & sheet.timed, key=str):
            slope, values[name] = name, sheet.at_start(name)
            for j in range(1, n + 1):
                slope = sheet.by_time(slope) / j
                values[name] += sheet.at_start(slope) * (EPS * TAU) ** j
        return [coefficient(e.xreplace(values), EPS, n) for e in rates]

    def _difference(self, true: Sequence[sp.Expr], limit: Sequence[sp.Expr], n: int) -> Row:
        whole = [
            [a + b for a, b in zip(outer, (*p, *q), strict=True)]
            for outer, p, q in zip(self._outer, self.p, self.q, strict=False)
        ]
        pairs = zip(self._at(true, whole, n), self._at(limit, self._outer, n), strict=True)
        return [self._by_terms(a - b) for a, b in pairs]

    def _by_terms(self, e: sp.Expr) -> sp.Expr:
        """Write e as a polynomial in the layer terms, if it is one."""
        sheet, names = self.sheet, sorted(e.free_symbols & self.equations.keys(), key=str)
        if not names or not e.is_polynomial(*names):
            return sheet.tidy(e)
        # Read as exponentials, each name has itself for a rate, and a monomial their sum.
        powers, hidden = {name: {(name, 0): sp.S.One} for name in names}, sp.Dummy()
        terms = [
            sheet.known(sheet.tidy(c.xreplace({hidden: TAU})))
            * sp.Mul(*(name ** held.coeff(name) for name in names))
            for (held, _), c in decay.read(e.xreplace({TAU: hidden}), powers, set(names)).items()
        ]
        total = sp.Add(*terms)
        return sp.collect(total, self.q[-1]) if len(self.q) > 1 else total

    def _open(self, name: str) -> sp.Symbol:
        new = self.sheet.name(name)
        self.sheet.moving.add(new)
        self.equations[new] = Equation(new, ZERO, None)
        return new

    def _fast_terms(self, starts: Row) -> None:
        n, form, sheet = len(self.q), self._form, self.sheet
        self.q.append(names := [self._open(f"q{n}_{y}") for y in form.fast])
        rates = self._difference(form.g, self._limit.g, n)
        for name, rate, start in zip(names, rates, starts, strict=True):
            self.equations[name] = Equation(name, rate, start)
            sheet.numbers[name] = sheet.value(start)
        self._closed.fast(dict(zip(names, form.fast, strict=True)))
        if n == 0:
            own = self._at(form.g, [[*self.shifts[0], *form.fast]], 0)
            roots = self._outer[0][self._slow :]
            for q, y, rate, root in zip(names, form.fast, own, roots, strict=True):
                if q not in sheet.formulas and not rate.has(TAU, *set(form.fast) - {y}):
                    self._closed.bernoulli(q, y, rate, root)

    def _slow_terms(self, n: int, numbers: Array) -> None:
        rates = self._difference(self._form.f, self._limit.f, n - 1)
        self.p.append([])
        self.shifts.append([])
        starts = self._given(n)[: self._slow]
        for x, rate, number, start in zip(self._form.slow, rates, numbers, starts, strict=True):
            name = shift = ZERO
            if rate != 0:
                name = self._open(f"p{n}_{x}")
                shift = self.sheet.name(f"s{n}_{x}", float(number) - self.sheet.value(start))
                self.equations[name] = Equation(name, rate, None)
                self._closed.slow(name, shift, self.q[0])
            self.p[n].append(name)
            self.shifts[n].append(start + shift)

    def _outer_terms(self, n: int) -> None:
        """Add the polynomials that solve X_n' = [n - 1] f and Y_n' = [n] g.

        The coefficient of eps^n tau^j in the variable z is named a<n><j>_z.
        """
        form, sheet = self._limit, self.sheet

        def named(z: sp.Symbol, j: int, e: sp.Expr) -> sp.Expr:
            return sheet.define(f"a{n}{j}_{z}", sheet.tidy(e)) * TAU**j

        rates = self._at(form.f, self._outer, n - 1)
        slow = [
            s + sp.Add(*(named(x, j + 1, coefficient(f, TAU, j) / (j + 1)) for j in range(n)))
            for x, s, f in zip(form.slow, self.shifts[n], rates, strict=True)
        ]
        fast = [ZERO] * len(form.fast)
        rest = self._at(form.g, [*self._outer, [*slow, *fast]], n)
        slopes = jacobian(form.g, form.fast)
        at_root = sp.Matrix(*slopes.shape, self._at(list(slopes), self._outer[:1], 0))
        solve = Inverse(at_root.applyfunc(lambda e: sheet.known(sheet.tidy(e))), sheet)
        for j in reversed(range(n + 1)):
            ahead = [coefficient(y.diff(TAU) - r, TAU, j) for y, r in zip(fast, rest, strict=True)]
            found = zip(fast, form.fast, solve(ahead), strict=True)
            fast = [y + named(z, j, c) for y, z, c in found]
        self._outer.append([*slow, *fast])
