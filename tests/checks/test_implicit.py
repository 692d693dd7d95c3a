import pytest

from twoscale.verdict import Verdict

# y + exp(y) = 1 + x has no elementary root, but y has the sign of x, and y = x/2 near 0.
EQUATIONS = "x = y^5 + 2*y - a*x; y = (1 + x - y - y^5 - exp(y))/eps + 1"
CLAIM = {"system": "reduced", "settings": {"examples": 4}}


@pytest.mark.parametrize(
    ("point", "low", "verdict"),
    [
        ("0", "1.001", Verdict.SUPPORTED),
        ("0", "0.999", Verdict.REFUTED),
        ("1e-9", "2", Verdict.REFUTED),
    ],
)
def test_equilibrium_of_a_reduction_without_a_formula(outcome, point, low, verdict):
    keys = {"given": f"a = 2 in {low}..3", "point": f"x = {point}", "stability": "stable"}
    found = outcome(EQUATIONS, "equilibrium", **keys, **CLAIM)
    assert found.verdict is verdict, found.reason


@pytest.mark.parametrize(("edge", "verdict"), [("0", Verdict.SUPPORTED), ("1e-6", Verdict.REFUTED)])
def test_invariant_set_of_a_reduction_without_a_formula(outcome, edge, verdict):
    found = outcome(EQUATIONS, "invariant", given="a = 2 in 2..3", set=[f"x >= {edge}"], **CLAIM)
    assert found.verdict is verdict, found.reason
