"""No proof rests on a sign that SymPy reads in floats. Each truth is derived by hand."""

import pytest

from support.claims import outcome

# log(tanh(20)) is about -2 exp(-40) = -8.5e-18, and SymPy takes both sums for positive.
SIGNS = pytest.mark.parametrize(
    ("c", "proved"), [("(log(tanh(20)) + 1e-18)", False), ("(log(tanh(20)) + 0.5)", True)]
)


def is_proved(equations, kind, **keys):
    found = outcome(equations, kind, settings={"examples": 2}, **keys)
    return "certificate" in found.evidence


@SIGNS
def test_a_power_of_0_needs_a_positive_exponent(c, proved):
    holds = f"1 + 0*abs(a - 0.7)^{c} > 0"
    assert is_proved("x = -x", "relation", given="a = 1 in 0..2", holds=holds) == proved


def test_a_power_just_below_1_is_not_lipschitz():
    """The solution reaches 0 in finite time."""
    assert not is_proved("x = -x^(1 + log(tanh(20)) + 1e-18)", "invariant", set=["x > 0"])


@SIGNS
@pytest.mark.parametrize("term", ["sqrt({} + (x - 0.7)^2)", "1/({} + (x - 0.7)^2)"])
def test_the_rates_need_values_on_an_invariant_set(term, c, proved):
    assert is_proved(f"x = 1 + {term.format(c)}", "invariant", set=["x >= 0"]) == proved


@SIGNS
def test_writing_tau_in_t_decides_no_comparison(c, proved):
    rate = f"x = -x + ({c} + (tau - 0.7)^2 < 0)"
    assert is_proved(rate, "equilibrium", point="x = 0") == proved
