"""Bracketing and multistart, against closed forms."""

from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.search.bracket import bracket
from twoscale.search.multistart import Start, lowest, multistart

INSIDE = st.floats(0.01, 0.99)
# Each has the sign of its argument.
SHAPES = st.sampled_from(
    [
        lambda d: d,
        lambda d: d**3,
        lambda d: d * (1 + 1e6 * (d > 0)),
        lambda d: (d > 0) - (d < 0),
        lambda d: 1 / d if d else 0,
        lambda d: inf if d > 0 else d,
    ]
)


@given(SHAPES, INSIDE, st.sampled_from([1e-3, 1e-10, 0]), st.booleans(), st.sampled_from([1, -1]))
def test_both_ends_close_in_on_a_change_of_sign(shape, root, width, forward, sign):
    a, b = bracket(lambda x: sign * shape(x - root), *((0, 1) if forward else (1, 0)), width)
    assert a < root <= b if forward else b <= root < a
    assert abs(b - a) <= max(width, 3e-16)


@given(SHAPES, INSIDE, INSIDE, INSIDE)
def test_a_hole_is_passed_or_else_enclosed(shape, root, one, other):
    low, high = sorted((one, other))
    a, b = bracket(lambda x: nan if low <= x <= high else shape(x - root), 0, 1, 1e-9)
    assert a < root <= b
    assert not low <= a <= high
    assert not low <= b <= high
    expected = (low, high) if low <= root <= high else (root, root)
    if min(abs(root - low), abs(root - high)) > 2e-9:
        assert (a, b) == pytest.approx(expected, abs=2e-9)


def test_a_smooth_root_takes_far_fewer_steps_than_bisection():
    calls = []
    bracket(lambda x: calls.append(x) or x**2 - 0.3, 0, 1, 1e-10)
    assert len(calls) <= 17


@given(st.floats(0.05, 0.2), st.floats(0.8, 0.95), INSIDE)
def test_starts_that_lie_apart_find_the_lower_of_two_minima(wide, narrow, y):
    def f(unit):
        return min((unit[0] - wide) ** 2, 50 * (unit[0] - narrow) ** 2 - 0.01) + (unit[1] - y) ** 2

    units = [*([wide + k / 1000, y] for k in range(5)), [narrow - 0.02, y]]
    starts = lowest((Start(f, unit, f(unit)) for unit in units), 2)
    best = min(multistart(starts, 200), key=lambda end: end.value)
    assert best.unit == pytest.approx([narrow, y], abs=1e-4)
