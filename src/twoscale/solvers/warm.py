"""Compile or load every kernel, so that workers and timed code find them ready."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from twoscale.model.symbols import symbol
from twoscale.solvers.program import Program
from twoscale.solvers.system import System

NOTICE = "Compiling the solver. This happens once, and takes about half a minute."


def warm_up(say: Callable[[str], None] = lambda _: None) -> None:
    """Run each kernel once. `say` hears of it, once, if any must be compiled first."""
    from numba.core import event

    from twoscale.solvers.events import judge_samples

    class Notice(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                say(NOTICE)

        def on_end(self, _: Any) -> None:
            """Nothing to add."""

    x = symbol("x")
    with event.install_listener("numba:compile", Notice()):
        program = Program([sp.exp(x)], [x])
        program([0.0])
        program.bounded([0.0])
        System([x], [-x], []).solve([1.0], [1.0], [])
        judge_samples(0, 1.0, 0.0, np.arange(3.0), np.arange(3.0))
