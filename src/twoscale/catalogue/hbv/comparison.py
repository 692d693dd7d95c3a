"""The full solution beside the paper's approximations, on one grid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoscale.catalogue.hbv.layers import Kinetic, corner_layer, initial_layer, printed_c_and_r
from twoscale.catalogue.hbv.system import Case
from twoscale.pde.grid import graded_grid
from twoscale.pde.model import Array
from twoscale.pde.solve import AgeSolution, solve

# Twice the greatest age: everyone who lived through the layer is gone halfway.
HORIZON = 2.0
# Rounding in a difference of two solves, relative to their size; about 1e-15 is seen.
ROUNDING = 1e-14

Densities = Mapping[str, Array]


@dataclass(frozen=True)
class Comparison:
    """The bulk part is solved on the grid of the full system, so that their grid errors cancel.

    What is left of them is a fraction O(1/cells^2) of the difference, however small eps is.
    """

    case: Case
    eps: float
    full: AgeSolution

    @classmethod
    def of(
        cls, case: Case, eps: float, cells: int, *, start: float = 0.0, until: float = HORIZON
    ) -> Comparison:
        """Compare at `start` and after every later step."""
        model = case.full(eps)
        grid = graded_grid(model, until, cells=cells)
        return cls(
            case, eps, solve(model, np.append(start, grid.times[grid.times > start]), grid=grid)
        )

    @cached_property
    def bulk(self) -> AgeSolution:
        return solve(self.case.bulk(), self.full.times, grid=self.full.grid)

    @property
    def t(self) -> Array:
        return self.full.times[:, None]

    @cached_property
    def layer(self) -> Kinetic:
        return initial_layer(self.case, self.full.ages, self.t / self.eps)

    def without_layer(self) -> Densities:
        none = np.zeros_like(self.full.ages)
        return self._with(Kinetic(none, none, none))

    def with_layer(self) -> Densities:
        """The approximation of Theorem 5.1, with (46) and (47) mended."""
        return self._with(self.layer)

    def layer_alone(self) -> Densities:
        """The same for l, i and c, which need no solve of the bulk part."""
        return self.layer.compartments(self.case, self.full.ages, np.zeros(1))

    def as_printed(self) -> Densities:
        return printed_c_and_r(self.case, self.full.ages, self.t / self.eps, self.bulk["w"])

    def with_corner(self, *, from_zero: bool = False) -> Densities:
        corner = corner_layer(self.case, self.eps, self.full.ages, self.t, from_zero=from_zero)
        return self._with(self.layer + corner)

    def _with(self, fast: Kinetic) -> Densities:
        infected = fast.compartments(self.case, self.full.ages, self.bulk["w"])
        return {"s": self.bulk["s"], **infected, "v": self.bulk["v"]}

    def errors(
        self,
        approximation: Densities,
        names: Iterable[str],
        *,
        maximum: bool = False,
        newborn: bool = False,
    ) -> dict[str, tuple[float, float]]:
        """Return each largest error over time, in L1 or the maximum norm, and its rounding.

        With `newborn` the maximum is over the ages a < t, of those born since the start.
        """
        inside = (self.full.widths > 0) & (self.full.ages < (self.t if newborn else np.inf))

        def size(values: Array) -> float:
            return float(np.abs(values[inside]).max() if maximum else self.full.norm(values).max())

        # The formulas for i, c and r subtract terms as large as z and x.
        start = initial_layer(self.case, self.full.ages[:1], np.zeros(1))
        terms = float((np.abs(start.z) + np.abs(start.x)).max())
        return {
            x: (size(self.full[x] - approximation[x]), ROUNDING * (size(self.full[x]) + terms))
            for x in names
        }
