"""`with = { eps = ... }` and `--set eps=...`: the full system at that eps, and not its limit."""

import shlex
from fractions import Fraction

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import twoscale
from twoscale import InputError, Verdict
from twoscale.claims.file import loads

from support.profiles import scaled

# x = x(0) exp((eps - edge) t), so each of the claims below holds exactly for eps < edge.
MODEL = """
[model]
name = "m"
infected = ["x"]
[slow]
x = "(eps - edge)*x"
[fast]
y = "x - y"
[parameters]
edge = {edge}
k = {{ value = 1, range = [0.5, 2] }}
[initial]
x = 1
y = 1
"""
ORIGIN = '{ x = "0", y = "0" }'
BELOW_THE_EDGE = {
    "equilibrium": f'point = {ORIGIN}\nstability = "stable"',
    "invariant": 'set = ["x <= 1", "x >= -1"]',
    "relation": 'holds = "ddt(x) < 0"',
}
ABOUT_THE_LIMIT = [
    ("order", "order = 1\nexpansion = 0"),
    ("manifold", 'order = 1\nformulas = { y = "x" }'),
    ("layer", 'formulas = { y = "x(0) + (y(0) - x(0))*exp(-tau)" }'),
    ("tikhonov", ""),
    ("invariant", 'set = ["x <= 1", "x >= -1"]\nsystem = "reduced"'),
]

hundredths = st.integers(1, 300).map(lambda n: n / 100)


def model(kind, keys, edge=0.01):
    return loads(f'{MODEL.format(edge=edge)}[[claim]]\nid = "c"\nkind = "{kind}"\n{keys}')


def result(kind, keys, edge=0.01, **options):
    return twoscale.verify(model(kind, keys, edge), examples=4, **options)[0]


@scaled(0.3)
@given(st.sampled_from(sorted(BELOW_THE_EDGE)), hundredths, hundredths, st.booleans())
def test_a_claim_at_one_eps_has_the_verdict_of_the_closed_form(kind, edge, eps, in_the_file):
    assume(eps != edge)
    if in_the_file:
        found = result(kind, f"{BELOW_THE_EDGE[kind]}\nwith = {{ eps = {eps} }}", edge)
    else:
        found = result(kind, BELOW_THE_EDGE[kind], edge, values={"eps": eps})
    assert found.verdict is (Verdict.PROVED if eps < edge else Verdict.REFUTED)
    assert f"at eps = {eps:g}" in found.reason


@scaled(0.2)
@given(st.sampled_from(sorted(BELOW_THE_EDGE)), hundredths, hundredths)
def test_a_range_of_eps_is_searched_to_its_end(kind, edge, most):
    assume(most != edge)
    given_eps = f"with = {{ eps = {{ value = 0.005, range = [0.001, {most}] }} }}"
    found = result(kind, f"{BELOW_THE_EDGE[kind]}\n{given_eps}", edge)
    assert found.verdict is (Verdict.PROVED if most < edge else Verdict.REFUTED)
    if most > edge:
        assert edge <= Fraction(str(found.evidence["counterexample"]["eps"])) + Fraction(1, 10**15)


@pytest.mark.parametrize(("formula", "holds"), [("0.05/edge", True), ("0.5", False)])
def test_r0_at_a_fixed_eps(formula, holds):
    keys = f'formula = "{formula}"\ndisease_free = {ORIGIN}\ninfected = ["x", "y"]'
    found = result("r0", keys, values={"eps": 0.05})
    assert found.verdict is (Verdict.PROVED if holds else Verdict.REFUTED)


@pytest.mark.parametrize(("printed", "holds"), [("0.040", True), ("0.041", False)])
def test_a_value_may_hold_a_fixed_eps(printed, holds):
    keys = f'expression = "ddt(x)"\nprinted = "{printed}"\nwith = {{ "ε" = 0.05 }}'
    assert result("value", keys).verdict is (Verdict.PROVED if holds else Verdict.REFUTED)


def test_tau_is_t_over_the_fixed_eps():
    fixed = "with = { eps = 0.5 }"
    assert result("relation", f'holds = "tau == 2*t"\n{fixed}').verdict is Verdict.PROVED
    assert result("relation", f'holds = "tau <= 1000"\n{fixed}').verdict is Verdict.REFUTED


def test_a_replay_keeps_the_eps(tmp_path, run):
    path = tmp_path / "m.toml"
    ranged = "with = { eps = { value = 0.005, range = [0.001, 0.02] } }"
    path.write_text(model("equilibrium", f"{BELOW_THE_EDGE['equilibrium']}\n{ranged}").text)
    words = shlex.split(twoscale.verify(path, examples=4)[0].replay)
    assert any(word.startswith("eps=") for word in words)
    assert run(*words[1:], "--jobs", 1).returncode == 1


@pytest.mark.parametrize(("kind", "keys"), ABOUT_THE_LIMIT)
def test_a_claim_about_the_limit_refuses_an_eps_or_says_that_it_was_not_applied(kind, keys):
    with pytest.raises(InputError, match="limit of small eps"):
        model(kind, f"{keys}\nwith = {{ eps = 0.05 }}")
    found = result(kind, keys, values={"eps": 0.05})
    assert found.verdict.holds
    assert "--set eps was not applied" in found.reason


@pytest.mark.parametrize("eps", ["0", "-1", "{ value = 0.1, range = [0, 1] }"])
def test_eps_must_be_positive(eps):
    with pytest.raises(InputError, match="eps must be positive"):
        model("relation", f'holds = "k > 0"\nwith = {{ eps = {eps} }}')
    with pytest.raises(InputError, match="eps must be positive"):
        result("relation", 'holds = "k > 0"', values={"eps": 0})


def test_the_derived_r0_is_that_of_the_fixed_eps():
    text = """
    [model]
    name = "m"
    infected = ["I"]
    [equations]
    S = "1 - S - (2 + eps)*S*I"
    I = "(2 + eps)*S*I - 4*I"
    [initial]
    S = 1
    I = 0.1
    """
    found = twoscale.verify(loads(text), values={"eps": 1}, examples=4)["auto-r0"]
    assert found.verdict.holds
    assert found.evidence["nominal_r0"] == pytest.approx(3 / 4)
