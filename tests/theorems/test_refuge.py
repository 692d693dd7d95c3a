"""Marva and Bravo de la Parra 2014: an SIS model in which the susceptible have a refuge."""

from math import ceil, pi, sin

import numpy as np
import pytest
from hypothesis import given, target

from support.profiles import scaled
from support.theorems import (
    EPS,
    NEAR,
    NOISE,
    SLACK,
    SMALL_EPS,
    cases,
    distance,
    excess,
    fails,
    integrate,
    shortfall,
    times,
)

LATE = [1e6]


class Seasons:
    """The periodic rates of (12), and the reduced equation (14) in the share x = I/N."""

    def __init__(self, p):
        def rate(name, cycles):
            mean, swing, phase = (p[f"{name}_{x}"] for x in ("mean", "swing", "phase"))
            return lambda t: mean * (1 + swing * sin(2 * pi * (cycles * t / period + phase)))

        self.N, self.period = p.N, (period := p.omega)
        self.m1, self.m2 = rate("m1", 1), rate("m2", p.cycles)
        self.beta, self.gamma = rate("beta", p.cycles), rate("gamma", p.cycles)
        # The trapezoid rule converges geometrically on a period.
        grid = np.arange(256) * period / 256
        self.R0 = np.mean([self.contact(t) for t in grid]) / p.gamma_mean
        self.growth = period * p.gamma_mean * (self.R0 - 1)

    def mu(self, t):
        m2 = self.m2(t)
        return m2 / (self.m1(t) + m2)

    def contact(self, t):
        return self.N * self.beta(t) * (1 - self.mu(t))

    def reduced(self, start, at):
        """Return (I, S1)/N from (14) and (13)."""
        (x,) = integrate(lambda t, x: (self.contact(t) * (1 - x) - self.gamma(t)) * x, [start], at)
        return np.array([x, np.vectorize(self.mu)(at) * (1 - x)])

    def orbit(self, at):
        """Return the periodic solution. 1/x obeys a linear equation, so one period fixes it."""
        end = self.reduced(1, [self.period])[0, 0]
        return self.reduced(-np.expm1(-self.growth) / (1 / end - np.exp(-self.growth)), at)

    def settled(self):
        """Return a whole number of periods in which x changes by e^40, and times in a period."""
        return self.period * ceil(40 / abs(self.growth)), np.linspace(0, self.period, 9)


def refuge_share(p):
    return p.m2_limit / (p.m1_limit + p.m2_limit)


def distance_from_limit(p, infected):
    """Return how far (I, S1)/N ends from a share of infected, with the rest spread by mu."""
    limit = [infected, refuge_share(p) * (1 - infected)]
    return distance(p.solve(LATE, 0.1)[:, 0] / p.N, limit, 1)


@given(cases("refuge:periodic", "S1 + I <= N"), EPS)
def test_no_class_turns_negative(p, eps):
    """(9) to (12): S1, I and S2 = N - S1 - I stay >= 0 for every eps."""
    I, S1 = p.solve(times(p.omega), eps)
    assert target(excess(-I, -S1, S1 + I - p.N, scale=p.N)) < NOISE


@scaled(0.5)
@given(cases("refuge:periodic"))
def test_the_periodic_reduction_and_its_layer_have_first_order(p):
    """(13), (14), Theorem 6: with the layer term, I and S1 are right to O(eps) from t = 0."""
    rates, at = Seasons(p), times(p.omega)
    x, refuge = rates.reduced(p.I / p.N, at)

    def error(eps):
        layer = (p.S1 / p.N - refuge[0]) * np.exp(-(rates.m1(0) + rates.m2(0)) * at / eps)
        return distance(p.solve(at, eps) / p.N, [x, refuge + layer])

    assert target(shortfall(error, 1)) < SLACK


@given(cases("refuge:periodic"))
def test_a_rare_infection_grows_by_the_periodic_r0(p):
    """(15): in a period, log I gains period*mean(gamma)*(R0 - 1), up to O(eps)."""
    seed = 1e-100 * p.N
    I, _ = p.but(I=seed).solve([p.omega], SMALL_EPS)
    assert target(abs(np.log(I[0] / seed) - Seasons(p).growth)) < NEAR


@scaled(0.5)
@given(cases("refuge:periodic", "R0 < 0.9"))
def test_with_periodic_rates_the_infection_dies_out_below_the_threshold(p):
    """Theorem 3.1: if R0 < 1, (I, S1) ends near (0, mu(t)*N)."""
    rates = Seasons(p)
    late, at = rates.settled()
    assert target(distance(p.solve(late + at, SMALL_EPS) / p.N, rates.reduced(0, at), 1)) < NEAR


@scaled(0.5)
@given(cases("refuge:periodic", "R0 > 1.1"))
def test_with_periodic_rates_the_infection_becomes_periodic_above_the_threshold(p):
    """Theorem 3.2: if R0 > 1, (I, S1) ends near (I_p, mu(t)*(N - I_p))."""
    rates = Seasons(p)
    late, at = rates.settled()
    assert target(distance(p.solve(late + at, SMALL_EPS) / p.N, rates.orbit(at), 1)) < NEAR


@scaled(0.5)
@given(cases("refuge:mass_action", "R0 < 0.999"))
def test_with_mass_action_the_infection_dies_out_below_the_threshold(p):
    """Theorem 4.1: if R0 = beta*(1 - mu)*N/gamma < 1 in the limit, (I, S1) tends to (0, mu*N)."""
    assert target(distance_from_limit(p, 0)) < NEAR


@scaled(0.5)
@given(cases("refuge:mass_action", "R0 > 1.001"))
def test_with_mass_action_the_infection_stays_above_the_threshold(p):
    """Theorem 4.2, (20): if R0 > 1, I tends to N*(1 - 1/R0)."""
    R0 = p.beta_limit * (1 - refuge_share(p)) * p.N / p.gamma_limit
    assert target(distance_from_limit(p, 1 - 1 / R0)) < NEAR


@scaled(0.5)
@given(cases("refuge:proportional", "beta_limit < 0.999*gamma_limit"))
def test_with_proportional_incidence_the_infection_dies_out_whatever_the_migration(p):
    """Theorem 5.1, (23): if R0 = beta/gamma < 1 in the limit, (I, S1) tends to (0, mu*N)."""
    assert target(distance_from_limit(p, 0)) < NEAR


@scaled(0.5)
@given(cases("refuge:proportional", "beta_limit > 1.001*gamma_limit"))
def test_with_proportional_incidence_migration_sets_the_endemic_level(p):
    """Theorem 5.2: if R0 > 1, I tends to N*(1 - 1/((1 - mu)*R0 + mu))."""
    mu, R0 = refuge_share(p), p.beta_limit / p.gamma_limit
    assert target(distance_from_limit(p, 1 - 1 / ((1 - mu) * R0 + mu))) < NEAR


@scaled(0.1)
@given(cases("refuge:mass_action"))
def test_rates_that_settle_in_fast_time_give_the_logistic_equation(p):
    """(16), (19): the logistic equation at the limits of the rates gives I to O(eps)."""
    contact, gamma, N, at = p.beta_limit * (1 - refuge_share(p)), p.gamma_limit, p.N, times(20)
    (I,) = integrate(lambda t, I: (contact * (N - I) - gamma) * I, [p.I], at)
    assert target(shortfall(lambda eps: distance(p.solve(at, eps)[0], I), 1, 1e-3)) < SLACK


@pytest.mark.parametrize(
    ("theorem", "name", "slip", "case"),
    [
        (test_no_class_turns_negative, "periodic", ("m2*(N - I - S1)", "m2*(N + I)"), {"eps": 0.1}),
        (
            test_the_periodic_reduction_and_its_layer_have_first_order,
            "periodic",
            ("-m1*S1 + m2*(N - I - S1)", "1.01*(-m1*S1 + m2*(N - I - S1))"),
            {},
        ),
        (
            test_a_rare_infection_grows_by_the_periodic_r0,
            "periodic",
            ("beta*(N", "beta_mean*(N"),
            {},
        ),
        (
            test_with_periodic_rates_the_infection_becomes_periodic_above_the_threshold,
            "periodic",
            ("- gamma*I", "- gamma_mean*I"),
            {},
        ),
        (
            test_with_mass_action_the_infection_stays_above_the_threshold,
            "mass_action",
            ("- gamma*I", "- 1.001*gamma*I"),
            {},
        ),
        (
            test_with_proportional_incidence_migration_sets_the_endemic_level,
            "proportional",
            ("/(N - S1)", "/(N - I - S1/2)"),
            {},
        ),
    ],
)
def test_a_slip_in_the_model_is_noticed(theorem, name, slip, case):
    fails(theorem, f"refuge:{name}", slip, **case)
