import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.dynamics.vector_field import cancels

x, y = sp.symbols("x y", real=True)


# 5x - 2 vanishes at the value that is tried first.
@given(st.sampled_from([x, 5 * x - 2, sp.sin(x), sp.sqrt(x)]), st.integers(-2, 2))
def test_only_an_identity_cancels(u, slip):
    assert cancels((u * y + u**2) / u - y - (1 + slip) * u) == (slip == 0)
