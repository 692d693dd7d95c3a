"""M'pika Massoukou and Traore 2017: hepatitis B with age structure.

The paper gives no age profiles. Ours are built from the rates and data of one cohort.
"""

import numpy as np
import pytest
from hypothesis import given, target
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import twoscale
from twoscale import age

from support.profiles import scaled
from support.theorems import EPS, NOISE, SLACK, Case, cases, excess, shortfall

COHORTS = cases("hbv:cohort", "s + l + i + c + r + v > 0")
# The share of the newborn who are not vaccinated.
OMEGA = 0.6
# By then everyone who lived through the layer has left.
END = 1.25


def nominal():
    model = twoscale.load("hbv:cohort")
    return Case(model, {q.name: float(q.value) for q in model.domain.ranged})


def line(p, name, a):
    return p[f"{name}_0"] + (p[f"{name}_1"] - p[f"{name}_0"]) * a


def data(p, names, a, classical=True):
    """Return the initial density of some classes. Classical data meet the boundary condition."""
    births = sum(p[x] for x in "slicrv") / 3
    newborn = {"s": OMEGA * births, "v": (1 - OMEGA) * births}
    return (1 - a) ** 2 * sum(p[x] * a + (newborn.get(x, 0) if classical else p[x]) for x in names)


def population(p, groups, flows=(), *, classical=True, fertility=10, **more):
    """Return (3) to (5) for groups of classes, with the flows other than vaccination."""
    vaccination = [
        age.Flow("s", "v", lambda a, t: p.p * (1 + a) * (1 + np.sin(t) / 2)),
        age.Flow("v", "s", p.psi),
    ]
    return age.AgeModel(
        initial={x: lambda a, x=x: data(p, x, a, classical) for x in groups},
        max_age=1.0,
        mortality=lambda a, t: p.mu + 2 / (1 - a),
        births=[
            age.Birth(x, lambda a, t, share=share: share * fertility * a * (1 - a))
            for x, share in (("s", OMEGA), ("v", 1 - OMEGA))
        ],
        flows=[*vaccination, *flows],
        **more,
    )


def full_system(p, eps, **options):
    """Return (6)."""
    flows = [
        age.Flow("s", "l", lambda a, t: p.Lambda * (1 - a / 2), times="infectious"),
        age.Flow("l", "i", p.sigma / eps),
        age.Flow("i", "c", lambda a, t: line(p, "q", a) * p.gamma1 / eps),
        age.Flow("i", "r", lambda a, t: (1 - line(p, "q", a)) * p.gamma1 / eps),
        age.Flow("c", "r", lambda a, t: line(p, "gamma2", a) / eps),
    ]
    infectious = {"i": lambda a, t: 1 + a, "c": 0.5}
    return population(p, "slicrv", flows, integrals={"infectious": infectious}, **options)


def solve(p, eps, classical=True):
    """Solve (6) and the bulk part (12), (13) on one grid, so that their grid errors cancel."""
    model = full_system(p, eps, classical=classical)
    grid = age.graded_grid(model, END, cells=4)
    full = age.solve(model, grid.times, grid=grid)
    bulk = population(p, ["s", "licr", "v"], classical=classical)
    return full, age.solve(bulk, full.times, grid=full.grid)


def layer(p, a, tau, classical):
    """Return (27) in the classes l, i and c, with the factor q*gamma1 restored."""
    sigma, gamma1, gamma2, q = p.sigma, p.gamma1, line(p, "gamma2", a), line(p, "q", a)
    Es, E1, E2 = (np.exp(-rate * tau) for rate in (sigma, gamma1, gamma2))
    l, i, c = (data(p, x, a, classical) for x in "lic")
    b = sigma * l / (sigma - gamma1)
    chronic = (b + i) * (E2 - E1) / (gamma1 - gamma2) - b * (E2 - Es) / (sigma - gamma2)
    return {"l": l * Es, "i": i * E1 + b * (E1 - Es), "c": c * E2 + q * gamma1 * chronic}


def size(u):
    return sum(u.total(x)[0] for x in "slicrv")


def error(p, names, *, classical=True, layer=layer):
    """Return eps -> the largest L1 error of these classes in Theorem 5.1."""

    def at(eps):
        full, bulk = solve(p, eps, classical)
        fast = layer(p, full.ages, full.times[:, None] / eps, classical)
        near = fast | {"s": bulk["s"], "v": bulk["v"], "r": bulk["licr"] - sum(fast.values())}
        return np.max([full.norm(full[x] - near[x]) for x in names]) / size(full)

    return at


@scaled(0.3)
@given(COHORTS, EPS)
def test_the_whole_population_does_not_feel_the_disease(p, eps):
    """(6), (7): the sum n of the classes solves a problem that is free of eps."""
    full, bulk = solve(p, eps)
    gap = sum(full[x] for x in "slicrv") - bulk["s"] - bulk["licr"] - bulk["v"]
    assert target(excess(full.norm(gap), scale=size(full))) < NOISE


@scaled(0.3)
@given(COHORTS, EPS)
def test_each_class_lies_between_zero_and_the_whole_population(p, eps):
    """Section 2, (17): for p >= 0 and 0 <= q <= 1."""
    full, bulk = solve(p, eps)
    classes, n = np.array([full[x] for x in "slicrv"]), bulk["s"] + bulk["licr"] + bulk["v"]
    assert target(excess(-classes, classes - n, scale=n.max())) < NOISE


@scaled(0.2)
@given(COHORTS, st.floats(5, 60))
def test_the_population_grows_at_the_root_of_the_lotka_equation(p, fertility):
    """(8) to (10): the rate x solves int(beta*Pi*exp(-x*a)) = 1, so it has the sign of R_mu - 1."""

    def offspring(x):
        return quad(lambda a: fertility * a * (1 - a) ** 3 * np.exp(-(x + p.mu) * a), 0, 1)[0]

    def rate(cells):
        u = age.solve(population(p, ["s", "licr", "v"], fertility=fertility), [5, 6], cells=cells)
        return np.diff(np.log(u.total("s") + u.total("v")))[0]

    # Richardson extrapolation, good to a tenth of the difference between the grids.
    coarse, fine = rate(30), rate(60)
    root = brentq(lambda x: offspring(x) - 1, -40, 20)
    assert target(abs((4 * fine - coarse) / 3 - root) - abs(fine - coarse) / 10) < 1e-3


@scaled(0.3)
@given(COHORTS)
def test_the_susceptible_and_the_vaccinated_need_no_layer(p):
    """Theorem 5.1, (43) and (48): the bulk part gives s and v to O(eps) in L1."""
    assert target(shortfall(error(p, "sv"), 1, 1e-3)) < SLACK


@scaled(0.3)
@given(COHORTS)
def test_the_layer_alone_gives_the_infected_classes(p):
    """Theorem 5.1, (44), (45) and (46) mended: l, i and c are right to O(eps) in L1."""
    assert target(shortfall(error(p, "lic"), 1, 1e-3)) < SLACK


@scaled(0.3)
@given(COHORTS)
def test_the_recovered_are_the_bulk_part_less_the_layer(p):
    """Theorem 5.1, (47) mended: r is right to O(eps) in L1."""
    assert target(shortfall(error(p, "r"), 1, 1e-3)) < SLACK


@scaled(0.3)
@given(COHORTS)
def test_the_corner_layer_is_of_first_order(p):
    """Propositions 4.2 and 4.3: leaving it out costs O(eps) in L1, for infected newborn too."""
    assert target(shortfall(error(p, "slicrv", classical=False), 1, 1e-3)) < SLACK


@pytest.mark.parametrize(("name", "slipped"), [("l", "sigma"), ("c", "q_0"), ("r", "gamma2_1")])
def test_a_slip_in_the_layer_is_noticed(name, slipped):
    p = nominal()

    def wrong(p, *rest):
        return layer(p.but(**{slipped: 1.01 * p[slipped]}), *rest)

    assert shortfall(error(p, name, layer=wrong), 1, 1e-3) > SLACK


def test_the_first_order_is_sharp():
    p = nominal()
    assert shortfall(error(p, "sv"), 2, 1e-2) > SLACK
