"""The limits of the refuge paper agree with independent methods, and a 1% slip in them fails."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twoscale import catalogue
from twoscale.catalogue.competition import CompetitionProblem
from twoscale.catalogue.refuge import PAPER, periodic
from twoscale.claims.run import check, check_all
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.model.symbols import T, symbol
from twoscale.reduction.reduced import reduced_model
from twoscale.verdict import Settings, Verdict

FEW = Settings(examples=2)


def test_the_periodic_orbit_is_where_scipy_ends():
    def equation_14(t, I):
        m1, m2 = 2 + np.sin(2 * np.pi * t / 3), 1.5 + np.cos(2 * np.pi * t) / 2
        season = np.sin(2 * np.pi * t) / 2
        return (0.004 * (1 + season) * m1 / (m1 + m2) * (1000 - I) - 2 * (1 - season)) * I

    problem = periodic.reduced_problem(Point(catalogue.model("refuge:periodic").domain))
    times = problem.grid(25)
    late = solve_ivp(equation_14, (0, times[-1]), [50], "DOP853", times, rtol=1e-10, atol=1e-10)
    assert 1000 * problem.orbit() == pytest.approx(late.y[0], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("periodic", "(beta*(1 - mu)*N - gamma)*I - beta*(1 - mu)*I^2"),
        ("mass_action", "(beta_limit*(1 - mu)*N - gamma_limit)*I*(1 - I/I_star)"),
        ("proportional", "(beta_limit*(1 - mu)*(N - I)/((1 - mu)*N + mu*I) - gamma_limit)*I"),
    ],
)
def test_the_derived_reduction_is_the_printed_one(name, printed):
    model = catalogue.model(f"refuge:{name}")
    values = {**model.domain.values(), symbol("I"): 310, T: 0.7}
    (derived,) = reduced_model(model).rhs
    expected = float(formula(model, printed).subs(values))
    assert float(derived.subs(values)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["periodic-reduced-dynamics", "periodic-endemic"])
def test_an_orbit_that_is_one_percent_off_is_refuted(monkeypatch, name):
    part = catalogue.claims("refuge")[f"refuge/{name}"].parts[-1]
    # A fast approach keeps the solve at high precision short.
    quick = replace(FEW, values={"cycles": 1, "beta_mean": 0.012, "N": 1000})
    assert check(part, quick).verdict is Verdict.SUPPORTED
    orbit = CompetitionProblem.orbit
    monkeypatch.setattr(CompetitionProblem, "orbit", lambda problem: 1.01 * orbit(problem))
    assert check(part, quick).verdict is Verdict.REFUTED


def test_the_chirp_keeps_the_error_of_a_filter_at_frequency_four():
    outcome = check_all(catalogue.claims("refuge")["refuge/hoppensteadt-unbounded"].parts, FEW)
    assert outcome.evidence["violation"] == pytest.approx(abs(1 / (1 + 4j) - 1), rel=1e-6)


def test_the_figures_start_and_end_as_their_captions_say():
    for figure in PAPER.figures():
        for panel, start, limit in zip(figure.panels(), (600, 50), (375, 125), strict=True):
            assert panel.series[0].y[0] == start
            if figure.label != "Fig. 1":
                assert [series.y[-1] for series in panel.series] == pytest.approx(
                    [limit] * 4, abs=1
                )
