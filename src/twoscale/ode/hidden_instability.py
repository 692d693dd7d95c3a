"""Look along a finished solve for growth that error control could not see.

A stiff solver damps whatever lies under its tolerance, even where the true solution amplifies it.
The eigenvalues of the Jacobian tell where that happened.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.jit import entry
from twoscale.expr.tape import Floats
from twoscale.ode.control import UNSTABLE, failure
from twoscale.ode.equations import Equations
from twoscale.ode.underflow import RegrowthError

Mask = NDArray[np.bool_]

# Long steps are sampled so that the whole solve has at least this many samples.
SAMPLES = 64
# E-folds of unseen growth that leave the digits as they are.
HARMLESS = 3.0
# A component this many e-folds under its floor may be about to return.
NEAR = 10.0
# The depth is a coarse sum, so it may be off by this fraction of the deepest point.
SLACK = 0.1
# An eigenvalue this small beside the largest may be the rounding of zero.
EIGENVALUE_NOISE = 1e-11
# A pivot that has cancelled to this part of its size may be the rounding of zero.
PIVOT = 1e-12


@entry()
def sample(lengths: Floats, span: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Cut steps into pieces; return each piece's step, and its middle and width as fractions."""
    pieces, count = np.empty(len(lengths), np.intp), 0
    for k in range(len(lengths)):
        fraction = lengths[k] / span
        pieces[k] = math.ceil(min(fraction, 1.0) * SAMPLES) if fraction > 0 else 1
        count += pieces[k]
    steps, middles, widths = np.empty(count, np.intp), np.empty(count), np.empty(count)
    at = 0
    for k in range(len(lengths)):
        for j in range(pieces[k]):
            steps[at], middles[at], widths[at] = k, (j + 0.5) / pieces[k], 1 / pieces[k]
            at += 1
    return steps, middles, widths


@entry()
def suspects(jacobians: Floats, chosen: Mask, reach: Floats) -> NDArray[np.intp]:
    """Return the samples at which the chosen block may have a mode that grows faster than `reach`.

    None does if, in some scaling, each Gershgorin disc lies left of the axis or within reach of 0.
    That is so if the radii allowed, less the other entries' sizes, form an M-matrix. It costs far
    less than eigenvalues.
    """
    n, count = chosen.shape[1], 0
    found, place = np.empty(len(chosen), np.intp), np.empty(n, np.intp)
    a, least = np.empty((n, n)), np.empty(n)
    for k in range(len(chosen)):
        m = 0
        for i in range(n):
            place[m] = i
            m += chosen[k, i]
        for i in range(m):
            for j in range(m):
                a[i, j] = -abs(jacobians[k, place[i] * n + place[j]])
            a[i, i] = max(-jacobians[k, place[i] * (n + 1)], reach[k] + a[i, i])
            least[i] = PIVOT * abs(a[i, i])
        for p in range(m):
            if not a[p, p] > least[p]:
                found[count] = k
                count += 1
                break
            for i in range(p + 1, m):
                ratio = a[i, p] / a[p, p]
                for j in range(p + 1, m if ratio != 0 else 0):
                    a[i, j] -= ratio * a[p, j]
    return found[:count]


class Samples(NamedTuple):
    """Points of a solve, each of which stands for a span of time."""

    times: Floats
    widths: Floats
    y: Floats
    # The fastest rate that the step there can follow.
    reach: Floats
    # The components that lie under their floor.
    underflowed: Mask


class InstabilityMonitor:
    """Adds up unseen growth over consecutive stretches of one solve."""

    def __init__(self, equations: Equations, parameters: Floats) -> None:
        self._equations, self._parameters = equations, parameters
        # The logarithm of each underflowed component over its floor, and the least it has been.
        self._depth, self._deepest = np.zeros(len(equations.state)), np.zeros(len(equations.state))
        self._rate = self._hidden = 0.0
        # The components that have been other than 0 in the stretches so far.
        self.begun = np.zeros(len(equations.state), dtype=bool)

    def check(self, at: Samples, moved: Mask, *, whole: bool, modes: bool) -> None:
        """Look at the next stretch, or the `whole` solve; with `modes`, also above the floors."""
        jacobians, finite = self._equations.jacobian.along(self._parameters, at.times, at.y)
        jacobians = jacobians if finite else np.nan_to_num(jacobians)
        # What only ever falls cannot return, and no later stretch asks how deep it is.
        if not whole or len(suspects(jacobians, at.underflowed, np.zeros(len(jacobians)))):
            self._check_underflowed(at, jacobians)
        if modes:
            self._check_modes(at, jacobians, moved & ~at.underflowed.any(axis=0))

    def _check_underflowed(self, at: Samples, jacobians: Floats) -> None:
        """Raise UnderflowError if components under their floor would grow back to it."""
        times, widths, underflowed = at.times, at.widths, at.underflowed
        changes = np.flatnonzero((underflowed[1:] != underflowed[:-1]).any(axis=1)) + 1
        for part in np.split(np.arange(len(times)), changes):
            chosen = underflowed[part[0]]
            # One that is back early may have grown from the solver's own error.
            early = (self._depth < -NEAR) & (self._rate > 0)
            if (~chosen & (early | (self._depth - self._deepest > HARMLESS))).any():
                raise RegrowthError(float(times[part[0]]), self._deepest < 0, jacobians[part[0]])
            self._depth[~chosen] = self._deepest[~chosen] = 0
            if not chosen.any():
                continue
            rates = _eigenvalues(jacobians[part], chosen).real.max(axis=1)
            depth = self._depth[chosen] + np.cumsum(rates * widths[part])[:, None]
            deepest = np.minimum(np.minimum.accumulate(depth), self._deepest[chosen])
            back = ((depth > SLACK * deepest - NEAR) & (depth - deepest > HARMLESS)).any(axis=1)
            if back.any():
                k = part[back.argmax()]
                raise RegrowthError(float(times[k]), chosen, jacobians[k])
            self._depth[chosen], self._deepest[chosen] = depth[-1], deepest[-1]
            self._rate = rates[-1]

    def _check_modes(self, at: Samples, jacobians: Floats, active: Mask) -> None:
        """Raise PrecisionError if modes grew that were faster than a step's reach."""
        rows = suspects(jacobians, active[None].repeat(len(jacobians), axis=0), at.reach)
        if not len(rows):
            return
        times, widths, reach = at.times[rows], at.widths[rows], at.reach[rows]
        values = _eigenvalues(jacobians[rows], active)
        sizes = np.abs(values)
        real = values.real > EIGENVALUE_NOISE * sizes.max(axis=1, keepdims=True)
        rates = np.where(real & (sizes > reach[:, None]), values.real, 0).max(axis=1)
        hidden = self._hidden + np.cumsum(rates * widths)
        self._hidden = hidden[-1]
        if self._hidden > HARMLESS:
            raise failure(UNSTABLE, float(times[(hidden > HARMLESS).argmax()]), growing=False)


def _eigenvalues(jacobians: Floats, chosen: Mask) -> NDArray[np.complex128]:
    """Return the eigenvalues of each Jacobian's block of the chosen components."""
    block = jacobians.reshape(-1, len(chosen), len(chosen))[:, chosen][:, :, chosen]
    return np.asarray(np.linalg.eigvals(block), dtype=np.complex128)
