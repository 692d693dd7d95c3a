"""The claim that formulas in tau solve the layer equation dy/dtau = g(0, x(0), y, 0) from y(0)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from twoscale.budget import within
from twoscale.certificates.fast_equation import (
    UnprovableError,
    discharge,
    layer_obligations,
    residuals,
    solved,
)
from twoscale.checks.layer import Layer
from twoscale.checks.layer.judge import LayerJudge
from twoscale.checks.relation.check import decide
from twoscale.errors import ReductionError
from twoscale.model.functions import JUMPS
from twoscale.model.parser import join
from twoscale.model.symbols import EPS, TAU, T, differentiate, initial, symbols_of
from twoscale.proof.logic import Literal, switches
from twoscale.search.check import Certificate, prove_and_search
from twoscale.search.coordinates import Values, with_times
from twoscale.search.engine import search
from twoscale.search.phases import Phase
from twoscale.search.singular import singular_points
from twoscale.verdict import Outcome, Settings, Verdict

_PROOF_SECONDS = 8


def check(part: Layer, settings: Settings) -> Outcome:
    """In the formulas, as in g, t/eps is tau and otherwise t and eps are 0."""
    model, form = part.model, part.model.form
    if not form.fast:
        raise ReductionError("the model has no layer: no equation has a term in 1/eps")
    at_start = {x: initial(x) for x in model.variables}
    slow = {x: e.xreplace(at_start) for x, e in form.combinations.items()}
    start = {y: initial(y) for y in form.fast}
    g = {y: _frozen(e) for y, e in zip(form.fast, form.g, strict=True)}
    errors = [_frozen(e) for e in residuals(form, part.formulas)]
    for x, error in zip(part.formulas, errors, strict=True):
        if error == 0 or error.has(sp.zoo, sp.nan):
            fault = f"only repeats {x}" if error == 0 else "has no value at t = 0 and eps = 0"
            return Outcome(Verdict.INCONCLUSIVE, f"the formula for {x} {fault}")
    rates, gaps = {y: e.xreplace(slow) for y, e in g.items()}, [e.xreplace(slow) for e in errors]
    shown = {x: x.xreplace(form.restore).xreplace(slow) for x in part.formulas}
    domain = part.domain.restrict([*rates.values(), *gaps, *start.values(), *shown.values()])

    def prove() -> Certificate | None:
        whole = with_times(model, domain.fix(settings.values), {TAU})[0]
        try:
            return discharge(layer_obligations(g, errors, start), slow, whole)
        except UnprovableError:
            return None

    @cache
    def proof() -> Certificate | None:
        return within(_PROOF_SECONDS, prove) if settings.prove else None

    def searched() -> Outcome:
        judge = LayerJudge(rates, shown, gaps, domain)
        singular = partial(singular_points, domain.fix(settings.values), gaps, settings.seed)
        candidates = {} if proof() else {Phase.SINGULAR: singular}
        outcome = search(
            domain, judge.judge, settings, confirm=judge.confirm, candidates=candidates
        )
        if proof() or not outcome.verdict.holds:
            return outcome
        # An integration sees nine digits at some times. The equation itself sees them all.
        second = decide(
            _equation(rates, gaps, start), model, domain, replace(settings, prove=False)
        )
        return outcome if second.verdict.holds else second

    outcome = prove_and_search(proof, searched, settings)
    if symbols_of(part.formulas.values()) & {T, EPS}:
        return replace(
            outcome, reason=f"{outcome.reason} (t/eps is tau; otherwise t and eps are 0)"
        )
    return outcome


def _frozen(e: sp.Expr) -> sp.Expr:
    """Return e in the layer, where t = eps tau tends to 0 from above."""
    e = e.replace(lambda node: isinstance(node, JUMPS), _just_after_0)
    if T in e.free_symbols and EPS in e.free_symbols:
        e = e.xreplace({T: EPS * TAU})
    return e.xreplace({T: sp.S.Zero, EPS: sp.S.Zero})


def _just_after_0(jump: sp.Expr) -> sp.Expr:
    """Move the argument of a jump at t = 0, such as t > 0, to the side on which it is for t > 0."""
    u, *rest = jump.args
    if T not in u.free_symbols or u.free_symbols & {EPS, TAU}:
        return jump
    value, slope = (e.xreplace({T: sp.S.Zero}) for e in (u, differentiate(u, T)))
    return jump.func(value + sp.sign(slope) / 2, *rest) if value == 0 else jump


def _equation(g: Values, gaps: Sequence[sp.Expr], start: Values) -> sp.Basic:
    """Return the layer equation for the formulas, as far as they close it, away from kinks."""
    path = solved(gaps, list(g))
    others = set(g) - set(path)
    conditions = [sp.Eq(0, 0, evaluate=False)]
    for y, e in path.items():
        conditions.append(sp.Eq(e.xreplace({TAU: sp.S.Zero}), start[y], evaluate=False))
        conditions.append(sp.Eq(e, e, evaluate=False))
        if not g[y].free_symbols & others:
            rate = g[y].xreplace(path)
            corners = [Literal(s, "==") for s in switches([e, rate]) if TAU in s.free_symbols]
            solves = sp.Eq(differentiate(e, TAU), rate, evaluate=False)
            conditions.append(join(sp.Or, [*(h.condition() for h in corners), solves]))
    return join(sp.And, conditions)
