"""A claim about dynamics that fails only between two switches in a parameter."""

from hypothesis import example, given
from hypothesis import strategies as st

from twoscale import Verdict

from support.claims import outcome
from support.profiles import scaled

# Each holds exactly where the height of the bump is below 1.
CLAIMS = {
    "equilibrium": ("x = ({} - 1)*x", {"point": "x = 0", "stability": "stable"}),
    "invariant": ("x = 1 - {}", {"set": ["x >= 0"]}),
    "r0": ("x = ({} - 1)*x", {"formula": "1/2", "disease_free": "x = 0", "infected": ["x"]}),
}
WINDOWS = ("(a > {0})*(a < {1})", "(floor(a + 1 - {0}) - floor(a + 1 - {1}))")


@scaled(0.2)
@given(st.sampled_from(sorted(CLAIMS)), st.sampled_from(WINDOWS), st.integers(1, 10**6 - 2))
@example("equilibrium", WINDOWS[0], 313_711)
@example("invariant", WINDOWS[0], 313_711)
@example("r0", WINDOWS[0], 313_711)
def test_a_window_of_a_millionth_is_searched(kind, window, start):
    equations, keys = CLAIMS[kind]
    inside = window.format(f"{start}/10^6", f"{start + 1}/10^6")

    def verdict(height):
        rates = equations.format(f"{height}*{inside}")
        return outcome(rates, kind, given="a = 0 in 0..1", **keys).verdict

    assert verdict(2) is Verdict.REFUTED
    assert verdict(0.5).holds


@scaled(0.1)
@given(st.fractions("1/10", "9/10", max_denominator=1000))
def test_a_square_that_vanishes_at_one_value_is_searched(root):
    def verdict(cubic):
        rates = f"x = -(a - {root})^2*x + {cubic}*x^3"
        keys = {"given": "a = 0 in 0..1", "point": "x = 0", "stability": "stable"}
        return outcome(rates, "equilibrium", **keys).verdict

    assert verdict(1) is Verdict.REFUTED
    assert verdict(-1).holds


def test_a_power_just_below_1_outweighs_a_linear_term():
    def verdict(a):
        keys = {"given": a, "point": "x = 0", "stability": "stable", "model": {"nonnegative": True}}
        return outcome("x = -x + x^a/2", "equilibrium", **keys).verdict

    assert not verdict("a = 2 in 0.999999..2").holds
    assert verdict("a = 2 in 0.99..2") is Verdict.REFUTED
    assert verdict("a = 2 in 1..2").holds
