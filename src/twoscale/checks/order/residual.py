"""The largest error of an approximation over an interval, and the noise in that number."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil, log10

import numpy as np

from twoscale.checks.order.curves import Comparison, Curve, Family
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.reduction.frame import DOUBLES, Precision, floats
from twoscale.solvers.tape import Floats

# A second solve at this tolerance measures the noise. It errs more, so the measure is generous.
LOOSE = Precision(rtol=1e-11)
# Two solves can agree by chance, but not to better than this part of a variable's size.
LEAST_NOISE = 2e-14
# Noise measured on one rung serves the next ones while every error is this far above it.
FAR_ABOVE = 1e4
# Of the digits of a high-precision solve, these are not relied on.
SPARE_DIGITS = 3
# Samples in each step. A step in doubles spans about a radian, a precise one about ten.
SAMPLES, PRECISE_SAMPLES = 4, 12
# Knots besides the solvers' steps: even ones, and ones in geometric progression from a time so
# early that a layer with a rate of 1e7 has not begun.
EVEN_KNOTS, KNOTS_A_DECADE, EARLIEST_TAU = 12, 2, 1e-8
# The intervals beside each variable's highest samples are sampled again, this finely.
PEAKS, ZOOM = 3, 12
# What that leaves of a smooth peak: half the square of 1/(2 SAMPLES ZOOM) radians, with room for
# a peak that is missed beside one of nearly the same height.
BLUR = 2e-4
# A peak in steps shorter than this part of its time is a layer inside the interval.
THIN = 1e-5

_ZOOM = np.arange(1, ZOOM) / ZOOM
_EVEN = np.linspace(0, 1, EVEN_KNOTS + 1)


@dataclass(frozen=True)
class Residual:
    """The full solution less the approximation, at one eps."""

    full: Curve
    approximation: Curve
    eps: float
    precision: Precision

    def __call__(self, times: Floats) -> Floats:
        with self.precision.context():
            return floats(self.full.at(times) - self.approximation.at(times))

    def samples(self, start: float, end: float) -> Floats:
        """Return times that follow both solvers' steps, so that a layer has as many as the rest."""
        first = min(EARLIEST_TAU * self.eps, end)
        powers = np.arange(ceil(KNOTS_A_DECADE * log10(end / first))) / KNOTS_A_DECADE
        meshes = np.concatenate([self.full.mesh, self.approximation.mesh])
        steps = _within([meshes], start, end)
        count = SAMPLES if self.precision.digits is None else PRECISE_SAMPLES
        between = steps[:-1, None] + np.diff(steps)[:, None] * (np.arange(1, count) / count)
        grid = (first * 10**powers, first * 10 ** (powers + 0.5 / KNOTS_A_DECADE))
        even = start + (end - start) * _EVEN
        return _within([steps, between.ravel(), *grid, even], start, end)

    def supremum(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each variable's largest error, its time, and the residual at the samples."""
        values = self(times)
        sizes = np.abs(values)
        if not np.isfinite(sizes.sum()):
            when = times[np.isfinite(sizes).all(axis=1).argmin()]
            raise SolveError(f"the approximation has no value at t = {when:.6g}")
        highest = np.argpartition(sizes, -PEAKS, axis=0)[-PEAKS:].ravel()
        left = np.unique(np.concatenate([highest - 1, highest]).clip(0, len(times) - 2))
        finer = (times[left, None] + (times[left + 1] - times[left])[:, None] * _ZOOM).ravel()
        sizes = np.concatenate([sizes, np.abs(self(finer))])
        return sizes.max(axis=0), np.concatenate([times, finer])[sizes.argmax(axis=0)], values


def _within(parts: list[Floats], start: float, end: float) -> Floats:
    times = np.concatenate([*parts, (start, end)])
    return np.unique(times[(times >= start) & (times <= end)])


@dataclass
class Draw:
    """A comparison at one point. An approximation is bound once for each precision."""

    comparison: Comparison
    point: Point
    # Each variable's largest size, on the first rung measured.
    scales: dict[str, float] = field(default_factory=dict)
    # The latest time at which an error has peaked in a thin layer.
    layer_time: float = 0.0
    _families: dict[Precision, tuple[Family, Family]] = field(default_factory=dict)
    _noise: Floats | None = None

    def residual(self, eps: float, end: float, precision: Precision = DOUBLES) -> Residual:
        if precision not in self._families:
            self._families[precision] = (
                self.comparison.full(self.point, precision),
                self.comparison.approximation.bind(self.point, precision),
            )
        full, approximation = self._families[precision]
        approximate = approximation(eps, end)
        return Residual(full(eps, end), approximate, eps, precision)

    def measure(
        self, eps: float, start: float, end: float, precision: Precision = DOUBLES
    ) -> dict[str, tuple[float, ...]]:
        """Return each variable's largest error on [start, end], with its noise and blur."""
        if not 0 <= start < end:
            raise SolveError(f"the interval [{start:.6g}, {end:.6g}] is empty")
        residual = self.residual(eps, end, precision)
        times = residual.samples(start, end)
        errors, peaks, values = residual.supremum(times)
        sizes = np.abs(floats(residual.full.at(residual.full.mesh))).max(axis=0)
        if precision.digits is not None:
            noise = sizes * 10.0 ** (SPARE_DIGITS - precision.digits)
            noise = np.where(sizes > 0, noise, noise.max())
        elif self._noise is not None and (errors > FAR_ABOVE * self._noise).all():
            noise = self._noise
        else:
            again = self.residual(eps, end, LOOSE)(times)
            noise = np.abs(again - values).max(axis=0) + LEAST_NOISE * sizes
            noise = self._noise = noise + residual.approximation.rounding(np.sort(peaks))
        names = self.comparison.names
        self.scales = self.scales or dict(
            zip(names, np.maximum(sizes, errors).tolist(), strict=True)
        )
        after = times[np.minimum(np.searchsorted(times, peaks) + 1, len(times) - 1)]
        thin = peaks[(after > peaks) & (after - peaks < THIN * peaks) & (errors > noise)]
        self.layer_time = max([self.layer_time, *thin.tolist()])
        rows = zip(names, errors.tolist(), noise.tolist(), strict=True)
        return {name: (error, doubt, BLUR) for name, error, doubt in rows}
