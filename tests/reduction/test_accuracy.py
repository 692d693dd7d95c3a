"""`reduce(eps=)` on x' = -a y, eps y' = x - y, whose solution and expansion have closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import twoscale
from twoscale.claims.file import loads

from support.profiles import scaled

SLOW_TIME, FAST_TIME = 'x = "-a*y", y = "(x - y)/eps"', 'x = "-eps*a*y", y = "x - y"'


def model(equations, a=1, y0=0):
    return loads(f"""model = {{ name = "m", horizon = 3 }}
equations = {{ {equations} }}
parameters = {{ a = {a} }}
initial = {{ x = 1, y = {y0} }}""")


def errors(a, y0, eps, order):
    t = np.union1d(np.linspace(0, 3, 3001), np.linspace(0, min(3, 30 * eps), 3001))
    rates, vectors = np.linalg.eig([[0, -a], [1 / eps, -1 / eps]])
    full = ((vectors * np.linalg.solve(vectors, [1, y0])) @ np.exp(np.outer(rates, t))).real
    e, jump, decay = eps * order, y0 - 1, np.exp(-t / eps)
    x = (1 - e * a * jump) * np.exp(-a * (1 + e * a) * t)
    layer = (jump + e * a * (jump * (1 + t / eps) - 1)) * decay
    composite = np.array([x + e * a * jump * decay, (1 + e * a) * x + layer])
    return np.abs(composite - full).max(axis=1) / np.abs(full).max(axis=1)


@scaled(0.2)
@given(
    st.sampled_from([SLOW_TIME, FAST_TIME]),
    st.integers(1, 4),
    st.integers(0, 3),
    st.floats(1e-4, 0.05),
)
def test_errors_and_the_largest_eps_are_those_of_the_closed_form(equations, a, y0, eps):
    found = twoscale.reduce(model(equations, a, y0), expansion=1, eps=eps)
    for n in (0, 1):
        assert list(found.errors[n].values()) == approx(errors(a, y0, eps, n), rel=1e-2)
        largest = found.largest_eps[n]
        assert (
            errors(a, y0, 0.99 * largest, n).max() < 0.01 < errors(a, y0, 1.02 * largest, n).max()
        )


def test_an_exact_reduction_has_no_largest_eps():
    found = twoscale.reduce(model('x = "-a*x", y = "(1 - y)/eps"'), eps=0.1)
    assert found.largest_eps == {0: np.inf} and "the largest that was tried" in str(found)


def test_no_error_is_given_past_a_loss_of_attraction():
    found = twoscale.reduce(model('x = "-a", y = "-x*y/eps"', y0=1), eps=0.1)
    assert not found.errors and "no error to measure" in str(found)


@pytest.mark.parametrize("eps", [0, -1, "a", float("nan")])
def test_eps_is_a_positive_number(eps):
    with pytest.raises(twoscale.InputError, match="--eps"):
        twoscale.reduce(model(SLOW_TIME), eps=eps)
