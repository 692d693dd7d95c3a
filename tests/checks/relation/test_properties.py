"""Verdicts on generated relations and values, against the oracle and under changes of notation."""

import json
import re
from dataclasses import replace
from decimal import Decimal
from functools import partial
from unittest.mock import Mock, patch

import mpmath
from hypothesis import assume, given, reject
from hypothesis import strategies as st

from twoscale.checks.relation import check as relation
from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.proof.prove import prove
from twoscale.verdict import Outcome, Settings, Verdict

from support.domains import domains, members
from support.formulas import FUNCTIONS, ORACLE, conditions, formulas, model_text, points
from support.oracle import Oracle, UnsureError, real
from support.profiles import scaled
from support.shares import share

NAMES = ("a", "b")
# True wherever their parts have values, or false only at a tie.
FORMS = (
    "{0} == {0}", "{0}^2 >= 0", "{0}^2 > 0", "abs({0}) >= {0}", "max({0}, {1}) >= {1}",
    "{0} + 1 > {0}", "{0} <= {1} or {0} > {1}", "{0} < {1} or {0} > {1}", "{0}*{1} == {1}*{0}",
)  # fmt: skip
LIKELY = conditions() | st.builds(
    str.format, st.sampled_from(FORMS), formulas(depth=3), formulas(depth=1)
)


def checked(text, **settings):
    try:
        (part,) = loads(text).claims[0].parts
    except InputError:
        reject()
    return check(part, Settings(examples=4, **settings))


def claimed(domain, **keys):
    lines = (f"{key} = {json.dumps(value)}" for key, value in keys.items())
    return "\n".join([domain.toml(), "[[claim]]", 'id = "c"', *lines])


def sure(method, text, point):
    try:
        return method(text, point)
    except UnsureError:
        reject()


def has_proof(holds):
    """The search is switched off, so that it cannot hide a false proof."""
    searched = Mock(return_value=Outcome(Verdict.SUPPORTED, ""))
    with patch.multiple(relation, run_check=searched, prove=partial(prove, seconds=0.1)):
        return checked(model_text(kind="relation", holds=holds)).verdict is Verdict.PROVED


@given(LIKELY, st.lists(points(), min_size=3, max_size=3))
def test_what_is_proved_has_a_value_and_holds_at_every_point(holds, drawn):
    if has_proof(holds):
        for point in drawn:
            covered = point | {"eps": point["eps"] / 10, "t": point["t"] / 3}
            assert sure(ORACLE.holds, holds, covered) is True


def test_many_such_relations_are_proved():
    assert share(LIKELY, has_proof) > 0.15


@st.composite
def doubtful_relations(draw):
    """The sum of the names makes a counterexample give them all."""
    domain = draw(domains(NAMES, least=2))
    side = draw(formulas(NAMES, FUNCTIONS, (), 2)) + " + a/7 + b/11"
    member = draw(members(domain))
    level = re.sub(r"\b[ab]\b", lambda name: f"({member[name[0]]})", side)
    return domain, f"{side} {draw(st.sampled_from(['<=', '>=', '<', '>', '==', '!=']))} {level}"


def counterexample(case):
    outcome = checked(claimed(case[0], kind="relation", holds=case[1]))
    return outcome.evidence["counterexample"] if outcome.verdict is Verdict.REFUTED else {}


@scaled(0.3)
@given(doubtful_relations())
def test_a_counterexample_meets_the_hypotheses_and_fails(case):
    found = counterexample(case)
    # An irrational value is left out.
    if found.keys() == set(NAMES):
        assert case[0].contains(found)
        assert sure(Oracle().holds, case[1], found) is False


def test_many_such_relations_have_a_counterexample():
    assert share(doubtful_relations(), lambda c: len(counterexample(c)) == 2, scaled(0.3)) > 0.1


def renamed(text):
    return re.sub(r"\b[ab]\b", lambda name: {"a": "zeta", "b": "A1"}[name[0]], text)


def reordered(text):
    first, second = re.findall(r"(?m)^[ab] = \{.*$", text)
    return text.replace(f"{first}\n{second}", f"{second}\n{first}")


def rescaled(text):
    """Measure b in units that are a million times as small."""
    line = re.search(r"(?m)^b = \{.*$", text)[0]
    if "integer" in line:
        return text
    before, after = (re.sub(r"\bb\b", "(b/1e6)", part) for part in text.split(line))
    return before + re.sub(r'"([^"]*)"', r'"1e6*(\1)"', line) + after


def padded(text):
    """Add a term whose coefficient is a parameter that is 0."""
    text = text.replace("[parameters]\n", "[parameters]\nnil = 0\n")
    return re.sub(r'(?m)^(holds|expression) = "', r'\1 = "nil*exp(a*b) + ', text)


CHANGES = st.sampled_from([renamed, reordered, rescaled, padded])


@scaled(0.2)
@given(doubtful_relations(), CHANGES)
def test_notation_turns_no_proof_into_a_refutation(case, change):
    domain, holds = case
    text = claimed(domain, kind="relation", holds=holds)
    verdicts = {checked(text).verdict, checked(change(text)).verdict}
    assert verdicts != {Verdict.PROVED, Verdict.REFUTED}
    if sure(Oracle().holds, holds, domain.nominal) is False and "==" not in str(domain.assume):
        assert verdicts == {Verdict.REFUTED}


@scaled(0.2)
@given(domains(NAMES, least=2, equations=False), formulas(NAMES, ("abs", "sin"), (), 2), CHANGES)
def test_notation_does_not_change_that_a_true_relation_holds(domain, e, change):
    text = claimed(domain, kind="relation", holds=f"{e}^2 + a^2 + 1/9 > 2*a*{e}")
    assert checked(text).verdict.holds
    assert checked(change(text)).verdict.holds


@given(domains(NAMES, least=2), formulas(NAMES, FUNCTIONS, ()), st.integers(-1, 1), CHANGES)
def test_a_value_is_proved_exactly_if_its_digits_are_right_in_any_notation(domain, e, slip, change):
    value = sure(Oracle(switching=False).value, e, domain.nominal)
    assume(value is not None)
    with mpmath.workdps(60):
        scaled_up = real(value) * 10**6
        nearest = int(mpmath.nint(scaled_up))
        assume(abs(scaled_up - nearest) < 0.499 and abs(nearest) < 10**18)
    printed = f"{Decimal(nearest + slip).scaleb(-6):f}"
    text = claimed(replace(domain, assume=()), kind="value", expression=e, printed=printed)
    right = Verdict.REFUTED if slip else Verdict.PROVED
    assert checked(text).verdict is right
    assert checked(change(text)).verdict is right
