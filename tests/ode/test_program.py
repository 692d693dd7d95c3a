"""The graph and its evaluation, against SymPy's own differentiation and evaluation."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.expr.graph import Graph
from twoscale.model.symbols import PHASE, Mean
from twoscale.ode.program import Program

from support.profiles import scaled

x, y = sp.symbols("x y", real=True)

FORMULAS = [
    x * y - x / y + 3 * x**5 / 7 - sp.pi * sp.E,
    sp.exp(-x) * sp.sin(y) + sp.cos(x * y) * sp.tan(x / 4),
    sp.log(y) * sp.sqrt(x + y) + y ** (-x) + x ** sp.Rational(-3, 2) + y**12,
    sp.tanh(x) + sp.sinh(y) / sp.cosh(x) + sp.atan(y) + sp.asin(x / 4) * sp.acos(y / 4),
    sp.Max(x, y, 1) * sp.Min(x**2, y) + sp.Abs(x - 2 * y),
]
POINTS = st.tuples(st.integers(1, 300), st.integers(1, 300)).map(
    lambda p: (sp.Rational(p[0], 101), sp.Rational(p[1], 103))
)


def reference(expressions, point):
    return [e.subs(dict(zip((x, y), point, strict=True))).evalf(45) for e in expressions]


@scaled(0.3)
@given(POINTS)
def test_doubles_lie_within_their_bounds_and_the_bounds_are_tight(point):
    program = Program(FORMULAS, [x, y])
    values, bounds = program.bounded([float(v) for v in point])
    exact = np.array(reference(FORMULAS, point), dtype=float)
    assert (np.abs(values - exact) <= bounds).all()
    assert (bounds < 1e-12 * (1 + np.abs(exact))).all()
    assert (program([float(v) for v in point]) == values).all()


@pytest.mark.usefixtures("either_arithmetic")
def test_precise_values_have_the_digits_asked_for():
    point = sp.Rational(3, 10), sp.Rational(17, 7)
    values = Program(FORMULAS, [x, y]).precise([0.3, point[1]], 40)
    with mpmath.workdps(50):
        for value, exact in zip(values, reference(FORMULAS, point), strict=True):
            assert abs(value / mpmath.mpf(exact) - 1) < 1e-40


@scaled(0.1)
@given(POINTS)
def test_the_jacobian_is_sympys(point):
    graph = Graph()
    env = {s: graph.input(s) for s in (x, y)}
    rows = graph.jacobian(graph.convert_all(FORMULAS, env), list(env.values()))
    program = Program.from_graph([d for row in rows for d in row], list(env.values()))
    exact = reference([f.diff(s) for f in FORMULAS for s in (x, y)], point)
    assert program([float(v) for v in point]) == pytest.approx([float(e) for e in exact], rel=1e-11)


def test_high_derivatives_stay_small():
    graph = Graph()
    u = graph.input(x)
    node = graph.convert(sp.exp(sp.sin(x)) / (1 + x**2), {x: u})
    for _ in range(6):
        (node,) = graph.derivative([node], {u: 1})
    exact = mpmath.diff(lambda t: mpmath.exp(mpmath.sin(t)) / (1 + t**2), 0.5, 6)
    assert Program.from_graph([node], [u])([0.5])[0] == pytest.approx(float(exact), rel=1e-11)
    assert len(graph.nodes) < 3000


def test_a_batch_equals_its_rows():
    program, rows = Program(FORMULAS, [x, y]), np.random.default_rng(0).uniform(0.1, 3, (70, 2))
    assert (program(rows) == [program(row) for row in rows]).all()


@pytest.mark.usefixtures("either_arithmetic")
def test_undefined_values_are_nan_also_inside_max_and_comparisons():
    root = sp.sqrt(x)
    program = Program(
        [root, 1 / y, sp.Max(1, root), sp.Heaviside(root - 1), sp.asin(2 * x)], [x, y]
    )
    assert np.isnan(program([-1, 0])).all()
    assert all(mpmath.isnan(v) for v in program.precise([-1, 0], 20))


def test_a_false_comparison_switches_off_an_undefined_factor():
    assert Program([sp.Heaviside(x) * sp.log(x)], [x])([-1])[0] == 0


def test_the_bound_shows_cancellation():
    (value,), (bound,) = Program([y - sp.sqrt(y**2 - x)], [x, y]).bounded([1, 1e9])
    assert abs(value - 5e-10) <= bound
    assert bound > 5e-10


def test_means_with_kinks_and_varying_periods():
    wave = sp.sin(2 * sp.pi * PHASE / y)
    program = Program([Mean(sp.Max(0, x * wave), y), Mean(1 / (x + wave), y)], [x, y])
    assert program([2, 3]) == pytest.approx([2 / math.pi, 3**-0.5], rel=1e-13)
    with mpmath.workdps(40):
        assert abs(program.precise([2, 3], 30)[0] * mpmath.pi - 2) < 1e-30


def test_the_error_bound_of_a_mean_covers_cancellation_in_its_integrand():
    # cosh(u) - 1 = u^2/2 + O(u^4) is 0 in doubles, and t^2 (t + 1)/2 has the mean 1/8 + 1/6.
    mean = Mean(10**24 * (sp.cosh(PHASE / 10**12) - 1) * (PHASE + 1), 1)
    (value,), (bound,) = Program([mean], []).bounded([])
    assert abs(value - (1 / 6 + 1 / 8)) <= bound


def test_the_error_bound_of_a_mean_stays_small_across_a_jump():
    mean = Mean(sp.Heaviside(PHASE - sp.Rational(31, 100)), 1)
    (value,), (bound,) = Program([mean], []).bounded([])
    assert abs(value - 0.69) <= bound < 1e-12


VALUES = st.sampled_from([0.5, 2.0, 3.0])


@given(st.lists(st.tuples(VALUES, VALUES, st.sampled_from([20, 40])), min_size=2, max_size=6))
def test_a_precise_value_does_not_depend_on_the_calls_before(calls):
    program = Program([x / 3 + y], [x, y])
    for a, b, digits in calls:
        with mpmath.workdps(60):
            assert abs(program.precise([a, b], digits)[0] - (mpmath.mpf(a) / 3 + b)) < 0.1**digits


@scaled(0.2)
@given(st.lists(st.tuples(VALUES, VALUES, VALUES), min_size=2, max_size=6))
def test_a_mean_follows_its_integrand_and_its_period_from_call_to_call(calls):
    z = sp.Symbol("z", real=True)
    program = Program([z + Mean(sp.exp(x * PHASE), y)], [x, y, z])
    for a, b, c in calls:
        assert program([a, b, c])[0] == pytest.approx(c + math.expm1(a * b) / (a * b), rel=1e-11)
