"""Whether a claimed state solves the equations, exactly or as eps tends to 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import sympy as sp

from twoscale.dynamics.magnitude import GUARD_DIGITS, WIDEST, Magnitudes
from twoscale.dynamics.regularity import SCAN_EPS
from twoscale.dynamics.vector_field import Floats, VectorField, agree, landmarks
from twoscale.errors import InputError, ReductionError
from twoscale.model.arithmetic import UndefinedError
from twoscale.model.constants import replaced
from twoscale.model.definedness import substituted
from twoscale.model.functions import Kind
from twoscale.model.point import Point
from twoscale.model.smoothness import loci
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, T, differentiate, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.search.trial import Status, Trial

# A term tends to 0 if squaring eps divides it by this.
SHRINKS = 1000
LARGER_EPS = (1e-12, 1e-6, 1e-3, 1e-1, 1e3)
# The two sides of a switch are read at these fractions of its time, both above the rounding.
BESIDE = (1e-13, 1e-11)
# A switch may dip through 0 between two scanned times, so its least value is scanned again.
ZOOMS = 3
# Halving this often takes an interval of time to its rounding.
HALVINGS = 70
# So many times are scanned in doubles; the worst one is then judged at high precision.
SCAN = 400
_SPREAD = (np.arange(SCAN) + 0.618) / SCAN


def put(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute in a claim's formula. A divisor that cancels must still not be 0."""
    try:
        return substituted(e, values)
    except UndefinedError:
        return sp.nan


def state_of(
    variables: Sequence[sp.Symbol], given: Mapping[sp.Symbol, sp.Expr], full: VectorField
) -> list[sp.Expr]:
    """Return the value of each variable. A value may name the other variables."""
    values = {x: full.own(e) for x, e in given.items()}
    for _ in values:
        values = {x: put(e, values) for x, e in values.items()}
    if circular := symbols_of(values.values()) & {*values, *full.variables}:
        names = ", ".join(sorted(x.name for x in circular))
        raise InputError(f"the state is given in terms of {names}; write x(0) for an initial value")
    totals = {} if set(variables) <= values.keys() else full.model.form.combinations
    if missing := [x.name for x in variables if x not in values and x not in totals]:
        raise InputError(f"the state has no value for {', '.join(missing)}")
    return [values[x] if x in values else replaced(totals[x], values) for x in variables]


def defects(field: VectorField, state: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return rhs(state) - d state/dt, which vanishes if the state is a solution."""
    return [field.at(f, state) - differentiate(x, T) for f, x in zip(field.rhs, state, strict=True)]


def exact_terms(field: VectorField, state: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    pairs = zip(field.variables, defects(field, state), strict=True)
    return {f"the equation of {x}": defect for x, defect in pairs}


def limit_terms(
    field: VectorField, state: Sequence[sp.Expr], absent: Sequence[sp.Symbol] = ()
) -> dict[str, sp.Expr]:
    """Return what must tend to 0 if the state is the limit of a solution on which `absent` is 0.

    These are eps times each defect, and the defect of each total that the /eps terms conserve.
    """
    try:
        form = field.model.form if field.has_eps else None
    except ReductionError:
        form = None
    if form is None:
        return exact_terms(field, state)
    zeros = dict.fromkeys(absent, sp.S.Zero)
    singular = [replaced(field.domain.eliminate(field.own(g)), zeros) for g in form.singular]
    slow = [
        field.at(field.own(f), state) - differentiate(x, T)
        for f, x in zip(form.regular, state, strict=True)
    ]
    terms = {
        f"the fast equation of {x}": field.at(field.own(g), state) + EPS * defect
        for x, g, defect in zip(field.variables, form.singular, slow, strict=True)
    }
    for row in conserved(field.variables, singular):
        total = sp.Matrix(row).dot(field.variables)
        terms[f"the equation of {total}"] = sp.Matrix(row).dot(slow)
    return terms


@dataclass(frozen=True)
class Defect:
    name: str
    size: mpmath.mpf
    where: str = ""
    # False if it was seen only at a larger eps.
    certain: bool = True

    def trial(self, opening: str) -> Trial:
        if mpmath.isnan(self.size):
            return Trial(Status.SUSPECT, reason=f"{self.name} has no value{self.where}")
        if not self.certain:
            reason = f"{self.name} is off by a term that is too small to be resolved for small eps"
            return Trial(Status.SUSPECT, reason=reason)
        size = float(self.size)
        shown = f"{size:.3g}" if size else mpmath.nstr(self.size, 3)
        reason = f"{opening}: {self.name} is off by {shown}{self.where}"
        return Trial(Status.FAILS, -1.0, reason, {"violation": abs(size)})


class Residual:
    """Named terms that must vanish, at every t and all small eps or else in the limit.

    `floor` is the error that a state known only numerically leaves in them.
    """

    def __init__(
        self,
        field: VectorField,
        terms: Mapping[str, sp.Expr],
        *,
        limit: bool = False,
        floor: float = 0,
    ) -> None:
        self.field, self.limit, self.floor = field, limit, floor
        self.names = [name for name, term in terms.items() if term != 0]
        self.terms = field.formulas(terms[name] for name in self.names)
        self.magnitudes = Magnitudes(field, ([e] for e in self.terms.expressions))
        self.varies = field.varies(self.terms.expressions)
        self.marks = landmarks(field, self.terms.expressions, [T]) if self.varies else None
        self.eps = 10.0 ** -(self.terms.digits // 8)

    def defect(self, point: Point, *, again: bool = False) -> Defect | None:
        """Return a term that does not vanish. `again` doubles the precision."""
        if not self.names:
            return None
        if (span := self.magnitudes.widest(point, self.eps)) < WIDEST:
            return self._defect(point, self.eps, span, again)
        # A term such as exp(-1/eps) is lost in a sum, but it shows at a larger eps.
        if (found := self._defect(point, self.eps, 0, again)) or self.limit:
            return found
        for eps in LARGER_EPS:
            if (span := self.magnitudes.widest(point, eps)) < WIDEST:
                found = self._defect(point, eps, span, again)
                return found and replace(found, certain=False)
        return None

    def _defect(self, point: Point, eps: float, span: float, again: bool) -> Defect | None:
        digits = max(self.terms.digits, round(span) + 2 * GUARD_DIGITS) * (2 if again else 1)
        rounding = mpmath.mpf(10) ** (GUARD_DIGITS - digits)
        # A start-up such as exp(-t) has died away if it is below this at a late time.
        floor = rounding if self.limit and self.varies else self.floor
        for t, later in self._times(point):
            values = self.terms.precise(point, eps, t, digits=digits)
            sizes = self.magnitudes.sizes.precise(point, eps, t, digits=GUARD_DIGITS)
            seen = [not abs(v) <= rounding * s + floor for v, s in zip(values, sizes, strict=True)]
            if not any(seen):
                continue
            finer = self.terms.precise(point, eps, t, digits=digits + GUARD_DIGITS)
            ends = self.terms.precise(point, eps**2, later, digits=digits) if self.limit else finer
            where = f" at t = {t:.6g}" if self.varies else ""
            for i, fine in enumerate(finer):
                if not mpmath.isfinite(fine):
                    return Defect(self.names[i], mpmath.nan, where)
                if seen[i] and agree(values[i], fine) and abs(ends[i]) > abs(fine) / SHRINKS:
                    return Defect(self.names[i], fine, where)
        return None

    def _times(self, point: Point) -> list[tuple[float, float]]:
        """Return times to judge, each with the time that goes with the smaller eps."""
        if self.marks is None:
            return [(0.0, 0.0)]
        periodic = self.field.model.period is not None
        if self.limit and not periodic:
            return [(1 / self.eps, 1 / self.eps**2)]
        if self.limit:
            # Far on, where a passing start-up has died away.
            times = self.field.period(point, self.eps) * (1000 + _SPREAD)
        else:
            times = _scanned(self.field, self.marks, point, self.eps)
        return [(t, t) for t in (self._worst(point, times), float(times[SCAN // 3]))]

    def _worst(self, point: Point, times: Floats) -> float:
        values, errors = self.terms.bounded(point, self.eps, times)
        excess = np.nan_to_num(np.abs(values) - errors, nan=np.inf).max(axis=1)
        return float(times[excess.argmax()])


class Continuity:
    """A solution is continuous in time. The equations hold between jumps, and do not show it."""

    def __init__(self, field: VectorField, state: Sequence[sp.Expr]) -> None:
        self.field, self.state = field, field.formulas(state)
        self.switches = field.formulas(loci(state, [T], Kind.JUMP))
        self.marks = landmarks(field, state, [T])

    def jump(self, point: Point) -> Defect | None:
        """Bisect to each switch that the scanned times bracket, and compare its two sides."""
        if not self.switches.expressions:
            return None
        times = np.sort(_scanned(self.field, self.marks, point, SCAN_EPS))
        for _ in range(ZOOMS):
            nearest = np.nan_to_num(np.abs(self.switches(point, SCAN_EPS, times)), nan=np.inf)
            beside = np.clip(nearest.argmin(axis=0) + np.array([[-1], [1]]), 0, len(times) - 1)
            times = np.union1d(times, np.linspace(times[beside[0]], times[beside[1]], SCAN))
        signs = np.sign(self.switches(point, SCAN_EPS, times))
        (changes,) = (signs[1:] != signs[:-1]).any(axis=1).nonzero()
        if not len(changes):
            return None
        before, after = times[changes], times[changes + 1]
        for _ in range(HALVINGS):
            middle = (before + after) / 2
            same = (np.sign(self.switches(point, SCAN_EPS, middle)) == signs[changes]).all(axis=1)
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        # Two distances from the switch: a jump is the same at both, and a slope is not.
        near, far = (
            self.state(point, SCAN_EPS, after * (1 + d))
            - self.state(point, SCAN_EPS, before * (1 - d))
            for d in BESIDE
        )
        rounding = self.state.bounded(point, SCAN_EPS, after * (1 + BESIDE[1]))[1]
        for k, i in np.argwhere(
            (np.abs(near - far) < np.abs(near) / 10) & (abs(near) > 10 * rounding)
        ):
            name = f"the continuity of {self.field.variables[i]}"
            return Defect(name, mpmath.mpf(near[k, i]), f" at t = {after[k]:.6g}")
        return None


def _scanned(field: VectorField, marks: Formulas, point: Point, eps: float) -> Floats:
    """Return times across one period, at and between the landmarks, and on every scale."""
    span = field.period(point, eps)
    at = np.unique(np.abs(np.nan_to_num(marks(point, eps))))
    wide = np.geomspace(eps / 100, 1e6, SCAN // 4) * max(span, 1)
    return np.concatenate([span * _SPREAD, at, (at[1:] + at[:-1]) / 2, wide])
