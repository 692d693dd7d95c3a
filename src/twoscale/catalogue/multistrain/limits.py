"""Judges of where the solutions of (4) and (1) end. The strain that should win is the first."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from twoscale.catalogue.approach import LOOSER, THROUGHOUT, ends_near, first_order
from twoscale.catalogue.competition import GRID, NEAR, reaches
from twoscale.catalogue.multistrain.network import Array, Network
from twoscale.catalogue.multistrain.systems import reduced_problem, solve_full
from twoscale.ode.precision import Precision
from twoscale.search.trial import Status, Trial, by_margin

# Theorem 1 is followed until the reduced solution has settled, or for this many periods.
PATIENCE = 40
# Invasion numbers are kept this far above 1, since the rarer strain settles like exp((1 - Q) D t).
INVASION_GAP = 0.02
RARE_STARTS = (1e-3, 1e-40, 1e-80)


def reduced_limit(network: Network, precision: Precision) -> Trial:
    """Theorems 2 to 4: (4) ends on the first strain's orbit if R_1 > 1, and else on no disease."""
    return reaches(reduced_problem(network, precision), survives=bool(network.numbers[0] > 1))


def full_limit(network: Network, precision: Precision) -> Trial:
    """Theorem 5: after a time that (4) fixes, (1) is within O(eps) of that limit, spread by (3)."""
    return ends_near(
        reduced_problem(network, precision),
        bool(network.numbers[0] > 1),
        partial(solve_full, network),
        lambda times, sizes: network.at(times).spread(sizes.T),
    )


def aggregation(network: Network, precision: Precision) -> Trial:
    """Theorem 1: (1) stays within O(eps) of (4)."""
    reduced = reduced_problem(network, precision)
    late = reduced.settle(PATIENCE)
    periods = PATIENCE if late is None else late.periods + 2
    times = network.period * np.arange(0, GRID * periods + 1, 4) / GRID
    sizes = reduced.sizes(reduced.logs(times))
    rough = replace(reduced, precision=Precision(rtol=LOOSER * precision.rtol))
    uncertainty = float(abs(sizes - rough.sizes(rough.logs(times))).max())
    goal = network.at(times).spread(sizes.T)

    def errors(state: Array) -> dict[str, float]:
        error = state - goal
        totals, patches = error.sum(axis=1), error[..., times >= 1]
        return {"the totals": abs(totals).max(), "the patches": abs(patches).max()}

    return first_order(
        partial(solve_full, network), times, errors, uncertainty, THROUGHOUT, precision
    )


def invasion_numbers(network: Network) -> Array:
    """Return Q_j = mean(B_j (1 - I_i*))/mean(D_j) for two strains; I_i* is 0 unless R_i > 1."""
    alone = [reduced_problem(network.with_strain(i)) for i in (1, 0)]
    survives = network.numbers[::-1] > 1
    others = np.array([r.limit(s)[1:, 0] for r, s in zip(alone, survives, strict=True)])
    B, _ = network.at(alone[0].grid()[1:]).aggregated
    numbers: Array = (B * (1 - others)).mean(axis=1) / network.means[1]
    return numbers


def coexistence(network: Network, precision: Precision) -> Trial:
    """If each of two strains can invade the other, (4) ends with both present."""
    numbers = invasion_numbers(network)
    if numbers.min() < 1 + INVASION_GAP - NEAR:
        return Trial(Status.OUTSIDE, reason="an invasion number is not clearly above 1")
    means = reduced_problem(network, precision).late().sizes[1:].mean(axis=0)
    reason = "Q = ({:.4g}, {:.4g}), and the late means are ({:.4g}, {:.4g})".format(
        *numbers, *means
    )
    return by_margin(float(np.sign(means.min() - NEAR)), reason, late_means=means.tolist())


def one_waiting_time(network: Network, precision: Precision) -> Trial:
    """The time that the first strain takes to reach its orbit levels off as its start shrinks."""
    reduced = reduced_problem(network, precision)
    rare = (replace(reduced, start=np.append(start, reduced.start[1:])) for start in RARE_STARTS)
    waits = [problem.late().periods for problem in rare]
    reason = (
        f"from I_1(0) = {', '.join(f'{start:g}' for start in RARE_STARTS)}, the orbit is reached "
        f"after {', '.join(map(str, waits))} periods"
    )
    return by_margin(1 + waits[-2] - waits[-1], reason, violation=waits[-1] - waits[-2])
