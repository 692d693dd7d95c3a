"""Order claims on generated systems. Each false claim stands beside a true one, its control."""

from fractions import Fraction

from hypothesis import example, given
from hypothesis import strategies as st

from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled
from support.slow_fast import PLAIN, attracted, disguises, fractions, slips

SUPPORTED, REFUTED = Verdict.SUPPORTED, Verdict.REFUTED


def after_the_layer(system, slip, order, disguise=PLAIN):
    return disguise.check(
        "order",
        "-x",
        system.fast,
        start=(1, 2),
        y=system.manifold(slip).replace("x", "exp(-t)"),
        order=order,
        interval=[0.5, 1],
    ).verdict


def passage(source, start, end, formula, order=1, disguise=PLAIN, factor="Y"):
    """x = t - 1 turns positive at t = 1. Without a source, y stays near 0 until t = 2."""
    fast = f"{factor}*(x - Y) + {source}"
    interval = [0.5, float(end)]
    return disguise.check(
        "order", "1", fast, start=(-1, start), y=formula, order=order, interval=interval
    )


@scaled(0.06)
@given(attracted(), slips(), disguises())
def test_a_slip_in_the_last_term_costs_one_order_in_any_disguise(system, slip, disguise):
    assert after_the_layer(system, slip, system.power, disguise) is SUPPORTED
    assert after_the_layer(system, slip, system.power + 1, disguise) is REFUTED


@scaled(0.06)
@given(fractions(1.2, 1.8), fractions(0.1, 0.9), disguises(), st.sampled_from(("Y", "sin(Y)")))
def test_a_loss_of_stability_is_delayed_in_any_disguise(end, start, disguise, factor):
    options = {"disguise": disguise, "factor": factor}
    assert passage("0", start, end, "0", **options).verdict is SUPPORTED
    assert not passage("0", start, end, "max(t - 1, 0)", "o(1)", **options).verdict.holds


@scaled(0.04)
@given(
    st.one_of(
        st.integers(4, 13).map("eps^{}".format),
        st.integers(20, 250).map("1e-{}".format),
        st.integers(8, 50).map("exp(-1/({}*eps))".format),
    ),
    st.sampled_from((0, 0.5)),
)
@example("exp(-1/(8*eps))", 0)
@example("eps^12", 0)
def test_a_source_too_small_to_see_still_ends_the_delay(source, start):
    """With exp(-c/eps), y leaves at x = sqrt(2 c) <= 1/2; with the others, at x = 0."""
    assert passage(source, start, 0.9, "0").verdict is SUPPORTED
    assert not passage(source, start, 1.8, "0").verdict.holds


@scaled(0.06)
@given(fractions(0.1, 4), st.sampled_from(("cos({}*2*pi/eps) - 1", "sin({}*pi/eps)")))
def test_a_wave_in_the_reciprocal_of_eps_is_neither_missed_nor_taken_for_a_lower_order(k, wave):
    def verdict(term):
        formula = f'{{ x = "exp(-t) + {term}*({wave.format(k)})" }}'
        return outcome("x = -x", "order", order=1, interval=[0, 1], approximation=formula).verdict

    assert not verdict("1").holds
    assert verdict("eps") is not REFUTED
    assert verdict("eps + eps^2") is SUPPORTED


@scaled(0.04)
@given(fractions(0.01, 0.99, 10_000))
def test_a_narrow_window_in_a_parameter_is_found(low):
    def verdict(size):
        rate = f"-x + {size}*({low} < k)*(k < {low + Fraction(1, 10**6)}) + eps"
        options = {"order": 1, "interval": [0, 1], "approximation": '{ x = "exp(-t)" }'}
        return outcome(f"x = {rate}", "order", given="k = 0 in 0..1", **options).verdict

    assert verdict("eps") is SUPPORTED
    assert verdict("1") is REFUTED


def test_a_ladder_that_underflow_cuts_short_says_so():
    found = passage("0", 0.5, 1.9, "0", factor="sin(Y)")
    assert found.verdict is SUPPORTED
    assert "underflows at eps" in found.reason


def test_a_short_ladder_does_not_refute_a_delay_that_ends_just_after_the_interval():
    assert passage("0", 0.5, 2 - 1e-7, "0", factor="sin(Y)").verdict is not REFUTED


def test_a_term_that_a_zero_switches_off_leaves_small_eps_within_reach():
    options = {"given": "c = 0", "start": (-1, 0.5), "order": "o(1)", "interval": [0.5, 1.5]}
    found = PLAIN.check("order", "1", "Y*(x - Y) + c*eps", y="max(t - 1, 0)", **options)
    assert found.verdict is REFUTED
    assert found.evidence["ladder"][-1]["eps"] < 1e-12


def test_the_evidence_of_a_second_outbreak_is_a_possible_error():
    found = outcome(
        "S = 1 - S - 2*S*I/eps; I = (2*S - 1)*I/eps - I",
        "order",
        start="S = 0.9; I = 0.03901404042488261317",
        order=1,
        interval=[0.01, 1.05],
        approximation='{ I = "0" }',
    )
    assert found.verdict is REFUTED
    assert all(rung["error"] < 1 for rung in found.evidence["ladder"])
