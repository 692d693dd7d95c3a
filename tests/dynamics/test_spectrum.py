import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.dynamics import spectrum

ENTRIES = st.integers(-3, 3)


@st.composite
def squares(draw):
    n = draw(st.integers(1, 6))
    return draw(st.lists(st.lists(ENTRIES, min_size=n, max_size=n), min_size=n, max_size=n))


@st.composite
def with_known_abscissa(draw):
    """Return blocks with chosen real parts in another basis, and the sign of the largest."""
    sizes = st.sampled_from([mpmath.mpf(10) ** k for k in (0, 24, -24, -96)])
    part = st.tuples(st.sampled_from([-1, -1, 0, 1]), sizes, st.booleans())
    parts = draw(st.lists(part, min_size=1, max_size=3))
    n = sum(1 + turns for *_, turns in parts)
    blocks, i = mpmath.zeros(n), 0
    for sign, size, turns in parts:
        blocks[i, i] = sign * size
        if turns:
            blocks[i + 1, i + 1], blocks[i, i + 1], blocks[i + 1, i] = sign * size, i + 1, -i - 1
        i += 1 + turns
    shear = mpmath.eye(n)
    for i in range(1, n):
        shear[i, draw(st.integers(0, i - 1))] = draw(ENTRIES)
    return blocks, shear, max(sign for sign, *_ in parts)


@given(squares())
def test_characteristic_polynomial_is_numpys(rows):
    matrix = np.array(rows, dtype=float)
    assert spectrum.characteristic(matrix.tolist()) == pytest.approx(np.poly(matrix), abs=1e-6)


@given(with_known_abscissa())
def test_sign_of_the_abscissa_is_right_however_small_it_is(case):
    blocks, shear, sign = case
    with mpmath.workdps(1500):
        matrix = shear * blocks * shear**-1
        n = matrix.rows
        errors = mpmath.matrix([[np.sin((n * i + j) ** 2 + 1) for j in range(n)] for i in range(n)])
        perturbed = matrix + errors * mpmath.mpf(10) ** -1440
        assert spectrum.abscissa_sign(matrix.tolist(), perturbed.tolist()) == sign
