"""The branches of a bifurcation diagram, by pseudo-arclength continuation (Keller 1977)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import mpmath
import numpy as np
from numpy.typing import NDArray

from twoscale.analysis.threshold import Threshold, law_residuals
from twoscale.dynamics.bifurcation import null_vectors
from twoscale.dynamics.roots import newton
from twoscale.dynamics.spectrum import spectral_abscissa
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.smoothness import bare
from twoscale.model.symbols import differentiate
from twoscale.policy import STEERING_EPS

# The diagram reaches this factor beyond the critical and the nominal value, and beyond a fold that
# lies within the second factor.
MARGIN, FARTHEST = 1.6, 1e3
# The first step changes no variable by more than this fraction. Doubles still resolve that.
FIRST = 1e-4
# Steps, as the relative change of a variable. The parameter's change counts so many times more.
LONGEST, SHORTEST, WEIGHT = 0.2, 1e-6, 8.0
MOST_STEPS, CORRECTIONS, RESOLVED = 3000, 6, 1e-7
FREE_POINTS = 40


@dataclass(frozen=True)
class Branch:
    """Equilibria along a curve: the parameter, the state in a row for each, and their stability."""

    values: Floats
    states: Floats
    stable: NDArray[np.bool_]


class Diagram:
    """`endemic` is the branch that leaves the disease-free one, as far as it is >= 0."""

    def __init__(self, threshold: Threshold) -> None:
        self.crossing, family = threshold.crossing, threshold.crossing.family
        equations = [*(bare(family.rhs[i]) for i in family.free), *law_residuals(family)]
        unknowns = (*family.field.variables, family.parameter)
        slopes = (differentiate(e, x) for e in equations for x in unknowns)
        self._equations = family.formulas([*equations, *slopes])
        self.critical, self.nominal = threshold.critical, self.crossing.point[family.parameter]
        ends = np.abs([self.critical, self.nominal or self.critical])
        self._low, self._high, self._sides = ends.min(), ends.max(), self.crossing.sides()
        with np.errstate(all="ignore"):
            points = np.array(list(self._follow()))
        self.endemic = self._branch(points)
        reach = np.abs(points[:, -1]) / abs(self.critical)
        low = min(reach.min(), self._low / abs(self.critical) / MARGIN)
        high = max(reach.max(), self._high / abs(self.critical) * MARGIN)
        # A fold should not touch the frame.
        low = min(low, reach.min() / MARGIN**0.5) if reach.argmin() < len(reach) - 1 else low
        self.free = self._branch(np.array([*list(self._free(low))[::-1], *self._free(high)]))

    def _branch(self, points: Floats) -> Branch:
        family = self.crossing.family
        rows = family.terms(self.crossing.point, STEERING_EPS, 0, points)
        matrices = np.nan_to_num([family.split(row).matrix for row in rows])
        return Branch(points[:, -1], points[:, :-1], spectral_abscissa(matrices) < 0)

    def _free(self, ratio: float) -> Iterator[Floats]:
        """Yield disease-free states from beside the critical value outward, and end at it again."""
        path, values = self.crossing.path, self.critical * np.geomspace(1, ratio, FREE_POINTS)
        values[0] = self.critical * ratio**1e-3
        reached = 0
        with suppress(SolveError), mpmath.workdps(self.crossing.decades):
            for value in values:
                if min(state := path.state(mpmath.mpf(value))) < -RESOLVED * max(state):
                    break
                reached += 1
                yield np.array([*state, value], dtype=float)
            for value in values[:reached][::-1]:
                path.state(mpmath.mpf(value))

    def _start(self) -> tuple[Floats, Floats]:
        """Return the bifurcation point, and a first step along the null vector."""
        crossing = self.crossing
        with mpmath.workdps(crossing.digits):
            x = crossing.path.state(value := crossing.path.critical())
            w = crossing.at(x, value).basis @ null_vectors(crossing.matrix())[1]
        z, w = np.array([*x, value], dtype=float), np.array([*w, 0], dtype=float)
        absent = np.abs(z) <= RESOLVED**2 * np.abs(z[:-1]).max()
        w = w / (max(w[absent], key=abs) or 1)
        present = ~absent & (w != 0)
        return z, FIRST * w * np.abs(z[present] / w[present]).min(initial=np.abs(z[:-1]).max() or 1)

    def _follow(self) -> Iterator[Floats]:
        z, step = self._start()
        floor, length = np.abs(step) + RESOLVED * np.abs(step).max(), 1.0
        floor[-1] = 0
        for k in range(MOST_STEPS):
            scale = np.abs(z) + floor
            scale[-1] /= WEIGHT
            tangent = step / scale / np.linalg.norm(step / scale)
            while (found := self._corrected(z + length * tangent * scale, tangent, scale)) is None:
                if (length := length / 2) < SHORTEST:
                    if not k:
                        raise SolveError("the branch could not be followed")
                    return
            if (found[:-1] < -RESOLVED * scale[:-1]).any():
                return
            z, step, length = found, found - z, min(2 * length, LONGEST)
            yield z
            if self._ends(abs(z[-1]), rises=step[-1] * z[-1] > 0):
                return

    def _ends(self, size: float, *, rises: bool) -> bool:
        """A branch that runs toward smaller R0 is followed further, since it may turn."""
        backward = self._sides[bool(rises == (self.critical > 0))] < 0
        margin = FARTHEST if backward else MARGIN
        return bool(size > self._high * margin if rises else size < self._low / margin)

    def _corrected(self, guess: Floats, tangent: Floats, scale: Floats) -> Floats | None:
        n = len(guess) - 1

        def correction(z: Floats) -> Floats | None:
            terms = self._equations(self.crossing.point, STEERING_EPS, 0, z)
            matrix = terms[n:].reshape(n, n + 1) * scale
            sizes = np.abs(matrix).max(axis=1)
            system = np.vstack([matrix / sizes[:, None], tangent])
            with suppress(np.linalg.LinAlgError):
                return np.asarray(scale * np.linalg.solve(system, np.append(terms[:n] / sizes, 0)))
            return None

        found = newton(
            correction,
            guess,
            converged=lambda _, step: bool(np.abs(step / scale).max() < RESOLVED),
            steps=CORRECTIONS,
        )
        return found if found is not None and np.abs((found - guess) / scale).max() < 0.1 else None
