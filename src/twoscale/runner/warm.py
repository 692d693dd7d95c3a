"""Compile or load every kernel, so that workers and timed code find them ready."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, Popen

import numpy as np
import sympy as sp

from twoscale import pde
from twoscale.expr.loading import NOTICE, announced
from twoscale.model.symbols import symbol
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.runner.pool import cores


def warm_up(say: Callable[[str], None] = lambda _: None, *, structured: bool = False) -> None:
    """Run each kernel once; the age-structured solver's only if `structured`.

    `say` hears if any must be compiled. The integrator takes as long as all the others, so a second
    process compiles those meanwhile, and leaves them in the cache.
    """
    x = symbol("x")
    system = System([x], [-x], [])
    with announced(say):
        with _while_compiling(f"from {__name__} import _others; _others({structured})"):
            path = system.path([1.0], 1.0, [])
            path(path.mesh)
        _others(structured)
        system.path([1.0], 1.0, [], perturbed=True)


def _others(structured: bool) -> None:
    from twoscale.dynamics import projection
    from twoscale.ode import hidden_instability, sampling
    from twoscale.ode.events.detection import judge_samples

    x, times, one = symbol("x"), np.arange(3.0), np.ones((1, 1))
    program = Program([sp.exp(x)], [x])
    program([0.0])
    program.bounded([0.0])
    sampling.sample_times(times, times, 0.0, 1.0, 2, 2, times)
    sampling.raise_peaks(times, np.ones((3, 1)), np.zeros((2, 1)))
    sampling.beside_peaks(times, np.ones((3, 1)), np.array([0]), 1, 2)
    hidden_instability.sample(times, 1.0)
    hidden_instability.suspects(one, one > 0, times)
    projection.newton_step(one, one.reshape(1, 1, 1, 1), one > 0, one)
    judge_samples(0, 1.0, 0.0, times, times)
    if structured:
        pde.warm_up()


@contextmanager
def _while_compiling(code: str) -> Iterator[None]:
    """If the block must compile, run the code beside it on a spare core. It may fail unheard."""
    with ExitStack() as stack:

        def start(message: str) -> None:
            if message == NOTICE and cores() > 1:
                env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
                with suppress(OSError):
                    command = [sys.executable, "-P", "-c", code]
                    child = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, env=env)
                    stack.enter_context(child)
                    stack.push(lambda failure, *_: child.kill() if failure else None)

        with announced(start):
            yield
