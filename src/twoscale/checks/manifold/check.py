"""The claim that formulas give the attracting slow manifold with error O(eps^order).

The reference is the zero-derivative principle (Gear, Kaper, Kevrekidis and Zagaris 2005): the y at
which d^m y/dt^m = 0 is within O(eps^m) of the slow manifold. It is solved for at values of eps so
small that every other term is gone, which needs no series and allows any order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil, nan

import mpmath
import numpy as np
import sympy as sp

from twoscale.certificates.fast_equation import prove_manifold, residuals, slow_offsets, solved
from twoscale.checks.manifold import Manifold
from twoscale.dynamics.roots import Precise, lu_step, newton
from twoscale.errors import ReductionError, SolveError
from twoscale.expr.graph import Graph
from twoscale.expr.node import Node, Operand
from twoscale.model.domain import Domain
from twoscale.model.functions import WAVES
from twoscale.model.point import Point
from twoscale.model.split import conserved
from twoscale.model.symbols import EPS, TAU, T, differentiate, exact, initial, symbols_of
from twoscale.ode.precision import Array, floats
from twoscale.ode.program import Program
from twoscale.policy import NEUTRAL, SMALL_EPS
from twoscale.reduction.critical_manifold import Branch
from twoscale.reduction.graph import NonHyperbolicRoot
from twoscale.search.check import Certificate, Check, run_check
from twoscale.search.coordinates import Values, time, with_state
from twoscale.search.phases import Candidates, Phase, Suspect
from twoscale.search.singular import no_value, place, singular_points, switch_points
from twoscale.search.trial import Effort, Status, Trial
from twoscale.verdict import Outcome, Settings

# eps = 10^-k for the draws, and for a confirmation. Each k doubles, so log(eps) shows too.
_DRAWN, _CONFIRMING = (24, 48), (24, 48, 96, 192)
# Times this, no eps is the reciprocal of a whole number, where waves in 1/eps vanish.
_DETUNING = "0.97"
# A ratio that oscillates in eps has no bound only if it rises to this many times its first values.
_BEYOND_OSCILLATION = 1e6
# error/eps^order is computed to this many digits of the largest variable.
_RESOLVED = 60
# A ratio that moves by less than this has settled; a term in sqrt(eps) has by then faded as far.
_SETTLED = 1e-9
# Steps that grow by this factor are those of a ratio without bound; sqrt(log(eps)) gives 1.41.
_GROWING = 1.3
_NEWTON_STEPS = 40
# A layer that ends on a degenerate root, at no exponential rate, gets this near it for its size.
_ARRIVED = 1e-4

Numbers = list[mpmath.mpf]


def check(part: Manifold, settings: Settings) -> Outcome:
    """The slow variables and the layer's start range as the initial values do, and t as well."""
    return run_check(_Manifold(part, settings), settings)


def _domain(part: Manifold, errors: Sequence[sp.Expr]) -> tuple[Domain, Values]:
    model = part.model
    used = symbols_of([*errors, *model.rhs])
    apart = bool(used & set(model.initial_symbols))
    domain, state = with_state(model, part.domain, apart=apart)
    # A solution keeps its conserved totals, so a formula may give them by the initial values.
    for row in conserved(model.variables, model.rhs) if apart else ():
        moved = sum(c * (state[x] - initial(x)) for c, x in zip(row, model.variables, strict=True))
        domain = domain.extend(assume=[sp.Eq(moved, 0, evaluate=False)])
    if used & {T, TAU}:
        # With rates in tau, t = 0 is inside the layer for every eps.
        domain = domain.extend(time(model, model.final_time / 1000 if TAU in used else sp.S.Zero))
    return domain, state


class _Manifold(Check):
    """Compares the formulas with the state at which d^m y/dt^m = 0, for the n fast variables."""

    def __init__(self, part: Manifold, settings: Settings) -> None:
        self.part, self.settings, self.branch = part, settings, Branch(part.model)
        self.form = form = self.branch.form
        self.m, self.n = ceil(float(part.order)), len(form.fast)
        self.errors = errors = residuals(form, part.formulas)
        for x, error in zip(part.formulas, errors, strict=True):
            if error == 0:
                raise ReductionError(f"the formula for {x} only repeats {x}")
        domain, self.state = _domain(part, errors)
        self.slow = {x: e.xreplace(self.state) for x, e in form.combinations.items()}
        state = [*self.slow.values(), *(self.state[y] for y in form.fast)]
        offsets = [*slow_offsets(form, self.state).values()]
        used = [T, *form.f, *form.a, *form.g, *errors, *self.state.values(), *state, *offsets]
        self.domain = domain = domain.restrict(used)
        self.certificate: Certificate | None = None
        self.symbols, self.timed = [s for s in domain.symbols if s != T], T in domain.symbols
        self._state = Program(state, self.symbols)
        self._offsets = Program(offsets, [*self.symbols, EPS]) if any(offsets) else None
        graph = Graph()
        env = {s: graph.input(s) for s in (*self.symbols, T, *form.slow, EPS, TAU, *form.fast)}
        inputs, y, eps = list(env.values()), [env[s] for s in form.fast], env[EPS]
        f, g = graph.convert_all(form.f, env), graph.convert_all(form.g, env)
        # d/dtau along the full system.
        flow: dict[Node, Operand] = {env[T]: eps, env[TAU]: 1, **dict(zip(y, g, strict=True))}
        flow |= {env[x]: eps * rate for x, rate in zip(form.slow, f, strict=True)}
        for x, a in zip(form.slow[form.held :], graph.convert_all(form.a, env), strict=True):
            flow[env[x]] += a
        higher = g
        for _ in range(self.m - 1):
            higher = graph.derivative(higher, flow)
        entries = [entry for row in graph.jacobian(g, y) for entry in row]
        self.guess = guess = solved(errors, form.fast)
        self._periodic = any(w.has(EPS, TAU) for e in (*errors, *form.g) for w in e.atoms(*WAVES))
        # Whether at most one root meets the formulas, so that it is the one that the claim means.
        free = [y for y in form.fast if y not in guess]
        bends = [differentiate(e.xreplace(guess), y) for e in form.g for y in free]
        self._one_root = not symbols_of(bends) & set(free)
        self._rates = Program.from_graph([*g, *entries], inputs)
        self._slow_rates = Program.from_graph(f, inputs)
        # In non-standard form the Jacobian of d^m y/dtau^m is no power of g_y.
        slopes = [entry for row in graph.jacobian(higher, y) for entry in row] if form.a else []
        self._higher = Program.from_graph([*higher, *slopes], inputs)
        self._errors = Program.from_graph(graph.convert_all(errors, env), inputs)
        self._guess = Program.from_graph(
            graph.convert_all([guess.get(s, s) for s in form.fast], env), inputs
        )

    def prove(self) -> Certificate | None:
        part, fixed = self.part, self.domain.fix(self.settings.values)
        if not self.form.a:
            self.certificate = prove_manifold(self.form, self.errors, part.order, self.state, fixed)
        return self.certificate

    def candidates(self) -> Candidates:
        return {} if self.certificate else {Phase.SINGULAR: self._singular}

    def _singular(self) -> Iterator[Point | Suspect]:
        form, settings = self.form, self.settings
        on_manifold = (f.xreplace(self.guess).xreplace({EPS: exact(SMALL_EPS)}) for f in form.f)
        finite = (f for f in on_manifold if not f.has(sp.nan, sp.zoo, sp.I))
        formulas = [e.xreplace(self.slow) for e in (*self.errors, *finite)]
        yield from singular_points(self.domain.fix(settings.values), formulas, settings.seed)
        rates = [e.xreplace(self.slow) for e in (*form.f, *form.g)]
        yield from switch_points(self.domain, rates, settings)

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self._trial(point, _DRAWN)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self._trial(point, _CONFIRMING)

    def _trial(self, point: Point, powers: Sequence[int]) -> Trial:
        # A formula that divides by eps may cancel one more power of it.
        digits = powers[-1] * (self.m + 1) + _RESOLVED + 20
        with mpmath.workdps(digits):
            values = point.precise(self.symbols, digits)
            state = self._state.precise(values, digits)
            slow, start = state[: -self.n], state[-self.n :]
            t = point.precise([T], digits)[0] if self.timed else mpmath.mpf(0)
            ladder = [mpmath.mpf(_DETUNING) / 10**k for k in powers]
            clocks = [[eps, (t or 1) / eps] for eps in ladder]
            try:
                arrival = self.branch.arrive(point, floats(slow), floats(start), float(t))
            except ReductionError as error:
                return self._unreached(error, [*values, t, *slow, *clocks[-1]], start, digits)
            held, root = self.form.held, arrival.root
            slow[held:] = map(mpmath.mpf, arrival.slow[held:])
            rungs = [[*values, t, *self._moved(slow, values, c[0], digits), *c] for c in clocks]
            y = [mpmath.mpf(x) for x in root]
            floor = max(abs(x) for x in (*state, *y)) or 1
            floor *= mpmath.mpf(10) ** -_RESOLVED
            ratios = []
            for eps, rung in zip(ladder, rungs, strict=True):
                unit = eps ** (mpmath.mpf(self.part.order.p) / self.part.order.q)
                y = self._manifold(rung, y, floor * unit / 100, digits)
                ratios.append([e / unit for e in self._errors.precise([*rung, *y], digits)])
            for x, row in zip(self.part.formulas, zip(*ratios, strict=True), strict=True):
                if not all(map(mpmath.isfinite, row)):
                    return no_value(f"the formula for {x} has no value", place(point))
                if (status := _bounded(row, floor, oscillating=self._periodic)) is not Status.HOLDS:
                    return self._failure(status, x, row, powers, root, digits)
            # What Newton's method leaves of a 0 may have either sign.
            y = [x * (abs(x) > floor * unit) for x in y]
            if not all(map(mpmath.isfinite, self._slow_rates.precise([*rungs[-1], *y], digits))):
                return no_value("the slow rates have no value on the manifold", place(point))
            return Trial(Status.HOLDS, self._margin(rungs[-1], start, root))

    def _moved(self, slow: Numbers, values: Numbers, eps: mpmath.mpf, digits: int) -> Numbers:
        """Return the slow variables with what eps adds to their initial values."""
        if self._offsets is None:
            return slow
        added = self._offsets.precise([*values, eps], digits)
        return [x + more for x, more in zip(slow, added, strict=True)]

    def _linearised(self, inputs: Numbers, digits: int) -> tuple[Precise, Precise]:
        values = self._rates.precise(inputs, digits)
        if not all(map(mpmath.isfinite, values)):
            raise SolveError("the fast equation has no value next to its root")
        return np.array(values[: self.n]), np.array(values[self.n :]).reshape(self.n, self.n)

    def _manifold(self, fixed: Numbers, y: Numbers, tolerance: mpmath.mpf, digits: int) -> Numbers:
        """Solve d^m y/dtau^m = 0 by Newton's method; its Jacobian is g_y^m + O(eps)."""

        def correction(y: Precise) -> Precise | None:
            if self.form.a:
                values = np.array(self._higher.precise([*fixed, *y], digits))
                return lu_step(values[self.n :].reshape(self.n, self.n), values[: self.n])
            g, jacobian = self._linearised([*fixed, *y], digits)
            step: Precise | None = (
                g if self.m == 1 else np.array(self._higher.precise([*fixed, *y], digits))
            )
            for _ in range(self.m):
                step = None if step is None else lu_step(jacobian, step)
            return step

        found = newton(
            correction,
            np.array(y),
            converged=lambda _, step: bool(abs(step).max() <= tolerance),
            steps=_NEWTON_STEPS,
        )
        if found is None:
            raise SolveError("the slow manifold could not be computed; it may not be smooth here")
        return list(found)

    def _margin(self, fixed: Numbers, start: Numbers, root: Array) -> float:
        """Return the layer's first speed over the linear one, which is 0 at a basin's edge."""
        first, last = (self._rates(floats([*fixed, *y])) for y in (start, root))
        linear = np.abs(last[self.n :].reshape(self.n, -1) @ (floats(start) - root)).max()
        return round(float(np.abs(first[: self.n]).max() / linear), 6) if linear > 0 else nan

    def _unreached(
        self, error: ReductionError, fixed: Numbers, start: Numbers, digits: int
    ) -> Trial:
        """The layer ends on no attracting root. Look at the root that the formulas give.

        Only a degenerate root that the layer reaches and the formulas give is no sign of a fault.
        """
        doubt = Trial(Status.SUSPECT, reason=str(error))
        if self.form.a:
            return doubt
        y = self._guess.precise([*fixed, *start], digits)
        scale = max(abs(x) for x in (*y, *start)) or 1
        if isinstance(error, NonHyperbolicRoot):
            gaps = self._errors.precise([*fixed, *error.root.tolist()], digits)
            if all(abs(e) <= _ARRIVED * scale for e in gaps):
                return replace(doubt, status=Status.UNDECIDED)
        near = mpmath.mpf(10) ** -20 * scale
        try:
            if any(self._linearised([*fixed, *y], digits)[0]):
                y = self._manifold(fixed, y, near**2, digits)
            jacobian = self._linearised([*fixed, *y], digits)[1]
        except SolveError:
            return doubt
        values = np.linalg.eigvals(jacobian.astype(float))
        growth, size = float(values.real.max()), max(float(abs(values).max()), NEUTRAL)
        meets = all(abs(e) <= near for e in self._errors.precise([*fixed, *y], digits))
        # With an eigenvalue of 0 the roots may form a curve, of which another part attracts.
        simple = abs(values).min() > NEUTRAL * size
        if not (self._one_root and meets and simple and growth > NEUTRAL * size):
            return doubt
        reason = (
            "the formulas give a repelling branch: the fast Jacobian has an eigenvalue with real "
            f"part {growth:.3g} there"
        )
        evidence = {"violation": growth, "confirmed_by": f"the Jacobian at {digits} digits"}
        return Trial(Status.FAILS, -1, reason, evidence)

    def _failure(
        self,
        status: Status,
        x: sp.Symbol,
        ratios: Sequence[mpmath.mpf],
        powers: Sequence[int],
        root: Array,
        digits: int,
    ) -> Trial:
        claimed, (a, b) = self.part.order, (abs(r) for r in ratios[-2:])
        slope = float(mpmath.log10(a / b)) / (powers[-1] - powers[-2]) if a and b else nan
        order = round(float(claimed) + slope, 3) + 0.0
        size = float(b * (10 ** powers[-1] / mpmath.mpf(_DETUNING)) ** slope) if a and b else nan
        if abs(order) < 0.005:
            ends = ", ".join(f"{y} = {v:.6g}" for y, v in zip(self.form.fast, root, strict=True))
            seen = f"is off by {size:.3g} as eps tends to 0: the layer settles on {ends}"
        elif slope > -0.01:
            seen = f"has an error that is not O(eps^{claimed}): their ratio grows without bound"
        else:
            seen = f"has the error {size:.3g}*eps^{order:g}, which is not O(eps^{claimed})"
        route = f"the manifold at {digits} digits, for eps down to 1e-{powers[-1]}"
        evidence = {"violation": size, "observed_order": order, "confirmed_by": route}
        if status is Status.SUSPECT:
            return Trial(status, reason=f"the error in {x} over eps^{claimed} does not settle")
        return Trial(status, -1, f"the formula for {x} {seen}", evidence)


def _bounded(ratios: Sequence[mpmath.mpf], floor: mpmath.mpf, *, oscillating: bool) -> Status:
    """Judge whether error/eps^order stays bounded along the ladder."""
    *_, before, last = ratios
    if abs(last - before) <= _SETTLED * abs(last) + floor or abs(last) <= abs(before) / 2:
        return Status.HOLDS
    if len(ratios) == 2:
        return Status.FAILS
    if oscillating:
        beyond = abs(last) > _BEYOND_OSCILLATION * max(abs(r) for r in ratios[:2])
        return Status.FAILS if beyond else Status.SUSPECT
    steps = [b - a for a, b in pairwise(ratios)]
    if abs(last) > abs(before) and all(abs(b) >= _GROWING * abs(a) for a, b in pairwise(steps)):
        return Status.FAILS
    return Status.HOLDS if abs(steps[-1]) * _GROWING <= abs(steps[-2]) else Status.SUSPECT
