"""How near a full system comes to the limit of its reduced system, as eps falls."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from twoscale.catalogue.competition import NEAR, Race
from twoscale.catalogue.routes import DOUBLES, Route
from twoscale.checks.order.ladder import Ladder, descend, trial_of
from twoscale.checks.trial import Status, Trial
from twoscale.solvers.tape import Floats

# (eps, times, route) -> the full solution, in shares of the population.
Solve = Callable[[float, Floats, Route], Floats]

# Large values of eps say little about an order, and below 1e-7 the error meets the solver's.
LADDER = Ladder(largest=1e-2, smallest=1e-7)
# The noise of a solve is its difference from one with this many times the tolerance.
LOOSER = 10


def first_order(
    solve: Solve,
    times: Floats,
    errors: Callable[[Floats], Mapping[str, float]],
    blur: float,
    route: Route,
) -> Trial:
    """Judge whether a solution's `errors` are O(eps). `blur` is that of what it is compared with.

    The ladder is in doubles. Another route repeats its last rung.
    """
    noise: list[float] = []

    def measure(eps: float) -> dict[str, tuple[float, ...]]:
        state = solve(eps, times, DOUBLES)
        # The solver's error hardly depends on eps, so it is measured on the first rung only.
        if not noise:
            rough = solve(eps, times, Route(rtol=LOOSER * DOUBLES.rtol))
            noise.append(blur + DOUBLES.rtol + float(abs(state - rough).max()))
        return {name: (error, noise[0]) for name, error in errors(state).items()}

    trial = trial_of(descend(measure, 1, LADDER), exact=True)
    if route != DOUBLES and trial.status is Status.FAILS:
        last = trial.evidence["ladder"][-1]
        again = errors(solve(last["eps"], times, route))[trial.evidence.get("variable", "")]
        if not abs(again - last["error"]) <= 2 * noise[0]:
            return Trial(Status.DOUBTFUL, reason="the two solvers differ on the last rung")
    return trial


def ends_near(
    race: Race, survives: bool, solve: Solve, spread: Callable[[Floats, Floats], Floats]
) -> Trial:
    """Judge whether the full solution ends within O(eps) of `race.limit(survives)`.

    The reduced system fixes the wait, so one wait serves every eps, as the theorems ask.
    `spread(times, sizes)` gives the fast equilibrium, in the layout of `solve`.
    """
    late, limit = race.late(), race.limit(survives)
    times = race.grid(late.periods)
    goal = spread(times, limit)
    # What is left of the transient counts as noise, but never so much as to hide a wrong limit.
    left = min(float(abs(late.sizes - limit).sum(axis=1).max()), NEAR)
    return first_order(solve, times, lambda x: {"": abs(x - goal).max()}, left, race.route)
