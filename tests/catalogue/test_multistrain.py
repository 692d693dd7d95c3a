"""The random networks agree with independent methods, and their judges notice a 1% slip."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

from twoscale import catalogue
from twoscale.catalogue.competition import CompetitionProblem
from twoscale.catalogue.multistrain import PAPER, REGIMES, limits, structure
from twoscale.catalogue.multistrain.families import (
    file_domain,
    from_file,
    networks,
    random_network,
    steady_shares,
)
from twoscale.catalogue.multistrain.network import Network, Rates
from twoscale.catalogue.multistrain.systems import reduced_problem, solve_full
from twoscale.catalogue.routes import DOUBLES
from twoscale.model.point import Point
from twoscale.ode.full import full_system
from twoscale.search.sampler import Sampler
from twoscale.search.trial import Status

DOMINANT = networks((2, 1.05, 10), (0.7, 0.05, 0.95))


def network(**values):
    return random_network(Point(DOMINANT.fix(values)))


def regime(name):
    values = dict(zip(("b1", "b2", "q"), REGIMES[name], strict=True))
    return from_file("multistrain:regimes", Point(file_domain("multistrain:regimes", **values)))


def matrices(rates):
    return [m - np.diag(m.sum(axis=0)) for m in rates.migration[..., 0]]


def printed_system(t, y, net, eps):
    """System (1), term by term as the paper prints it."""
    rates, x = net.at(t), y.reshape(net.start.shape)
    beta, gamma, mu, S, I = rates.beta[..., 0], rates.gamma[..., 0], rates.mu[:, 0], x[0], x[1:]
    dS = mu * (S + I.sum(0)) - (beta * S * I).sum(0) - mu * S + (gamma * I).sum(0)
    moved = np.array([M @ row for M, row in zip(matrices(rates), x, strict=True)])
    return (moved / eps + np.vstack([dS, beta * S * I - (mu + gamma) * I])).ravel()


@pytest.mark.parametrize(("patches", "strains"), [(2, 1), (4, 3), (6, 4)])
def test_the_scaled_system_is_the_printed_one(patches, strains):
    net, times = network(patches=patches, strains=strains), np.array([0.01, 0.5, 3])
    options = {"args": (net, 0.3), "t_eval": times, "rtol": 1e-10, "atol": 1e-12}
    expected = solve_ivp(printed_system, (0, 3), net.start.ravel(), "DOP853", **options).y
    assert solve_full(net, 0.3, times).reshape(-1, 3) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["multistrain:fig1", "multistrain:regimes"])
def test_a_file_and_its_network_have_one_solution(name):
    model, times = catalogue.model(name), np.array([0.01, 1, 10])
    point = Point(model.domain)
    expected = full_system(model).solve(point, 0.05, times).T
    found = solve_full(from_file(name, point), 0.05, times).reshape(6, -1)
    assert found == pytest.approx(expected, abs=1e-8)


def test_draws_cover_every_shape_and_meet_the_hypotheses():
    shapes = set()
    for point in islice(Sampler(DOMINANT, 0).points(), 300):
        net = random_network(point)
        shapes.add(net.shape)
        rates = net.at(1.0)
        assert net.start.min() >= 0
        assert net.start.sum() == pytest.approx(1)
        assert rates.pack().min() >= 0
        for M, v in zip(matrices(rates), rates.fractions[..., 0], strict=True):
            (null,) = null_space(M).T
            assert v.min() > 0
            assert v == pytest.approx(null / null.sum())
    assert shapes == {(p, n) for p in range(2, 7) for n in range(1, 5)}


def test_steady_shares_keep_the_ratio_of_transmission():
    B, _ = steady_shares(Point(DOMINANT)).at([0, 1, 2]).aggregated
    assert np.ptp(B[0]) > 0.1
    assert np.ptp(B[0] / B[1]) < 1e-12


@pytest.mark.parametrize("name", REGIMES)
def test_each_regime_ends_as_its_invasion_numbers_say(name):
    net = regime(name)
    assert net.numbers == pytest.approx([float(b) / 4 for b in REGIMES[name][:2]])
    present = reduced_problem(net).late().sizes.mean(axis=0) > 1e-3
    assert present.tolist() == (limits.invasion_numbers(net) > 1).tolist()
    expected = {"extinction": [], "second-wins": [1], "coexistence": [0, 1]}
    expected["smaller-number-wins"] = [1]
    assert np.flatnonzero(present).tolist() == expected.get(name, [0])


def slip(monkeypatch, owner, name, change):
    """Replace a property or a method by one whose result is changed."""
    old = vars(owner)[name]
    if callable(old):
        monkeypatch.setattr(owner, name, lambda *args: change(old(*args)))
    else:
        monkeypatch.setattr(owner, name, property(lambda self: change(old.func(self))))


def more_transmission(pair):
    return 1.01 * pair[0], pair[1]


def more_removal(pair):
    return pair[0], 1.01 * pair[1]


def tilted(fractions):
    fractions = fractions.copy()
    fractions[:, 0] *= 1.01
    return fractions / fractions.sum(axis=1, keepdims=True)


def leaking(change):
    return np.concatenate([1.01 * change[:1], change[1:]])


@pytest.mark.parametrize(
    ("judge", "number", "owner", "name", "change"),
    [
        (structure.simplex, 2, Rates, "local", leaking),
        (structure.fast_equilibrium, 2, Rates, "fractions", tilted),
        (structure.aggregated_equations, 2, Rates, "aggregated", more_transmission),
        (structure.aggregated_equations, 2, Rates, "aggregated", more_removal),
        (structure.long_run_mean, 2, Network, "means", more_removal),
        (structure.threshold, 1.001, Network, "means", more_transmission),
        (structure.threshold, 0.999, Network, "means", more_removal),
        (limits.reduced_limit, 2, CompetitionProblem, "orbit", lambda orbit: 1.01 * orbit),
        (limits.full_limit, 2, CompetitionProblem, "orbit", lambda orbit: 1.01 * orbit),
        (limits.full_limit, 0.7, Rates, "spread", lambda state: 1.01 * state),
        (limits.aggregation, 2, Rates, "spread", lambda state: 1.01 * state),
    ],
)
def test_a_slip_of_one_percent_fails(monkeypatch, judge, number, owner, name, change):
    assert judge(network(number1=number), DOUBLES).status is Status.HOLDS
    slip(monkeypatch, owner, name, change)
    assert judge(network(number1=number), DOUBLES).status is Status.FAILS


@pytest.mark.parametrize("judge", [limits.aggregation, limits.full_limit])
def test_a_reduced_system_that_is_one_percent_off_fails(monkeypatch, judge):
    def off(net, precision):
        waves = replace(net.waves, beta=1.01 * net.waves.beta)
        return reduced_problem(replace(net, waves=waves), precision)

    monkeypatch.setattr(limits, "reduced_problem", off)
    assert judge(network(), DOUBLES).status is Status.FAILS


def test_coexistence_fails_where_one_strain_is_excluded(monkeypatch):
    assert limits.coexistence(regime("coexistence"), DOUBLES).status is Status.HOLDS
    assert limits.coexistence(regime("exclusion"), DOUBLES).status is Status.OUTSIDE
    monkeypatch.setattr(limits, "invasion_numbers", lambda net: np.array([2, 2]))
    assert limits.coexistence(regime("exclusion"), DOUBLES).status is Status.FAILS


def test_the_figure_shows_eradication_with_migration_and_persistence_without():
    (figure,) = PAPER.figures()
    late = [[series.y[-60:].mean() for series in panel.series[1:3]] for panel in figure.panels()]
    assert [first > 0.1 for first, _ in late] == [False, False, True, True]
    assert max(second for _, second in late) < 1e-4
