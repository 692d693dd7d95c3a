"""The largest Floquet exponent of a periodic linear system, stiff or not."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import ceil, log

import numpy as np
import sympy as sp

from twoscale.dynamics.spectrum import spectral_abscissa, spectral_radius
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.domain import Domain, Quantity
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import initial, symbol
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import full_system

# The period is cut into pieces with this much growth or decay each, which doubles can hold.
E_FOLDS = 100
# Far below the decay of one piece, so only what cannot matter again goes uncontrolled.
FLOOR = 1e-60
# With more pieces the rates are as good as frozen, and their mean exponent is the answer.
MAX_PIECES = 100
# That mean is trusted only if it is this large a fraction of the mean of the absolute values.
CLEAR = 0.05
_PHASES = (np.arange(61) + 0.5) / 61


class StiffPeriodError(SolveError):
    """Growth and decay within one period are too large to follow, and nearly cancel."""


def floquet_exponent(
    transition: Callable[[float, float], Floats], t0: float, period: float, frozen: Floats
) -> float:
    """Return log(spectral radius of the monodromy matrix)/period, over [t0, t0 + period].

    transition(a, b) takes u(a) to u(b). `frozen` holds the spectral abscissa of the system's matrix
    at times across the period.
    """
    pieces = max(1, ceil(period * np.abs(frozen).mean() / E_FOLDS))
    if pieces > MAX_PIECES:
        if abs(frozen.mean()) < CLEAR * np.abs(frozen).mean():
            raise StiffPeriodError("growth and decay within one period are too large to compare")
        return float(frozen.mean())
    product, logarithm = None, 0.0
    for start, end in pairwise(np.linspace(t0, t0 + period, pieces + 1).tolist()):
        piece = transition(start, end)
        product = piece if product is None else piece @ product
        size = np.abs(product).max()
        if not size > 0:
            raise SolveError("the linearised solution sank below the range of doubles", end)
        product, logarithm = product / size, logarithm + log(size)
    return (logarithm + log(max(spectral_radius(np.asarray(product)), FLOOR))) / period


class Floquet:
    """u' = matrix(t) u. The matrix holds t, eps and the domain's symbols, and has the period."""

    def __init__(self, matrix: sp.Matrix, period: sp.Expr, domain: Domain) -> None:
        self.size = matrix.rows
        unknowns = tuple(symbol(f"u'{i}") for i in range(self.size))
        starts = (Quantity(u.name, initial(u), sp.S.One) for u in unknowns)
        rhs = tuple(matrix * sp.Matrix(unknowns))
        self._system = full_system(Model("linear", unknowns, rhs, domain.extend(*starts)))
        self._frozen = Formulas([period, *matrix])

    def frozen(self, point: Point, eps: float, t0: float = 0.0) -> tuple[float, Floats]:
        """Return the period, and the spectral abscissa at times across it."""
        period = float(self._frozen(point, eps, t0)[0])
        entries = self._frozen(point, eps, t0 + period * _PHASES)[:, 1:]
        matrices = entries.reshape(-1, self.size, self.size)
        if not (period > 0 and np.isfinite(matrices).all()):
            raise SolveError("the linearised rates or their period have no value")
        return period, spectral_abscissa(matrices)

    def exponent(
        self, point: Point, eps: float = 1e-10, *, digits: int | None = None, t0: float = 0.0
    ) -> float:
        """Return log(largest multiplier)/period over [t0, t0 + period]."""
        # Doubles lose the slow eigenvalues of a stiffer matrix, and only their size is needed.
        period, rates = self.frozen(point, eps, t0)
        if np.abs(rates).max() < 1e-12 / eps:
            rates = self.frozen(point, max(eps, 1e-10), t0)[1]
        return floquet_exponent(partial(self._transition, point, eps, digits), t0, period, rates)

    def _transition(
        self, point: Point, eps: float, digits: int | None, t0: float, end: float
    ) -> Floats:
        system, floor = self._system, np.full(self.size, FLOOR)
        columns = [
            system.solve(point, eps, [end], start=unit, t0=t0, floor=floor)[0]
            if digits is None
            else system.solve_precise(point, eps, [end], start=unit, t0=t0, digits=digits)[0]
            for unit in np.eye(self.size)
        ]
        return np.array(columns, dtype=float).T
