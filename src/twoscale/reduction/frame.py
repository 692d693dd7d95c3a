"""What the numerical reduction shares: the standard form on a graph, and a working precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.errors import ReductionError
from twoscale.model.model import Model
from twoscale.model.point import GUARD_DIGITS, Point
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.solvers.graph import Graph, Node, reachable
from twoscale.solvers.program import Program
from twoscale.solvers.system import System

# Doubles, or mpmath numbers in an array of objects.
Array = NDArray[Any]
Numbers = Sequence[Any] | Array

DOUBLE_DIGITS = 16
# The solver drops a floor if a variable grows back from under it, so this only saves steps.
FLOOR_DIGITS = 10


class Breakdown(ReductionError):
    """One of Tikhonov's hypotheses fails at the given time."""

    def __init__(self, diagnosis: str, time: float = 0.0) -> None:
        super().__init__(diagnosis, time)
        self.diagnosis = diagnosis
        self.time = time

    def __str__(self) -> str:
        return self.diagnosis


class NonHyperbolicRoot(Breakdown):
    """In doubles, the layer ends at or circles a root with an eigenvalue on the imaginary axis."""

    def __init__(self, diagnosis: str, time: float, root: Array) -> None:
        super().__init__(diagnosis, time)
        self.args = diagnosis, time, root
        self.root = root


def two_scale_form(model: Model) -> SlowFast:
    """Return the standard form, or raise ReductionError if nothing in it is fast."""
    if not model.form.fast:
        raise ReductionError(
            "the model has no slow-fast structure: no equation has a term in 1/eps. Put the fast "
            "variables under [fast], or divide the fast terms by eps"
        )
    return after_start(model.form)


def after_start(form: SlowFast) -> SlowFast:
    """Give a switch at t = 0 the value that it has from then on."""

    def thrown(e: sp.Expr) -> sp.Expr:
        at_zero = (h for h in e.atoms(sp.Heaviside) if h.args[0] in (T, -T, TAU, -TAU))
        return sp.S(e.xreplace({h: int(h.args[0].is_Symbol) for h in at_zero}))

    return replace(form, f=tuple(map(thrown, form.f)), g=tuple(map(thrown, form.g)))


def constants(form: SlowFast, expressions: Iterable[sp.Expr]) -> tuple[sp.Symbol, ...]:
    """Return the parameters and initial values that the expressions hold."""
    return tuple(sorted(symbols_of(expressions) - {*form.slow, *form.fast, T, TAU, EPS}, key=str))


def describe(names: Iterable[sp.Symbol], values: Numbers) -> str:
    return ", ".join(f"{x} = {float(v) + 0.0:.6g}" for x, v in zip(names, values, strict=True))


class Frame:
    """x' = f, eps y' = g on a graph of its own, in which `time` is t or tau."""

    def __init__(self, form: SlowFast, symbols: Sequence[sp.Symbol], time: sp.Symbol) -> None:
        self.graph = Graph()
        middle = (TAU, T, *form.slow) if time == T else (T, *form.slow, TAU)
        self._env = {s: self.graph.input(s) for s in (*symbols, EPS, *middle, *form.fast)}
        self._form = form
        self.parameters = [self._env[s] for s in symbols]
        self.t, self.tau, self.eps = (self._env[s] for s in (T, TAU, EPS))
        self.x = [self._env[s] for s in form.slow]
        self.y = [self._env[s] for s in form.fast]
        self.g = self.convert(form.g)
        self.g0 = self.graph.substitute(self.g, {self.eps: self.graph.zero})
        self.jacobian = self.graph.jacobian(self.g0, self.y)
        self.entries = [entry for row in self.jacobian for entry in row]

    def convert(self, expressions: Iterable[sp.Expr]) -> list[Node]:
        return self.graph.convert_all(expressions, self._env)

    @cached_property
    def f(self) -> list[Node]:
        return self.convert(self._form.f)

    @cached_property
    def linear(self) -> bool:
        """Whether g is linear in y at eps = 0, so that its root is one linear solve."""
        moving = set(self.y)
        return moving.isdisjoint(reachable(self.entries)) and not any(
            node.op in ("sign", "step", "floor") and not moving.isdisjoint(reachable([node]))
            for node in reachable(self.g0)
        )


class Path(Protocol):
    @property
    def mesh(self) -> Array: ...

    def __call__(self, times: Array, /) -> Array: ...


@dataclass(frozen=True)
class _Constant:
    state: Array

    @property
    def mesh(self) -> Array:
        return np.zeros(1)

    def __call__(self, times: Array) -> Array:
        return np.tile(self.state, (len(times), 1))


class Kept:
    """A path that is solved again only if it is asked for a later time."""

    def __init__(self, solve: Callable[[Any], Path], least: float = 0.0) -> None:
        self._solve, self._end = solve, least
        self._path: Path | None = None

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
    rtol: float = 1e-12

    def context(self) -> AbstractContextManager[Any]:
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
            numbers = [x if isinstance(x, mpmath.mpf) else mpmath.mpf(str(x)) for x in values]
        return np.array(numbers, dtype=object)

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
        end: Any,
        parameters: Numbers,
        floor: Array | None = None,
    ) -> Path:
        """Return the solution from time 0 to `end`, as a function of time."""
        start, parameters = self.array(start), self.array(parameters)
        if not (end > 0 and len(start)):
            return _Constant(start)
        if self.digits is None:
            return system.path(start, float(end), parameters, rtol=self.rtol, floor=floor)
        return system.path_precise(start, end, parameters, digits=self.digits, floor=floor)


DOUBLES = Precision()


def floats(values: Numbers) -> NDArray[np.float64]:
    return np.asarray(values, dtype=float)


class Formulas:
    """Expressions in the quantities of a domain, compiled once."""

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        self._symbols = sorted(symbols_of(expressions), key=str)
        self._program = Program(expressions, self._symbols)

    def __call__(self, point: Point, precision: Precision = DOUBLES) -> Array:
        return precision.run(self._program, precision.take(point, self._symbols))
