"""Judge one draw of an order claim: in doubles first, and at high precision where they fail."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import ceil, floor, log10

from twoscale import limits
from twoscale.checks.order.curves import Comparison
from twoscale.checks.order.horizon import PROBES, Horizon, find_horizon, phase_drift
from twoscale.checks.order.ladder import Descent, Ladder, Measure, descend, plot, trial_of
from twoscale.checks.order.residual import Draw
from twoscale.checks.order.slopes import CLEARLY_HIGHER, Trend
from twoscale.checks.trial import Status, Trial
from twoscale.errors import SolveError
from twoscale.model.claims import Order
from twoscale.model.point import Point
from twoscale.reduction.frame import DOUBLES, Precision
from twoscale.verdict import Settings

# The least precision of a second ladder, and the digits that its last error keeps above the noise.
DIGITS, HEADROOM = 24, 10
# A ladder that ends above this eps could miss a slip of 1% beside a next term 100 times as large.
# A slip is in every draw, so one draw of a claim is carried on at high precision.
SHALLOW = 1e-4
# Before a claim is refuted, eps goes down to 10^-(DEEPEST/order), and to 10^-LEAST_DEPTH at least.
DEEPEST, LEAST_DEPTH = 20, 14
# Times are doubles, so a layer at time t is seen only while eps is above this part of t.
TIME_RESOLUTION = 1e-14
# With forcing in fast time a solve costs 1/eps. These many radians are afforded, in doubles and
# at high precision.
RADIANS, PRECISE_RADIANS = 3e4, 300
# Two measures of one error agree if they differ by less than this part.
AGREEMENT = 0.01
# Doubles cannot vouch for an error below this part of a variable's size.
FAINT = 1e-10


@dataclass
class _Case:
    """A draw, its horizon if the interval has no end, and what the ladders have shown so far."""

    draw: Draw
    horizon: Horizon | None
    descent: Descent

    def measure(self, precision: Precision, names: Collection[str] = ()) -> Measure:
        def measure(eps: float) -> dict[str, tuple[float, ...]]:
            start, end, _ = self.draw.comparison.times(self.draw.point, eps)
            end = end if self.horizon is None else start + self.horizon(eps)
            found = self.draw.measure(eps, start, end, precision)
            return {name: row for name, row in found.items() if name in names or not names}

        return measure

    def last(self, name: str) -> tuple[float, float] | None:
        """Return the last eps above the noise, and the error there relative to its variable."""
        rungs = (*self.descent.above.get(name, ()), *self.descent.rungs.get(name, ()))
        resolved = [r for r in rungs if r.resolved]
        return (resolved[-1].eps, resolved[-1].error / self.draw.scales[name]) if resolved else None


class Judge:
    """The two routes that a search needs, for one claim."""

    def __init__(self, part: Order, settings: Settings) -> None:
        self.comparison = Comparison(part)
        self.order = None if part.order is None else float(part.order)
        self.power = 1.0 if self.order is None else max(self.order, 0.5)
        self.settings = settings
        # Variables whose error has been seen to stay in the noise at high precision too. Later
        # draws take doubles' word for that, within the detection limit that they report.
        self._exact: set[str] = set()
        self._deepened = False
        self._failing: dict[bytes, _Case] = {}

    def first(self, point: Point) -> Trial:
        case = self._in_doubles(point)
        descent = case.descent
        if descent.failure is not None and (not descent.rungs or descent.exhausted):
            return trial_of(descent)
        trends = {name: reading.trend for name, reading in descent.readings().items()}
        if not (Trend.FAILS in trends.values() or descent.failure or self.comparison.rapid):
            self._carry_on(case)
        trial = self._trial(case)
        if trial.status is not Status.HOLDS and (
            not self.comparison.rapid or Trend.FAILS in trends.values()
        ):
            self._failing = {**dict(list(self._failing.items())[-8:]), point.floats.tobytes(): case}
            return replace(trial, status=Status.FAILS, margin=-1.0)
        return self._for_all_time(case, trial)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        case = self._failing.get(point.floats.tobytes()) or self._in_doubles(point)
        if trial.evidence.get("drift"):
            return self._drift(case, PROBES[0], Precision(DIGITS + HEADROOM)) or replace(
                trial, status=Status.DOUBTFUL, reason="no steady drift shows at high precision"
            )
        if self.comparison.rapid:
            return self._confirm_rapid(case, trial)
        readings = case.descent.readings()
        names = [k for k, r in readings.items() if r.trend not in (Trend.HOLDS, Trend.BELOW)]
        depth = max(LEAST_DEPTH, ceil(DEEPEST / max(self.power, 1)), self._depth_asked())
        if case.draw.layer_time:
            depth = min(depth, floor(-log10(TIME_RESOLUTION * case.draw.layer_time)))
        digits = self._deepen(case, names or list(readings), 10.0**-depth, 2)
        second = self._trial(case)
        if second.status is Status.FAILS:
            return self._refutation(case, second, digits)
        if second.status is Status.HOLDS:
            held = self._for_all_time(case, second)
            return self.confirm(point, held) if held.status is Status.FAILS else held
        return replace(second, status=Status.DOUBTFUL)

    def _in_doubles(self, point: Point) -> _Case:
        draw, ladder = Draw(self.comparison, point), Ladder()
        case = _Case(draw, None, Descent(self.order))
        if self.comparison.endless:
            try:
                case.horizon = find_horizon(draw)
            except SolveError as error:
                case.descent.failures[PROBES[0]] = error
                return case
        if self.comparison.rapid:
            smallest = min(self.comparison.times(point, 0.01)[1] / RADIANS, 1e-3)
            ladder = Ladder(smallest=smallest, start=0.1, step=0.5)
        case.descent = descend(case.measure(DOUBLES), self.order, ladder)
        case.descent.scales = draw.scales
        return case

    def _carry_on(self, case: _Case) -> None:
        """Add three precise rungs for the errors that doubles leave open."""
        readings = case.descent.readings()
        names = [
            name
            for name, r in readings.items()
            if r.trend is not Trend.HOLDS and not (r.trend is Trend.BELOW and name in self._exact)
        ]
        if self.settings.digits is not None:
            self._deepen(case, list(readings), 10.0 ** -self._depth_asked(), 2)
            return
        if not self._deepened:
            self._deepened = True
            lead = self.power + CLEARLY_HIGHER
            shallow = (
                k for k, r in readings.items() if r.last and r.last.eps > SHALLOW and r.slope < lead
            )
            names = list(dict.fromkeys([*names, *shallow]))
        if names:
            step = 2 if self.power < 2.5 else 1
            reached = min([1.0, *(last[0] for name in names if (last := case.last(name)))])
            self._deepen(case, names, max(reached * 10.0 ** (-3 * step), 10.0**-LEAST_DEPTH), step)

    def _depth_asked(self) -> int:
        """Return the decades of eps that the digits of --digits can serve."""
        digits = self.settings.digits
        return (
            0 if digits is None else max(6, floor((max(digits, DIGITS) - 6) / max(self.power, 1)))
        )

    def _deepen(self, case: _Case, names: list[str], smallest: float, step: int) -> int:
        """Replace the named errors' rungs by three precise ones, and return the digits used."""
        lasts = [last for name in names if (last := case.last(name))]
        # The error that the claim allows on the last rung, relative to its variable.
        decades = [-log10(error) - self.power * log10(smallest / eps) for eps, error in lasts]
        digits = max(DIGITS, self.settings.digits or 0, ceil(max(decades, default=0)) + HEADROOM)
        digits = min(digits, limits.DIGITS)
        largest = min(smallest * 10.0 ** (2 * step), 0.1)
        ladder = Ladder(largest=largest, smallest=smallest, start=largest, step=step)
        precise = descend(case.measure(Precision(digits), names), self.order, ladder)
        case.descent.continue_with(precise, names)
        self._exact |= {k for k, r in precise.readings().items() if r.trend is Trend.BELOW}
        return digits

    def _trial(self, case: _Case) -> Trial:
        trial = trial_of(case.descent, exact=True)
        evidence = dict(trial.evidence)
        if case.horizon is not None:
            evidence["horizon"] = case.horizon(PROBES[-1])
        margin = 1.0 if trial.status is Status.HOLDS else trial.margin
        return replace(
            trial, margin=margin, evidence=evidence, plots=lambda: [plot(self._shown(case))]
        )

    def _shown(self, case: _Case) -> Descent:
        """Add the rungs of large eps, which a verdict does not need but a picture does."""
        descent, higher = case.descent, Descent(self.order)
        first = max((r.eps for name in descent.rungs for r in descent.shown(name)), default=0.0)
        for eps in reversed(Ladder().values(self.order)[0]):
            if eps > first > 0 and not higher.add(case.measure(DOUBLES), eps):
                break
        above = {k: [*higher.rungs.get(k, ()), *descent.above.get(k, ())] for k in descent.rungs}
        return replace(descent, above=above)

    def _for_all_time(self, case: _Case, trial: Trial) -> Trial:
        """Withhold a pass on an endless interval if the solutions did not settle."""
        horizon = case.horizon
        if trial.status is not Status.HOLDS or horizon is None or not horizon.doubt:
            return trial
        drifts = (self._drift(case, eps, DOUBLES) for eps in PROBES[1:] if self.order != 0)
        if drift := next(filter(None, drifts), None):
            self._failing[case.draw.point.floats.tobytes()] = case
            return drift
        status = Status.DOUBTFUL if horizon.growing else Status.UNDECIDED
        reason = f"{horizon.doubt}, so nothing can be said of an endless interval"
        return replace(trial, status=status, reason=reason)

    def _drift(self, case: _Case, eps: float, precision: Precision) -> Trial | None:
        try:
            found = phase_drift(case.draw, eps, precision)
        except SolveError:
            return None
        if found is None:
            return None
        name, speed = found
        reason = (
            f"the approximation drifts out of phase on a limit cycle: at eps = {eps:g} the error "
            f"in {name} gains {speed:.3g} in each unit of time, without end"
        )
        evidence = {"drift": speed, "violation": speed, "variable": name, "observed_order": 0.0}
        evidence["confirmed_by"] = (
            f"the same gain in successive turns, at {precision.digits} digits"
        )
        trial = self._trial(case)
        return Trial(Status.FAILS, -1.0, reason, {**trial.evidence, **evidence}, plots=trial.plots)

    def _refutation(self, case: _Case, trial: Trial, digits: int) -> Trial:
        """Return a failure at high precision, unless more digits change a faint error."""
        name = trial.evidence["variable"]
        last = case.descent.readings()[name].last
        assert last is not None
        if last.error < FAINT * case.draw.scales[name]:
            again = case.measure(Precision(digits + HEADROOM))(last.eps)[name][0]
            if not abs(again - last.error) <= AGREEMENT * last.error:
                return replace(trial, status=Status.DOUBTFUL, reason="more digits change the error")
        route = f"a second ladder down to eps = {last.eps:g}, solved to {digits} digits"
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})

    def _confirm_rapid(self, case: _Case, trial: Trial) -> Trial:
        """Repeat one rung at high precision; forcing in fast time puts smaller eps out of reach."""
        name = trial.evidence["variable"]
        end = self.comparison.times(case.draw.point, 0.01)[1]
        rungs = case.descent.rungs[name]
        rung = min(
            (r for r in rungs if r.eps >= end / PRECISE_RADIANS),
            key=lambda r: r.eps,
            default=rungs[0],
        )
        again = case.measure(Precision(DIGITS))(rung.eps)[name][0]
        if not abs(again - rung.error) <= AGREEMENT * rung.error:
            return replace(trial, status=Status.DOUBTFUL, reason="more digits change the error")
        route = f"the rung at eps = {rung.eps:g}, solved again to {DIGITS} digits"
        return replace(trial, evidence={**trial.evidence, "confirmed_by": route})
