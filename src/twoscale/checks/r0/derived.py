"""Check that the R0 which twoscale derives is the threshold of the full system.

The derivation has its own linearisation, on purpose: it is tested against that of `Invasion`, or
against the full system, and shares no code with either.
"""

from __future__ import annotations

from dataclasses import replace
from math import log, nan

import numpy as np
import sympy as sp

from twoscale.checks.r0 import DerivedThreshold, Threshold
from twoscale.checks.r0 import check as threshold
from twoscale.dynamics.spectrum import spectral_radius
from twoscale.errors import ReductionError, SolveError
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.printer import text
from twoscale.model.symbols import T
from twoscale.ode.full import full_system
from twoscale.reduction.r0.derive import Reproduction, reproduction, with_infected
from twoscale.reduction.r0.disease_free import DiseaseFreeState
from twoscale.reduction.r0.number import NextGeneration
from twoscale.search.check import Check, run_check
from twoscale.search.crossing import Line, walk
from twoscale.search.sampler import Sampler
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# The full system is run at this eps, with this much infection for its size. Both move the
# threshold by far less than NEAR_ONE, within which a draw is left out.
SIMULATED_EPS, SEED, NEAR_ONE = 1e-9, 1e-9, 1e-4
# Without a period, infection is watched for this many e-foldings, in which it stays small.
E_FOLDS = 3
# At a high effort a quantity is moved until growth is 0, and then by this fraction to each side.
OFFSET = 2e-3


def check(claim: DerivedThreshold, settings: Settings) -> Outcome:
    """Check the formula as any `r0` claim. With no formula, check the number at each draw."""
    model, domain = claim.model, claim.domain
    sampler = Sampler(domain.fix(settings.values), settings.seed)
    point = sampler.nominal() or next(sampler.points(), None)
    if point is None:
        return Outcome(Verdict.INCONCLUSIVE, "no point met the hypotheses")
    try:
        found = reproduction(model, point)
    except ReductionError as error:
        if model.infected:
            raise
        advice = "add a [[claim]], or give [model] 'infected' or 'nonnegative'"
        return Outcome(Verdict.INCONCLUSIVE, f"nothing could be checked: {error}; {advice}")
    if (part := _stated(with_infected(model, found.infected), domain, found)) is None:
        outcome = run_check(NumberCheck(found.model, domain, found.generation, sampler), settings)
        evidence, words = dict(outcome.evidence), "R0, which has no formula,"
    else:
        outcome, formula = threshold.check(part, settings, remark=False), text(part.formula)
        evidence, words = {**outcome.evidence, "r0": formula}, f"R0 = {formula}"
    words += f" is nominally {found.number:.6g}"
    words += f" ({found.qualifier})" if found.qualifier else ""
    if not model.infected:
        words += f" (guessed to be infected: {', '.join(x.name for x in found.infected)})"
    evidence |= {"nominal_r0": found.number, "checked": words}
    return replace(outcome, reason=f"{words}; {outcome.reason}", evidence=evidence)


def _stated(model: Model, domain: Domain, found: Reproduction) -> Threshold | None:
    if found.state is None or (formula := found.written_out) is None:
        return None
    state = {x: found.sheet.written_out(found.state.get(x, sp.S.Zero)) for x in model.variables}
    # A formula such as K (1 - mu/r) is the disease-free state only where it is a population.
    exists = [
        sp.Gt(e, 0, evaluate=False)
        for e in state.values()
        if model.nonnegative
        and not e.has(T)
        and any(a.could_extract_minus_sign() for s in e.atoms(sp.Add) for a in s.args)
    ]
    return Threshold(
        model=model,
        domain=domain.extend(assume=exists),
        formula=formula,
        disease_free=state,
        infected=model.infected,
    )


class NumberCheck(Check):
    """Compares the next-generation number with what a little infection does in the full system."""

    def __init__(
        self, model: Model, domain: Domain, generation: NextGeneration, sampler: Sampler
    ) -> None:
        self.model, self.domain, self.generation, self.sampler = model, domain, generation, sampler
        self.infected = [model.variables.index(x) for x in model.infected]
        self.others = [model.variables.index(x) for x in generation.free.variables]

    def judge(self, point: Point, effort: Effort) -> Trial:
        trial = self.compare(point)
        if trial.status is not Status.HOLDS or effort < Effort.HIGH:
            return trial
        line = walk(self.sampler, point, self._growth, [q.symbol for q in self.sampler.drawn])
        if isinstance(line, Line):
            for root, end in zip(line.root(self._growth), line.ends, strict=True):
                beside = next(line.away(root, end, OFFSET))
                if (other := self.compare(beside)).status is Status.FAILS:
                    return replace(other, at=beside)
        return trial

    def _growth(self, point: Point) -> float:
        try:
            return self.generation.growth(point, self.generation.free.settle(point))
        except (ReductionError, SolveError):
            return nan

    def compare(self, point: Point, *, linear: bool = False) -> Trial:
        free = self.generation.free.settle(point)
        if objection := self.generation.objection(point, free):
            return Trial(Status.SUSPECT, reason=f"R0 is not defined here: {objection}")
        number = self.generation.number(point, free)
        if abs(number - 1) < NEAR_ONE:
            return Trial(Status.OUTSIDE, reason="R0 is 1")
        growth = self.generation.growth(point, free)
        if not linear:
            growth = self._simulated(point, free, growth)
        moves = "grows" if growth > 0 else "dies out"
        reason = f"R0 is {number:.8g}, and infection {moves} at the rate {abs(growth):.3g}"
        evidence = {"r0": number, "growth_rate": growth}
        if growth * (number - 1) > 0:
            return Trial(Status.HOLDS, abs(number - 1) / (number + 1), reason, evidence)
        return Trial(
            Status.FAILS, -abs(number - 1), reason, evidence | {"violation": abs(number - 1)}
        )

    def confirm(self, point: Point, trial: Trial) -> Trial:
        trial = self.compare(point, linear=True)
        return replace(trial, evidence={**trial.evidence, "confirmed_by": "the linearised system"})

    def _simulated(self, point: Point, free: DiseaseFreeState, expected: float) -> float:
        """Return the growth rate of the map that takes a little infection over one span."""
        span, time = free.span, free.time
        if self.generation.free.periodic:
            time = 0.0
        else:
            span = min(span, E_FOLDS / abs(expected))
            time = 0.0 if self.model.autonomous else time
        sizes = np.abs(np.concatenate([point.take(self.model.initial_symbols), free.state]))
        seed, columns = SEED * (sizes[sizes > 0].min() if sizes.any() else 1), []
        for i in self.infected:
            start = np.zeros(len(self.model.variables))
            start[self.others], start[i] = free.state, seed
            (end,) = full_system(self.model).solve(
                point, SIMULATED_EPS, [time + span], start=start, t0=time
            )
            columns.append(end[self.infected] / seed)
        return log(max(spectral_radius(np.array(columns)), np.finfo(float).tiny)) / span
