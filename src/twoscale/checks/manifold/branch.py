"""The premise of a claim about the reduced system: its root of g is the one that counts.

The closed form is picked at the nominal case. At another point of the domain the layer may reach
another root, or none, and the root may repel at the states of which the claim speaks. The formula
is then not the limit of the model.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp

from twoscale.certificates.fast_equation import attraction_conditions, prove_branch
from twoscale.dynamics.residual import state_of
from twoscale.dynamics.vector_field import VectorField
from twoscale.errors import ReductionError, SolveError
from twoscale.expr.tape import Floats
from twoscale.model.claims import SystemPart
from twoscale.model.constants import replaced
from twoscale.model.functions import Kind
from twoscale.model.point import Point, describe
from twoscale.model.smoothness import loci, poles
from twoscale.model.symbols import EPS, PHASE, TAU, T, initial, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS
from twoscale.proof.logic import Literal
from twoscale.reduction.critical_manifold import Branch
from twoscale.reduction.systems import full_field
from twoscale.search.check import Certificate, Check, run_check
from twoscale.search.coordinates import time
from twoscale.search.phases import Candidates, Phase, Suspect
from twoscale.search.sampler import Sampler
from twoscale.search.singular import place, singular_points, switch_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# Two roots in doubles are the same if they agree to this fraction of the largest fast value.
_SAME_ROOT = 1e-6
# A layer that moves a slow variable by less than this fraction has left it, to the solver's error.
_SAME_START = 1e-11
# A difference tends to 0 if squaring eps leaves this fraction of it (1/log(eps) leaves a half), or
# if it is no more than the rounding.
_FADES, _ROUNDING = 0.9, 1e-50


def on_attracting_branch(
    outcome: Outcome,
    part: SystemPart,
    field: VectorField,
    settings: Settings,
    *,
    state: Mapping[sp.Symbol, sp.Expr] | None = None,
    given: Sequence[Literal] = (),
) -> Outcome:
    """Weaken the outcome of a claim about the reduced system `field` to that of its premise.

    The claim speaks of one `state`, or of the slow states that meet `given`.
    """
    if not part.is_reduced or outcome.verdict is Verdict.INCONCLUSIVE:
        return outcome
    premise = _Branch(part, field, settings, state, given)
    if outcome.verdict is Verdict.REFUTED:
        fixed = premise.domain.fix({**settings.values, **outcome.evidence["counterexample"]})
        point = next(Sampler(fixed, settings.seed).points(), None)
        if point is None or (trial := premise.judge(point, Effort.NORMAL)).status is Status.HOLDS:
            return outcome
        return Outcome(Verdict.INCONCLUSIVE, f"{outcome.reason}; but {trial.reason}")
    found = run_check(premise, settings)
    if not found.verdict.holds:
        return found
    if outcome.verdict is Verdict.SUPPORTED:
        return outcome
    evidence = dict(outcome.evidence)
    if found.verdict is Verdict.PROVED:
        evidence["certificate"] = [*evidence["certificate"], *found.evidence["certificate"]]
        return replace(outcome, evidence=evidence)
    del evidence["certificate"]
    reason = (
        "proved for the closed form, but it was only tested that this is the reduced system on the "
        "whole domain: that the layer reaches its root, and that the root attracts"
    )
    return replace(outcome, verdict=Verdict.SUPPORTED, reason=reason, evidence=evidence)


class _Branch(Check):
    """A failure is a doubt and no refutation, since the claim may hold on the true branch."""

    def __init__(
        self,
        part: SystemPart,
        field: VectorField,
        settings: Settings,
        state: Mapping[sp.Symbol, sp.Expr] | None,
        given: Sequence[Literal],
    ) -> None:
        self.settings, self.branch = settings, Branch(part.model)
        self.form = form = self.branch.form
        self.expansion = part.expansion
        self.given = [*given, Literal(T, ">=")]
        leading = {EPS: sp.S.Zero} if part.expansion else {}
        # The reduced system may need only some of the fast variables in closed form.
        roots = {y: replaced(field.own(y), leading) for y in form.fast}
        self.root = {y: e for y, e in roots.items() if not e.has(*form.fast)}
        self.known = [y in self.root for y in form.fast]
        self.slow: dict[sp.Symbol, sp.Expr] = {}
        if state is not None:
            values = state_of(form.slow, state, full_field(part, settings))
            self.slow = {x: replaced(e, leading) for x, e in zip(form.slow, values, strict=True)}
        self.start = form.start
        starts = [*self.start.values(), *map(initial, form.fast)]
        used = [*form.f, *form.a, *form.g, *starts, *self.slow.values(), *(h.e for h in given)]
        self.domain = self.constants = part.domain.restrict(used)
        self.timed = T in symbols_of([*form.g, *self.slow.values()])
        if self.timed:
            self.domain = self.domain.extend(time(part.model))
        self._root = Formulas(self.root.values(), form.slow)
        self._start, self._state = Formulas(starts), Formulas(self.slow.values())
        # The limits of rates in tau were taken with the signs of the nominal case too.
        is_closed = field.variables == form.slow and TAU in symbols_of(form.f)
        rates = zip(form.f, field.rhs, strict=True) if is_closed else ()
        gaps = (f.xreplace(self.root) - limit for f, limit in rates)
        self._gaps = Formulas([e for e in gaps if not e.has(*form.fast)], form.slow)
        rough = [
            *loci([*form.f, *form.g], form.fast, Kind.JUMP),
            *(e for e in poles([*form.f, *form.g], [EPS]) if e != EPS),
        ]
        on_root = (replaced(replaced(e, {EPS: sp.S.Zero}), self.root) for e in rough)
        self._breaks = Formulas(
            [e for e in on_root if not e.has(*form.fast, TAU, PHASE)], form.slow
        )
        # Terms that vanish with eps are not in the reduced rates, and need a value all the same.
        dropped = (e for rate in (*form.f, *form.g) for e in sp.Add.make_args(rate) if e.has(EPS))
        needed = (e for e in dropped if self.slow and not e.has(*set(form.fast) - {*self.root}))
        self._dropped = Formulas(needed, (*form.slow, *self.root))
        self.certificate: Certificate | None = None

    def prove(self) -> Certificate | None:
        fixed = self.constants.fix(self.settings.values)
        if not self.form.a:
            where = self.slow, self.given, fixed
            self.certificate = prove_branch(self.form, self.root, *where, self.expansion)
        return self.certificate

    def candidates(self) -> Candidates:
        return {} if self.certificate else {Phase.SINGULAR: self._singular}

    def _singular(self) -> Iterator[Point | Suspect]:
        """Yield points where the rates switch, and where the root may cease to attract."""
        form, settings = self.form, self.settings
        yield from switch_points(self.domain, [e.xreplace(self.start) for e in form.g], settings)
        gaps = [h.at(self.slow or self.start) for h in attraction_conditions(form, self.root)]
        yield from singular_points(self.domain.fix(settings.values), [], settings.seed, gaps=gaps)

    def judge(self, point: Point, effort: Effort) -> Trial:
        slow, start = np.split(self._start(point, SMALL_EPS), [len(self.form.slow)])
        t = point[T] if self.timed else 0.0
        try:
            root = self._reached(point, slow, start, 0.0)
            self._require_limits(point, slow)
            if self.slow or t:
                slow = self._state(point, SMALL_EPS, t) if self.slow else slow
                root[self.known] = self._formula(point, slow, t)
                self._reached(point, slow, root, t)
            self._require_continuity(point, slow, t)
            self._require_values(point, slow, t)
        except (ReductionError, SolveError) as error:
            reason = f"the reduced system does not apply{place(point)}: {error}"
            return Trial(Status.SUSPECT, reason=reason)
        return Trial(Status.HOLDS)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return trial

    def _require_limits(self, point: Point, slow: Floats) -> None:
        """Raises ReductionError unless f tends to the reduced rates, at t = 1."""
        near, nearer = (
            self._gaps.precise(point, eps, 1.0, slow.tolist()) for eps in (SMALL_EPS, SMALL_EPS**2)
        )
        if any(abs(b) > _FADES * abs(a) + _ROUNDING for a, b in zip(near, nearer, strict=True)):
            raise ReductionError("a rate in tau does not have the limit of the nominal case")

    def _require_continuity(self, point: Point, slow: Floats, t: float) -> None:
        """Raises ReductionError if a rate jumps just on the root, where terms in eps decide."""
        if self._breaks.expressions and not self._breaks(point, SMALL_EPS, t, slow).all():
            raise ReductionError("a rate is not continuous on the root of the fast equation")

    def _require_values(self, point: Point, slow: Floats, t: float) -> None:
        """Raises ReductionError if a term in eps has no value at the claim's state."""
        if self._dropped.expressions:
            state = [*slow.tolist(), *self._formula(point, slow, t).tolist()]
            values = self._dropped.precise(point, SMALL_EPS, t if self.timed else 1.0, state)
            if not all(map(mpmath.isfinite, values)):
                raise ReductionError("a term in eps of the full rates has no value at the state")

    def _formula(self, point: Point, slow: Floats, t: float) -> Floats:
        """Doubles would lose the small root of a quadratic."""
        return np.array(self._root.precise(point, SMALL_EPS, t, slow.tolist()), dtype=float)

    def _reached(self, point: Point, slow: Floats, start: Floats, t: float) -> Floats:
        """Return where the layer ends. Raises ReductionError unless the closed form gives that."""
        arrival = self.branch.arrive(point, slow, start, t)
        if (np.abs(arrival.slow - slow) > _SAME_START * np.abs(slow)).any():
            ends = describe(self.form.slow, arrival.slow)
            raise ReductionError(f"it starts from the initial values, but the layer ends on {ends}")
        root = np.array(arrival.root, dtype=float)
        gaps = np.abs(root[self.known] - self._formula(point, slow, t))
        if not (gaps <= _SAME_ROOT * np.abs([*root, *start]).max()).all():
            ends = describe([y.name for y in self.form.fast], root.tolist())
            raise ReductionError(f"the layer ends on {ends}, not on the root of the nominal case")
        return root
