"""Age-structured systems with stiff transitions. The public names are in `twoscale.age`."""

from __future__ import annotations


def warm_up() -> None:
    """Compile the kernels, or load them from numba's cache."""
    from twoscale.pde.model import AgeModel
    from twoscale.pde.solve import solve

    solve(AgeModel(initial={"n": 1.0}, max_age=1.0), [0.5], cells=2)
