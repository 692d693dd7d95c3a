"""`twoscale.strategies.points`, against ranges and assumptions typed afresh."""

import doctest
import re
from functools import cache

import pytest
from hypothesis import HealthCheck, Phase, find, given, settings
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads
from twoscale.strategies import points

from support.domains import domains, evaluate, meets, number
from support.profiles import scaled

MODEL = loads("""
[model]
name = "ranges"
assume = ["a + b < 3.5"]
[equations]
x = "-n*k*x"
y = "a*x - b*y + c"
[parameters]
a = { value = 1, range = [0, 2] }
b = { value = 1.5, range = ["a", "a + 1"] }
c = { value = 0, range = [-1, 1] }
k = { value = 0.01, range = [1e-9, 1e3] }
n = { value = 3, range = [1, 6], integer = true }
fixed = 7
[initial]
x = { value = 0.25, range = [0, 1] }
y = { value = "(1 - x(0))/3", range = [0, "1 - x(0)"] }
[definitions]
total = "x + y"
""")
NOMINAL = {"a": 1, "b": 1.5, "c": 0, "k": 0.01, "n": 3, "x": 0.25, "y": 0.25}
ROUNDING = 1e-14
CIRCLE = "c^2 + x^2 == 1/4"
ASSUMPTIONS = {
    "c > 0.5": lambda v: v["c"] > 0.5,
    "a < 0.1 or a > 1.5": lambda v: not 0.1 <= v["a"] <= 1.5,
    "0.7 < total < 0.701": lambda v: 0.7 - ROUNDING < v["x"] + v["y"] < 0.701 + ROUNDING,
    "n != 3": lambda v: v["n"] != 3,
    "x(0) > 0": lambda v: v["x"] > 0,
    "n*k == fixed*b": lambda v: v["n"] * v["k"] == pytest.approx(7 * v["b"], rel=ROUNDING),
    CIRCLE: lambda v: v["c"] ** 2 + v["x"] ** 2 == pytest.approx(0.25, rel=1e-12),
}


@cache
def under(*assume):
    return points(MODEL, assume)


def simplest(condition, *assume):
    shrinking = settings(scaled(20), phases=[Phase.generate, Phase.shrink])
    return find(under(*assume), condition, settings=shrinking)


@given(st.data(), st.sets(st.sampled_from(list(ASSUMPTIONS)[:-1]), max_size=2) | st.just({CIRCLE}))
def test_a_point_lies_in_the_ranges_and_meets_the_assumptions(data, assume):
    v = data.draw(under(*sorted(assume)))
    assert v.keys() == NOMINAL.keys()
    assert 0 <= v["a"] <= v["b"] <= v["a"] + 1 + ROUNDING
    assert -1 <= v["c"] <= 1
    assert 1e-9 <= v["k"] <= 1e3
    assert v["n"] in range(1, 7)
    assert isinstance(v["n"], int)
    assert 0 <= v["x"] <= 1
    assert 0 <= v["y"] <= 1 - v["x"] + ROUNDING
    assert v["a"] + v["b"] < 3.5 + ROUNDING
    assert all(ASSUMPTIONS[text](v) for text in assume)


@scaled(0.4)
@given(domains(), st.data())
def test_a_point_of_a_generated_domain_is_a_member_to_rounding(domain, data):
    strategy = points(loads(domain.toml()))
    for values in data.draw(st.lists(strategy, min_size=3, max_size=3)):
        known = domain.nominal | {name: number(x) for name, x in values.items()}
        for p in domain.parameters:
            assert (
                evaluate(p.low, known) - 1e-12 <= known[p.name] <= evaluate(p.high, known) + 1e-12
            )
            assert not p.integer or known[p.name] % 1 == 0
        for text in domain.assume:
            left, closed, right = re.split("(==|>=|$)", text, maxsplit=1)
            assert meets(text, known) or (
                closed and abs(evaluate(f"{left} - ({right})", known)) < 1e-9
            )


@given(st.deferred(lambda: under()))
def test_solve_takes_a_point_as_its_values(values):
    start = twoscale.solve(MODEL, [0], values=values, show=list(values))
    assert {name: start[name][0] for name in values} == values


def test_the_simplest_point_is_the_nominal_case():
    assert simplest(lambda _: True) == NOMINAL


@pytest.mark.parametrize(("name", "edge"), [("c", 0.5), ("c", -0.5), ("k", 1), ("k", 1e-5)])
def test_shrinking_stops_at_the_edge_of_a_failure_and_restores_the_rest(name, edge):
    found = simplest(lambda v: (v[name] - edge) * (edge - NOMINAL[name]) >= 0)
    # One step of k is a seventh of a decade.
    assert found == NOMINAL | {name: pytest.approx(edge, rel=0.5 if name == "k" else 0.06)}


def test_shrinking_changes_only_what_an_assumption_rules_out():
    found = simplest(lambda _: True, "c > 0.5")
    assert found | {"c": 0} == NOMINAL


def test_draws_reach_the_ends_and_every_decade():
    seen = []

    @scaled(10)
    @given(under())
    def collect(values):
        seen.append(values)

    collect()
    assert {v["n"] for v in seen} == set(range(1, 7))
    assert {-1, 1} <= {v["c"] for v in seen}
    assert any(v["b"] == v["a"] for v in seen)
    assert any(0 < v["x"] < 1e-3 for v in seen)
    assert all(any(10.0**d <= v["k"] < 10.0 ** (d + 2) for v in seen) for d in range(-9, 3, 2))


@pytest.mark.parametrize("assume", ASSUMPTIONS)
def test_narrow_assumptions_give_varied_points_and_pass_the_health_checks(assume):
    seen = []

    # How slow a draw is depends on the machine.
    @settings(suppress_health_check=[HealthCheck.too_slow], phases=[Phase.generate])
    @given(under(assume))
    def collect(values):
        seen.append(tuple(values.values()))

    collect()
    assert len(set(seen)) > len(seen) / 2


@pytest.mark.parametrize(("zero", "other"), ["cx", "xc"])
def test_every_branch_of_an_equation_is_drawn(zero, other):
    found = simplest(lambda v: 0.6 < v[other] < 0.9, "c*x == 0")
    assert found[zero] == 0


def test_the_simplest_point_is_the_nominal_case_on_whichever_branch_it_lies():
    assert simplest(lambda _: True, "(a - 0.5)*(x - 0.25)*(c - 1) == 0") == NOMINAL


def test_a_model_without_ranges_has_one_point():
    assert find(points(twoscale.load("refuge:fig1")), lambda _: True) == {}


@pytest.mark.parametrize(
    ("assume", "cause"),
    [
        (["c > 0", "fixd > 1"], "assume 2: unknown name 'fixd'; did you mean 'fixed'"),
        ("a +", "assume: "),
        (["a"], "assume 1: .*compar"),
        (["eps < 1"], "may not depend on eps"),
        ([True], "expected text"),
        (3, "expected text"),
        (["a > 2"], "no point was found in the ranges that meets a > 2 and the model's own"),
        (["2*n == 5"], "no point was found"),
        (["fixed < 7"], "no point was found"),
        (["sin(c) + c^3 == c/2"], "cannot be solved for a quantity"),
    ],
)
def test_bad_assumptions_are_refused_with_their_cause(assume, cause):
    with pytest.raises(twoscale.InputError, match=cause):
        points(MODEL, assume=assume)


def test_a_name_is_not_a_model():
    with pytest.raises(twoscale.InputError, match=r"twoscale\.load"):
        points("vector-sis")


def test_the_example_in_the_docstring_runs():
    failed, attempted = doctest.testmod(twoscale.strategies)
    assert attempted
    assert not failed
