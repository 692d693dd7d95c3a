"""Facts of the age-structured SIS paper, by methods that share nothing with the checks."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import twoscale
from twoscale import catalogue
from twoscale.catalogue.sis_age import EXAMPLES, PAPER
from twoscale.catalogue.sis_age.arrival import arrives
from twoscale.model.scope import formula
from twoscale.model.symbols import TAU
from twoscale.ode.solution import solve
from twoscale.verdict import Settings, Verdict

NU = 0.14 / 0.18


@pytest.mark.parametrize(("s", "n1"), [("0.19", "0.76"), ("0.7", "0.8"), ("0", "2")])
def test_the_layer_meets_a_taylor_integration_to_30_digits(s, n1):
    full = catalogue.model("sis-age")
    layer = formula(full, "shat").xreplace(full.domain.fix({"s": s, "n1": n1}).values())
    with mpmath.workdps(35):
        gamma, rate, total = mpmath.mpf("0.14"), mpmath.mpf("0.18"), mpmath.mpf(n1)
        taylor = mpmath.odefun(lambda _, y: (total - y) * (gamma - rate * y), 0, mpmath.mpf(s))
        for tau in (1, 10, 60):
            closed = mpmath.mpf(layer.xreplace({TAU: sp.Integer(tau)}).evalf(40))
            assert abs(closed - taylor(tau)) < 1e-30


def test_the_fifth_example_switches_when_the_integral_is_back_at_zero():
    matrix = np.array([[-0.093, 0.057], [0.05, -0.029]])

    def excess(t):
        return (expm(t * matrix) @ [0.76, 1.27])[0] - NU

    assert brentq(excess, 1, 40) == pytest.approx(13.35, abs=0.005)
    drop = brentq(lambda t: quad(excess, 0, t)[0], 14, 40)
    assert drop == pytest.approx(27.7717, abs=5e-5)
    times = [drop - 1e-3, drop + 1e-3]
    i = solve(catalogue.model("sis-age:examples"), times, eps=1e-9, values=EXAMPLES[5])["i"]
    assert i[0] < 1e-100
    assert i[1] == pytest.approx(excess(drop), rel=1e-3)


def test_the_fourth_example_switches_without_delay():
    def reduced(t, n):
        return [-0.125 * n[0] + 0.046 * n[1] + 0.032 * NU, 0.05 * n[0] - 0.029 * n[1]]

    found = solve_ivp(reduced, (0, 100), [1.4, 1.55], events=lambda t, n: n[0] - NU, rtol=1e-10)
    (crossing,) = found.t_events[0]
    assert crossing == pytest.approx(39.5, abs=0.05)
    times = [crossing - 1, crossing + 1]
    i = solve(catalogue.model("sis-age:examples"), times, eps=1e-7, values=EXAMPLES[4])["i"]
    assert i[0] > 1e-3 > 1e-30 > i[1]


def test_a_solution_at_rest_does_not_arrive():
    healthy = catalogue.model("sis-age:healthy")
    domain = healthy.domain.fix({"b": "0.057", "mu1": "0.043", "mu2": "0.029", "a1": "0.05"})
    outcome = arrives(healthy, [("n1", "1e9*nu")], domain, Settings(examples=5))
    assert outcome.verdict is Verdict.REFUTED
    assert outcome.evidence["counterexample"]["n1"] == outcome.evidence["counterexample"]["n2"] == 0


def test_all_nine_figures_have_curves():
    figures = PAPER.figures()
    assert [figure.label for figure in figures] == [f"Fig. {k}" for k in range(1, 10)]
    for figure in figures:
        (panel,) = figure.panels()
        assert len(panel.series) >= 3
        assert all(np.isfinite(series.y).sum() >= 2 for series in panel.series)


def test_escape_is_seen_where_growth_takes_a_time_of_1e12():
    # det A = -2.6e-13, so s passes nu near t = 5e11, and the time of the switch has few digits.
    point = {
        "mu1": "0.08871582910156249",
        "mu2": "0.1107744595336914",
        "a1": "0.19998902478027344",
        "gamma": "1.3375244628906249",
        "lambda": "0.19786011779785154",
        "eps": "0.00010568486456824995",
        "mu1s": "0.09864543078613282",
        "b": "0.15991439624705636",
        "s": "3.459344242961938",
        "i": "14.064483181347082",
        "n2": "0.00041902197516928874",
    }
    (result,) = twoscale.verify("sis-age/escape", values=point)
    assert result.verdict == "supported"
