"""The notes on the malaria paper's findings, against SciPy on equations typed afresh."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, fsolve

import twoscale
from twoscale import catalogue
from twoscale.catalogue.malaria import PAPER, cases
from twoscale.catalogue.malaria.captions import Ranking
from twoscale.catalogue.malaria.curves import Case, sis_leading
from twoscale.claims.run import check
from twoscale.model.point import Point
from twoscale.verdict import Settings, Verdict

QUICK = Settings(examples=3)


def finding(name, *quoted, part=0):
    """Return the nominal case of a refuted claim, whose note must quote the numbers."""
    claim = catalogue.claims("malaria")[name]
    assert claim.expect == "refuted"
    assert all(text in claim.note for text in quoted)
    point = Point(claim.parts[part].domain)
    return SimpleNamespace(**{q.name: point[q.name] for q in point.domain.quantities})


def solve(rates, start, times):
    found = solve_ivp(
        lambda _, y: rates(*y), (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-12
    )
    assert found.success
    return found.y


def derivative(f, x, step=1e-3):
    return (f(x + step) - f(x - step)) / (2 * step)


class Sis:
    """System (2.4), with its expansion from (B.4) and (B.10) by differences and quadrature."""

    def __init__(self, p):
        self.p = p

    def f(self, u, v):
        return self.p.beta_h * v * (self.p.N_h - u) / self.p.N_v - self.p.alpha_h * u

    def g(self, u, v):
        return self.p.beta_v * u * (self.p.N_v - v) / self.p.N_h - self.p.mu_v * v

    def rate(self, u):
        return self.g(u, 0) - self.g(u, 1)

    def phi(self, u):
        return self.g(u, 0) / self.rate(u)

    def manifold(self, u, eps):
        # A complex step, since rounding in a difference would stall the solver.
        slope = self.phi(u + 1e-20j).imag / 1e-20
        return self.phi(u) - eps * slope * self.f(u, self.phi(u)) / self.rate(u)

    def q0(self, tau):
        return (self.p.I_v - self.phi(self.p.I_h)) * np.exp(-self.rate(self.p.I_h) * tau)

    def p1(self, tau):
        u, v = self.p.I_h, self.phi(self.p.I_h)
        return -quad(lambda s: self.f(u, v + self.q0(s)) - self.f(u, v), tau, 1000)[0]

    def full(self, eps, times):
        start = [self.p.I_h, self.p.I_v]
        return solve(lambda u, v: [self.f(u, v), self.g(u, v) / eps], start, times)

    def error(self, eps, *, sign=1, slow_layer=True, fast=False):
        """The largest error of Corollary 2.1 in the hosts, or in the vectors without q1."""
        times = np.append(0, np.geomspace(eps, 20, 300))
        start = self.p.I_h - sign * eps * self.p1(0)
        (bulk,) = solve(lambda u: [self.f(u, self.manifold(u, eps))], [start], times)
        u, v = self.full(eps, times)
        if fast:
            return np.abs(v - self.manifold(bulk, eps) - self.q0(times / eps)).max()
        layer = self.p1(0) * self.q0(times / eps) / self.q0(0)
        return np.abs(u - bulk - slow_layer * eps * layer).max()


def hosts(p, N, I, R, infected_vectors=None):
    """The host rates of (2.19), or of (2.26) if the vectors are not given."""
    if infected_vectors is None:
        infected_vectors = p.V * p.beta_v * I / (p.mu_v * N + p.beta_v * I)
    births = p.r * N * (1 - N / p.K) if hasattr(p, "K") else p.mu_h * p.N_star
    mu_d = getattr(p, "mu_d", 0)
    return [
        births - p.mu_h * N - mu_d * I,
        p.beta_h * infected_vectors * (N - I - R) / N - (p.gamma_h + p.mu_h + mu_d) * I,
        p.gamma_h * I - (p.rho_h + p.mu_h) * R,
    ]


def reduced(p, times):
    return solve(lambda *y: hosts(p, *y), [p.N_h, p.I_h, p.R_h], times)


def full(p, eps, times):
    def rates(N, I, R, W, v):
        infection = p.beta_v * (W - v) * I / N - p.mu_v * v
        return [*hosts(p, N, I, R, v), p.r_v * W * (1 - W / p.V) / eps, infection / eps]

    return solve(rates, [p.N_h, p.I_h, p.R_h, p.N_v, p.I_v], times)


def isocline_f(p, N):
    return hosts(p, N, 0, 0)[0] / p.mu_d


def bound_g0(p, N):
    return N - p.mu_v * (p.gamma_h + p.mu_h + p.mu_d) * N**2 / (p.beta_h * p.beta_v * p.V)


def about(value):
    """A note gives three digits."""
    return pytest.approx(value, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "change", "order"),
    [
        ("shift-as-given", {"sign": -1}, 1),
        ("shift-as-given", {}, 2),
        ("no-slow-layer", {"slow_layer": False}, 1),
        ("no-q1", {"fast": True}, 1),
        ("no-infected-hosts", {}, 1),
    ],
)
def test_the_corollary_loses_an_order_where_the_notes_say(name, change, order):
    sis = Sis(finding(f"vector-sis/{name}"))
    observed = np.log10(sis.error(1e-4, **change) / sis.error(1e-5, **change))
    assert observed == pytest.approx(order, abs=0.1)


def test_the_misprinted_fast_equation_rests_elsewhere():
    p = finding("vector-sis/fast-as-given", "49975", "1737")
    assert round(brentq(lambda v: p.I_h * (p.N_v - v) - p.mu_v * v, 0, p.N_v)) == 49975
    assert round(Sis(p).phi(p.I_h)) == 1737


def test_the_mislabelled_case_is_endemic():
    sis = Sis(finding("vector-sis/labels-as-given", "5.28"))
    assert derivative(lambda u: sis.f(u, sis.phi(u)), 0) / sis.p.alpha_h + 1 == about(5.28)


def test_the_layer_and_a_late_epidemic_defeat_uniform_convergence():
    assert round(Sis(finding("theory/no-layer", "1505")).q0(0)) == 1505
    late = Sis(finding("theory/infinite-time", "4820"))
    assert late.p.I_h == 0
    assert late.full(1e-5, [20])[0, 0] == about(4820)


def test_the_layer_integral_grows_with_its_lower_limit():
    sis = Sis(finding("theory/b10-as-given", "-1.4e8"))
    assert sis.p1(-200) == pytest.approx(-1.4e8, abs=0.05e8)


def test_negative_births_take_away_susceptibles_that_are_not_there():
    p = finding("malaria/admissible-any-n", "2000")
    assert p.N_h == p.I_h + p.R_h
    assert np.dot(hosts(p, p.N_h, p.I_h, p.R_h), [1, -1, -1]) == about(-2000)


def test_the_slips_in_the_disease_free_analysis():
    p = finding("malaria/bounded-as-given", "-43.1")
    assert hosts(p, p.N_h, p.I_h, p.R_h)[1] == about(-43.1)
    p = finding("malaria/dfe-jacobian-as-given", "-2.02")
    assert derivative(lambda R: hosts(p, 8000, 0, R)[2], 0) == about(-2.02)
    p = finding("malaria/g-bound-as-given", "-1710", "-8960")
    assert brentq(lambda I: hosts(p, p.N_h, I, p.R_h)[1] / I, -3000, -1) == about(-1710)
    assert bound_g0(p, p.N_h) == about(-8960)
    p = finding("malaria/theta-as-given", "467", "846")
    assert (isocline_f(p, p.N_h), bound_g0(p, p.N_h)) == about((467, 846))


@pytest.mark.parametrize(("part", "inside"), [(1, True), (2, False)])
def test_the_hosts_die_out_for_small_theta(part, inside):
    p = finding("malaria/lemmas-small-theta", "(1000, 400, 10)", "(1000, 600, 10)", part=part)
    N, I, _ = reduced(p, [0, 20, 500])
    assert list(I[:2] < isocline_f(p, N[:2])) == [inside, False]
    assert N[-1] < 1e-3


def test_each_lemma_fails_for_small_theta():
    for part in catalogue.claims("malaria")["malaria/lemmas-small-theta"].parts:
        assert check(part, QUICK).verdict is Verdict.REFUTED


def test_an_endemic_state_is_stable_below_the_threshold():
    p = finding("malaria/backward", "(1991, 801, 120)")
    assert derivative(lambda I: hosts(p, p.N_star, I, 0)[1], 0) < 0
    assert list(reduced(p, [5000])[:, 0].round()) == [1991, 801, 120]


def test_the_slips_in_the_endemic_analysis():
    p = finding("malaria/endemic-as-given", "3346.2")
    N, I, R = reduced(p, [1000])[:, 0]
    assert round(I, 1) == 3346.2
    p = finding("malaria/jacobian-as-given", "-1.603")
    assert derivative(lambda x: hosts(p, N, x, R)[1], I) == about(-1.603)
    p = finding("malaria/r0-positive", "-1492")
    root = fsolve(lambda y: hosts(p, *y), [8000, -1400, -700])
    assert root[1] == about(-1492)


@pytest.mark.parametrize("eps", [1e-4, 1e-5])
def test_errors_that_do_not_fall_with_eps(eps):
    times = np.linspace(1, 300, 600)
    p = finding("malaria/uniform-any-start", "2900")
    assert np.abs(full(p, eps, times)[1] - reduced(p, times)[1]).max() == pytest.approx(
        2900, abs=50
    )
    p = finding("malaria/fixed-death", "1840")
    harmless = SimpleNamespace(**vars(p) | {"mu_d": 0})
    assert np.abs(full(p, eps, times)[0] - reduced(harmless, times)[0]).max() == about(1840)


def test_a_caption_is_judged_by_the_true_errors_and_fails_when_reversed():
    case, curve = Case(cases.SIS_DISEASE_FREE), sis_leading("I_h")
    sis, times = Sis(finding("theory/no-layer")), case.times()
    (slow,) = solve(lambda u: [sis.f(u, sis.phi(u))], [sis.p.I_h], times)
    expected = [np.abs(sis.full(eps, times)[0] - slow).max() for eps in (0.005, 0.001)]
    attempts = [(curve, 0.005), (curve, 0.001)]
    outcome = check(Ranking(case, "I_h", attempts).part, QUICK)
    assert outcome.verdict is Verdict.SUPPORTED
    assert outcome.evidence["errors"] == pytest.approx(expected, rel=1e-6)
    assert check(Ranking(case, "I_h", attempts[::-1]).part, QUICK).verdict is Verdict.REFUTED


def test_every_computed_figure_has_values_to_draw():
    figures = PAPER.figures()
    assert [figure.label for figure in figures] == [f"Fig. {n}" for n in range(3, 15)]
    for plot in (plot for figure in figures for plot in figure.panels()):
        assert len(plot.series) + len(plot.fields) >= 2
        assert all(np.isfinite(series.y).all() for series in plot.series)
        assert all(np.isfinite(field.z).any() for field in plot.fields)


def test_a_solution_that_has_just_come_to_rest_is_not_taken_for_a_cycle():
    values = {"N_h": 21620, "N_v": 814690, "beta_h": 6.3946, "beta_v": 0.020511}
    values |= {"alpha_h": 3.8855, "mu_v": 0.036726, "I_h": 167.57, "I_v": 747440}
    assert twoscale.verify("vector-sis/fast-q0", values=values).ok


def test_infection_that_is_absent_is_not_taken_for_one_that_sank():
    values = {"gamma_h": 0.511, "mu_d": 1e-4, "rho_h": 4.05, "mu_h": 0.0125, "mu_v": 0.0183}
    values |= {"beta_h": 0.02, "beta_v": 1.5, "r": 0.03, "K": 1e8, "V": 1e6}
    values |= {"N_h": 1e4, "I_h": 0, "R_h": 1e4}
    assert twoscale.verify("malaria/dfe-from-tunnel", values=values).ok


def test_a_sharp_late_outbreak_at_a_large_eps_does_not_keep_the_ladder_shallow():
    # Down to eps = 1e-7 the bulk equation has an outbreak near t = 5e5 that the model has not.
    corner = {"gamma_h": 0.511, "delta": 150, "rho_h": 0.02, "mu_h": 0.0125, "mu_v": 0.0183}
    corner |= {"beta_h": 10, "beta_v": 1.5, "r": 0.03, "K": 1000, "r_v": 0.01, "V": 10000}
    corner |= {"N_h": 10, "I_h": 0.001, "R_h": 0}
    (result,) = twoscale.verify("theory/bulk", values=corner, examples=1)
    assert result.verdict.holds, result.reason
