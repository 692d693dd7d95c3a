from math import exp

import pytest

from twoscale.verdict import Verdict

RATES = "b = 2 in 0.1..6; g = 1 in 0.2..3; k = 0.5 in 0.1..2"
SEIR = {
    "equations": "S = 1 - b*S*I - S; E = b*S*I - (k + 1)*E; I = k*E - g*I",
    "disease_free": "S = 1; E = 0; I = 0",
    "infected": ["E", "I"],
}
VECTORS = {
    "equations": "u = b*v*(1e9 - u) - g*u; v = (1e-9*u*(1 - v) - k*v)/eps",
    "disease_free": "u = 0; v = 0",
    "infected": ["u", "v"],
}
PATCHES = {
    "equations": "x = (y - k*x)/eps + (b - g)*x; y = (k*x - y)/eps - g*y",
    "disease_free": "x = 0; y = 0",
    "infected": ["x", "y"],
}
STRAINS = {**PATCHES, "equations": "x = (b - g)*x; y = (k - g)*y"}
# Susceptibles move fast, so that S2 = 1/(1 + m) only in the limit, with m = 2 + sin(t).
REFUGE = {
    "equations": "S1 = ((2 + sin(t))*S2 - S1)/eps;"
    "S2 = (S1 - (2 + sin(t))*S2)/eps - b*S2*I + g*I; I = b*S2*I - g*I",
    "disease_free": "S1 = (2 + sin(t))/(3 + sin(t)); S2 = 1/(3 + sin(t)); I = 0",
    "infected": ["I"],
    "model": {"period": "2*pi"},
}
SEASONAL_PATCHES = {
    **PATCHES,
    "equations": "x = (y - (2 + sin(t))*x)/eps + (b - g)*x; y = ((2 + sin(t))*x - y)/eps - g*y",
    "model": {"period": "2*pi"},
}
LONG_SEASON = {
    "equations": "I = b*(1 + sin(2*pi*t/365))*I*(1 - I) - g*I",
    "disease_free": "I = 0",
    "infected": ["I"],
    "model": {"period": 365},
}
SETTLING = {
    **LONG_SEASON,
    "equations": "I = b*(1 + 5*exp(-tau))*I - g*(1 + 1/(1 + t))*I",
    "model": {},
}

# The mean of 1/(3 + sin(t)) is 1/sqrt(8).
THRESHOLDS = {
    "SEIR": (SEIR, "b*k/((k + 1)*g)", Verdict.PROVED),
    "infected class left out": ({**SEIR, "infected": ["I"]}, "b*k/((k + 1)*g)", Verdict.PROVED),
    "fast vectors": (VECTORS, "b/(g*k)", Verdict.PROVED),
    "square root": (VECTORS, "sqrt(b/(g*k))", Verdict.PROVED),
    "reduced": ({**VECTORS, "system": "reduced"}, "b/(g*k)", Verdict.PROVED),
    "fast migration": (PATCHES, "b/((1 + k)*g)", Verdict.PROVED),
    "two strains": (STRAINS, "max(b, k)/g", Verdict.PROVED),
    "seasonal refuge": (REFUGE, "b/(sqrt(8)*g)", Verdict.SUPPORTED),
    "seasonal migration": (SEASONAL_PATCHES, "b*mean(1/(3 + sin(t)))/g", Verdict.SUPPORTED),
    "long season": (LONG_SEASON, "b/g", Verdict.PROVED),
    "rates with a limit": (SETTLING, "b/g", Verdict.SUPPORTED),
}


@pytest.mark.parametrize("name", THRESHOLDS)
def test_right_formula_passes_at_the_threshold(outcome, name):
    claim, formula, verdict = THRESHOLDS[name]
    found = outcome(kind="r0", given=RATES, formula=formula, **claim)
    assert found.verdict is verdict, found.reason
    assert found.evidence["crossings"] > 0


@pytest.mark.parametrize("factor", ["1.0001", "0.9999"])
@pytest.mark.parametrize("name", THRESHOLDS)
def test_formula_off_by_a_ten_thousandth_is_refuted(outcome, name, factor):
    claim, formula, _ = THRESHOLDS[name]
    found = outcome(kind="r0", given=RATES, formula=f"{factor}*{formula}", **claim)
    assert found.verdict is Verdict.REFUTED, found.reason
    assert (found.evidence["formula"] > 1) != (found.evidence["growth_rate"] > 0)


def test_mean_rates_are_not_the_periodic_threshold(outcome):
    assert outcome(kind="r0", given=RATES, formula="b/(3*g)", **REFUGE).verdict is Verdict.REFUTED


def test_strain_that_grows_in_a_small_pocket_is_found(outcome):
    claim = {**STRAINS, "equations": "x = (b - g)*x; y = (1e-5 - (k - 1.3)^2 - (g - 2.2)^2)*y"}
    found = outcome(kind="r0", given=RATES, formula="b/g", settings={"examples": 50}, **claim)
    assert found.evidence["counterexample"]["k"] == pytest.approx(1.3, abs=4e-3)


@pytest.mark.parametrize(
    ("claim", "state"),
    [
        (SEIR, "S = 1.000000001; E = 0; I = 0"),
        (SEIR, "S = 1; E = 0; I = 1e-9"),
        (REFUGE, "S1 = 2/3; S2 = 1/3; I = 0"),
        (REFUGE, "S1 = 2 + sin(t); S2 = 1; I = 0"),
    ],
)
def test_state_must_be_a_solution_without_infection(outcome, claim, state):
    found = outcome(kind="r0", given=RATES, formula="b", **{**claim, "disease_free": state})
    assert found.verdict is Verdict.REFUTED and "disease-free" in found.reason


def test_domain_on_one_side_is_reported(outcome):
    found = outcome(kind="r0", given=RATES, formula="b/(g*k)", assume=["b > 2*g*k"], **VECTORS)
    assert found.verdict.holds and "stayed above 1" in found.evidence["coverage"]


def test_formula_is_tested_up_to_a_gap_in_the_domain(outcome):
    claim = {"given": RATES, "assume": ["abs(b/(g*k) - 1) > 0.2"], **VECTORS}
    assert outcome(kind="r0", formula="1.24*b/(g*k)", **claim).verdict.holds
    assert outcome(kind="r0", formula="1.26*b/(g*k)", **claim).verdict is Verdict.REFUTED


@pytest.mark.parametrize("model", [{}, {"period": 364}])
def test_missing_or_wrong_period_is_inconclusive(outcome, model):
    found = outcome(kind="r0", given=RATES, formula="b/g", **{**LONG_SEASON, "model": model})
    assert found.verdict is Verdict.INCONCLUSIVE and "period" in found.reason


def test_formula_without_a_value_never_passes(outcome):
    formula = "exp(log(b - 1))/(g*k) + 1/(g*k) + sqrt(b - 1) - abs(b - 1)^0.5"
    found = outcome(kind="r0", given=RATES, formula=formula, **VECTORS)
    assert found.verdict is Verdict.INCONCLUSIVE


def test_plot_holds_the_growth_rates(outcome):
    claim = {**LONG_SEASON, "equations": "I = (b - 1)*I", "model": {}, "given": RATES}
    found = outcome(kind="r0", formula="exp(b - 1)", settings={"plots": True}, **claim)
    draws = found.plots[0].series[0]
    assert [exp(rate) for rate in draws.y] == pytest.approx(list(draws.x))


def test_limit_state_that_hides_growth_is_refuted(outcome):
    # Truly S = 1 + eps, so infection grows at the rate b - g + 1.
    claim = {"disease_free": "S = 1; I = 0", "infected": ["I"], "given": RATES, "formula": "b/g"}
    found = outcome("S = (1 - S)/eps + 1; I = (S - 1)*I/eps + (b - g)*I", "r0", **claim)
    assert found.verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("inflow", "holds"), [("eps", False), ("z", False), ("eps*I", True), ("z*I", True)]
)
def test_imported_infection_leaves_no_disease_free_state(outcome, inflow, holds):
    # Truly z = eps.
    claim = {"disease_free": "I = 0; z = 0", "infected": ["I"], "given": RATES, "formula": "b"}
    found = outcome(f"I = (b - 1)*I + {inflow}; z = 1 - z/eps", "r0", **claim)
    assert found.verdict.holds is holds
    assert holds or "imported" in found.reason


@pytest.mark.parametrize(("least", "verdict"), [(0, Verdict.INCONCLUSIVE), (0.1, Verdict.PROVED)])
def test_a_divisor_that_the_state_cancels_must_not_be_0(outcome, least, verdict):
    claim = {"disease_free": "I = 0; S = a", "infected": ["I"], "formula": "b*S/a"}
    given = f"b = 2 in 0.5..3; a = 0.5 in {least}..1"
    assert outcome("I = (b - 1)*I; S = a - S", "r0", given=given, **claim).verdict is verdict
