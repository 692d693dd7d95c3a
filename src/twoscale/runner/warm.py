"""Compile or load every kernel, so that workers and timed code find them ready."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp

from twoscale.expr.loading import announced
from twoscale.model.symbols import symbol
from twoscale.ode.program import Program
from twoscale.ode.system import System


def warm_up(say: Callable[[str], None] = lambda _: None) -> None:
    """Run each kernel once. `say` hears of it, once, if any must be compiled first."""
    from twoscale.dynamics import projection
    from twoscale.ode import hidden_instability, sampling
    from twoscale.ode.events.detection import judge_samples

    x = symbol("x")
    with announced(say):
        program = Program([sp.exp(x)], [x])
        program([0.0])
        program.bounded([0.0])
        path = System([x], [-x], []).path([1.0], 1.0, [], perturbed=True)
        times = sampling.sample_times(path.mesh, path.mesh, 0.0, 1.0, 2, 2, path.mesh)
        sampling.raise_peaks(times, path(times), np.zeros((2, 1)))
        sampling.beside_peaks(times, path(times), np.array([0]), 1, 2)
        hidden_instability.sample(times, 1.0)
        one = np.ones((1, 1))
        projection.newton_step(one, one.reshape(1, 1, 1, 1), one > 0, one)
        judge_samples(0, 1.0, 0.0, np.arange(3.0), np.arange(3.0))
