"""A working precision: the same evaluations and solves in doubles or with any digits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from twoscale.expr.arithmetic import Real, to_mpf
from twoscale.model.model import Model
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.ode.full import full_system
from twoscale.ode.program import Program
from twoscale.ode.system import MAX_STEPS, RTOL, System

# Doubles, or mpmath numbers in an array of objects.
Array = NDArray[Any]
Numbers = Sequence[Real] | Array

DOUBLE_DIGITS = 16
# The solver drops a floor if a variable grows back from under it, so this only saves steps.
FLOOR_DIGITS = 10


class DenseOutput(Protocol):
    """A solution as a function of ascending times, with the solver's steps as its mesh."""

    @property
    def mesh(self) -> Array: ...

    def __call__(self, times: Array, /) -> Array: ...


@dataclass(frozen=True)
class _Constant:
    """The dense output over an empty span."""

    state: Array

    @property
    def mesh(self) -> Array:
        return np.zeros(1)

    def __call__(self, times: Array) -> Array:
        return np.tile(self.state, (len(times), 1))


class Kept:
    """A path that is solved again only if it is asked for a later time."""

    def __init__(self, solve: Callable[[Real], DenseOutput], least: float = 0.0) -> None:
        self._solve, self._end = solve, least
        self._path: DenseOutput | None = None

    def __call__(self, times: Array) -> Array:
        if self._path is None or times[-1] > self._end:
            end = max(self._end, times[-1])
            self._path, self._end = self._solve(end), end
        return self._path(times)


@contextmanager
def _working(digits: int) -> Iterator[None]:
    with mpmath.workdps(digits + GUARD_DIGITS), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True)
class Precision:
    """Doubles with a solver tolerance, or mpmath numbers with `digits` digits."""

    digits: int | None = None
    rtol: float = RTOL

    def context(self) -> AbstractContextManager[object]:
        """Enclose arithmetic on this precision's numbers. NaN is looked for, not warned of."""
        return np.errstate(all="ignore") if self.digits is None else _working(self.digits)

    def floor(self, scale: Numbers) -> Array:
        """Return the sizes below which a decaying variable need not be followed."""
        return np.abs(floats(scale)) * 10.0 ** -((self.digits or DOUBLE_DIGITS) + FLOOR_DIGITS)

    def array(self, values: Numbers) -> Array:
        """Return the values as this precision's; a float means the decimal that it prints as."""
        if self.digits is None:
            return np.asarray(values, dtype=float)
        with self.context():
            return np.array([to_mpf(x) for x in values], dtype=object)

    def take(self, point: Point, symbols: Sequence[sp.Symbol]) -> Array:
        if self.digits is None:
            return point.take(symbols)
        return self.array(point.precise(symbols, self.digits))

    def run(self, program: Program, *parts: Numbers) -> Array:
        """Return the outputs for the joined inputs; with rows in some part, a row for each."""
        arrays = [np.asarray(p, dtype=float if self.digits is None else object) for p in parts]
        rows = next((a.shape[:1] for a in arrays if a.ndim == 2), ())
        if rows:
            arrays = [np.broadcast_to(a, rows + a.shape[-1:]) for a in arrays]
        x = np.concatenate(arrays, axis=-1)
        if self.digits is None:
            return program(x)
        digits = self.digits + GUARD_DIGITS
        if not rows:
            return np.array(program.precise(list(self.array(x)), digits), dtype=object)
        return np.array(
            program.precise_rows((list(self.array(r)) for r in x), digits), dtype=object
        )

    def along(self, program: Program, fixed: Array, times: Array, states: Array) -> Array:
        """Return the outputs at each (*fixed, time, *state)."""
        if self.digits is None:
            return program.along(floats(fixed), floats(times), floats(states))[0]
        return self.run(program, fixed, times[:, None], states)

    def path(
        self,
        system: System,
        start: Numbers,
        end: Real,
        parameters: Numbers,
        floor: Array | None = None,
        *,
        max_steps: int = MAX_STEPS,
    ) -> DenseOutput:
        """Return the solution from time 0 to `end`. `max_steps` limits a solve in doubles."""
        start, parameters = self.array(start), self.array(parameters)
        if not (end > 0 and len(start)):
            return _Constant(start)
        if self.digits is None:
            return system.path(
                start, float(end), parameters, rtol=self.rtol, floor=floor, max_steps=max_steps
            )
        return system.path_precise(start, end, parameters, digits=self.digits, floor=floor)

    def solve(
        self,
        system: System,
        start: Numbers,
        times: Numbers,
        parameters: Numbers,
        *,
        t0: float = 0.0,
        floor: ArrayLike | None = None,
    ) -> Array:
        """Return the solution, a row for each of the ascending times."""
        if self.digits is None:
            start, times, parameters = floats(start), floats(times), floats(parameters)
            return system.solve(start, times, parameters, t0=t0, rtol=self.rtol, floor=floor)
        return system.solve_precise(
            start, times, parameters, digits=self.digits, t0=t0, floor=floor
        )

    def solve_model(
        self, model: Model, point: Point, eps: float, times: Numbers, floor: ArrayLike | None = None
    ) -> Array:
        """As `solve`, for a model's full system at a draw."""
        full = full_system(model)
        if self.digits is None:
            return full.solve(point, eps, floats(times), rtol=self.rtol, floor=floor)
        return full.solve_precise(point, eps, times, digits=self.digits, floor=floor)


DOUBLES = Precision()


def floats(values: Numbers) -> NDArray[np.float64]:
    return np.asarray(values, dtype=float)
