from math import sqrt

import pytest
import sympy as sp

from twoscale.dynamics.floquet import Floquet
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, T

RATE = 2 + sp.sin(T)


@pytest.mark.parametrize(
    ("rows", "exponent"),
    [
        # Fast exchange leaves the share 1/(3 + sin t) in the first patch.
        ([[1 - RATE / EPS, 1 / EPS], [RATE / EPS, -1 / EPS]], 1 / sqrt(8)),
        # One period's growth, and its dip, are far outside the range of doubles.
        ([[200 + 500 * sp.sin(T)]], 200),
        ([[RATE / EPS]], 2e10),
    ],
)
def test_exponent_matches_its_closed_form(rows, exponent):
    floquet = Floquet(sp.Matrix(rows), 2 * sp.pi, Domain())
    assert floquet.exponent(Point(Domain()), 1e-10) == pytest.approx(exponent, rel=1e-8)
