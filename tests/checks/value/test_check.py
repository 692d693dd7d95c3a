import pytest

from twoscale.checks.value.check import check
from twoscale.claims.file import loads
from twoscale.verdict import Settings, Verdict

MODEL = """
[model]
name = "m"
period = "2*pi"
[equations]
x = "-k*x"
[parameters]
k = { value = 2, range = [1, 3] }
[initial]
x = 5
[[claim]]
id = "c"
kind = "value"
"""


def outcome(expression, printed, more="", **settings):
    model = loads(f'{MODEL}expression = "{expression}"\nprinted = "{printed}"\n{more}')
    return check(model.claims[0].parts[0], Settings(**settings))


@pytest.mark.parametrize(
    ("expression", "right", "wrong"),
    [
        ("2.5/k", "1.3", "1.2"),
        ("-2.5/k", "-1.3", "-1.2"),
        ("2.5/k - 1e-50", "1.2", "1.3"),
        ("2.675*k/2", "2.68", "2.67"),
        ("0.0023/k", "1.2e-3", "1.1e-3"),
        ("-0.99/k", "-0.50", "-0.49"),
        ("2400.8/k", "1200", "1201"),
        ("2468/k", "1.2e3", "1200"),
        ("0.0099/k", "0.00", "0.01"),
        ("0.01/k", "0.01", "0.00"),
        ("-0.01/k", "-0.01", "-0.00"),
        ("x/k", "2.5", "2.6"),
        ("(sqrt(k) + 1)*(sqrt(k) - 1)/4", "0.3", "0.2"),
        ("sqrt(k)", "1.4142135623730950488016887", "1.4142135623730950488016888"),
        ("sqrt(k*1e20 + 1) - sqrt(k*1e20)", "3.5355e-11", "3.5356e-11"),
        ("exp(-500*k)", "5.076e-435", "5.075e-435"),
        ("floor(tanh(500*k))", "0", "1"),
        ("0.5*tanh(500*k)", "0", "1"),
        # 1/sqrt(3), 2/pi and the Bessel function I0(1).
        ("mean(1/(k + sin(t)))", "0.577350269", "0.577350270"),
        ("mean(abs(sin(t)))", "0.63662", "0.63661"),
        ("mean(exp(cos(t)))", "1.2660659", "1.2660658"),
    ],
)
def test_only_the_rounded_digits_pass(expression, right, wrong):
    assert outcome(expression, right).verdict is Verdict.PROVED
    assert outcome(expression, wrong).verdict is Verdict.REFUTED


def test_a_refutation_gives_the_value():
    assert "0.6666667" in outcome("k/3", "0.666").reason


@pytest.mark.parametrize(
    "expression",
    ["1/(k - 2)", "sqrt(1 - k)", "mean(log(sin(t)/k))", "0/(k - 2)", "0*log(x - x(0))"],
)
def test_an_expression_without_a_value_is_inconclusive(expression):
    assert outcome(expression, "0").verdict is Verdict.INCONCLUSIVE


def test_a_tie_with_a_rounding_boundary_that_is_not_shown_is_inconclusive():
    found = outcome("(atan(k) + atan(1/k))/pi", "1")
    assert found.verdict is Verdict.INCONCLUSIVE
    assert "rounding boundary" in found.reason


def test_a_mean_that_has_no_enclosure_is_at_best_supported():
    # The mean is pi^2/4.
    assert outcome("mean(sqrt(t*(2*pi - t)))", "2.467").verdict is Verdict.SUPPORTED
    assert outcome("mean(sqrt(t*(2*pi - t)))", "2.468").verdict is Verdict.REFUTED


def test_the_assumptions_filter_the_nominal_case():
    assert outcome("k", "2", 'assume = ["k > 2"]').verdict is Verdict.INCONCLUSIVE


def test_a_set_value_replaces_the_nominal_one():
    assert outcome("k", "2", values={"k": 3}).verdict is Verdict.REFUTED
