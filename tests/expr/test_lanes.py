"""The SIMD instructions against the same functions in NumPy."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from twoscale.expr import lanes
from twoscale.expr.lanes import LANES, load, store


def everything(matrix, row, out):
    x, y = load(matrix, row), load(matrix, 0)
    store(out, 0, (x + y) * x - 3.0 * y)
    store(out, 1, x / (abs(y) + 1.0))
    store(out, 2, lanes.with_first(lanes.product(matrix, x), 7.0))
    store(out, 3, lanes.repeated(lanes.largest(x)))
    store(out, 4, lanes.real_parts(x))
    store(out, 5, lanes.imaginary_parts(x))
    store(out, 6, lanes.swapped(x))


COMPILED = numba.njit(everything)


# Whole numbers, so that the order of a sum does not matter.
@given(
    arrays(float, (LANES, LANES), elements=st.integers(-99, 99), fill=st.nothing()),
    st.integers(0, LANES - 1),
)
def test_compiled_lanes_agree_with_numpy(matrix, row):
    found, expected = np.zeros((2, 7, LANES))
    COMPILED(matrix, row, found)
    everything(matrix, row, expected)
    assert found.tolist() == expected.tolist()
