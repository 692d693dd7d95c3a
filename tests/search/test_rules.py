"""For each special rule of the search, a claim whose verdict is wrong or open without it."""

import pytest

from twoscale.verdict import Verdict

from support.claims import outcome

BOX = "a = 1.9 in 1..2; b = 1.9 in 1..2; c = 1.9 in 1..2"
MODEL = "x = -x; y = (x - y)/eps"


def relation(holds, given=BOX):
    settings = {"prove": False, "examples": 20}
    return outcome(MODEL, "relation", given=given, holds=holds, settings=settings)


@pytest.mark.parametrize(
    ("holds", "phase"),
    [
        # A peak that underflows nearly everywhere is found by its exponent.
        ("exp(-1e8*((a - 1.37)^2 + (b - 1.61)^2)) <= 0.5", "singular"),
        # The relative margin is flat, but the difference of the sides is not.
        ("(a^2 - b*1.3)^2*exp(c) >= 1e-14", "singular"),
        # These fail beside a surface, and only on a small part of it.
        ("(abs(a - b^2/1.3) > 1e-7) + (c - 1.37)^2 >= 1e-6", "switches"),
        ("a <= b^2/1.3 or a >= b^2/1.3 + 1e-7 or (c - 1.37)^2 >= 1e-4", "switches"),
    ],
)
def test_a_violation_that_draws_miss_is_found(holds, phase):
    assert relation(holds).evidence["found_by"] == phase


def test_a_zero_is_rounded_to_a_short_decimal_at_which_it_is_exact():
    found = relation("a^3 != 2.197", "a = 1.9 in 0.001..1000")
    assert found.evidence["counterexample"] == {"a": 1.3}


def test_a_gap_that_fades_toward_an_end_is_not_taken_for_a_zero():
    assert relation("atan(a + exp(-15*b)) > atan(a)").verdict is Verdict.SUPPORTED


def test_a_jump_is_also_judged_from_a_little_way_off():
    # Next to the jump the error is within rounding.
    wrong = "{ x = 'exp(-t) + eps + 1e-3*(a > 1.37)*(a - 1.37)*(a < 1.3701)' }"
    found = outcome(MODEL, "order", given=BOX, order=1, interval=[0, 2], approximation=wrong)
    assert found.verdict is Verdict.REFUTED


@pytest.mark.parametrize(("bound", "holds"), [(2, False), (1.9, True)])
def test_a_branch_on_which_no_point_is_drawn_must_be_shown_empty(bound, holds):
    # With the bound 2, the branch a = 2 has the one point b = sqrt(1/2).
    assume = ["(a - 1)*(a - 2) == 0", f"a + (b^2 - 0.5)^2 <= {bound}"]
    given = "a = 1 in 0..3; b = 0.5 in 0..1"
    found = outcome(MODEL, "relation", given=given, assume=assume, holds="a < 1.5")
    assert found.verdict.holds is holds, found.reason
