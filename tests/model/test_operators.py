"""Claims that turn on what `diff`, `ddt`, `at` and `mean` mean, and on a formula's domain."""

from functools import partial
from math import isnan

import pytest

from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.model.printer import worded
from twoscale.model.scope import formula
from twoscale.model.symbols import symbol
from twoscale.ode.program import Program
from twoscale.verdict import Settings

from support.claims import outcome
from support.formulas import model_text

FEW = Settings(examples=6)


def verdict(holds, definitions=(), more="", **keys):
    text = model_text(definitions, kind="relation", holds=holds, **keys)
    return check(loads(f"{text}\n{more}").claims[0].parts[0], FEW).verdict


@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("at(exp(-tau), t = 0) == 1", "at(exp(-tau), t = 0) == exp(-tau)"),
        ("at(t, tau = 2) == 2*eps", "diff(tau, t) == 0"),
        ("diff(S^2, x) == 2*S", "at(S, x = 0) == S"),
        ("diff(K^2, b) == 4*K", "at(K, b = 0) == K"),
        ("diff(mean((w - mean(w))^2), P) == 0", "diff(mean((w - mean(w))^2), P) < 0"),
        ("diff(mean((t < P^2/5)), P) == 1/5", "diff(mean((t < P^2/5)), P) == 0"),
        ("at(diff(max(1/P, b/P, a/P), P), a = 1, b = 1) == -1/P^2", "diff(max(0, a)^2, a) == 0"),
        ("diff(lambertw(b), b) > 0", "diff(lambertw(b), b) < 1"),
        ("lambertw(b) <= b", "lambertw(-P*exp(-P)/2) <= -0.001*P - 0.05"),
        ("mean(lambertw(2 + cos(2*pi*t/P))) < 0.84", "mean(lambertw(2 + cos(2*pi*t/P))) < 0.82"),
        ("(a > 0)*a/a == (a > 0)", "(a > 0)*a/a == 1"),
        ("abs(exp(1/P)) > 1", "tan(P/4 + pi/2) > 0"),
        ("(pi > 3) == 1", "(exp(1) > 3) == 1"),
    ],
)
def test_the_true_claim_holds_and_the_false_one_is_refuted(true, false):
    assert verdict(true).holds
    assert verdict(false) == "refuted"


@pytest.mark.parametrize(
    "holds",
    [
        "sin(asin(a)) == a",
        "exp(log(a)) == a",
        "lambertw(a) < 1",
        "a/a == 1 or b > 5",
        "at(a/b, a = b) == 1",
        "u - u == 0",
        "diff(sqrt(a)^2, a) == 1",
        "diff(abs(a), a) <= 1",
        "at(diff(abs(a), a), a = 0) <= 1",
        "ddt(floor(x)) == 0",
        "at(abs(eps), eps = -1) == -1",
        "mean(sqrt(cos(2*pi*t/P))^2) == 0",
    ],
)
def test_a_claim_does_not_hold_where_its_formula_has_no_value(holds):
    assert not verdict(holds, {"u": "log(a)"}).holds


def test_a_jump_that_cannot_be_followed_leaves_a_value_only_where_it_does_not_occur():
    e = formula(loads(model_text()), "diff(mean((cos(2*pi*t/P) > a)*(sin(2*pi*t/P) > a)), a)")
    slope = Program([e], map(symbol, "aP"))
    assert isnan(slope([0.5, 2])[0])
    assert slope([1.5, 2])[0] == 0


def test_a_definition_follows_the_formulas_of_its_own_claim():
    slopes = {"slope": "diff(K, b)", "twice": "2*slope"}
    assert verdict("twice == 4", slopes).holds
    assert verdict("twice == 0", slopes, "with = { K = 3 }").holds
    assert verdict("twice == 10", slopes, 'with = { K = "5*b" }').holds


def test_no_counterexample_lies_where_an_assumption_has_no_value():
    assert verdict("a >= 0", assume="sqrt(a)^2 < 1").holds


def test_an_assumption_may_hold_eps_only_if_the_claim_fixes_it():
    assert verdict("b > 0.05", assume="b > eps", more="with = { eps = 0.05 }").holds
    with pytest.raises(InputError, match="may not depend on eps"):
        verdict("b > 0.05", assume="b > eps")


@pytest.mark.parametrize(
    ("holds", "cause"),
    [
        ("at(a, a = 1, a = 2) > 0", "two values"),
        ("diff(x + y, S) == 0", "cannot vary"),
        ("mean(at(mean(x*w), x = t)) > 0", "outer one's time"),
    ],
)
def test_an_operator_without_one_meaning_is_refused(holds, cause):
    with pytest.raises(InputError, match=cause):
        verdict(holds)


@pytest.mark.parametrize(
    "holds", ["K - K == 0", "0*L + x >= 1", "diff(K + x, x) == 1", "at(K*x, x = 0) == 0"]
)
def test_a_derived_parameter_needs_a_value_where_it_cancels(holds):
    def found(formula):
        given = f"a = 1/2 in -1..1; K = {formula}; L = 2*K"
        return outcome("x = -x", "relation", given=given, holds=holds).verdict

    assert found("sqrt(a)") == found("1/(a - 1/3)") == "inconclusive"
    assert found("1/(a + 2)") == "proved"


@pytest.mark.parametrize("formula", ["sqrt(a)", "1/(a - 1/3)"])
def test_an_equilibrium_needs_a_value_of_the_parameter_that_it_names(formula):
    claim = partial(outcome, "x = K - x", "equilibrium", point="x = K")
    given = f"a = 1/2 in -1..1; K = {formula}"
    assert claim(given=given).verdict == "inconclusive"
    assert claim(given=given, assume="a > 0.4").verdict == "proved"


def test_a_message_says_in_words_what_has_cancelled():
    assert worded(formula(loads(model_text()), "x + a/a")) == "x + 1 (which needs a != 0)"


def test_the_derivative_of_a_mean_follows_both_ends_of_a_season():
    given, holds = "a = 0.2 in 0.1..0.4; b = 0.6 in 0.5..0.9", "diff(mean((a < t < a + b/2)*t), a)"
    for slope, expected in (("b/2", "proved"), ("b/2 + 1e-9", "refuted")):
        found = outcome(
            "x = -x", "relation", given=given, model={"period": 1}, holds=f"{holds} == {slope}"
        )
        assert found.verdict == expected


def test_a_parameter_may_be_called_lambertw():
    found = outcome("x = -lambertw*x", "relation", given="lambertw = 2", holds="ddt(x) == -2*x")
    assert found.verdict == "proved"
