"""Bifurcations that are known in closed form, and claims that miss them narrowly."""

import pytest

from twoscale import InputError

# Endemic states: b (1 - I) = 1 + r/(1 + k I). So b rises with I at 0 if r k < 1 + r.
TREATED = "S = -b*S*I + I + r*I/(1 + k*I); I = b*S*I - I - r*I/(1 + k*I)"
BRUSSELATOR = "x = a - (b + 1)*x + x^2*y; y = b*x - x^2*y"
LORENZ = "x = s*(y - x); y = x*(b - z) - y; z = x*y - a*z"
# The determinant at 0 vanishes where b = g (1 + eps).
VECTOR = "x = b*y*(1 - x) - g*x; y = (x*(1 - y) - y)/eps - y"


@pytest.fixture
def claim(outcome):
    def check(equations, type, critical, point="x = 0", given="", **keys):
        given = f"b = 7; {given}"
        return outcome(
            equations,
            "bifurcation",
            given=given,
            **{"parameter": "b", "type": type, "critical": critical, "point": point} | keys,
            **({} if "settings" in keys else {"settings": {"examples": 2}}),
        )

    return check


@pytest.mark.parametrize(
    ("type", "assume", "verdict"),
    [
        ("forward", "r*k < 1 + r", "supported"),
        ("backward", "r*k > 1 + r", "supported"),
        ("forward", "r*k < 1.001*(1 + r)", "refuted"),
        ("backward", "r*k > 0.999*(1 + r)", "refuted"),
    ],
)
def test_saturated_treatment_turns_the_branch_within_a_conservation_law(
    claim, type, assume, verdict
):
    given = "r = 1 in 0.5..3; k = 1 in 0.1..5"
    found = claim(TREATED, type, "1 + r", "S = 1; I = 0", given, assume=assume)
    assert found.verdict == verdict
    assert verdict == "supported" or "following the branch" in found.evidence["confirmed_by"]


@pytest.mark.parametrize(
    ("rate", "type", "critical", "verdict", "words"),
    [
        ("(1 - b)*x - x^2", "forward", "1", "supported", ""),
        ("(b - 1)*x - x^3", "forward", "1", "supported", ""),
        ("(b - 1)*x + x^6", "forward", "1", "refuted", "is backward"),
        ("(b - 1)*x + 1e-60*x^2 - x^3", "forward", "1", "refuted", "is backward"),
        ("(b - 1)*x - x^1.5 + x^2", "forward", "1", "supported", ""),
        ("(b - 1)^3*x - x^2", "forward", "1", "supported", ""),
        ("(b - 1)^2*x - x^2", "forward", "1", "refuted", "unstable on both sides"),
        ("(b - 1)*x - x^2", "forward", "1 + 1e-50", "refuted", "does not change"),
        ("b - 1 - x^2", "forward", "1", "refuted", "not beside"),
        ("(b - 1)*x - x^2", "hopf", "1", "refuted", "not an imaginary pair"),
        ("sign(b - 1)*x - x^2", "forward", "1", "inconclusive", "jumps"),
        ("(b - 1)*x", "forward", "1", "inconclusive", "does not leave"),
        ("(b - 1)*x - abs(x)/2", "forward", "1", "inconclusive", "no derivative"),
        ("(b - 1)*x - x^2*(2 + sin(t))", "forward", "1", "inconclusive", "in time"),
        ("(b - 1)*x - x^2", "forward", "1 + exp(-1/eps)", "inconclusive", "too small"),
    ],
)
def test_normal_forms(claim, rate, type, critical, verdict, words):
    found = claim(f"x = {rate}", type, critical)
    assert (found.verdict, words in found.reason) == (verdict, True), found.reason


@pytest.mark.parametrize(
    ("other", "words"),
    [("y", "does not change"), ("x", "not simple"), ("-y - x^2", "no other states >= 0")],
)
def test_the_other_variables_count(claim, other, words):
    found = claim(f"x = (b - 1)*x - x^2; y = {other}", "forward", "1", "x = 0; y = 0")
    assert (found.verdict, words in found.reason) == ("refuted", True), found.reason


def test_an_absent_strain_stays_absent(claim):
    rates = "x = b*x*(1 - x - y) - x; y = y*(1 - x - y) - 2*y"
    assert claim(rates, "forward", "1", "x = 0; y = 0").verdict == "supported"


def test_an_inner_point_has_states_on_both_sides(claim):
    assert "both sides" in claim("x = (x - 1)*(b - x)", "forward", "1", "x = 1").reason


def test_derived_parameters_and_the_point_move_with_the_parameter(claim):
    rates, point = "y = c - y - x*y; x = x*y - x", "y = c; x = 0"
    assert claim(rates, "forward", "1/2", point, "c = 2*b").verdict == "supported"
    assert claim(rates, "forward", "b/c", point, "c = 2*b").verdict == "supported"
    assert claim(rates, "forward", "1", point, "c = 2*b").verdict == "refuted"


def test_a_value_that_adds_a_conservation_law_is_no_counterexample(claim):
    rates = "S = m*(1 - S) - b*S*I + I; I = b*S*I - (1 + m)*I"
    assert claim(rates, "forward", "1 + m", "S = 1; I = 0", "m = 0 in 0..1").verdict == "supported"


@pytest.mark.parametrize(
    ("type", "critical", "verdict"),
    [
        ("hopf", "1 + a^2", "supported"),
        ("hopf", "1 + a^2 + 1e-12", "refuted"),
        ("forward", "1 + a^2", "refuted"),
    ],
)
def test_the_brusselator(claim, type, critical, verdict):
    found = claim(BRUSSELATOR, type, critical, "x = a; y = b/a", "a = 1 in 0.2..3")
    assert found.verdict == verdict


def test_the_lorenz_system(claim):
    point = "x = sqrt(a*(b - 1)); y = sqrt(a*(b - 1)); z = b - 1"
    given = "s = 10 in 5..20; a = 2 in 1..3"
    assert claim(LORENZ, "hopf", "s*(s + a + 3)/(s - a - 1)", point, given).verdict == "supported"


@pytest.mark.parametrize(("growth", "verdict"), [("z - 1", "supported"), ("-(z - 1)^2", "refuted")])
def test_a_hopf_point_is_continued_if_it_is_known_only_there(claim, growth, verdict):
    # The pair is growth +- i, and z = 1 is the root only at b = 2.
    equations = f"x = ({growth})*x - y; y = x + ({growth})*y; z = b - z - z^5"
    found = claim(equations, "hopf", "2", "x = 0; y = 0; z = 1")
    assert found.verdict == verdict, found.reason


def test_a_fold_is_no_hopf_point(claim):
    assert claim("x = b - 1/3 - x^2", "hopf", "1/3").verdict == "refuted"


def test_a_saddle_with_trace_zero_is_no_hopf_point(claim):
    assert claim("x = b*x + y; y = x", "hopf", "0", "x = 0; y = 0").verdict == "refuted"


def test_a_critical_value_without_a_value_is_no_pass(claim):
    found = claim(
        "x = (b - 1)*x - x^2",
        "forward",
        "sqrt(g)/sqrt(abs(g))",
        given="g = 1 in -1..2",
        assume="g != 0",
    )
    assert "no real value" in found.reason


def test_an_assumption_reads_the_parameter_at_its_critical_value(claim):
    rate, given = "x = (b - g)*x + (g - 2)*x^2 - x^3", "g = 1 in 1..3"
    assert claim(rate, "forward", "g", given=given, assume="b < 2").verdict == "supported"
    assert claim(rate, "forward", "g", given=given, assume="b < 2.1").verdict == "refuted"


@pytest.mark.parametrize(
    ("critical", "keys", "verdict"),
    [
        ("g*(1 + eps)", {}, "supported"),
        ("g", {}, "refuted"),
        ("g*(1 + eps + eps^5)", {}, "refuted"),
        ("g", {"system": "reduced"}, "supported"),
        ("1.5*g", {"with": "{ eps = 0.5 }"}, "supported"),
        ("g", {"with": "{ eps = 0.5 }"}, "refuted"),
    ],
)
def test_small_and_fixed_eps(claim, critical, keys, verdict):
    found = claim(VECTOR, "forward", critical, "x = 0; y = 0", "g = 1 in 0.5..2", **keys)
    assert found.verdict == verdict, found.reason


def test_a_fast_value_of_the_reduced_system_is_checked_too(claim):
    assert (
        claim(VECTOR, "forward", "g", "x = 0; y = 1", "g = 1", system="reduced").verdict
        == "refuted"
    )


def test_setting_the_parameter_is_said_to_have_no_effect(claim):
    found = claim("x = (b - 1)*x - x^2", "forward", "1", settings={"values": {"b": 3}})
    assert found.verdict == "supported"
    assert "--set b was not applied" in found.reason


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"critical": "b/2"}, "depends on b"),
        ({"critical": "t"}, "critical"),
        ({"critical": "1", "parameter": "x"}, "not a parameter"),
    ],
)
def test_bad_keys_are_refused(claim, keys, words):
    with pytest.raises(InputError, match=words):
        claim("x = (b - 1)*x - x^2", "forward", **keys)
