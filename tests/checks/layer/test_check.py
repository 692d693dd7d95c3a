import pytest

from twoscale.checks.layer.check import check
from twoscale.claims.file import loads
from twoscale.verdict import Settings, Verdict


def standard(g, y="{ value = 2, range = [0.1, 3] }"):
    return f"""
[slow]
x = "y - x"
[fast]
y = "{g}"
[initial]
x = {{ value = 1, range = [0.5, 2] }}
y = {y}
"""


LINEAR = standard("(k + sin(t))*(x - y) + eps*y")
PATCHES = """
[equations]
S1 = "(S2 - k*S1)/eps"
S2 = "(k*S1 - S2)/eps - S2"
[initial]
S1 = { value = 1, range = [0, 3] }
S2 = { value = 1, range = [0, 3] }
"""
RELAXED = "x(0) + (y(0) - x(0))*exp(-k*tau)"
FLUX = "(k*S1(0) - S2(0))*(1 - exp(-(1 + k)*tau))/(1 + k)"


def outcome(model, formulas, assume=(), **settings):
    text = f"""
[model]
name = "m"
{model}
[parameters]
k = {{ value = 1.5, range = [0.5, 3] }}
[[claim]]
id = "c"
kind = "layer"
assume = {list(assume)}
formulas = {{ {formulas} }}
"""
    return check(loads(text).claims[0].parts[0], Settings(**{"examples": 6, **settings}))


# A model, true formulas, and false ones close to them.
PAIRS = [
    (LINEAR, f'y = "{RELAXED}"', 'y = "x(0) + (y(0) - x(0))*exp(-1.01*k*tau)"'),
    (LINEAR, 'y = "x + (y(0) - x)*exp(-k*t/eps)"', f'y = "{RELAXED} + 1e-20*tau*exp(-tau)"'),
    (LINEAR, f'x = "x(0)", y = "{RELAXED}"', f'y = "{RELAXED} + 1e-12*(k - 1.5)*tau*exp(-tau)"'),
    (LINEAR, 'x = "x(0)"', f'y = "{RELAXED} + (tau > 7)*(tau < 7.001)"'),
    (
        standard("k*y*(x - y)"),
        'y = "x*y(0)/(y(0) + (x - y(0))*exp(-k*x*tau))"',
        'y = "x*y(0)/(y(0) + (x - y(0))*exp(-k*tau))"',
    ),
    (standard("-k*y^2"), 'y = "y(0)/(1 + k*y(0)*tau)"', 'y = "y(0)/(1 + k*tau)"'),
    (standard("k*y"), 'y = "y(0)*exp(k*tau)"', 'y = "2*exp(k*tau)"'),
    (standard("cos(tau)"), 'y = "y(0) + sin(tau)"', 'y = "y(0) + sin(1.000001*tau)"'),
    (PATCHES, f'S2 = "S2(0) + {FLUX}"', f'S2 = "S2(0) - {FLUX}"'),
    (
        PATCHES,
        f'S1 = "S1(0) - {FLUX}", S2 = "S1(0) + S2(0) - S1"',
        f'S1 = "S1(0) - {FLUX}", S2 = "S2(0)"',
    ),
]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[1])
def test_a_true_layer_is_proved(pair):
    assert outcome(*pair[:2]).verdict is Verdict.PROVED


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[2])
def test_a_nearly_true_layer_is_refuted(pair):
    assert outcome(pair[0], pair[2]).verdict is Verdict.REFUTED


def test_the_nominal_case_is_compared_at_30_digits():
    found = outcome(LINEAR, f'y = "{RELAXED}"', prove=False)
    assert found.verdict is Verdict.SUPPORTED
    assert found.evidence["difference_at_30_digits"] < 1e-28


def test_a_start_on_a_repelling_root_stays_there():
    """Rounding carries an integration away from it, which must not refute the formula."""
    model = standard("y^2*(y^2 - x/3)/(1 + y^4)", '"sqrt(x/3)"')
    assert outcome(model, 'y = "sqrt(x/3)"', prove=False).verdict.holds


def test_a_layer_that_ends_in_finite_time_is_followed_past_its_kink():
    model = standard("-k*min(1, y)", "{ value = 2, range = [1, 3] }")
    late = "max(0, k*tau - y(0) + 1)"
    assert outcome(model, f'y = "max(1, y(0) - k*tau)*exp(-{late})"').verdict.holds
    assert outcome(model, 'y = "max(0, y(0) - k*tau)"').verdict is Verdict.REFUTED


def test_a_second_solution_of_an_equation_without_uniqueness_is_not_proved():
    found = outcome(standard("2*sqrt(abs(y))", "0"), 'y = "tau^2"')
    assert not found.verdict.holds


def test_a_layer_that_blows_up_is_no_pass():
    assert not outcome(standard("y^2"), 'y = "y(0)/(1 - y(0)*tau)"').verdict.holds


def test_a_formula_that_is_0_over_0_for_some_parameters_needs_an_assumption():
    model = standard("exp(-tau) - k*y")
    formula = 'y = "y(0)*exp(-k*tau) + (exp(-tau) - exp(-k*tau))/(k - 1)"'
    assert outcome(model, formula).verdict is Verdict.INCONCLUSIVE
    assert outcome(model, formula, ["k != 1"]).verdict is Verdict.PROVED


@pytest.mark.parametrize(
    ("rate", "extra"),
    [
        # cos(exp(-500)) is below 1, so its floor is 0.
        ("0", "floor(cos(t + exp(-500))) - 1"),
        ("0", "floor(cos(eps + exp(-500))) - 1"),
        # Each of these switches is on just after t = 0, or from tau = 1.
        ("0", "(t > eps)"),
        ("0", "(t*tau > 0)"),
        ("(t^5 > (k - 0.5)*t)", "0"),
        ("(abs(t - k + 0.5) > 2*k - 1 + t^2)", "0"),
        # The limit drops a term that has no value.
        ("t*sqrt(-y)", "0"),
        ("0", "eps*sqrt(-k)"),
    ],
)
def test_no_proof_rests_on_a_wrong_limit_in_t_and_eps(rate, extra):
    formula = f'y = "y(0)*exp(-tau) + {extra}"'
    assert "certificate" not in outcome(standard(f"{rate} - y"), formula).evidence


@pytest.mark.parametrize(
    ("rate", "true", "false"),
    [
        ("0", "(t > eps) - (tau > 1)", "(t > eps)"),
        ("0", "floor(eps*k)", "floor(-eps*k)"),
        ("0", "eps*sqrt(k)", "eps*sqrt(-k)"),
        ("t*sqrt(y)", "0", "t*sqrt(-y)"),
    ],
)
def test_no_pass_rests_on_what_the_limit_drops(rate, true, false):
    def holds(extra):
        return outcome(standard(f"{rate} - y"), f'y = "y(0)*exp(-tau) + {extra}"').verdict.holds

    assert (holds(true), holds(false)) == (True, False)
