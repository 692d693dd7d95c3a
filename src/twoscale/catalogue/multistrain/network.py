"""System (1) for p patches and n strains, with its fast equilibrium (3) and its rates (4).

Arrays have the class first (the susceptible, then each strain), the patch next and the time last.
The formulas take arrays of numbers or of graph nodes, so each is written once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import tau
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Doubles, or nodes of an expression graph.
Array = NDArray[Any]

# The trapezoid rule on this many times gives the mean of the rates drawn to about 1e-15.
MEAN_POINTS = 128


@dataclass(frozen=True)
class Rates:
    """Every rate. `migration[c, i, k]` moves class c from patch k to patch i; its diagonal is 0."""

    migration: Array
    beta: Array
    gamma: Array
    mu: Array

    @classmethod
    def unpack(cls, rows: Array, patches: int, strains: int) -> Rates:
        """The inverse of `pack`."""
        moving = np.zeros((strains + 1, patches, patches, rows.shape[-1]), dtype=rows.dtype)
        links = (strains + 1) * patches * (patches - 1)
        moving[:, ~np.eye(patches, dtype=bool)] = rows[:links].reshape(
            strains + 1, patches * (patches - 1), rows.shape[-1]
        )
        local = rows[links:].reshape(2 * strains + 1, patches, -1)
        return cls(moving, local[:strains], local[strains:-1], local[-1])

    def pack(self) -> Array:
        """Return the rates as rows."""
        arrays = self.migration[:, ~np.eye(len(self.mu), dtype=bool)], self.beta, self.gamma
        return np.vstack([*(a.reshape(-1, self.mu.shape[-1]) for a in arrays), self.mu])

    def moved(self, state: Array) -> Array:
        """Return M x for each class: the terms of (1) that eps divides."""
        flows = self.migration * state[:, None]
        moved: Array = flows.sum(axis=2) - flows.sum(axis=1)
        return moved

    def local(self, state: Array) -> Array:
        """Return the other terms of (1): births, deaths, infection and recovery."""
        S, I = state[0], state[1:]
        infection = self.beta * S * I
        change = self.mu * I.sum(axis=0) + (self.gamma * I - infection).sum(axis=0)
        return np.concatenate([change[None], infection - (self.mu + self.gamma) * I])

    @cached_property
    def fractions(self) -> Array:
        """The null vectors v and v^j, each with the sum 1.

        Patches are removed one at a time, as Grassmann, Taksar and Heyman do, with no subtraction.
        """
        m, arrivals = self.migration, []
        for last in range(len(self.mu) - 1, 0, -1):
            arrivals.append(m[:, last, :last] / m[:, :last, last].sum(axis=1)[:, None])
            m = m[:, :last, :last] + m[:, :last, last, None] * arrivals[-1][:, None]
        v = np.ones_like(m[:, 0])
        for arrival in reversed(arrivals):
            v = np.concatenate([v, (arrival * v).sum(axis=1)[:, None]], axis=1)
        fractions: Array = v / v.sum(axis=1)[:, None]
        return fractions

    @cached_property
    def aggregated(self) -> tuple[Array, Array]:
        """The transmission B_j and the removal D_j of (4), as printed."""
        v, w = self.fractions[0], self.fractions[1:]
        return (self.beta * v * w).sum(axis=1), ((self.mu + self.gamma) * w).sum(axis=1)

    def spread(self, sizes: Array) -> Array:
        """Return the fast equilibrium (3) for the strains' totals, in a population of 1."""
        spread: Array = self.fractions * np.vstack([1 - sizes.sum(axis=0), sizes])[:, None]
        return spread


@dataclass(frozen=True)
class Network:
    """Periodic rates and a start. For each rate, `waves` has its mean and its cos and sin terms."""

    waves: Rates
    period: float
    start: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of patches and of strains."""
        return len(self.waves.mu), len(self.waves.beta)

    @cached_property
    def parameters(self) -> Array:
        return np.append(self.waves.pack(), self.period)

    def at(self, times: ArrayLike) -> Rates:
        angle = tau / self.period * np.atleast_1d(times)
        basis = np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])
        return Rates.unpack(self.waves.pack() @ basis, *self.shape)

    @cached_property
    def means(self) -> tuple[Array, Array]:
        """The means of B_j and of D_j over a period."""
        B, D = self.at(self.period * np.arange(MEAN_POINTS) / MEAN_POINTS).aggregated
        return B.mean(axis=1), D.mean(axis=1)

    @property
    def numbers(self) -> Array:
        """The global reproduction numbers (6)."""
        numbers: Array = self.means[0] / self.means[1]
        return numbers

    def with_numbers(self, numbers: ArrayLike) -> Network:
        """Scale each strain's transmission so that (6) gives these numbers."""
        beta = self.waves.beta * (numbers / self.numbers)[:, None, None]
        return replace(self, waves=replace(self.waves, beta=beta))

    def with_strain(self, j: int) -> Network:
        """Keep one strain. Those whom the others infected become susceptible."""
        w, start = self.waves, self.start
        waves = Rates(w.migration[[0, j + 1]], w.beta[[j]], w.gamma[[j]], w.mu)
        others = np.delete(start, j + 1, axis=0).sum(axis=0)
        return Network(waves, self.period, np.array([others, start[j + 1]]))
