"""Rates that depend on tau = t/eps: their limit, and how long they take to reach it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError
from twoscale.model.split import SlowFast
from twoscale.model.symbols import TAU, symbols_of
from twoscale.ode.precision import DOUBLES, Array
from twoscale.ode.program import Program
from twoscale.reduction.graph import SlowFastGraph, constants

TAUS = np.concatenate([[0], np.geomspace(1e-6, 1e30, 721)])
# The last values of a rate, which must agree for it to have a limit.
TAIL = 8
# Sizes of a transient, relative to its rate: too small to move a basin; small; and gone, but for
# a few hundred roundings.
WEAK, SMALL, GONE = 1e-4, 1e-9, 1e-13
# From SMALL to GONE an exponential needs half as long again, and tau^-8 three times as long.
POWER_LAW = 3


@dataclass(frozen=True)
class Transient:
    """The rates have their limit values at tau = `far`; the rest are times to get near them."""

    far: float = 0.0
    weak: float = 0.0
    gone: float = 0.0
    exponential: bool = True

    def end(self, digits: int) -> float:
        """Return the time to reach the limit to so many digits, even as exp(-sqrt(tau))."""
        if not self.exponential:
            return self.far
        return min(self.far, float(self.gone * (digits / -np.log10(GONE)) ** 2))


class Transients:
    """Finds the limit by evaluation, so that it may depend on the signs of parameters."""

    def __init__(self, form: SlowFast, rates: Sequence[sp.Expr]) -> None:
        moving = [e for e in rates if TAU in symbols_of([e])]
        # A short pulse can fall between two samples, but its two switches cannot.
        moving += sorted({h for e in moving for h in e.atoms(sp.Heaviside)}, key=str)
        self.symbols = constants(form, (*moving, *form.g))
        self._program = None
        if moving:
            frame = SlowFastGraph(form, self.symbols, TAU)
            inputs = [*frame.parameters, frame.eps, frame.t, *frame.x, *frame.y, frame.tau]
            self._program = Program.from_graph(frame.convert(moving), inputs)

    def __call__(self, parameters: Array, t: float, state: Array) -> Transient:
        """Raises ReductionError if a rate has no limit."""
        if self._program is None:
            return Transient()
        # The second state is arbitrary: it shows the terms that vanish at the first.
        moved = state * np.linspace(0.83, 0.91, len(state)) + 0.37 * (state == 0)
        first, second = (
            DOUBLES.run(self._program, parameters, probe, TAUS[:, None])
            for probe in ([0, t, *state], [0.01, t + 0.37, *moved])
        )
        values = np.hstack([first, second])
        values = values[:, np.isfinite(values[0])]
        defined = np.isfinite(values).all(axis=1)
        count = len(TAUS) if defined.all() else int(defined.argmin())
        values = values[:count]
        size = np.abs(values).max(axis=0)
        gap = (np.abs(values - values[-1]) / np.where(size > 0, size, 1)).max(axis=1, initial=0)
        if count <= TAIL or gap[-TAIL:].max() > GONE:
            raise ReductionError(
                "a rate has no limit as tau = t/eps grows: it oscillates on the fast time scale, "
                "or grows without bound. A fast oscillation calls for averaging, not for a "
                "quasi-steady state"
            )
        weak, small, gone = (
            float(TAUS[np.flatnonzero(gap > level).max(initial=-1) + 1])
            for level in (WEAK, SMALL, GONE)
        )
        return Transient(float(TAUS[count - 1]), weak, gone, gone <= POWER_LAW * small)
