"""The check of Tikhonov's hypotheses along the reduced solution.

The layer from the initial value must settle on an isolated root of g, and that root must go on
attracting, at a positive rate, for as long as the claim says (normal hyperbolicity).
"""

from __future__ import annotations

import warnings
from math import isclose

import numpy as np

from twoscale.checks.tikhonov import Tikhonov
from twoscale.errors import SolveError
from twoscale.model.point import Point, describe
from twoscale.ode.formulas import Formulas
from twoscale.ode.precision import Array, Precision, floats
from twoscale.plots import Plot, Series
from twoscale.policy import CONFIRMING_DIGITS, SMALL_EPS
from twoscale.reduction.critical_manifold import HYPERBOLIC_DIGITS
from twoscale.reduction.expansion import Expansion
from twoscale.reduction.field import FastField
from twoscale.reduction.graph import Breakdown, NonHyperbolicRoot
from twoscale.reduction.layer_limit import Stopped
from twoscale.reduction.normal_hyperbolicity import COLLAPSE, AttractionRates, LossOfHyperbolicity
from twoscale.search.check import Check, run_check
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import switch_points
from twoscale.search.surfaces import boundary_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

# Fast variables that a one-line reason names.
SHOWN = 4
# Two solvers agree on the time at which a solution ends to this fraction.
SAME_TIME = 1e-4
# In a layer that grows exponentially, each overflows at a slightly different size.
SAME_TAU = 0.05
# A residual this small beside the rounding of doubles is 0 at CONFIRMING_DIGITS digits.
EXACT = 1e-6


def check(part: Tikhonov, settings: Settings) -> Outcome:
    return run_check(TikhonovCheck(part, settings), settings)


class TikhonovCheck(Check):
    """Follows the layer, and then the reduced solution, from each draw's initial values."""

    def __init__(self, part: Tikhonov, settings: Settings) -> None:
        self.model, self.settings = part.model, settings
        used = [*self.model.rhs, *self.model.starts.values(), part.end, self.model.final_time]
        self.domain = part.domain.restrict(used)
        self.expansion = Expansion(part.model, 0)
        self.end = Formulas([part.end])

    def candidates(self) -> Candidates:
        return {
            Phase.BOUNDARIES: lambda: boundary_points(self.domain, self.settings, solving=True),
            Phase.SINGULAR: lambda: switch_points(self.domain, self.model.rhs, self.settings),
        }

    def follow(self, point: Point) -> tuple[AttractionRates, str]:
        solution = self.expansion.bind(point)
        fast, values = self.expansion.form.fast, solution.arrival.root
        root = describe(fast[:SHOWN], values[:SHOWN]) + ", ..." * (len(fast) > SHOWN)
        return solution.track().follow(float(self.end(point, SMALL_EPS)[0])), root

    def judge(self, point: Point, effort: Effort) -> Trial:
        try:
            sampled, root = self.follow(point)
        except Breakdown as failure:
            # The violation is the fraction of the interval that the reduction does not cover.
            lost = 1 - failure.time / float(self.end(point, SMALL_EPS)[0])
            return Trial(
                Status.FAILS, -lost, str(failure), {"time": failure.time, "violation": lost}
            )
        least = float(sampled.rates.min())
        reason = f"the layer reaches {root}, which attracts at a rate of at least {least:.3g}"
        evidence = {"least_rate": least, "root": root}
        margin = least / float(sampled.rates.max())
        return Trial(Status.HOLDS, margin, reason, evidence, plots=lambda: [_plot(sampled)])

    def confirm(self, point: Point, trial: Trial) -> Trial:
        try:
            self.follow(point)
        except LossOfHyperbolicity as loss:
            route = self._along(point, loss)
        except Breakdown as failure:
            route = self._in_layer(point, failure)
        if not route:
            return Trial(Status.SUSPECT, reason="a second solver does not show it")
        return Trial(Status.FAILS, trial.margin, trial.reason, {"confirmed_by": route})

    def _along(self, point: Point, loss: LossOfHyperbolicity) -> str:
        """Return how the any-precision solver confirms the loss, or ""."""
        track = self.expansion.bind(point, CONFIRMING_DIGITS).track()
        route = f"the reduced solution at {CONFIRMING_DIGITS} digits"
        if loss.after is not None:
            try:
                if track.sample(np.array([loss.after])).rates[0] < 0:
                    return f"{route}, on which the root repels at t = {loss.after:.6g}"
            except SolveError:
                pass
        if track.collapse(loss.time) > COLLAPSE and not track.bottom(loss.time):
            return f"{route}, on which the rate of attraction falls to 0 at that time"
        try:
            track.sample(np.array([loss.time * (1 + SAME_TIME)]))
        except SolveError as error:
            if abs((error.time or 0) / loss.time - 1) < SAME_TIME:
                return f"{route}, which ends at the same time"
        return ""

    def _in_layer(self, point: Point, first: Breakdown) -> str:
        """Return how another route confirms that the layer ends on no good root, or ""."""
        branch, precise = self.expansion.branch, Precision(CONFIRMING_DIGITS)
        slow, start = branch.slow_start.at(point, precise), branch.fast_start.at(point, precise)
        if isinstance(first, NonHyperbolicRoot):
            exact = branch.slow_start.at(point, Precision(HYPERBOLIC_DIGITS))
            if branch.attracts(point, exact, first.root):
                raise SolveError("at high precision that root attracts, too weakly to be followed")
        field = branch.field(point, slow, 0.0, 0.0)
        if field.at_rest(state := floats(branch.moved(slow, start))):
            # A start within rounding of a repelling root leaves it, unless it is exactly there.
            g = floats(branch.residual(point, slow, 0.0, 0.0, start, precise))
            if (np.abs(g) <= EXACT * field.rounding(state)).all():
                route = f"the fast equation at {CONFIRMING_DIGITS} digits"
            else:
                return ""
        else:
            route = "the layer equation integrated by SciPy's LSODA"
        try:
            branch.arrive(point, integrator=_lsoda)
        except Breakdown as second:
            # A solver may also stop because it is in trouble, but two will not at one time.
            stops = [e.tau if isinstance(e, Stopped) else 0.0 for e in (first, second)]
            return route if isclose(*stops, rel_tol=SAME_TAU) else ""
        return ""


def _lsoda(field: FastField, y: Array, tau: float, taus: Array) -> Array:
    from scipy.integrate import odeint

    # LSODA takes NaN for a number, so where it stops is read from its last sound call.
    reached = [tau]

    def rates(at: float, state: Array) -> Array:
        values = field.rates(at, state)
        if np.isfinite(values).all():
            reached[0] = at
        return values

    # Above 0, which LSODA refuses, and below any value that could move the layer.
    floor = 1e-30 * (np.abs(y).max() or 1)
    with warnings.catch_warnings(action="ignore"):
        path, report = odeint(
            rates,
            y,
            [tau, *taus],
            tfirst=True,
            rtol=1e-9,
            atol=floor,
            mxstep=50_000,
            full_output=True,
        )
    if "successful" not in report["message"] or not np.isfinite(path).all():
        raise SolveError("LSODA stops", reached[0])
    return floats(path[1:])


def _plot(sampled: AttractionRates) -> Plot:
    series = Series("slowest rate of the fast Jacobian", sampled.times, sampled.rates)
    wide = bool(sampled.rates.max() > 100 * sampled.rates.min())
    return Plot("How fast the manifold attracts", "t", "rate in tau", (series,), ylog=wide)
