"""Banasiak and Tchoumi: malaria with fast vectors."""

import numpy as np
import pytest
from hypothesis import given, target

from support.profiles import scaled
from support.theorems import (
    EPS,
    NEAR,
    NOISE,
    SLACK,
    cases,
    distance,
    excess,
    fails,
    integrate,
    shortfall,
    times,
)

# By the end of the first, solutions of (2.4) are at rest unless R0 is within 1% of 1.
ALWAYS, YEARS, LATE = times(1e4), times(20), [1e10]


class Expansion:
    """The terms (2.5) to (2.14) for the system (2.4), in the shares u = I_h/N_h, v = I_v/N_v."""

    def __init__(self, p):
        self.bh, self.bv, self.a, self.m = p.beta_h, p.beta_v, p.alpha_h, p.mu_v
        self.case, self.sizes = p, np.array([[p.N_h], [p.N_v]])
        self.u0 = p.I_h / p.N_h
        self.k = self.m + self.bv * self.u0
        self.w = p.I_v / p.N_v - self.phi(self.u0)
        self.s = self.bh * (1 - self.u0) * self.w / self.k
        # Above this eps the correction may outweigh the leading term, and (2.13) has poles.
        self.largest = 0.1 / (self.bh * self.bv / self.m**2 + self.a / self.m)

    def full(self, eps):
        return self.case.solve(ALWAYS, eps) / self.sizes

    def phi(self, u):
        return self.bv * u / (self.m + self.bv * u)

    def slope(self, u):
        return self.bv * self.m / (self.m + self.bv * u) ** 2

    def f(self, u, v):
        return self.bh * v * (1 - u) - self.a * u

    def h1(self, u):
        return -self.slope(u) * self.f(u, self.phi(u)) / (self.m + self.bv * u)

    def bulk(self, eps):
        """Solve (2.13) from u(0) + eps*s, which for eps = 0 is (2.7)."""
        start = [self.u0 + eps * self.s]
        return integrate(lambda t, u: self.f(u, self.phi(u) + eps * self.h1(u)), start, ALWAYS)[0]

    def decay(self, eps):
        return np.exp(-self.k * ALWAYS / eps)

    def q1(self, eps):
        u, k, s, w, tau, E = self.u0, self.k, self.s, self.w, ALWAYS / eps, self.decay(eps)
        drift = self.f(u, self.phi(u))
        forced = s * (1 - self.phi(u) + w) * tau + w * drift * tau**2 / 2 - w * s * (1 - E) / k
        return -E * (self.h1(u) + self.slope(u) * s + self.bv * forced)


def reduced_hosts(p, mu_d):
    """Solve (2.26), which for mu_d = 0 is (2.34)."""
    P, gamma, mu, mu_v, beta_v = p.beta_h * p.beta_v * p.V, p.gamma_h, p.mu_h, p.mu_v, p.beta_v
    r, K, rho = p.r, p.K, p.rho_h

    def rates(t, N, I, R):
        infection = P * (N - I - R) / N * I / (mu_v * N + beta_v * I)
        births = r * N * (1 - N / K)
        return (
            births - mu * N - mu_d * I,
            infection - (gamma + mu + mu_d) * I,
            gamma * I - (rho + mu) * R,
        )

    return integrate(rates, [p.N_h, p.I_h, p.R_h], YEARS)


def healthy_hosts(p):
    return p.K * (1 - p.mu_h / p.r)


@given(cases("vector-sis"), EPS)
def test_neither_population_has_more_infected_than_members(p, eps):
    """(2.3), (2.4): 0 <= I_h <= N_h and 0 <= I_v <= N_v for every eps."""
    shares = Expansion(p).full(eps)
    assert target(excess(-shares, shares - 1, scale=1)) < NOISE


@given(cases("vector-sis", "R0 < 0.999"), EPS)
def test_the_nonlethal_disease_dies_out_if_r0_is_below_one(p, eps):
    """(2.9): R0 = beta_h*beta_v/(mu_v*alpha_h) < 1 makes the disease-free state attract."""
    assert target(distance(p.solve(LATE, eps)[:, 0] / [p.N_h, p.N_v], 0, 1)) < NOISE


@given(cases("vector-sis", "R0 > 1.001"), EPS)
def test_the_nonlethal_disease_becomes_endemic_if_r0_is_above_one(p, eps):
    """(2.8), (2.10): the limit is the same positive point for every eps."""
    gain = p.beta_h * p.beta_v - p.mu_v * p.alpha_h
    hosts = p.N_h * gain / (p.beta_v * (p.beta_h + p.alpha_h))
    vectors = p.N_v * gain / (p.beta_h * (p.mu_v + p.beta_v))
    assert target(distance(p.solve(LATE, eps)[:, 0] / [hosts, vectors], 1, 1)) < NEAR


@given(cases("vector-sis"))
def test_the_reduced_equation_and_its_layer_have_first_order_for_all_time(p):
    """Theorem B.2 for (2.4): (2.7), (2.5) and the layer (2.11) give I_h and I_v to O(eps)."""
    x = Expansion(p)
    U = x.bulk(0)

    def error(eps):
        u, v = x.full(eps)
        return max(distance(u, U), distance(v, x.phi(U) + x.w * x.decay(eps)))

    assert target(shortfall(error, 1, x.largest)) < SLACK


@given(cases("vector-sis"))
def test_the_hosts_have_second_order_for_all_time(p):
    """Corollary 2.1, (2.16): I_h = U + eps*p1 + O(eps^2), with the sign of (2.15) mended."""
    x = Expansion(p)

    def error(eps):
        return distance(x.full(eps)[0], x.bulk(eps) - eps * x.s * x.decay(eps))

    assert target(shortfall(error, 2, x.largest)) < SLACK


@given(cases("vector-sis"))
def test_the_vectors_have_second_order_after_the_layer(p):
    """Corollary 2.1, (2.17), (2.18): I_v = phi(U) + eps*h1(U) + O(eps^2) for t >= 1."""
    x, after = Expansion(p), ALWAYS >= 1

    def error(eps):
        v, U = x.full(eps)[1], x.bulk(eps)
        return distance(v[after], (x.phi(U) + eps * x.h1(U))[after], v.max())

    assert target(shortfall(error, 2, x.largest)) < SLACK


@given(cases("vector-sis"))
def test_the_vectors_have_second_order_from_the_start_with_both_layer_terms(p):
    """Corollary 2.1, Theorem B.2: adding q0 + eps*q1 makes (2.18) hold for t >= 0."""
    x = Expansion(p)

    def error(eps):
        U, layer = x.bulk(eps), x.w * x.decay(eps) + eps * x.q1(eps)
        return distance(x.full(eps)[1], x.phi(U) + eps * x.h1(U) + layer)

    assert target(shortfall(error, 2, x.largest)) < SLACK


@given(cases("malaria:malaria", "mu_d <= r - mu_h"))
def test_the_malaria_model_follows_its_reduction_to_first_order(p):
    """Sections 2.3, 2.4: (2.26) gives the hosts of (2.19), and (2.24) the vectors for t >= 1."""
    N, I, _ = hosts = reduced_hosts(p, p.mu_d)
    vectors = p.V * np.array([np.ones_like(N), p.beta_v * I / (p.mu_v * N + p.beta_v * I)])

    def error(eps):
        full, after = p.solve(YEARS, eps), YEARS >= 1
        return max(distance(full[:3], hosts), distance(full[3:, after], vectors[:, after]))

    assert target(shortfall(error, 1, 1e-3)) < SLACK


@given(cases("malaria:low_death"))
def test_few_deaths_from_the_disease_drop_out_of_the_reduction(p):
    """Section 2.4: (2.34) gives the hosts of (2.33) to O(eps)."""
    hosts = reduced_hosts(p, 0)
    assert target(shortfall(lambda eps: distance(p.solve(YEARS, eps)[:3], hosts), 1, 1e-3)) < SLACK


@given(cases("malaria:malaria"), EPS)
def test_a_rare_infection_grows_exactly_if_r0_is_above_one(p, eps):
    """(2.28), (2.29): its rate x solves (x + c)(eps*x + mu_v) = c*mu_v*R0, for every eps."""
    N, c = healthy_hosts(p), p.gamma_h + p.mu_h + p.mu_d
    R0 = p.beta_h * p.beta_v * p.V / (N * p.mu_v * c)
    rate = np.roots([eps, eps * c + p.mu_v, c * p.mu_v * (1 - R0)]).max()
    # A start on the eigenvector, so rare that the system is linear.
    I_h = 1e-30 * N
    rare = p.but(N_h=N, I_h=I_h, R_h=0, N_v=p.V, I_v=I_h * (rate + c) / p.beta_h)
    t = 1 / (abs(rate) + c)
    assert target(abs(np.log(rare.solve([t], eps)[1, 0] / I_h) - rate * t)) < NEAR


@given(cases("malaria:reduced"))
def test_the_admissible_set_is_invariant(p):
    """(2.27): if N_h(0) <= K, then I_h >= 0, R_h >= 0 and I_h + R_h <= N_h."""
    N, I, R = p.solve(YEARS)
    assert target(excess(-I, -R, I + R - N, N - p.K, scale=N.max())) < NOISE


@given(cases("malaria:reduced"))
def test_the_infected_hosts_are_bounded(p):
    """Lemma 2.1: I_h <= exp(-c*t)*I_h(0) + beta_h*V/c*(1 - exp(-c*t))."""
    c = p.gamma_h + p.mu_h + p.mu_d
    bound = np.exp(-c * YEARS) * p.I_h - p.beta_h * p.V / c * np.expm1(-c * YEARS)
    assert target(excess(p.solve(YEARS)[1] - bound, scale=bound.max())) < NOISE


@given(cases("malaria:reduced", "R0 < 1", "theta >= 1", "I_h < F"))
def test_no_solution_leaves_the_tunnel(p):
    """Lemma 2.2: if R0 < 1 and (2.31) holds, I_h stays under the isocline F of (2.30)."""
    N, I, _ = p.solve(times(1000))
    assert target(excess(p.mu_d * I + p.mu_h * N - p.r * N * (1 - N / p.K), scale=p.K)) < NOISE


@given(cases("malaria:reduced", "R0 < 0.999", "theta >= 1"))
def test_the_disease_free_state_attracts_from_inside_and_outside_the_tunnel(p):
    """Lemmas 2.4 and 2.5, with (2.31) read as theta >= 1."""
    assert target(distance(p.solve(LATE)[:, 0], [healthy_hosts(p), 0, 0])) < NEAR


@given(cases("malaria:low_death", "R0 > 1.001"))
def test_the_endemic_state_attracts_when_few_die(p):
    """Section 2.4: for R0 > 1, (2.33) ends within O(eps) of (2.35) and (2.36), mended."""
    N, P = healthy_hosts(p), p.beta_h * p.beta_v * p.V
    c, loss = p.gamma_h + p.mu_h, p.rho_h + p.mu_h
    I = N * loss * (P - p.mu_v * c * N) / (P * (c + p.rho_h) + p.beta_v * loss * c * N)
    found = p.solve(LATE, 1e-14)[:3, 0]
    assert target(distance(found / [N, I, p.gamma_h / loss * I], 1, 1)) < NEAR


@scaled(0.5)
@given(cases("theory", "e == 0"))
def test_the_expansion_has_second_order_when_the_layer_is_nonlinear(p):
    """Theorem B.2, (B.5), (B.6), (B.10), (B.12), on a system of two slow and two fast variables."""
    k, w, d, at = p.k, p.w, p.d, times(10)

    def error(eps):
        def bulk(t, x1, x2):
            y1, y2 = x1, w * x1 + x2**2
            f1, f2 = 1 - x1 * y2, y1 - x2
            h1 = -f1 / x1
            h2 = w * h1 - 2 * x2 * f2 / k
            return f1 + eps * (d * y1 - x1 * h2), f2 + eps * (h1 - d * x2 * y2)

        lag = np.log1p((p.x1 / p.y1 - 1) * np.exp(-p.x1 * at / eps))
        z = (p.y2 - w * p.y1 - p.x2**2) * np.exp(-k * at / eps)
        layer = eps * np.array([p.x1 * (z / k - w * lag), lag])
        return distance(
            p.solve(at, eps)[:2], integrate(bulk, [p.x1, p.x2] - layer[:, 0], at) + layer
        )

    assert target(shortfall(error, 2, 3e-3)) < SLACK


SLIPPED = "- alpha_h * I_h"


@pytest.mark.parametrize(
    ("theorem", "name", "slip", "case"),
    [
        (
            test_the_nonlethal_disease_dies_out_if_r0_is_below_one,
            "vector-sis",
            (SLIPPED, "- 0.98 * alpha_h * I_h"),
            {"eps": 0.1, "alpha_h": 4, "beta_v": 0.045},
        ),
        (
            test_the_nonlethal_disease_becomes_endemic_if_r0_is_above_one,
            "vector-sis",
            (SLIPPED, "- 1.001 * alpha_h * I_h"),
            {"eps": 0.1},
        ),
        (
            test_the_hosts_have_second_order_for_all_time,
            "vector-sis",
            (SLIPPED, "- (1 + 10*eps) * alpha_h * I_h"),
            {},
        ),
        (
            test_the_vectors_have_second_order_after_the_layer,
            "vector-sis",
            ("- mu_v * I_v", "- (1 + 10*eps) * mu_v * I_v"),
            {},
        ),
        (
            test_the_vectors_have_second_order_from_the_start_with_both_layer_terms,
            "vector-sis",
            ("- mu_v * I_v", "- mu_v * I_v + eps * N_v * exp(-tau)"),
            {},
        ),
        (
            test_few_deaths_from_the_disease_drop_out_of_the_reduction,
            "malaria:low_death",
            ("- eps * delta", "- sqrt(eps) * delta"),
            {},
        ),
        (
            test_a_rare_infection_grows_exactly_if_r0_is_above_one,
            "malaria:malaria",
            ("gamma_h + mu_h + mu_d", "gamma_h + mu_h"),
            {"eps": 1e-3},
        ),
        (
            test_the_admissible_set_is_invariant,
            "malaria:reduced",
            ("(N_h - I_h - R_h)", "(N_h - I_h)"),
            {"beta_h": 10},
        ),
        (
            test_the_expansion_has_second_order_when_the_layer_is_nonlinear,
            "theory",
            ("eps * d * y1", "eps * d * y2"),
            {"e": 0},
        ),
    ],
)
def test_a_slip_in_the_model_is_noticed(theorem, name, slip, case):
    fails(theorem, name, slip, **case)
