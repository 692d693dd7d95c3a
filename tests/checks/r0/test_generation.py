import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.errors import InputError
from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled

RATES = "b = 2 in 0.1..6; g = 1 in 0.2..3; k = 0.5 in 0.1..2"
VECTORS = {
    "equations": "u = b*v*(1 - u) - g*u; v = 2*u*(1 - v) - k*v",
    "disease_free": "u = 0; v = 0",
    "infected": ["u", "v"],
}
FAST_VECTORS = {**VECTORS, "equations": "u = b*v*(1 - u) - g*u; v = (2*u*(1 - v) - k*v)/eps - v"}
GROUPS = {**VECTORS, "equations": "u = (b*u + v)*(1 - u) - g*u; v = (2*u + k*v)*(1 - v) - v"}
STRAINS = {**VECTORS, "equations": "u = b*u*(1 - u - v) - g*u; v = k*v*(1 - u - v) - v"}
SEASONS = {
    "equations": "I = b*(1 + sin(t))*(1 + k*sin(t)/2)*I*(1 - I) - g*(1 + cos(2*t)/2)*I",
    "disease_free": "I = 0",
    "infected": ["I"],
    "model": {"period": "2*pi"},
}
# By hand: the roots of the characteristic polynomial of F V^-1, and the mean of sin^2.
NUMBERS = {
    "vectors": (VECTORS, "sqrt(2*b/(g*k))"),
    "fast vectors": (FAST_VECTORS, "sqrt(2*b/(g*k))"),
    "groups": (GROUPS, "(b/g + k + sqrt((b/g - k)^2 + 8/g))/2"),
    "strains": (STRAINS, "max(b/g, k)"),
    "seasons": (SEASONS, "b*(1 + k/4)/g"),
}


def r0(model, formula, **keys):
    return outcome(kind="r0", given=RATES, formula=formula, **model, **keys)


@pytest.mark.parametrize(("model", "formula"), NUMBERS.values(), ids=NUMBERS)
def test_the_number_is_proved_and_one_with_its_threshold_is_refuted(model, formula):
    assert r0(model, formula, exact=True).verdict is Verdict.PROVED
    wrong = r0(model, f"1 + 1.0001*({formula} - 1)", exact=True)
    assert wrong.verdict is Verdict.REFUTED
    assert "only shares the threshold" in wrong.reason


@pytest.mark.parametrize("name", ["groups", "seasons"])
def test_the_threshold_of_two_groups_and_of_one_periodic_class_is_proved(name):
    model, formula = NUMBERS[name]
    assert r0(model, formula).verdict is Verdict.PROVED
    assert r0(model, f"1.0001*{formula}").verdict is Verdict.REFUTED


def test_the_smaller_root_is_not_proved():
    smaller = NUMBERS["groups"][1].replace("+ sqrt", "- sqrt")
    assert r0(GROUPS, smaller, exact=True).verdict is Verdict.REFUTED


def test_a_mean_over_the_wrong_period_is_not_proved():
    half = {**SEASONS, "equations": "I = b*(1 + sin(t))*I - g*I", "model": {"period": "pi"}}
    assert not r0(half, "b*(1 + 2/pi)/g").verdict.holds


@pytest.mark.parametrize(
    ("formula", "relation", "words"),
    [
        ("sqrt(2*b/(g*k))", "equal", "is the next-generation number"),
        ("2*b/(g*k)", "power", "power 2"),
        ("(2*b + 1)/(g*k + 1)", "threshold", "only shares the threshold"),
    ],
)
def test_a_pass_says_what_the_formula_is(formula, relation, words):
    found = r0(VECTORS, formula)
    assert found.verdict.holds
    assert found.evidence["next_generation"] == relation
    assert words in found.reason


def test_a_claim_may_give_its_own_new_infections():
    hosts = '{ u = "b*v*(1 - u)" }'
    assert r0(VECTORS, "2*b/(g*k)", exact=True).verdict is Verdict.REFUTED
    assert r0(VECTORS, "2*b/(g*k)", exact=True, new_infections=hosts).verdict is Verdict.PROVED
    assert r0(VECTORS, "2*b/(g*k)", new_infections=hosts).evidence["next_generation"] == "equal"
    invalid = r0(VECTORS, "2*b/(g*k)", exact=True, new_infections='{ u = "2*b*v" }')
    assert invalid.verdict is Verdict.INCONCLUSIVE
    with pytest.raises(InputError, match="not listed in 'infected'"):
        r0({**STRAINS, "infected": ["u"]}, "b/g", new_infections='{ v = "k*v" }')


def test_the_reduced_system_and_a_fixed_eps_have_their_own_numbers():
    assert r0(FAST_VECTORS, "2*b/(g*k)", exact=True, system="reduced").verdict.holds
    fixed = {"exact": True, "settings": {"values": {"eps": 0.5}}}
    assert r0(FAST_VECTORS, "sqrt(2*b/(g*(k + eps)))", **fixed).verdict is Verdict.PROVED
    assert r0(FAST_VECTORS, "sqrt(2*b/(g*k))", **fixed).verdict is Verdict.REFUTED


def test_a_formula_without_a_limit_at_one_point_does_not_pass():
    sis = {"equations": "I = b*I*(1 - I) - I", "disease_free": "I = 0", "infected": ["I"]}
    assert r0(sis, "b + eps/(b + 1/3)^2").verdict.holds
    assert not r0(sis, "b + eps/(b - 1/3)^2").verdict.holds


@scaled(0.12)
@given(st.lists(st.integers(1, 9), min_size=9, max_size=9), st.sampled_from([1 - 1e-7, 1 + 1e-7]))
def test_three_groups_have_the_spectral_radius_that_numpy_finds(contacts, slip):
    matrix, names = np.reshape(contacts, (3, 3)), ["x", "y", "z"]
    model = {
        "equations": ";".join(
            f"{x} = b*({p}*x + {q}*y + {r}*z)*(1 - {x}) - g*{x}"
            for x, (p, q, r) in zip(names, matrix, strict=True)
        ),
        "disease_free": "x = 0; y = 0; z = 0",
        "infected": names,
        "settings": {"prove": False, "examples": 2},
    }
    radius = max(abs(np.linalg.eigvals(matrix)))
    # Scaled so that the threshold is out of reach, and only the number can tell the two apart.
    model["equations"] = model["equations"].replace("b*", "100*b*")
    assert r0(model, f"100*{radius}*b/g", exact=True).verdict is Verdict.SUPPORTED
    assert r0(model, f"100*{radius * slip}*b/g", exact=True).verdict is Verdict.REFUTED


@pytest.mark.parametrize(("formula", "holds"), [("b", False), ("5*b/6", True)])
def test_a_state_inside_a_mean_keeps_its_own_time(formula, holds):
    """The inner mean is S^2 + 1/2, whose mean along S = 2 + sin(t) is 5."""
    found = outcome(
        "S = cos(t) - (S - 2 - sin(t)); I = b*mean((S + sin(t))^2)*I - 6*I",
        "r0",
        given="b = 1 in 0.5..1.5",
        model={"period": "2*pi"},
        formula=formula,
        disease_free="S = 2 + sin(t); I = 0",
        infected=["I"],
        settings={"examples": 2},
    )
    assert found.verdict.holds == holds


@pytest.mark.parametrize(("wave", "verdict"), [("t/4", "inconclusive"), ("t", "proved")])
def test_new_infections_must_repeat_with_the_period(wave, verdict):
    """Over the first period either square has the mean 1/2."""
    found = outcome(
        "I = b*(1 + sin(t))*I - I",
        "r0",
        given="b = 1 in 0.5..1.5",
        model={"period": "2*pi"},
        formula="(b + 1/2)/(3/2)",
        disease_free="I = 0",
        infected=["I"],
        exact=True,
        new_infections=f'{{ I = "(b*(1 + sin(t)) + sin({wave})^2)*I" }}',
        settings={"examples": 2},
    )
    assert found.verdict == verdict
