"""Normal forms in other coordinates, whose bifurcation is known by construction."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from support.claims import outcome
from support.profiles import scaled

x, y, z, b = sp.symbols("x y z b")
SMALL = st.integers(-3, 3)
SIZES = st.builds(lambda m, e: m * sp.Integer(10) ** e, st.integers(1, 9), st.integers(-12, 12))
SIGNS = st.sampled_from([-1, 1])
TYPES = ("forward", "backward", "hopf")


def verdict(rates, point, critical, type):
    def table(formulas):
        return "; ".join(f"{v} = {e}" for v, e in formulas.items())

    keys = {"parameter": "b", "critical": str(critical), "type": type, "point": table(point)}
    return outcome(table(rates), "bifurcation", given="b = 1", **keys).verdict


@scaled(0.3)
@given(SIZES, SIGNS, SIZES, SIGNS, st.integers(1, 3), SMALL, SMALL, st.sampled_from(TYPES))
def test_the_direction_is_the_sign_of_the_feedback(critical, way, size, sign, power, c, d, type):
    # y - 5 - c (b - critical)/critical - d x relaxes to x^power, which feeds back on x.
    rest = 5 + c * (b - critical) / critical
    lag = y - rest - d * x
    dx = x * (way * (b - critical) + sign * size * lag)
    rates = {x: dx, y: d * dx + x**power - lag}
    true = type == ("backward" if sign > 0 else "forward")
    assert verdict(rates, {x: 0, y: rest}, critical, type) == ("supported" if true else "refuted")


@pytest.mark.parametrize("slip", [0, sp.Rational(1, 10**20)])
@scaled(0.1)
@given(SIZES, SIZES, st.lists(SMALL, min_size=3, max_size=3))
def test_a_pair_crosses_in_any_coordinates(slip, critical, omega, shear):
    change = sp.Matrix([[1, shear[0], shear[1]], [0, 1, shear[2]], [0, 0, 1]])
    u, v, w = change * sp.Matrix([x - 1, y - 2, z])
    growth = b - critical - u**2 - v**2
    normal = sp.Matrix([growth * u - omega * v, omega * u + growth * v, u * v - w])
    rates = dict(zip((x, y, z), change.inv() * normal, strict=True))
    found = verdict(rates, {x: 1, y: 2, z: 0}, critical * (1 + slip), "hopf")
    assert found == ("refuted" if slip else "supported")
