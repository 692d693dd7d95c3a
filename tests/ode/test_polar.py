"""Variables that underflow together are followed until they return."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.model.point import Point
from twoscale.ode.full import full_system

from support.profiles import scaled


def pair(x, y, rate):
    """The mean of x and y grows at this rate, and their difference dies out faster."""
    return f'{x} = "({rate})*{x} + {y} - {x}"\n{y} = "({rate})*{y} + {x} - {y}"\n'


def solve(equations, starts, end):
    initial = "".join(f"{name} = {value}\n" for name, value in starts.items())
    model = loads(f'[model]\nname = "m"\n[equations]\n{equations}[initial]\n{initial}')
    return full_system(model).solve(Point(model.domain), 1.0, [end], rtol=1e-11)[0]


@scaled(0.2)
@given(turn=st.integers(10, 300), x=st.integers(0, 9), y=st.integers(1, 9))
def test_pair_returns_from_any_depth(turn, x, y):
    # The integral of t - turn is -turn^2/2 at its lowest, and 0 at t = 2 turn.
    found = solve(pair("x", "y", f"t - {turn}"), {"x": x, "y": y}, 2 * turn)
    np.testing.assert_allclose(found, (x + y) / 2, rtol=1e-5)


@scaled(0.1)
@given(turn=st.integers(50, 100), ratio=st.integers(2, 5))
def test_pairs_that_sink_to_different_depths_both_return(turn, ratio):
    equations = pair("x", "y", f"t - {turn}") + pair("u", "v", f"{ratio}*(t - {turn})")
    found = solve(equations, {"x": 1, "y": 3, "u": 5, "v": 1}, 2 * turn)
    np.testing.assert_allclose(found, [2, 2, 3, 3], rtol=1e-5)
