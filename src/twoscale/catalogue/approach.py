"""How near a full system comes to the limit of its reduced system, as eps falls."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from twoscale.catalogue.competition import GRID, NEAR, CompetitionProblem
from twoscale.catalogue.routes import DOUBLES
from twoscale.checks.order.ladder import Ladder, refine, trial_of
from twoscale.checks.order.slopes import RESOLVED, SHORTFALL, Rung
from twoscale.expr.tape import Floats
from twoscale.ode.precision import Precision
from twoscale.search.trial import Status, Trial

# (eps, times, precision) -> the full solution, in fractions of the population.
Solve = Callable[[float, Floats, Precision], Floats]

# Three rungs are the fewest that show a settled slope, and each is a solve over many periods.
# An error that builds up during a slow rise needs the smaller eps to show its order.
LATE = Ladder(largest=1e-3, smallest=1e-6, step=1.5)
THROUGHOUT = Ladder(largest=1e-4, smallest=1e-7, step=1.5)
# The noise of a solve is its difference from one with this many times the tolerance.
LOOSER = 10


def _falls(rungs: Sequence[Rung]) -> bool:
    """Whether the last error is in the noise, as when rates hardly move, or fell like eps."""
    if len(rungs) < 2:
        return False
    before, last = rungs[-2:]
    expected = before.error * (last.eps / before.eps) ** (1 - SHORTFALL)
    return bool(last.error <= max(expected, RESOLVED * last.noise))


def first_order(
    solve: Solve,
    times: Floats,
    errors: Callable[[Floats], Mapping[str, float]],
    uncertainty: float,
    ladder: Ladder,
    precision: Precision,
) -> Trial:
    """Judge whether a solution's `errors` are O(eps). `uncertainty` is that of their reference.

    The ladder is in doubles. A higher precision repeats its last rung.
    """
    # The solver's error neither builds up nor depends much on eps, so a short solve measures it.
    early = (times - times[0])[:GRID]
    fine, rough = (
        solve(ladder.largest, early, Precision(rtol=k * DOUBLES.rtol)) for k in (1, LOOSER)
    )
    noise = uncertainty + DOUBLES.rtol + float(abs(fine - rough).max())

    def measure(eps: float) -> dict[str, tuple[float, ...]]:
        return {name: (e, noise) for name, e in errors(solve(eps, times, DOUBLES)).items()}

    table = refine(measure, 1, ladder)
    trial = trial_of(table, exact=True)
    if trial.status is Status.UNDECIDED and all(map(_falls, table.rungs.values())):
        reason = "the error falls like eps, as far as its noise lets that be seen"
        trial = replace(trial, status=Status.HOLDS, reason=reason)
    if trial.status is Status.HOLDS:
        # A slope just above 1 is no sign of a violation nearby.
        return replace(trial, margin=1.0)
    if precision != DOUBLES and trial.status is Status.FAILS:
        last = trial.evidence["ladder"][-1]
        again = errors(solve(last["eps"], times, precision))[trial.evidence.get("variable", "")]
        if not abs(again - last["error"]) <= 2 * noise:
            return Trial(Status.SUSPECT, reason="the two solvers differ on the last rung")
    return trial


def ends_near(
    problem: CompetitionProblem,
    survives: bool,
    solve: Solve,
    spread: Callable[[Floats, Floats], Floats],
) -> Trial:
    """Judge whether the full solution ends within O(eps) of `problem.limit(survives)`.

    The reduced system fixes the wait, so one wait serves every eps, as the theorems ask.
    `spread(times, sizes)` gives the fast equilibrium, in the layout of `solve`.
    """
    late, limit = problem.late(), problem.limit(survives)
    times = problem.grid(late.periods)
    goal = spread(times, limit)
    # What is left of the transient counts as noise, but never so much as to hide a wrong limit.
    left = min(float(abs(late.sizes - limit).sum(axis=1).max()), NEAR)
    return first_order(
        solve, times, lambda x: {"": abs(x - goal).max()}, left, LATE, problem.precision
    )
