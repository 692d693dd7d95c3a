"""Which components of a solve underflowed together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.tape import Floats
from twoscale.ode.control import UnderflowError

# The indices of variables that feed one another.
Group = tuple[int, ...]

# A smaller entry of the Jacobian holds a sunken component as a factor, and links nothing.
LEAST_COUPLING = 1e-200


class SunkenError(UnderflowError):
    """The components marked in `sunk` grew again at `time`, where the Jacobian is as given."""

    def __init__(self, time: float, sunk: NDArray[np.bool_], jacobian: Floats) -> None:
        cause = "a component sank out of the range of the arithmetic and then grew again"
        super().__init__(cause, time)
        self.sunk, self.jacobian = sunk, jacobian.reshape(len(sunk), len(sunk))
        self.args = (time, sunk, jacobian)

    def groups(self) -> list[Group]:
        """Return the strong components of the sunken block that can grow by themselves."""
        n, sunk = len(self.sunk), np.flatnonzero(self.sunk).tolist()
        links = (np.abs(self.jacobian) > LEAST_COUPLING) & np.outer(self.sunk, self.sunk)
        reach = np.linalg.matrix_power(links | np.eye(n, dtype=bool), n)
        found = {tuple(np.flatnonzero(reach[i] & reach[:, i]).tolist()) for i in sunk}
        return sorted(g for g in found if len(g) > 1 or self.jacobian[g[0], g[0]] > 0)
