"""Search the faces of a set, in doubles, for places where the flow points outward."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from twoscale.dynamics.region import Flags, Indices, Region
from twoscale.dynamics.vector_field import Floats, landmarks
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, T, symbols_of

# A term of order eps shows beside the rounding at the first, and the fast part rules at the last.
RUNGS = (1e-3, 1e-8, 1e-30)
# If the set moves with eps, doubles no longer place its faces at 1e-30.
MOVING_RUNGS = (1e-3, 1e-7, 1e-11)
# Unbounded sets are sampled this many decades beyond the constants of the model.
DECADES = 14
# Newton steps from a random point, which halve a distance at worst, and from a neighbour.
FAR_STEPS, NEAR_STEPS = 70, 4
# Each generation keeps a few separate elites for every eps, and draws so many offspring of each.
ELITES, OFFSPRING = 4, 14
# The search ends when this many generations take less than a tenth off any elite's margin.
PATIENCE, GENERATIONS = 3, 16


@dataclass(frozen=True)
class BoundarySamples:
    """Rows on faces of the set, each with its eps, its face and its margin."""

    rows: Floats
    eps: Floats
    face: Indices
    margin: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Flags | Indices) -> BoundarySamples:
        return BoundarySamples(*(getattr(self, f.name)[chosen] for f in fields(self)))

    def __add__(self, other: BoundarySamples) -> BoundarySamples:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return BoundarySamples(*map(np.concatenate, pairs))

    @property
    def score(self) -> Floats:
        """The margin where it says something. Where the flow runs along the face, it does not."""
        return np.where((self.margin == 0) | np.isnan(self.margin), np.inf, self.margin)


class BoundarySearch:
    """Samples the faces, and minimises dh/dt on them by an evolution strategy."""

    def __init__(self, region: Region) -> None:
        self.region, field = region, region.field
        formulas = [*region.levels.expressions, *field.rhs]
        self.marks = landmarks(field, formulas, field.variables)
        self.times = landmarks(field, formulas, [T])
        self.sizes = field.formulas([s for s in field.domain.symbols if s in symbols_of(formulas)])
        moving = EPS in symbols_of(region.levels.expressions)
        self.rungs = np.array((MOVING_RUNGS if moving else RUNGS) if region.has_eps else (1.0,))

    def placed(
        self, point: Point, rows: Floats, eps: Floats, face: Indices, weights: Floats, steps: int
    ) -> BoundarySamples:
        """Return the rows that can be moved onto their faces."""
        active = face[:, None] == np.arange(self.region.k)
        arrived = self.region.project(point, eps, rows, active, weights, steps)
        # Many rows end on the same corner, and would crowd out the rest.
        keys = np.column_stack([rows, eps, face]).view(f"V{8 * (rows.shape[1] + 2)}")[arrived, 0]
        kept = np.flatnonzero(arrived)[np.sort(np.unique(keys, return_index=True)[1])]
        rows, eps, face = rows[kept], eps[kept], face[kept]
        return BoundarySamples(rows, eps, face, self.region.margins(point, eps, rows, face))

    def random_rows(
        self, point: Point, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return rows of all sizes, some at 0 or at the model's constants, and their weights."""
        n, shape = self.region.n, (count, self.region.n)
        marks = np.concatenate([self.marks(point, 1e-3), self.sizes(point, 1e-3)])
        marks = marks[np.isfinite(marks) & (marks != 0)]
        # Coordinates of one row often share a size, as populations do.
        sizes = np.where(
            rng.random((count, 1)) < 0.5, rng.choice(marks, (count, 1)), rng.choice(marks, shape)
        )
        spread = rng.choice([0.5, 0.5, 3, DECADES], (count, 1))
        scaled = np.abs(sizes) * 10 ** (spread * rng.uniform(-1, 1, shape))
        signs = np.where(rng.random(shape) < rng.choice([0, 0, 0.5, 1], (count, 1)), -1, 1)
        close = sizes * (1 + rng.normal(size=shape) * 10 ** rng.uniform(-12, 0, shape))
        style = rng.random(shape) * (rng.random((count, 1)) < 0.6)
        rows = np.zeros((count, n + 1))
        rows[:, :n] = np.select(
            [style < 0.5, style < 0.6, style < 0.75], [signs * scaled, sizes, close]
        )
        if self.region.timed:
            rows[:, n] = self._times(point, count, rng)
        return rows, np.where(rows[:, :n] == 0, 1e-6, 1.0) * scaled

    def _times(self, point: Point, count: int, rng: np.random.Generator) -> Floats:
        span = self.region.field.period(point, 1e-3)
        marks = np.unique(np.abs(np.nan_to_num(self.times(point, 1e-3))))
        marks = np.concatenate([[0], marks, (marks[1:] + marks[:-1]) / 2])
        wide = span * 10 ** rng.uniform(-12, 9, count)
        style = rng.random(count)
        return np.select(
            [style < 0.5, style < 0.8], [span * rng.random(count), wide], rng.choice(marks, count)
        )

    def sample(
        self, point: Point, faces: Sequence[int], count: int, rng: np.random.Generator
    ) -> BoundarySamples:
        """Return about `count` rows a face: far-flung ones, and even mixtures of those."""
        count *= len(faces)
        rows, weights = self.random_rows(point, count, rng)
        eps, face = rng.choice(self.rungs, count), np.resize(faces, count)
        if self.region.has_eps and self.region.timed:
            rows[::5, -1] = eps[::5] * 10 ** rng.uniform(-2, 2, len(eps[::5]))
        first = self.placed(point, rows.copy(), eps, face, weights, FAR_STEPS)
        pool = first.rows
        if len(first) < count / 10:
            # Mixtures of any rows of the set lead to faces that few random rows reach.
            free = np.zeros((count, self.region.k), dtype=bool)
            pool = np.vstack(
                [pool, rows[self.region.project(point, eps, rows, free, weights, FAR_STEPS)]]
            )
        if not len(pool):
            return first
        picks = rng.integers(len(pool), size=(3, count))
        fractions = rng.dirichlet([0.5] * 3, count).T[:, :, None]
        rows = (pool[picks] * fractions).sum(axis=0)
        weights = np.ptp(pool[picks, :-1], axis=0) + 1e-9 * np.abs(rows[:, :-1])
        weights *= 10 ** rng.uniform(-1, 1, weights.shape)
        return first + self.placed(point, rows, eps, face, weights, 4 * NEAR_STEPS)

    def refined(
        self,
        point: Point,
        samples: BoundarySamples,
        rng: np.random.Generator,
        depth: int = 1,
        *,
        close: bool = False,
    ) -> BoundarySamples:
        """Return elites that have descended on the margin, by a small evolution strategy."""
        elites = self._elites(samples, rng, depth * ELITES)
        if not len(elites):
            return elites
        reach, m, idle = np.full(len(elites), 0.3), len(elites), 0
        if close:
            # The margin is about the relative distance to its zero.
            reach = np.minimum(reach, 10 * np.abs(elites.score))
        stride = np.zeros(elites.rows.shape)
        parent = np.repeat(np.arange(m), OFFSPRING)
        for _ in range(depth**2 * GENERATIONS):
            rows, steps = self._offspring(
                elites[parent], samples, reach[parent], stride[parent], rng
            )
            eps, face = elites.eps[parent], elites.face[parent]
            weights = np.abs(rows[:, :-1]) + np.abs(rows - elites.rows[parent])[:, :-1]
            active = face[:, None] == np.arange(self.region.k)
            arrived = self.region.project(point, eps, rows, active, weights, NEAR_STEPS)
            offspring = BoundarySamples(
                rows, eps, face, self.region.margins(point, eps, rows, face)
            )
            scores = np.where(arrived, offspring.score, np.inf).reshape(m, OFFSPRING)
            best = scores.argmin(axis=1) + OFFSPRING * np.arange(m)
            gain = elites.score - scores.min(axis=1)
            better = gain > 0
            reach = np.where(better, np.minimum(3 * steps[best], 1.0), reach / 8)
            stride = np.where(better[:, None], stride / 2 + rows[best] - elites.rows, stride / 2)
            idle = (
                0 if (gain > 0.1 * np.abs(elites.score))[elites.score > 1e-13].any() else idle + 1
            )
            elites = (elites + offspring)[np.where(better, m + best, np.arange(m))]
            if idle >= depth * PATIENCE:
                break
        return elites

    def _elites(
        self, samples: BoundarySamples, rng: np.random.Generator, count: int
    ) -> BoundarySamples:
        """Take the best of random groups of falling size, so that one valley does not get all."""
        chosen: list[int] = []
        score = samples.score
        for eps in np.unique(samples.eps):
            members = np.flatnonzero((samples.eps == eps) & np.isfinite(score))
            for size in np.geomspace(len(members), 3, count).astype(int) if len(members) else ():
                group = rng.permutation(members)[:size]
                chosen.append(group[score[group].argmin()])
        return samples[np.unique(np.array(chosen, dtype=np.intp))]

    def _offspring(
        self,
        parents: BoundarySamples,
        samples: BoundarySamples,
        reach: Floats,
        stride: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Step toward another row, by a factor in some coordinates, or on along the last stride."""
        x, count = parents.rows, len(parents)
        steps = reach * 10 ** rng.uniform(-1.5, 0.7, count)
        noise = steps[:, None] * rng.normal(size=x.shape)
        some = rng.random(x.shape) < rng.choice([1 / x.shape[1], 0.5, 1], (count, 1))
        others = samples.rows[rng.integers(len(samples), size=count)] - x
        # Another row may be many decades larger.
        limit = np.where(x == 0, np.inf, np.abs(x))
        style = rng.random((count, 1))
        onward = stride * 2 ** rng.uniform(-1, 3, (count, 1))
        moves = [
            np.clip(others, -limit, limit) * noise * some,
            onward + stride * noise,
            others * noise[:, :1],
        ]
        rows = x + np.select(
            [style < 0.35, style < 0.5, style < 0.6], moves, x * np.expm1(noise) * some
        )
        rows[:, -1] = np.abs(rows[:, -1])
        return rows, steps
