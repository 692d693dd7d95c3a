"""Which components of a solve underflowed together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.tape import Floats
from twoscale.ode.control import UnderflowError

# The indices of variables that feed one another.
Group = tuple[int, ...]

# A smaller entry of the Jacobian holds an underflowed component as a factor, and links nothing.
LEAST_COUPLING = 1e-200


class RegrowthError(UnderflowError):
    """The components marked in `underflowed` grew again at `time`, with this Jacobian."""

    def __init__(self, time: float, underflowed: NDArray[np.bool_], jacobian: Floats) -> None:
        cause = "a component sank out of the range of the arithmetic and then grew again"
        super().__init__(cause, time)
        n = len(underflowed)
        self.underflowed, self.jacobian = underflowed, jacobian.reshape(n, n)
        self.args = (time, underflowed, jacobian)

    def groups(self) -> list[Group]:
        """Return the strong components of the underflowed block that can grow alone."""
        n, marked = len(self.underflowed), self.underflowed
        links = (np.abs(self.jacobian) > LEAST_COUPLING) & np.outer(marked, marked)
        reach = np.linalg.matrix_power(links | np.eye(n, dtype=bool), n)
        found = {
            tuple(np.flatnonzero(reach[i] & reach[:, i]).tolist()) for i in np.flatnonzero(marked)
        }
        return sorted(g for g in found if len(g) > 1 or self.jacobian[g[0], g[0]] > 0)
