"""Global attraction, on generated systems whose truth is known by construction."""

import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled

ORIGIN = "x = 0; y = 0"
tenths = st.integers(1, 30).map(lambda n: n / 10)
signed = st.integers(-20, 20).map(lambda n: n / 10)


def attraction(equations, point=ORIGIN, **keys):
    return outcome(equations, "equilibrium", point=point, stability="global", **keys)


def assert_decided(found, true):
    assert found.verdict is (Verdict.SUPPORTED if true else Verdict.REFUTED), found.reason


def ring(growth):
    """r' = r growth(r^2), and the angle turns at the rate 1."""
    g = growth.replace("r2", "(x^2 + y^2)")
    return f"x = x*({g}) - y; y = y*({g}) + x"


@scaled(0.15)
@given(a=tenths, b=tenths, c=signed, d=signed, cubic=st.integers(0, 2), x=signed, y=tenths)
def test_system_with_a_lyapunov_function_is_supported(a, b, c, d, cubic, x, y):
    # The terms in w cancel in the rate of x^2 + y^2.
    w = f"({c} + {d}*x)"
    equations = f"x = -{a}*x - {cubic}*x^3 + {w}*y; y = -{b}*y - {w}*x"
    assert_decided(attraction(equations, start=f"x = {x}; y = {y}"), True)


@scaled(0.15)
@given(a=tenths, digits=st.integers(1, 5), power=st.integers(0, 4), true=st.booleans())
def test_bistable_system_fails_just_if_the_range_passes_the_threshold(a, digits, power, true):
    start = f"x = 0 in 0..{a}*(1 {'-' if true else '+'} 1e-{digits})"
    equations = f"x = -eps^{power}*x*(x - {a})*(x - 2*{a})"
    assert_decided(attraction(equations, "x = 0", start=start), true)


@scaled(0.15)
@given(size=st.sampled_from(["0.3", "0.03", "0.005"]), true=st.booleans(), x=tenths)
def test_small_pair_of_cycles_is_found_just_if_it_exists(size, true, x):
    # The greatest growth rate is size^2/4 times 1 - 1.1 or 1 - 0.9.
    growth = f"-{1.1 if true else 0.9}*{size}^2/4 + {size}*r2 - r2^2"
    assert_decided(attraction(ring(growth), start=f"x = {x}; y = 1"), true)


@scaled(0.15)
@given(
    power=st.integers(1, 6),
    damping=st.sampled_from(["y", "(1 + x^2)*y", "y + y^3"]),
    spring=st.sampled_from(["x", "x + x^3"]),
    damped=st.booleans(),
)
def test_weak_damping_is_told_from_none(power, damping, spring, damped):
    equations = f"x = y; y = -({spring}) - {int(damped)}*eps^{power}*({damping})"
    found = attraction(equations)
    assert_decided(found, damped)
    if damped:
        assert f"eps = {found.evidence['eps']:g}" in found.reason


@scaled(0.1)
@given(digits=st.integers(8, 60), damping=st.sampled_from(["y", "y^3", "x^2*y"]))
def test_damping_too_weak_to_see_refutes_nothing(digits, damping):
    found = attraction(f"x = y; y = -x - 1e-{digits}*{damping}")
    assert found.verdict is not Verdict.REFUTED, found.reason


@scaled(0.15)
@given(power=st.integers(1, 8), a=tenths, x=tenths, beside=st.sampled_from(["-y", "-y/eps"]))
def test_slow_drift_is_not_taken_for_rest(power, a, x, beside):
    equations = f"x = eps^{power}*({a}^3 - x^3); y = {beside}"
    assert_decided(attraction(equations, f"x = {a}; y = 0", start=f"x = {x}; y = 1"), True)


@scaled(0.06)
@given(power=st.integers(3, 5), onset=st.sampled_from(["1e-4", "1e-3", "1e-2"]))
def test_failure_at_a_moderate_eps_refutes_nothing(power, onset):
    # A stable cycle exists just if eps exceeds the onset.
    found = attraction(ring(f"eps^{power}*(eps/{onset} - 1 - r2)"))
    assert found.verdict is not Verdict.REFUTED, found.reason


@scaled(0.15)
@given(slope=st.sampled_from([0.1, 0.9, 0.999, 1.001, 1.1, 3]), kink=tenths)
def test_kink_makes_a_second_attractor_just_if_it_is_steep_enough(slope, kink):
    # The rate is highest, for x >= kink, at 2 kink, where it is 2 kink (slope - 1).
    equations = f"x = -x + 2*{slope}*min(max(x - {kink}, 0), {kink})"
    assert_decided(attraction(equations, "x = 0", start=f"x = 7*{kink}"), slope < 1)


@scaled(0.1)
@given(swing=tenths, mean=st.sampled_from([-1, -0.05, 0.05, 1]), x=tenths)
@example(swing=2.4, mean=0.05, x=0.1)
@example(swing=3.0, mean=0.05, x=3.0)
def test_forced_population_dies_out_just_if_its_mean_growth_is_negative(swing, mean, x):
    equations = f"x = ({mean} + {swing}*sin(t))*x - x^2"
    found = attraction(equations, "x = 0", start=f"x = {x}", model={"period": "2*pi"})
    assert_decided(found, mean < 0)


# The growth rates of x and y, and whether the origin attracts x = y = 1.
SYSTEMS = [
    ("-x + x*y/2", "-y", True),
    ("y", "-x - eps^2*y", True),
    ("-eps^3*x", "(x - y)/eps", True),
    ("-x*(x - 0.5)*(x - 2)", "x - y", False),
    ("y", "-x + (1 - x^2)*y", False),
    ("y", "-sin(x)", False),
]


@scaled(0.25)
@given(
    system=st.sampled_from(SYSTEMS),
    names=st.permutations(["u", "v", "N", "a_1"]),
    powers=st.tuples(st.integers(-8, 8), st.integers(-8, 8)),
    swapped=st.booleans(),
    term=st.sampled_from(["0", "x^2", "sin(y)", "abs(x - 0.3)"]),
)
def test_verdict_is_the_same_however_the_system_is_written(system, names, powers, swapped, term):
    *rates, true = system
    new = {x: f"({name}/1e{k})" for x, name, k in zip("xy", names, powers, strict=False)}
    rows = [
        (name, re.sub(r"\b[xy]\b", lambda x: new[x[0]], f"1e{k}*({rate} + c*{term})"), f"1e{k}", 0)
        for name, rate, k in zip(names, rates, powers, strict=False)
    ][:: -1 if swapped else 1]
    equations, start, point = ("; ".join(f"{r[0]} = {r[i]}" for r in rows) for i in (1, 2, 3))
    assert_decided(attraction(equations, point, start=start, given="c = 0"), true)


@scaled(0.08)
@given(seed=st.integers(0, 10**6), backward=st.booleans())
def test_rare_backward_bifurcation_is_found_under_every_seed(seed, backward):
    # I'/I = R (1 + k I)(1 - I) - 1 with k = p q r. It has a positive root for some R < 1 just
    # if k > 1. If the ranges end at 1.15, about one draw in 10,000 has such a root.
    top = 1.15 if backward else 0.99
    given = "; ".join(["R = 0.5 in 0.1..2", *(f"{p} = 0.5 in 0..{top}" for p in "pqr")])
    found = attraction(
        "I = R*(1 + p*q*r*I)*(1 - I)*I - I",
        "I = 0",
        given=given,
        start="I = 0.6 in 0.5..0.9",
        assume=["R < 1"],
        settings={"seed": seed, "examples": 50},
    )
    assert_decided(found, not backward)


def test_latent_and_infectious_classes_return_from_underflow():
    # With a life of 25,000 days, nobody is infected for decades after the first epidemic.
    equations = "S = m - 2*S*I - m*S; E = 2*S*I - (0.2 + m)*E; I = 0.2*E - (0.2 + m)*I"
    point = "S = (0.2 + m)^2/0.4; E = (0.2 + m)*I/0.2; I = m*(1 - S)/(2*S)"
    start = "S = 0.9; E = 0; I = 1e-6"
    assert_decided(attraction(equations, point, given="m = 4e-6", start=start), True)


@pytest.mark.parametrize(
    ("equations", "point", "true"),
    [
        (ring("-r2"), ORIGIN, True),
        (ring("0.005*r2 - r2^2"), ORIGIN, False),
        (ring("-1e-5 - r2") + "; z = x^2 - z", ORIGIN + "; z = 0", True),
        (ring("z - r2") + "; z = -eps^2*(z + 1)", ORIGIN + "; z = -1", True),
        ("x = x*(2 - y); y = y*(x - 1)", "x = 1; y = 2", False),
        ("x = -x*exp(-t)", "x = 0", False),
        ("x = -eps^3*x*(2 + exp(-t))", "x = 0", True),
        ("x = -exp(-1/eps)*x", "x = 0", True),
        ("x = y - x - exp(-1/eps)*x; y = x - y", ORIGIN, True),
        ("x = -x*y/eps; y = (x - 0.5)*y/eps", ORIGIN, False),
        ("x = y; y = -x + eps*(1 - x^2)*y", ORIGIN, False),
        ("x = -eps^3*x^3", "x = 0", True),
        ("x = y - eps^3*x; y = -eps^3*y", ORIGIN, True),
        ("x = -(x - 0.5)^3*x", "x = 0", False),
    ],
)
def test_slow_and_neutral_ends(equations, point, true):
    assert_decided(attraction(equations, point), true)


@pytest.mark.parametrize(("damping", "holds"), [(0, False), (1, True)])
def test_a_start_next_to_a_centre_does_not_count_as_attracted(damping, holds):
    equations = f"x = x*(1 - y + {damping}*(1 - x)); y = y*(x - 1)"
    found = attraction(equations, "x = 1; y = 1", start="x = 1.00000001; y = 1")
    assert found.verdict.holds == holds
