"""Judges of what (1) says at one time, and of its reproduction numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from twoscale.catalogue.multistrain.network import Array, Network
from twoscale.catalogue.multistrain.systems import reduced_problem, solve_full
from twoscale.catalogue.routes import within_noise
from twoscale.ode.precision import Precision
from twoscale.search.trial import Status, Trial, by_margin

# Sums of a few dozen terms of size 1 agree to this.
ROUNDING = 1e-11
# Quadrature by the solver agrees with the trapezoid rule to this, relative to the rates' size.
QUADRATURE = 1e-7
# Times in a period at which a statement is tried.
TIMES = 7
# A start so rare that the hosts stay susceptible for two periods at any growth that is drawn.
RARE = 1e-200
# So small that the O(eps) shift of the threshold is far inside the gap that is tried.
SMALL_EPS = 1e-9


def _times(network: Network) -> Array:
    return network.period * np.arange(TIMES) / TIMES


def simplex(network: Network, _: Precision) -> Trial:
    """On every face, migration and the disease each keep the total, and neither points outward."""
    rates, worst = network.at(_times(network)), []
    for face in np.ndindex(network.start.shape):
        state = network.start[..., None].copy()
        state[face] = 0
        for change in (rates.moved(state), rates.local(state)):
            worst += [abs(change.sum(axis=(0, 1))).max(), -change[face].min()]
    return within_noise(float(np.max(worst)), ROUNDING, "the largest flow out of the simplex")


def fast_equilibrium(network: Network, _: Precision) -> Trial:
    """Migration alone, with the time frozen, carries the start to (3)."""
    rates = network.at(_times(network))
    matrices = np.moveaxis(rates.migration, -1, 0)
    leaving, unit = matrices.sum(axis=2), np.eye(network.shape[0])
    # One Euler step that keeps everyone nonnegative has the same limit as the flow.
    steps = unit + (matrices - unit * leaving[:, :, None]) / (2 * leaving.max())
    for _squaring in range(30):
        steps = steps @ steps
        steps /= steps.sum(axis=2, keepdims=True)
    reached = np.einsum("tcik,ck->cit", steps, network.start)
    claimed = rates.spread(network.start[1:].sum(axis=1, keepdims=True))
    worst = np.max([abs(reached - claimed).max(), abs(rates.moved(claimed)).max()])
    return within_noise(float(worst), ROUNDING, "the distance from the fast equilibrium")


def aggregated_equations(network: Network, _: Precision) -> Trial:
    """The sum of (1) over the patches, taken at (3), is (4)."""
    rates, sizes = network.at(_times(network)), network.start[1:].sum(axis=1, keepdims=True)
    derived = rates.local(rates.spread(sizes)).sum(axis=1)
    B, D = rates.aggregated
    printed = (B * (1 - sizes.sum()) - D) * sizes
    worst = abs(derived - np.vstack([-printed.sum(axis=0), printed])).max()
    return within_noise(float(worst), ROUNDING, "the difference between (4) and the sum of (1)")


def long_run_mean(network: Network, precision: Precision) -> Trial:
    """The integral of f - mean(f) is periodic, hence bounded, for f = B_j - D_j."""
    # With no infection, the logarithms of (4) are the integrals of B_j - D_j.
    empty = replace(reduced_problem(network, precision), start=np.zeros(network.shape[1]))
    periods = 8
    first = _times(network)
    before, after = np.split(empty.logs(np.append(first, first + periods * network.period)), 2)
    B, D = network.means
    worst = (abs((after - before) / (periods * network.period) - (B - D)) / (B + D)).max()
    return within_noise(float(worst), QUADRATURE, "the difference between the two means")


def threshold(network: Network, precision: Precision) -> Trial:
    """In (1), each rare strain grows over a period exactly if its R_j exceeds 1."""
    start = RARE * (network.start + 1)
    start[0] = 1 / network.shape[0]
    times = network.period * np.array([1.0, 2.0])
    sizes = solve_full(replace(network, start=start), SMALL_EPS, times, precision)[1:].sum(axis=1)
    growth, numbers = np.log(sizes[:, 1] / sizes[:, 0]) / network.period, network.numbers
    j = int(np.argmin(growth * (numbers - 1)))
    reason = f"strain {j + 1} has R = {numbers[j]:.6g} and grows at the rate {growth[j]:.3g}"
    margin = float(np.sign(growth[j] * (numbers[j] - 1)))
    return by_margin(margin, reason, **({"violation": abs(growth[j])} if margin < 0 else {}))


def below_local(network: Network, _: Precision) -> Trial:
    """Each global number is below the strain's number in every isolated patch."""
    w = network.waves
    local = w.beta[..., 0] / (w.mu[:, 0] + w.gamma[..., 0])
    ratio = float((network.numbers[:, None] / local).max())
    reason = f"the largest ratio of a global number to a local one is {ratio:.4g}"
    if ratio >= 1:
        return Trial(Status.FAILS, 1 - ratio, reason, {"violation": ratio - 1})
    return by_margin(1 - ratio, reason)
