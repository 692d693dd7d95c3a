"""Convergence tables: errors on a ladder of eps down to the noise floor, and their verdict."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil, floor, isfinite, isnan, log10, nan, sqrt
from typing import Any

from twoscale.checks.order.slopes import (
    RESOLVED,
    SHORTFALL,
    OrderEstimate,
    Rung,
    Trend,
    drops_suddenly,
    estimate_order,
    falls_steeply,
)
from twoscale.errors import SolveError
from twoscale.model.claims import big_o
from twoscale.ode.control import ExhaustedError
from twoscale.plots import Plot, Series
from twoscale.search.trial import Status, Trial

# eps -> for each named error, (error, noise) or (error, noise, sampling error) as in Rung.
Measure = Callable[[float], Mapping[str, tuple[float, ...]]]

# Three slopes show whether the last has settled.
WANTED_RUNGS = 4
# The refinement begins where an error of eps^order is this size: four rungs above doubles' noise.
FIRST_ERROR = 1e-6
# A rung in the noise is the last if the two before it predict that, to within this factor.
NEAR_FLOOR = 2.0
# exp(-c/eps) is steep and above the noise for a decade of eps, which so many halvings find.
BISECTIONS = 4

# A draw's rungs are read several times over.
_estimate_order = lru_cache(maxsize=1024)(estimate_order)

_STATUS = {
    Trend.FAILS: Status.FAILS,
    Trend.UNSETTLED: Status.SUSPECT,
    Trend.TOO_FEW: Status.UNDECIDED,
    Trend.HOLDS: Status.HOLDS,
    Trend.BELOW: Status.UNDECIDED,
}


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """Values of eps from `largest` to `smallest`, `step` decades apart.

    The refinement begins at `start`, and higher rungs are used only if too few are above the noise.
    Both `step` and `start` follow from the order unless they are given. Every value is then
    multiplied by `factor`.
    """

    largest: float = 0.1
    smallest: float = 1e-12
    start: float | None = None
    step: float | None = None
    factor: float = 1.0

    def spacing(self, order: float | None) -> float:
        """Return the decades between rungs: by default, the error falls about tenfold."""
        return self.step or 1 / min(floor(max(order or 1.0, 1.0) + 0.5), 4)

    @lru_cache(maxsize=256)  # noqa: B019
    def values(self, order: float | None) -> tuple[tuple[float, ...], int]:
        """Return every eps, as short decimals, and the index of the first one to try."""
        power = max(order or 1.0, 1.0)
        step = self.spacing(order)
        count = floor(log10(self.largest / self.smallest) / step + 1e-6) + 1
        values = tuple(_short(self.factor * self.largest * 10 ** (-step * k)) for k in range(count))
        start = self.start or FIRST_ERROR ** (1 / power)
        index = ceil(log10(self.largest / start) / step - 1e-6)
        return values, max(0, min(index, count - WANTED_RUNGS))


@dataclass
class ConvergenceTable:
    """The rungs of each named error, by descending eps, and the eps that gave none."""

    order: float | None
    rungs: dict[str, list[Rung]] = field(default_factory=dict)
    failures: dict[float, SolveError] = field(default_factory=dict)
    # Rungs of an earlier ladder, which are shown but not judged.
    above: dict[str, list[Rung]] = field(default_factory=dict)
    # The size that each error is compared with, in pictures and in the detection limit.
    scales: dict[str, float] = field(default_factory=dict)
    # Errors that barely leave the noise, and are to count as below resolution.
    faint: set[str] = field(default_factory=set)

    @property
    def failure(self) -> tuple[float, SolveError] | None:
        """The failure at the smallest eps, if no rung lies below it."""
        if not self.failures or (self.rungs and all(self.rungs.values())):
            return None
        return min(self.failures), self.failures[min(self.failures)]

    @property
    def exhausted(self) -> bool:
        """Whether a solve ran out of steps, as one at a smaller eps would."""
        return self.failure is not None and isinstance(self.failure[1], ExhaustedError)

    def shown(self, name: str) -> list[Rung]:
        return [*self.above.get(name, ()), *self.rungs.get(name, ())]

    def continue_with(self, other: ConvergenceTable, names: Sequence[str]) -> None:
        """Let another ladder's rungs decide the named errors."""
        self.failures, self.faint = other.failures, self.faint - set(names)
        for name in names:
            rungs = other.rungs.get(name, [])
            top = rungs[0].eps if rungs else 0.0
            self.above[name] = [r for r in self.shown(name) if r.eps > top and r.resolved]
            self.rungs[name] = rungs

    def estimates(self) -> dict[str, OrderEstimate]:
        found = {
            name: _estimate_order(tuple(rungs), self.order) for name, rungs in self.rungs.items()
        }
        return found | {
            name: OrderEstimate(Trend.BELOW, last=found[name].last) for name in self.faint
        }

    def add(self, measure: Measure, eps: float) -> bool:
        """Measure one rung. A failure discards the rungs above it, and returns False."""
        try:
            found = {name: Rung(eps, *map(float, row)) for name, row in measure(eps).items()}
            for name, rung in found.items():
                if not isfinite(rung.error + rung.noise):
                    raise SolveError(f"{_subject(name)} is {rung.error + rung.noise}")
        except SolveError as error:
            self.failures[eps] = error
            self.rungs = {k: [r for r in v if r.eps < eps] for k, v in self.rungs.items()}
            return False
        for name, rung in found.items():
            self.rungs[name] = sorted([*self.rungs.get(name, ()), rung], key=lambda r: -r.eps)
        return True


def refine(measure: Measure, order: float | None, ladder: Ladder | None = None) -> ConvergenceTable:
    """Go down until every error is in its noise, then up until each has enough rungs above it."""
    values, start = (ladder or Ladder()).values(order)
    table = ConvergenceTable(order)
    for eps in values[start:]:
        measured = table.add(measure, eps)
        if table.exhausted or (measured and all(map(_at_floor, table.rungs.values()))):
            break
    for eps in reversed(values[:start]):
        enough = all(_enough(rungs, order) for rungs in table.rungs.values())
        if table.failures or enough or not table.add(measure, eps):
            break
    for name, rungs in table.rungs.items():
        table.rungs[name] = _with_decay(rungs, order, measure, name)
    return table


def _with_decay(rungs: list[Rung], order: float | None, measure: Measure, name: str) -> list[Rung]:
    """Bisect a sudden drop into the noise, and add the rungs that show the error decaying there.

    A true decay is continuous in eps. An error that is lost to underflow has no such rungs.
    """
    count = max((i for i, rung in enumerate(rungs, 1) if rung.resolved), default=0)
    above, below = rungs[:count], rungs[count:]
    if not (above and below and drops_suddenly(above[-1], below[0])):
        return rungs
    if _estimate_order(tuple(rungs), order).trend is Trend.HOLDS:
        return rungs
    lower = below[0].eps
    with suppress(SolveError):
        for _ in range(BISECTIONS):
            eps = _short(sqrt(above[-1].eps * lower))
            if not lower < eps < above[-1].eps:
                break
            rung = Rung(eps, *map(float, measure(eps)[name]))
            if not rung.resolved:
                lower = eps
            elif falls_steeply(above[-1], rung, order or 0.0):
                return [*above, rung, *below]
            else:
                above.append(rung)
    return rungs


def _short(eps: float) -> float:
    return float(f"{eps:.3g}")


def judge_ladder(measure: Measure, order: float | None, ladder: Ladder | None = None) -> Trial:
    """Judge one draw of a search: is every error O(eps^order), or o(1) for None?

    `measure` may raise SolveError. At a large eps that drops the rung; at the
    smallest, like slopes that have not settled, it makes the trial SUSPECT. Too few rungs above
    the noise make it UNDECIDED. A trial that FAILS is still to be confirmed.
    """
    return trial_of(refine(measure, order, ladder))


def trial_of(table: ConvergenceTable, *, exact: bool = False) -> Trial:
    """Sum up a table by its worst error. With `exact`, errors wholly in the noise hold."""
    if table.failure is not None:
        eps, error = table.failure
        return Trial(Status.SUSPECT, reason=f"at eps = {eps:g}, the smallest tried, {error}")
    estimates = table.estimates()
    name = min(estimates, key=lambda k: (estimates[k].trend.value, _rank(estimates[k].slope)))
    worst, order = estimates[name], table.order
    status = Status.HOLDS if exact and worst.trend is Trend.BELOW else _STATUS[worst.trend]
    evidence: dict[str, Any] = {
        "observed_order": _rounded(worst.slope),
        "ladder": [{"eps": r.eps, "error": r.error, "noise": r.noise} for r in table.shown(name)],
        "detection_limit": max(_limit(table, k, estimate) for k, estimate in estimates.items()),
    }
    if name:
        evidence["variable"] = name
        evidence["orders"] = {k: _rounded(r.slope) for k, r in estimates.items()}
    if below := [k or "error" for k, r in estimates.items() if r.trend is Trend.BELOW]:
        evidence["below_resolution"] = below
    if worst.trend is Trend.FAILS and worst.last is not None:
        evidence["violation"] = worst.last.error
    # Rounded, so that a search does not chase the noise in a slope.
    margin = SHORTFALL + round(worst.slope - (order or 0.0), 2)
    if status is Status.HOLDS:
        margin = 1.0 if isnan(margin) else max(margin, 0.0)
    elif status is Status.FAILS:
        margin = min(margin - SHORTFALL, -SHORTFALL)
    reason = _reason(name, worst, table.shown(name), order)
    return Trial(status, margin, reason, evidence, plots=lambda: [plot(table)])


def plot(table: ConvergenceTable) -> Plot:
    """Return the errors on log-log axes, with the claimed slope and the noise floor."""
    series, every = [], []
    for name in table.rungs:
        scale = table.scales.get(name) or 1.0
        rungs = [Rung(r.eps, r.error / scale, r.noise / scale) for r in table.shown(name)]
        errors = [r.error or nan for r in rungs]
        series.append(Series(name or "error", [r.eps for r in rungs], errors, "marked"))
        every += rungs
    eps = sorted({r.eps for r in every})
    resolved = [r for r in every if r.resolved]
    if resolved and table.order is not None:
        # Through the largest error of the middle rung, so that a departure shows at the end.
        middle = sorted({r.eps for r in resolved})
        at = middle[len(middle) // 2]
        size = 2 * max(r.error for r in resolved if r.eps == at)
        line = [size * (e / at) ** table.order for e in eps]
        series.append(Series(f"claimed slope {table.order:g}", eps, line, "dashed"))
    noise = [max(r.noise for r in every if r.eps == e) or nan for e in eps]
    series.append(Series("noise floor", eps, noise, "dotted"))
    label = "largest error, relative to the variable" if table.scales else "error"
    return Plot("Error against eps", "eps", label, tuple(series), xlog=True, ylog=True)


def _enough(rungs: Sequence[Rung], order: float | None) -> bool:
    return (
        sum(r.resolved for r in rungs) >= WANTED_RUNGS
        or _estimate_order(tuple(rungs), order).trend is Trend.HOLDS
    )


def _at_floor(rungs: Sequence[Rung]) -> bool:
    """Whether the error is in the noise for good; a sudden drop may be a change of sign."""
    if len(rungs) < 2 or rungs[-1].resolved:
        return False
    if len(rungs) < 3 or not rungs[-2].resolved:
        return not rungs[-2].resolved
    expected = rungs[-2].error ** 2 / max(rungs[-3].error, rungs[-2].error)
    return expected <= NEAR_FLOOR * RESOLVED * min(rungs[-1].noise, rungs[-2].noise)


def _limit(table: ConvergenceTable, name: str, estimate: OrderEstimate) -> float:
    """Return the least c for which a term c eps^(order - 1), or c alone, would have shown.

    A term is sure to show once it is as large as the error on the last rung judged.
    """
    power = max((table.order or 1.0) - 1, 0.0)
    judged = [r for r in table.rungs[name] if r == estimate.last or not r.resolved]
    least = min(max(r.error, RESOLVED * r.noise) / r.eps**power for r in judged)
    return float(f"{least / (table.scales.get(name) or 1.0):.2g}")


def _reason(name: str, estimate: OrderEstimate, rungs: Sequence[Rung], order: float | None) -> str:
    subject = _subject(name)
    if estimate.last is None and any(r.resolved for r in rungs):
        return f"{subject} drops into the noise faster than claimed"
    if estimate.last is None:
        noise = max(r.noise for r in rungs)
        size = f"within its noise ({noise:.1g})" if noise else "exactly 0"
        return f"{subject} is below resolution: {size} at every eps, so no order is fitted"
    where = f"{estimate.last.error:.3g} at eps = {estimate.last.eps:g}"
    slope = f"{round(estimate.slope, 2) + 0.0:.2f}"
    if estimate.trend in (Trend.TOO_FEW, Trend.BELOW):
        return f"{subject} has too few rungs clear of the noise to show an order ({where})"
    if estimate.trend is Trend.UNSETTLED:
        return f"the slope of {subject} has not settled: it is {slope} at the last rung ({where})"
    if estimate.trend is Trend.HOLDS and isnan(estimate.slope):
        return f"{subject} drops into the noise faster than claimed, from {where}"
    if estimate.trend is Trend.HOLDS:
        claim = "tends to 0" if order is None else f"is {big_o(order)}"
        return f"{subject} {claim}: it scales as eps^{slope} down to eps = {estimate.last.eps:g}"
    if order is None:
        return f"{subject} does not tend to 0: it is {where}"
    return f"{subject} is not {big_o(order)}: it scales as eps^{slope}, and is {where}"


def _subject(name: str) -> str:
    return f"the error in {name}" if name else "the error"


def _rank(slope: float) -> float:
    return float("inf") if isnan(slope) else slope


def _rounded(slope: float) -> float | None:
    return None if isnan(slope) else round(slope, 3) + 0.0
