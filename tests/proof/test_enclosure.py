from fractions import Fraction

import mpmath
import pytest
import sympy as sp

from twoscale.model.symbols import PHASE, Mean, symbol
from twoscale.proof.enclosure import Enclosure
from twoscale.proof.interval import UndefinedError, UnsureError, ends, hull

X = symbol("x")
FUNCTIONS = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan Abs sign floor ceiling cbrt"


def holds(enclosure, e):
    low, high = ends(enclosure)
    return low <= Fraction(str(e.evalf(60))) <= high


@pytest.mark.parametrize("name", FUNCTIONS.split())
def test_an_enclosure_holds_every_value_on_its_interval(name):
    e = getattr(sp, name)(X)
    wide = hull(Fraction(1, 10), Fraction(9, 10))
    for x in (Fraction(k, 10) for k in range(1, 10)):
        value = e.xreplace({X: sp.Rational(x)})
        narrow = Enclosure({X: x}, 64)(e)
        assert holds(Enclosure({X: wide}, 64)(e), value)
        assert holds(narrow, value)
        assert ends(narrow)[1] - ends(narrow)[0] < 1e-15


def test_what_is_rational_stays_exact():
    e = sp.sqrt(X) + sp.exp(9 * X - 4) + (9 * X - 4) * sp.pi
    assert Enclosure({X: Fraction(4, 9)}, 64)(e) == Fraction(5, 3)


def test_no_value_is_told_from_perhaps_none():
    with pytest.raises(UndefinedError):
        Enclosure({X: Fraction(0)}, 64)(1 / X)
    with pytest.raises(UnsureError) as caught:
        Enclosure({X: sp.sqrt(2)}, 64)(1 / (X**2 - 2))
    assert caught.type is UnsureError


@pytest.mark.parametrize(
    "f",
    [
        lambda t, m: 1 / (m.cos(t) * 100 + 101),
        lambda t, m: m.sqrt(2 + m.sin(t)) * m.log(1 + t),
        lambda t, m: m.tanh(5 * (t - 1)) * m.sin(7 * t),
        lambda t, m: abs(t - 1) * m.exp(t),
    ],
)
def test_a_mean_is_enclosed_tightly(f):
    low, high = ends(Enclosure({}, 54)(Mean(f(PHASE, sp), 4)))
    with mpmath.workdps(20):
        expected = mpmath.quad(lambda t: f(t, mpmath), [0, 0.5, 1, 2, 3, mpmath.pi, 3.3, 4]) / 4
    assert low <= Fraction(str(expected)) <= high
    assert high - low < 1e-6
