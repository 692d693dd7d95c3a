"""A paper's Lyapunov function: textbook cases are proved, and each flaw in the argument is not."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.errors import InputError

from support.claims import outcome
from support.profiles import scaled
from support.shares import share


def volterra(x, at):
    return f"({x} - {at} - {at}*log({x}/{at}))"


def rates(names):
    return "; ".join(f"{name} = 1 in 0.1..5" for name in names.split())


def judged(equations, point, function, *, nonnegative=False, start="", examples=1, **keys):
    names = [line.split()[0] for line in equations.split(";")]
    usual = "; ".join(f"{x} = 1 in {0.1 if nonnegative else -3}..3" for x in names)
    return outcome(
        equations,
        "equilibrium",
        point=point,
        lyapunov=function,
        start=start or usual,
        model={"nonnegative": nonnegative},
        settings={"examples": examples, **keys.pop("settings", {})},
        **{"stability": "global", **keys},
    )


SIR = "S = 1 - b*S*I - S; I = b*S*I - (g + 1)*I; R = g*I - R"
FREE = {"nonnegative": True, "given": rates("b g"), "point": "S = 1; I = 0; R = 0"}
TRIANGLE = ["S >= 0", "I >= 0", "R >= 0", "S + I + R <= 1"]
ORIGIN = "x = 0; y = 0"


def virus(weight="1", v="1 in 0.1..3", **keys):
    """The basic model of virus dynamics, with no infected cell at the start."""
    return judged(
        "x = 1 - x - b*x*v; y = b*x*v - a*y; v = k*y - v",
        "x = xs; y = ys; v = vs",
        f"{volterra('x', 'xs')} + {volterra('y', 'ys')} + {weight}*a/k*{volterra('v', 'vs')}",
        nonnegative=True,
        given=rates("a b k"),
        start=f"x = 1 in 0.1..3; y = 0; v = {v}",
        let='{ xs = "a/(b*k)", ys = "(1 - xs)/a", vs = "k*ys" }',
        assume=["b*k > a"],
        **keys,
    )


def test_volterras_function_proves_the_infected_state_stable():
    found = virus()
    assert found.verdict == "proved"
    assert "LaSalle" in found.evidence["certificate"][-1]


def test_a_wrong_weight_refutes_the_function_and_spares_the_attraction():
    found = virus("1.01")
    assert found.verdict == "refuted"
    assert "function fails" in found.reason
    assert "attraction itself survived" in found.reason
    at = found.evidence["counterexample"]
    a, b, k, x, y, v = (float(sp.S(at[name])) for name in ("a", "b", "k", "x(t)", "y(t)", "v(t)"))
    xs = a / (b * k)
    ys = (1 - xs) / a
    rate = (1 - xs / x) * (1 - x - b * x * v) + (1 - ys / y) * (b * x * v - a * y)
    rate += 1.01 * a / k * (1 - k * ys / v) * (k * y - v)
    assert rate == pytest.approx(found.evidence["violation"], rel=0.01)


def test_a_start_that_stays_on_the_boundary_refutes_the_claim():
    assert virus(v="0").verdict == "refuted"


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"assume": ["b <= g + 1"], "set": TRIANGLE}, "proved"),
        ({"assume": ["b <= g + 1"], "set": ["S <= 1"]}, "proved"),
        ({"assume": ["b <= 1.001*(g + 1)"], "set": TRIANGLE}, "refuted"),
        # Without the bound on S, I may rise.
        ({"assume": ["b <= g + 1"]}, "refuted"),
    ],
)
def test_a_linear_function_serves_up_to_the_threshold(keys, verdict):
    assert judged(SIR, function="I", **FREE, **keys).verdict == verdict


@pytest.mark.parametrize(
    ("equations", "point", "function", "keys"),
    [
        ("x = y; y = -x - c*y - x^3", ORIGIN, "x^2/2 + x^4/4 + y^2/2 + 7", {"given": rates("c")}),
        ("x = y; y = -x - y", ORIGIN, "3*x^2 + 2*x*y + 2*y^2", {}),
        ("x = -x + y/2; y = (x - y)/eps", ORIGIN, "x^2 + (y - x)^2", {}),
        ("x = x^3 - x", "x = 0", "x^2", {"set": ["-1 < x < 1"], "start": "x = 0 in -0.9..0.9"}),
        (
            "x = a - x^2 - x*y; y = x - y",
            "x = s; y = s",
            f"{volterra('x', 's')} + (y - s)^2/2",
            {"nonnegative": True, "given": rates("a") + "; s = sqrt(a/2)"},
        ),
        (
            "S = I - S*I; I = S*I - I",
            "S = 1; I = N",
            volterra("I", "N"),
            {"nonnegative": True, "let": '{ N = "S(0) + I(0) - 1" }', "assume": ["N > 0"]},
        ),
    ],
    ids=["oscillator", "cross term", "small eps", "basin", "root", "conserved total"],
)
def test_a_textbook_argument_is_proved(equations, point, function, keys):
    assert judged(equations, point, function, **keys).verdict == "proved"


@pytest.mark.parametrize(
    ("equations", "point", "function", "keys"),
    [
        ("x = y; y = -x", ORIGIN, "x^2 + y^2", {}),
        ("x = y; y = -x - c*y", ORIGIN, "x^2 + y^2", {"given": "c = 1 in 0..2", "examples": 6}),
        ("x = -x*y^2; y = -y", ORIGIN, "x^2 + y^2", {}),
        ("x = -x; y = y*(y - 2)", ORIGIN, "x^2", {"start": "x = 1; y = 3"}),
        ("x = -x*exp(-t)", "x = 0", "x^2", {}),
        ("x = x^3 - x", "x = 0", "x^2", {"set": ["-1 <= x <= 1"], "start": "x = 0 in 0..1"}),
        ("x = x^3 - x", "x = 0", "x^2", {"set": ["-1 < x < 1"], "start": "x = 0 in 0..1.5"}),
        # Barbashin and Krasovskii's example: V is not proper, and far solutions escape.
        (
            "x = -6*x/(1 + x^2)^2 + 2*y; y = -2*(x + y)/(1 + x^2)^2",
            ORIGIN,
            "x^2/(1 + x^2) + y^2",
            {"start": "x = 9; y = 9"},
        ),
    ],
    ids=["centre", "no damping", "continuum", "escape", "time", "edge", "outside", "not proper"],
)
def test_a_sound_function_gives_no_pass_where_the_point_does_not_attract(
    equations, point, function, keys
):
    found = judged(equations, point, function, **{"examples": 4, **keys})
    assert not found.verdict.holds
    assert "function fails" not in found.reason


@pytest.mark.parametrize(
    ("function", "keys", "verdict", "words"),
    [
        ("x^2 + y^2", {"set": ["x <= 5"]}, "refuted", "the set is not invariant"),
        ("(x - 1e-4)^2 + y^2", {}, "refuted", "function fails"),
        ("1", {}, "supported", "not certified that the solutions are bounded"),
        ("sqrt(x^2 + y^2)", {}, "supported", "V is smooth"),
        ("x^2 + y^2 - (x^2 + y^2 > 1)/2", {}, "inconclusive", "V may jump"),
        ("-sqrt(9 - x^2 - y^2)", {}, "inconclusive", "V has no value"),
    ],
)
def test_the_reason_names_the_flaw_of_the_argument(function, keys, verdict, words):
    found = judged("x = y; y = -x - y", ORIGIN, function, **keys)
    assert (found.verdict, words in found.reason) == (verdict, True)


def test_a_function_that_falls_but_is_not_least_at_the_point_fails():
    found = judged("x = -x", "x = 0", "-x^2*exp(3*t)")
    assert "V is below its value at the point" in found.reason


@pytest.mark.parametrize("keys", [{"stability": "stable"}, {"set": []}, {"set": ["x != 0"]}])
def test_a_function_needs_global_stability_and_a_set_of_comparisons(keys):
    with pytest.raises(InputError):
        judged("x = -x", "x = 0", "x^2", **keys)


# x' = (skew - diagonal) x has d|x|^2/dt <= 0, and 0 attracts exactly if the matrix is Hurwitz.
DISSIPATIVE = st.tuples(
    st.lists(st.integers(-2, 2), min_size=3, max_size=3),
    st.lists(st.sampled_from([0, 0, 1, 2]), min_size=3, max_size=3),
).map(lambda p: np.cross(np.eye(3), p[0]) - np.diag(p[1]))


def linear_verdict(matrix):
    rows = (" + ".join(f"({c:g})*{x}" for c, x in zip(row, "xyz", strict=True)) for row in matrix)
    equations = "; ".join(f"{x} = {row}" for x, row in zip("xyz", rows, strict=True))
    start = "x = 1; y = 2.1; z = 4.7"
    return judged(equations, "x = 0; y = 0; z = 0", "x^2 + y^2 + z^2", start=start).verdict


def is_hurwitz(matrix):
    return np.linalg.eigvals(matrix).real.max() < -1e-9


@scaled(0.3)
@given(DISSIPATIVE)
def test_a_linear_system_is_proved_stable_only_if_its_eigenvalues_say_so(matrix):
    assert linear_verdict(matrix) != ("refuted" if is_hurwitz(matrix) else "proved")


def test_most_stable_linear_systems_are_proved_so():
    stable = DISSIPATIVE.filter(is_hurwitz)
    assert share(stable, lambda m: linear_verdict(m) == "proved", scaled(0.15)) > 0.5


@pytest.mark.parametrize(("rate", "proved"), [("1 - (x - 3)^2", False), ("-1 - (x - 3)^2", True)])
def test_the_root_of_a_reduced_system_must_attract_all_the_way(rate, proved):
    """With the first rate, y = 0 repels for 2 < x < 4, between the start and the point."""
    equations, start = f"x = -x + 50*y^2; y = ({rate})*y/eps", "x = 4.5 in 4.2..5; y = 0.1"
    found = judged(equations, "x = 0", "x^2", start=start, system="reduced")
    assert (found.verdict == "proved") == proved
