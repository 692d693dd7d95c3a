"""A claim about the reduced system needs a root that the layer reaches and that attracts."""

import pytest

from twoscale.verdict import Verdict

from support.claims import outcome

LOGISTIC = "x = y - a - x; y = y*(a - y)/eps"
CLAIMS = {
    "invariant": ("x = y - x; y = a*(1 - y)/eps", {"set": ["x <= 1"], "start": "x = 0; y = 2"}),
    "equilibrium": (LOGISTIC, {"point": "x = 0", "stability": "stable"}),
    "r0": (
        "I = b*V - I; V = a*(I - V)/eps",
        {"formula": "b", "disease_free": "I = 0; V = 0", "infected": ["I", "V"]},
    ),
}


def verdict(equations, kind, **keys):
    return outcome(equations, kind, system="reduced", **keys).verdict


@pytest.mark.parametrize("kind", CLAIMS)
def test_the_root_must_attract_on_the_whole_domain(kind):
    equations, keys = CLAIMS[kind]
    for low, expected in (("0.5", Verdict.PROVED), ("-1", Verdict.INCONCLUSIVE)):
        given = f"a = 1 in {low}..2; b = 1.5 in 0.5..2"
        assert verdict(equations, kind, given=given, **keys) is expected


def test_the_root_must_attract_at_the_equilibrium():
    """y = x attracts where x > 0, as it is at the start."""
    for c, expected in (("2", Verdict.PROVED), ("-2", Verdict.INCONCLUSIVE)):
        equations = f"x = {c} - y; y = y*(x - y)/eps"
        assert verdict(equations, "equilibrium", point=f"x = {c}", stability="stable") is expected


def test_a_set_is_not_proved_invariant_where_the_root_repels():
    equations = "x = 2 - y; y = y*(x - y)/eps"
    assert verdict(equations, "invariant", set=["1 <= x <= 3"]) is Verdict.PROVED
    assert verdict(equations, "invariant", set=["-1 <= x <= 3"]) is not Verdict.PROVED


def test_a_start_in_the_basin_of_another_root_rules_out_a_pass():
    equations = "x = y - x; y = (y - y^3)/eps"
    for low, expected in (("0.5", Verdict.PROVED), ("-2", Verdict.INCONCLUSIVE)):
        start = f"x = 1; y = 1.5 in {low}..2"
        assert verdict(equations, "invariant", set=["x >= 0"], start=start) is expected


def test_the_root_of_the_nominal_case_refutes_nothing_where_it_is_not_reached():
    """y tends to max(a, 0), so x >= 0 is invariant. With y = a it would not be."""
    claim = {"set": ["x >= 0"], "given": "a = 1 in -1..2"}
    assert verdict("x = y - x; y = y*(a - y)/eps", "invariant", **claim) is not Verdict.REFUTED
    assert verdict("x = y - x; y = (a - y)/eps", "invariant", **claim) is Verdict.REFUTED


def test_a_rate_in_tau_must_have_its_nominal_limit_on_the_whole_domain():
    equations = "x = 1 - x + exp(-k*tau); y = (x - y)/eps"
    for low, expected in (("0.1", Verdict.SUPPORTED), ("0", Verdict.INCONCLUSIVE)):
        claim = {"set": ["x <= 1"], "given": f"k = 1 in {low}..2"}
        assert verdict(equations, "invariant", **claim) is expected


@pytest.mark.parametrize("rate", ["(k - 1.2345)^2 + {}*1e-12", "5 + {}*t"])
def test_a_root_that_repels_in_a_narrow_range_or_only_later_is_found(rate):
    claim = {"point": "x = 1", "stability": "stable", "given": "k = 2 in 0..3"}
    for sign, expected in (("1", Verdict.PROVED), ("(-1)", Verdict.INCONCLUSIVE)):
        equations = f"x = y - x; y = ({rate.format(sign)})*(1 - y)/eps"
        assert verdict(equations, "equilibrium", start="x = 0; y = 2", **claim) is expected
