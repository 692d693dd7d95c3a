"""The whole grammar against a naive evaluator of the formula as typed."""

from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import mpmath
import pytest
import sympy as sp
from hypothesis import assume, event, example, given, reject
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.expr import program
from twoscale.expr.arithmetic import _Decimal
from twoscale.expr.graph import Graph
from twoscale.model import functions, printer, smoothness
from twoscale.model.arithmetic import UndefinedError
from twoscale.model.derivative import _apply
from twoscale.model.scope import condition, formula
from twoscale.model.symbols import RESERVED, differentiate, symbol
from twoscale.ode.program import Program
from twoscale.proof import enclosure
from twoscale.proof.logic import SIGNS, Literal, guards

from support.formulas import (
    ENTIRE,
    NAMES,
    ORACLE,
    PARTIAL,
    ROUGH,
    cancelling,
    conditions,
    formulas,
    model_text,
    numbers,
    points,
)
from support.oracle import Oracle, UnsureError, real
from support.profiles import scaled

MODEL = loads(model_text())
STRICT = Oracle(ORACLE.definitions, ORACLE.rates, ORACLE.period, switching=False)
PLAIN = ("a", "b", "x", "y")
POINT = {"a": 0, "b": 1, "P": 2, "x": 0, "y": 1, "x(0)": 1, "y(0)": 1, "t": 0, "eps": 1}
X = symbol("x")

plain = formulas(operators=())
pointwise = formulas(operators=("diff", "ddt", "at"))
small = formulas(operators=(), depth=2)
kinked = formulas(("x", "x", "a", "y"), ("abs", "min", "max"), ())
varied = st.sampled_from(("x", "a", "b", "t", "tau", "eps"))


@pytest.fixture(autouse=True, scope="module")
def _digits():
    with mpmath.workdps(60):
        yield


def parsed(text, read=formula):
    try:
        return read(MODEL, text)
    except InputError as error:
        # A constant such as 1/0, a number beyond the limits, or tau in a mean.
        event(type(error).__name__)
        reject()


def truth(text, point, oracle=ORACLE):
    try:
        value = oracle.value(text, point)
    except UnsureError:
        reject()
    return None if value is None else real(value)


def known(text, point):
    value = truth(text, point)
    assume(value is not None)
    return value


def values(point):
    """Every symbol of a formula, exactly."""
    tied = {name: ORACLE.value(name, point) for name in ("K", "S", "tau")}
    return {RESERVED.get(n, symbol(n)): sp.Rational(v) for n, v in (point | tied).items()}


def enclosed(e, point):
    """The ends of the prover's enclosure, or None if it finds that there is no value."""
    try:
        return enclosure.ends(enclosure.Enclosure(values(point), 200)(e))
    except enclosure.UndefinedError:
        return None
    except enclosure.UnsureError:
        reject()


def inside(value, ends, digits=20):
    slack = (1 + abs(value)) * mpmath.mpf(10) ** -digits
    return real(ends[0]) - slack <= value <= real(ends[1]) + slack


def close(found, value, digits=20):
    return abs(found - value) <= (1 + abs(value)) * mpmath.mpf(10) ** -digits


def surely(literal, point):
    ends = enclosed(literal.e, point)
    if ends is None:
        return False
    low, high = ((end > 0) - (end < 0) for end in ends)
    return set(range(low, high + 1)) <= SIGNS[literal.op]


def is_regular(e, point):
    """Whether the point is clear of every singularity, where rounding could change the branch."""
    for _, where in smoothness.singularities([e]):
        ends = enclosed(where, point)
        if ends is None or (ends[0] < 1e-6 and ends[1] > -1e-6):
            return False
    return True


def agrees(text, point):
    """A value, if there is one, is the oracle's."""
    ends = enclosed(parsed(text), point)
    value = truth(text, point)
    event(f"has a value: {ends is not None}, as typed: {value is not None}")
    assert ends is None or (value is not None and inside(value, ends))


# Values


@given(pointwise, points())
def test_an_enclosure_holds_the_value_as_typed(text, point):
    agrees(text, point)


@given(plain, points())
def test_doubles_are_within_their_running_error_bound(text, point):
    e, value, at = parsed(text), known(text, point), values(point)
    (found,), (bound,) = Program([e], at).bounded([float(v) for v in at.values()])
    # The bound is of first order, and infinite where there is no value.
    assert bound == float("inf") or abs(found - value) <= 16 * bound + 1e-24 * (1 + abs(value))


@given(plain, points())
def test_doubles_have_a_value_at_a_regular_point(text, point):
    e, at = parsed(text), values(point)
    assume(truth(text, point, STRICT) is not None and is_regular(e, point))
    assert mpmath.isfinite(Program([e], at)([float(v) for v in at.values()])[0])


@pytest.mark.parametrize("numbers", [program.arithmetic, _Decimal], ids=["default", "decimal"])
@given(plain, points())
def test_any_precision_gives_the_value_as_typed(numbers, text, point):
    e, value, at = parsed(text), known(text, point), values(point)
    assume(is_regular(e, point))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "arithmetic", numbers)
        assert close(Program([e], at).precise(list(at.values()), 80)[0], value)


@given(plain, points())
def test_sympy_gives_the_value_as_typed(text, point):
    e, value = parsed(text), truth(text, point, STRICT)
    assume(value is not None and is_regular(e, point))
    # In decimals, since SymPy cannot simplify every exact root.
    numbers = {s: x if x.is_Integer else x.evalf(100) for s, x in values(point).items()}
    assert close(mpmath.mpf(smoothness.bare(e).xreplace(numbers).doit().evalf(50)), value)


def test_the_root_of_a_long_number_has_its_value_or_is_refused():
    root = "sqrt((9056/64355)^(338/239))"
    assert float(formula(MODEL, root)) == pytest.approx((9056 / 64355) ** (169 / 239))
    with suppress(InputError):
        assert float(formula(MODEL, f"2*{root}")) == pytest.approx(
            2 * (9056 / 64355) ** (169 / 239)
        )


@given(conditions(operators=()), points())
def test_a_condition_in_brackets_is_its_truth(text, point):
    agrees(f"({text})", point)


@given(small, st.sampled_from(("a", "b", "x", "t", "tau")), small, points())
@example("exp(-tau)", "t", "0", POINT | {"t": 1})
@example("(t + S)", "tau", "2", POINT)
@example("(K*S)", "x", "a", POINT)
def test_at_sees_through_tau_slow_names_and_formulas(text, name, new, point):
    agrees(f"at({text}, {name} = {new})", point)


# Domains


@given(cancelling(), points())
@example("sin(asin(x))", POINT | {"x": 2})
@example("diff(sqrt(x)^2, x)", POINT | {"x": -1})
@example("at(x/y, x = y)", POINT | {"y": 0})
@example("((x > 0)/(x > 0))", POINT)
def test_simplifying_never_widens_the_domain(text, point):
    agrees(text, point)


@scaled(0.5)
@given(cancelling(PLAIN), points())
def test_a_definition_keeps_its_domain_where_it_cancels(text, point):
    assume(truth(text, point) is None)
    try:
        model = loads(model_text({"u": text, "v": "u - u"}))
    except InputError:
        reject()
    assert enclosed(formula(model, "1 + 0*v"), point) is None


@given(cancelling() | pointwise, points())
def test_a_formula_has_a_value_where_its_guards_hold(text, point):
    assume(all(surely(guard, point) for guard in guards([parsed(text)])))
    assert truth(text, point) is not None


@given(plain | cancelling().filter(lambda text: "d" not in text.replace("and", "")), points())
def test_a_formula_whose_parts_all_have_values_has_one(text, point):
    value = truth(text, point, STRICT)
    assume(value is not None)
    ends = enclosed(parsed(text), point)
    assert ends is not None
    assert inside(value, ends)


@given(formulas(PLAIN, operators=(), depth=2), points())
def test_a_comparison_that_fails_switches_off_a_divisor_that_cancels(text, point):
    value = known(text, point)
    assume(not parsed(text).is_number)
    ends = enclosed(parsed(f"({text} > 0)*{text}/{text}"), point)
    assume(truth(text, point, STRICT) is not None and truth(f"({text} > 0)", point) is not None)
    assume(parsed(f"({text} > 0)").func is sp.Heaviside)
    assert ends is not None
    assert inside(int(value > 0), ends)


@scaled(0.5)
@given(cancelling(("a", "b")).filter(lambda text: "ddt" not in text), points())
@example("(sqrt(a)^2)", POINT | {"a": -1})
def test_an_assumption_fails_where_it_has_no_value(text, point):
    assume(truth(text, point) is None)
    try:
        claim = model_text(kind="relation", holds="a < 5", assume=f"{text} < 10^9")
        stated = loads(claim).claims[0].parts[0].domain.assume
    except InputError:
        reject()
    assert not all(surely(Literal.of(c), point) for c in stated)


# Derivatives


@given(small, varied, points())
@example("(x/(K + x))", "b", POINT)
@example("(tau*S)", "eps", POINT | {"t": 1})
def test_diff_agrees_with_differences(text, name, point):
    agrees(f"diff({text}, {name})", point)


@given(small, points())
@example("floor(x)", POINT)
def test_ddt_agrees_with_differences_along_the_flow(text, point):
    agrees(f"ddt({text})", point)


@given(formulas(functions=ENTIRE, operators=(), depth=2), varied, varied, points())
def test_a_smooth_formula_has_second_derivatives(text, first, second, point):
    # Varying one of t, tau and eps while another stays fixed does not commute.
    assume(first == second or not {first, second} <= RESERVED.keys())
    text = f"diff({text}, {first}, {second})"
    assert inside(known(text, point), enclosed(parsed(text), point), 15)


@given(kinked, st.fixed_dictionaries({name: st.integers(0, 1) for name in "axy"}))
@example("max(a*x, y*x, x)", {"a": 1, "x": 1, "y": 1})
@example("(abs(max(x, 0)) - max(x, 0))", {"a": 0, "x": 0, "y": 0})
@example("(x*abs(x))", {"a": 0, "x": 0, "y": 0})
@example("abs(x/y)", {"a": 0, "x": 0, "y": 1})
def test_at_a_tie_there_is_a_derivative_exactly_if_both_sides_agree(text, tie):
    text, point = f"diff({text}, x)", POINT | tie
    ends, value = enclosed(parsed(text), point), truth(text, point)
    assert (ends is None) == (value is None)
    assert value is None or inside(value, ends)


@given(formulas(PLAIN, operators=()), points())
def test_off_the_singularities_both_differentiators_agree_with_differences(text, point):
    e, at, graph = parsed(text), values(point), Graph()
    assume(truth(text, point, STRICT) is not None and is_regular(e, point))
    slope = truth(f"diff({text}, x)", point)
    assume(slope is not None and all(surely(guard, point) for guard in guards([e])))
    inputs = {s: graph.input(s) for s in at}
    nodes = graph.derivative([graph.convert(e, inputs)], {inputs[X]: 1})
    nodes.append(graph.convert(differentiate(e, X), inputs))
    for found in Program.from_graph(nodes, list(inputs.values())).precise(list(at.values()), 80):
        assert close(found, slope)


@given(
    st.sampled_from([f for f in functions.TABLE if f.name in (*ENTIRE, *PARTIAL)]),
    numbers("1/10", "9/10"),
)
def test_the_table_has_each_slope(f, x):
    at = sp.Rational(x)
    slope = f.slope(_apply, at, f.symbolic(at)).evalf(40)
    assert close(mpmath.mpf(slope), mpmath.diff(getattr(mpmath, f.name), real(x)))


# Smoothness


@given(formulas(("x", "x", "a"), (*ROUGH, "sin", "tanh"), (), 2), points())
@example("floor(x + 1/3)", POINT)
@example("ceiling(3*x)", POINT)
def test_every_jump_is_at_a_zero_of_a_switch(text, point):
    def f(x):
        return known(text, point | {"x": x})

    grid = [Fraction(k, 3) + Fraction(1, 1009) for k in range(-3, 4)]
    low, high = max(pairwise(grid), key=lambda ends: abs(f(ends[0]) - f(ends[1])))
    for _ in range(45):
        middle = (low + high) / 2
        left = abs(f(low) - f(middle)) > abs(f(middle) - f(high))
        low, high = (low, middle) if left else (middle, high)
    jumps = abs(f(low) - f(high)) > 1e-6
    event(f"jumps: {jumps}")
    if jumps:
        e = parsed(text)
        sides = [enclosed(s, point | {"x": low}) for s in smoothness.switches([e], [X])]
        assert any(abs(ends[0]) < 1e-9 for ends in sides)
        assert not smoothness.is_continuous([e], [X])


@given(formulas(PLAIN, operators=()), points())
def test_what_is_called_smooth_has_a_derivative_wherever_it_has_a_value(text, point):
    assume(smoothness.is_smooth([parsed(text)], [X]) and truth(text, point, STRICT) is not None)
    assert truth(f"diff({text}, x)", point) is not None


def test_a_power_is_singular_at_a_zero_base_if_its_exponent_moves():
    assert smoothness.singularities([parsed("b^x")], [X]) == [("exponent", symbol("b"))]
    assert not smoothness.is_lipschitz([parsed("b^x")], [X])
    assert smoothness.is_smooth([parsed("2^x + b^a")], [X])


# Means


def mean_of(text, point):
    e, at = parsed(text), values(point)
    return Program([e], at)([float(v) for v in at.values()])[0]


seasonal = formulas(("a", "b", "w", "t", "P"), ("sin", "cos"), (), 1)


@scaled(0.2)
@given(seasonal, seasonal, points())
def test_a_mean_inside_a_mean_has_its_own_time(outer, inner, point):
    text = f"mean({outer}*(w - mean({inner}*w)))"
    # The oracle takes the inner mean once, and not at each time.
    value = known(f"mean({outer}*w) - mean({outer})*mean({inner}*w)", point)
    assert close(mean_of(text, point), value, 8)


@scaled(0.1)
@given(seasonal, st.sampled_from("abP"), points())
@example("t", "P", POINT | {"a": 1})
def test_the_derivative_of_nested_means_agrees_with_differences(text, name, point):
    value = known(f"diff(mean({text}*w) - mean({text})*mean(w*t), {name})", point)
    assert close(mean_of(f"diff(mean({text}*(w - mean(w*t))), {name})", point), value, 8)


def rate_of_mean(f, ends, x):
    """Differentiate the integral of f(x, t) between ends(x)."""
    with mpmath.workdps(20):
        h = mpmath.mpf(10) ** -6
        above, below = (mpmath.quad(lambda t, x=x: f(x, t), ends(x)) for x in (x + h, x - h))
        return (above - below) / (2 * h)


@scaled(0.2)
@given(
    st.sampled_from(
        ("(t < a*P)", "(t/P - floor(t/P) < a)", "(1 - sign(t - a*P))/2", "-floor(t/P - a)")
    ),
    numbers("1/10", "9/10"),
    numbers(1, 4),
)
def test_the_derivative_of_a_mean_follows_the_end_of_a_season(season, a, period):
    point = POINT | {"a": a, "P": period}
    slope = rate_of_mean(
        lambda a, t: mpmath.exp(a * t) / real(period), lambda a: [0, a * real(period)], real(a)
    )
    assert close(mean_of(f"diff(mean({season}*exp(a*t)), a)", point), slope, 8)


@scaled(0.2)
@given(numbers("-9/10", "9/10"), numbers(1, 4))
def test_the_derivative_of_a_mean_follows_the_crossings_of_a_threshold(a, period):
    def ends(a):
        first = mpmath.acos(a) / (2 * mpmath.pi)
        return [first * real(period), (1 - first) * real(period)]

    slope = rate_of_mean(lambda a, t: (a + t) / real(period), ends, real(a))
    found = mean_of("diff(mean((cos(2*pi*t/P) < a)*(a + t)), a)", POINT | {"a": a, "P": period})
    assert close(found, slope, 8)


@scaled(0.2)
@given(numbers(0, 3))
def test_a_mean_has_no_value_if_what_cancels_in_it_has_none(b):
    assume(abs(b - 1) > 0.01)
    found = mean_of("mean(sqrt(b + cos(2*pi*t/P))^2)", POINT | {"b": b})
    assert close(found, real(b), 10) if b > 1 else mpmath.isnan(found)


# Printing


@given(pointwise | cancelling(), points())
def test_a_printed_formula_reads_back_with_its_value_and_domain(text, point):
    e = parsed(text)
    with suppress(UndefinedError):
        ends, again = enclosed(e, point), enclosed(formula(MODEL, printer.text(e)), point)
        assert again is None or ends is not None
        assume(all(surely(guard, point) for guard in guards([e])))
        assert again[0] <= ends[1]
        assert ends[0] <= again[1]


@given(conditions(NAMES, operators=()), points())
def test_a_printed_condition_means_the_same_to_the_oracle(text, point):
    try:
        stated = STRICT.value(f"({text})", point)
        assume(stated is not None)
        assert ORACLE.holds(printer.text(parsed(text, condition)), point) == stated
    except UnsureError:
        reject()
