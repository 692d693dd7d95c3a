"""Banasiak, Kimba Phongi and Lachowicz 2013: an SIS model with age structure."""

import numpy as np
import pytest
from hypothesis import given, target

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

T = times(20)
# The constants of Theorem 4.2 grow without bound toward n1 = nu, where the two branches cross.
# No finite range of eps serves all of an open set, so the data keep 1% from that edge.
PART_1 = ("detA >= 0", "n1 < 0.99*nu", "n2 < 0.99*c")
PART_2 = ("detA <= 0", "s + i > 1.01*nu", "n2 > 1.01*c", "i > 0")
# Condition (33), as far from its ends as keeps the slowest rate above 1e-6.
CONDITION_33 = ("b > 1.01*b_neutral", "b < 0.99*q*mu2/a1")
LATE = [1e10]


def matrix(p, death):
    """A of (22) for the death rate mu1, and A* of (23) for mu1s."""
    return np.array([[-(death + p.a1), p.b], [p.a1, -p.mu2]])


def linear(p, death, start, source=0):
    (a, b), (c, d) = matrix(p, death).tolist()
    return integrate(lambda t, n1, n2: [a * n1 + b * n2 + source, c * n1 + d * n2], start, T)


def threshold(p):
    return p.gamma / p["lambda"]


def infected_layer(p, i, n1, tau):
    """n1(0) - shat of (32), written so that it does not overflow."""
    rate = p["lambda"] * n1 - p.gamma
    decay, elapsed = np.exp(-abs(rate) * tau), -np.expm1(-abs(rate) * tau) / abs(rate)
    if rate > 0:
        return i / (decay + p["lambda"] * i * elapsed)
    return i * decay / (1 + p["lambda"] * i * elapsed)


def rest_point(p, s):
    """(n1, n2) at rest for a given s, as in (26)."""
    return np.linalg.solve(matrix(p, p.mu1s), [-(p.mu1s - p.mu1) * s, 0])


@given(cases("sis-age:sis", "I > 0"))
def test_without_demography_the_susceptible_tend_to_the_total_or_the_threshold(p):
    """Section 3.1, (9): if I(0) > 0, S tends to min(N, nu), and N = S + I stays."""
    nu, N = threshold(p), p.S + p.I
    assert target(distance(p.solve(LATE)[:, 0], [min(N, nu), max(N - nu, 0)], nu)) < NEAR


@given(cases("sis-age:compartments"), EPS)
def test_the_positive_octant_is_invariant(p, eps):
    """(11), (13): s, i and n2 stay >= 0 for every eps."""
    assert target(excess(-p.solve(T, eps), scale=threshold(p))) < NOISE


@given(
    cases("sis-age:full", *PART_1)
    | cases("sis-age:full", "detA <= 0", "n1 > 1.01*nu", "n2 > 1.01*c", "s < 0.999*n1"),
    EPS,
)
def test_the_set_v_is_invariant(p, eps):
    """(14), (17): 0 <= s <= n1 and n2 >= 0 for every eps.

    Near the face s = n1, where it repels, (14) amplifies rounding by exp(1/eps). So it is solved
    in the two cases of Theorem 4.2; the octant of (11) is the same set, and is tried everywhere.
    """
    s, n1, n2 = p.solve(T, eps)
    assert target(excess(-s, s - n1, -n2, scale=threshold(p) + n1.max())) < NOISE


@given(cases("sis-age:compartments"), EPS)
def test_the_population_lies_between_two_linear_systems(p, eps):
    """(16): exp(t A*) n(0) <= n(t) <= exp(t A) n(0)."""
    s, i, n2 = p.solve(T, eps)
    n = np.array([s + i, n2])
    lower, upper = (linear(p, death, n[:, 0]) for death in (p.mu1s, p.mu1))
    assert target(excess(lower - n, n - upper, scale=threshold(p) + upper.max())) < NOISE


@given(cases("sis-age:full", *PART_1))
def test_below_the_threshold_the_error_is_of_first_order(p):
    """Theorem 4.2 (1), Proposition 1: (22) and the layer (32) give (s, n1, n2) to O(eps)."""
    n1, n2 = linear(p, p.mu1, [p.n1, p.n2])

    def error(eps):
        s = n1 - infected_layer(p, p.n1 - p.s, p.n1, T / eps)
        return distance(p.solve(T, eps), [s, n1, n2], threshold(p) + n2.max())

    assert target(shortfall(error, 1)) < SLACK


@given(cases("sis-age:compartments", *PART_2))
def test_above_the_threshold_the_error_is_of_first_order(p):
    """Theorem 4.2 (2), Proposition 1: if i(0) > 0, (23) and the layer (32) give O(eps)."""
    total = p.s + p.i
    n1, n2 = linear(p, p.mu1s, [total, p.n2], source=threshold(p) * (p.mu1s - p.mu1))

    def error(eps):
        s = total - infected_layer(p, p.i, total, T / eps)
        return distance(p.solve(T, eps), [s, n1 - s, n2])

    assert target(shortfall(error, 1)) < SLACK


@given(cases("sis-age:healthy", "detA >= 0"))
def test_the_healthy_system_keeps_its_boxes(p):
    """(29): if det A >= 0, (22) keeps n1 <= v and n2 <= v*(mu1 + a1)/b."""
    ratio = (p.mu1 + p.a1) / p.b
    v = max(p.n1, p.n2 / ratio)
    n1, n2 = p.solve(times(1000))
    assert target(excess(n1 - v, n2 / ratio - v, scale=p.nu)) < NOISE


@given(cases("sis-age:endemic", "detA <= 0", "n1 >= nu", "n2 >= c"))
def test_the_endemic_system_stays_above_the_threshold(p):
    """Proof of Theorem 4.2 (2): if det A <= 0, (23) keeps n1 >= nu and n2 >= c."""
    n1, n2 = p.solve(times(100))
    assert target(excess(p.nu - n1, p.nu - n2 * p.b / (p.mu1 + p.a1), scale=p.nu)) < NOISE


@given(cases("sis-age:healthy", "detA != 0", "n1 + n2 > 0"))
def test_the_healthy_population_grows_exactly_if_det_a_is_negative(p):
    """(24), Lemma 4.1: both components end up growing at the larger eigenvalue of A."""
    A = matrix(p, p.mu1)
    slow, leading = np.sort(np.linalg.eigvals(A))
    # By then the other mode has fallen behind by a factor e^30.
    t = 30 / (leading - slow)
    before, after = p.solve([t, t + 1]).T
    rates = np.log(after / before)
    assert target(distance(rates, leading, 1)) < NOISE
    assert (rates * np.linalg.det(A) < NOISE).all()


@given(cases("sis-age:endemic", "b < 0.99*q*mu2/a1"))
def test_the_endemic_system_tends_to_its_rest_point(p):
    """(26), (27): if det A* > 0, n* attracts, and n1* > nu exactly if det A < 0."""
    n = p.solve(LATE)[:, 0]
    assert target(distance(n, rest_point(p, p.nu))) < NEAR
    assert (n[0] / p.nu - 1) * np.linalg.det(matrix(p, p.mu1)) < NOISE


@given(cases("sis-age:compartments", *CONDITION_33), EPS)
def test_the_endemic_equilibrium_is_stable_for_every_eps(p, eps):
    """Section 5: under (33), solutions return to s = nu + eps*(mu1s + a1)/lambda."""
    s = threshold(p) + eps * (p.mu1s + p.a1) / p["lambda"]
    n1, n2 = rest_point(p, s)
    nudged = p.but(s=1.001 * s, i=1.001 * (n1 - s), n2=0.999 * n2)
    assert target(distance(nudged.solve(LATE, eps)[:, 0], [s, n1 - s, n2])) < NEAR


@given(cases("sis-age:compartments", *CONDITION_33, "s <= nu", "s + i + n2 > 0"), EPS)
def test_below_the_threshold_the_healthy_outgrow_the_linear_system(p, eps):
    """Proposition 2, (35): while s <= nu, (s, n2) >= exp(t A) (s(0), n2(0)), which is unbounded."""
    s, _, n2 = p.solve(T, eps)
    below = np.logical_and.accumulate(s <= threshold(p) * (1 + NOISE))
    lag = (linear(p, p.mu1, [p.s, p.n2]) - [s, n2])[:, below]
    assert target(excess(lag, scale=threshold(p) + n2.max())) < NOISE


@pytest.mark.parametrize(
    ("theorem", "name", "slip", "case"),
    [
        (
            test_without_demography_the_susceptible_tend_to_the_total_or_the_threshold,
            "sis",
            ("- gamma*I", "- 1.001*gamma*I"),
            {},
        ),
        (test_the_positive_octant_is_invariant, "compartments", ("+ b*n2", "- b*n2"), {"eps": 0.1}),
        (test_the_set_v_is_invariant, "full", ("-p*s", "-0.99*p*s"), {"eps": 1e-3}),
        (
            test_the_population_lies_between_two_linear_systems,
            "compartments",
            ("-mu2*n2", "-0.99*mu2*n2"),
            {"eps": 0.1},
        ),
        (
            test_below_the_threshold_the_error_is_of_first_order,
            "full",
            ("+ d*s", "+ (d + sqrt(eps)/100)*s"),
            {},
        ),
        (
            test_above_the_threshold_the_error_is_of_first_order,
            "compartments",
            ("-(mu1s + a1)", "-(1.001*mu1s + a1)"),
            {},
        ),
        (
            test_the_endemic_system_tends_to_its_rest_point,
            "endemic",
            ("nu*d", "1.001*nu*d"),
            {"mu1s": 0.075},
        ),
        (
            test_the_endemic_equilibrium_is_stable_for_every_eps,
            "compartments",
            ("-(mu1s + a1)*i", "-(mu1s + 1.001*a1)*i"),
            {"eps": 0.1},
        ),
    ],
)
def test_a_slip_in_the_model_is_noticed(theorem, name, slip, case):
    fails(theorem, f"sis-age:{name}", slip, **case)
