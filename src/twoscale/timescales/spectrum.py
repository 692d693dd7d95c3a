"""The Jacobian's eigenvalues along a solution, and the gaps that part fast modes from slow ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_sylvester

from twoscale.errors import SolveError
from twoscale.expr.tape import Floats
from twoscale.reduction.accuracy import Sampled
from twoscale.timescales.terms import Terms

SAMPLES = 32
# Below this ratio of two rates, neither mode is fast beside the other.
LEAST_GAP = 1.5
# The e-foldings after which a layer counts as over.
LAYER_FOLDS = 3


@dataclass(frozen=True)
class Modes:
    """The fast modes at one state: J right = right block, and left J = block left."""

    t: float
    state: Floats
    right: Floats
    left: Floats
    block: Floats


class Spectrum:
    """The eigenvalues at some times, the most damped first. Each variable's unit is its size.

    Half of the times are evenly spaced, and half follow the arc length, so that neither a short
    outbreak nor a long calm is missed. Raises SolveError if the Jacobian has no value.
    """

    def __init__(self, terms: Terms, solution: Sampled) -> None:
        self.terms, self.end = terms, float(solution.times[-1])
        self.sizes = np.where(solution.sizes > 0, solution.sizes, 1)
        steps = np.linalg.norm(np.diff(solution.states / self.sizes, axis=0), axis=1)
        arc = np.concatenate([[0], np.cumsum(steps)])
        way = solution.times / self.end + arc / (arc[-1] or 1)
        taken = np.unique(np.searchsorted(way, np.linspace(0, way[-1], SAMPLES)))
        times, states = solution.times[taken], solution.states[taken] / self.sizes
        jacobians = np.array([self.at(*p)[1].sum(axis=0) for p in zip(times, states, strict=True)])
        finite = np.isfinite(jacobians).all(axis=(1, 2))
        if not finite.any():
            raise SolveError("the Jacobian has no value along the solution")
        self.times, self._states, self._jacobians = times[finite], states[finite], jacobians[finite]
        self.eigenvalues = np.sort(np.linalg.eigvals(self._jacobians).astype(complex))

    def at(self, t: float, state: Floats) -> tuple[Floats, Floats]:
        """Return the terms and their Jacobians, in these units."""
        rates, slopes = self.terms(t, state * self.sizes)
        return rates / self.sizes, slopes * self.sizes / self.sizes[:, None]

    def gap(self, m: int) -> float:
        """Return the median ratio of the m-th rate of decay to the fastest rate after it."""
        ratios = self._ratios(m)[self._after_layer(m)]
        return float(np.median(ratios)) if ratios.size else 0.0

    def modes(self, m: int) -> list[Modes]:
        """Return the m fast modes at each time after the layer at which they stand apart."""
        found = []
        for k in np.flatnonzero(self._after_layer(m) & (self._ratios(m) >= LEAST_GAP)):
            cut = self.eigenvalues[k, m - 1 : m + 1].real.mean()
            # Eigenvectors would fail where rates coincide, as along a chain of equal stages.
            form, basis, count = schur(self._jacobians[k], sort=lambda re, _, c=cut: re < c)
            if count == m:
                coupling = solve_sylvester(form[:m, :m], -form[m:, m:], form[:m, m:])
                left = basis[:, :m].T + coupling @ basis[:, m:].T
                found.append(
                    Modes(self.times[k], self._states[k], basis[:, :m], left, form[:m, :m])
                )
        return found

    def _ratios(self, m: int) -> Floats:
        """What moves little within the horizon is no slower for the purpose than the horizon."""
        slow = np.abs(self.eigenvalues[:, m:]).max(axis=1, initial=1 / self.end)
        return np.asarray(-self.eigenvalues[:, m - 1].real / slow)

    def _after_layer(self, m: int) -> NDArray[np.bool_]:
        decay = np.maximum(-self.eigenvalues[:, m - 1].real, 0)
        return np.cumsum(decay * np.diff(self.times, prepend=0)) >= LAYER_FOLDS
