"""R0 of the kinds of model that papers have, against formulas derived by hand."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.reduction.r0.derive import reproduction
from twoscale.reduction.r0.sensitivity import elasticities

from support.profiles import scaled

RATES = "b = 3, g = 1.1, m = 0.1, s = 2, c = 0.5, p = 0.3, K = 100, z = 0"
# The equations, the initial values that are not 0, the infected variables, and R0.
CASES = {
    "a share stays whole": (
        "S = -(1 - p)*b*S*I; I = (1 - p)*b*S*I - g*I; R = g*I",
        "S = 0.99, I = 0.01",
        "I",
        "(1 - p)*b/g",
    ),
    "two end states": (
        "S = -b*S*I; I = b*S*I - (g + c + m)*I; H = c*I - (s + p)*H; R = g*I + s*H; D = m*I + p*H",
        "S = 0.9, I = 0.07, H = 0.03",
        "I H",
        "b/(g + c + m)",
    ),
    "two volumes": (
        "S = (g*I - b*S*I)/c; I = b*S*I - g*I",
        "S = 2, I = 1",
        "I",
        "b*(S(0) + I(0)/c)/g",
    ),
    "the removed come first": (
        "R = g*I; I = b*S*I/(S + I + R) - g*I; S = -b*S*I/(S + I + R)",
        "S = 90, I = 10",
        "I",
        "b/g",
    ),
    "virus is lost on entry": (
        "T = s - m*T - b*T*V; Y = b*T*V - g*Y; V = K*Y - c*V - b*T*V",
        "T = 1, V = 1",
        "Y V",
        "K*b*s/(g*(c*m + b*s))",
    ),
    "treatment has a capacity": (
        "S = s - m*S - b*S*I; I = b*S*I - g*I - min(p*I, c)",
        "S = 1, I = 1",
        "I",
        "b*s/(m*(g + p))",
    ),
    "a share that is 0/0": (
        "S = -(b*I + s*J)*S; I = b*S*I - g*I; J = (1 - b*I/(b*I + s*J))*(b*I + s*J)*S - c*J",
        "S = 2, I = 0.1, J = 0.1",
        "I J",
        "max(b*S(0)/g, s*S(0)/c)",
    ),
    "vaccination": (
        "S = K - b*S*I/(S + V + I) - (m + c)*S + s*V; V = c*S - p*b*V*I/(S + V + I) - (m + s)*V;"
        "I = b*(S + p*V)*I/(S + V + I) - g*I",
        "S = 9, I = 1",
        "I",
        "b*(m + s + p*c)/(g*(m + s + c))",
    ),
    "a reservoir with saturated shedding": (
        "S = m - S*(b*I + s*W/(K + W)) - m*S; I = S*(b*I + s*W/(K + W)) - g*I;"
        "W = c*I/(1 + I) - p*W",
        "S = 1, I = 1",
        "I W",
        "b/g + s*c/(K*g*p)",
    ),
    "relapse and reinfection": (
        "S = m - b*S*I - m*S; L = (1 - p)*b*S*I + g*I - (c + m)*L - s*L*I;"
        "I = p*b*S*I + c*L + s*L*I - (g + m)*I",
        "S = 1, L = 2, I = 1",
        "L I",
        "b*(c + p*m)/(m*(c + g + m))",
    ),
    "a route that is shut": (
        "S = m - S*(b*I + z*E) - m*S; E = S*(b*I + z*E) - s*E; I = s*E - g*I",
        "S = 1, I = 1",
        "E I",
        "b/g + z/s",
    ),
    "one host and two vectors": (
        "H = (b*U + s*V)*(1 - H) - g*H; U = c*H*(1 - U) - m*U; V = p*H*(1 - V) - K*V",
        "H = 0.1",
        "H U V",
        "sqrt((b*c/m + s*p/K)/g)",
    ),
    "a cycle of three hosts": (
        "H = b*V*(1 - H) - g*H; U = c*H*(1 - U) - m*U; V = p*U*(1 - V) - s*V",
        "H = 0.1",
        "H U V",
        "(b*c*p/(g*m*s))^(1/3)",
    ),
    "a factored rate": (
        "S = I*(g - b*S); I = I*(b*S - g)",
        "S = 2, I = 1",
        "I",
        "b*(S(0) + I(0))/g",
    ),
    "a predator is no infection": (
        "S = m*(K - S) - b*S*I - c*S*P; I = b*S*I - g*I; P = p*c*S*P - s*K*P",
        "S = 2, I = 1, P = 1",
        "I",
        "b*K/g",
    ),
    "a growing population": (
        "S = c*(S + I) - b*S*I/(S + I) - m*S; I = b*S*I/(S + I) - g*I",
        "S = 9, I = 1",
        "I",
        "b/g",
    ),
    "slow demography under a late switch": (
        "S = (1 - S)/1e5 - b*S*I; I = (b - s*(t > 500))*S*I - g*I",
        "S = 0.5, I = 1",
        "I",
        "(b - s)/g",
    ),
}


def derive(build, equations, starts, **tables):
    names = [entry.split("=")[0].strip() for entry in equations.split(";")]
    zeros = (f"{x} = 0" for x in names if f"{x} =" not in starts)
    model = build(", ".join([starts, *zeros]), RATES, equations=equations, **tables)
    return reproduction(model, Point(model.domain))


@pytest.mark.parametrize(("equations", "starts", "infected", "expected"), CASES.values(), ids=CASES)
def test_the_infected_are_guessed_and_r0_is_the_known_one(
    build, equations, starts, infected, expected
):
    found = derive(build, equations, starts)
    known, nominal = formula(found.model, expected), found.point.exact
    other = {
        s: v * sp.Rational(51 + i, 50) + sp.Rational(1, 99)
        for i, (s, v) in enumerate(nominal.items())
    }
    assert [x.name for x in found.infected] == infected.split()
    assert min(found.disease_free.values()) > -1e-12
    assert found.number == pytest.approx(float(known.xreplace(nominal)), rel=1e-7)
    assert float(found.written_out.xreplace(other)) == pytest.approx(float(known.xreplace(other)))
    assert "guessed" in found.notes[0]


def test_routes_are_summed_and_not_multiplied_out(build):
    found = derive(
        build,
        "S = -b*S*(I + A); E = b*S*(I + A) - s*E; A = (1 - p)*s*E - c*A; I = p*s*E - (g + m)*I",
        "S = 1, I = 0.1",
    )
    assert found.written_out == formula(found.model, "b*(p/(g + m) + (1 - p)/c)")


def test_a_late_time_value_says_so_and_gives_the_first(build):
    found = derive(build, "S = -b*S*I; I = (c + b*exp(-t))*S*I - g*I", "S = 1, I = 0.1")
    assert found.number == pytest.approx(0.5 / 1.1)
    assert found.frozen.number == pytest.approx(3.5 / 1.1)
    assert "late-time" in found.qualifier
    assert not derive(build, "S = -b*S*I; I = b*exp(-z*t)*S*I - g*I", "S = 1, I = 0.1").qualifier


def test_a_population_that_is_all_vaccinated_in_the_end_says_what_it_starts_with(build):
    found = derive(build, "S = -b*S*I - c*S; V = c*S; I = b*S*I - g*I", "S = 1.1, I = 0.1")
    assert found.number == 0
    assert found.notes[-1].endswith("late-time state; at the initial one the number is 3.")


def test_elasticities_need_no_formula(build):
    """S is the root 1 of the quintic s = S + S^5, so dS/ds = 1/6."""
    found = derive(build, "S = s - S - S^5 - b*S*I; I = b*S*I - g*I", "S = 2, I = 1")
    assert found.written_out is None
    assert str(found.formula) == "S_free*b/g"
    assert elasticities(found) == pytest.approx({"b": 1, "g": -1, "s": 1 / 3}, abs=1e-4)


def test_an_enzyme_is_not_taken_for_an_infection(build):
    with pytest.raises(ReductionError, match="no variable was recognised"):
        derive(
            build, "S = g*C - b*S*E; E = (g + c)*C - b*S*E; C = b*S*E - (g + c)*C", "S = 1, E = 1"
        )


weights = st.lists(st.integers(0, 3), min_size=4, max_size=4)


@scaled(0.2)
@given(st.lists(weights, min_size=4, max_size=4), weights.filter(any), weights.filter(any))
def test_any_network_of_stages_has_the_number_that_numpy_finds(build, moves, entry, infectivity):
    """Hosts enter several stages, and move among them in any direction."""
    moves = np.array(moves) * (1 - np.eye(4, dtype=int))
    force = " + ".join(f"{w}*I{j}" for j, w in enumerate(infectivity))
    stages = (
        f"I{i} = {entry[i]}*b*S*({force}) - ({moves[:, i].sum()}*c + g)*I{i} + "
        + " + ".join(f"{moves[i, j]}*c*I{j}" for j in range(4))
        for i in range(4)
    )
    equations = "; ".join([f"S = m*(1 - S) - b*S*({force})", *stages])
    found = derive(build, equations, "S = 1", head='infected = ["I0", "I1", "I2", "I3"]')

    def number(b, c, g):
        v = np.diag(c * moves.sum(axis=0) + g) - c * moves
        return b * np.dot(infectivity, np.linalg.solve(v, entry))

    values = {s: {"b": 2, "c": 7, "g": 5}.get(s.name) for s in found.written_out.free_symbols}
    assert found.number == pytest.approx(number(3, 0.5, 1.1))
    assert float(found.written_out.xreplace(values)) == pytest.approx(number(2, 7, 5))
    slopes = elasticities(found)
    assert slopes.get("c", 0) + slopes["g"] == pytest.approx(-1, abs=1e-6)


def test_a_substrate_and_its_complex_are_not_taken_for_an_infection(build):
    with pytest.raises(ReductionError, match="no variable was recognised"):
        derive(build, "S = c*C - b*(K - C)*S; C = b*(K - C)*S - (c + g)*C", "S = 1")
