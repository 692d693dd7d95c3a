import pytest

from twoscale.checks.relation.check import check
from twoscale.claims.file import loads
from twoscale.verdict import Settings, Verdict

MODEL = """
[model]
name = "m"
period = "2*pi"
horizon = 5
slow = { N = "S + I" }
[equations]
S = "(I - a*S)/eps"
I = "(a*S - I)/eps - b*I"
[parameters]
a = { value = 1.5, range = [0.5, 2] }
b = { value = 1, range = [0.1, 3] }
u = { value = 0.5, range = [0, 1] }
big = { value = 1e9, range = [1e6, 1e12] }
same = "a"
start = "S(0)"
[initial]
S = { value = 3, range = [1, 10] }
I = { value = 1, range = [0, "S"] }
[[claim]]
id = "c"
kind = "relation"
"""


def outcome(holds, *assume, **settings):
    model = loads(f'{MODEL}holds = "{holds}"\nassume = {list(assume)}')
    return check(model.claims[0].parts[0], Settings(**{"examples": 10, **settings}))


# A true relation and a false one close to it.
PAIRS = [
    ("(a + b)^2 == a^2 + 2*a*b + b^2", "(a + b)^2 == (a^2 + 2*a*b + b^2)*(1 + 1e-9)"),
    ("(1 + 1e-20*a)*b == b + 1e-20*a*b", "(1 + 1e-20*a)*b == b"),
    ("sin(t)^2 + cos(t)^2 == 1", "sin(t)^2 + cos(t)^2 == 1 + 1e-100*a"),
    ("sqrt(big^2 + 1) > big", "sqrt(big^2 + 1) <= big"),
    ("a + b >= 0.6", "a + b > 0.6"),
    ("sqrt(a)*sqrt(2) <= 2", "sqrt(a)*sqrt(2) < 2"),
    ("exp(u) + sin(u) >= 1", "exp(u) + sin(u) > 1"),
    ("(a - 1.234)^2 + (b - 2.345)^2 > -1e-4", "(a - 1.234)^2 + (b - 2.345)^2 > 1e-4"),
    ("(t > 5)*(t < 5.001) == 0", "(t > 4)*(t < 4.001) == 0"),
    ("(t > 1)*(t < 1) == 0", "(t >= 1.7)*(t <= 1.7) == 0"),
    ("a*b != 6.1", "a*b != 1.7"),
    ("(a*b - 6.1)^2 > 0", "(a*b - 1.7)^2 > 0"),
    ("t <= 5", "t < 5"),
    ("exp(-tau) > 0", "exp(-tau) < 1"),
    ("tau/(1 + tau) < 1", "tau < 1e6"),
    ("tau*eps == t", "tau == t"),
    ("0 < eps <= 0.1", "eps < 0.05"),
    ("eps > 0.01 or 50*eps < 1", "eps > 0.03 or 50*eps < 1"),
    ("ddt(N) == -b*I", "ddt(N) == -b*I*(1 + eps^2)"),
    ("I <= S and N <= 20", "I <= S and N < 20"),
    ("S - S(0) <= 9", "S == S(0)"),
    ("S - start <= 9", "S == start"),
    ("a > 1 or a <= 1", "a > 1 or a < 1"),
    ("u == 0 or 1/u >= 1", "u == 0 or 1/u > 1"),
    ("mean((a + sin(t))^2) == a^2 + 1/2", "mean((a + sin(t))^2) == a^2 + 1/2 + 1e-30"),
    ("mean(1/(a + 1 + sin(t))) <= 1/a", "mean(1/(a + 1 + sin(t))) < 0.894427"),
]


@pytest.mark.parametrize("holds", [pair[0] for pair in PAIRS])
def test_a_true_relation_is_proved(holds):
    found = outcome(holds)
    assert found.verdict is Verdict.PROVED
    assert found.evidence["certificate"]


@pytest.mark.parametrize("holds", [pair[0] for pair in PAIRS[::3]])
def test_a_true_relation_survives_the_search_alone(holds):
    assert outcome(holds, prove=False).verdict is Verdict.SUPPORTED


@pytest.mark.parametrize("holds", [pair[1] for pair in PAIRS])
def test_a_nearly_true_relation_is_refuted(holds):
    found = outcome(holds)
    assert found.verdict is Verdict.REFUTED
    assert found.evidence["confirmed_by"]


@pytest.mark.parametrize(
    "holds",
    [
        "(a^2 - 1)/(a - 1) == a + 1",
        "1/(a^2 - 2)^2 > 0",
        "1/(a^2 - 2*a*b + b^2) > 0",
        "1/(1 + sin(t)) > 0",
        "tan(t)^2 >= 0",
        "(a - same)/(a^2 - same^2) < 10",
        "sqrt((a - 1.234)^2 + (b - 2.345)^2 - 1e-6) >= 0",
        "log(u) <= 0",
        "sin(asin(a)) == a",
        "sqrt(N - S - I - 1)^3 == sqrt(N - S - I - 1)^3",
        "max(1, 1/(N - S - I)) >= 1",
        "(S + I - 7)/(N - 7) == 1",
        "mean(sqrt(sin(t) + 0.99999)) > 0",
    ],
)
def test_a_formula_without_a_value_somewhere_is_inconclusive(holds):
    found = outcome(holds)
    assert found.verdict is Verdict.INCONCLUSIVE
    assert "no value" in found.reason


@pytest.mark.parametrize("prove", [True, False])
@pytest.mark.parametrize(
    "claim",
    [
        ("(a^2 - b^2)/(a - b) == a + b", "a != b"),
        ("(a - b)/(exp(a) - exp(b)) > 0", "a != b"),
        ("a == b or (a^2 - b^2)/(a - b) == a + b",),
        ("(a > 1)*sqrt(a - 1) <= 1",),
        ("u^a <= 1",),
        ("a*b == 1", "1/a == b"),
    ],
)
def test_points_that_the_claim_leaves_out_do_not_count(claim, prove):
    assert outcome(*claim, prove=prove).verdict.holds


@pytest.mark.parametrize(
    "holds", ["a^2 != 2", "sin(t) < 1", "a^2 > 2 or a^2 < 2", "exp(a^2 - 2) > a^2 - 1"]
)
def test_a_strict_comparison_that_fails_at_one_irrational_point_is_no_pass(holds):
    assert outcome(holds).verdict is Verdict.INCONCLUSIVE


def test_a_strict_comparison_whose_gap_only_fades_passes():
    assert outcome("tanh(20*a) < 1", prove=False).verdict is Verdict.SUPPORTED


def test_an_identity_beyond_the_prover_is_supported():
    assert outcome("atan(a) + atan(1/a) == pi/2").verdict is Verdict.SUPPORTED
    holds = "mean(1/(a + 1 + sin(t))) == 1/sqrt(a^2 + 2*a)"
    assert outcome(holds, examples=2).verdict is Verdict.SUPPORTED
    assert outcome(f"{holds}*(1 + 1e-20)").verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    "holds",
    [
        "floor(log(1000)/log(10)) <= 2",
        "floor(sin(a)^2 + cos(a)^2) == 0",
        "floor(tanh(1000)) == 1",
        "tanh(1000*a) >= 1",
        "tanh(big) >= 1",
        "atan(a) + atan(1/a) + exp(-1000*a) == pi/2",
    ],
)
def test_neither_a_wide_enclosure_nor_a_tiny_gap_is_a_tie(holds):
    assert outcome(holds).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("holds", "cause"),
    [
        ("floor(2*(atan(a) + atan(1/a))/pi) == 0", "stays wide"),
        ("atan(exp(big)) >= pi/2", "too small to be seen"),
    ],
)
def test_a_sign_that_stays_unknown_is_no_pass(holds, cause):
    found = outcome(holds)
    assert found.verdict is Verdict.INCONCLUSIVE
    assert cause in found.reason


def test_an_identity_is_supported_though_its_terms_fade_at_some_draws():
    assert outcome("atan(exp(tau)) + atan(exp(-tau)) == pi/2").verdict is Verdict.SUPPORTED


def test_a_mean_that_has_no_enclosure_is_refuted_by_a_second_quadrature():
    # The mean is pi^2/4.
    found = outcome("mean(sqrt(t*(2*pi - t))) > 2.5")
    assert found.verdict is Verdict.REFUTED
    assert "quadrature" in found.evidence["confirmed_by"]


def test_a_proof_on_an_empty_domain_is_no_pass():
    assert outcome("a < 0", "a > 3").verdict is Verdict.INCONCLUSIVE


def test_a_counterexample_names_only_what_the_relation_uses():
    assert outcome("a + b > 0.6").evidence["counterexample"] == {"a": 0.5, "b": 0.1}


def test_a_value_set_outside_its_range_is_not_covered_by_the_proof():
    assert outcome("a <= 2", values={"a": 3}).verdict is Verdict.REFUTED
