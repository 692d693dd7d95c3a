"""The cases that have a reference: how each is recorded, and how it is computed again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import mpmath
import numpy as np
from numpy.typing import NDArray

from twoscale.catalogue.paper import GridScenario, Scenario
from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.small_eps import depends_on_eps, given_by_eps
from twoscale.model.symbols import EPS, exact
from twoscale.ode.solution import solve
from twoscale.reduction.expansion import Expansion
from twoscale.reference.fingerprint import digest, fingerprint
from twoscale.reference.table import Row, Table

DIGITS = 25
# The accuracy that the fast solver promises.
TOLERANCE = 1e-9
# A PDE total may differ by this many times the sum of the two error estimates.
_ESTIMATES = 2
# Doubles end near here.
_UNDERFLOW = 1e-270
# Precisions for the reduced solution; two in a row must agree.
_PRECISIONS = (30, 40, 60, 100)
_LAYER, _STEPS = ("0.1", "0.3", "1", "3", "10"), 10

Floats = NDArray[np.float64]


class Block(NamedTuple):
    """One trajectory as stored and as computed now, with the difference allowed."""

    system: str
    eps: str
    rows: Sequence[Row]
    stored: Floats
    computed: Floats
    allowed: Floats


@dataclass(frozen=True)
class OdeCase:
    """A scenario of an ODE model, whose solutions are stored."""

    model: Model
    scenario: Scenario = field(default_factory=lambda: Scenario(name="", model=""))

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.model, self._point.domain)

    @property
    def _point(self) -> Point:
        return Point(self.model.domain.fix(self.scenario.values))

    def record(self, name: str) -> Table:
        header = {
            "model": name,
            "values": ", ".join(f"{key}={x}" for key, x in self.scenario.values.items())
            or "nominal",
            "fingerprint": self.fingerprint,
            "method": "Radau IIA at any precision, confirmed at a higher one",
            "tolerance": f"{DIGITS} digits; the fast solver is held to {TOLERANCE:g} relative",
        }
        sizes = self.scenario.eps if depends_on_eps(self.model) else self.scenario.eps[:1]
        rows: list[Row] = []
        for eps in sizes:
            times = self._times(eps)
            solution = solve(self.model, times, eps=eps, values=self.scenario.values, digits=DIGITS)
            rows += _rows("full", eps, times, np.transpose([solution[x] for x in solution.names]))
        times, failure = self._reducible(sizes[-1])
        if times:
            rows += _rows("reduced", sizes[-1], times, self._reduced(sizes[-1], times))
            header["reduced"] = "the leading order on the slow manifold, without layer terms"
            header["reduced"] += f", until {failure}" if failure else ""
        else:
            header["reduced"] = f"none: {failure}"
        table = Table(header, tuple(x.name for x in self.model.variables), tuple(rows))
        # Doubles cannot follow every case, as with a delayed switch; `solve` then adds precision.
        hard = [eps for eps in sizes if not self._doubles_suffice(table, eps)]
        return (
            Table({**header, "beyond doubles": " ".join(hard)}, table.names, table.rows)
            if hard
            else table
        )

    def blocks(self, table: Table) -> Iterator[Block]:
        for (system, eps), rows in table.groups().items():
            confirm = eps in table.header.get("beyond doubles", "").split()
            yield self._block(system, eps, rows, table.names, confirm)

    def _block(
        self, system: str, eps: str, rows: Sequence[Row], names: Sequence[str], confirm: bool
    ) -> Block:
        times, stored = [float(row.t) for row in rows], _floats(rows)
        size = np.abs(stored).max(axis=0)
        if system == "full":
            solution = solve(
                self.model, times, eps=eps, values=self.scenario.values, confirm=confirm
            )
            columns = {x: solution[x] for x in names}
            crosses = (stored.min(axis=0) < 0) & (stored.max(axis=0) > 0)
            size = np.where(crosses, size, np.abs(stored))
        else:
            values = (
                Expansion(self.model, 0).bind(self._point).evaluate(float(eps), times, layer=False)
            )
            columns = {x.name: values[:, j] for j, x in enumerate(self.model.variables)}
            # A variable that is 0 on the manifold has only the size of the others.
            size = np.where(size > 0, size, size.max())
        computed = np.transpose([columns[x] for x in names]).astype(float)
        return Block(
            system, eps, rows, stored, computed, TOLERANCE * size + np.full_like(stored, _UNDERFLOW)
        )

    def _doubles_suffice(self, table: Table, eps: str) -> bool:
        try:
            block = self._block("full", eps, table.groups()["full", eps], table.names, False)
        except SolveError:
            return False
        return bool((np.abs(block.computed - block.stored) <= block.allowed / 10).all())

    def _times(self, eps: str) -> list[str]:
        known = self._point.domain.values({EPS: exact(eps)})
        end = self.scenario.horizon or float(self.model.final_time.xreplace(known))
        horizon = Decimal(f"{float(end):.6g}")
        times = {horizon * k / _STEPS for k in range(_STEPS + 1)}
        times |= {t for tau in _LAYER if (t := Decimal(eps) * Decimal(tau)) < horizon}
        return [f"{t.normalize():f}" for t in sorted(times)]

    def _reducible(self, eps: str) -> tuple[list[str], str]:
        """Return the times that the reduced solution reaches, and why it goes no further."""
        if given_by_eps(self._point.domain):
            return [], "an initial value depends on eps"
        times, failure = self._times(eps), ""
        while times:
            try:
                bound = Expansion(self.model, 0).bind(self._point)
                bound.evaluate(float(eps), [float(t) for t in times], layer=False)
                break
            except (ReductionError, SolveError) as error:
                times, failure = times[:-1], failure or " ".join(str(error).split())
        return times, failure

    def _reduced(self, eps: str, times: Sequence[str]) -> NDArray[Any]:
        expansion, earlier = Expansion(self.model, 0), None
        for digits in _PRECISIONS:
            with mpmath.workdps(digits + 10):
                at = [mpmath.mpf(t) for t in times]
                values = expansion.bind(self._point, digits).evaluate(
                    mpmath.mpf(eps), at, layer=False
                )
                if earlier is not None:
                    sure = abs(values - earlier) <= abs(values) / 10 ** (DIGITS + 1)
                    # What shrinks with the precision is the rounding of an exact zero.
                    zero = abs(values) <= abs(values).max() / 10 ** (digits - 2)
                    if (sure | zero).all():
                        return np.where(sure, values, mpmath.mpf(0))
                earlier = values
        raise SolveError(f"{DIGITS} digits of the reduced solution could not be confirmed")


@dataclass(frozen=True)
class GridCase:
    """A scenario of an age-structured model, whose solutions are stored."""

    scenario: GridScenario

    @property
    def fingerprint(self) -> str:
        return digest(self.scenario.mathematics())

    def record(self, name: str) -> Table:
        cells, rows = self.scenario.cells[0], []
        for eps in self.scenario.eps:
            for system, found in self.scenario.solve(float(eps), cells).items():
                times = [f"{t:.12g}" for t in found.times]
                rows += _rows(system, eps, times, found.values, 10)
                rows += _rows(f"{system}-error", eps, times, found.errors, 2)
        header = {
            "model": name,
            "fingerprint": self.fingerprint,
            "method": f"totals over age, extrapolated from {cells}, {2 * cells} and {4 * cells} "
            "cells",
            "tolerance": f"see the -error rows; a coarser solve is held to {_ESTIMATES} times "
            "the sum of both estimates",
        }
        return Table(header, found.names, tuple(rows))

    def blocks(self, table: Table) -> Iterator[Block]:
        groups: Mapping[tuple[str, str], list[Row]] = table.groups()
        for eps in self.scenario.eps:
            for system, found in self.scenario.solve(float(eps), self.scenario.cells[1]).items():
                rows = groups.get((system, eps), [])
                if [row.t for row in rows] != [f"{t:.12g}" for t in found.times]:
                    raise SolveError(
                        f"the {system} solution at eps = {eps} is stored for other times"
                    )
                allowed = _ESTIMATES * (found.errors + _floats(groups[f"{system}-error", eps]))
                yield Block(system, eps, rows, _floats(rows), found.values, allowed)


def _floats(rows: Sequence[Row]) -> Floats:
    return np.array([[float(x) for x in row.values] for row in rows])


def _rows(
    system: str, eps: str, times: Sequence[str], values: NDArray[Any], digits: int = DIGITS
) -> list[Row]:
    with mpmath.workdps(digits + 10):
        texts = [tuple(mpmath.nstr(mpmath.mpf(x), digits) for x in row) for row in values.tolist()]
    return [Row(system, eps, t, row) for t, row in zip(times, texts, strict=True)]
