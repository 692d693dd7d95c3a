"""Enclosures and the test of a comparison at a point, against the oracle."""

from fractions import Fraction

import flint
import mpmath
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.point import Point
from twoscale.model.scope import condition
from twoscale.model.symbols import exact, symbol
from twoscale.proof import interval
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.pointwise import Truth, compare, enclosure_at

from support.formulas import COMPARISONS, ENTIRE, FUNCTIONS, formulas, numbers
from support.oracle import Oracle, UnsureError, real
from support.profiles import scaled
from support.shares import share

MODEL = loads("""
[model]
name = "m"
period = "2"
[equations]
x = "0"
[initial]
x = 0
[parameters]
a = { value = 1, range = [-1e10, 1e10] }
b = { value = 1, range = [-1e10, 1e10] }
""")
ORACLE = Oracle(period="2")
FORMULAS = formulas(("a", "b"), FUNCTIONS, ())
VALUES = st.fixed_dictionaries({"a": numbers(-2, 2), "b": numbers(0, 3)})
CERTAIN = {Truth.TRUE: True, Truth.FALSE: False, Truth.NO_VALUE: None}


def parsed(text):
    try:
        return condition(MODEL, text)
    except InputError:
        reject()


def point(**values):
    return Point(MODEL.domain, {symbol(name): exact(x) for name, x in values.items()})


def oracle(method, text, values):
    try:
        return method(text, values)
    except UnsureError:
        reject()


def enclosed(text, over):
    """Return the ends of the formula's enclosure, or None if it has none."""
    try:
        return interval.ends(over(parsed(f"{text} > 0").lhs))
    except interval.UnsureError:
        return None


def assert_inside(value, ends, digits):
    with mpmath.workdps(60):
        slack = (1 + abs(real(value))) / 10**digits
        assert real(ends[0]) - slack <= real(value) <= real(ends[1]) + slack


@scaled(4)
@given(FORMULAS, VALUES, st.sampled_from([8, 24, 64]))
def test_an_enclosure_at_a_point_holds_the_value(text, values, bits):
    value = oracle(ORACLE.value, text, values)
    assume(value is not None)
    if ends := enclosed(text, enclosure_at(point(**values), bits)):
        assert_inside(value, ends, 24)


@scaled(4)
@given(FORMULAS, VALUES, st.lists(numbers(0, 2), min_size=4, max_size=4))
def test_an_enclosure_on_a_box_holds_the_value_at_each_point_of_it(text, values, reach):
    sides = zip(values.items(), reach[:2], reach[2:], strict=True)
    box = {symbol(name): interval.hull(x - down, x + up) for (name, x), down, up in sides}
    value = oracle(ORACLE.value, text, values)
    assume(value is not None)
    if ends := enclosed(text, Enclosure(box, 64)):
        assert_inside(value, ends, 24)


def test_most_enclosures_at_a_point_are_narrow():
    def narrow(case):
        if oracle(ORACLE.value, *case) is None:
            return None
        ends = enclosed(case[0], enclosure_at(point(**case[1]), 64))
        return bool(ends) and ends[1] - ends[0] < 1e-12 * (1 + abs(ends[0]))

    assert share(st.tuples(FORMULAS, VALUES), narrow) > 0.8


@scaled(0.5)
@given(formulas(("t", "a"), ENTIRE, (), 2), st.sampled_from((*ENTIRE, "log", "sqrt")), VALUES)
def test_the_enclosure_of_a_smooth_mean_is_narrow_and_holds_it(inner, outer, values):
    text = f"mean({outer}(3 + t/2 + sin({inner})/2))"
    value = oracle(ORACLE.value, text, values)
    ends = enclosed(text, enclosure_at(point(**values), 64))
    assert_inside(value, ends, 12)
    assert ends[1] - ends[0] < 1e-9


# Each integrand, with its integral over [0, 2] for a in [0, 1].
ROUGH = {
    "abs(t - a)": "(a^2 + (2 - a)^2)/2",
    "sign(t - a)*exp(t)": "exp(2) + 1 - 2*exp(a)",
    "(t < a)*cos(t)": "sin(a)",
    "(t > a)*log(t + 1 - a)": "(3 - a)*log(3 - a) - (2 - a)",
    "max(t, a)": "2 + a^2/2",
    "min(t, a)^2": "2*a^2 - 2*a^3/3",
    "floor(t + a)": "1 + 2*a",
    "ceiling(t + a)": "3 + 2*a",
    "sqrt(max(0, t - a))": "2*(2 - a)^(3/2)/3",
    "(max(0, t - a) > 0)*t": "2 - a^2/2",
    "asin(t/2) + a*acos(t/2)": "pi - 2 + 2*a",
}


@scaled(0.6)
@given(st.sampled_from(sorted(ROUGH)), numbers(0, 1))
def test_a_mean_across_kinks_and_jumps_is_enclosed(integrand, a):
    ends = enclosed(f"mean({integrand})", enclosure_at(point(a=a), 48))
    assert_inside(ORACLE.value(f"({ROUGH[integrand]})/2", {"a": a}), ends, 24)
    assert ends[1] - ends[0] < 1e-6


COMPARED = st.tuples(
    st.tuples(FORMULAS, st.sampled_from(COMPARISONS), FORMULAS).map(" ".join), VALUES
)


@scaled(3)
@given(COMPARED)
def test_a_certain_decision_is_the_oracles(case):
    text, values = case
    expected = oracle(ORACLE.holds, text, values)
    truth = compare(parsed(text), point(**values)).truth
    if truth is Truth.NO_VALUE:
        assert oracle(Oracle(switching=False).holds, text, values) is None
    else:
        assert CERTAIN.get(truth, expected) == expected


def test_nearly_all_that_the_oracle_decides_is_decided():
    def decided(case):
        oracle(ORACLE.holds, *case)
        return compare(parsed(case[0]), point(**case[1])).truth in CERTAIN

    assert share(COMPARED, decided) > 0.9


# Each is 1 exactly, and each is below 1 for b > 0.
ONES = ("sin(a)^2 + cos(a)^2", "2*(atan(a) + atan(1/a))/pi", "log((a + 1)^3)/log(a + 1)/3")
NEARLY_ONES = ("tanh(b)", "1 - exp(-b)", "cos(exp(-b))", "2*atan(exp(b))/pi", "1/cosh(exp(-b))")


@given(
    st.sampled_from(ONES), st.sampled_from(NEARLY_ONES), numbers("1/2", 3), st.integers(1, 10**7)
)
def test_a_tiny_gap_is_never_a_tie(one, nearly, a, b):
    truth = compare(parsed(f"{one} <= {nearly}"), point(a=a, b=b), algebra=False).truth
    assert truth is Truth.FALSE or (truth is Truth.FAINT and b > 2_000)


@given(st.sampled_from(ONES), numbers("1/2", 3), st.sampled_from(COMPARISONS), st.booleans())
def test_a_tie_is_shown_or_else_is_unknown(one, a, sign, floored):
    side = f"floor({one})" if floored else one
    truth = compare(parsed(f"{side} {sign} 1"), point(a=a)).truth
    right = Truth.TRUE if sign in ("<=", ">=", "==") else Truth.FALSE
    assert truth in (right, Truth.WIDE if floored else Truth.CLOSE)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("sin(a)^2 + cos(a)^2 >= 1", Truth.TRUE),
        ("floor(sin(a)^2 + cos(a)^2) == 0", Truth.FALSE),
        ("tanh(1e9*a) < 1", Truth.TRUE),
        ("mean(1/(a + sin(pi*t))) == 1/sqrt(3)", Truth.CLOSE),
        ("mean(1/(a + sin(pi*t))) == 1/sqrt(3) + 1e-40", Truth.FALSE),
        ("exp(-1e9*a)*(2*atan(exp(1e9*a)) - pi) == 0", Truth.FAINT),
        ("1/(a - 2) > 0", Truth.NO_VALUE),
        ("mean(sqrt(1 - a)*sin(pi*t)) == 0", Truth.NO_VALUE),
        ("1/(atan(a) + atan(1/a) - pi/2) > 0", Truth.UNSURE),
        ("(sin(a)^2 + cos(a)^2 > 1)*log(-a) == 0", Truth.UNSURE),
    ],
)
def test_each_kind_of_answer(text, truth):
    assert compare(parsed(text), point(a=2)).truth is truth


def test_the_global_precision_of_flint_is_restored():
    with flint.ctx.workprec(77):
        for text in ("mean(exp(a*t)) > 1", "log(-a) > 0"):
            compare(parsed(text), point(a=Fraction(1, 3)))
            assert flint.ctx.prec == 77
