"""The claim that formulas in tau solve the layer equation dy/dtau = g(0, x(0), y, 0) from y(0)."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from twoscale.certificates.fast_equation import prove_layer, residuals, solved
from twoscale.checks.layer import Layer
from twoscale.checks.layer.judge import LayerJudge
from twoscale.checks.relation.check import decide
from twoscale.errors import ReductionError
from twoscale.model.conditions import join
from twoscale.model.constants import build, replaced
from twoscale.model.functions import BY_CLASS, JUMPS
from twoscale.model.point import Point
from twoscale.model.printer import text
from twoscale.model.smoothness import is_smooth, nodes_of, own_domain
from twoscale.model.symbols import EPS, TAU, T, differentiate, initial, symbols_of
from twoscale.proof.logic import Literal, guards, switches
from twoscale.search.check import Certificate, Check, run_check
from twoscale.search.coordinates import Values, with_times
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import singular_points
from twoscale.search.trial import Effort, Trial
from twoscale.verdict import Outcome, Settings, Verdict

# The derivatives in t that are read to tell on which side of a jump the layer starts.
_DERIVATIVES = 4
_AT_0 = {T: sp.S.Zero}


def check(part: Layer, settings: Settings) -> Outcome:
    """In the formulas, as in g, t/eps is tau and otherwise t and eps are 0."""
    test = _Layer(part, settings)
    outcome = run_check(test, settings)
    if outcome.verdict is Verdict.SUPPORTED:
        # An integration sees nine digits at some times. The equation itself sees them all.
        equation = _equation(test.rates, test.gaps, test.dropped)
        second = decide(equation, part.model, part.domain, replace(settings, prove=False))
        outcome = outcome if second.verdict.holds else second
    if symbols_of(part.formulas.values()) & {T, EPS}:
        return replace(
            outcome, reason=f"{outcome.reason} (t/eps is tau; otherwise t and eps are 0)"
        )
    return outcome


class _Layer(Check):
    """`rates` and `gaps` are g and the formulas' errors, at the slow variables' initial values."""

    def __init__(self, part: Layer, settings: Settings) -> None:
        self.model, self.settings, form = part.model, settings, part.model.form
        if not form.fast:
            raise ReductionError("the model has no layer: no equation has a term in 1/eps")
        state, self.slow = {*form.slow, *form.fast}, form.start
        self.g = {y: _frozen(e, state) for y, e in zip(form.fast, form.g, strict=True)}
        errors = residuals(form, part.formulas)
        self.errors = [_frozen(e, state) for e in errors]
        for x, error in zip(part.formulas, self.errors, strict=True):
            if error == 0 or error.has(sp.zoo, sp.nan):
                fault = f"only repeats {x}" if error == 0 else "has no value at t = 0 and eps = 0"
                raise ReductionError(f"the formula for {x} {fault}")
        self.rates = {y: replaced(e, self.slow) for y, e in self.g.items()}
        self.gaps = [replaced(e, self.slow) for e in self.errors]
        shown = {x: x.xreplace(form.restore).xreplace(self.slow) for x in part.formulas}
        used = [*self.rates.values(), *self.gaps, *map(initial, form.fast), *shown.values()]
        self.domain = part.domain.restrict(used)
        self.fixed = self.domain.fix(settings.values)
        self.premises = list(_premises(form.g, errors, state))
        # The limit may drop a term that has no value, as in t*sqrt(-y).
        kept = set(nodes_of([*self.g.values(), *self.errors]))
        terms = (_frozen(e, state) for e in nodes_of([*form.g, *errors]) if own_domain(e))
        self.dropped = [
            replaced(e, self.slow) for e in terms if e not in kept and not e.has(sp.zoo, sp.nan)
        ]
        used += [replaced(e, self.slow) for e in (*form.g, *errors)]
        self.proof_domain = part.domain.restrict(used).fix(settings.values)
        self.integration = LayerJudge(self.rates, shown, self.gaps, self.domain)
        self.certificate: Certificate | None = None

    def prove(self) -> Certificate | None:
        whole = with_times(self.model, self.proof_domain, {TAU})[0]
        self.certificate = prove_layer(self.g, self.errors, self.premises, self.slow, whole)
        return self.certificate

    def candidates(self) -> Candidates:
        singular = partial(singular_points, self.fixed, self.gaps, self.settings.seed)
        return {} if self.certificate else {Phase.SINGULAR: singular}

    def judge(self, point: Point, effort: Effort) -> Trial:
        return self.integration.judge(point, effort)

    def confirm(self, point: Point, trial: Trial) -> Trial:
        return self.integration.confirm(point, trial)


def _jumps_in_time(node: sp.Basic, state: Collection[sp.Symbol]) -> bool:
    held = node.free_symbols if isinstance(node, JUMPS) else set()
    if T not in held or held & {EPS, TAU}:
        return False
    # One that the state moves is read at t = 0, unless it lies there for every state.
    return held.isdisjoint(state) or replaced(node.args[0], _AT_0) == 0


def _frozen(e: sp.Expr, state: Collection[sp.Symbol]) -> sp.Expr:
    """Return e in the layer, where t = eps tau tends to 0 from above."""
    after: dict[sp.Expr, sp.Expr] = {}
    jumps = [node for node in nodes_of([e]) if isinstance(node, JUMPS)]
    for jump in sorted(jumps, key=lambda node: len(node.atoms(*JUMPS))):
        node = replaced(jump, after)
        after[jump] = _just_after_0(node) if _jumps_in_time(node, state) else _for_small_eps(node)
    e = replaced(e, after)
    if T in e.free_symbols and EPS in e.free_symbols:
        e = replaced(e, {T: EPS * TAU})
    return replaced(e, {T: sp.S.Zero, EPS: sp.S.Zero})


def _for_small_eps(jump: sp.Expr) -> sp.Expr:
    """Return a jump that lies at eps = 0 for every state and tau, as t > eps does, beside it.

    Its argument is moved by 1/2, to the side that its first nonzero derivative in eps gives.
    """
    if not (isinstance(jump, JUMPS) and jump.args[0].has(EPS)):
        return jump
    u, *rest = jump.args
    slope = u = replaced(u, {T: EPS * TAU})
    value = replaced(u, {EPS: sp.S.Zero})
    if tuple(BY_CLASS[jump.func].switches(value)) != (0,):
        return jump
    for _ in range(_DERIVATIVES):
        slope = differentiate(slope, EPS)
        if (side := replaced(slope, {EPS: sp.S.Zero})) != 0:
            break
    if side == 0 or side.has(sp.nan, sp.zoo):
        raise ReductionError(f"the value of {text(jump)} for small eps could not be found")
    return build(jump.func, value + build(sp.sign, side) / 2, *rest)


def _premises(
    g: Sequence[sp.Expr], errors: Sequence[sp.Expr], state: Collection[sp.Symbol]
) -> Iterator[Literal]:
    """Yield what makes `_frozen` the limit: dropped terms have values, and jumps a known side."""
    for h in guards([*g, *errors]):
        if h.e != EPS:
            yield Literal(_frozen(h.e, state), h.op)
    for jump in nodes_of([*(replaced(e, {EPS: sp.S.Zero}) for e in g), *errors]):
        if not isinstance(jump, JUMPS):
            continue
        u = jump.args[0]
        if _jumps_in_time(jump, state):
            if u.is_polynomial(T) and sp.degree(u, T) <= _DERIVATIVES:
                continue
            slopes = _slopes(u) if is_smooth([u], [T]) else []
        elif u.has(EPS, TAU) and replaced(u, {T: EPS * TAU}).has(EPS):
            slopes = []
        else:
            continue
        (switch,) = BY_CLASS[jump.func].switches(_frozen(u, state))
        yield Literal(sp.Add(*(e**2 for e in (switch, *slopes))), ">")


def _slopes(u: sp.Expr) -> list[sp.Expr]:
    """Return the first derivatives in t, at t = 0."""
    return [replaced(u := differentiate(u, T), _AT_0) for _ in range(_DERIVATIVES)]


def _just_after_0(jump: sp.Expr) -> sp.Expr:
    """Return a jump as t tends to 0 from above. One such as t > a may lie at t = 0 for some a.

    There its argument is moved by 1/2, to the side that its first nonzero derivative gives.
    """
    u, *rest = jump.args
    value = replaced(u, _AT_0)
    (switch,) = BY_CLASS[jump.func].switches(value)
    if switch.is_zero is False:
        return jump
    side = sp.Add(*(build(sp.sign, slope) / 2**k for k, slope in enumerate(_slopes(u))))
    if side == 0 or side.has(sp.nan, sp.zoo):
        raise ReductionError(f"the value of {text(jump)} just after t = 0 could not be found")
    shift = (1 - build(sp.sign, switch) ** 2) * build(sp.sign, side) / 2
    return build(jump.func, value + shift, *rest)


def _equation(g: Values, gaps: Sequence[sp.Expr], terms: Sequence[sp.Expr]) -> sp.Basic:
    """Return the layer equation for the formulas, as far as they close it, away from kinks.

    The `terms` must have values along them.
    """
    path = solved(gaps, list(g))
    others = set(g) - set(path)
    along = (replaced(e, path) for e in terms if not e.free_symbols & others)
    conditions = [sp.Eq(e, e, evaluate=False) for e in (sp.S.Zero, *along)]
    for y, e in path.items():
        conditions.append(sp.Eq(replaced(e, {TAU: sp.S.Zero}), initial(y), evaluate=False))
        conditions.append(sp.Eq(e, e, evaluate=False))
        if not g[y].free_symbols & others:
            rate = replaced(g[y], path)
            corners = [Literal(s, "==") for s in switches([e, rate]) if TAU in s.free_symbols]
            solves = sp.Eq(differentiate(e, TAU), rate, evaluate=False)
            conditions.append(join(sp.Or, [*(h.condition() for h in corners), solves]))
    return join(sp.And, conditions)
