"""Limit sets, found with no candidate to go by, against closed forms."""

from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.dynamics.limit_set import Cycle, Equilibrium, Unbounded, omega_limit
from twoscale.dynamics.orbit import Orbit
from twoscale.dynamics.roots import Roots, newton
from twoscale.dynamics.vector_field import VectorField
from twoscale.model.point import Point

from support.profiles import scaled

tenths = st.integers(1, 30).map(lambda n: n / 10)


@cache
def roots_of(equations):
    rates = [line.split(" = ") for line in equations.split("; ")]
    lines = [
        *("[model]", 'name = "m"', "[equations]", *(f'{x} = "{f}"' for x, f in rates)),
        *("[parameters]", "a = { value = 1, range = [0, 1e9] }"),
        *("b = { value = 1, range = [0, 1e9] }", "[initial]"),
        *(f"{x} = {{ value = 1, range = [0, 1e9] }}" for x, _ in rates),
    ]
    model = loads("\n".join(lines))
    return Roots(VectorField(model, model.domain))


def limit(equations, a, b, *start):
    roots = roots_of(equations)
    domain = roots.field.domain
    symbols = [
        *(domain.symbols[domain.position[p]] for p in "ab"),
        *roots.field.model.initial_symbols,
    ]
    point = Point(
        domain, dict(zip(symbols, map(sp.Rational, map(str, (a, b, *start))), strict=True))
    )
    return omega_limit(Orbit(roots, point, 1e-10))


@scaled(0.4)
@given(a=tenths, gap=tenths, share=st.sampled_from([0.01, 0.5, 0.9999, 1.0001, 1.05, 40]))
def test_bistable_solution_ends_on_its_side_of_the_threshold(a, gap, share):
    found = limit("x = -x*(x - a)*(x - b)", a, a + gap, share * a)
    assert isinstance(found, Equilibrium)
    assert found.state[0] == pytest.approx((a + gap) * (share > 1))


@scaled(0.4)
@given(a=tenths, power=st.integers(0, 18), x=tenths)
def test_slow_drift_is_followed_to_its_end(a, power, x):
    found = limit("x = b*(a^3 - x^3); y = x - y", a, Fraction(1, 10**power), x, 1)
    assert isinstance(found, Equilibrium)
    assert found.state == pytest.approx([a, a])


@scaled(0.3)
@given(a=tenths, b=tenths, s=tenths, i=tenths)
def test_epidemic_ends_at_its_final_size(a, b, s, i):
    found = limit("S = -a*S*I; I = a*S*I - b*I", a, b, s, i)
    final = -b / a * float(mpmath.lambertw(-a / b * s * mpmath.exp(-a / b * (s + i))))
    assert isinstance(found, Equilibrium)
    assert found.state == pytest.approx([final, 0], rel=1e-5, abs=1e-7)


@scaled(0.3)
@given(a=tenths, b=tenths, x=tenths)
def test_cycle_has_the_radius_of_the_normal_form(a, b, x):
    found = limit("x = x*(a - x^2 - y^2) - b*y; y = y*(a - x^2 - y^2) + b*x", a, b, x, 0)
    assert isinstance(found, Cycle)
    assert found.peak == pytest.approx(a**0.5, rel=1e-4)
    assert 0.5 <= found.period * b / (2 * np.pi) <= 2


@scaled(0.2)
@given(a=tenths, x=tenths, rate=st.sampled_from(["a*x", "a*x^2", "a*x^3", "a", "a/x"]))
def test_growing_solution_is_unbounded(a, x, rate):
    assert isinstance(limit(f"x = {rate}", a, 1, x), Unbounded)


@given(a=st.integers(1, 10**6), digits=st.integers(15, 80))
def test_newton_reaches_the_precision_of_its_numbers(a, digits):
    with mpmath.workdps(digits + 10):
        tolerance = mpmath.mpf(10) ** -digits
        (root,) = newton(
            lambda x: (x * x - a) / (2 * x),
            np.array([mpmath.mpf(a)]),
            converged=lambda _, step: abs(step[0]) < tolerance,
            steps=40,
        )
        assert abs(root - mpmath.sqrt(a)) < tolerance


def test_newton_finds_nothing_where_there_is_no_root():
    def converged(_, step):
        return abs(step[0]) < 1e-9

    start = np.array([0.3])
    assert newton(lambda x: (x * x + 1) / (2 * x), start, converged=converged, steps=40) is None


@scaled(0.3)
@given(a=st.integers(1, 30).map(lambda n: n / 100), b=tenths, x=tenths)
def test_spiral_that_dies_out_is_no_cycle(a, b, x):
    found = limit("x = y; y = b - x - a*y", a, b, b + x, 0)
    assert isinstance(found, Equilibrium)
    assert found.state == pytest.approx([b, 0])
