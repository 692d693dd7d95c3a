"""Models in fast time, values that depend on eps, and claims that small variables call for."""

import re
from math import exp

import pytest
import sympy as sp
from hypothesis import find, given
from hypothesis import strategies as st

from twoscale import reduce, solve
from twoscale.claims.battery import battery, fitting
from twoscale.claims.file import loads
from twoscale.claims.run import check_all
from twoscale.errors import InputError
from twoscale.model.symbols import EPS, initial, symbol
from twoscale.strategies import points
from twoscale.verdict import Settings, Verdict

from support.claims import outcome
from support.profiles import scaled
from support.slow_fast import attracted, fractions, slips

FEW = {"examples": 1}
HOSTS = "x = b*y*(1 - x) - x; y = (x*(1 - y) - y)/eps"
ENZYME = "S = C - (E0 - C)*S; C = (E0 - C)*S - 2*C"
CENTRE = "x = -y - eps*k*z; y = x; z = (x - z)/eps"


def in_fast_time(formula):
    slow = re.sub(r"\bt\b", "(eps*t)", formula)
    return re.sub(r"\btau\b", "t", slow)


def both(equations, kind, *, rates=(), times=(), **keys):
    """Return the verdict on a claim and on its twin. `rates` and `times` name such keys."""
    pairs = (entry.split(" = ") for entry in in_fast_time(equations).split("; "))
    fast = {k: in_fast_time(v) if isinstance(v, str) else v for k, v in keys.items()}
    fast |= {k: re.sub(r'"(.*?)"', r'"eps*(\1)"', fast[k]) for k in rates}
    fast |= {k: [f"({end})/eps" for end in fast[k]] for k in times}
    twin = outcome("; ".join(f"{x} = eps*({e})" for x, e in pairs), kind, settings=FEW, **fast)
    return outcome(equations, kind, settings=FEW, **keys).verdict, twin.verdict


@scaled(0.12)
@given(attracted(), st.none() | slips(), st.sampled_from(("manifold", "order")))
def test_a_model_and_its_twin_get_the_same_verdict(system, slip, kind):
    equations = f"x = -x; y = ({system.fast.replace('Y', 'y')})/eps"
    formulas = f'{{ y = "{system.manifold(slip or 0)}" }}'
    keys = {"formulas": formulas}
    if kind == "order":
        keys = {"approximation": formulas, "reduced": '{ x = "-x" }', "interval": [0.5, 2]}
        keys |= {"rates": ["reduced"], "times": ["interval"]}
    slow, fast = both(equations, kind, order=system.power + 1, **keys)
    assert slow is fast
    assert fast.holds if slip is None else fast is Verdict.REFUTED


@pytest.mark.parametrize("true", [True, False])
@pytest.mark.parametrize(
    ("kind", "right", "wrong", "keys"),
    [
        ("layer", "2*tau", "3*tau", {"formulas": '{ y = "(1 + exp(-?))/2" }'}),
        ("invariant", "1", "0.3", {"set": "0 <= x <= ? and 0 <= y <= 1"}),
        ("r0", "b", "2*b", {"formula": "?", "disease_free": "x = 0; y = 0", "infected": "x"}),
        ("equilibrium", "1/3", "1/2", {"point": "x = ?", "system": "reduced"}),
        ("limit", "1/3", "0", {"tends_to": '{ x = "?" }'}),
    ],
)
def test_every_kind_of_claim_has_its_twin(kind, right, wrong, keys, true):
    keys = {k: v.replace("?", right if true else wrong) for k, v in keys.items()}
    if kind == "r0":
        keys["infected"] = ["x", "y"]
    slow, fast = both(HOSTS, kind, given="b = 2 in 0.3..3" if kind == "r0" else "b = 2", **keys)
    assert slow is fast
    assert fast.holds if true else fast is Verdict.REFUTED


def test_a_switch_and_a_mean_move_to_slow_time():
    equations = "x = eps*(1 - 2*(t > 1/eps) + mean(sin(eps*t)^2)); y = x - y"
    keys = {"model": {"period": "2*pi/eps"}, "order": 1, "settings": FEW}
    assert outcome(equations, "order", expansion=0, **keys).verdict.holds
    path = '{ x = "1 + eps*t/2 + min(eps*t, 2 - eps*t)" }'
    assert outcome(equations, "order", approximation=path, **keys).verdict.holds


def test_a_time_without_eps_is_the_files_own_in_a_stated_claim():
    keys = {"order": 1, "approximation": '{ x = "1" }', "settings": FEW}
    equations = "x = -eps*y; y = x - y"
    assert outcome(equations, "order", **keys).verdict.holds
    assert outcome(equations, "order", interval=[0, "1/eps"], **keys).verdict is Verdict.REFUTED
    found = outcome(equations, "layer", formulas='{ y = "1 + 0.1*exp(-tau)" }')
    assert "write its layer in t" in found.reason


def test_the_battery_follows_a_model_in_fast_time_to_its_fold():
    model = loads("""model = { name = "m", horizon = 2 }
        equations = { x = "-eps", y = "x - y^2" }
        initial = { x = 1, y = 2 }""")
    found = check_all(fitting(model, battery(model))[0].parts, Settings())
    assert found.verdict is Verdict.REFUTED
    assert "folds at t = 1/eps" in found.reason


@scaled(0.1)
@given(fractions(0.5, 3), fractions(-2, 2), fractions(-2, 2))
def test_an_initial_value_may_hold_eps(a, b, c):
    model = loads(f"""model = {{ name = "m", horizon = 1 }}
        equations = {{ x = "-y", y = "(x - y)/eps" }}
        initial = {{ x = "{a} + {b}*eps", y = "x + {c}*eps" }}""")
    assert solve(model, [0], eps=0.1)["y"][0] == pytest.approx(float(a + (b + c) / 10))
    assert check_all(battery(model)[2].parts, Settings()).verdict.holds
    values = {initial(symbol(z)): sp.Rational(a) for z in "xy"}
    assert reduce(model, expansion=1).start["x"].xreplace(values) == a + b * EPS


def test_points_are_drawn_beside_such_an_initial_value():
    model = loads("""model = { name = "m", assume = "x > 0" }
        equations = { x = "-x" }
        parameters = { a = { value = 0, range = [-1, 1] } }
        initial = { x = "eps*a" }""")
    assert find(points(model), lambda values: True)["a"] > 0


def test_a_claim_that_follows_solutions_needs_a_value_of_such_an_eps():
    keys = {"start": "x = eps; y = 0", "given": "b = 2", "tends_to": '{ x = "1/3" }'}
    assert "fix one by with" in outcome(HOSTS, "limit", **keys).reason
    assert outcome(HOSTS, "limit", **keys, **{"with": "{ eps = 0.01 }"}).verdict.holds


@pytest.mark.parametrize(
    ("rate", "tables", "words"),
    [
        ("-eps*y", 'model.horizon = "1/eps^2"', "multiple of 1/eps"),
        ("-y/eps", 'model.horizon = "1/eps"', "in fast time"),
        ("-y", 'parameters.a = { value = "eps", range = [0, 1] }', "eps\\*a"),
        ("-y", 'parameters = { a = "eps", b = { value = 0, range = [0, "a"] } }', "range of b"),
        ("-y", 'parameters.a = "eps"\nmodel.assume = "a < 1"', "as a does"),
        ("-y", 'parameters.a = "1/eps"\ninitial.z = "a"\nequations.z = 0', "no finite value"),
    ],
)
def test_eps_is_refused_where_it_has_no_meaning(rate, tables, words):
    text = f'model.name = "m"\nequations.x = "{rate}"\nequations.y = "x - y"\n'
    with pytest.raises(InputError, match=words):
        loads(f"{text}initial.x = 1\ninitial.y = 1\n{tables}")


@pytest.mark.parametrize(
    ("formula", "order", "relative", "holds"),
    [("0", 1, False, True), ("0", 1, True, False), ("Q", 1, True, True), ("Q", 2, True, False)],
)
def test_a_relative_error_sees_a_variable_of_size_eps(formula, order, relative, holds):
    found = outcome(
        ENZYME,
        "order",
        given="E0 = 3*eps",
        start="S = 1; C = 0",
        let='{ Q = "E0*share", share = "s/(2 + s)" }',
        reduced='{ s = "-Q" }',
        **{"start ": '{ s = "S(0)" }'},
        approximation=f'{{ C = "{formula}" }}',
        interval=["1/E0", "5/E0"],
        order=order,
        relative=relative,
    )
    assert found.verdict is (Verdict.SUPPORTED if holds else Verdict.REFUTED)


def test_a_variable_that_is_lost_in_the_solvers_floor_has_no_relative_error():
    keys = {"approximation": '{ y = "0" }', "interval": [1, 2], "order": 1, "relative": True}
    assert not outcome("x = -x; y = -y/eps", "order", **keys).verdict.holds


def test_a_let_with_an_unknown_of_reduced_serves_nothing_else():
    keys = {"let": '{ Q = "s" }', "reduced": '{ s = "-s" }', "start ": "{ s = 1 }", "order": 1}
    with pytest.raises(InputError, match="unknown name 's'"):
        outcome("x = -x", "order", approximation='{ x = "Q" }', interval=[0, "Q"], **keys)


@pytest.mark.parametrize("k", [1, -1])
def test_the_terms_in_eps_decide_a_centre(k):
    # On the manifold z = x + O(eps), so the trace is -eps k.
    keys = {"given": f"k = {k}", "system": "reduced", "point": "x = 0; y = 0"}
    assert not outcome(CENTRE, "equilibrium", stability="stable", **keys).verdict.holds
    found = outcome(CENTRE, "equilibrium", stability="stable", expansion=1, **keys)
    assert found.verdict is (Verdict.PROVED if k > 0 else Verdict.REFUTED)


def test_a_fast_value_is_compared_through_the_same_power():
    keys = {"system": "reduced", "expansion": 1}
    equations = "x = 1 - x; y = (x - y)/eps + 2"
    for y, holds in (("1 + 2*eps", True), ("1 + 2*eps + eps^2", True), ("1", False)):
        found = outcome(equations, "equilibrium", point=f"x = 1; y = {y}", **keys)
        assert found.verdict.holds is holds
    with pytest.raises(InputError, match='goes with system = "reduced"'):
        outcome(equations, "invariant", set="x >= 0", expansion=1)


def test_a_spiral_leaves_a_reduced_centre():
    keys = {"order": 1, "expansion": 0, "interval": [0, "inf"], "start": "x = 1; y = 0; z = 0"}
    found = outcome(CENTRE, "order", given="k = 1", **keys)
    assert found.verdict is Verdict.REFUTED
    # By t = 1/eps the amplitude has fallen from 1 to exp(-1/2).
    assert found.evidence["violation"] == pytest.approx(1 - exp(-0.5), rel=0.01)
    # This error gains the same in each period too, but it ends at eps.
    keys["start"] += "; w = 0"
    found = outcome(f"{CENTRE}; w = eps*(eps - w)", "order", given="k = 0", **keys)
    assert found.verdict is not Verdict.REFUTED
