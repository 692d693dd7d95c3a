"""Look along a finished solve for growth that error control could not see.

A stiff solver damps whatever lies under its tolerance, even where the true solution amplifies it.
The eigenvalues of the Jacobian tell where that happened.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from twoscale.solvers.control import UNSTABLE, UnderflowError, failure
from twoscale.solvers.equations import Equations
from twoscale.solvers.tape import Floats

Mask = NDArray[np.bool_]

# Long steps are sampled so that the whole solve has at least this many samples.
SAMPLES = 64
# E-folds of unseen growth that leave the digits as they are.
HARMLESS = 3.0
# A sunken component this many e-folds under its floor may be about to return.
NEAR = 10.0
# The depth is a coarse sum, so it may be off by this share of the deepest point.
SLACK = 0.1
# An eigenvalue this small beside the largest may be the rounding of zero.
EIGENVALUE_NOISE = 1e-11

_RETURNED = "a component sank out of the range of the arithmetic and then grew again"


def sample(lengths: Floats, span: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Cut steps into pieces; return each piece's step, and its middle and width as fractions."""
    pieces = np.clip(np.ceil(lengths / span * SAMPLES), 1, SAMPLES).astype(np.intp)
    steps = np.repeat(np.arange(len(lengths)), pieces)
    place = np.arange(len(steps)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return steps, (place + 0.5) / pieces[steps], 1 / pieces[steps]


class Growth:
    """Adds up unseen growth over consecutive stretches of one solve."""

    def __init__(self, equations: Equations, parameters: Floats) -> None:
        self._equations, self._parameters = equations, parameters
        # The logarithm of each sunken component over its floor, and the least it has been.
        self._depth, self._deepest = np.zeros((2, len(equations.state)))
        self._rate = self._hidden = 0.0
        # The components that have been other than 0 in the stretches so far.
        self.begun = np.zeros(len(equations.state), dtype=bool)

    def _eigenvalues(self, times: Floats, y: Floats, chosen: Mask) -> NDArray[np.complex128]:
        """Return the eigenvalues of the Jacobian's block of the chosen components."""
        fixed = np.broadcast_to(self._parameters, (len(times), len(self._parameters)))
        flat = self._equations.jacobian(np.column_stack([times, y, fixed]))
        block = np.nan_to_num(flat).reshape(len(y), y.shape[1], -1)[:, chosen][:, :, chosen]
        return np.asarray(np.linalg.eigvals(block), dtype=np.complex128)

    def check_sunken(self, times: Floats, widths: Floats, y: Floats, sunk: Mask) -> None:
        """Raise UnderflowError if components under their floor would grow back to it."""
        changes = np.flatnonzero((sunk[1:] != sunk[:-1]).any(axis=1)) + 1
        for part in np.split(np.arange(len(times)), changes):
            chosen = sunk[part[0]]
            # One that is back early may have grown from the solver's own error.
            early = (self._depth < -NEAR) & (self._rate > 0)
            if (~chosen & (early | (self._depth - self._deepest > HARMLESS))).any():
                raise UnderflowError(_RETURNED, float(times[part[0]]))
            self._depth[~chosen] = self._deepest[~chosen] = 0
            if not chosen.any():
                continue
            rates = self._eigenvalues(times[part], y[part], chosen).real.max(axis=1)
            depth = self._depth[chosen] + np.cumsum(rates * widths[part])[:, None]
            deepest = np.minimum(np.minimum.accumulate(depth), self._deepest[chosen])
            back = ((depth > SLACK * deepest - NEAR) & (depth - deepest > HARMLESS)).any(axis=1)
            if back.any():
                raise UnderflowError(_RETURNED, float(times[part][back.argmax()]))
            self._depth[chosen], self._deepest[chosen] = depth[-1], deepest[-1]
            self._rate = rates[-1]

    def check_modes(
        self, times: Floats, widths: Floats, y: Floats, active: Mask, reach: Floats
    ) -> None:
        """Raise PrecisionError if modes grew that were faster than a step's `reach`."""
        if not active.any():
            return
        values = self._eigenvalues(times, y, active)
        sizes = np.abs(values)
        real = values.real > EIGENVALUE_NOISE * sizes.max(axis=1, keepdims=True)
        rates = np.where(real & (sizes > reach[:, None]), values.real, 0).max(axis=1)
        hidden = self._hidden + np.cumsum(rates * widths)
        self._hidden = hidden[-1]
        if self._hidden > HARMLESS:
            raise failure(UNSTABLE, float(times[(hidden > HARMLESS).argmax()]), growing=False)
