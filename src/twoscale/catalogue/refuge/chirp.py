"""Hoppensteadt's theorem at late times, for eps x' = sin(phase(t)) - x.

With the phase t^2 the error is O(1) from t = 2/eps on, which takes about 1/eps^2 oscillations to
reach. But |x| <= 1 and x forgets its past like exp(-tau), so the solve can begin shortly before.
In refuge:chirp the error in y is at most that in x over `decay`, so x alone is followed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, tau

import mpmath
import numpy as np
import sympy as sp

from twoscale.catalogue import model
from twoscale.catalogue.routes import DOUBLES, solve_scaled
from twoscale.checks.order.ladder import Ladder, judge_ladder
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.model.symbols import EPS, T, symbol
from twoscale.ode.program import Program
from twoscale.ode.system import System
from twoscale.search.engine import search
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

FILE = "refuge:chirp"
# The error is taken over one cycle of the forcing, from this time on.
LATE = 2 / EPS
# Fast time in which the start is forgotten, to exp(-30).
MEMORY = 30
# Times in a cycle of the forcing, and the fraction of a peak that they may miss.
SAMPLES, SAMPLING_ERROR = 2000, 2e-6
# Two routes to an error agree if they differ by less than this fraction.
AGREEMENT = 1e-4
# An error of order eps is still well above the solver's noise on the last rung.
LADDER = Ladder(smallest=1e-5)


@dataclass(frozen=True)
class Chirp:
    """The statement that x - sin(phase) is O(eps^order) at the time LATE, or o(1) for None."""

    phase: sp.Expr
    domain: Domain
    order: int | None

    @cached_property
    def advance(self) -> sp.Expr:
        """The phase at LATE + t less that at LATE, with the large terms cancelled exactly."""
        return sp.cancel(self.phase.subs(T, LATE + T) - self.phase.subs(T, LATE))

    @cached_property
    def _system(self) -> System:
        """The equation from the time LATE - eps*MEMORY on, with the phase at LATE as `offset`."""
        x, offset = symbol("x"), symbol("offset")
        forcing = sp.sin(offset + self.advance.subs(T, T - EPS * MEMORY))
        return System([x], [(forcing - x) / EPS], [*self.domain.symbols, EPS, offset])

    @cached_property
    def _late(self) -> Program:
        """The phase and the frequency at LATE."""
        formulas = [f.subs(T, LATE) for f in (self.phase, self.phase.diff(T))]
        return Program(formulas, [*self.domain.symbols, EPS])

    @cached_property
    def _advance(self) -> Program:
        return Program([self.advance], [*self.domain.symbols, EPS, T])

    def measure(self, point: Point, eps: float) -> dict[str, tuple[float, ...]]:
        values = np.append(point.take(self.domain.symbols), eps)
        phase, frequency = self._late(values)
        offset, times = phase % tau, np.linspace(0, tau / frequency, SAMPLES)
        x = solve_scaled(DOUBLES, self._system, [0], eps * MEMORY + times, [*values, offset])
        advance = self._advance(np.column_stack([np.tile(values, (SAMPLES, 1)), times]))
        error = abs(x - np.sin(offset + advance)).max()
        return {"x": (error, DOUBLES.rtol + exp(-MEMORY), SAMPLING_ERROR)}

    def judge(self, point: Point, _: Effort) -> Trial:
        return judge_ladder(lambda eps: self.measure(point, eps), self.order, LADDER)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        """Compare with x(t) = the integral of exp(-u) sin(phase(t - eps u)) over u > 0."""
        eps, error = (trial.evidence["ladder"][-1][key] for key in ("eps", "error"))
        advance = sp.lambdify([EPS, T], self.advance.xreplace(point.exact), "mpmath")
        gain = mpmath.quad(lambda u: mpmath.exp(-u + 1j * advance(eps, -eps * u)), range(MEMORY))
        size = float(abs(gain - 1))
        if abs(size - error) > AGREEMENT * size:
            return Trial(Status.SUSPECT, reason=f"the closed form has the error {size:.3g}")
        evidence = {"confirmed_by": "quadrature of the closed-form solution", "violation": size}
        return replace(trial, evidence=evidence)

    def run(self, domain: Domain, settings: Settings) -> Outcome:
        return search(domain, self.judge, settings, confirm=self.confirm)

    @property
    def part(self) -> Custom:
        return Custom(kind="order", run=self.run, domain=self.domain)


def late_claim(prefix: str) -> Claim:
    """Return the part of the corrected theorem that no interval in the model file can reach."""
    file = model(FILE)
    phase = formula(file, "phase")
    chirp = Chirp(phase, file.domain.restrict([phase]), 1)
    return Claim(id=f"{prefix}/hoppensteadt", parts=(chirp.part,))


def unbounded_claim(prefix: str) -> Claim:
    """Return the claim for a paper that quotes the theorem as its Theorem 6."""
    return Claim(
        id=f"{prefix}/hoppensteadt-unbounded",
        source="Theorem 6",
        statement=(
            "Under H1-H4, with C^2 meaning only smooth, the reduced solution and Phi approximate "
            "the solution uniformly for t >= t1 > t0 as eps tends to 0."
        ),
        parts=(Chirp(T**2, Domain(), None).part,),
        expect="refuted",
        finding="gap",
        impact="detail",
        cause="C^2 must include bounded derivatives",
        corrected_by=f"{prefix}/hoppensteadt",
        note=(
            "As transcribed, nothing bounds the derivatives in t. H1-H4 hold for y' = -y with "
            "eps*x' = sin(t^2) - x, yet near t = 2/eps the error tends to 4/sqrt(17) = 0.97. "
            "The paper's periodic rates have bounded derivatives, so its uses of the theorem stand."
        ),
    )
