"""Textbook results, each beside a neighbour that is false."""

import pytest

from twoscale.verdict import Verdict

LORENZ = "x = 10*(y - x); y = r*x - y - x*z; z = x*y - 8/3*z"
BRUSSELATOR = "x = a - (b + 1)*x + x^2*y; y = b*x - x^2*y"
ENZYME = "S = -S*E + a*C; E = (-S*E + (a + b)*C)/eps; C = (S*E - (a + b)*C)/eps; P = b*C"
CHEMOSTAT = "s = 1 - s - (2 + a)*s*x/(b + s); x = ((2 + a)*s/(b + s) - 1)*x"
CHAIN = "x0 = a - x0 - b*x0;" + ";".join(f"x{i} = b*x{i - 1} - b*x{i} - x{i}" for i in range(1, 12))
LINKS = [f"x{i}" for i in range(12)]
GIVEN = "a = 1 in 0.5..3; b = 0.5 in 0.1..1; r = 10 in 2..30"


def lorenz_point(limit):
    point = "x = sqrt(8/3*(r - 1)); y = sqrt(8/3*(r - 1)); z = r - 1"
    return (
        LORENZ,
        "equilibrium",
        {"point": point, "stability": "stable", "assume": [f"r < {limit}"]},
    )


def lorenz_ball(factor):
    ball = f"x^2 + y^2 + (z - r - 10)^2 <= {factor}*16/15*(r + 10)^2"
    return LORENZ, "invariant", {"set": [ball]}


def lorenz_origin(top):
    keys = {"point": "x = 0; y = 0; z = 0", "stability": "global", "given": f"r = 0.5 in 0..{top}"}
    return LORENZ, "equilibrium", {**keys, "start": "x = 1 in -9..9; y = 1 in -9..9; z = 1 in 0..9"}


def brusselator(factor):
    given = f"a = 1 in 0.5..3; b = 1 in 0.1..{factor}*(1 + a^2)"
    return (
        BRUSSELATOR,
        "equilibrium",
        {"point": "x = a; y = b/a", "stability": "stable", "given": given},
    )


def enzyme(weight):
    point = f"S = 0; E = E(0) + C(0); C = 0; P = S(0) + P(0) + {weight}*C(0)"
    start = "S = 1 in 0..5; E = 1 in 0.1..2; C = 0 in 0..1; P = 0"
    return ENZYME, "equilibrium", {"point": point, "stability": "global", "start": start}


def chemostat(low):
    keys = {"point": "s = b/(1 + a); x = 1 - b/(1 + a)", "stability": "global"}
    return CHEMOSTAT, "equilibrium", {**keys, "start": f"s = 1 in 0..9; x = 1 in {low}..9"}


@pytest.mark.parametrize(
    ("claim", "true", "false"),
    [
        (lorenz_point, "470/19", "24.74"),
        (lorenz_ball, "1.000001", "0.999"),
        (lorenz_origin, "0.999", "1.001"),
        (brusselator, "1", "1.0001"),
        (enzyme, "eps", "0"),
        (chemostat, "1e-9", "0"),
    ],
)
def test_textbook_result_holds_and_its_neighbour_fails(outcome, claim, true, false):
    for value in (true, false):
        equations, kind, keys = claim(value)
        found = outcome(equations, kind, **{"given": GIVEN, **keys})
        assert found.verdict.holds if value == true else found.verdict is Verdict.REFUTED, (
            found.reason
        )


@pytest.mark.parametrize(
    ("bound", "verdict"), [("a", Verdict.PROVED), ("0.999999*a", Verdict.REFUTED)]
)
def test_simplex_in_twelve_variables(outcome, bound, verdict):
    constraints = [*(f"{x} >= 0" for x in LINKS), f"{' + '.join(LINKS)} <= {bound}"]
    assert outcome(CHAIN, "invariant", given=GIVEN, set=constraints).verdict is verdict
