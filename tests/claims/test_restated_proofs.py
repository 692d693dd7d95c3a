"""A claim that is restated for small eps keeps its meaning. Each truth is derived by hand."""

import pytest

from support.claims import outcome

A = "a = 2 in 0..3"


@pytest.mark.parametrize(("low", "verdict"), [(0, "inconclusive"), (1.5, "proved")])
def test_a_root_that_cancels_in_a_value_given_by_eps_still_needs_a_value(low, verdict):
    given, root = f"a = 2 in {low}..3", "eps*sqrt(a - 1)"
    start = outcome("x = -x", "relation", given=given, start=f"x = {root}", holds="x(0)^2 >= -9")
    rate = outcome("x = -x*(1 + k^2)", "equilibrium", given=f"{given}; k = {root}", point="x = 0")
    assert start.verdict == rate.verdict == verdict


@pytest.mark.parametrize(("holds", "proved"), [("a < 2.00001", False), ("a <= 3", True)])
def test_no_proof_rests_on_an_assumption_that_was_read_at_one_eps(holds, proved):
    """At eps = 0.1 the assumption admits a = 2.05."""
    keys = {"given": A, "start": "x = 2 + eps", "assume": ["a < x(0)"]}
    assert (outcome("x = -x", "relation", holds=holds, **keys).verdict == "proved") == proved


@pytest.mark.parametrize(
    ("holds", "verdict"), [("t/tau == eps", "inconclusive"), ("t == eps*tau", "proved")]
)
def test_in_fast_time_a_time_that_cancels_may_not_be_0(holds, verdict):
    found = outcome("x = -eps*y; y = x - y", "relation", holds=holds, model={"horizon": "3/eps"})
    assert found.verdict == verdict


@pytest.mark.parametrize(("new", "verdict"), [("b*S*I", "proved"), ("b*S*I/eps", "refuted")])
def test_a_claims_new_infections_are_in_the_models_own_time(new, verdict):
    found = outcome(
        "S = eps*(1 - S) - b*S*I + 2*I; I = b*S*I - 2*I - eps*I",
        "r0",
        given="b = 1 in 0.5..1.5",
        formula="b/2",
        disease_free="S = 1; I = 0",
        infected=["I"],
        exact=True,
        new_infections=f'{{ I = "{new}" }}',
    )
    assert found.verdict == verdict
