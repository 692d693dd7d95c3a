"""One step of every cohort, exact for rates that are held at their means over the step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from twoscale.expr.jit import fused, variant
from twoscale.pde.exponential import exponentials
from twoscale.pde.model import Array
from twoscale.pde.tables import NONE, Block, Pattern, Structure

# The newborn's own births are summed as a series; this many terms reach rounding at a ratio of 0.8.
BIRTH_TERMS = 170
# Opposite fast flows change by far more than a cohort holds. Above this ratio, the rounding of a
# matrix times that change would show, so the change is carried through the squarings instead.
STIFF_CHANGE = 1e3


class Lanes(NamedTuple):
    """Room for one step. `rate`, `exits`, `deaths` and `gain` are multiplied by its length."""

    # exp, phi1 and phi2 of each lane's rate matrix.
    phi: Array
    work: Array
    rate: Array
    exits: Array
    deaths: Array
    # Numbers in each compartment: at the start, added by sources, on average, at the end.
    start: Array
    gain: Array
    mean: Array
    end: Array
    # One generation of the newborn, and the mean number of them over the step.
    born: Array
    present: Array
    carried: Array


@variant("contract", allocates=True)
def room(shape: Structure, n: int, lanes: int) -> Lanes:
    phi = np.empty((2, 3, len(shape.pattern.row), lanes))
    u = np.empty((10, n, lanes))
    rate = np.empty((len(shape.flows), lanes))
    births = np.empty((2, n))
    return Lanes(
        phi[0], phi[1], rate, u[0], u[1], u[2], u[3], u[4], u[5], births[0], births[1], u[6:]
    )


@fused
def add_product(pattern: Pattern, matrix: Array, u: Array, lanes: int, out: Array) -> None:
    for z in range(len(pattern.row)):
        i, j = pattern.row[z], pattern.column[z]
        for x in range(lanes):
            out[i, x] += matrix[z, x] * u[j, x]


@fused
def clear(u: Array, lanes: int) -> None:
    for i in range(len(u)):
        for x in range(lanes):
            u[i, x] = 0.0


@fused
def _factor(shape: Structure, f: int, integrals: Array) -> float:
    times, per = shape.flows[f, 2], shape.flows[f, 3]
    factor = 1.0 if times == NONE else float(integrals[times])
    if per == NONE:
        return factor
    return factor / float(integrals[per]) if integrals[per] > 0 else 0.0


@fused
def average(shape: Structure, b: Block, k: int, integrals: Array, w: Lanes, found: Array) -> bool:
    """Take step k with the given integrals, and put their means over that step in `found`.

    Returns False if the step is too long for the births, or if a number is not finite.
    """
    first, lanes, d = b.offset[k], b.offset[k + 1] - b.offset[k], b.length[k]
    mortality, living = b.mortality[first:], b.living[first:]
    for i in range(len(w.exits)):
        for x in range(lanes):
            w.exits[i, x] = w.deaths[i, x] = d * mortality[x]
    for f in range(len(shape.flows)):
        i, factor, given = shape.flows[f, 0], d * _factor(shape, f, integrals), b.rate[f, first:]
        for x in range(lanes):
            w.rate[f, x] = factor * given[x]
            w.exits[i, x] += w.rate[f, x]
        if shape.flows[f, 1] == NONE:
            for x in range(lanes):
                w.deaths[i, x] += w.rate[f, x]
    nothing = w.carried[:0]
    if not exponentials(shape.pattern, w.rate, w.exits, w.deaths, lanes, w.phi, w.work, nothing):
        return False
    clear(w.gain, lanes)
    clear(w.mean, lanes)
    add_product(shape.pattern, w.phi[1], w.start, lanes, w.mean)
    if len(shape.sourced):
        for s in range(len(shape.sourced)):
            for x in range(lanes):
                w.gain[shape.sourced[s], x] = d * b.source[s, first + x]
        add_product(shape.pattern, w.phi[2], w.gain, lanes, w.mean)
    if not _bear(shape, b, k, w):
        return False
    for j in range(len(found)):
        found[j] = 0.0
    for p in range(len(shape.weights)):
        weight, mean = b.weight[p, first:], w.mean[shape.weights[p, 1]]
        term = _weighted(weight, living, mean, lanes)
        if not math.isfinite(term):
            return False
        found[shape.weights[p, 0]] += term
    return True


# Reordered, so that the sum is vectorised.
@variant("contract", "reassoc")
def _weighted(weight: Array, living: Array, u: Array, lanes: int) -> float:
    total = 0.0
    for x in range(lanes):
        total += weight[x] * living[x] * u[x]
    return total


@fused
def _bear(shape: Structure, b: Block, k: int, w: Lanes) -> bool:
    """Add the births of step k to its last lane: the cohorts', then each new generation's."""
    first, lanes, d = b.offset[k], b.offset[k + 1] - b.offset[k], b.length[k]
    last, n, pattern = lanes - 1, len(w.mean), shape.pattern
    born, present = w.born, w.present
    for i in range(n):
        born[i] = d * b.inflow[i, k]
    for p in range(len(shape.parents)):
        fertility, mean = b.fertility[shape.parents[p, 0], first:], w.mean[shape.parents[p, 2]]
        born[shape.parents[p, 1]] += d * _weighted(fertility, b.living[first:], mean, lanes)
    total = 0.0
    for _ in range(BIRTH_TERMS):
        size = 0.0
        for i in range(n):
            size += abs(born[i])
            w.gain[i, last] += born[i]
            present[i] = 0.0
        total += size
        for z in range(len(pattern.row)):
            present[pattern.row[z]] += w.phi[2, z, last] * born[pattern.column[z]]
        for i in range(n):
            w.mean[i, last] += present[i]
            born[i] = 0.0
        if size <= 1e-16 * total:
            return math.isfinite(total)
        for p in range(len(shape.parents)):
            own = b.fertility[shape.parents[p, 0], first + last] * present[shape.parents[p, 2]]
            born[shape.parents[p, 1]] += d * own
    return False


@fused
def finish(
    shape: Structure, b: Block, k: int, integrals: Array, growth: Array, w: Lanes, lag: Array
) -> None:
    """Put the end of step k in `w.end`, and the new lag of each lane in `w.mean`.

    A fast compartment ends a step at the balance of the mean rates, half a step behind. The lag
    is the response to the linear change of the rates, (phi2 - phi1/2)(dA u + df), carried from
    step to step. It averages to 0 over a step, so it is added to the output only. `growth` is
    each integral's relative change over the step.
    """
    first, lanes, d = b.offset[k], b.offset[k + 1] - b.offset[k], b.length[k]
    pattern, flows, push = shape.pattern, shape.flows, w.carried[0]
    clear(w.end, lanes)
    add_product(pattern, w.phi[0], w.start, lanes, w.end)
    add_product(pattern, w.phi[1], w.gain, lanes, w.end)
    clear(push, lanes)
    for s in range(len(shape.sourced)):
        for x in range(lanes):
            push[shape.sourced[s], x] = d * b.source_change[s, first + x]
    for f in range(len(shape.flows)):
        i, j, times, per = flows[f, 0], flows[f, 1], flows[f, 2], flows[f, 3]
        factor, change = d * _factor(shape, f, integrals), b.rate_change[f, first:]
        grown = (0.0 if times == NONE else growth[times]) - (0.0 if per == NONE else growth[per])
        for x in range(lanes):
            moved = (factor * change[x] + grown * w.rate[f, x]) * w.end[i, x]
            push[i, x] -= moved
            if j != NONE:
                push[j, x] += moved
    clear(w.mean, lanes)
    add_product(pattern, w.phi[0], lag, lanes, w.mean)
    _respond(pattern, w, lanes)


@fused
def _respond(pattern: Pattern, w: Lanes, lanes: int) -> None:
    """Add (phi2 - phi1/2) times `w.carried[0]` to `w.mean`."""
    push, stiff = w.carried[0], False
    for x in range(lanes):
        change = held = 0.0
        for i in range(len(push)):
            change += abs(push[i, x])
            held += abs(w.end[i, x])
        stiff |= change > STIFF_CHANGE * held
    if stiff:
        exponentials(pattern, w.rate, w.exits, w.deaths, lanes, w.phi, w.work, w.carried)
        for i in range(len(push)):
            for x in range(lanes):
                w.mean[i, x] += w.carried[1, i, x]
        return
    for z in range(len(pattern.row)):
        i, j = pattern.row[z], pattern.column[z]
        for x in range(lanes):
            w.mean[i, x] += (w.phi[2, z, x] - 0.5 * w.phi[1, z, x]) * push[j, x]
