"""Solves in double precision: drives the compiled integrator, and holds its dense output."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twoscale.errors import SolveError
from twoscale.solvers import control, progress, stiff
from twoscale.solvers.collocation import STAGES
from twoscale.solvers.equations import Equations
from twoscale.solvers.growth import Growth, sample
from twoscale.solvers.progress import HEAD, SANK, STEPS, TIME
from twoscale.solvers.tape import Floats

# A compiled call takes about this many operations before it returns, so that Ctrl-C is heard.
CALL_WORK = 5_000_000
# The relative size of the kicks that test a solve's sensitivity to rounding: a few roundings.
KICK = 2.0**-51


@dataclass(slots=True)
class Path:
    """A solution at all times between the ends of its `mesh`."""

    records: Floats
    end: float
    # The number of variables; totals may follow them among the unknowns.
    size: int
    # The variables held as logarithms, and their initial values.
    logarithms: list[int]
    starts: Floats
    # Each component's largest size, and the largest rounding noise of a step in it, so far.
    peak: Floats
    noise: Floats

    @property
    def mesh(self) -> Floats:
        """The ends of the steps, ascending."""
        return np.unique(np.append(self.records[:, 0], self.end))

    def noisier_than(self, share: float) -> bool:
        """Whether rounding in one step has exceeded this share of some component's peak."""
        pairs = zip(self.noise.tolist(), self.peak.tolist(), strict=True)
        return any(noise > share * peak for noise, peak in pairs)

    @property
    def awake(self) -> Floats:
        """The first end of a step at which each component is not zero; infinite if none."""
        times = self.records[:, :1]
        nonzero = self.records[:, HEAD :: STAGES + 1] != 0
        nonzero[:, self.logarithms] = self.starts != 0
        return np.asarray(np.where(nonzero, times, np.inf).min(axis=0)[: self.size])

    def __call__(self, times: ArrayLike) -> Floats:
        out = self.unknowns(np.array(times, dtype=float, ndmin=1))
        if self.logarithms:
            with np.errstate(all="ignore"):
                half = np.exp(out[:, self.logarithms] / 2)
                out[:, self.logarithms] = np.where(self.starts == 0, 0, self.starts * half * half)
        return out[:, : self.size]

    def unknowns(self, times: Floats) -> Floats:
        out = np.empty((len(times), len(self.peak)))
        stiff.interpolate(self.records, times, out)
        return out


@dataclass(slots=True)
class Options:
    rtol: float
    floor: Floats | float
    max_steps: int
    # Kick the state by a few roundings at each step, and look for hidden growing modes.
    wary: bool = False


def stretches(
    equations: Equations,
    y0: Floats,
    parameters: Floats,
    span: tuple[float, float],
    options: Options,
    logarithmic: bool,
) -> Iterator[Path]:
    """Yield the solution in consecutive parts. Raises FadedError unless `logarithmic`."""
    size, floor = len(y0), options.floor
    logarithms, starts = [], y0[:0]
    if logarithmic:
        logarithms = list(equations.growth_rates)
        totals = equations.total_values(np.append(y0, parameters))
        starts, equations = y0[logarithms], equations.logarithmic
        y0, parameters = np.append(y0, totals), np.append(parameters, starts)
        floor = np.append(np.broadcast_to(floor, size), [control.DEFAULT_FLOOR] * len(totals))
        y0[logarithms], floor[logarithms] = 0, 1
    n = len(y0)
    track = np.zeros((8, n))
    track[progress.VALUE], track[progress.FLOOR] = y0, floor
    peak = np.abs(track[progress.VALUE], out=track[progress.PEAK])
    track[progress.SEED] = control.STEP_ERROR * options.rtol
    if logarithmic:
        # A huge logarithm moves smoothly, and its error is that of rounding.
        track[progress.SEED, logarithms] = 2.0**-53
    else:
        np.multiply(peak, equations.fading, out=track[progress.TRIP])
    layout = equations.compiled[1]
    clock = np.array(
        [span[0], 0, 0, span[1], options.rtol, KICK * options.wary, 0, 0, 0, span[0], 0]
    )
    modes, moved = np.zeros(layout.switches), np.zeros(n, dtype=np.bool_)
    capacity = min(max(CALL_WORK // (len(layout.initial) + 5 * n * n), 4), 1024)
    growth, status = None, control.MORE
    while status != control.DONE:
        records = np.empty((capacity, HEAD + n * (STAGES + 1)))
        status, count = stiff.advance(layout, parameters, clock, track, modes, moved, records)
        if status == control.FADED:
            raise control.FadedError
        end = span[1] if status == control.DONE else float(clock[TIME])
        path = Path(records[:count], end, size, logarithms, starts, peak, track[progress.NOISE])
        if count and (clock[SANK] or options.wary):
            growth = growth or Growth(equations, parameters)
            _audit(growth, path, span[1] - span[0], track[progress.FLOOR], moved, wary=options.wary)
        if status > control.MORE or (status == control.MORE and clock[STEPS] > options.max_steps):
            raise _failure(status, path.records, clock, track)
        if count:
            yield path


def _failure(status: int, records: Floats, clock: Floats, track: Floats) -> SolveError:
    size, growing = np.abs(track[progress.VALUE]), False
    if len(records):
        # Growing to new heights in steps too short to move the clock.
        rising = size > np.abs(records[-1, HEAD :: STAGES + 1])
        brief = records[-1, 2] < 1e-12 * abs(clock[TIME])
        growing = bool((rising & (size == track[progress.PEAK]) & (brief | (size > 1e100))).any())
    return control.failure(status, float(clock[TIME]), growing=growing and size.max() > 100)


def _audit(
    growth: Growth, path: Path, span: float, floor: Floats, moved: np.ndarray, *, wary: bool
) -> None:
    starts = path.records[:, 0]
    lengths = np.diff(starts, append=path.end)
    steps, middles, widths = sample(lengths, span)
    times, widths = starts[steps] + middles * lengths[steps], widths * lengths[steps]
    y = path.unknowns(times)
    # A component that has been exactly 0 so far has not sunk, whatever it does later.
    begun = np.logical_or.accumulate(y != 0) | growth.begun | (path.unknowns(starts[:1]) != 0)
    growth.begun = begun[-1]
    sunk = (np.abs(y) < floor) & moved & begun
    sunk[:, path.logarithms] = sunk[:, path.size :] = False
    growth.check_sunken(times, widths, y, sunk)
    if wary:
        active = moved & ~sunk.any(axis=0)
        growth.check_modes(times, widths, y, active, STAGES / path.records[steps, 2])
