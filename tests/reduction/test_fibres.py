"""Non-standard form. The generated models are linear ones in curved coordinates."""

from dataclasses import dataclass
from math import log

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq

from twoscale import reduce
from twoscale.claims.file import loads
from twoscale.model.point import Point
from twoscale.model.small_eps import for_small_eps
from twoscale.model.symbols import EPS, initial, symbol
from twoscale.reduction.expansion import Expansion
from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled
from support.slow_fast import fractions

X, Y = symbol("x"), symbol("y")
SIR = "S = -2*S*I + eps*(1 - S); I = 2*S*I - I"
ENZYME = "S = C/2 - 2*E*S; E = C - 2*E*S; C = 2*E*S - C"


@dataclass(frozen=True)
class Bent:
    """u' = v - a u and eps v' = eps u - r v, in x = u (1 + bend v) and y = v + bend x^2."""

    a: sp.Rational
    r: sp.Rational
    bend: sp.Rational
    fast_time: bool

    def coordinates(self, u, v):
        x = u * (1 + self.bend * v)
        return x, v + self.bend * x**2

    @property
    def equations(self):
        u, v = sp.symbols("u v")
        rates = [v - self.a * u, u - self.r * v / EPS]
        moved = sp.Matrix(self.coordinates(u, v)).jacobian([u, v]) * sp.Matrix(rates)
        gap = Y - self.bend * X**2
        moved = moved.xreplace({u: X / (1 + self.bend * gap), v: gap})
        return "; ".join(
            f"{z} = {'eps*' * self.fast_time}({e})" for z, e in zip("xy", moved, strict=True)
        )

    @property
    def start(self):
        return "x = {}; y = {}".format(*self.coordinates(1, sp.S.Half))

    def solution(self, eps, times):
        matrix = np.array([[-self.a, 1], [1, -self.r / eps]], dtype=float)
        rows = [self.coordinates(*expm(matrix * t) @ [1, 0.5]) for t in times]
        return np.array(rows, dtype=float)


def rationals(low, high):
    return fractions(low, high).map(sp.Rational)


BENT = st.builds(
    Bent,
    rationals(0.5, 2),
    rationals(1, 3),
    st.just(sp.S.Zero) | rationals(0.1, 0.3),
    st.booleans(),
)


def model_of(equations, start):
    def table(text):
        return ", ".join('{} = "{}"'.format(*entry.split(" = ")) for entry in text.split("; "))

    head = 'model = { name = "m", horizon = 1 }'
    return loads(f"{head}\nequations = {{ {table(equations)} }}\ninitial = {{ {table(start)} }}")


@scaled(0.3)
@given(BENT, st.integers(0, 2))
def test_the_expansion_has_the_predicted_order_in_every_form(case, order):
    model = for_small_eps(model_of(case.equations, case.start))
    expansion = Expansion(model, order)
    assert (len(expansion.form.slow), bool(expansion.form.a)) == (1, case.bend != 0)
    bound = expansion.bind(Point(model.domain))

    def error(eps):
        times = np.array([0, eps / 2, eps, 3 * eps, 0.3, 1])
        return np.abs(bound.evaluate(eps, times) - case.solution(eps, times)).max()

    assert log(error(2e-3) / error(1e-3), 2) == pytest.approx(order + 1, abs=0.1)


@scaled(0.06)
@given(BENT.filter(lambda case: case.bend))
def test_the_manifold_is_judged_to_its_order(case):
    def verdict(formula, order):
        keys = {"formulas": f'{{ y = "{case.bend}*x^2 + {formula}" }}', "order": order}
        return outcome(case.equations, "manifold", start=case.start, **keys).verdict

    # On the slow eigenvector v = eps u/r + O(eps^2), and u = x + O(eps).
    assert verdict("0", 1) is verdict(f"eps*x/({case.r})", 2) is Verdict.SUPPORTED
    assert verdict("0", 2) is verdict(f"1.001*eps*x/({case.r})", 2) is Verdict.REFUTED


def test_the_flow_is_projected_along_the_fibres():
    # (-x, 0) less a multiple of the fibre (1, 2) must be tangent to y = x^2.
    found = reduce(
        model_of("x = (x^2 - y)*(1 + x^2 - y)/eps - x; y = 2*(x^2 - y)/eps", "x = 0.2; y = 0.04")
    )
    assert sp.simplify(found.reduced["x"] + X / (1 - X)) == 0
    assert (found.manifold["y"].subs(EPS, 0), found.start) == (X**2, {"x": initial(X)})


def test_the_start_has_a_formula_where_a_first_integral_gives_one():
    found = reduce(model_of("x = -x^2*y/eps - x; y = -y/eps", "x = 1; y = 2"))
    assert sp.simplify(found.start["x"] - 1 / (1 / initial(X) + initial(Y))) == 0


def test_an_epidemic_with_slow_waning_loses_attraction_at_its_time():
    final = brentq(lambda s: s - log(s) / 2 - (1 - log(0.9) / 2), 0.01, 0.5)
    time, start = log(2 * (1 - final)), "S = 0.9; I = 0.1"
    found = outcome(SIR, "tikhonov", start=start)
    assert found.verdict is Verdict.REFUTED
    assert found.evidence["time"] == pytest.approx(time, rel=1e-7)
    words = f"stops attracting at t = {time:.6g}/eps"
    assert words in found.reason
    assert words in outcome(SIR, "order", start=start, order=1, expansion=0).reason
    assert outcome(SIR, "tikhonov", start=start, until=f"{time * 0.99:.4f}/eps").verdict.holds
    reduction = reduce(model_of(SIR, start))
    assert words in reduction.failure
    assert reduction.reduced == {"S": 1 - symbol("S")}
    assert f"S = {final:.6g}" in str(reduction)
    assert "I + S - log(S)/2" in str(reduction)


def test_a_manifold_that_turns_back_over_its_coordinate_refutes_nothing():
    circle = "x = x*(1 - x^2 - y^2) - eps*y; y = y*(1 - x^2 - y^2) + eps*x"
    found = outcome(circle, "tikhonov", start="x = 0.5; y = 0.1")
    assert found.verdict is Verdict.INCONCLUSIVE
    assert "graph over y" in found.reason


def test_a_draw_at_which_the_manifold_is_gone_does_not_pass():
    equations = "x = -x*y - c*x^3 - eps*x; y = -y"
    for c, verdict in (("0", Verdict.SUPPORTED), ("1/1000", Verdict.INCONCLUSIVE)):
        settings = {"values": {"c": sp.Rational(c)}}
        assert outcome(equations, "tikhonov", given="c = 0", settings=settings).verdict is verdict


def test_a_total_of_size_eps_gives_michaelis_and_menten():
    start, s = "S = 1; E = 3*eps; C = 0", symbol("S")
    found = reduce(model_of(ENZYME, start))
    assert sp.simplify(found.reduced["S"] + 3 * s / (2 * s + 1)) == 0
    assert outcome(ENZYME, "order", start=start, order=2, expansion=1).verdict.holds
    for formula, holds in (("E(0)*S/(S + 1/2)", True), ("E(0)*S/(S + 1)", False)):
        keys = {"formulas": f'{{ C = "{formula}" }}', "order": 2}
        assert outcome(ENZYME, "manifold", start=start, **keys).verdict.holds is holds


@pytest.mark.parametrize(("y", "verdict"), [(0, Verdict.SUPPORTED), (1, Verdict.INCONCLUSIVE)])
def test_a_claim_about_the_reduced_system_needs_a_start_that_the_layer_leaves(y, verdict):
    keys = {"system": "reduced", "tends_to": '{ x = "x(0)" }'}
    found = outcome("x = -x*y; y = -y - eps*y", "limit", start=f"x = 1; y = {y}", **keys)
    assert found.verdict is verdict
