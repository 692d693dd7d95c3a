"""The premises of Nagumo's theorem: each false set beside a true one that is proved."""

import pytest

from twoscale.verdict import Verdict

from support.claims import outcome


@pytest.mark.parametrize(
    ("rate", "false", "true"),
    [
        # The first is x < 1.
        ("1", ["(x < 1) >= 1/2"], ["x >= 2", "x*(x > 1) >= 3"]),
        ("-1", ["x + log(x) <= log(x) + 1"], ["x + exp(x) <= exp(x) + 1"]),
        ("1", ["(x^2 - 1)^3/(x - 1)^3 >= 0"], ["(x + 1)^3 >= 0"]),
    ],
)
def test_a_set_with_an_edge_that_is_no_face_does_not_pass(rate, false, true):
    assert outcome(f"x = {rate}", "invariant", set=true).verdict.holds
    assert not outcome(f"x = {rate}", "invariant", set=false).verdict.holds


def test_a_divisor_that_jumps_in_time_must_keep_away_from_0():
    """With c = 1 the divisor is never 0, yet x = 1 - t reaches 0."""

    def verdict(c):
        return outcome(f"x = -x/({c} - t + 2*t*(t >= 1))", "invariant", set=["x > 0"]).verdict

    assert verdict(2) is Verdict.PROVED
    assert verdict(1) is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(
    ("rate", "bound"),
    [("-x", "sqrt(a)"), ("-x", "1/(3*a^2 - 1/7 + a)^2"), ("-x*(1 + log(a)^2)", "1")],
)
def test_a_set_or_a_rate_without_a_value_for_some_parameters_does_not_pass(rate, bound):
    def verdict(low):
        claim = {"given": f"a = 1 in {low}..2", "set": [f"x <= {bound}"]}
        return outcome(f"x = {rate}", "invariant", **claim).verdict

    assert verdict("0.5").holds
    assert verdict("-0.1") is Verdict.INCONCLUSIVE


def test_a_pole_that_solutions_reach_and_pass_is_not_left_out():
    """With a constant harvest, x + y falls through 0 at the rate 1."""

    def verdict(harvest):
        equations = f"x = -({harvest})*x/(x + y); y = -({harvest})*y/(x + y)"
        return outcome(equations, "invariant", set=["x >= 0", "y >= 0"]).verdict

    assert verdict("x") is Verdict.PROVED
    assert verdict("1") is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(
    ("equations", "holds"),
    [
        ("x = -x*y/(x + y); y = x*y/(x + y) - y", True),
        ("x = -x/(2 - t + 2*t*(t >= 1)); y = 0", True),
        ("x = -x/(1 + floor(t) - t); y = 0", False),
        ("x = -x/sqrt(x^2 + y^2); y = -y/sqrt(x^2 + y^2)", False),
        ("x = -x/(x + y); y = 2*y/(x + y)", False),
    ],
)
def test_the_search_alone_doubts_only_a_pole_that_solutions_reach(equations, holds):
    found = outcome(equations, "invariant", set=["x >= 0", "y >= 0"], settings={"prove": False})
    assert found.verdict.holds is holds, found.reason
