"""The average over a period."""

from __future__ import annotations

from collections.abc import Mapping

import mpmath
import sympy as sp
from sympy.printing.latex import LatexPrinter

from twoscale.model.functions import JUMPS

_GUARD_BITS = 20

# Time inside mean(...). No file can spell its name, and substituting for t leaves it alone.
PHASE = sp.Symbol("t'", real=True)


class Mean(sp.Function):  # type: ignore[misc]
    """Mean(f, period): the average of f over PHASE in [0, period]. A constant in time."""

    is_real = True

    @classmethod
    def eval(cls, f: sp.Expr, period: sp.Expr) -> sp.Expr | None:
        return None if PHASE in f.free_symbols else f

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        f, period = self.args
        return {*(f.free_symbols - {PHASE}), *period.free_symbols}

    def _xreplace(self, rule: Mapping[sp.Basic, sp.Basic]) -> tuple[sp.Expr, bool]:
        """PHASE is bound: a value for the time of an outer mean does not reach an inner one."""
        if PHASE in rule:
            rule = {old: new for old, new in rule.items() if old != PHASE}
        return super()._xreplace(rule)  # type: ignore[no-any-return]

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        f, period = self.args
        if x == PHASE:
            return sp.S.Zero
        if any({x, PHASE} <= jump.free_symbols for jump in f.atoms(*JUMPS)):
            # Leibniz's rule misses a jump that moves; `differentiate` follows it.
            return sp.nan
        stretch = (f.xreplace({PHASE: period}) - self) * period.diff(x) / period
        return Mean(f.diff(x), period) + stretch

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        f, period = self.args
        with mpmath.workprec(prec + _GUARD_BITS):
            digits = mpmath.mp.dps

            def value(time: mpmath.mpf) -> mpmath.mpf:
                y = f.xreplace({PHASE: sp.Float(time, digits)}).evalf(digits)
                return mpmath.mpf(y) if y.is_Number else mpmath.nan

            length = mpmath.mpf(period.evalf(digits))
            total, error = mpmath.quad(value, mpmath.linspace(0, length, 5), error=True)
            settled = error <= mpmath.ldexp(max(abs(total), length), -prec)
            return sp.Float(total / length, digits) if settled else None

    @property
    def is_number(self) -> bool:
        # SymPy would integrate numerically whenever it wants a sign.
        return False

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        f = self.args[0].xreplace({PHASE: sp.Symbol("t", real=True)})
        shown = rf"\left\langle {printer._print(f)} \right\rangle"
        return f"{shown}^{{{exp}}}" if exp else shown
