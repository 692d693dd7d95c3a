"""A system of ordinary differential equations, solved in doubles or at any precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, TypeVar, Unpack

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.errors import SolveError
from twoscale.expr.arithmetic import Objects, Real, arithmetic
from twoscale.expr.graph import Graph, Node, dependents, is_mean, reachable
from twoscale.expr.loading import lazily
from twoscale.expr.tape import Floats
from twoscale.model.symbols import EPS, TAU, T
from twoscale.ode.averaged import Averaged
from twoscale.ode.control import DEFAULT_FLOOR, DecayedError, UnderflowError
from twoscale.ode.equations import Equations, Total
from twoscale.ode.means import Means

if TYPE_CHECKING:
    from twoscale.ode.radau.driver import RadauDenseOutput
    from twoscale.ode.radau_mp.driver import PreciseDenseOutput

R = TypeVar("R")
Numbers = Sequence[Real] | Floats | Objects

# The default relative tolerance in doubles, four digits above rounding.
RTOL = 1e-12
# A few seconds' work on a small system in doubles, and about a minute's at high precision.
MAX_STEPS = 1_000_000
MAX_PRECISE_STEPS = 20_000
# The most steps of the solve in doubles that guides a precise one.
GUIDE_STEPS = 100_000
# The integrator's estimates need some digits below the tolerance.
GUARD_DIGITS = 12
# When a component returns from under the floor, the floor falls to these powers of ten in turn.
FLOOR_EXPONENTS = (-280, -2_000, -20_000)
_NO_FLOOR = np.array([DEFAULT_FLOOR])


class SolveOptions(TypedDict, total=False):
    """The options of a solve in doubles; see `System`."""

    rtol: float
    floor: ArrayLike | None
    max_steps: int
    perturbed: bool


class PreciseOptions(TypedDict, total=False):
    """The options of a solve at high precision; see `System.path_precise`."""

    floor: ArrayLike | None
    max_steps: int
    guard: int
    perturbed: bool


class System:
    """variables' = rhs. Each component's error is controlled relative to its own size.

    Time is T. TAU means T/EPS, and then EPS is among the parameters. A `floor` is a size, for each
    component or for all, below which error is not controlled; it saves following a decay to its
    end, and is dropped if a component grows back from under it. A `perturbed` solve uses
    stochastic arithmetic, to be compared with a plain one. Failures raise SolveError.

    >>> x, k = sp.symbols("x k", real=True)
    >>> System([x], [-k * x], [k]).solve([1.0], [0.5, 1.0], [2.0]).round(6).tolist()
    [[0.367879], [0.135335]]
    """

    def __init__(
        self,
        variables: Iterable[sp.Symbol],
        rhs: Iterable[sp.Expr],
        parameters: Iterable[sp.Symbol],
        *,
        totals: Iterable[tuple[Sequence[sp.Expr], sp.Expr]] = (),
    ) -> None:
        """`totals` are weights of the variables, each with the rate of that combination.

        Where large terms cancel in such a rate, giving it keeps their rounding out of the solution.
        """
        graph, variables, parameters = Graph(), list(variables), list(parameters)
        env = {s: graph.input(s) for s in (*parameters, T, *variables)}
        if EPS in env:
            env.setdefault(TAU, env[T] / env[EPS])
        combined = [Total(graph.convert_all(w, env), graph.convert(f, env)) for w, f in totals]
        state, fixed = [env[s] for s in variables], [env[s] for s in parameters]
        self._build(Equations(state, graph.convert_all(rhs, env), env[T], fixed, combined))

    @classmethod
    def from_graph(
        cls, state: Sequence[Node], rhs: Sequence[Node], time: Node, parameters: Sequence[Node]
    ) -> System:
        """Return the system state' = rhs, given as nodes."""
        return cls.of(Equations(list(state), list(rhs), time, list(parameters)))

    @classmethod
    def of(cls, equations: Equations) -> System:
        system = cls.__new__(cls)
        system._build(equations)
        return system

    def _build(self, equations: Equations) -> None:
        if len(equations.state) != len(equations.rates):
            raise ValueError("each variable needs one rate")
        self.size, self._parameters = len(equations.state), len(equations.parameters)
        self._means: Means | None = None
        self._averaged: Averaged | None = None
        means = [x for x in reachable(equations.nodes, is_mean) if is_mean(x)]
        moving = dependents(means, [equations.time, *equations.state])
        if changing := [x for x in means if x in moving]:
            self._averaged = Averaged(equations, changing, System.of)
        elif means:
            self._means = Means(means, equations.parameters, System.of)
            parameters = [*equations.parameters, *self._means.inputs]
            equations = replace(equations.mapped(self._means.replace), parameters=parameters)
        self._plain, self._variants = equations, dict[Fraction, Equations]()

    def _perturbed_by(self, amount: Fraction) -> Equations:
        if amount not in self._variants:
            self._variants[amount] = replace(self._plain, perturbation=amount)
        return self._variants[amount]

    @cached_property
    def _perturbed_doubles(self) -> Equations:
        return self._perturbed_by(Fraction(1, 2**52))

    def solve(
        self,
        y0: ArrayLike,
        times: ArrayLike,
        parameters: ArrayLike,
        *,
        t0: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> Floats:
        """Return the solution, a row for each of the ascending times."""
        return self.sample(y0, times, parameters, t0=t0, **options)[0]

    def sample(
        self,
        y0: ArrayLike,
        times: ArrayLike,
        parameters: ArrayLike,
        *,
        t0: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> tuple[Floats, RadauDenseOutput | None]:
        """Return what `solve` does, and the last stretch of the path with its notes on noise."""
        at = np.array(times, dtype=float, ndmin=1)
        if len(at) == 0 or at[-1] == t0 or self.size == 0:
            return np.tile(np.asarray(y0, dtype=float), (len(at), 1)), None
        if not t0 <= at[0] <= at[-1]:
            raise ValueError("the times must ascend from t0")
        end = float(at[-1])
        if self._averaged is not None:
            whole = self.path(y0, end, parameters, t0=t0, **options)
            return whole(at), whole

        def read(stretches: Iterator[RadauDenseOutput]) -> tuple[Floats, RadauDenseOutput]:
            parts, first = [], 0
            for path in stretches:
                last = len(at) if path.end == end else int(np.searchsorted(at, path.end))
                parts.append(path(at[first:last]))
                first = last
            return parts[0] if len(parts) == 1 else np.concatenate(parts), path

        return self._run(read, y0, parameters, (float(t0), end), **options)

    def path(
        self,
        y0: ArrayLike,
        end: float,
        parameters: ArrayLike,
        *,
        t0: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> RadauDenseOutput:
        """Return the solution as a function of time."""
        if not end > t0:
            raise ValueError("a path must end after t0")
        if self._averaged is not None:
            return self._averaged.refine(
                lambda s: s.path(y0, end, parameters, t0=t0, **options), parameters
            )
        return self._run(_join, y0, parameters, (float(t0), float(end)), **options)

    def _run(
        self,
        read: Callable[[Iterator[RadauDenseOutput]], R],
        y0: ArrayLike,
        parameters: ArrayLike,
        span: tuple[float, float],
        *,
        rtol: float = RTOL,
        floor: ArrayLike | None = None,
        max_steps: int = MAX_STEPS,
        perturbed: bool = False,
    ) -> R:
        """Solve in doubles. Start again in logarithms, or without the floor, if that is needed."""
        double = lazily("twoscale.ode.radau.driver")
        y, fixed = np.array(y0, dtype=float), np.array(parameters, dtype=float)
        self._check(y.tolist(), len(fixed), span[0])
        if self._means is not None:
            fixed = np.append(fixed, self._means.bounded(fixed[None])[0])
        least = _NO_FLOOR if floor is None else np.array(floor, dtype=float, ndmin=1)
        options, logarithmic = double.Options(rtol, least, max_steps, perturbed), False
        equations = self._perturbed_doubles if perturbed else self._plain
        while True:
            try:
                return read(double.stretches(equations, y, fixed, span, options, logarithmic))
            except DecayedError:
                logarithmic = True
            except UnderflowError:
                if options.floor is _NO_FLOOR:
                    raise
                options = replace(options, floor=_NO_FLOOR)

    def _check(self, y0: list[Real], parameters: int, t0: float) -> None:
        if len(y0) != self.size or parameters != self._parameters:
            raise ValueError(f"expected {self.size} initial values, {self._parameters} parameters")
        if not all(x - x == 0 for x in y0):
            raise SolveError("an initial value is undefined or infinite", t0)

    def solve_precise(
        self,
        y0: Numbers,
        times: Numbers,
        parameters: Numbers,
        *,
        digits: int,
        t0: Real = 0,
        **options: Unpack[PreciseOptions],
    ) -> Objects:
        """Return mpmath numbers, a row for each of the ascending times.

        Each step keeps `digits` digits. A float among the inputs means the decimal it prints as.
        """
        numbers = arithmetic(digits + GUARD_DIGITS)
        with numbers.active():
            if len(times) == 0 or numbers.number(times[-1]) == numbers.number(t0) or not self.size:
                row = [numbers.export(x) for x in numbers.array(y0)]
                return np.tile(np.array(row, dtype=object), (len(times), 1))
        return self.path_precise(y0, times[-1], parameters, digits=digits, t0=t0, **options)(times)

    def path_precise(
        self,
        y0: Numbers,
        end: Real,
        parameters: Numbers,
        *,
        digits: int,
        t0: Real = 0,
        floor: ArrayLike | None = None,
        max_steps: int = MAX_PRECISE_STEPS,
        guard: int = 0,
        perturbed: bool = False,
    ) -> PreciseDenseOutput:
        """Return the solution as a function of time. `guard` adds digits to the arithmetic only."""
        # Imported late, since it loads numba.
        from twoscale.ode.radau_mp.driver import integrate

        if self._averaged is not None:
            same = PreciseOptions(
                floor=floor, max_steps=max_steps, guard=guard, perturbed=perturbed
            )
            return self._averaged.refine(
                lambda s: s.path_precise(y0, end, parameters, digits=digits, t0=t0, **same),
                parameters,
                digits,
            )
        # Rounded up, so that few tableaus are computed.
        numbers = arithmetic(8 * math.ceil((digits + GUARD_DIGITS + guard) / 8))
        count = len(parameters)
        if self._means is not None:
            parameters = [*parameters, *self._means.precise(list(parameters), digits + guard)]
        with numbers.active():
            y, fixed, span = (numbers.array(x) for x in (y0, parameters, (t0, end)))
            self._check(y.tolist(), count, float(span[0]))
            if not span[1] > span[0]:
                raise ValueError("a path must end after t0")
            floors = [np.full(self.size, numbers.lift(10) ** k) for k in FLOOR_EXPONENTS]
            if floor is not None:
                given = numbers.array(np.broadcast_to(np.array(floor, dtype=object), self.size))
                floors.insert(0, np.where(given > 0, given, floors[0]))
            logarithmic = False
            rounding = Fraction(1, 10 ** (numbers.digits - 1))
            equations = self._perturbed_by(rounding) if perturbed else self._plain
            while True:
                guide = self._guide(y, fixed, span, floors[0], logarithmic)
                try:
                    return integrate(
                        equations, y, fixed, span, floors[0], numbers, logarithmic,
                        digits=digits, max_steps=max_steps, guide=guide,
                    )  # fmt: skip
                except DecayedError:
                    logarithmic = True
                except UnderflowError:
                    floors.pop(0)
                    if not floors:
                        raise

    def _guide(
        self, y0: Objects, parameters: Objects, span: Objects, floor: Objects, logarithmic: bool
    ) -> RadauDenseOutput | None:
        """Return as much of the solution as doubles can find."""
        double, parts = lazily("twoscale.ode.radau.driver"), []
        y, fixed, ends, least = (x.astype(float) for x in (y0, parameters, span, floor))
        options = double.Options(RTOL, least, GUIDE_STEPS)
        if np.isfinite([*y, *fixed, *ends]).all() and ends[0] < ends[1]:
            with suppress(SolveError, DecayedError):
                # One by one, so that what came before a failure is kept.
                for part in double.stretches(self._plain, y, fixed, ends, options, logarithmic):
                    parts.append(part)
        return _join(parts) if parts else None


def _join(stretches: Iterable[RadauDenseOutput]) -> RadauDenseOutput:
    *earlier, last = stretches
    if earlier:
        last.records = np.concatenate([part.records for part in (*earlier, last)])
    return last
