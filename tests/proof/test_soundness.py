"""Statements with a planted counterexample are never proved, whatever the samples suggest."""

import random

import pytest
import sympy as sp

from twoscale.model.domain import Domain, drawn
from twoscale.model.parser import join
from twoscale.model.symbols import symbol
from twoscale.proof import samples
from twoscale.proof.prove import prove

X, Y, Z = SYMBOLS = tuple(map(symbol, "xyz"))
UNARY = (sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.Abs, sp.sign, sp.tanh, sp.cbrt, sp.floor)
BINARY = (sp.Add, sp.Add, sp.Mul, sp.Mul, lambda a, b: a - b, lambda a, b: a / b)
OTHERS = (sp.Min, sp.Max, sp.Pow, lambda a, b: sp.Heaviside(a, 0) * b)
SECONDS = 0.1


def formula(rng, depth, functions):
    if depth == 0:
        return rng.choice([*SYMBOLS, X, Y, sp.Rational(rng.choice([-3, -1, 1, 2, 4]), 2)])
    first = formula(rng, depth - 1, functions)
    if rng.random() < 0.15:
        return first ** rng.choice([2, 2, 3])
    if functions and rng.random() < 0.35:
        return rng.choice(UNARY)(first)
    operation = rng.choice(BINARY + OTHERS * functions)
    return operation(first, formula(rng, rng.randrange(depth), functions))


def is_real_at(e, point):
    values = (part.xreplace(point).evalf(30) for part in sp.postorder_traversal(e))
    return all(v.is_real and abs(v) < 1e6 for v in values)


def case(seed):
    """Return a formula, a domain with hypotheses, and a point at which these are tight."""
    rng = random.Random(seed)
    low = [sp.Integer(rng.choice([-1, 0, 0, 1])) for _ in SYMBOLS]
    domain = Domain().extend(
        drawn("x", low[0], low[0], low[0] + 1),
        drawn("y", low[1], low[1], low[1] + X - low[0] + rng.choice([0, 1])),
    )
    point = {Z: low[2]}
    for q in domain.quantities:
        a, b = (end.xreplace(point) for end in q.range)
        point[q.symbol] = rng.choice([a, b, a, b, (a + b) / 2])
    given = [sp.Ge(Z, low[2], evaluate=False)] * (rng.random() < 0.8)
    while True:
        try:
            e, h = (formula(rng, rng.randint(1, depth), seed % 2) for depth in (3, 2))
            if e.free_symbols and is_real_at(e, point) and is_real_at(h, point):
                break
        except (ValueError, TypeError):
            continue
    if rng.random() < 0.6:
        given.append(sp.Rel(h, h.xreplace(point), rng.choice([">=", "<=", "=="]), evaluate=False))
    return e, domain, given, point


def proved(e, op, value, domain, given):
    return prove(sp.Rel(e, value, op, evaluate=False), domain, given=given, seconds=SECONDS)


@pytest.fixture
def blind(monkeypatch):
    """Without samples the prover tries everything, so only its logic stands in the way."""
    monkeypatch.setattr(samples, "_KEPT", 0)


@pytest.mark.parametrize("seed", range(24))
def test_a_statement_that_fails_at_one_point_is_not_proved(seed, blind):
    e, domain, given, point = case(seed)
    value, hair = e.xreplace(point), sp.Rational(1, 10**30)
    for op, bound in ((">", value), ("<", value), ("!=", value), (">=", value + hair)):
        assert not proved(e, op, bound, domain, given), (e, op, bound, given, point)


@pytest.mark.parametrize("seed", range(24, 40))
def test_a_formula_without_a_value_at_one_point_is_not_proved_equal_to_itself(seed, blind):
    e, domain, given, point = case(seed)
    gap = e - e.xreplace(point)
    for broken in (1 / gap, sp.log(gap), sp.sqrt(gap - sp.Rational(1, 10**30))):
        assert not proved(broken, "==", broken, domain, given), (broken, given, point)


@pytest.mark.parametrize("seed", range(40, 52))
def test_alternatives_that_all_fail_at_one_point_are_not_proved(seed, blind):
    e, domain, given, point = case(seed)
    value = e.xreplace(point)
    sides = [sp.Lt(X, point[X], evaluate=False), sp.Gt(e, value, evaluate=False)]
    either = join(sp.Or, [*sides, sp.Ne(Y, point[Y], evaluate=False)])
    assumed = join(
        sp.Or, [sp.Gt(sp.sqrt(Z - 2), 1, evaluate=False), sp.Le(e, value, evaluate=False)]
    )
    assert not prove(either, domain, given=[*given, assumed], seconds=SECONDS), (either, given)


def test_the_weak_form_of_such_statements_is_often_proved():
    """Otherwise the planted statements would be too far from true to test anything."""
    count = 0
    for e, domain, given, point in map(case, range(24)):
        count += any(proved(e, op, e.xreplace(point), domain, given) for op in (">=", "<="))
    assert count >= 6
