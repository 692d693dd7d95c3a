"""A model as the limit of small eps needs it: in slow time, and with no eps in its domain.

A model in fast time, x' = g + eps f, is x' = f + g/eps in the slow time eps t: its *twin*.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from math import inf

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.model.constants import build, replaced
from twoscale.model.definedness import continued
from twoscale.model.domain import Domain
from twoscale.model.functions import WAVES
from twoscale.model.model import Model
from twoscale.model.restate import (
    Swap,
    changed,
    swapped_domain,
    swapping,
    with_formulas,
    writing_out,
)
from twoscale.model.symbols import EPS, PHASE, TAU, Mean, T, exact, initial, symbols_of
from twoscale.policy import SMALL_EPS

_AT_ZERO = {EPS: sp.S.Zero}
_SWITCHES = (sp.Heaviside, sp.sign)


def for_small_eps(model: Model) -> Model:
    """Return the model as the reduction takes it. At eps = 1 its solutions are the model's.

    >>> from twoscale.claims.file import loads
    >>> model = loads('''model = { name = "m" }
    ... equations = { x = "-eps*y", y = "x - y" }
    ... initial = { x = 1, y = "eps" }''')
    >>> twin = for_small_eps(model)
    >>> twin.rhs, twin.offsets
    ((-y, x/eps - y/eps), {y: eps})
    """
    return slow_time(without_eps_in_domain(model))


def depends_on_eps(model: Model) -> bool:
    """Whether the model's solutions do."""
    starts = (*model.offsets.values(), *given_by_eps(model.domain).values())
    return bool(symbols_of((*model.rhs, *starts)) & {EPS, TAU})


def given_by_eps(domain: Domain) -> dict[sp.Symbol, sp.Expr]:
    """Return the formulas of the quantities that depend on eps, each with no other of them."""
    found: dict[sp.Symbol, sp.Expr] = {}
    for q in domain.quantities if EPS not in domain.symbols else ():
        if q.needs & {EPS, *found}:
            found[q.symbol] = writing_out(found)(q.value)
    return found


def as_definitions(model: Model, formulas: Swap) -> Model:
    """Return the model with these parameters written out, and their names as definitions."""
    if not formulas:
        return model
    return replace(
        _written_out(model, formulas),
        domain=swapped_domain(_without(model.domain, formulas), formulas),
        definitions={
            **changed(model.definitions, writing_out(formulas)),
            **{s.name: e for s, e in formulas.items()},
        },
        written=(),
    )


def _written_out(model: Model, formulas: Swap) -> Model:
    model = with_formulas(model, writing_out(formulas))
    return replace(model, rhs=changed(model.rhs, continued))


def _without(domain: Domain, symbols: Collection[sp.Symbol]) -> Domain:
    return Domain(tuple(q for q in domain.quantities if q.symbol not in symbols), domain.assume)


@lru_cache(maxsize=32)
def without_eps_in_domain(model: Model) -> Model:
    """Return the model with each x(0) at its limit, and the rest of it among the `offsets`."""
    if not (formulas := given_by_eps(model.domain)):
        return model
    starts = {x: formulas[initial(x)] for x in model.variables if initial(x) in formulas}
    limits = {initial(x): replaced(e, _AT_ZERO) for x, e in starts.items()}
    rest = _without(model.domain, formulas.keys() - limits.keys())
    quantities = (replace(q, value=limits.get(q.symbol, q.value)) for q in rest.quantities)
    small = changed(formulas, swapping({EPS: exact(SMALL_EPS)}))
    return replace(
        _written_out(model, formulas),
        domain=Domain(tuple(quantities), changed(rest.assume, swapping(small))),
        offsets={x: e - limits[initial(x)] for x, e in starts.items()},
        written=(),
    )


@lru_cache(maxsize=128)
def in_fast_time(model: Model) -> bool:
    """Whether the model holds eps, and its rates are finite at eps = 0 and not all 0."""
    if TAU in symbols_of(model.rhs) or not depends_on_eps(model):
        return False
    return min(map(_lowest_power, model.rhs)) == 0


@lru_cache(maxsize=4096)
def _lowest_power(e: sp.Expr) -> float:
    """Return the power of eps that leads a formula, by its form: 0 for eps*(f + g/eps)."""
    if not e.has(EPS):
        return inf if e == 0 else 0
    if e.is_Add or e.is_Mul:
        powers = list(map(_lowest_power, e.args))
        return min(powers) if e.is_Add else sum(powers)
    base, power = e.as_base_exp()
    if base == EPS and power.is_Rational:
        return float(power)
    steps = {step: sp.Dummy() for step in e.atoms(*_SWITCHES)}
    return 0 if is_finite_at_zero(e.xreplace(steps)) else -inf


def is_finite_at_zero(e: sp.Expr) -> bool:
    return not e.xreplace(_AT_ZERO).has(sp.zoo, sp.nan, sp.oo, -sp.oo)


@lru_cache(maxsize=32)
def slow_time(model: Model) -> Model:
    """Return the twin of a model in fast time, and any other model as it is."""
    if not in_fast_time(model):
        return model
    return replace(
        with_formulas(model, slowed),
        rhs=changed(model.rhs, slowed_rate),
        # Rates under their names may hide a t.
        written=changed(model.written, slowed_rate) if model.autonomous else (),
        new_infections=changed(model.new_infections, slowed_rate),
        period=model.period and slowed_time(model.period),
        horizon=slowed_time(slow_horizon(model)),
        claims=[],
    )


def has_slow_variables(model: Model) -> bool:
    """Whether the twin has any. A weakly damped or forced oscillator is left in its own time."""
    twin = slow_time(model)
    if any(wave.has(TAU) for e in twin.rhs for wave in e.atoms(*WAVES)):
        return False
    try:
        return bool(twin.form.slow)
    except ReductionError:
        return False


def totals(model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Return the slow sums of variables, by the file's names and by those that `reduce` gives."""
    found = dict(model.slow_names)
    with suppress(ReductionError):
        sums = slow_time(model).form.combinations
        found |= {s: e for s, e in sums.items() if s not in model.variables}
    return found


def slow_horizon(model: Model) -> sp.Expr:
    """Return the time, in the model's own, up to which a reduction is judged by default.

    In fast time nothing slow moves before a time without eps, so such a horizon counts as slow.
    """
    end = model.final_time
    return end / EPS if in_fast_time(model) and not end.has(EPS) else end


def slowed_time(time: sp.Expr) -> sp.Expr:
    """Return a fast time as a slow one."""
    return _times(_factored(time), EPS)


def slowed_rate(rate: sp.Expr) -> sp.Expr:
    """Return a rate of change in fast time as one in slow time."""
    return _times(slowed(rate), 1 / EPS)


def slowed(e: sp.Expr) -> sp.Expr:
    """Return a formula in fast time as one in slow time: eps*t becomes t, and any other t tau."""
    if not e.has(T, TAU, Mean):
        return e

    def tidy(node: sp.Expr) -> sp.Expr:
        if node.func in _SWITCHES and not (scaled := _times(node.args[0], EPS)).has(EPS):
            return build(node.func, scaled, *node.args[1:]) if node.has(EPS) else node
        if isinstance(node, Mean) and node.args[1].has(EPS):
            return Mean(replaced(node.args[0], {PHASE: PHASE / EPS}), slowed_time(node.args[1]))
        return node

    e = _bottom_up(replaced(_factored(e), {T: T / EPS, TAU: T / EPS**2}), tidy)
    return _bottom_up(e, lambda x: x * EPS * TAU / T if {T, 1 / EPS} <= _factors(x) else x)


def in_own_time(sentence: str) -> str:
    """Return what was said of a twin, with the times that it names in the model's own time."""
    sentence = re.sub(r"\bt = (?!0(?!\.\d))(\d+(?:\.\d+)?(?:e[-+]\d+)?)", r"t = \1/eps", sentence)
    return re.sub(r"\btau(?= = \d)|(?<= in )tau\b", "t", sentence)


def _factors(e: sp.Expr) -> set[sp.Expr]:
    return set(sp.Mul.make_args(e))


def _times(e: sp.Expr, factor: sp.Expr) -> sp.Expr:
    return sp.Add(*(term * factor for term in sp.Add.make_args(e)))


def _factored(e: sp.Expr) -> sp.Expr:
    """Take eps out of sums such as eps*a + eps*b, so that it can cancel."""

    def taken_out(node: sp.Expr) -> sp.Expr:
        common = node.is_Add and all(EPS in _factors(term) for term in node.args)
        return EPS * _times(node, 1 / EPS) if common else node

    return _bottom_up(e, taken_out)


def _bottom_up(e: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    @cache
    def new(node: sp.Expr) -> sp.Expr:
        parts = tuple(map(new, node.args))
        return change(node if parts == node.args else build(node.func, *parts))

    return new(e)
