"""Decide whether solutions leave a set through a face, for every small eps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import mpmath
import numpy as np

from twoscale.checks.invariant.boundary_point import BoundaryPoint, Passage
from twoscale.checks.invariant.boundary_search import (
    FAR_STEPS,
    NEAR_STEPS,
    BoundarySamples,
    BoundarySearch,
)
from twoscale.dynamics.region import Flags
from twoscale.dynamics.spectrum import UNIT_ROUNDING
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.model.printer import text
from twoscale.model.smoothness import is_continuous, is_smooth
from twoscale.model.symbols import T
from twoscale.ode.full import full_system
from twoscale.policy import SMALL_EPS

# An exit counts if it can be followed down these.
LADDER = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-12, 1e-16, 1e-20, 1e-25, 1e-30, 1e-40)
# Down to the first, doubles find a gap of width eps if it is there. An exit that they lose in
# their rounding below the second is real; in between, it is in doubt.
RESOLVED_EPS, CERTAIN_EPS = 1e-12, 1e-20
# An exit whose margin has risen above this has closed; it is not merely hidden.
CLOSED = 1e-6
# Candidates that are read at high precision, for each eps.
CANDIDATES = 3
# A solution in doubles is outside once h is this fraction of its terms: a million times its error.
OUTSIDE = 1e-6
# Rays into a pole at a corner, whose coordinates differ by up to this many decades.
RAYS, RAY_DECADES = 4, 2
TRAJECTORY_EPS, TRAJECTORY_DIGITS = (1e-4, 1e-10), 40


@dataclass(frozen=True)
class Exit:
    """A place where solutions leave. `route` says how it was confirmed, if that is done already."""

    site: BoundaryPoint
    words: str
    size: float
    route: str = ""
    certain: bool = True


class Outflow:
    """The tests for a way out of the set, at one draw."""

    def __init__(self, boundary: BoundarySearch, point: Point, rng: np.random.Generator) -> None:
        self.boundary, self.region, self.point, self.rng = boundary, boundary.region, point, rng

    def sites(self, samples: BoundarySamples) -> Iterator[BoundaryPoint]:
        for row, eps, face in zip(
            samples.rows, samples.eps.tolist(), samples.face.tolist(), strict=True
        ):
            yield BoundaryPoint(self.region, self.point, eps, row, face)

    def borders_the_set(self, samples: BoundarySamples) -> bool:
        """Whether some row has points of the set beside it, strict inequalities and all."""
        if not (len(samples) and self.region.strict.any()):
            return len(samples) > 0
        touching = self.region.violated(self.point, samples.eps, samples.rows)[1].sum(axis=1)
        return any(site.is_in_closure for site in self.sites(samples[touching.argsort()[:5]]))

    def _moved(self, rows: Floats, eps: float, face: int) -> BoundarySamples:
        each, weights = np.ones(len(rows), dtype=np.intp), np.abs(rows[:, :-1]) + 1e-200
        return self.boundary.placed(
            self.point, rows, np.full(len(rows), eps), face * each, weights, 4 * NEAR_STEPS
        )

    def _shortened(self, site: BoundaryPoint) -> Iterator[BoundaryPoint]:
        """Yield the same place with shorter numbers where the flow still leaves, then itself."""
        rows = np.array([[float(f"{x:.{d}g}") for x in site.row] for d in (1, 2, 3, 4, 6, 9)])
        samples = self._moved(rows, site.eps, site.face)
        yield from self.sites(
            samples[samples.margin < 0][np.arange(min(2, (samples.margin < 0).sum()))]
        )
        yield site

    def _witness(self, samples: BoundarySamples) -> BoundaryPoint | None:
        """Return a place of exit with plain numbers, among rows that share their eps."""
        samples = samples[samples.margin < 0]
        if not len(samples):
            return None
        decades = np.abs(np.log10(np.abs(np.where(samples.rows == 0, 1.0, samples.rows)))).sum(
            axis=1
        )
        order = np.lexsort([decades, samples.margin > 1e-2 * samples.margin.min()])
        chosen = np.array(
            list(dict.fromkeys([order[0], samples.margin.argmin(), *order[1:CANDIDATES]]))
        )
        near = (short for site in self.sites(samples[chosen]) for short in self._shortened(site))
        return next((site for site in near if site.outward), None)

    def across(self, samples: BoundarySamples) -> Exit | None:
        """Return an exit where the flow crosses a face, from the rows with negative margins."""
        for eps in np.unique(samples.eps[samples.margin < 0]):
            site = self._witness(samples[samples.eps == eps])
            if site is not None and (found := self._for_small_eps(site)):
                return found
        return None

    def _crossing(self, site: BoundaryPoint, lasting: str = "") -> Exit:
        rate = abs(site.outward or 0.0)
        words = f"the flow leaves {self.region.constraints[site.face].text} at the rate {rate:.3g}"
        return Exit(site, words + lasting, rate)

    def _for_small_eps(self, site: BoundaryPoint) -> Exit | None:
        if not self.region.has_eps:
            return self._crossing(site)
        if replace(site, eps=LADDER[-1]).outward:
            shown = next(s for eps in LADDER if (s := replace(site, eps=eps)).outward)
            return self._crossing(shown, f" for eps = {shown.eps:g}, and still for {LADDER[-1]:g}")
        first = site
        for eps in (eps for eps in LADDER if eps < first.eps):
            lower = self._followed(site, eps)
            if lower is None:
                margins = self._moved(site.row[None].copy(), eps, site.face).margin
                if eps >= RESOLVED_EPS or (margins > CLOSED).all():
                    return None
                break
            site = lower
        lasting = f" for eps = {first.eps:g}, and at other places down to {site.eps:g}"
        return replace(self._crossing(first, lasting), certain=site.eps <= CERTAIN_EPS)

    def _followed(self, site: BoundaryPoint, eps: float) -> BoundaryPoint | None:
        """Find the exit again at a smaller eps. Its coordinates may scale with powers of eps."""
        if (same := replace(site, eps=eps)).outward:
            return same
        powers = self.rng.choice([0, 0, 0, 1, 1, -1, 0.5, -0.5, 2, -2], (100, len(site.row)))
        powers[:5] = np.array([0, 1, -1, 0.5, -0.5])[:, None]
        samples = self._moved(site.row * (eps / site.eps) ** powers, eps, site.face)
        if found := self._witness(samples):
            return found
        return self._witness(self.boundary.refined(self.point, samples, self.rng, 2, close=True))

    def hidden(self, samples: BoundarySamples) -> Exit | None:
        """Read at high precision some rows where doubles see no sign, or no value."""
        field = self.region.field
        rough = not is_smooth(field.rhs, field.variables)
        jumps = not is_continuous(field.rhs, field.variables)
        touching = self.region.violated(self.point, samples.eps, samples.rows)[1].sum(axis=1)
        for face in np.unique(samples.face).tolist():
            own = samples.face == face
            # On an edge the rates may be 0/0 without harm, as S*I/N is at the origin.
            generic = own & (touching == touching[own].min())
            along, lost = own & (samples.margin == 0), generic & np.isnan(samples.margin)
            for site in self._some(samples, along):
                if site.outward and (found := self._for_small_eps(site)):
                    return found
                if all(replace(site, eps=eps).is_exactly_outward for eps in (site.eps, LADDER[-1])):
                    through = self.region.constraints[face].text
                    words = f"the flow leaves {through} at a rate too small for floating point"
                    return Exit(site, words, 0.0, "interval arithmetic")
            for site in self._some(samples, lost):
                if found := self._without_value(site):
                    return found
            for site in self._some(samples, generic & (along | jumps)) if rough else ():
                if found := self._not_lipschitz(site):
                    return found
        return None

    def _some(self, samples: BoundarySamples, among: Flags) -> Iterator[BoundaryPoint]:
        """Yield one of the rows, of moderate size, at a small eps."""
        members = self.rng.permutation(np.flatnonzero(among))[:3]
        rows = samples.rows[members]
        sizes = np.abs(np.log(np.abs(np.where(rows == 0, 1.0, rows)))).sum(axis=1)
        for site in self.sites(samples[members[sizes.argsort()[:1]]]):
            yield replace(site, eps=SMALL_EPS)

    def _finite_time(self, site: BoundaryPoint, verb: str, passage: Passage) -> Exit:
        certain = passage is Passage.CERTAIN
        subject = "a solution" if certain else "it may be that a solution"
        words = f"{subject} {verb} {self.region.constraints[site.face].text} in finite time"
        route = "Osgood's test on the speed at distances of 1e-60 to 1e-120 from the face"
        return Exit(site, f"{words} (the rates are not Lipschitz)", 0.0, route, certain)

    def _not_lipschitz(self, site: BoundaryPoint) -> Exit | None:
        if self.region.strict[site.face]:
            reaches = site.passes_in_finite_time(1, -1) if site.is_in_closure else None
            return self._finite_time(site, "reaches the edge of", reaches) if reaches else None
        sides = (-1, 1) if self.region.equality[site.face] else (-1,)
        leaves = max(site.passes_in_finite_time(side, side) or Passage.NEVER for side in sides)
        return self._finite_time(site, "leaves", leaves) if leaves and site.is_in_closure else None

    def _without_value(self, site: BoundaryPoint) -> Exit | None:
        rate = site.rate()
        if rate is None or mpmath.isfinite(rate):
            return self._for_small_eps(site) if site.outward else None
        reaches = site.passes_in_finite_time(1, -1)
        if reaches is None:
            return Exit(site, "the rates have no value in a part of the set", 0.0, certain=False)
        if not reaches:
            return None
        found = self._finite_time(site, "reaches the edge of", reaches)
        if self.region.strict[site.face]:
            return found
        return replace(found, words=f"{found.words}, where they have no value", certain=False)

    def through_pole(self, count: int) -> Exit | None:
        """Doubt a pole, the first face, if solutions reach it where it meets the boundary.

        Beyond it they may go on outside the set, though the flow crosses no other face.
        """
        region, pole = self.region, self.region.constraints[0].h
        rows, weights = self.boundary.random_rows(self.point, count, self.rng)
        # Newton's method only creeps toward a multiple zero, such as that of x^2 + y^2.
        rows[::2, :-1] *= [not pole.has(x) for x in region.field.variables]
        eps, face = np.full(count, self.boundary.rungs[0]), np.zeros(count, dtype=np.intp)
        samples = self.boundary.placed(self.point, rows, eps, face, weights, FAR_STEPS)
        if not len(samples):
            return None
        touching = region.violated(self.point, samples.eps, samples.rows)[1]
        for site in self._some(samples, touching[:, 1:].sum(axis=1) > 0):
            rays = 10 ** self.rng.uniform(-RAY_DECADES, 0, (RAYS, region.n))
            rays[RAYS // 2 :] *= self.rng.choice([-1, 1], region.n)
            if site.passes_in_finite_time(1, -1) or any(map(site.is_reached_along, rays)):
                words = f"a solution may reach the pole {text(pole)} = 0, and leave the set there"
                return Exit(site, words, 0.0, certain=False)
        return None

    def grazing(self, samples: BoundarySamples) -> Exit | None:
        """Follow solutions from rows where the flow runs along a face, the flattest corners first.

        At a cusp or where a gradient vanishes, they can leave though no face shows it.
        """
        region, samples = self.region, samples[~(np.abs(samples.margin) > CLOSED)]
        if not len(samples):
            return None
        touching = region.violated(self.point, samples.eps, samples.rows)[1]
        normals = np.nan_to_num(region.normals(self.point, samples.eps, samples.rows))
        flat = touching.sum(axis=1) - np.linalg.matrix_rank(normals * touching[:, :, None])
        moving = any(T in h.free_symbols for h in region.levels.expressions)
        order = np.lexsort(
            [self.rng.random(len(samples)), np.abs(samples.rows[:, -1]) * moving, -flat]
        )
        for site in self.sites(samples[order[:2]]):
            epss = TRAJECTORY_EPS if region.has_eps else TRAJECTORY_EPS[:1]
            found = (self._trajectory(replace(site, eps=eps)) for eps in epss)
            if (first := next(found)) and all(found):
                return first
            touches = (replace(site, eps=eps).is_reached_from_inside() for eps in epss)
            if (region.strict & site.touching).any() and all(touches):
                words = "a solution from inside touches an edge that the set leaves out"
                return Exit(site, words, 0.0, "a step back in time at high precision")
        return None

    def unreadable(self, samples: BoundarySamples) -> Exit | None:
        """Doubt a face that has no normal, on which the flow says nothing."""
        normals = self.region.normals(self.point, samples.eps, samples.rows)
        blank = ~(np.abs(normals[np.arange(len(samples)), samples.face]) > 0).any(axis=1)
        for face in np.unique(samples.face).tolist():
            c, own = self.region.constraints[face], samples.face == face
            if not is_continuous([c.h], (*self.region.field.variables, T)) or (
                c.h.has(*self.region.field.variables) and np.asarray(blank)[own].mean() > 0.5
            ):
                words = f"{c.text} jumps or has no slope on its face; write it with a slope"
                return Exit(next(self.sites(samples[own])), words, 0.0, certain=False)
        return None

    def _trajectory(self, site: BoundaryPoint) -> Exit | None:
        region, field = self.region, self.region.field
        start = site.placed(2 * TRAJECTORY_DIGITS, depth=1e-50 * site.sizes.min())
        spans = field.horizon(self.point, site.eps) * np.geomspace(1e-14, 0.1, 120)
        if start is None or site.t > 1e3 * spans[-1]:
            return None
        try:
            states = full_system(field.model).solve(
                self.point, site.eps, site.t + spans, start=np.array(start, dtype=float), t0=site.t
            )
            h, errors = region.levels.bounded(self.point, site.eps, site.t + spans, states)
            below = np.where(region.equality, np.abs(h), -h)
            outside = np.argwhere(below > OUTSIDE * errors / UNIT_ROUNDING + 1e-30)
            if not len(outside):
                return None
            when, face = outside[0].tolist()
            level = site.level_after(float(spans[when]), start, TRAJECTORY_DIGITS)[face]
        except SolveError:
            return None
        if not abs(level - h[when, face]) < abs(level) / 10:
            return None
        words = f"a solution that grazes the boundary leaves {region.constraints[face].text}"
        route = (
            f"a solution at {TRAJECTORY_DIGITS} digits, outside after a time of {spans[when]:.2g}"
        )
        return Exit(site, words, float(abs(level)), route)
