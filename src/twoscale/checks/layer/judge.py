"""Compare formulas for a layer with an integration of the layer equation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.errors import SolveError
from twoscale.expr.arithmetic import to_mpf
from twoscale.expr.graph import Graph
from twoscale.expr.tape import Floats
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import TAU, initial, symbols_of
from twoscale.ode.program import Program
from twoscale.ode.system import SolveOptions, System
from twoscale.plots import Plot, Series
from twoscale.search.coordinates import Values
from twoscale.search.singular import no_value, place
from twoscale.search.trial import Effort, Status, Trial

DIGITS, _CHECK_DIGITS = 30, 45
# Differences that count, as a fraction of the variable's size: far above each integration's error.
_DOUBLE_TOLERANCE, _PRECISE_TOLERANCE = 1e-8, 1e-24
# The layer is followed for this many of its slowest time constants at the start, for a later
# stage may be far slower; a stiff solver crosses the quiet stretch in a few steps.
_LONG = 1e9
# It must be followed for this many of its fastest ones to count, and an oscillation is cut off
# after so many steps.
_ENOUGH, _STEPS, _PRECISE_STEPS = 20, 3_000, 200
# Decays are followed to this fraction of the least initial value.
_FLOOR = 1e-40
_TIMES, _HARD_TIMES = 80, 6
# A change in the start of a few roundings shows when a repelling state amplifies them.
_NUDGE = 1e-14


class LayerJudge:
    """Integrates the layer in doubles, and at 30 and 45 digits to confirm a difference."""

    def __init__(self, g: Values, shown: Values, gaps: Sequence[sp.Expr], domain: Domain) -> None:
        """`shown` are the compared variables and `gaps` their errors, in the fast variables."""
        self.names, self.symbols, self.start = list(shown), domain.symbols, list(map(initial, g))
        graph = Graph()
        env = {s: graph.input(s) for s in (*self.symbols, TAU, *g)}
        inputs, y = list(env.values()), [env[s] for s in g]
        rates = graph.convert_all(g.values(), env)
        entries = [entry for row in graph.jacobian(rates, y) for entry in row]
        self._system = System.from_graph(y, rates, env[TAU], inputs[: len(self.symbols)])
        self._rates = Program.from_graph([*rates, *entries], inputs)
        self._compared = Program.from_graph(
            graph.convert_all([*shown.values(), *gaps], env), inputs
        )
        self._autonomous = TAU not in symbols_of(g.values())

    def judge(self, point: Point, effort: Effort) -> Trial:
        """At the highest effort, a point that holds in doubles is also compared at 30 digits."""
        taus, path, cut = self._solved(point)
        values, gaps = self._in_doubles(point, taus, path)
        if not np.isfinite(gaps).any(axis=0).all():
            return no_value("a formula has no value", place(point))
        size = np.maximum.accumulate(np.abs(values)) + np.abs(values[: len(taus) // 8]).max(axis=0)
        fraction = np.nan_to_num(np.abs(gaps) / np.where(size > 0, size, _FLOOR)).max(axis=1)
        if fraction.max() > _DOUBLE_TOLERANCE:
            fraction = np.where(self._steady(point, taus, path), fraction, 0)

        def plots() -> list[Plot]:
            return _plots(self.names, taus, values, gaps)

        if fraction.max() > _DOUBLE_TOLERANCE:
            tau = float(f"{taus[np.argmax(fraction >= min(fraction.max() / 2, 0.05))]:.3g}")
            reason = f"the formulas leave the integrated layer by tau = {tau:g}"
            return Trial(Status.FAILS, -1, reason, {"tau": tau}, plots=plots)
        if cut is not None:
            raise cut
        if effort < Effort.HIGHEST:
            return Trial(Status.HOLDS)
        return replace(self._precisely(point, taus[:_PRECISE_STEPS], again=False), plots=plots)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        tau, taus = trial.evidence["tau"], self._solved(point)[0]
        return self._precisely(point, np.append(taus[taus < tau], tau), again=True)

    def _solved(self, point: Point) -> tuple[Floats, Floats, SolveError | None]:
        """Return times that follow the solution, its values, and an error that cut it short."""
        fixed, y0 = point.take(self.symbols), point.take(self.start)
        first = self._rates([*fixed, 0, *y0])
        speeds = np.abs(np.linalg.eigvals(np.nan_to_num(first[len(y0) :]).reshape(len(y0), -1)))
        speeds = speeds[speeds > _NUDGE * speeds.max()]
        if not speeds.size:
            speeds = np.array([np.nan_to_num(np.abs(first[: len(y0)]).max()) / _size(y0) or 1])
        if self._at_rest(point):
            taus = np.append(0, np.geomspace(1e-3 / speeds.max(), _LONG / speeds.min(), _TIMES))
            return taus, np.tile(y0, (len(taus), 1)), None
        options = SolveOptions(floor=_FLOOR * _size(y0), max_steps=_STEPS)
        end, cut = _LONG / speeds.min(), None
        try:
            path = self._system.path(y0, end, fixed, **options)
        except SolveError as error:
            if not error.time:
                raise
            end = error.time * 0.9
            cut = error if end * speeds.max() < _ENOUGH else None
            path = self._system.path(y0, end, fixed, **options)
        mesh = np.asarray(path.mesh)
        steps = mesh[:: 1 + len(mesh) // _TIMES]
        spread = np.geomspace(min(1e-3 / speeds.max(), end / 1e3), end, _TIMES)
        taus = np.unique(np.clip([0, *steps, *spread], 0, end))
        if len(mesh) > _STEPS // 2:
            # Errors add up over a long oscillation.
            taus = taus[taus <= mesh[_PRECISE_STEPS]]
        return taus, path(taus), cut

    def _at_rest(self, point: Point) -> bool:
        """Return whether the layer starts on a root, off which rounding might drive it."""
        n, digits = len(self.start), 4 * DIGITS
        rates, noise = self._rates.bounded([*point.take(self.symbols), 0, *point.take(self.start)])
        if not self._autonomous or not (np.abs(rates) <= noise)[:n].all():
            return False
        fixed, y0 = (point.precise(symbols, digits) for symbols in (self.symbols, self.start))
        precise = self._rates.precise([*fixed, 0, *y0], digits)
        return all(abs(precise[i]) <= noise[i] * 10.0 ** (-3 * DIGITS) for i in range(n))

    def _in_doubles(self, point: Point, taus: Floats, path: Floats) -> tuple[Floats, Floats]:
        """Return the variables and their errors; NaN where rounding hides an error."""
        fixed = np.tile(point.take(self.symbols), (len(taus), 1))
        out, noise = self._compared.bounded(np.column_stack([fixed, taus, path]))
        (values, gaps), (own, noise) = np.hsplit(out, 2), np.hsplit(noise, 2)
        hidden = ~(noise <= _DOUBLE_TOLERANCE / 10 * np.abs(values).max(axis=0) + 10 * own)
        gaps = np.where(hidden, np.nan, np.where(np.abs(gaps) <= noise, 0, gaps))
        hard = np.flatnonzero(hidden.any(axis=1))
        for i in hard[:: 1 + len(hard) // _HARD_TIMES] if len(hard) > len(taus) // 2 else ():
            exact = self._at(point, taus[i], [mpmath.mpf(y) for y in path[i]], 3 * DIGITS)
            gaps[i] = [float(e) for e in exact[len(self.names) :]]
        return values, gaps

    def _steady(self, point: Point, taus: Floats, path: Floats) -> NDArray[np.bool_]:
        """Return the times up to which a nudge of the start stays small."""
        y0 = point.take(self.start) * (1 + _NUDGE * np.cos(1 + np.arange(len(self.start))))
        options = SolveOptions(floor=_FLOOR * _size(y0), max_steps=2 * _STEPS, rtol=1e-11)
        try:
            other = self._system.solve(y0, taus, point.take(self.symbols), **options)
        except SolveError:
            return np.ones(len(taus), dtype=bool)
        near = np.abs(other - path) <= _DOUBLE_TOLERANCE / 10 * np.abs(path).max(axis=0)
        return np.logical_and.accumulate(near.all(axis=1))

    def _at(
        self, point: Point, tau: float, y: Sequence[mpmath.mpf], digits: int
    ) -> list[mpmath.mpf]:
        with mpmath.workdps(digits):
            time = to_mpf(tau)
        return self._compared.precise([*point.precise(self.symbols, digits), time, *y], digits)

    def _table(self, point: Point, taus: Floats, digits: int) -> Floats:
        y0, fixed = (point.precise(symbols, digits) for symbols in (self.start, self.symbols))
        floor = _FLOOR * _size(point.take(self.start))
        if self._at_rest(point):
            path = np.array([y0] * len(taus))
        else:
            path = self._system.solve_precise(y0, taus.tolist(), fixed, digits=digits, floor=floor)
        rows = zip(taus.tolist(), path, strict=True)
        return np.array([self._at(point, tau, list(y), 3 * digits) for tau, y in rows], dtype=float)

    def _precisely(self, point: Point, taus: Floats, *, again: bool) -> Trial:
        """Compare at 30 digits. `again` keeps only the times up to which 45 digits agree."""
        taus = taus[(len(taus) - 1) % 3 :: 3] if not again else taus
        values, gaps = np.hsplit(self._table(point, taus, DIGITS), 2)
        size = np.maximum.accumulate(np.abs(values)) + np.abs(values[: 1 + len(taus) // 8]).max(0)
        size = np.where(size > 0, size, _FLOOR)
        if again:
            finer = np.hsplit(self._table(point, taus, _CHECK_DIGITS), 2)[1]
            agree = ~(np.abs(finer - gaps) > _PRECISE_TOLERANCE * size + 1e-9 * np.abs(gaps))
            gaps = np.where(np.logical_and.accumulate(agree), finer, 0)
        fraction = np.nan_to_num(np.abs(gaps) / size)
        if fraction.max() <= _PRECISE_TOLERANCE:
            reason = f"at {DIGITS} digits the formulas meet the integration to {fraction.max():.0e}"
            return Trial(
                Status.HOLDS,
                reason=reason,
                evidence={"difference_at_30_digits": float(fraction.max())},
            )
        i, j = np.unravel_index(fraction.argmax(), fraction.shape)
        reason = (
            f"at tau = {taus[i]:.4g} the layer has {self.names[j]} = {values[i, j]:.8g}, and the "
            f"formula is off by {abs(gaps[i, j]):.3g}"
        )
        route = f"integration at {DIGITS} and {_CHECK_DIGITS} digits"
        evidence = {
            "tau": float(taus[i]),
            "violation": abs(float(gaps[i, j])),
            "confirmed_by": route,
        }
        return Trial(Status.FAILS, -1, reason, evidence)


def _size(y: Floats) -> float:
    return float(np.abs(y[y != 0]).min()) if y.any() else 1.0


def _plots(names: Sequence[sp.Symbol], taus: Floats, values: Floats, gaps: Floats) -> list[Plot]:
    moving = (np.abs(values - values[-1]) > 1e-4 * np.ptp(values, axis=0)).any(axis=1)
    part = slice(1, np.flatnonzero(moving).max(initial=len(taus) // 2) + 4)
    return [
        Plot(
            f"The layer in {x.name}",
            "tau",
            x.name,
            (
                Series("integration", taus[part], values[part, j]),
                Series("formula", taus[part], (values - gaps)[part, j], "dashed"),
            ),
            xlog=True,
        )
        for j, x in enumerate(names)
    ]
