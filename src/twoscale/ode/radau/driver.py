"""Solves in double precision: drives the compiled integrator, and holds its dense output."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twoscale.budget import checkpoint
from twoscale.errors import SolveError
from twoscale.expr.jit import entry
from twoscale.expr.tape import Floats
from twoscale.ode import control
from twoscale.ode.equations import Equations
from twoscale.ode.hidden_instability import InstabilityMonitor, Mask, Samples, sample
from twoscale.ode.radau import loop, state
from twoscale.ode.radau.collocation import STAGES
from twoscale.ode.radau.state import HEAD, STEPS, TIME, UNDER_FLOOR
from twoscale.ode.sampling import step_ends

# A compiled call takes about this many operations or steps, so that Ctrl-C and limits are heard.
CALL_WORK = 10_000_000
CALL_STEPS = 2048
# The relative change of the state after each step of a perturbed solve: a few roundings.
PERTURBATION = 2.0**-51
_NONE = np.empty(0)


@dataclass(slots=True)
class RadauDenseOutput:
    """The steps' collocation polynomials: the solution between the ends of its `mesh`."""

    records: Floats
    end: float
    # The number of variables; totals may follow them among the unknowns.
    size: int
    # The variables held as logarithms, and their initial values.
    logarithms: list[int]
    starts: Floats
    # Its rows are named in `state`.
    track: Floats

    @property
    def peak(self) -> Floats:
        """Each component's largest size so far."""
        return np.asarray(self.track[state.PEAK])

    @property
    def mesh(self) -> Floats:
        """The ends of the steps, ascending."""
        return step_ends(self.records, self.end)

    def noisier_than(self, fraction: float) -> bool:
        """Whether rounding in one step has exceeded this fraction of some component's peak."""
        pairs = zip(self.track[state.NOISE].tolist(), self.peak.tolist(), strict=True)
        return any(noise > fraction * peak for noise, peak in pairs)

    @property
    def first_nonzero(self) -> Floats:
        """The first end of a step at which each component is not zero; infinite if none."""
        times = self.records[:, :1]
        nonzero = self.records[:, HEAD :: STAGES + 1] != 0
        nonzero[:, self.logarithms] = self.starts != 0
        return np.asarray(np.where(nonzero, times, np.inf).min(axis=0)[: self.size])

    def __call__(self, times: ArrayLike) -> Floats:
        out = self.unknowns(np.array(times, dtype=float, ndmin=1))
        if not self.logarithms:
            return out
        with np.errstate(all="ignore"):
            half = np.exp(out[:, self.logarithms] / 2)
            out[:, self.logarithms] = np.where(self.starts == 0, 0, self.starts * half * half)
        return out[:, : self.size]

    def unknowns(self, times: Floats) -> Floats:
        out = np.empty((len(times), self.track.shape[1]))
        loop.interpolate(self.records, times, out)
        return out


@dataclass(slots=True)
class Options:
    """The settings of one solve in doubles."""

    rtol: float
    # For each component, or one for all.
    floor: Floats
    max_steps: int
    # Perturb the state by a few roundings at each step, and look for hidden growing modes.
    perturbed: bool = False


def stretches(
    equations: Equations,
    y0: Floats,
    parameters: Floats,
    span: tuple[float, float],
    options: Options,
    logarithmic: bool,
) -> Iterator[RadauDenseOutput]:
    """Yield the solution in consecutive parts. Raises DecayedError unless `logarithmic`."""
    size, floor = len(y0), options.floor
    logarithms, starts = [], _NONE
    if logarithmic:
        logarithms = list(equations.growth_rates)
        totals = equations.total_values(np.append(y0, parameters))
        starts, equations = y0[logarithms], equations.logarithmic
        y0, parameters = np.append(y0, totals), np.append(parameters, starts)
        floor = np.append(np.broadcast_to(floor, size), [control.DEFAULT_FLOOR] * len(totals))
        y0[logarithms], floor[logarithms] = 0, 1
    layout, n = equations.compiled[1], len(y0)
    log_thresholds = _NONE if logarithmic else equations.log_thresholds
    perturbation = PERTURBATION * options.perturbed
    clock, track, modes, moved = _begin(
        y0, floor, log_thresholds, *span, options.rtol, perturbation, layout.switches
    )
    if logarithmic:
        # A huge logarithm moves smoothly, and its error is that of rounding.
        track[state.SEED, logarithms] = 2.0**-53
    capacity = min(max(CALL_WORK // (len(layout.initial) + 5 * n * n), 4), CALL_STEPS)
    monitor, status = None, control.MORE
    while status != control.DONE:
        records = np.empty((capacity, HEAD + n * (STAGES + 1)))
        status, count = loop.advance(layout, parameters, clock, track, modes, moved, records)
        if status == control.DECAYED:
            raise control.DecayedError
        end = span[1] if status == control.DONE else float(clock[TIME])
        # A copy, so that a path does not hold on to the room that it did not use.
        path = RadauDenseOutput(records[:count].copy(), end, size, logarithms, starts, track)
        if count and (options.perturbed or clock[UNDER_FLOOR]):
            whole = monitor is None and status == control.DONE
            monitor = monitor or InstabilityMonitor(equations, parameters)
            at = _samples(path, span[1] - span[0], moved, monitor.begun)
            monitor.check(at, moved, whole=whole, modes=options.perturbed)
        if status > control.MORE or (status == control.MORE and clock[STEPS] > options.max_steps):
            raise _failure(status, path.records, clock, track)
        if count:
            yield path
        if status == control.MORE:
            checkpoint()


@entry("ode/control.py", "ode/radau/state.py")
def _begin(
    y0: Floats, floor: Floats, log_thresholds: Floats, start: float, end: float, rtol: float,
    perturbation: float, switches: int,
) -> tuple[Floats, Floats, Floats, Mask]:  # fmt: skip
    """Return the clock, track, modes and marks of movement of a new solve. One floor serves all."""
    clock, track = np.zeros(state.STALLS + 1), np.zeros((state.CARRIED + 1, len(y0)))
    clock[TIME] = clock[state.STALL_TIME] = start
    clock[state.END], clock[state.RTOL], clock[state.PERTURBATION] = end, rtol, perturbation
    for i in range(len(y0)):
        track[state.VALUE, i], track[state.PEAK, i] = y0[i], abs(y0[i])
        track[state.FLOOR, i] = max(floor[i % len(floor)], control.DEFAULT_FLOOR)
        track[state.THRESHOLD, i] = abs(y0[i]) * log_thresholds[i] if len(log_thresholds) else 0.0
        track[state.SEED, i] = control.STEP_ERROR * rtol
    return clock, track, np.zeros(switches), np.zeros(len(y0), np.bool_)


def _failure(status: int, records: Floats, clock: Floats, track: Floats) -> SolveError:
    """Return the error for a status. A stall while rising to new heights is a blow-up."""
    size, growing = np.abs(track[state.VALUE]), False
    if len(records):
        # Growing to new heights in steps too short to move the clock.
        rising = size > np.abs(records[-1, HEAD :: STAGES + 1])
        brief = records[-1, 2] < 1e-12 * abs(clock[TIME])
        growing = bool((rising & (size == track[state.PEAK]) & (brief | (size > 1e100))).any())
    return control.failure(status, float(clock[TIME]), growing=growing and size.max() > 100)


def _samples(path: RadauDenseOutput, span: float, moved: Mask, begun: Mask) -> Samples:
    """Sample a stretch, and add to `begun` the components that have been other than 0."""
    times, widths, reach = _pieces(path.records, path.end, span, begun)
    y, floor = path.unknowns(times), path.track[state.FLOOR] * moved
    if path.logarithms:
        floor[path.logarithms] = floor[path.size :] = 0
    return Samples(times, widths, y, reach, _under_floor(y, floor, begun))


@entry("ode/radau/collocation.py", "ode/hidden_instability.py", "ode/radau/state.py")
def _pieces(records: Floats, end: float, span: float, begun: Mask) -> tuple[Floats, Floats, Floats]:
    """Return the samples' times, widths and reaches, and mark what starts other than 0."""
    lengths = np.empty(len(records))
    for k in range(len(records)):
        lengths[k] = (records[k + 1, 0] if k + 1 < len(records) else end) - records[k, 0]
    for i in range(len(begun)):
        begun[i] |= records[0, HEAD + i * (STAGES + 1)] != 0
    steps, times, widths = sample(lengths, span)
    reach = np.empty(len(steps))
    for k in range(len(steps)):
        times[k] = records[steps[k], 0] + times[k] * lengths[steps[k]]
        widths[k], reach[k] = widths[k] * lengths[steps[k]], STAGES / records[steps[k], 2]
    return times, widths, reach


@entry()
def _under_floor(y: Floats, floor: Floats, begun: Mask) -> Mask:
    """Return where y is under its floor, leaving out what has always been 0."""
    underflowed = np.empty(y.shape, np.bool_)
    for k in range(len(y)):
        for i in range(len(floor)):
            begun[i] |= y[k, i] != 0
            underflowed[k, i] = begun[i] and abs(y[k, i]) < floor[i]
    return underflowed
