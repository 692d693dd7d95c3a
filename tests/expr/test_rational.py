import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.expr.rational import combined

a, b, c = sp.symbols("a b c", positive=True)

formulas = st.recursive(
    st.sampled_from([a, b, c, sp.sin(a), sp.sqrt(b), sp.pi, sp.Rational(2, 3)]),
    lambda parts: st.tuples(parts, parts).flatmap(
        lambda p: st.sampled_from([p[0] + p[1], p[0] * p[1], p[0] - p[1], p[0] / (1 + p[1] ** 2)])
    ),
    max_leaves=8,
)


@given(formulas, formulas)
def test_combining_keeps_the_value(first, second):
    gap = (combined(first + second) - first - second).xreplace({a: 0.7, b: 1.3, c: 2.9})
    assert abs(gap.evalf()) < 1e-9


def test_common_factors_cancel():
    assert combined(c - c * a / (a + b)) == b * c / (a + b)
    assert combined(a * c / (a + b) + b * c / (a + b) - c) == 0
