"""Marva, Bravo de la Parra and Poggiale 2012: strains in patches with fast periodic migration."""

from math import ceil, cos, pi, sin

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

PERIOD = 2 * pi
# The trapezoid rule converges geometrically on a period.
GRID = np.arange(256) * PERIOD / 256
# So rare that a strain obeys a linear equation for a period.
SEED = 1e-100
# In the model `regimes` every D_j is 2, and R_j = b_j/4. A strain with R_j 20% from 1 changes by
# e^40 in this many periods.
LATE = PERIOD * ceil(40 / 0.4 / PERIOD)
PRESENT = ("I11 + I12 > 1e-6", "I21 + I22 > 1e-6")


def aggregated(p, start, at):
    """Solve (4) for the totals of both strains of `regimes`."""
    b1, b2, q, swing, season = p.b1, p.b2, p.q, p.swing, p.season

    def rates(t, I1, I2):
        v, S = (1 - swing * cos(t)) / 2, (1 + season * sin(t)) * (1 - I1 - I2)
        B1, B2 = b1 * (v * 0.9 + (1 - v) * 0.1), b2 * (v * q + (1 - v) * (1 - q))
        return (B1 * S - 2) * I1, (B2 * S - 2) * I2

    return integrate(rates, start, at)


def spread(p, totals, at):
    """Return the six classes at the fast equilibrium (2), (3)."""
    (I1, I2), v = totals, (1 - p.swing * np.cos(at)) / 2
    S = 1 - I1 - I2
    return np.array([v * S, (1 - v) * S, 0.9 * I1, 0.1 * I1, p.q * I2, (1 - p.q) * I2])


def first_strain_orbit(p, at):
    """Return the periodic I_1* of Theorem 3. 1/I_1 has a linear equation, so a period fixes it."""
    decay, end = np.exp(-PERIOD * (p.b1 / 2 - 2)), aggregated(p, [1, 0], [PERIOD])[0, 0]
    return aggregated(p, [(1 - decay) / (1 / end - decay), 0], at)


def distance_from_the_first_strain_orbit(p, late=LATE):
    at = GRID[::32]
    return distance(p.solve(late + at, SMALL_EPS), spread(p, first_strain_orbit(p, at), at), 1)


def seasonal(p, name):
    return p[f"{name}_mean"] * (1 + p[f"{name}_swing"] * np.sin(GRID + p[f"{name}_phase"]))


def global_number(p):
    """Return R as the solution of (1) shows it, from (6) and a rare strain's growth in a period."""
    w = seasonal(p, "k2") / (seasonal(p, "k1") + seasonal(p, "k2"))
    D = p.mu_mean + p.gamma_mean + np.mean((1 - w) * seasonal(p, "gamma_gap"))
    seed = 1e-150
    infected = p.but(S1=0.5, S2=0.5, I1=seed, I2=0).solve([PERIOD], SMALL_EPS)[2:].sum()
    return 1 + np.log(infected / seed) / (PERIOD * D)


@given(cases("multistrain:regimes"), EPS)
def test_the_simplex_is_invariant(p, eps):
    """(1): no class turns negative and the total stays 1, for every eps."""
    classes = p.solve(times(PERIOD), eps)
    assert target(excess(-classes, abs(classes.sum(axis=0) - 1), scale=1)) < NOISE


@scaled(0.5)
@given(cases("multistrain:regimes"))
def test_the_aggregated_system_gives_the_totals_to_first_order(p):
    """Theorem 1, (4): the totals of both strains are right to O(eps) from t = 0."""
    at = times(PERIOD)
    totals = aggregated(p, [p.I11 + p.I12, p.I21 + p.I22], at)

    def error(eps):
        _, _, I11, I12, I21, I22 = p.solve(at, eps)
        return distance([I11 + I12, I21 + I22], totals, 1)

    assert target(shortfall(error, 1)) < SLACK


@scaled(0.5)
@given(cases("multistrain:regimes"))
def test_the_fast_equilibrium_gives_the_patches_to_first_order(p):
    """Theorem 1, (2), (3): after the layer, each class is its total times its share, to O(eps)."""
    at = times(PERIOD, start=1)
    classes = spread(p, aggregated(p, [p.I11 + p.I12, p.I21 + p.I22], at), at)
    assert target(shortfall(lambda eps: distance(p.solve(at, eps), classes), 1)) < SLACK


@given(cases("multistrain:asymmetric"))
def test_a_rare_strain_grows_by_its_global_number(p):
    """(6): R = mean(B)/mean(D), where the shares v and w weigh the patches."""
    m1, m2, k1, k2, beta = (seasonal(p, x) for x in ("m1", "m2", "k1", "k2", "beta"))
    v, w = m2 / (m1 + m2), k2 / (k1 + k2)
    B = (beta + seasonal(p, "beta_gap")) * v * w + beta * (1 - v) * (1 - w)
    D = seasonal(p, "mu") + seasonal(p, "gamma") + seasonal(p, "gamma_gap") * (1 - w)
    assert target(abs(global_number(p) - B.mean() / D.mean())) < NEAR


@given(cases("multistrain:asymmetric"))
def test_migration_between_equal_patches_lowers_the_number(p):
    """(7), (8): the global number is below the local one."""
    equal = p.but(beta_gap_mean=0, gamma_gap_mean=0)
    assert target(global_number(equal) * (p.mu_mean + p.gamma_mean) / p.beta_mean) < 1


@given(cases("multistrain:asymmetric"))
def test_the_global_number_is_below_that_of_the_worse_patch(p):
    """(10) to (13): R < R_1 if patch 1 has more transmission and less recovery."""
    worse = (p.beta_mean + p.beta_gap_mean) / (p.mu_mean + p.gamma_mean)
    assert target(global_number(p) / worse) < 1


@scaled(0.5)
@given(cases("multistrain:regimes", "b1 < 3.2", "b2 < 3.2"))
def test_all_strains_die_out_if_all_numbers_are_below_one(p):
    """Theorems 2 and 5.1: (1) ends near (v(t), 0, ..., 0)."""
    at = GRID[::32]
    assert target(distance(p.solve(LATE + at, SMALL_EPS), spread(p, [0 * at] * 2, at), 1)) < NEAR


@scaled(0.5)
@given(cases("multistrain:regimes", "b1 > 4.8", PRESENT[0]))
def test_a_strain_alone_becomes_periodic_if_its_number_is_above_one(p):
    """Theorems 3 and 5.2: (1) ends near the one positive periodic solution of (4)."""
    alone = p.but(I21=0, I22=0)
    assert target(distance_from_the_first_strain_orbit(alone)) < NEAR


@scaled(0.5)
@given(cases("multistrain:regimes", "b1 > 4.8", "b2 < 3.2", *PRESENT))
def test_the_only_strain_with_a_number_above_one_prevails(p):
    """Theorems 4 and 5.3, for a strain that is present at the start."""
    assert target(distance_from_the_first_strain_orbit(p)) < NEAR


@scaled(0.5)
@given(cases("multistrain:regimes", "swing == 0", "b1 > 4.8", "b2 < 0.8*b1", *PRESENT))
def test_with_steady_shares_the_larger_number_excludes_the_other(p):
    """Section 6: competitive exclusion, which needs B_1/B_2 to be constant."""
    assert target(distance_from_the_first_strain_orbit(p, 2 * LATE)) < NEAR


@scaled(0.5)
@given(cases("multistrain:regimes", "b1 > 4.8"))
def test_a_second_strain_invades_by_its_invasion_number(p):
    """Section 6: beside I_1*, it grows exactly if Q_2 = mean(B_2*(1 - I_1*))/mean(D_2) > 1."""
    (resident, _), v = first_strain_orbit(p, GRID), (1 - p.swing * np.cos(GRID)) / 2
    B2 = p.b2 * (1 + p.season * np.sin(GRID)) * (v * p.q + (1 - v) * (1 - p.q))
    Q2 = np.mean(B2 * (1 - resident)) / 2
    rare = p.but(S1=0, I11=resident[0], I12=0, I21=SEED, I22=0)
    growth = np.log(rare.solve([PERIOD], SMALL_EPS)[4:].sum() / SEED)
    assert target(abs(growth - 2 * PERIOD * (Q2 - 1))) < NEAR


@pytest.mark.parametrize(
    ("theorem", "name", "slip", "case"),
    [
        (test_the_simplex_is_invariant, "regimes", ("mu1 + gamma11", "gamma11"), {"eps": 0.1}),
        (
            test_the_aggregated_system_gives_the_totals_to_first_order,
            "regimes",
            ('m12 = "9"', 'm12 = "9.01"'),
            {},
        ),
        (
            test_a_rare_strain_grows_by_its_global_number,
            "asymmetric",
            ("+ k1_phase", "+ k2_phase"),
            {},
        ),
        (
            test_all_strains_die_out_if_all_numbers_are_below_one,
            "regimes",
            ('gamma11 = "1"', 'gamma11 = "0.3"'),
            {"b1": 3, "b2": 2},
        ),
        (
            test_with_steady_shares_the_larger_number_excludes_the_other,
            "regimes",
            ('beta22 = "beta21"', 'beta22 = "1.5*beta21"'),
            {"swing": 0, "b2": 7},
        ),
        (
            test_a_second_strain_invades_by_its_invasion_number,
            "regimes",
            ('m22 = "10*q"', 'm22 = "9*q"'),
            {},
        ),
    ],
)
def test_a_slip_in_the_model_is_noticed(theorem, name, slip, case):
    fails(theorem, f"multistrain:{name}", slip, **case)
