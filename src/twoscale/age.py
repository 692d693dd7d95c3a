"""Age-structured systems with stiff transitions, births and integral terms.

A population that dies at the rate 1 and bears no children:

>>> from twoscale import age
>>> model = age.AgeModel(initial={"n": 1.0}, max_age=2.0, mortality=1.0)
>>> round(float(age.solve(model, [1.0]).total("n")[0]), 6)  # exp(-1)
0.367879
"""

from twoscale.pde.grid import Grid, graded_grid
from twoscale.pde.model import AgeModel, Birth, Flow
from twoscale.pde.solve import AgeSolution, solve

__all__ = ["AgeModel", "AgeSolution", "Birth", "Flow", "Grid", "graded_grid", "solve"]
