"""Claims that are aimed at one weak step each. The truths are worked out by hand."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.claims.fixed_eps import at_fixed_eps
from twoscale.errors import InputError
from twoscale.model.domain import Domain, Quantity, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, PHASE, Mean, symbol
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import UndefinedError, UnsureError
from twoscale.proof.pointwise import Truth, compare
from twoscale.proof.work import attempt
from twoscale.search.comparison import Decider
from twoscale.search.trial import Effort, Status

from support.claims import outcome
from support.formulas import model_text
from support.profiles import scaled

GIVEN = "a = 0.5 in -1..1; b = 1 in 0.5..2"


def verdict(holds, equations="x = -x", given=GIVEN, **keys):
    found = outcome(equations, "relation", given=given, model={"period": "1"}, holds=holds, **keys)
    return found.verdict.value


# Each is the sign of #, or its modulus over itself, by a different route through the code.
SIGNS = (
    *("sign(#)", "mean(sign(#*exp(t)))", "diff(abs(#*exp(a)), a)/(#*exp(a))", "acos(cos(#))/#"),
    *("sign(#*exp(eps))", "at(sign(#*exp(a)), a = b)", "diff(max(#*b, 0), b)/# - (# < 0)"),
)


@scaled(0.4)
@given(st.sampled_from(SIGNS), st.integers(17, 20), st.sampled_from((-1, 1)))
def test_a_constant_has_its_own_sign_and_not_that_in_doubles(route, k, side):
    # log(tanh(k)) is about -2 exp(-2k), below -8e-18, and rounding swamps it in doubles.
    sign = route.replace("#", f"({-side}*(log(tanh({k})) + 1e-22))")
    text = model_text(kind="relation", holds=f"{side}*({sign}) > 0")
    part = at_fixed_eps(loads(text).claims[0].parts[0], Quantity("eps", EPS, sp.Rational(1, 20)))
    assert compare(part.holds, Point(part.domain)).truth is Truth.TRUE


def test_rounding_in_a_derived_parameter_decides_nothing():
    given = "k = 30 in 20..40; K = floor(tanh(k))"
    assert verdict("K > 0.5", given=given) == "refuted"
    assert verdict("K < 0.5", given=given) in ("supported", "proved")
    assert verdict("k > 50", given=given, assume="K < 0.5") == "refuted"


def test_sides_that_doubles_get_wrong_are_not_shown():
    keys = {"given": "k = 30; K = floor(tanh(k))"}
    assert "it reads" not in outcome("x = -x", "relation", holds="K > 0.5", **keys).reason
    assert "it reads 30 > 40" in outcome("x = -x", "relation", holds="k > 40", **keys).reason


def test_the_exact_value_of_a_derived_parameter_is_not_rounded():
    text = '[model]\nname = "m"\n[equations]\nx = "-x"\n[initial]\nx = 1\n[parameters]\n'
    domain = loads(text + 'k = 1000\nK = "floor(tanh(k))"').domain
    assert Enclosure({}, 4000)(Point(domain).exact[symbol("K")]) == 0


def test_a_power_keeps_the_comparison_that_switches_its_base_off():
    assert verdict("((a > 0)*log(a))^2 >= 0") in ("supported", "proved")
    assert verdict("((a >= 0)*log(a))^2 >= 0") == "inconclusive"


def test_a_state_is_not_tied_to_the_initial_value_of_another_variable():
    keys = {"equations": "x = -x; y = 0", "start": "x = 0.5 in 0..1; y = 1 - x"}
    assert verdict("x + y(0) == 1", **keys) == "refuted"
    assert verdict("x(0) + y(0) == 1", **keys) == "proved"
    keys["start"] = "x = 0.5 in 0..1; y = 0.5 in 0..1"
    assert verdict("x <= y(0)", assume="x <= y", **keys) == "refuted"


@pytest.mark.parametrize("values", [{"tau": 3}, {"t": 0.5}, {"t": 0.1, "tau": 4}])
def test_setting_one_of_the_times_keeps_them_tied(values):
    assert verdict("t == eps*tau", settings={"values": values}) == "proved"
    assert verdict("t == 2*eps*tau", settings={"values": values}) == "refuted"


def test_tau_follows_an_eps_that_is_given_by_a_formula():
    fixed = {"with": '{ eps = "b/10" }'}
    assert verdict("diff(tau, b) == -tau/b", **fixed) == "proved"
    assert verdict("at(tau, b = 1) == 10*t", **fixed) == "proved"


def test_an_eps_with_a_moving_range_stays_positive():
    moving = {"with": '{ eps = { value = 0.9, range = ["a", 1] } }'}
    assert verdict("eps + b^2 > b*b*cos(a)", **moving) in ("supported", "proved")


def test_a_formula_that_diff_has_read_cannot_be_replaced():
    given = f"{GIVEN}; K = 2*a; D = diff(K*a, a)"
    assert verdict("D == 4*a", given=given) == "proved"
    with pytest.raises(InputError, match="K cannot be changed"):
        verdict("D == 4*a", given=given, **{"with": "{ K = 3 }"})


def test_a_rate_has_no_value_where_solutions_branch():
    # x = 0 and x = t^2 both solve it.
    assert verdict("ddt(sqrt(x)) == 1", "x = 2*sqrt(x)", start="x = 0") == "inconclusive"
    assert verdict("ddt(sqrt(x)) == 1", "x = 2*sqrt(x)", start="x = 1 in 0.5..2") == "proved"


def test_a_quadrature_passes_on_what_stops_it():
    wave = sp.cos(14 * sp.pi * PHASE)
    with pytest.raises(UnsureError):
        attempt(20_000, lambda: Enclosure({}, 200)(Mean(sp.exp(wave), 1)))
    with pytest.raises(UndefinedError):
        Enclosure({}, 64)(Mean(sp.log(wave), 1))


def test_a_tie_is_judged_alike_however_many_came_before():
    x, domain = symbol("x"), Domain((drawn("x", 0, 0, 1),))
    slip = sp.Max(x - sp.Rational(9, 10), 0) / 10**30
    decider = Decider(sp.Eq(sp.sin(x) ** 2 + sp.cos(x) ** 2, 1 + slip, evaluate=False), domain)
    for _ in range(200):
        assert decider.judge(Point(domain, {x: 0.5}), Effort.HIGH).status is Status.HOLDS
    assert decider.judge(Point(domain, {x: 0.95}), Effort.HIGH).status is Status.FAILS


@pytest.mark.parametrize(
    ("formula", "holds", "expected"),
    [
        ("sqrt(a)", "K > -1", "inconclusive"),
        ("1/(a - 0.3123)", "K^2 > 0", "inconclusive"),
        ("(a > 0.3123)*(a < 0.31231)", "K == 0", "refuted"),
        ("sqrt(b)", "K > -1", "proved"),
    ],
)
def test_the_poles_and_switches_of_a_derived_parameter_are_searched(formula, holds, expected):
    assert verdict(holds, given=f"{GIVEN}; K = {formula}") == expected


@pytest.mark.parametrize("expression", ["sqrt(sin(b)^2 + cos(b)^2 - 1)", "sinh(sinh(20*b))"])
def test_a_value_that_has_no_decimal_form_is_still_refuted(expression):
    found = outcome("x = -x", "value", given=GIVEN, expression=expression, printed="1")
    assert found.verdict.value == "refuted"
    assert 0.5 <= found.evidence["violation"] <= 1e300


def test_an_uncertainty_in_brackets_is_not_read_as_a_digit():
    with pytest.raises(InputError, match="expected a decimal number"):
        outcome("x = -x", "value", expression="1.23", printed="1.2(3)")


def test_a_fixed_eps_does_not_cancel_a_division_by_t():
    fixed = {"with": "{ eps = 0.05 }"}
    assert verdict("tau/t == 1/eps", **fixed) == "inconclusive"
    assert verdict("eps*tau == t", **fixed) == "proved"


@pytest.mark.parametrize(
    ("given", "keys"),
    [
        ("", {"forall": '{ K = "3*a", D = "diff(K*a, a)" }'}),
        ("K = 2; D = diff(K*a, a)", {"with": '{ K = "3*a" }'}),
        ("J = 3*a; K = 2 in 1..3; D = at(K*a, a = 1)", {"with": '{ K = "J" }'}),
        ("J = 2; K = J; D = diff(K*a, a)", {"with": '{ J = "3*a" }'}),
        ("K = 2", {"let": '{ E = "diff(K*a, a)" }', "with": '{ K = "3*a", b = "E" }'}),
    ],
)
def test_what_diff_has_held_constant_cannot_come_to_vary(given, keys):
    with pytest.raises(InputError, match="cannot be given by a formula in a"):
        verdict("a < 2", given=f"{GIVEN}; {given}", **keys)


def test_what_diff_has_held_constant_may_follow_another_quantity():
    given = f"{GIVEN}; K = 2; D = diff(K*a, a)"
    assert verdict("D == 3*b", given=given, **{"with": '{ K = "3*b" }'}) == "proved"
    keys = {"forall": '{ K = "3*a" }', "let": '{ D = "diff(K*a, a)" }'}
    assert verdict("D == 6*a", **keys) == "proved"
