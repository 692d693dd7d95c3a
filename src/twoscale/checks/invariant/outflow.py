"""Decide whether solutions leave a set through a face, for every small eps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import mpmath
import numpy as np

from twoscale.checks.invariant.boundary_point import BoundaryPoint
from twoscale.checks.invariant.boundary_search import NEAR_STEPS, BoundarySamples, BoundarySearch
from twoscale.dynamics.spectrum import UNIT_ROUNDING
from twoscale.dynamics.vector_field import SMALL_EPS, Floats
from twoscale.errors import SolveError
from twoscale.model.point import Point
from twoscale.model.smoothness import is_continuous, is_smooth
from twoscale.model.symbols import T
from twoscale.ode.full import full_system

# An exit counts if it can be followed down these.
LADDER = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-12, 1e-16, 1e-20, 1e-25, 1e-30, 1e-40)
# Down to the first, doubles find a gap of width eps if it is there. An exit that they lose in
# their rounding below the second is real; in between, it is in doubt.
RESOLVED_EPS, CERTAIN_EPS = 1e-12, 1e-20
# An exit whose margin has risen above this has closed; it is not merely hidden.
CLOSED = 1e-6
# Candidates that are read at high precision, for each eps.
CANDIDATES = 3
# A solution in doubles is outside once h is this share of its terms: a million times its error.
OUTSIDE = 1e-6
TRAJECTORY_EPS, TRAJECTORY_DIGITS = (1e-4, 1e-10), 40


@dataclass(frozen=True)
class Exit:
    """`route` says how it was confirmed, if that is done already."""

    spot: BoundaryPoint
    words: str
    size: float
    route: str = ""
    certain: bool = True


class Exits:
    """The tests for one draw."""

    def __init__(self, hunter: BoundarySearch, point: Point, rng: np.random.Generator) -> None:
        self.hunter, self.region, self.point, self.rng = hunter, hunter.region, point, rng

    def spots(self, cloud: BoundarySamples) -> Iterator[BoundaryPoint]:
        for row, eps, face in zip(cloud.rows, cloud.eps.tolist(), cloud.face.tolist(), strict=True):
            yield BoundaryPoint(self.region, self.point, eps, row, face)

    def borders_the_set(self, cloud: BoundarySamples) -> bool:
        """Whether some row has points of the set beside it, strict inequalities and all."""
        if not (len(cloud) and self.region.strict.any()):
            return len(cloud) > 0
        touching = self.region.violated(self.point, cloud.eps, cloud.rows)[1].sum(axis=1)
        return any(spot.is_in_closure for spot in self.spots(cloud[touching.argsort()[:5]]))

    def _moved(self, rows: Floats, eps: float, face: int) -> BoundarySamples:
        each, weights = np.ones(len(rows), dtype=np.intp), np.abs(rows[:, :-1]) + 1e-200
        return self.hunter.placed(
            self.point, rows, np.full(len(rows), eps), face * each, weights, 4 * NEAR_STEPS
        )

    def _shortened(self, spot: BoundaryPoint) -> Iterator[BoundaryPoint]:
        """Yield the same place with shorter numbers where the flow still leaves, then itself."""
        rows = np.array([[float(f"{x:.{d}g}") for x in spot.row] for d in (1, 2, 3, 4, 6, 9)])
        cloud = self._moved(rows, spot.eps, spot.face)
        yield from self.spots(cloud[cloud.margin < 0][np.arange(min(2, (cloud.margin < 0).sum()))])
        yield spot

    def _witness(self, cloud: BoundarySamples) -> BoundaryPoint | None:
        """Return a place of exit with plain numbers, among rows that share their eps."""
        cloud = cloud[cloud.margin < 0]
        if not len(cloud):
            return None
        decades = np.abs(np.log10(np.abs(np.where(cloud.rows == 0, 1.0, cloud.rows)))).sum(axis=1)
        order = np.lexsort([decades, cloud.margin > 1e-2 * cloud.margin.min()])
        chosen = np.array(
            list(dict.fromkeys([order[0], cloud.margin.argmin(), *order[1:CANDIDATES]]))
        )
        near = (short for spot in self.spots(cloud[chosen]) for short in self._shortened(spot))
        return next((spot for spot in near if spot.outward), None)

    def across(self, cloud: BoundarySamples) -> Exit | None:
        """Return an exit where the flow crosses a face, from the rows with negative margins."""
        for eps in np.unique(cloud.eps[cloud.margin < 0]):
            spot = self._witness(cloud[cloud.eps == eps])
            if spot is not None and (found := self._for_small_eps(spot)):
                return found
        return None

    def _crossing(self, spot: BoundaryPoint, lasting: str = "") -> Exit:
        rate = abs(spot.outward or 0.0)
        words = f"the flow leaves {self.region.constraints[spot.face].text} at the rate {rate:.3g}"
        return Exit(spot, words + lasting, rate)

    def _for_small_eps(self, spot: BoundaryPoint) -> Exit | None:
        if not self.region.has_eps:
            return self._crossing(spot)
        if replace(spot, eps=LADDER[-1]).outward:
            shown = next(s for eps in LADDER if (s := replace(spot, eps=eps)).outward)
            return self._crossing(shown, f" for eps = {shown.eps:g}, and still for {LADDER[-1]:g}")
        first = spot
        for eps in (eps for eps in LADDER if eps < first.eps):
            lower = self._followed(spot, eps)
            if lower is None:
                margins = self._moved(spot.row[None].copy(), eps, spot.face).margin
                if eps >= RESOLVED_EPS or (margins > CLOSED).all():
                    return None
                break
            spot = lower
        lasting = f" for eps = {first.eps:g}, and at other places down to {spot.eps:g}"
        return replace(self._crossing(first, lasting), certain=spot.eps <= CERTAIN_EPS)

    def _followed(self, spot: BoundaryPoint, eps: float) -> BoundaryPoint | None:
        """Find the exit again at a smaller eps. Its coordinates may scale with powers of eps."""
        if (same := replace(spot, eps=eps)).outward:
            return same
        powers = self.rng.choice([0, 0, 0, 1, 1, -1, 0.5, -0.5, 2, -2], (100, len(spot.row)))
        powers[:5] = np.array([0, 1, -1, 0.5, -0.5])[:, None]
        cloud = self._moved(spot.row * (eps / spot.eps) ** powers, eps, spot.face)
        if found := self._witness(cloud):
            return found
        return self._witness(self.hunter.refined(self.point, cloud, self.rng, 2, close=True))

    def hidden(self, cloud: BoundarySamples) -> Exit | None:
        """Read at high precision some rows where doubles see no sign, or no value."""
        flow = self.region.flow
        rough = not is_smooth(flow.rhs, flow.variables)
        jumps = not is_continuous(flow.rhs, flow.variables)
        touching = self.region.violated(self.point, cloud.eps, cloud.rows)[1].sum(axis=1)
        for face in np.unique(cloud.face).tolist():
            own = cloud.face == face
            # On an edge the rates may be 0/0 without harm, as S*I/N is at the origin.
            generic = own & (touching == touching[own].min())
            along, lost = own & (cloud.margin == 0), generic & np.isnan(cloud.margin)
            for spot in self._some(cloud, along):
                if spot.outward and (found := self._for_small_eps(spot)):
                    return found
                if all(replace(spot, eps=eps).is_exactly_outward for eps in (spot.eps, LADDER[-1])):
                    through = self.region.constraints[face].text
                    words = f"the flow leaves {through} at a rate too small for floating point"
                    return Exit(spot, words, 0.0, "interval arithmetic")
            for spot in self._some(cloud, lost):
                if found := self._without_value(spot):
                    return found
            for spot in self._some(cloud, generic & (along | jumps)) if rough else ():
                if found := self._not_lipschitz(spot):
                    return found
        return None

    def _some(self, cloud: BoundarySamples, among: np.ndarray) -> Iterator[BoundaryPoint]:
        """Yield one of the rows, of moderate size, at a small eps."""
        members = self.rng.permutation(np.flatnonzero(among))[:3]
        rows = cloud.rows[members]
        sizes = np.abs(np.log(np.abs(np.where(rows == 0, 1.0, rows)))).sum(axis=1)
        for spot in self.spots(cloud[members[sizes.argsort()[:1]]]):
            yield replace(spot, eps=SMALL_EPS)

    def _finite_time(self, spot: BoundaryPoint, verb: str) -> Exit:
        words = f"a solution {verb} {self.region.constraints[spot.face].text} in finite time"
        route = "Osgood's test on the speed at the distances 1e-60 and 1e-120 from the face"
        return Exit(spot, f"{words} (the rates are not Lipschitz)", 0.0, route)

    def _not_lipschitz(self, spot: BoundaryPoint) -> Exit | None:
        if self.region.strict[spot.face]:
            reaches = spot.is_in_closure and spot.passes_in_finite_time(1, -1)
            return self._finite_time(spot, "reaches the edge of") if reaches else None
        sides = (-1, 1) if self.region.equality[spot.face] else (-1,)
        leaves = any(spot.passes_in_finite_time(side, side) for side in sides)
        return self._finite_time(spot, "leaves") if leaves and spot.is_in_closure else None

    def _without_value(self, spot: BoundaryPoint) -> Exit | None:
        rate = spot.rate()
        if rate is None or mpmath.isfinite(rate):
            return self._for_small_eps(spot) if spot.outward else None
        reaches = spot.passes_in_finite_time(1, -1)
        if reaches is None:
            return Exit(spot, "the rates have no value in a part of the set", 0.0, certain=False)
        if not reaches:
            return None
        found = self._finite_time(spot, "reaches the edge of")
        if self.region.strict[spot.face]:
            return found
        return replace(found, words=f"{found.words}, where they have no value", certain=False)

    def grazing(self, cloud: BoundarySamples) -> Exit | None:
        """Follow solutions from rows where the flow runs along a face, the flattest corners first.

        At a cusp or where a gradient vanishes, they can leave though no face shows it.
        """
        region, cloud = self.region, cloud[~(np.abs(cloud.margin) > CLOSED)]
        if not len(cloud):
            return None
        touching = region.violated(self.point, cloud.eps, cloud.rows)[1]
        normals = np.nan_to_num(region.normals(self.point, cloud.eps, cloud.rows))
        flat = touching.sum(axis=1) - np.linalg.matrix_rank(normals * touching[:, :, None])
        moving = any(T in h.free_symbols for h in region.levels.expressions)
        order = np.lexsort([self.rng.random(len(cloud)), np.abs(cloud.rows[:, -1]) * moving, -flat])
        for spot in self.spots(cloud[order[:2]]):
            epss = TRAJECTORY_EPS if region.has_eps else TRAJECTORY_EPS[:1]
            found = (self._trajectory(replace(spot, eps=eps)) for eps in epss)
            if (first := next(found)) and all(found):
                return first
            touches = (replace(spot, eps=eps).is_reached_from_inside() for eps in epss)
            if (region.strict & spot.touching).any() and all(touches):
                words = "a solution from inside touches an edge that the set leaves out"
                return Exit(spot, words, 0.0, "a step back in time at high precision")
        return None

    def unreadable(self, cloud: BoundarySamples) -> Exit | None:
        """Doubt a face that has no normal, on which the flow says nothing."""
        normals = self.region.normals(self.point, cloud.eps, cloud.rows)
        blank = ~(np.abs(normals[np.arange(len(cloud)), cloud.face]) > 0).any(axis=1)
        for face in np.unique(cloud.face).tolist():
            c, own = self.region.constraints[face], cloud.face == face
            if not is_continuous([c.h], (*self.region.flow.variables, T)) or (
                c.h.has(*self.region.flow.variables) and np.asarray(blank)[own].mean() > 0.5
            ):
                words = f"{c.text} jumps or has no slope on its face; write it with a slope"
                return Exit(next(self.spots(cloud[own])), words, 0.0, certain=False)
        return None

    def _trajectory(self, spot: BoundaryPoint) -> Exit | None:
        region, flow = self.region, self.region.flow
        start = spot.placed(2 * TRAJECTORY_DIGITS, depth=1e-50 * spot.sizes.min())
        spans = flow.horizon(self.point, spot.eps) * np.geomspace(1e-14, 0.1, 120)
        if start is None or spot.t > 1e3 * spans[-1]:
            return None
        try:
            states = full_system(flow.model).solve(
                self.point, spot.eps, spot.t + spans, start=np.array(start, dtype=float), t0=spot.t
            )
            h, errors = region.levels.bounded(self.point, spot.eps, spot.t + spans, states)
            below = np.where(region.equality, np.abs(h), -h)
            outside = np.argwhere(below > OUTSIDE * errors / UNIT_ROUNDING + 1e-30)
            if not len(outside):
                return None
            when, face = outside[0].tolist()
            level = spot.level_after(float(spans[when]), start, TRAJECTORY_DIGITS)[face]
        except SolveError:
            return None
        if not abs(level - h[when, face]) < abs(level) / 10:
            return None
        words = f"a solution that grazes the boundary leaves {region.constraints[face].text}"
        route = (
            f"a solution at {TRAJECTORY_DIGITS} digits, outside after a time of {spans[when]:.2g}"
        )
        return Exit(spot, words, float(abs(level)), route)
