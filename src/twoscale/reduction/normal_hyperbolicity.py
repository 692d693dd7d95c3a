"""Normal hyperbolicity of the critical manifold along the leading-order reduced solution.

The rate of attraction is minus the spectral abscissa of g_y. The theorems of Tikhonov (1952) and
Fenichel (1979) need it to stay above 0; it reaches 0 at a fold, a crossing or a Hopf point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twoscale.errors import ReductionError, SolveError
from twoscale.expr.cramer import eigenvalues
from twoscale.model.point import describe
from twoscale.ode.precision import DOUBLES, Array, DenseOutput, Precision, floats
from twoscale.reduction.field import transverse
from twoscale.reduction.graph import Breakdown
from twoscale.reduction.outer import Outer

# The rate is taken at evenly spaced times, and at some in each of the solver's steps.
EVEN, SAMPLES_A_STEP = 100, 4
# A doubtful interval is cut into PIECES, at most ROUNDS times: down to the rounding of t.
PIECES, ROUNDS = 16, 11
# The error allowed for in the state: some tens of times the solver's tolerance.
STATE_ERROR = 3e-11
# Distances from a failure, relative to its time, at which the rate is compared.
AFAR, CLOSE = 1e-3, 1e-8
# Over those five decades a fold's rate falls 300-fold, as a square root, and a crossing's 1e5-fold.
COLLAPSE, CROSSING = 30, 1e4
# Times are found to this fraction, two digits past CLOSE.
LOCATED = 1e-10
# A rate that stays under this fraction of its largest value has not come back.
FADED = 1e-8


class LossOfHyperbolicity(Breakdown):
    """The reduced solution ends, or its root stops attracting, at `time`; it repels at `after`."""

    def __init__(self, diagnosis: str, time: float, after: float | None = None) -> None:
        super().__init__(diagnosis, time)
        self.after = after


class Fading(LossOfHyperbolicity):
    """The rate sinks below its own error and stays there, so it may well be positive."""


@dataclass(frozen=True)
class AttractionRates:
    """The reduced solution's state, and the rate at which its root attracts, with its error."""

    times: Array
    states: Array
    rates: Array
    errors: Array


@dataclass(frozen=True)
class Track:
    """The reduced solution of one draw. `fixed` and `start` are as for Outer."""

    outer: Outer
    fixed: Array
    start: list[object]
    precision: Precision = DOUBLES

    def follow(self, end: float) -> AttractionRates:
        """Return the rates up to `end`. Raises LossOfHyperbolicity at the first failure."""
        stop = None
        try:
            path = self._path(end)
        except SolveError as error:
            if not error.time:
                raise
            stop, end = error, error.time * (1 - CLOSE)
            path = self._path(end)
        steps = np.linspace(path.mesh[:-1], path.mesh[1:], SAMPLES_A_STEP + 1)
        sampled = self._sampled(path, _merged(np.linspace(0, end, EVEN + 1), steps))
        for _ in range(ROUNDS):
            gaps = _doubtful(sampled)
            if not gaps.size:
                break
            pieces = np.linspace(sampled.times[gaps], sampled.times[gaps + 1], PIECES + 1)
            sampled = self._sampled(path, _merged(sampled.times, pieces))
        self._require_graph(sampled, stop)
        if not (sampled.rates > sampled.errors).all():
            raise self._loss(sampled)
        if stop is not None:
            raise self._end(stop)
        return sampled

    def _path(self, end: float) -> DenseOutput:
        return self.outer.watched_path(self.fixed, self.start, end, self.precision)

    def sample(self, times: Array) -> AttractionRates:
        return self._sampled(self._path(float(times[-1])), times)

    def _sampled(self, path: DenseOutput, times: Array) -> AttractionRates:
        given = self.precision.array(times)
        states = path(given)[:, : len(self.start)]
        rates = self.rates(given, states)
        if self.precision.digits is not None:
            return AttractionRates(times, floats(states), rates, np.zeros(len(times)))
        signs = (-1) ** np.arange(states.shape[1])
        moved = [self.rates(times, states * (1 + STATE_ERROR * s)) for s in (1, signs)]
        # A rate that halves within CLOSE is collapsing, unless it jumps on one side only.
        beside = (np.minimum(times * (1 + CLOSE * s), times[-1]) for s in (1, -1))
        near = [self.rates(at, path(at)[:, : len(self.start)]) for at in beside]
        errors = np.abs(moved - rates).max(axis=0) + 2 * np.abs(near - rates).min(axis=0)
        return AttractionRates(times, states, rates, np.nan_to_num(errors))

    def rates(self, times: Array, states: Array) -> Array:
        rates: Array = -self._eigenvalues(times, states).real.max(axis=-1)
        return rates

    def _eigenvalues(self, times: Array, states: Array) -> Array:
        matrices = self.outer.jacobians(self.fixed, times, states, self.precision)
        return transverse(eigenvalues(floats(matrices), self.outer.blocks), len(self.outer.form.a))

    def _require_graph(self, sampled: AttractionRates, stop: SolveError | None) -> None:
        """In non-standard form, a manifold that attracts may still turn back over its coordinates.

        That breaks no hypothesis, so it is no Breakdown.
        """
        form, good = self.outer.form, np.logical_and.accumulate(sampled.rates > sampled.errors)
        if not (k := len(form.a)) or not good[0]:
            return
        times = sampled.times[good]
        matrices = self.outer.jacobians(self.fixed, times, sampled.states[good], self.precision)
        signs = np.linalg.slogdet(floats(matrices)[:, k:, k:])[0]
        ends = stop is not None and good.all() and self.collapse(times[-1]) < COLLAPSE
        if ends or (signs != signs[0]).any():
            time = times[(signs == signs[0]).cumprod().sum() - 1]
            raise ReductionError(
                f"the reduced solution could not be followed past t = {time:.6g}, where the "
                f"manifold may cease to be a graph over {', '.join(map(str, form.slow))}"
            )

    def collapse(self, time: float) -> float:
        """Return the factor by which the rate falls on the way to this time."""
        afar, close = self.sample(time * (1 - np.array([AFAR, CLOSE]))).rates
        return float(afar / close) if close > 0 else np.inf

    def bottom(self, time: float) -> float:
        """Return the positive rate at which a dip near this time levels out, or else 0."""
        low, high = time * (1 - AFAR), time * (1 + AFAR)
        try:
            path = self._path(high)
        except SolveError:
            return 0.0
        for _ in range(ROUNDS + 1):
            times = np.linspace(low, high, PIECES + 1)
            rates = self._sampled(path, times).rates
            least = int(rates.argmin())
            low, high = times[max(least - 1, 0)], times[min(least + 1, PIECES)]
        return float(rates.min()) if rates.max() < 2 * rates.min() else 0.0

    def _where(self, sampled: AttractionRates, i: int) -> str:
        form, rows = self.outer.form, slice(i, i + 1)
        values = self.outer.values(
            self.fixed, 0, sampled.times[rows], sampled.states[rows], DOUBLES
        )
        return describe((*form.slow, *form.fast), values[0])

    def _loss(self, sampled: AttractionRates) -> LossOfHyperbolicity:
        first = int(np.argmin(sampled.rates > sampled.errors))
        time, where = float(sampled.times[first]), self._where(sampled, max(first - 1, 0))
        if np.isnan(sampled.rates[first]):
            return LossOfHyperbolicity(
                f"the fast Jacobian has no value at t = {time:.6g} ({where})", time
            )
        if not (sampled.rates < -sampled.errors).any():
            words = f"the rate at which the manifold attracts falls to 0 at t = {time:.6g}"
            later = sampled.rates[first:].max()
            faded = later < FADED * sampled.rates.max() and self.collapse(time) < COLLAPSE
            words += f" ({where}), so it does not attract uniformly"
            return (Fading if faded else LossOfHyperbolicity)(words, time)
        worst = int(np.nanargmin(sampled.rates))
        values = self._eigenvalues(sampled.times[[first]], sampled.states[[first]])[0]
        how = (
            "a pair of complex eigenvalues crosses (a Hopf point), and a fast oscillation can grow"
            if values[values.real.argmax()].imag
            else "an eigenvalue of the fast Jacobian turns positive, and from there it repels"
        )
        words = f"the manifold stops attracting at t = {time:.6g} ({where}): {how}"
        return LossOfHyperbolicity(words, time, float(sampled.times[worst]))

    def _end(self, stop: SolveError) -> LossOfHyperbolicity:
        time = float(stop.time or 0)
        where = self._where(self.sample(np.array([time * (1 - CLOSE)])), 0)
        fall = self.collapse(time)
        if fall < COLLAPSE:
            return LossOfHyperbolicity(
                f"the reduced solution ends at t = {time:.6g}: {stop.cause}", time
            )
        if fall < CROSSING and self.outer.carried:
            return LossOfHyperbolicity(f"the manifold folds at t = {time:.6g} (near {where})", time)
        words = f"the manifold stops attracting at t = {time:.6g} (near {where})"
        return LossOfHyperbolicity(f"{words}: the fast Jacobian becomes singular", time)


def _merged(times: Array, more: Array) -> Array:
    """Join times, but for those within rounding of the one before, whose slope would be noise."""
    joined = np.union1d(times, more)
    return floats(joined[np.diff(joined, prepend=-1) > 4 * np.spacing(joined)])


def _doubtful(sampled: AttractionRates) -> Array:
    """Return the intervals in which the rate first fails, or may dip to 0 between samples."""
    good = sampled.rates > sampled.errors
    count = len(good) if good.all() else int(good.argmin())
    t, r = sampled.times[:count], sampled.rates[:count]
    # The rate could reach 0 if it went on falling as fast as on the steeper side.
    with np.errstate(all="ignore"):
        slopes, widths = np.diff(r) / np.diff(t), np.diff(t)
        reach = np.maximum(-slopes[:-1], slopes[1:]) * np.maximum(widths[:-1], widths[1:])
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & (r[1:-1] < 2 * reach))
    gaps = np.union1d(dips, dips + 1)
    if 0 < count < len(good) and 1 - t[-1] / sampled.times[count] > LOCATED:
        gaps = np.append(gaps, count - 1)
    return gaps.astype(int)
