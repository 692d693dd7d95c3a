"""The numbers of a point. The expected values follow from 1 - tanh(k) = 2/(exp(2k) + 1)."""

from math import isnan

import mpmath
import pytest
import sympy as sp

from twoscale.claims.file import loads
from twoscale.model.balls import approximate
from twoscale.model.functions import TABLE
from twoscale.model.point import Point, to_float
from twoscale.model.symbols import symbol
from twoscale.search.sampler import Sampler

from support.claims import outcome

HEAD = '[model]\nname = "m"\nperiod = 1\n[equations]\nx = "-x"\n[initial]\nx = 1\n[parameters]\n'


@pytest.mark.parametrize("k", ["1000", "{ value = 1000, range = [900, 1100] }"])
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("floor(tanh(k))", 0),
        ("ceiling(-tanh(k))*k/k", 0),
        ("sign(log(tanh(k)))", -1),
        ("(tanh(k) < 1)", 1),
        ("log(tanh(k))*exp(2*k)", -2),
        ("max(tanh(k) - 1, -exp(-2*k))*exp(2*k)", -1),
        ("floor(log(8)/log(2))", 3),
    ],
)
def test_a_derived_parameter_is_not_misread_by_rounding(k, formula, expected):
    domain = loads(f'{HEAD}k = {k}\nK = "{formula}"').domain
    point = Point(domain)
    assert point["K"] == expected
    assert abs(point.precise([symbol("K")], 30)[0] - expected) < 1e-30
    assert Sampler(domain, 0).nominal()["K"] == pytest.approx(expected)


@pytest.mark.parametrize("function", TABLE, ids=lambda f: f.name)
def test_each_function_has_its_digits(function):
    second = [sp.S.Half] * (function.name in ("min", "max", "step"))
    e = function.symbolic(sp.sqrt(2) / 3, *second, evaluate=False)
    with mpmath.workdps(15):
        assert abs(approximate(e, 60) - e.doit().evalf(70)) < 1e-58


def test_a_constant_without_a_real_value_is_nan():
    assert isnan(to_float(sp.Pow(sp.log(sp.tanh(2)), sp.S.Half, evaluate=False)))


def test_dynamics_see_the_true_value():
    keys = {"given": "k = 100; K = floor(tanh(k))", "point": "x = 0", "settings": {"prove": False}}
    assert outcome("x = (K - 0.5)*x", "equilibrium", stability="stable", **keys).verdict.holds
    found = outcome("x = (K - 0.5)*x", "equilibrium", stability="unstable", **keys)
    assert found.verdict == "refuted"


def test_a_jump_beside_a_mean_is_not_misread():
    assert Point(loads(f'{HEAD}k = 1000\nK = "floor(tanh(k)) + mean(2*t)"').domain)["K"] == 1
