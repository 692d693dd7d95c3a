"""Numbers of any precision: gmpy2's if it is installed, else the standard library's decimals.

Both are written in C and several times as fast as mpmath's own, which are what callers see.
"""

from __future__ import annotations

import decimal
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias, cast

import mpmath
import numpy as np
from numpy.typing import NDArray

from twoscale.expr.tape import CODES, OPERATIONS, Floats, Indices, Tape
from twoscale.model.functions import TABLE, Kind

try:
    import gmpy2
except ImportError:
    gmpy2 = None

Objects = NDArray[np.object_]
# A number of an Arithmetic: an mpfr or a Decimal, which have no type in common.
Scalar: TypeAlias = Any
# A number as callers give it. A float means the decimal that it prints as.
Real: TypeAlias = float | Fraction | mpmath.mpf

# The functions of the table that a library must supply.
_ELEMENTARY = tuple(f.name for f in TABLE if f.kind not in (Kind.KINK, Kind.JUMP))
# mpmath would spend unbounded time reducing a larger argument.
_LARGEST_ARGUMENT = 10**300


def to_mpf(x: Real) -> mpmath.mpf:
    """Return an mpmath number at the working precision; 0.1 means one tenth."""
    return x if isinstance(x, mpmath.mpf) else mpmath.mpf(str(x))


class Arithmetic:
    """Conversions and the tape's operations. Like doubles, they give NaN and never raise."""

    # Exact conversion of an int or a float.
    lift: Callable[[float], Scalar]

    def __init__(self, digits: int, functions: dict[str, Callable[..., Scalar]]) -> None:
        # `decimal` refuses the integers of SymPy and NumPy.
        self.digits = int(digits)
        zero, one, nan = self.lift(0), self.lift(1), self.lift(math.nan)
        self.zero, self.nan = zero, nan
        table: dict[str, Callable[..., Scalar]] = {
            "gate": lambda m, x: zero if m == 0 else m * x,
            "min": lambda x, y: x if x <= y else y if y < x else nan,
            "max": lambda x, y: x if x >= y else y if y > x else nan,
            "sign": lambda x: one if x > 0 else -one if x < 0 else x,
            "step": lambda x, h: one if x > 0 else zero if x < 0 else h if x == 0 else nan,
            "two_sum_error": lambda x, y: x - x,
            **functions,
        }
        binary = ("gate", "min", "max", "step", "two_sum_error", "pow")
        native = {"mul": operator.mul, "add": operator.add, "two_sum": operator.add}
        native |= {"sub": operator.sub, "div": operator.truediv}
        lifted: dict[str, Callable[..., Scalar]] = {
            name: np.frompyfunc(f, 1 + (name in binary), 1) for name, f in table.items()
        }
        lifted |= native | {"neg": operator.neg, "abs": operator.abs}
        self._operations = [(lifted[name], name in (*binary, *native)) for name in OPERATIONS]
        self.lift_all = np.frompyfunc(self.lift, 1, 1)

    def _context(self) -> AbstractContextManager[object]:
        raise NotImplementedError

    def _scaled(self, mantissa: int, exponent: int) -> Scalar:
        """Return mantissa * 2^exponent."""
        return self.lift(mantissa) * self.lift(2) ** exponent

    def export(self, x: Scalar) -> mpmath.mpf:
        """Return the mpmath number."""
        raise NotImplementedError

    def _borrow(self, name: str) -> Callable[[Scalar], Scalar]:
        """Return mpmath's function, for one that the library lacks."""
        function = getattr(mpmath, name)

        def borrowed(x: Scalar) -> Scalar:
            if abs(x) > _LARGEST_ARGUMENT and name != "lambertw":
                if name not in ("tanh", "atan"):
                    return self.nan
                x = self.lift(_LARGEST_ARGUMENT).copy_sign(x)
            value = function(self.export(x))
            return self.number(value) if isinstance(value, mpmath.mpf) else self.nan

        return borrowed

    @contextmanager
    def active(self) -> Iterator[None]:
        """Set the precision; all other methods need it."""
        with self._context(), mpmath.workdps(self.digits), np.errstate(all="ignore"):
            yield

    def number(self, x: Real | str) -> Scalar:
        """Convert an mpmath, SymPy or Python number. A float means the decimal it prints as."""
        if isinstance(x, float | str):
            x = Fraction(str(x)) if math.isfinite(float(x)) else mpmath.nan
        if hasattr(x, "denominator"):
            return self.lift(int(x.numerator)) / self.lift(int(x.denominator))
        x = mpmath.mpf(x.evalf(self.digits) if hasattr(x, "evalf") else x)
        sign, mantissa, exponent, _ = x._mpf_
        finite = mpmath.isfinite(x)
        return self._scaled((-1) ** sign * int(mantissa), int(exponent)) if finite else self.nan

    def array(self, numbers: Iterable[Real]) -> Objects:
        return np.array([self.number(x) for x in numbers], dtype=object)

    def product(self, floats: Floats, numbers: Objects) -> Objects:
        """Multiply by doubles, which count exactly."""
        return np.asarray(self.lift_all(floats) * numbers)

    def apply(self, name: str, x: Scalar) -> Scalar:
        return self._operations[CODES[name]][0](x)

    def load(self, tape: Tape, inputs: Sequence[Scalar]) -> list[Scalar]:
        """Return the tape's registers, with these leading inputs and its set-up run."""
        registers = [*inputs, *[self.zero] * (len(tape.initial) - len(inputs))]
        for i, value in tape.constants.items():
            registers[i] = self.number(value)
        self.run(tape.setup, registers)
        return registers

    def run(self, code: Indices, registers: list[Scalar]) -> None:
        """Run instructions on registers that hold numbers or arrays of them."""
        for op, d, a, b in code.tolist():
            f, binary = self._operations[op]
            registers[d] = f(registers[a], registers[b]) if binary else f(registers[a])


class _Gmpy(Arithmetic):
    """MPFR, through gmpy2."""

    def __init__(self, digits: int) -> None:
        self.lift = gmpy2.mpfr
        names = (*_ELEMENTARY, "sqrt")
        functions = {name: getattr(gmpy2, name, None) or self._borrow(name) for name in names}
        super().__init__(digits, functions | {"pow": operator.pow, "floor": gmpy2.rint_floor})

    def _context(self) -> AbstractContextManager[object]:
        bits = math.ceil(self.digits * math.log2(10))
        return cast("AbstractContextManager[object]", gmpy2.context(precision=bits))

    def product(self, floats: Floats, numbers: Objects) -> Objects:
        # Several times as fast as converting first.
        return np.asarray(numbers * floats.astype(object))

    def export(self, x: Scalar) -> mpmath.mpf:
        if not gmpy2.is_finite(x):
            return mpmath.nan
        return mpmath.mpf(tuple(map(int, x.as_mantissa_exp())))


class _Decimal(Arithmetic):
    """Decimals, with the functions that they lack borrowed from mpmath."""

    def __init__(self, digits: int) -> None:
        d = self.lift = decimal.Decimal
        functions: dict[str, Callable[..., Scalar]] = {
            "sqrt": d.sqrt,
            "exp": d.exp,
            "log": d.ln,
            "floor": lambda x: x.to_integral_value(decimal.ROUND_FLOOR),
            "pow": lambda x, y: d(1) if x == y == 0 else x**y,
        }
        super().__init__(digits, {name: self._borrow(name) for name in _ELEMENTARY} | functions)

    def _context(self) -> AbstractContextManager[object]:
        limits = {"Emin": decimal.MIN_EMIN, "Emax": decimal.MAX_EMAX}
        return decimal.localcontext(prec=self.digits, traps=[], **limits)  # type: ignore[arg-type]

    def export(self, x: Scalar) -> mpmath.mpf:
        return to_mpf(x) if x.is_finite() else mpmath.nan


@cache
def arithmetic(digits: int) -> Arithmetic:
    """Return the fastest arithmetic that is installed, with so many digits."""
    return _Decimal(digits) if gmpy2 is None else _Gmpy(digits)
