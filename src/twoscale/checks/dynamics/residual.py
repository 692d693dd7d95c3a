"""Whether a claimed state solves the equations, exactly or as eps tends to 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mpmath
import numpy as np
import sympy as sp

from twoscale.checks.dynamics.flow import Floats, Flow, Formulas, agree, landmarks
from twoscale.checks.trial import Status, Trial
from twoscale.errors import InputError, ReductionError
from twoscale.model.point import Point
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, T, differentiate, symbols_of

# A term tends to 0 if squaring eps divides it by this.
SHRINKS = 1000
# So many times are scanned in doubles; the worst one is then judged at high precision.
SCAN = 400
_SPREAD = (np.arange(SCAN) + 0.618) / SCAN


def state_of(
    variables: Sequence[sp.Symbol], given: Mapping[sp.Symbol, sp.Expr], full: Flow
) -> list[sp.Expr]:
    """Return the value of each variable. A value may name the other variables."""
    values = {x: full.own(e) for x, e in given.items()}
    for _ in values:
        values = {x: e.xreplace(values) for x, e in values.items()}
    if circular := symbols_of(values.values()) & {*values, *full.variables}:
        names = ", ".join(sorted(x.name for x in circular))
        raise InputError(f"the state is given in terms of {names}; write x(0) for an initial value")
    totals = {} if set(variables) <= values.keys() else full.model.form.combinations
    return [values[x] if x in values else totals[x].xreplace(values) for x in variables]


def defects(flow: Flow, state: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return rhs(state) - d state/dt, which vanishes if the state is a solution."""
    return [flow.at(f, state) - differentiate(x, T) for f, x in zip(flow.rhs, state, strict=True)]


def exact_terms(flow: Flow, state: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    pairs = zip(flow.variables, defects(flow, state), strict=True)
    return {f"the equation of {x}": defect for x, defect in pairs}


def limit_terms(
    flow: Flow, state: Sequence[sp.Expr], absent: Sequence[sp.Symbol] = ()
) -> dict[str, sp.Expr]:
    """Return what must tend to 0 if the state is the limit of a solution on which `absent` is 0.

    These are eps times each defect, and the defect of each total that the /eps terms conserve.
    """
    try:
        form = flow.model.form if flow.has_eps else None
    except ReductionError:
        form = None
    if form is None:
        return exact_terms(flow, state)
    zeros = dict.fromkeys(absent, sp.S.Zero)
    singular = [flow.domain.eliminate(flow.own(g)).xreplace(zeros) for g in form.singular]
    slow = [
        flow.at(flow.own(f), state) - differentiate(x, T)
        for f, x in zip(form.regular, state, strict=True)
    ]
    terms = {
        f"the fast equation of {x}": flow.at(flow.own(g), state) + EPS * defect
        for x, g, defect in zip(flow.variables, form.singular, slow, strict=True)
    }
    for row in conserved(flow.variables, singular):
        total = sp.Matrix(row).dot(flow.variables)
        terms[f"the equation of {total}"] = sp.Matrix(row).dot(slow)
    return terms


@dataclass(frozen=True)
class Defect:
    name: str
    size: float
    where: str = ""

    def trial(self, opening: str) -> Trial:
        if np.isnan(self.size):
            return Trial(Status.DOUBTFUL, reason=f"{self.name} has no value{self.where}")
        reason = f"{opening}: {self.name} is off by {self.size:.3g}{self.where}"
        return Trial(Status.FAILS, -1.0, reason, {"violation": abs(self.size)})


class Residual:
    """Named terms that must vanish, at every t and all small eps or else in the limit."""

    def __init__(self, flow: Flow, terms: Mapping[str, sp.Expr], *, limit: bool = False) -> None:
        self.flow, self.limit = flow, limit
        self.names = [name for name, term in terms.items() if term != 0]
        self.terms = Formulas(flow, (terms[name] for name in self.names))
        self.varies = flow.varies(self.terms.expressions)
        self.marks = landmarks(flow, self.terms.expressions, [T]) if self.varies else None
        self.eps = 10.0 ** -(self.terms.digits // 8)

    def defect(self, point: Point, *, again: bool = False) -> Defect | None:
        """Return a term that does not vanish. `again` doubles the precision."""
        if not self.names:
            return None
        digits = self.terms.digits * (2 if again else 1)
        floor = mpmath.mpf(10) ** -(3 * self.terms.digits // 4)
        for t, later in self._times(point):
            values = self.terms.precise(point, self.eps, t, digits=digits)
            if all(abs(v) < floor for v in values):
                continue
            finer = self.terms.precise(point, self.eps, t, digits=digits + 20)
            ends = self.terms.precise(point, self.eps**2, later) if self.limit else finer
            where = f" at t = {t:.6g}" if self.varies else ""
            for name, value, fine, end in zip(self.names, values, finer, ends, strict=True):
                if not mpmath.isfinite(fine):
                    return Defect(name, np.nan, where)
                if abs(fine) >= floor and agree(value, fine) and abs(end) > abs(fine) / SHRINKS:
                    return Defect(name, float(fine), where)
        return None

    def _times(self, point: Point) -> list[tuple[float, float]]:
        """Return times to judge, each with the time that goes with the smaller eps."""
        if self.marks is None:
            return [(0.0, 0.0)]
        periodic = self.flow.model.period is not None
        if self.limit and not periodic:
            return [(1 / self.eps, 1 / self.eps**2)]
        span = self.flow.period(point, self.eps)
        if self.limit:
            # Far on, where a passing start-up has died away.
            times = span * (1000 + _SPREAD)
        else:
            marks = np.unique(np.abs(np.nan_to_num(self.marks(point, self.eps))))
            wide = np.geomspace(self.eps / 100, 1e6, SCAN // 4) * max(span, 1)
            times = np.concatenate([span * _SPREAD, marks, (marks[1:] + marks[:-1]) / 2, wide])
        return [(t, t) for t in (self._worst(point, times), float(times[SCAN // 3]))]

    def _worst(self, point: Point, times: Floats) -> float:
        values, errors = self.terms.bounded(point, self.eps, times)
        excess = np.nan_to_num(np.abs(values) - errors, nan=np.inf).max(axis=1)
        return float(times[excess.argmax()])
