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


FAST = "; y = (x - y)/eps + 1"


@pytest.mark.parametrize(
    ("term", "verdict"),
    [
        ("(y > x)", "inconclusive"),
        ("eps/(eps + x^2)", "inconclusive"),
        ("eps/x", "inconclusive"),
        ("eps*sqrt(x - 0.5)", "inconclusive"),
        ("sqrt(x - y)", "supported"),
        ("(y > x + 1) + eps/(1 + x^2) + abs(y - x)", "proved"),
    ],
)
def test_a_reduced_rate_is_the_limit_of_the_full_one(term, verdict):
    """Near x = 0, y - x is eps. The first two terms are then 1; the next three have no value."""
    found = outcome(f"x = -x + {term}{FAST}", "equilibrium", point="x = 0", system="reduced")
    assert (found.verdict == "proved") == (verdict == "proved")
    assert verdict == "supported" or found.verdict == verdict


@pytest.mark.parametrize(
    ("start", "verdict"),
    [
        ("1 + eps/(eps + a)", "inconclusive"),
        ("floor(1 - eps)", "inconclusive"),
        ("1 + eps*sqrt(a - 1)", "inconclusive"),
        ("1 + sqrt(eps)/(1 + a + eps)", "proved"),
    ],
)
def test_a_layer_starts_from_the_limit_of_the_initial_value(start, verdict):
    keys = {"given": A, "start": f"x = 1; y = {start}", "formulas": '{ y = "exp(-tau)" }'}
    assert outcome("x = -x; y = -y/eps", "layer", **keys).verdict == verdict


@pytest.mark.parametrize(
    ("start", "y", "order", "verdict"),
    [
        ("1 + eps", "1", 2, "refuted"),
        ("1 + sqrt(eps)", "1", 1, "refuted"),
        ("1 + eps", "1 + eps", 2, "proved"),
    ],
)
def test_a_manifold_is_read_at_the_state_that_eps_gives(start, y, order, verdict):
    """The manifold is y = x - eps*(1 - x) + O(eps^2)."""
    keys = {"start": f"x = {start}; y = 1", "formulas": f'{{ y = "{y}" }}', "order": order}
    assert outcome("x = 1 - x; y = (x - y)/eps", "manifold", **keys).verdict == verdict


@pytest.mark.parametrize(("other", "verdict"), [("y(0)", "refuted"), ("y", "proved")])
def test_in_a_relation_the_term_in_eps_moves_with_the_state(other, verdict):
    keys = {"start": "y = 1 in 0..1; x = 1 + eps*y(0)", "holds": f"x == 1 + eps*{other}"}
    assert outcome("x = -x; y = -y", "relation", **keys).verdict == verdict


@pytest.mark.parametrize(("edge", "verdict"), [("0", "refuted"), ("-eps", "proved")])
def test_a_lyapunov_functions_set_is_invariant_with_the_terms_in_eps(edge, verdict):
    keys = {"point": "x = -eps", "stability": "global", "lyapunov": "(x + eps)^2"}
    keys |= {"set": [f"x >= {edge}"], "system": "reduced", "expansion": 1}
    assert outcome(f"x = -x - eps{FAST}", "equilibrium", **keys).verdict == verdict


def test_stability_needs_a_rate_that_a_conservation_law_eliminates():
    keys = {"point": "x = 1; y = 1", "stability": "stable"}
    for edge, proved in ((1, False), (0, True)):
        found = outcome(f"x = y - x + 0*sqrt(x - {edge}); y = x - y", "equilibrium", **keys)
        assert (found.verdict == "proved") == proved


@pytest.mark.parametrize(
    ("face", "system", "proved"),
    [
        ("t/tau + x >= 0", "full", False),
        ("y/x >= 0.5", "reduced", False),
        ("y/(1 + x) >= 0", "reduced", True),
    ],
)
def test_a_divisor_that_cancels_in_the_systems_own_variables_may_not_be_0(face, system, proved):
    found = outcome(f"x = -x{FAST}", "invariant", set=[face, "x >= 0"], system=system)
    assert (found.verdict == "proved") == proved


@pytest.mark.parametrize(("system", "proved"), [("full", True), ("reduced", False)])
def test_a_model_in_tau_alone_is_not_its_own_reduced_system(system, proved):
    """In the limit the rate is 0, and x stays behind the edge of the set."""
    found = outcome("x = exp(-tau)", "invariant", set=["x >= eps*(1 - exp(-tau))"], system=system)
    assert (found.verdict == "proved") == proved


@pytest.mark.parametrize(("c", "verdict"), [("log(6)", "refuted"), ("log(5)", "proved")])
def test_a_threshold_that_is_1_in_disguise_is_not_left_out_as_a_surface(c, verdict):
    """Infection grows at the rate R - 1 + eps."""
    formula = f"(b + {c})/(b + log(2) + log(3))"
    found = outcome(
        f"S = (1 - S)/eps; I = (S*{formula} - 1 + eps)*I",
        "r0",
        given="b = 1 in 0.5..2",
        formula=formula,
        disease_free="S = 1; I = 0",
        infected=["I"],
    )
    assert found.verdict == verdict


@pytest.mark.parametrize("keys", [{}, {"with": "{ eps = 0.1 }"}], ids=["fast time", "fixed eps"])
@pytest.mark.parametrize(("term", "proved"), [("t/tau", False), ("t - eps*tau", True)])
def test_a_time_that_cancels_in_a_restated_set_may_not_be_0(keys, term, proved):
    faces = [f"{term} + x >= 0", "x >= 0"]
    found = outcome("x = -eps*x; y = x - y", "invariant", set=faces, **keys)
    assert (found.verdict == "proved") == proved
