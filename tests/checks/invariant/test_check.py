from fractions import Fraction

import numpy as np
import pytest

from twoscale.verdict import Verdict

RATES = "a = 1 in 0.5..2; b = 2 in 0.1..3"
SIR = "S = a - b*S*I/(S + I + R) - S; I = b*S*I/(S + I + R) - 2*I; R = I - R"
AGES = (
    "s = -a*s + b*n2 + (n1 - s)*(0.14 - 0.18*s)/eps;"
    "n1 = -(a + 0.03)*n1 + 0.03*s + b*n2; n2 = a*n1 - n2"
)
SPIRAL = "x = -y + x*(1 - x^2 - y^2); y = x + y*(1 - x^2 - y^2)"

PROVED = {
    "cone with standard incidence": (SIR, ["S >= 0", "I >= 0", "R >= 0"]),
    "simplex": (SIR, ["S >= 0", "I >= 0", "R >= 0", "S + I + R <= a"]),
    "polytope of a fast system": (AGES, ["0 <= s <= n1", "n2 >= 0"]),
    "conserved total": ("x = (y - a*x)/eps; y = (a*x - y)/eps", ["x + y == 1", "x >= 0", "y >= 0"]),
    "open quadrant": ("x = x*(a - y); y = y*(x - b)", ["x > 0", "y > 0"]),
    "circle": (SPIRAL, ["x^2 + y^2 == 1"]),
    "disc": (SPIRAL, ["x^2 + y^2 <= 2"]),
    "quarter disc": ("x = -a*x; y = -b*y", ["x >= 0", "y >= 0", "x^2 + y^2 <= 1"]),
    "seasonal rates": ("x = 1 + sin(t) - a*x", ["x >= 0", "x <= 2/a"]),
    "moving face": ("x = -2*x", ["x <= exp(-t)"]),
    "true only below eps = 1e-12": ("x = 1e-6*(1 - x)/eps - 1e6", ["x >= 0"]),
    "margin of order eps": ("x = (1 - x)/eps + a", ["x <= 1 + 2*eps"]),
}

SUPPORTED = {
    "root that points inward": ("x = sqrt(x) - x", ["x >= 0"]),
    "root that ends on a closed face": ("x = -sqrt(x)", ["x >= 0"]),
    "Gompertz never reaches 0": ("x = x*log(x)", ["x > 0", "x <= 1"]),
    "ratio": ("x = -x; y = -2*y", ["x >= 0", "y >= 0", "y/(1 + x + y) <= 0.5"]),
    "diamond": ("x = -x + y/2; y = -y", ["abs(x) + abs(y) <= 1"]),
    "small far disc": ("x = 1000 - x; y = 5 - y", ["(x - 1000)^2 + (y - 5)^2 <= 1e-6"]),
    "constraint that never binds": ("x = -1", ["exp(x) > 0"]),
    "nearly tangent": ("x = (y - 0.3)^2 + 1e-9; y = 0", ["x >= 0"]),
}

REFUTED = {
    "simplex 1e-9 too small": (SIR, ["S >= 0", "I >= 0", "R >= 0", "S + I + R <= a - 1e-9"]),
    "cone without one face": (AGES, ["s >= 0", "n2 >= 0", "n1 >= 0.001"]),
    "far beyond the initial values": ("x = 1 - 1e-10*y; y = 0", ["x >= 0", "y >= 0"]),
    "tiny fraction beside a population": (
        "N = 1e9 - N; p = (p*1e9 - 0.5)*(N - 0.999e9)^2 - 1e9*p*N^2",
        ["N >= 0", "N <= 1e9", "p >= 0", "p <= 1e-9"],
    ),
    "pocket": ("x = (y - 0.3137)^2 + (z - 0.77)^2 - 1e-9; y = 0; z = 0", ["x >= 0", "0 <= y <= 1"]),
    "pocket among the parameters": ("x = (y - a)^2 + (b - 2.7*a + 1)^2 - 1e-5; y = 0", ["x >= 0"]),
    "bump without a slope": (
        "x = 1 - 1.1*exp(-(1e4*y^2 - 4321)^2); y = 0",
        ["x >= 0", "0 <= y <= 1"],
    ),
    "pulse": ("x = 1 - 2*(t > 500)*(t < 500.001)", ["x >= 0"]),
    "after the horizon": ("x = 1 - t/1000", ["x >= 0"]),
    "in the layer": ("x = 1 - 3*tau*exp(-tau)", ["x >= 0"]),
    "by a margin of order eps": ("x = (y - x)/eps - eps; y = (x - y)/eps", ["x + y >= 1"]),
    "set too small by order eps": ("x = (1 - x)/eps + a", ["x <= 1 + 1.98*eps"]),
    "only within eps of a corner": ("x = y^2/eps - y; y = 0", ["x >= 0", "y >= 0"]),
    "only beyond 1/eps": ("x = 1/eps - y; y = 0", ["x >= 0", "y >= 0"]),
    "only where the fast part vanishes": ("x = (y^2 - 2)^2/eps - 1; y = 0", ["x >= 0"]),
    "curved face": (SPIRAL, ["x^2 + 1.001*y^2 <= 1"]),
    "circle of another radius": (SPIRAL, ["x^2 + y^2 == 1.000001"]),
    "small far disc": ("x = 1000.002 - x; y = 5 - y", ["(x - 1000)^2 + (y - 5)^2 <= 1e-6"]),
    "cubed constraint": ("x = -1", ["x^3 >= 0"]),
    "line with a point left out": ("x = 1", ["x^2 > 0"]),
    "through a pole": ("x = 1", ["1/x <= 1"]),
    "out of a logarithm's domain": ("x = -1", ["log(x) <= 1"]),
    "through a pole from above": ("x = -1", ["-1/(x - 0.37) <= 1"]),
    "out of a root's domain": ("x = -1", ["sqrt(x) >= 0"]),
    "single point with corners": ("x = 1; y = 0", ["abs(x) + abs(y) <= 0"]),
    "single point": ("x = 1; y = 0", ["x^2 + y^2 <= 0"]),
    "tangent faces": ("x = 1; y = 0", ["y >= x^2", "y <= 0"]),
    "set that lasts an instant": ("x = 0", ["x >= t^2", "x <= 0"]),
    "open edge of a curved set": ("x = -1; y = -2*x", ["y >= x^2", "y > 0"]),
    "root that reaches an open face": ("x = -sqrt(x)", ["x > 0"]),
    "solution that is not unique": ("x = -sqrt(abs(x))", ["x >= 0"]),
    "no rates beyond the face": ("x = x^1.3 - 0.01", ["x >= 0"]),
    "at a corner of the ranges": ("x = a - 0.5000001", ["x > 0"]),
}

UNDECIDED = {
    "empty": ("x = 0", ["x >= 1", "x <= 0"]),
    "empty by a strict inequality": ("x = 0", ["x > 0", "x <= 0"]),
    "empty and curved": ("x = 0", ["x^2 <= -1"]),
    "rates without a value": ("x = sqrt(y); y = 0", ["x >= 0"]),
    "constraint that jumps": ("x = 1e-9", ["floor(x) <= 3"]),
    "pole on the face": ("x = -1/x", ["x >= 0"]),
}


@pytest.mark.parametrize("name", PROVED)
def test_invariant_set_is_proved(outcome, name):
    equations, constraints = PROVED[name]
    found = outcome(equations, "invariant", given=RATES, set=constraints)
    assert found.verdict is Verdict.PROVED, found.reason
    assert "Nagumo" in found.evidence["certificate"][-1]


@pytest.mark.parametrize("name", [*PROVED, *SUPPORTED])
def test_invariant_set_survives_the_search_alone(outcome, name):
    equations, constraints = (PROVED | SUPPORTED)[name]
    settings = {"prove": False, "examples": 4}
    found = outcome(equations, "invariant", given=RATES, set=constraints, settings=settings)
    assert found.verdict is Verdict.SUPPORTED, found.reason


@pytest.mark.parametrize("name", REFUTED)
def test_exit_is_found_and_confirmed(outcome, name):
    equations, constraints = REFUTED[name]
    found = outcome(equations, "invariant", given=RATES, set=constraints, settings={"examples": 50})
    assert found.verdict is Verdict.REFUTED, found.reason
    assert found.evidence["confirmed_by"]


@pytest.mark.parametrize("name", UNDECIDED)
def test_empty_or_undefined_never_passes(outcome, name):
    equations, constraints = UNDECIDED[name]
    assert outcome(equations, "invariant", set=constraints).verdict is Verdict.INCONCLUSIVE


def test_counterexample_lies_in_the_pocket_and_replays(outcome):
    claim = {"given": RATES, "set": ["x >= 0"]}
    equations = "x = (y - a)^2 - 1e-10*(a > 1.5) + 1e-12; y = 0"
    where = outcome(equations, "invariant", **claim).evidence["counterexample"]
    assert where["x"] == 0 and where["a"] > 1.5 and abs(where["y"] - where["a"]) < 1e-5
    values = {name: Fraction(str(x)) for name, x in where.items()}
    again = outcome(equations, "invariant", settings={"values": values, "seed": 5}, **claim)
    assert again.evidence["counterexample"] == where


def test_state_is_apart_from_the_initial_values_in_the_set(outcome):
    equations, start = "x = y - x; y = x - 1.01*y", "x = 1 in 0..2; y = 1 in 0..2"
    found = outcome(equations, "invariant", start=start, set=["x + y == x(0) + y(0)"])
    assert {"x", "y", "x(t)", "y(t)"} == found.evidence["counterexample"].keys()


def test_reduced_system_has_its_own_invariant_sets(outcome):
    claim = {"set": ["0 <= x <= 1"], "settings": {"examples": 2}}
    equations = "x = 1 - y; y = (x - y)/eps"
    assert outcome(equations, "invariant", system="reduced", **claim).verdict is Verdict.PROVED
    assert outcome(equations, "invariant", **claim).verdict is Verdict.REFUTED


def test_picture_shows_the_set_and_solutions_that_stay_in_it(outcome):
    constraints = ["x >= 0", "y >= 0", "x + y <= 3"]
    found = outcome("x = y - x; y = -y", "invariant", set=constraints, settings={"plots": True})
    area, solutions, _ = found.plots[0].series
    assert {(0, 0), (3, 0), (0, 3)} <= set(
        zip(np.round(area.x, 9), np.round(area.y, 9), strict=True)
    )
    assert np.nanmax(solutions.x + solutions.y) < 3 + 1e-6
