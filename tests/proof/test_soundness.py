"""Statements with a planted counterexample are never proved, whatever the samples suggest."""

import re
from dataclasses import dataclass, replace
from unittest.mock import patch

import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.scope import condition
from twoscale.proof import samples
from twoscale.proof.prove import prove

from support.domains import DomainText, domains, members
from support.formulas import FUNCTIONS, formulas
from support.oracle import Oracle, UnsureError
from support.profiles import scaled
from support.shares import share

# x is a variable, so it ranges over all real numbers.
NAMES = ("a", "b", "x")
HAIR = "1e-30"


def blind_proof(model, statement, *hypotheses, seconds=0.1):
    """Without samples the prover tries everything, so only its logic stands in the way."""
    statement, *hypotheses = (condition(model, text) for text in (statement, *hypotheses))
    with patch.object(samples, "_KEPT", 0):
        return prove(statement, model.domain, given=hypotheses, seconds=seconds)


@dataclass(frozen=True)
class Planted:
    """A formula, and a point of a domain at which it has a value and the hypotheses are tight."""

    e: str
    point: dict
    domain: DomainText
    hypotheses: tuple[str, ...]

    @property
    def value(self):
        return at(self.e, self.point)

    def proves(self, statement, *more):
        try:
            return bool(blind_proof(loads(self.domain.toml()), statement, *self.hypotheses, *more))
        except InputError:
            reject()


def at(text, point):
    return re.sub(r"\b[abx]\b", lambda name: f"({point[name[0]]})", text)


def has_value(text, point):
    try:
        return Oracle(switching=False).value(text, point) is not None
    except UnsureError:
        return False


@st.composite
def planted(draw):
    domain = draw(domains(NAMES[:2], least=2))
    point = draw(members(domain)) | {"x": draw(st.sampled_from([0, 1, -1]))}
    functions = draw(st.sampled_from([("/",), FUNCTIONS]))
    e, h = (draw(formulas(NAMES, functions, (), depth)) for depth in (3, 2))
    assume(at(e, point) != e and has_value(e, point) and has_value(h, point))
    tight = [f"{h} {sign} {at(h, point)}" for sign in (">=", "<=", "==")]
    hypotheses = [f"x >= {point['x']}"] * draw(st.booleans())
    hypotheses += draw(st.lists(st.sampled_from(tight), max_size=1))
    return Planted(e, point, domain, tuple(hypotheses))


@scaled(0.6)
@given(planted(), st.sampled_from(["> {}", "< {}", "!= {}", f">= {{}} + {HAIR}"]))
def test_a_statement_that_fails_at_one_point_is_not_proved(case, bound):
    assert not case.proves(f"{case.e} {bound.format(case.value)}")


@scaled(0.6)
@given(planted(), st.sampled_from(["1/({})", "log({})", f"sqrt({{}} - {HAIR})", "({})^(-b^2 - 1)"]))
def test_a_formula_without_a_value_at_one_point_is_not_proved_equal_to_itself(case, form):
    broken = form.format(f"{case.e} - {case.value}")
    assert not case.proves(f"{broken} == {broken}")


@scaled(0.6)
@given(planted())
def test_alternatives_that_all_fail_at_one_point_are_not_proved(case):
    either = f"a < {case.point['a']} or {case.e} > {case.value} or b != {case.point['b']}"
    assert not case.proves(either, f"sqrt(x - 2) > 1 or {case.e} <= {case.value}")


@scaled(0.6)
@given(planted(), st.sampled_from(["sqrt({})", "log({})", "1/({})"]), st.booleans())
def test_a_factor_that_is_switched_off_teaches_nothing(case, form, compared):
    gap = f"{case.e} - {case.value} - 1"
    factor = f"({form.format(gap)} > 0)" if compared else form.format(gap)
    assert not case.proves(f"{gap} >= 0", f"(({gap})^3 + {gap} > 0)*{factor} <= 1")


@scaled(0.6)
@given(planted(), st.sampled_from(["sqrt({})", "log({})"]))
def test_what_one_equation_implies_is_not_carried_to_its_alternative(case, form):
    gap = at(case.e, case.point | {"a": "a", "b": "b"}) + f" - {case.value} - 1"
    free = replace(case, hypotheses=())
    assert not free.proves(f"x^2 + {gap} >= 0", f"x == {form.format(gap)} or x == 0")


def test_the_weak_form_of_such_statements_is_often_proved():
    """Otherwise the planted statements would be too far from true to test anything."""

    def weakly(case):
        return any(case.proves(f"{case.e} {sign} {case.value}") for sign in (">=", "<="))

    assert share(planted(), weakly, scaled(0.6)) > 0.1


def test_such_formulas_are_often_proved_equal_to_themselves():
    assert share(planted(), lambda case: case.proves(f"{case.e} == {case.e}"), scaled(0.6)) > 0.3


MODEL = loads("""
[model]
name = "m"
period = "P"
[equations]
x = "0"
y = "0"
[initial]
x = 0
y = 0
[parameters]
P = { value = 1, range = [1, 1.5] }
k = 1000
""")
ROOT = "at(mean(sqrt(1 - t)), P = {}) >= 0"
# A true statement, a false one that an unsound step once proved, and the hypotheses of both.
PAIRS = [
    (f"{ROOT.format(1)} and {ROOT.format(0.5)}", f"{ROOT.format(1)} and {ROOT.format(2)}"),
    ("mean(1/(2 - t + floor(t))) > 0", "mean(1/(1 - t + floor(t))) > 0"),
    ("x^2 >= 0", "x > 0", "(x^3 + x > 0)*(log(x) > 1) == 0"),
    ("x^2 >= 0", "x > 0", "(x > 0 or x > 1)*log(x) <= 0"),
    ("y^2 + y + 1 > 0", "y >= 0", "y == sqrt(x) or y == x"),
    ("floor(tanh(k/100)) == 0", "floor(tanh(k)) == 1"),
    ("floor(cos(exp(-k/100))) == 0", "floor(cos(exp(-k))) == 1"),
    ("sign(log(tanh(k/50)) + 1e-17) == 1", "sign(log(tanh(k/50)) + 1e-18) == 1"),
]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[1])
def test_a_true_statement_is_proved_and_its_false_neighbour_is_not(pair):
    true, false, *hypotheses = pair
    assert blind_proof(MODEL, true, *hypotheses, seconds=1) is not None
    assert blind_proof(MODEL, false, *hypotheses, seconds=1) is None
