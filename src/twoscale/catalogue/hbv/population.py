"""Section 1: the whole population, its growth rate and its net reproduction rate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np

from twoscale.catalogue.hbv.system import INCOMPATIBLE, Case
from twoscale.checks.order.grid import GridJudge, judge_vanishing, on_grids
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import symbol
from twoscale.pde.model import AgeModel, Array, Birth
from twoscale.pde.solve import solve
from twoscale.search.engine import search
from twoscale.search.trial import Effort, Status, Trial, by_margin
from twoscale.verdict import Outcome, Settings

# Two solves on one grid differ by rounding alone if their equations agree.
ROUNDING = 1e-12
# A growth rate from the solver against the root of (8): a tenth of a 1% slip.
RATE_TOLERANCE = 1e-3
# Quadrature is right to about 1e-12, so a root or an R_mu - 1 below this has no sure sign.
UNSIGNED = 1e-9
# By then the other roots of (8) have faded to below RATE_TOLERANCE.
SETTLED = (6.0, 8.0)

_VITAL = Domain().extend(
    drawn("beta_max", 5, 0.5, 12),
    drawn("flat", 0, 0, 1),
    drawn("mu0", 0.5, 0, 4),
    drawn("m", 2, 1, 4),
)


@dataclass(frozen=True)
class Vital:
    """The rates beta = beta_max (flat + (1 - flat) 4a(1 - a)) and mu = mu0 + m/(1 - a)."""

    beta_max: float
    flat: float
    mu0: float
    m: float

    @classmethod
    def at(cls, point: Point) -> Vital:
        return cls(point["beta_max"], point["flat"], point["mu0"], point["m"])

    @property
    def bound(self) -> float:
        """The greatest beta less the least mu."""
        return self.beta_max - self.mu0 - self.m

    def beta(self, a: Any) -> Any:
        return self.beta_max * (self.flat + (1 - self.flat) * 4 * a * (1 - a))

    def reproduction(self, rate: float = 0.0) -> float:
        """The left side of (8); R_mu if the rate is 0."""
        from scipy.integrate import quad

        def births(a: float) -> float:
            return float(self.beta(a) * np.exp(-(rate + self.mu0) * a))

        return float(quad(births, 0, 1, weight="alg", wvar=(0, self.m), epsabs=0, epsrel=1e-12)[0])

    def exact_reproduction(self) -> float:
        def births(a: Any) -> Any:
            return self.beta(a) * mpmath.exp(-self.mu0 * a) * (1 - a) ** self.m

        with mpmath.workdps(30):
            return float(mpmath.quad(births, [0, 1]))

    def root(self) -> float:
        from scipy.optimize import brentq

        return float(brentq(lambda rate: np.log(self.reproduction(rate)), -100, 100, xtol=1e-12))

    def sizes(self, profile: Callable[[Array], Array], times: Array, cells: int) -> Array:
        """Return the norm of the solution of (7) that starts from the profile."""
        model = AgeModel(
            initial={"n": profile},
            max_age=1.0,
            mortality=lambda a, t: self.mu0 + self.m / (1 - a),
            births=[Birth("n", lambda a, t: self.beta(a))],
        )
        return solve(model, times, cells=cells).total("n")


def _rate_gap(sizes: Array, times: Array, rate: float) -> float:
    return float((np.log(sizes[-1] / sizes[-2]) / (times[-1] - times[-2]) - rate) / (1 + abs(rate)))


def _lotka(point: Point, cells: int) -> Trial:
    vital, times = Vital.at(point), np.array([0.0, 1.0])
    rate, excess = vital.root(), vital.reproduction() - 1
    if rate > vital.bound or (rate * excess < 0 and abs(rate) > UNSIGNED):
        reason = (
            f"the root is {rate:.4g}, the bound {vital.bound:.4g}, and R_mu - 1 is {excess:.4g}"
        )
        return Trial(
            Status.FAILS, -1.0, reason, {"violation": max(rate - vital.bound, -rate * excess)}
        )

    def stable(a: Array) -> Array:
        profile: Array = np.exp(-(rate + vital.mu0) * a) * (1 - a) ** vital.m
        return profile

    def gap(n: int) -> float:
        return _rate_gap(vital.sizes(stable, times, n), times, rate)

    trial = judge_vanishing(gap, RATE_TOLERANCE, cells, "the growth rate less the root")
    return replace(trial, evidence={**trial.evidence, "root": rate, "R_mu": excess + 1})


def _growth(point: Point, cells: int) -> Trial:
    vital, times = Vital.at(point), np.append(np.linspace(0, 2, 21), SETTLED)
    rate, constants = vital.root(), []

    def bump(a: Array) -> Array:
        profile: Array = (1 - a) ** vital.m * np.exp(-(((a - point["centre"]) / 0.2) ** 2))
        return profile

    def gaps(n: int) -> list[float]:
        sizes = vital.sizes(bump, times, n)
        constants.append(float((sizes * np.exp(-rate * times)).max() / sizes[0]))
        fastest = float((np.diff(np.log(sizes)) / np.diff(times)).max())
        return [_rate_gap(sizes, times, rate), max(fastest - vital.bound, 0.0)]

    trial = judge_vanishing(gaps, RATE_TOLERANCE, cells, "the growth beyond (10) or (16)")
    return replace(trial, evidence={**trial.evidence, "M": constants[-1]})


def _implication(*, reverse: bool) -> Callable[[Domain, Settings], Outcome]:
    """max(beta) <= min(mu) gives R_mu <= 1, or the reverse."""

    def trial(vital: Vital, reproduction: float) -> Trial:
        given, follows = (
            (reproduction - 1, vital.bound) if reverse else (vital.bound, reproduction - 1)
        )
        if given > UNSIGNED:
            return Trial(Status.OUTSIDE)
        reason = (
            f"R_mu = {reproduction:.4g}, max(beta) = {vital.beta_max:.4g} and "
            f"min(mu) = {vital.mu0 + vital.m:.4g}"
        )
        return by_margin(
            UNSIGNED - follows, reason, **({"violation": follows} if follows > 0 else {})
        )

    def confirm(point: Point, _: Trial) -> Trial:
        second = trial(Vital.at(point), Vital.at(point).exact_reproduction())
        return replace(
            second, evidence={**second.evidence, "confirmed_by": "quadrature at 30 digits"}
        )

    def judge(point: Point, _: Effort) -> Trial:
        return trial(Vital.at(point), Vital.at(point).reproduction())

    return lambda domain, settings: search(domain, judge, settings, confirm=confirm, cheap=True)


def _sums_to_n(*, printed: bool) -> GridJudge:
    """The six compartments sum to the solution of (7); `printed` takes (4) with no beta for v."""

    def judge(point: Point, cells: int) -> Trial:
        case, times = Case.at(point), np.linspace(0, 2, 9)
        model = case.full(case["eps"])
        if printed:
            model = replace(model, births=[model.births[0], Birth("v", 1 - case["omega"])])

        def gap(n: int) -> float:
            full = solve(model, times, cells=n)
            whole = solve(case.aggregated(), times, grid=full.grid)
            apart = full.norm(full.densities.sum(axis=0) - whole["n"])
            return float(apart.max() / whole.total("n").max())

        return judge_vanishing(gap, ROUNDING, cells, "the relative L1 distance of the sum from n")

    return judge


def population_claims() -> list[Claim]:
    any_eps = INCOMPATIBLE.extend(drawn("eps", 0.01, 1e-6, 0.1))
    # R_mu comes near 1 only if beta is flat and mu is nearly constant.
    sharp = _VITAL.extend(
        drawn("m", 2, 0.001, 4),
        drawn("mu0", 4, 0, 50),
        drawn("beta_max", 5, 0, symbol("mu0") + symbol("m")),
    )
    return [
        Claim(
            id="hbv/births-as-given",
            parts=(on_grids("relation", _sums_to_n(printed=True), any_eps, 8),),
            statement=(
                "With v(0, t) equal to 1 - omega times the integral of n, the sum n of the six "
                "compartments solves (7)."
            ),
            source="(4), (7)",
            expect="refuted",
            finding="misprint",
            impact="detail",
            corrected_by="hbv/total-population",
            note=(
                "As transcribed, the last line of (4) lacks beta. The matrix B(a) below (6) has "
                "it, and so does all that follows."
            ),
        ),
        Claim(
            id="hbv/total-population",
            parts=(on_grids("relation", _sums_to_n(printed=False), any_eps, 8),),
        ),
        Claim(
            id="hbv/lotka-root",
            parts=(on_grids("relation", _lotka, _VITAL, 24),),
            statement=(
                "The real root of (8) is the growth rate of a stable population, is at most "
                "max(beta) - min(mu), and has the sign of R_mu - 1."
            ),
            source="(8), (9)",
        ),
        Claim(
            id="hbv/growth-bounds",
            parts=(on_grids("relation", _growth, _VITAL.extend(drawn("centre", 0.3, 0, 1)), 24),),
            statement=(
                "The L1 norm of n grows in the end at the rate of the root of (8), so that it is "
                "at most M*exp(lambda*t) times its start, and at no time faster than "
                "max(beta) - min(mu)."
            ),
            source="(10), (16)",
            note="A slip that loosens (16) leaves it true, and so does not show.",
        ),
        Claim(
            id="hbv/net-reproduction-equivalence",
            parts=(Custom(kind="relation", run=_implication(reverse=True), domain=_VITAL),),
            statement="R_mu <= 1 means that max(beta) <= min(mu).",
            source="(11)",
            expect="refuted",
            finding="false",
            impact="detail",
            corrected_by="hbv/net-reproduction-sufficient",
            note=(
                "Only the converse holds: fertility may exceed mortality at some ages of a "
                "population that shrinks. The theorem needs only R_mu <= 1, and is checked so."
            ),
        ),
        Claim(
            id="hbv/net-reproduction-sufficient",
            parts=(Custom(kind="relation", run=_implication(reverse=False), domain=sharp),),
            statement="If max(beta) <= min(mu), then R_mu <= 1.",
            source="(11), corrected",
            note="A slip that lowers R_mu leaves this true; hbv/lotka-root tests its value.",
        ),
    ]
