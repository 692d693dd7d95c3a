"""The largest error of an approximation over an interval, and the noise in that number."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from twoscale.checks.order.curves import Comparison
from twoscale.checks.order.formulas import Curve, Family
from twoscale.checks.order.full import FullSolutions
from twoscale.errors import SolveError
from twoscale.expr.tape import Floats
from twoscale.model.point import Point
from twoscale.ode.precision import DOUBLES, Precision
from twoscale.ode.sampling import Places, beside_peaks, raise_peaks, sample_times

# A second solve at this tolerance measures the noise. It errs more, so the measure is generous.
LOOSE = Precision(rtol=1e-11)
# Two solves can agree by chance, but not to better than this part of a variable's size.
LEAST_NOISE = 2e-14
# Noise measured on one rung serves the next ones while every error is this far above it.
FAR_ABOVE = 300
# Noise is smooth within a step, so it is measured at one sample in so many.
THINNING = 3
# Of the digits of a high-precision solve, these are not relied on.
SPARE_DIGITS = 3
# Samples in each step. A step in doubles spans about a radian, a precise one a few.
SAMPLES, PRECISE_SAMPLES = 4, 5
# Further samples, for what only the approximation does: even ones, and some in each decade from a
# time so early that a layer with a rate of 1e7 has not begun.
EVEN, A_DECADE, EARLIEST_TAU = 16, 4, 1e-8
# The intervals beside each variable's highest samples are cut into so many parts. Precise values
# are expensive, so they are taken in two rounds.
PEAKS, ZOOMS, PRECISE_ZOOMS = 3, (12,), (4, 5)
# What that leaves of a smooth peak, half the square of 0.02 radians.
SAMPLING_ERROR = 2e-4
# A peak in steps shorter than this part of its time is a layer inside the interval.
THIN = 1e-5
# A layer is far wider than eps if its steps are this many times as long.
WIDE = 100
# A precise error beyond the range of doubles counts as this, which is a lower bound.
HUGE = 1e300
# An error counts toward its variable's scale up to this many times the variable's size. One that
# is about to overflow would call for hundreds of digits on every later rung.
LARGEST_RELATIVE_ERROR = 1e16
# Delays from rung to rung that keep this part of their size add up without bound.
UNSHRINKING = 0.8

_TAUS = EARLIEST_TAU * 10 ** (np.arange(40 * A_DECADE) / A_DECADE)


class NoValueError(SolveError):
    """The approximation's formulas fail at a time, which the cause names."""

    def __str__(self) -> str:
        return self.cause


class Residual(NamedTuple):
    """The full solution less the approximation, at one eps."""

    full: Curve
    approximation: Curve
    eps: float
    precision: Precision

    def __call__(self, times: Floats) -> Floats:
        with self.precision.context():
            gaps = np.ascontiguousarray(self.full.at(times) - self.approximation.at(times), float)
        if self.precision.digits is None:
            return gaps
        # Where an error has passed HUGE, it does not matter that it has no value later.
        passed = np.logical_or.accumulate(np.abs(gaps) >= HUGE)
        return np.where(passed, HUGE, gaps)

    def samples(self, start: float, end: float) -> Floats:
        """Return times that follow both solvers' steps, so that a layer has as many as the rest."""
        parts, taus = (PRECISE_SAMPLES, _TAUS[::2]) if self.precision.digits else (SAMPLES, _TAUS)
        meshes = self.full.mesh, self.approximation.mesh
        return sample_times(*meshes, float(start), float(end), parts, EVEN, self.eps * taus)

    def supremum(self, times: Floats, values: Floats, columns: Places) -> Floats:
        """Return the largest errors and their times, looking closely in the given columns."""
        peaks = _peaks(times, values)
        parts, *closer = PRECISE_ZOOMS if self.precision.digits else ZOOMS
        finer = beside_peaks(times, values, columns, PEAKS, parts)
        _peaks(finer, more := self(finer), peaks)
        for parts in closer:
            order = np.append(times, finer).argsort()
            times, values = np.append(times, finer)[order], np.vstack([values, more])[order]
            finer = beside_peaks(times, values, columns, 1, parts)
            _peaks(finer, more := self(finer), peaks)
        return peaks


def _peaks(times: Floats, values: Floats, peaks: Floats | None = None) -> Floats:
    """Return each column's largest size and its time, as two rows, raising any earlier `peaks`."""
    if peaks is None:
        peaks = np.zeros((2, values.shape[1]))
        peaks[1] = times[0]
    if (row := raise_peaks(times, values, peaks)) >= 0:
        raise NoValueError(f"the approximation has no value at t = {times[row]:.6g}", times[row])
    return peaks


class Draw:
    """A comparison at one point. An approximation is bound once for each precision."""

    def __init__(self, comparison: Comparison, point: Point) -> None:
        self.comparison, self.point = comparison, point
        self.solutions = FullSolutions(comparison.part.model, point)
        # Each variable's largest size, on the first rung measured.
        self.scales: dict[str, float] = {}
        self._families: dict[Precision, tuple[Family, Family]] = {}
        self._noise: Floats | None = None
        self._had_pole = False
        # For each rung: eps, the sample times, when the errors peaked, their sizes and noise.
        self._peaks: list[tuple[float, Floats, Floats, Floats, Floats]] = []
        # For each precise rung: the sample times, and the residual there.
        self._precise: dict[float, tuple[Floats, Floats]] = {}

    def _family(self, precision: Precision) -> tuple[Family, Family]:
        if precision not in self._families:
            self._families[precision] = (
                self.comparison.full(self.solutions, precision, perturbed=precision is LOOSE),
                self.comparison.approximation.bind(self.point, precision),
            )
        return self._families[precision]

    def approximation(self, eps: float, end: float) -> Curve:
        return self._family(DOUBLES)[1](eps, end)

    def residual(self, eps: float, end: float, precision: Precision = DOUBLES) -> Residual:
        full, approximation = self._family(precision)
        approximate = approximation(eps, end)
        return Residual(full(eps, end), approximate, eps, precision)

    def measure(
        self,
        eps: float,
        start: float,
        end: float,
        precision: Precision = DOUBLES,
        only: Collection[str] = (),
    ) -> dict[str, tuple[float, ...]]:
        """Return each variable's largest error on [start, end], with noise and sampling error."""
        if not 0 <= start < end:
            raise SolveError(f"the interval [{start:.6g}, {end:.6g}] is empty")
        residual, names = self.residual(eps, end, precision), self.comparison.names
        times = residual.samples(start, end)
        columns = [i for i, name in enumerate(names) if name in only or not only]
        found = residual.supremum(times, values := residual(times), np.array(columns))
        errors, peaks = found[0], found[1]
        relative = self.comparison.part.relative
        units = self._sizes(residual, times, errors, columns) if relative else np.ones(len(names))
        if precision.digits is not None:
            self._refuse_poles(self.approximation(eps, end), times)
            self._precise[eps] = times, values
            sizes = units * [self.scales[name] for name in names]
            sizes = np.maximum(np.where(sizes > 0, sizes, sizes.max()), errors)
            noise = sizes * 10.0 ** (SPARE_DIGITS - precision.digits)
        elif self._noise is not None and all(errors > FAR_ABOVE * self._noise):
            noise = self._noise
        else:
            sizes = np.maximum.reduce(np.abs(residual.full.at(residual.full.mesh)))
            if not self.scales:
                seen = np.where(
                    sizes > 0, np.minimum(errors, LARGEST_RELATIVE_ERROR * sizes), errors
                )
                scales = np.maximum(sizes, seen) / units
                self.scales = dict(zip(names, scales.tolist(), strict=True))
            self._refuse_poles(residual.approximation, times)
            again = self.residual(eps, end, LOOSE)(times[::THINNING])
            noise = np.maximum.reduce(np.abs(again - values[::THINNING])) + LEAST_NOISE * sizes
            noise = self._noise = noise + residual.approximation.rounding(np.sort(peaks))
        self._peaks.append((eps, times, peaks, errors, noise))
        sampling = SAMPLING_ERROR * (1 + relative)
        return {names[i]: (errors[i] / units[i], noise[i] / units[i], sampling) for i in columns}

    def _sizes(
        self, residual: Residual, times: Floats, errors: Floats, columns: list[int]
    ) -> Floats:
        """Return each variable's largest size, by which a relative error is divided."""
        full = residual.full
        alone = residual._replace(approximation=Curve(lambda times: np.zeros((1, 1))))
        sizes = alone.supremum(times, alone(times), np.array(columns))[0]
        floor = self.solutions.floor(residual.eps, residual.precision)
        for i in columns:
            # A variable that never leaves 0, and is given as 0, has no error.
            if sizes[i] <= floor and (errors[i] or full.at(full.mesh)[:, i].any()):
                name = self.comparison.names[i]
                raise SolveError(f"{name} is too near 0 on the interval for a relative error")
        return np.where(sizes > 0, sizes, 1.0)

    def _refuse_poles(self, approximation: Curve, times: Floats) -> None:
        if (when := approximation.pole(times, self._had_pole)) is not None:
            self._had_pole = True
            raise NoValueError(f"the approximation is unbounded near t = {when:.6g}", when)

    @property
    def samples(self) -> int:
        """The sample times on the last rung, which tell how expensive a precise one would be."""
        return len(self._peaks[-1][1]) if self._peaks else 0

    def layer_time(self) -> float:
        """Return the latest time at which an error has peaked in a thin layer, or 0.

        A layer far wider than eps stays visible so much longer, and counts as so much earlier.
        """
        latest = 0.0
        for eps, times, every, errors, noise in self._peaks:
            peaks = every[errors > FAR_ABOVE * noise]
            at = np.searchsorted(times, peaks)
            widths = times[np.minimum(at + 2, len(times) - 1)] - peaks
            thin = (at + 2 < len(times)) & (widths < THIN * peaks)
            fractions = np.minimum(1.0, WIDE * eps / widths[thin])
            latest = max(latest, float((peaks[thin] * fractions).max(initial=0.0)))
        return latest

    def recedes(self, name: str, rungs: list[float]) -> bool:
        """Whether an error sets in later on each of three precise rungs, by about the same delay.

        That is an unstable solution leaving after a time log(1/eps). It will clear any finite
        interval in the end, though perhaps only below eps = 1e-100.
        """
        onsets, gaps = [], []
        for eps in rungs:
            times, values = self._precise[eps]
            sizes = np.abs(values[:, self.comparison.names.index(name)])
            at = max(int((sizes >= sizes.max() / 2).argmax()), 1)
            onsets.append(
                np.interp(sizes.max() / 2, sizes[at - 1 : at + 1], times[at - 1 : at + 1])
            )
            gaps.append(times[at] - times[at - 1])
        first, second = np.diff(onsets)
        return bool(first > max(gaps) / 2 and second > UNSHRINKING * first)
