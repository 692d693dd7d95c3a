import random
from math import cos, exp, log, nan, pi, sqrt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.checks.order.function import check_order
from twoscale.errors import InputError
from twoscale.verdict import Verdict


def jitter(eps):
    return random.Random(eps).uniform(-1, 1)


TRUE = {
    "power": (lambda e: 3 * e**2, 2),
    "negative": (lambda e: -3 * e, 1),
    "tiny constant": (lambda e: 1e-6 * e**3 * (1 + 5 * e), 3),
    "huge constant": (lambda e: 1e6 * e / (1 + 1e6 * e), 1),
    "hump": (lambda e: e**2 / (e + 1e-6), 2),
    "higher order": (lambda e: e**3 + e**4, 1),
    "change of sign on a rung": (lambda e: e * (1e-4 - e), 1),
    "logarithm, lower order": (lambda e: e * log(e), 0.9),
    "root": (lambda e: sqrt(e) + e, 0.5),
    "root correction": (lambda e: e * (1 - sqrt(e)), 1),
    "exponentially small": (lambda e: exp(-1 / e), 3),
    "flat floor": (lambda e: max(e**2, 1e-13), 2),
    "added floor": (lambda e: e**2 + 1e-12, 2),
    "rough floor": (lambda e: e**2 + 1e-9 * jitter(e), 2),
    "rising floor": (lambda e: e + 1e-16 * jitter(e) / e, 1),
    "relative noise": (lambda e: e * (1 + 0.005 * jitter(e)), 1),
    "cancellation": (lambda e: exp(e) - 1 - e, 2),
    "rounding to zero": (lambda e: (1 + e**2) - 1, 2),
    "large populations": (lambda e: 1e9 * (1 + e**2) - 1e9, 2),
    "tends to zero": (lambda e: e**0.25, None),
}
FALSE = {
    "slip": (lambda e: 0.01 * e + 3 * e**2, 2),
    "slip of the other sign": (lambda e: -0.01 * e + e**2, 2),
    "slip above a floor": (lambda e: 0.01 * e + 100 * e**2 + 1e-12 * jitter(e), 2),
    "small offset": (lambda e: e + 1e-8, 1),
    "tiny constant": (lambda e: 1e-6 * e, 2),
    "constant": (lambda e: 0.5, 1),
    "logarithm": (lambda e: e * log(e), 1),
    "logarithm behind a constant": (lambda e: e**2 * (50 - log(e)), 2),
    "logarithm with a floor": (lambda e: e * log(e) + 1e-13 * jitter(e), 1),
    "root": (lambda e: sqrt(e), 0.55),
    "near miss": (lambda e: e**0.99, 1),
    "hidden": (lambda e: 1e-3 * e + 1e6 * e**2, 2),
    "growing": (lambda e: 1 / e, 1),
    "limit above zero": (lambda e: 1e-4 + sqrt(e), None),
}


@pytest.mark.parametrize("name", TRUE)
def test_a_true_order_is_supported(name):
    outcome = check_order(*TRUE[name])
    assert outcome.verdict is Verdict.SUPPORTED, outcome.reason


@pytest.mark.parametrize("name", FALSE)
def test_a_false_order_is_refuted(name):
    outcome = check_order(*FALSE[name])
    assert outcome.verdict is Verdict.REFUTED, outcome.reason
    assert outcome.evidence["counterexample"]["eps"] < 1e-3


ORDERS = st.sampled_from([0.5, 1, 2, 3])
SIGNS = st.sampled_from([1, -1])


def sizes(low, high):
    return st.builds(lambda sign, power: sign * 10**power, SIGNS, st.floats(low, high))


@given(ORDERS, sizes(-1, 3), sizes(-1, 1), sizes(-3, -1))
def test_a_drawn_error_holds_and_with_a_slip_is_refuted(order, c, d, slip):
    def error(e, slip=0.0):
        return c * e**order * (1 + d * e + slip / e)

    assert check_order(error, order, floor=0).verdict is Verdict.SUPPORTED
    assert check_order(lambda e: error(e, slip), order, floor=0).verdict is Verdict.REFUTED


@given(st.sampled_from([1, 2]), sizes(0, 3), sizes(-1, 0), sizes(-2, -1))
def test_a_solvers_noise_hides_neither_an_order_nor_a_slip(order, c, d, slip):
    def error(e, slip=0.0):
        return c * e**order * (1 + d * e + slip / e) + 1e-14 * jitter(e)

    assert check_order(error, order).verdict is Verdict.SUPPORTED
    assert check_order(lambda e: error(e, slip), order).verdict is Verdict.REFUTED


@given(ORDERS, sizes(-30, 30), st.floats(0.1, 0.45))
def test_the_unit_of_an_exact_error_does_not_matter(order, unit, gap):
    def verdict(power):
        return check_order(lambda e: unit * e**power, order, floor=0).verdict

    assert verdict(order + gap) is Verdict.SUPPORTED
    assert verdict(order - gap) is Verdict.REFUTED


@given(ORDERS, st.floats(-4, -1), st.sampled_from([None, 0, 1e-14]))
def test_a_level_error_that_underflows_is_not_a_decay(order, power, floor):
    """exp(-c/eps)/exp(-c/eps) is 1, but is lost in doubles. exp(-c/eps) itself is the control."""

    def decay(e):
        return exp(-(10**power) / e)

    # A floor may leave one steep slope above it, which a change of sign would give too.
    allowed = (Verdict.SUPPORTED, Verdict.INCONCLUSIVE) if floor else (Verdict.SUPPORTED,)
    assert check_order(decay, order, floor=floor).verdict in allowed
    level = check_order(lambda e: float(decay(e) > 0), order, floor=floor)
    assert level.verdict is not Verdict.SUPPORTED


@given(st.integers(1, 20), st.sampled_from([None, 0, 1e-14]))
def test_a_wave_that_vanishes_at_every_round_eps_is_seen(k, floor):
    def wave(e):
        return 1 - cos(2 * pi * k / e)

    options = {"smallest": 1e-6, "floor": floor}
    assert check_order(wave, 1, **options).verdict is not Verdict.SUPPORTED
    assert check_order(lambda e: e + e**3 * wave(e), 1, **options).verdict is Verdict.SUPPORTED


def test_the_evidence_has_the_order_the_ladder_and_the_limit():
    outcome = check_order(lambda e: 2 * e**2, 2, floor=1e-12)
    assert outcome.evidence["observed_order"] == pytest.approx(2)
    assert outcome.evidence["ladder"][0] == {"eps": 0.1, "error": 2 * 0.1**2, "noise": 1e-12}
    limit = outcome.evidence["detection_limit"]
    for sign in (1, -1):
        slipped = check_order(lambda e, s=sign: 2 * e**2 + 3 * s * limit * e, 2, floor=1e-12)
        assert not slipped.verdict.holds


def test_exact_zeros_are_below_resolution():
    outcome = check_order(lambda e: 0.0, 5)
    assert outcome.verdict is Verdict.SUPPORTED
    assert "below resolution" in outcome.reason
    assert outcome.evidence["observed_order"] is None


def test_noise_alone_is_not_fitted():
    outcome = check_order(lambda e: 1e-15 * jitter(e), 1)
    assert outcome.verdict is Verdict.INCONCLUSIVE
    assert "below resolution" in outcome.reason


def test_a_low_plateau_is_real_when_the_floor_is_zero():
    assert check_order(lambda e: e**2 + 1e-13, 2, floor=0).verdict is Verdict.REFUTED


@pytest.mark.parametrize("error", [lambda e: nan, lambda e: e if e > 1e-7 else nan])
def test_nan_at_the_smallest_eps_never_passes(error):
    assert check_order(error, 1).verdict is Verdict.INCONCLUSIVE


def test_a_failure_at_large_eps_drops_the_rung():
    outcome = check_order(lambda e: e * sqrt(0.005 - e), 1)
    assert outcome.verdict is Verdict.SUPPORTED
    assert outcome.evidence["ladder"][0]["eps"] == 0.001


def test_a_short_ladder_is_given_enough_rungs():
    outcome = check_order(lambda e: e + e**2, 1, largest=1e-3, smallest=1e-5)
    assert outcome.verdict is Verdict.SUPPORTED


def test_a_true_claim_beyond_the_ladder_is_not_refuted():
    assert check_order(lambda e: e * log(e), 0.99).verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(
    "arguments",
    [
        {"order": -1},
        {"order": nan},
        {"order": "1"},
        {"error": 3},
        {"error": lambda e: "small"},
        {"smallest": 1.0},
        {"floor": -1},
        {"step": 0},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match="check_order"):
        check_order(**{"error": abs, "order": 1, **arguments})


@pytest.mark.parametrize(("step", "applied"), [(1, True), (5, False)])
def test_a_step_that_leaves_too_few_rungs_is_reported(step, applied):
    outcome = check_order(lambda eps: eps, 1, step=step)
    assert ("not applied" not in outcome.reason) is applied
