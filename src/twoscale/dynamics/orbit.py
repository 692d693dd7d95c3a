"""One solution of one draw at one eps, and what is known beforehand of where it may end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.dynamics.centre_manifold import CentreManifold
from twoscale.dynamics.roots import Precise, Roots
from twoscale.dynamics.stability import CLEAR, LATE_PERIODS, Linearisation, SpectralAbscissa
from twoscale.dynamics.vector_field import Floats
from twoscale.errors import SolveError
from twoscale.model.domain import Quantity
from twoscale.model.point import Point
from twoscale.model.symbols import T, symbol
from twoscale.ode.formulas import Formulas
from twoscale.ode.full import full_system
from twoscale.policy import STEERING_EPS

# Within this fraction of its range a solution is near a state.
NEAR = 1e-5
# A change below this fraction over the last half of the time is rest: 100 times the tolerance.
STILL = 1e-7
# A mode has settled after it has decayed by e to this power.
SETTLED = 16
# A variable has died out at this fraction of its range.
GONE = 1e-60
# The steps of one solve that are taken before the solution is given up.
STEPS = 100_000
# The last half of a segment is sampled so often, and its first half on a logarithmic scale.
WINDOW = 96
# The samples of a window are uneven, so that a fast oscillation has no slow alias.
_JITTER = np.arange(WINDOW) ** 2 * np.sqrt(2) % 1
UNEVEN = (np.arange(WINDOW) + _JITTER) / (WINDOW - 1 + _JITTER[-1])
_FRACTIONS = np.concatenate([[0], np.geomspace(1e-9, 0.45, 48), (1 + UNEVEN) / 2])
# A period of the forcing is sampled so often.
_PHASES = 16
# A double below this has lost digits, or is about to.
_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class Candidate:
    """An equilibrium or periodic solution at which a solution is expected to end.

    `local` is the growth there as eps tends to 0. The properties are those at this `eps`.
    """

    linear: Linearisation
    point: Point
    eps: float
    local: SpectralAbscissa

    def place(self, times: Floats) -> Floats:
        return self.linear.place(self.point, self.eps, times)

    @cached_property
    def spectrum(self) -> NDArray[np.complex128]:
        """The eigenvalues in doubles, rightmost first; none if the Jacobian changes in time."""
        n, entries = self.linear.size, self.linear.entries(self.point, self.eps)
        if self.linear.varies or np.isnan(entries).any():
            return np.zeros(0, complex)
        return np.sort(np.linalg.eigvals(entries.reshape(n, n)).astype(np.complex128))[::-1]

    @cached_property
    def turns(self) -> float:
        """The oscillations in which a small departure changes by SETTLED e-folds."""
        z = self.spectrum[self.spectrum.imag > 0]
        with np.errstate(divide="ignore"):
            return float(SETTLED * np.max(z.imag / np.abs(z.real), initial=0) / (2 * np.pi))

    @cached_property
    def time_scale(self) -> float:
        """1/|lambda| for the slowest mode, which may be far below the rounding of doubles."""
        linear = self.linear
        if not (self.local.side and len(self.spectrum)):
            return 0.0
        entries = linear.entries.precise(self.point, self.eps, digits=linear.digits)
        with mpmath.workdps(linear.digits):
            matrix = mpmath.matrix(linear.square(entries))
            values = mpmath.eig(matrix, right=False) if linear.size > 1 else entries
            return float(1 / (min(map(abs, values)) or mpmath.inf))

    @cached_property
    def is_stable(self) -> bool:
        """Whether it is asymptotically stable, by the linear terms or on the centre manifold."""
        try:
            return (self.local.side or CentreManifold(self.linear).classify(self.point).side) < 0
        except SolveError:
            return False


@dataclass(frozen=True)
class Segment:
    """A solution from t = 0 to some time, and the candidate, or else 0, at the same times."""

    times: Floats
    states: Floats
    targets: Floats

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def window(self) -> Floats:
        return self.states[-WINDOW:]

    @cached_property
    def scale(self) -> Floats:
        sizes: Floats = np.abs(np.vstack([self.states, self.targets])).max(axis=0)
        return np.maximum(sizes, 1e-300)

    @cached_property
    def gaps(self) -> Floats:
        return np.abs(self.states - self.targets)

    @cached_property
    def distance(self) -> Floats:
        return np.asarray((self.gaps / self.scale).max(axis=1))

    @property
    def moving(self) -> NDArray[np.bool_]:
        return np.asarray((self.states != self.states[0]).any(axis=0))

    @property
    def underflowed(self) -> NDArray[np.bool_]:
        """For each row of the window, the variables that have sunk out of the range of doubles."""
        return np.asarray((np.abs(self.window) < _UNDERFLOW) & self.moving)

    @property
    def on_a_face(self) -> bool:
        """Whether some variable has had the candidate's value all along."""
        return bool((self.gaps == 0).all(axis=0).any())


class Orbit:
    """The solution from a draw's initial values. Its methods raise SolveError."""

    def __init__(
        self,
        roots: Roots,
        point: Point,
        eps: float,
        *,
        rtol: float = 1e-9,
        steps: int = STEPS,
        candidate: Candidate | None = None,
    ) -> None:
        self.roots, self.point, self.eps, self.candidate = roots, point, eps, candidate
        self.rtol, self.steps, self.field = rtol, steps, roots.field
        self.system = full_system(self.field.model)
        self.horizon = self.field.horizon(point, eps)
        self.forced = roots.forced
        periodic = self.forced and self.field.model.period is not None
        # The period of the forcing, or 0.
        self.period = self.field.period(point, eps) if periodic else 0.0
        # Jacobians in doubles lose their slow eigenvalues at a smaller eps.
        self.jacobian_eps = max(eps, STEERING_EPS)

    @cached_property
    def laws(self) -> Floats:
        """The rows c of the conservation laws c . x = constant."""
        entries = _compiled(self.roots)[0](self.point, self.eps)
        return entries.reshape(-1, len(self.field.variables))

    @cached_property
    def precise_laws(self) -> Precise:
        entries = _compiled(self.roots)[0].precise(self.point, self.eps, digits=self.roots.digits)
        return np.array(entries).reshape(self.laws.shape)

    def rates(self, times: Floats, states: Floats) -> Floats:
        return _compiled(self.roots)[1](self.point, self.eps, times, states)

    def is_transient(self, segment: Segment) -> bool:
        """Whether the forcing, its waves aside, will be another after the end of the segment."""
        _, _, rates, period = _compiled(self.roots)
        if not rates.expressions:
            return False
        times, states = segment.times[-_PHASES:], segment.states[-_PHASES:]
        now, errors = rates.bounded(self.point, self.eps, times, states)
        with mpmath.workdps(rates.digits):
            shift = LATE_PERIODS * period.precise(self.point, self.eps)[0]
            pairs = zip(times.tolist(), states.tolist(), strict=True)
            late = [rates.precise(self.point, self.eps, t + shift, x) for t, x in pairs]
        allowed = errors + self.rtol * np.abs(now).max(axis=0) + _UNDERFLOW
        return not (np.abs(np.array(late, dtype=float) - now) <= allowed).all()

    def aim_at(self, state: Floats) -> None:
        """Take a numerical equilibrium as the candidate, if its stability is clear in doubles."""
        rates = self.growth_rates(np.zeros(1), state[None])
        linear = _linearised_anywhere(self.roots)
        values = {**self.point.exact, **dict(zip(linear.state, state.tolist(), strict=True))}
        local = SpectralAbscissa(int(rates[-1] > 0) - int(rates[-1] < 0), rates[-1], np.nan)
        candidate = Candidate(linear, Point(linear.field.domain, values), self.eps, local)
        if local.side and candidate.turns < SETTLED / CLEAR:
            self.candidate = candidate

    def solve(self, times: Floats, start: Floats | None = None, t0: float = 0.0) -> Floats:
        return self.system.solve(
            self.point, self.eps, times, rtol=self.rtol, start=start, t0=t0, max_steps=self.steps
        )

    def dense(
        self, end: float, start: Floats, t0: float, rtol: float
    ) -> Callable[[Floats], Floats]:
        return self.system.dense(
            self.point, self.eps, end, rtol=rtol, start=start, t0=t0, max_steps=self.steps
        )

    def segment(self, end: float) -> Segment:
        times = end * _FRACTIONS
        states = self.solve(times)
        targets = self.candidate.place(times) if self.candidate else np.zeros(states.shape)
        return Segment(times, states, targets)

    def phases(self, segment: Segment) -> tuple[Floats, Floats]:
        """Return the last time and state, or those of the next period of the forcing."""
        if not self.period:
            return segment.times[-1:], segment.states[-1:]
        times = segment.end + self.period * np.arange(1, _PHASES + 1) / _PHASES
        return times, self.solve(times, segment.states[-1], segment.end)

    def growth_rates(self, times: Floats, states: Floats) -> Floats:
        """Return the ascending real parts of the eigenvalues, averaged over the states."""
        matrices, basis = self.roots.linearised(self.point, self.jacobian_eps, times, states)
        matrices = matrices[:, self.roots.free] @ basis
        if not np.isfinite(matrices).all():
            return np.full(len(self.roots.free), np.nan)
        return np.asarray(np.sort(np.linalg.eigvals(matrices).real).mean(axis=0))


@lru_cache(maxsize=8)
def _compiled(roots: Roots) -> tuple[Formulas, ...]:
    """Return the conservation laws, the rates, those that hold t outside a wave, and the period."""
    field = roots.field
    waves = [w for f in field.rhs for w in f.atoms(sp.sin, sp.cos) if w.has(T)]
    # An irrational number, at which no term is likely to vanish.
    calm = [f.xreplace(dict.fromkeys(waves, 1 / sp.pi)) for f in field.rhs]
    groups = roots.conserved, field.rhs, [f for f in calm if f.has(T)], [field.model.period or 1]
    return tuple(map(field.formulas, groups))


@lru_cache(maxsize=8)
def _linearised_anywhere(roots: Roots) -> Linearisation:
    """Return the linearisation at a state whose values are further parameters."""
    field = roots.field
    state = [symbol(f"{x}*") for x in field.variables]
    declared = field.declared.extend(*(Quantity(s.name, s, sp.S.Zero) for s in state))
    return Linearisation.on_level_set(replace(field, declared=declared), state)
