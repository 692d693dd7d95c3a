"""Move a draw to where a function of it changes sign."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10, nan
from random import Random

import sympy as sp

from twoscale.model.point import Point
from twoscale.search.bracket import bracket
from twoscale.search.sampler import Sampler

Gap = Callable[[Point], float]

# A step that breaks an assumption is halved this often.
_RETREATS = 4
# The root is needed to a fraction of the smallest offset at which a side is tested.
_ROOT_WIDTH = 1e-12


@dataclass(frozen=True)
class Line:
    """The points that differ from `start` in one quantity, up to its value in `end`."""

    sampler: Sampler
    symbol: sp.Symbol
    start: Point
    end: Point

    def at(self, x: float) -> Point | None:
        return self.sampler.moved(self.start, {self.symbol: x})

    @property
    def ends(self) -> tuple[float, float]:
        return self.start[self.symbol], self.end[self.symbol]

    def root(self, gap: Gap) -> tuple[float, float]:
        """Return the nearest values on each side of the change of sign that the domain has."""
        a, b = self.ends
        known = {a: self.start, b: self.end}

        def along(x: float) -> float:
            point = known.get(x) or self.at(x)
            value = gap(point) if point is not None and point[self.symbol] == x else nan
            return value if isfinite(value) or x in known else nan

        return bracket(along, a, b, _ROOT_WIDTH * (min(abs(a), abs(b)) or abs(b - a)))

    def away(self, root: float, end: float, offset: float) -> Iterator[Point]:
        """Yield short decimals from `root` toward `end`, each ten times as far as the last."""
        step = offset * (abs(root) or abs(end))
        while 0 < step < abs(end - root):
            x = root + step if end > root else root - step
            if (point := self.at(round(x, 1 - floor(log10(step))))) is not None:
                yield point
            step *= 10
        yield self.start if end == self.ends[0] else self.end


def walk(sampler: Sampler, point: Point, gap: Gap, symbols: Sequence[sp.Symbol]) -> Line | Point:
    """Change one quantity after another toward the other sign of the gap.

    Return the line on which the sign changes, or else the point that came nearest. The order of
    the quantities is random, but depends only on the sampler's seed and the point.
    """
    rng = Random(f"{sampler.seed} {[point[q.symbol] for q in sampler.drawn]}")
    value = gap(point)
    sign = 1 if value > 0 else -1
    for symbol in rng.sample(symbols, len(symbols)):
        low, high = sampler.bounds(point, symbol)
        best = point
        for target in (low, high, rng.uniform(low, high)):
            steps = (target + (point[symbol] - target) * (1 - 0.5**k) for k in range(_RETREATS))
            moved = next(filter(None, (sampler.moved(point, {symbol: x}) for x in steps)), None)
            if moved is None:
                continue
            there = gap(moved)
            if sign * there < 0:
                return Line(sampler, symbol, point, moved)
            if 0 < sign * there < sign * value:
                best, value = moved, there
        point = best
    return point
