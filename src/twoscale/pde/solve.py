"""Solve an age-structured system along its characteristics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twoscale.budget import checkpoint
from twoscale.errors import InputError, SolveError
from twoscale.pde.grid import DEFAULT_CELLS, MAX_STEPS, Grid, check_size, graded_grid
from twoscale.pde.model import AgeModel, Array, require, sample
from twoscale.pde.tables import Index, block, structure

# Numbers in the output: 800 MB.
MAX_OUTPUT = 100_000_000
# Rates are sampled for this many steps times cohorts at once: enough to hide the cost of a call
# to NumPy, and few enough to stay in the processor's cache.
BLOCK = 8192
# Steps in the block that follows a cut step, when more cuts are likely.
SHORT_BLOCK = 32
# A step is not cut below this fraction of its time, or its ends would coincide.
SHORTEST = 1e-13
# The same for the step in which an integral starts: one that others feed never looks resolved.
ONSET = 1e-11


@dataclass(frozen=True, eq=False)
class AgeSolution:
    """Densities by cohort. `solution["s"][k, j]` is at `times[k]` and `ages[k, j]`.

    Ages ascend along a row. Cohorts move and their number varies, so rows are padded with cells
    of width 0. `grid` has every step that was taken: solve another model on it, and the two
    solutions share their ages and most of their grid error. `work` is steps times cohorts.

    >>> solution = solve(AgeModel(initial={"n": lambda a: a}, max_age=1.0), [0.5], cells=4)
    >>> solution.ages.tolist()
    [[0.125, 0.375, 0.625, 0.875]]
    >>> solution["n"].round(6).tolist()
    [[0.0, 0.0, 0.125, 0.375]]
    """

    names: tuple[str, ...]
    times: Array
    ages: Array
    widths: Array
    densities: Array
    grid: Grid
    work: int

    def __getitem__(self, name: str) -> Array:
        require([name], self.names, "the solution", "compartment")
        density: Array = self.densities[self.names.index(name)]
        return density

    def total(self, name: str) -> Array:
        """Return a compartment's integral over age, at each time."""
        total: Array = (self[name] * self.widths).sum(axis=1)
        return total

    def norm(self, values: Array) -> Array:
        """Return the L1 norm in age, at each time, of values given at `ages`."""
        if np.shape(values) != self.ages.shape:
            raise InputError(
                f"the values have shape {np.shape(values)}, but the ages have {self.ages.shape}; "
                "solve both models at the same times on one grid"
            )
        norm: Array = (np.abs(values) * self.widths).sum(axis=1)
        return norm


def solve(
    model: AgeModel,
    times: Sequence[float] | Array,
    *,
    cells: int | None = None,
    grid: Grid | None = None,
) -> AgeSolution:
    """Return the solution at the ascending `times`, on `grid` or on a graded one of `cells`.

    The error in L1 is O(1/cells^2). Steps are cut where an integral changes quickly, and if one
    dips and returns, the solve starts again and follows it all the way down. Raises InputError
    for a negative rate, a wrong shape or a grid past the limits, and SolveError for a solve that
    cannot be finished.

    >>> model = AgeModel(initial={"n": 1.0}, max_age=2.0, mortality=1.0)
    >>> solve(model, [0.0, 1.0]).total("n").round(6).tolist()  # (2 - t) exp(-t)
    [2.0, 0.367879]
    """
    wanted = _checked_times(times)
    grid = _checked_grid(model, float(wanted[-1]), cells, grid)
    oldest, youngest = grid.oldest(wanted), grid.youngest(wanted)
    width = int((youngest - oldest).max()) + 1
    steps = np.union1d(grid.times[grid.times < wanted[-1]], wanted)
    check_size(len(steps) - 1, width)
    if len(model.names) * len(wanted) * width > MAX_OUTPUT:
        raise InputError(
            f"{len(wanted):,} times of {width:,} ages exceed the limit of {MAX_OUTPUT:,} numbers "
            "in the output; ask for fewer times"
        )
    numbers = np.zeros((len(model.names), len(wanted), width))
    run = _Run(model, grid, wanted, numbers)
    if not run.through(steps, follow=False) and not run.through(steps, follow=True):
        raise SolveError(
            "an integral sinks below the range of doubles and may then return; use a larger eps",
            run.time,
        )
    if not np.isfinite(numbers.sum()):
        raise SolveError("the population overflows", run.time)
    cohort = youngest[:, None] - np.arange(width)
    padding = cohort < oldest[:, None]
    t = wanted[:, None]
    full, living, ages = grid.extent(np.maximum(cohort, oldest[:, None]), t, t)
    living[padding] = 0.0
    if not run.signed:
        _clip(numbers)
    numbers *= (living > 0) / full
    taken = replace(grid, times=np.union1d(grid.times, np.concatenate(run.taken)))
    return AgeSolution(model.names, wanted, ages, living, numbers, taken, run.work)


def _checked_times(times: Sequence[float] | Array) -> Array:
    try:
        wanted = np.array(times, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be a list of numbers: {error}") from error
    if wanted.ndim != 1 or not wanted.size:
        raise InputError(f"times must be a list of one or more numbers, not shape {wanted.shape}")
    if not (np.isfinite(wanted).all() and wanted[0] >= 0 and (np.diff(wanted) > 0).all()):
        raise InputError("times must be finite, not negative, and strictly ascending")
    return wanted


def _checked_grid(model: AgeModel, until: float, cells: int | None, grid: Grid | None) -> Grid:
    if grid is None:
        return graded_grid(model, until, cells=DEFAULT_CELLS if cells is None else cells)
    if cells is not None:
        raise InputError("give cells or a grid, not both")
    if grid.max_age != model.max_age or grid.times[-1] < until:
        raise InputError(
            f"the grid reaches age {grid.max_age:g} and time {grid.times[-1]:g}, but the solve "
            f"needs age {model.max_age:g} and time {until:g}"
        )
    return grid


def _clip(numbers: Array) -> None:
    """The steps keep numbers nonnegative, but their lag may not. Undo that, keeping each sum."""
    if numbers.min() < 0:
        before = np.maximum(numbers.sum(axis=0), 0.0)
        np.maximum(numbers, 0.0, out=numbers)
        after = numbers.sum(axis=0)
        numbers *= np.divide(before, after, out=np.ones_like(after), where=after > 0)


class _Run:
    """Feeds the kernel with blocks of steps, and cuts the steps that it refuses."""

    def __init__(self, model: AgeModel, grid: Grid, wanted: Array, out: Array) -> None:
        self.model, self.grid, self.wanted, self.out = model, grid, wanted, out
        self.taken: list[Array] = []
        self.time, self.work, self.signed = 0.0, 0, False
        start = np.zeros(1)
        cohorts = np.arange(grid.youngest(start)[0] + 1)
        width, _, a = grid.extent(cohorts, start, start)
        self.initial = np.array(
            [
                width * sample(profile, f"the initial density of {name}", a=a)
                for name, profile in model.initial.items()
            ]
        )
        if wanted[0] == 0:
            out[:, 0, : len(cohorts)] = self.initial[:, ::-1]

    def through(self, steps: Array, *, follow: bool) -> bool:
        """Take the steps; return False if an integral returns from an unresolved trough."""
        from twoscale.pde.march import RETURNED, initial_state, march

        shape, cells = structure(self.model), self.grid.cells
        state, base = initial_state(self.initial, len(self.model.integrals)), 0
        longest = max(1, BLOCK // self.out.shape[2])
        self.taken, count = [steps[:1]], 0
        times, fed, size = steps[:1], 1, longest
        while len(times) > 1 or fed < len(steps):
            checkpoint()
            more = steps[fed : fed + max(0, size + 1 - len(times))]
            times, fed = np.concatenate([times, more]), fed + len(more)
            b = block(self.model, self.grid, times[: size + 1])
            self.signed |= bool(b.source.size and b.source.min() < 0)
            oldest = int(self.grid.oldest(times[:1])[0])
            window = slice(oldest - base, None), b.joins[-1] - oldest + 1
            state = state._replace(
                numbers=_moved(state.numbers, *window), lag=_moved(state.lag, *window)
            )
            base, rows = oldest, self._rows(times[1 : size + 1])
            shortest = ONSET * max(float(times[0]), self.grid.layer)
            done, parts = march(shape, b, state, base, cells, shortest, follow, rows, self.out)
            self.taken.append(times[1 : done + 1])
            times, count = times[done:], count + done
            self.time, self.work = float(times[0]), self.work + int(b.offset[done])
            if parts == RETURNED:
                return False
            if parts:
                times = self._cut(times, parts, count)
            size = min(SHORT_BLOCK if parts else 2 * size, longest)
        return True

    def _rows(self, ends: Array) -> Index:
        rows = np.searchsorted(self.wanted, ends)
        return np.where(self.wanted[rows] == ends, rows, -1)

    def _cut(self, times: Array, parts: int, count: int) -> Array:
        """Cut the first step, and those of its length that follow, which would fail as well."""
        start, lengths = float(times[0]), np.diff(times[: SHORT_BLOCK // parts + 1])
        if lengths[0] < SHORTEST * max(start, self.grid.layer):
            raise SolveError("the population overflows, or no step is short enough", start)
        if count > MAX_STEPS:
            raise SolveError(f"following the integrals takes over {MAX_STEPS:,} steps", start)
        alike = int(np.cumprod(np.isclose(lengths, lengths[0], rtol=0.01, atol=0)).sum())
        pieces = times[:alike, None] + np.outer(lengths[:alike], np.arange(parts) / parts)
        return np.concatenate([pieces.ravel(), times[alike:]])


def _moved(numbers: Array, kept: slice, width: int) -> Array:
    """Drop the cohorts that have died, and make room for those to be born."""
    moved = np.zeros((len(numbers), width))
    old = numbers[:, kept][:, :width]
    moved[:, : old.shape[1]] = old
    return moved
