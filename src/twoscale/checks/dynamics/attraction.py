"""Whether a point attracts every initial value in the declared ranges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from twoscale.checks.dynamics.fate import NEAR, End, Fate, Follower, Path, UnfinishedError
from twoscale.checks.dynamics.flow import SMALL_EPS, Floats
from twoscale.checks.dynamics.linear import CLEAR, STEERING_EPS, Growth, Linearisation, totals
from twoscale.checks.dynamics.residual import Residual, exact_terms
from twoscale.checks.dynamics.roots import Roots
from twoscale.checks.dynamics.scout import scout, with_leads
from twoscale.checks.sampler import Sampler
from twoscale.checks.search import search
from twoscale.checks.trial import Status, Trial
from twoscale.errors import SolveError
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import T
from twoscale.plots import Plot, Series
from twoscale.reduction.frame import describe
from twoscale.verdict import Outcome, Settings

# (eps, tolerance): the first choice, and the one for a model that the first is too stiff for.
FIRST, SECOND = ((1e-10, 1e-9), (1e-5, 1e-9)), ((1e-13, 1e-11), (1e-6, 1e-11))
CONFIRMING_DIGITS = 20
# The two solvers must agree to this share of the distance from the point.
AGREEMENT = 1e-2
# If an eigenvalue is a smaller share of its terms, rounding in the rates moves where solutions end.
BLURRED = 1e-9
# Another equilibrium lies inside the ranges if it still does when moved by this share.
INSIDE = 1e-9


class Attraction:
    def __init__(self, linear: Linearisation, seed: int) -> None:
        self.linear, self.flow = linear, linear.flow
        flow = linear.flow
        self.starts = starts = flow.model.initial_symbols
        offset = sp.Matrix(starts) - sp.Matrix(linear.state).xreplace({T: sp.S.Zero})
        rows = totals(flow)
        sums = zip(rows * sp.Matrix(flow.variables), rows * offset, strict=True)
        self.totals = Residual(flow, {f"the conserved total {name}": e for name, e in sums})
        self.moving = Residual(flow, exact_terms(flow, starts))
        self.apart = Residual(flow, {x.name: e for x, e in zip(starts, offset, strict=True)})
        self.roots = Roots(linear)
        self.sampler = Sampler(flow.domain, seed)
        own = {flow.domain.quantities[flow.domain.position[s]].name for s in starts}
        self.ranges = Sampler(
            flow.declared.fix({k: flow.values[k] for k in flow.values.keys() - own}), seed
        )
        self.autonomous = not flow.varies([*flow.rhs, *linear.state])

    def search(self, domain: Domain, judge: Callable[..., Trial], settings: Settings) -> Outcome:
        """Search with a judge that ends in this one's, and that takes `again` as it does."""

        def steer(point: Point) -> float:
            growth = self.linear.estimate(point)
            return -growth.distance * growth.side

        def leads() -> list[Point]:
            ends = scout(self.sampler, steer, settings.examples // 2 + 1)
            return [p for p in ends if steer(p) < -CLEAR]

        led = judge if self.linear.periodic else with_leads(judge, leads)
        return search(domain, led, settings, confirm=lambda point, _: judge(point, again=True))

    def judge(self, point: Point, *, again: bool = False) -> Trial:
        exact = {"confirmed_by": "the formulas evaluated at two higher precisions"}
        if defect := self.totals.defect(point, again=again):
            trial = defect.trial("the solution cannot reach the point")
            return replace(trial, evidence={**trial.evidence, **exact})
        if not self.moving.defect(point, again=again):
            if not (defect := self.apart.defect(point, again=again)):
                return Trial(Status.HOLDS, 1.0)
            trial = defect.trial("the initial value is another equilibrium")
            return replace(trial, evidence={**trial.evidence, **exact})
        try:
            local = self.linear.growth(point)
        except SolveError:
            local = Growth(0, np.nan, np.nan)
        trial = self._follow(point, local, again)
        if trial.status is Status.HOLDS and self.autonomous:
            return self._rival(point, local, again) or trial
        return trial

    def _follow(self, point: Point, local: Growth, again: bool) -> Trial:
        blurred = local.side < 0 and local.distance < BLURRED and not self.linear.stiff
        for eps, rtol in (SECOND if again else FIRST)[: 1 + self.flow.has_eps]:
            follower = Follower(self.roots, point, local, eps, rtol)
            try:
                fate = follower.fate()
                break
            except SolveError as error:
                failure = error
        else:
            harmless = blurred or (isinstance(failure, UnfinishedError) and local.side <= 0)
            return Trial(Status.UNDECIDED if harmless else Status.DOUBTFUL, reason=str(failure))
        path, plots = fate.path, partial(self._plots, fate.path)
        if fate.end is End.ARRIVES:
            return Trial(Status.HOLDS, _directness(path, local), plots=plots)
        size = float(np.abs(path.states[-1] - path.targets[-1]).max())
        if blurred and size < BLURRED * path.scale.max():
            return Trial(Status.UNDECIDED, reason="rounding hides how the solution ends")
        evidence = {
            "violation": size,
            "confirmed_by": "a tighter solve, and the any-precision solver",
        }
        if again and not _repeats(follower, fate):
            return Trial(Status.DOUBTFUL, reason="the any-precision solver disagrees")
        return Trial(Status.FAILS, -1.0, fate.words, evidence, point, plots)

    def _rival(self, point: Point, local: Growth, again: bool) -> Trial | None:
        """Look for another equilibrium: random draws would miss it, and a small basin round it."""
        start = point.take(self.starts)
        other = self.roots.near(point, start)
        target = self.linear.place(point, STEERING_EPS)
        if other is None or np.allclose(other, target, rtol=1e-7, atol=0):
            return None
        if trial := self._inside(point, other):
            return trial
        changes: dict[sp.Symbol, float] = {}
        for s, x in zip(self.starts, other.tolist(), strict=True):
            low, high = self.sampler.bounds(point, s)
            changes |= {s: min(max(float(f"{x:.9g}"), low), high)} if low < high else {}
        nearest = self.sampler.moved(point, changes)
        if again or nearest is None or self.totals.defect(nearest):
            return None
        trial = self._follow(nearest, local, again)
        return trial if trial.status is Status.FAILS else None

    def _placed(self, point: Point, state: Floats) -> Point | None:
        """Return the draw with these initial values, if the declared ranges have them."""
        drawn = {q.symbol for q in self.ranges.drawn}
        changes = {s: x for s, x in zip(self.starts, state.tolist(), strict=True) if s in drawn}
        moved = self.ranges.moved(point, changes)
        fixed = [
            s not in {q.symbol for q in self.sampler.drawn} and s in drawn for s in self.starts
        ]
        asked = np.where(fixed, point.take(self.starts), state)
        same = moved and np.allclose(
            [moved.take(self.starts), asked], state, rtol=10 * INSIDE, atol=0
        )
        return moved if same else None

    def _inside(self, point: Point, guess: Floats) -> Trial | None:
        """Fail if the guess leads to an equilibrium, not the claimed one, inside the ranges."""
        if (
            self._placed(point, guess) is None
            or (other := self.roots.polished(point, guess)) is None
        ):
            return None
        moved = self._placed(point, other)
        if moved is None:
            return None
        target = self.linear.place(moved, SMALL_EPS)
        if np.allclose(other, target, rtol=1e-6, atol=1e-20):
            return None
        drawn = {q.symbol for q in self.ranges.drawn}
        nudges = INSIDE * np.diag(other * [s in drawn for s in self.starts])
        within = all(s in drawn for s in self.starts) and all(
            self._placed(point, other + nudge) for nudge in (*nudges, *-nudges)
        )
        if not within and self.moving.defect(moved):
            return None
        reason = f"the ranges hold another equilibrium, at {describe(self.flow.variables, other)}"
        route = f"Newton's method at {self.linear.digits} digits"
        evidence = {"violation": float(np.abs(other - target).max()), "confirmed_by": route}
        return Trial(Status.FAILS, -1.0, reason, evidence, moved)

    def _plots(self, path: Path) -> list[Plot]:
        gaps = np.maximum(np.abs(path.states - path.targets) / path.scale, NEAR**3)
        series = (
            Series(x.name, path.times[1:], gaps[1:, i]) for i, x in enumerate(self.flow.variables)
        )
        title, label = (
            "Distance from the claimed point",
            "distance, as a share of the largest value",
        )
        return [Plot(title, "t", label, tuple(series), xlog=True, ylog=True)]


def _directness(path: Path, local: Growth) -> float:
    """Return a margin that falls as the solution lingers, as it does beside another basin."""
    if not local.rate < 0:
        return np.nan
    lingering = np.trapezoid(path.distance, path.times) * -local.rate
    return float(1 / (1 + lingering))


def _repeats(follower: Follower, fate: Fate) -> bool:
    """Whether the any-precision solver repeats the last stretch of the path."""
    path = fate.path
    ends = path.times[-1] - np.array([2, 1]) * fate.stretch
    first, last = follower.solve(np.maximum(ends, 0))
    precise = follower.system.solve_precise(
        follower.point,
        follower.eps,
        ends[1:],
        digits=CONFIRMING_DIGITS,
        start=first,
        t0=max(ends[0], 0),
    )
    gap = np.abs(last - path.targets[-1]).max()
    return bool(np.abs(np.array(precise[0], dtype=float) - last).max() <= AGREEMENT * gap)
