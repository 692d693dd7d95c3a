"""Text as people type it is read as meant, or gets a message whose advice keeps the model."""

import pytest

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.scope import formula


def model(rate="-S", more="", claim=""):
    return loads(
        f'[model]\nname = "m"\n[equations]\nS = "{rate}"\n[initial]\nS = 1\n'
        f'[definitions]\nw = "1 + sin(t)"\n[parameters]\nk = 2\nu = 3\n{more}\n'
        + (claim and f'[[claim]]\nid = "c"\nkind = "relation"\nholds = "{claim}"')
    )


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("0·5*S", "S/2"),
        ("2·10⁻³", "0.002"),
        ("1½", "3/2"),
        ("Sᵏ⁻¹", "S^(k - 1)"),
        ("k₋₁ + k_{-1}", "2*k_minus1"),
        ("k*-S + min(1, 100) + max(0,100*S)", "1 - k*S + max(0, 100*S)"),
        (r"k*\n u", "k*u"),
        ("0.5" + "0" * 1500, "1/2"),
    ],
    ids=range(8),
)
def test_it_is_read_as_meant_without_a_warning(typed, meant, caplog):
    found = model(typed, "k₋₁ = 5")
    assert found.rhs == (formula(found, meant),)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        (("k*(S* - S)",), "S_star"),
        (("k*(S∗-S)",), "S_star"),
        (("S⁰ - S",), "S_0"),
        (("-tau*S", "τ = 2"), "t/eps"),
        (("pi - S", "π = 2"), "3.14"),
        (("cos(2*pi*t)", "pi = 2"), "acos(-1)"),
        ((r"-\nu*S", "nu = 2"), "backslash"),
        (("2·5*S",), "decimal"),
        (("1.5×10−3*S",), "power of ten"),
        (("min(S, 1,000)",), "two numbers"),
        (("-S", 'c = "0.1–0.5"'), "range"),
        (("-S", "", "at(S, t = 10) > 0"), "S(10)"),
        (("-S", "", "S(t) <= S(0)"), "forall"),
        (("-S", "", "S(k + u) > 0"), "not as a product"),
    ],
)
def test_a_doubtful_reading_gets_one_warning(given, warning, caplog):
    model(*given)
    (message,) = caplog.messages
    assert warning in message


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (("-S(t - 1)",), "delays"),
        (("k(t)*S",), "functions with arguments"),
        (("k(S, u)",), "functions with arguments"),
        (("w(2)*S",), "only 'holds'"),
        (("S^*",), "S_star"),
        (("k*(S*)",), "S_star"),
        (("S/2k",), "brackets"),
        (("u^-k t",), "brackets"),
        (("1 000*S",), "separator"),
        (("5 x 10^-3",), "power of ten"),
        (("S⁺ + k",), "unexpected"),
        (("log10(S)",), "log(x)/log(10)"),
        (("atanh(S)",), "the functions are"),
        (("-k₋₁*S",), "k_minus1"),
        ((r"\frac{k}{u}",), "backslash"),
        ((r"\gamma*S",), "backslash"),
        (("-k*S\n + u",), '"""'),
        (("-S", "c = 1·5"), "decimal point"),
        (("-S", "c = { value = 2, range = [0,5, 3] }"), "a decimal takes a point"),
        (("-S", "S(0) = 1"), "write S = ... under [initial]"),
        (("-S", 'dx/dt = "1"'), 'write x = "..."'),
        (("-S", "beta_{h} = 1"), "write beta_h"),
    ],
)
def test_a_refusal_names_the_cause_and_guesses_no_product(given, cause):
    with pytest.raises(InputError) as error:
        model(*given)
    assert cause in str(error.value)
    assert "write '" not in str(error.value)
    assert "did you mean 'atan'" not in str(error.value)


def test_a_definition_in_time_before_a_bracket_is_not_taken_at_that_time():
    with pytest.raises(InputError, match=r"write 'w\*\(1 - k\)'"):
        model("w(1 - k)")
