"""The solver against closed forms, manufactured solutions and SciPy."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from twoscale.age import AgeModel, Birth, Flow, graded_grid, solve
from twoscale.errors import SolveError

EPSILONS = (1.0, 1e-3, 1e-6)
A, T = sp.symbols("a t")


def numeric(expression):
    return sp.lambdify((A, T), expression)


def largest_error(model, exact, cells, until=2.0):
    """The L1 error summed over the compartments, at its largest over every step."""
    grid = graded_grid(model, until, cells=cells)
    u = solve(model, grid.times, grid=grid)
    t = u.times[:, None]
    return sum(u.norm(u[name] - f(u.ages, t)) for name, f in exact.items()).max()


def assert_second_order(model, exact, constant):
    """Order 2 from 32 to 64 cells, and an error under constant/cells^2 whatever eps is."""
    coarse, fine = (largest_error(model, exact, cells) for cells in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert fine < constant / 64**2


def hepatitis(eps, *, k, q, gamma2, p, h1, mortality, beta, **rest):
    return AgeModel(
        mortality=mortality,
        flows=[
            Flow("s", "l", k, times="force"),
            Flow("s", "v", p),
            Flow("v", "s", 0.5),
            Flow("l", "i", 6 / eps),
            Flow("i", "c", lambda a, t: 4 * q(a, t) / eps),
            Flow("i", "r", lambda a, t: 4 * (1 - q(a, t)) / eps),
            Flow("c", "r", lambda a, t: gamma2(a, t) / eps),
        ],
        births=[
            Birth("s", lambda a, t: 0.6 * beta(a, t)),
            Birth("v", lambda a, t: 0.4 * beta(a, t)),
        ],
        integrals={"force": {"i": h1, "c": 0.5}},
        **rest,
    )


@pytest.mark.parametrize("eps", EPSILONS)
def test_order_two_against_the_stable_lotka_mckendrick_population(eps):
    # The population exp(-t/2) (1 - a)^2 is split by a fast flow among those alive at t = 0.
    def n(a, t):
        return np.exp(-t / 2) * (1 - a) ** 2

    def ill(a, t):
        return n(a, t) * np.maximum(a - t, 0) * np.exp(-3 * t / eps)

    model = AgeModel(
        initial={"well": lambda a: n(a, 0) - ill(a, 0), "ill": lambda a: ill(a, 0)},
        max_age=1.0,
        mortality=lambda a, t: 0.5 + 2 / (1 - a),
        flows=[Flow("ill", "well", 3 / eps)],
        births=[Birth("well", lambda a, t: 20 * a * (1 - a))],
    )
    assert_second_order(model, {"ill": ill, "well": lambda a, t: n(a, t) - ill(a, t)}, 2)


@pytest.mark.parametrize("eps", EPSILONS)
@pytest.mark.parametrize("lasting", [0, 1], ids=["layer", "layer and lasting infection"])
def test_order_two_against_a_manufactured_six_compartment_solution(eps, lasting):
    # With lasting infection the sources are O(1/eps), and the fast compartments stay O(1).
    n, tau = (1 - A) ** 2, T / eps
    layer, wave = sp.exp(-tau), lasting * (2 + sp.sin(3 * T)) / 8
    u = {
        "l": A * (layer + wave),
        "i": A * ((1 + tau) * layer + wave),
        "c": A**2 * (layer + wave),
        "r": A * (1 - layer),
        "v": 2 - A * sp.cos(T),
    }
    u = {"s": n - n * sum(u.values()) / 5} | {name: n * x / 5 for name, x in u.items()}
    s, l, i, c, _, v = u.values()
    k, q, gamma2, h1 = 10 - 5 * A, 0.9 - 0.6 * A, 1 + A, 1 + A
    p, mu = (1 + A) * (1 + sp.sin(T) / 2), 2 / (1 - A)
    # The integrals over age of h1 i and c/2.
    force = k * (7 * ((1 + tau) * layer + wave) + layer + wave) / 300
    moved = {
        "s": v / 2 - p * s - force * s,
        "l": force * s - 6 * l / eps,
        "i": (6 * l - 4 * i) / eps,
        "c": (4 * q * i - gamma2 * c) / eps,
        "r": (4 * (1 - q) * i + gamma2 * c) / eps,
        "v": p * s - v / 2,
    }
    rates = {"k": k, "q": q, "gamma2": gamma2, "p": p, "h1": h1, "mortality": mu}
    model = hepatitis(
        eps,
        **{name: numeric(rate) for name, rate in rates.items()},
        beta=numeric(20 * A * (1 - A)),
        max_age=1.0,
        initial={name: sp.lambdify(A, x.subs(T, 0)) for name, x in u.items()},
        sources={x: numeric(u[x].diff(T) + u[x].diff(A) + mu * u[x] - moved[x]) for x in u},
    )
    assert_second_order(model, {name: numeric(x) for name, x in u.items()}, 4)


@pytest.mark.parametrize("eps", EPSILONS)
def test_order_two_where_a_fast_balance_moves_with_age_and_time(eps):
    # The share w of the first patch obeys eps Dw = back - (away + back) w.
    w = 0.5 + sp.sin(2 * A + T) / 4
    back = 3 * w + eps * (w.diff(A) + w.diff(T))
    n = sp.exp(-A)
    model = AgeModel(
        initial={
            "x": sp.lambdify(A, n * w.subs(T, 0)),
            "y": sp.lambdify(A, n * (1 - w.subs(T, 0))),
        },
        max_age=1.0,
        mortality=1.0,
        flows=[Flow("x", "y", numeric((3 - back) / eps)), Flow("y", "x", numeric(back / eps))],
        inflow={"x": sp.lambdify(T, w.subs(A, 0)), "y": sp.lambdify(T, 1 - w.subs(A, 0))},
    )
    assert_second_order(model, {"x": numeric(n * w), "y": numeric(n * (1 - w))}, 1)


@pytest.mark.parametrize("eps", [1e-1, 1e-3, 1e-9])
@pytest.mark.parametrize("gap", [0.0, 1e-13])
def test_coinciding_rates_give_the_erlang_distribution(eps, gap):
    chain = [Flow("x", "y", 2 / eps), Flow("y", "z", (2 + gap) / eps), Flow("z", None, 2 / eps)]
    model = AgeModel(initial={"x": 1.0, "y": 0.0, "z": 0.0}, max_age=1.0, flows=chain)
    tau = np.array([0.1, 1.0, 5.0])
    expected = (1 - eps * tau) * 2 * tau**2 * np.exp(-2 * tau)
    assert solve(model, eps * tau, cells=4).total("z") == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("eps", [1e-2, 1e-6])
def test_the_corner_at_ages_and_times_of_size_eps_is_resolved(eps):
    # Nobody is born ill, so the data leave a step along a = t, which decays as exp(-t/eps).
    model = AgeModel(
        initial={"ill": lambda a: 1 + np.exp(-a / eps)},
        max_age=1.0,
        flows=[Flow("ill", None, 1 / eps)],
    )
    u = solve(model, [eps, 2 * eps], cells=20)
    alpha, tau = u.ages / eps, u.times[:, None] / eps
    exact = (alpha > tau) * (1 + np.exp(-np.abs(alpha - tau))) * np.exp(-tau)
    assert (((alpha < 4) & (u.widths > 0)).sum(axis=1) > 25).all()
    assert np.abs(u["ill"] - exact)[u.widths > 0].max() < 1e-9


@pytest.mark.parametrize("eps", [1e-3, 1e-8])
def test_a_lasting_layer_of_newborn_has_the_right_size(eps):
    flows = [Flow("ill", "well", 2 / eps)]
    model = AgeModel(initial={"ill": 0, "well": 0}, max_age=1.0, flows=flows, inflow={"ill": 1.0})
    assert solve(model, [0.5, 3], cells=10).total("ill") == pytest.approx(eps / 2, rel=1e-9)


def reference(rhs, start, times):
    ode = solve_ivp(
        rhs, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-100, first_step=1e-12
    )
    return ode.y


def young(total):
    """A density with this total on the ages up to 1, and smooth beyond."""
    return lambda a: total * 30 * (a * np.maximum(1 - a, 0)) ** 2


def totals_of_hepatitis(eps, times, cells, *, k, beta):
    """With constant rates and a greatest age that nobody reaches, the totals obey six ODEs."""
    start = dict(zip("slicrv", [0.4, 0.2, 0.15, 0.1, 0.05, 0.1], strict=True))

    def rhs(t, u):
        s, l, i, c, _, v = u
        born, infected = beta * u.sum(), k * (i + c / 2) * s
        slow = [0.6 * born + v / 2 - s - infected, infected, 0, 0, 0, 0.4 * born + s - v / 2]
        return slow + np.array([0, -6 * l, 6 * l - 4 * i, 2 * i - c, 2 * i + c, 0]) / eps - u

    model = hepatitis(
        eps,
        k=k,
        q=lambda a, t: 0.5,
        gamma2=lambda a, t: 1.0,
        p=1.0,
        h1=1.0,
        mortality=1.0,
        beta=lambda a, t: beta,
        max_age=times[-1] + 1,
        initial={name: young(total) for name, total in start.items()},
    )
    u = solve(model, times, cells=cells)
    return np.array([u.total(x) for x in start]), reference(rhs, list(start.values()), times)


@pytest.mark.parametrize("eps", [0.1, 1e-3, 1e-6])
def test_totals_converge_to_those_of_the_ordinary_equations(eps):
    errors = []
    for cells in (20, 40):
        found, expected = totals_of_hepatitis(eps, [eps, 3 * eps, 1.0], cells, k=10, beta=1.0)
        errors.append(np.abs(found - expected).max())
    assert errors[1] < errors[0] / 3
    assert errors[1] < 1 / 40**2


@pytest.mark.parametrize(("eps", "k", "until"), [(0.05, 5, 7.0), (0.01, 50, 4.0)])
def test_infection_returns_at_the_right_time_in_a_growing_population(eps, k, until):
    times = np.arange(0.5, until + 0.1, 0.25)
    found, expected = totals_of_hepatitis(eps, times, 60, k=k, beta=2.0)
    trough = expected[2].argmin()
    assert expected[2, trough] < 1e-10 and expected[2, trough:].max() > 0.1
    # The logarithm is right to a small share of its swing, from the trough to the new wave.
    assert np.abs(np.log(found[2] / expected[2])).max() < 0.01 * -np.log(expected[2, trough])


def test_a_return_from_below_the_range_of_doubles_is_refused():
    with pytest.raises(SolveError, match="sinks below the range of doubles"):
        totals_of_hepatitis(1e-4, [7.0], 10, k=2500, beta=2.0)


def test_infection_that_dies_and_is_imported_later_is_solved():
    eps = 1e-6
    model = AgeModel(
        initial={"s": 1.0, "i": 0.5},
        max_age=1.0,
        flows=[Flow("s", "i", 1.0, times="force"), Flow("i", "s", 1 / eps)],
        integrals={"force": {"i": 1.0}},
        sources={"i": lambda a, t: np.maximum(t - 0.5, 0) ** 2},
    )
    assert solve(model, [0.9], cells=20).total("i") == pytest.approx(0.16 * eps, rel=0.01)


@pytest.mark.parametrize("eps", [1e-2, 1e-6])
def test_two_groups_with_fast_frequency_dependent_infection_track_their_endemic_level(eps):
    def contact(t):
        return np.array([[2 + np.sin(3 * t), 1 + 0 * t], [0.5 + 0 * t, 3 + 0 * t]]) / eps

    def rhs(t, i):
        return (1 - i) * (contact(t) @ i) / 2 - i / eps

    infections = [
        Flow(f"s{j}", f"i{j}", lambda a, t, j=j, k=k: contact(t)[j, k], times=f"I{k}", per="N")
        for j in (0, 1)
        for k in (0, 1)
    ]
    start = {"s0": 1 - 1e-6, "i0": 1e-6, "s1": 1.0, "i1": 0.0}
    model = AgeModel(
        initial={name: young(total) for name, total in start.items()},
        max_age=2.0,
        flows=[*infections, Flow("i0", "s0", 1 / eps), Flow("i1", "s1", 1 / eps)],
        integrals={"I0": {"i0": 1.0}, "I1": {"i1": 1.0}, "N": dict.fromkeys(start, 1.0)},
    )
    times = [20 * eps, 0.5, 1.0]
    u = solve(model, times, cells=40)
    found = np.array([u.total("i0"), u.total("i1")])
    assert found == pytest.approx(reference(rhs, [1e-6, 0.0], times), abs=4e-3)
    assert len(u.grid.times) < 1000


@pytest.mark.parametrize("rate", [30.0, 1e7])
def test_an_outbreak_is_resolved_although_no_flow_is_fast_at_first(rate):
    flows = [Flow("s", "i", rate, times="force")]
    start = {"s": young(1.0), "i": young(1e-12)}
    model = AgeModel(initial=start, max_age=2.0, flows=flows, integrals={"force": {"i": 1.0}})
    grown = 1e-12 * np.exp([10, 27.6])
    u = solve(model, np.array([10, 27.6]) / rate, cells=80)
    assert u.total("i") == pytest.approx(grown / (1 + grown), rel=0.01)


def test_a_population_free_of_infection_stays_free_although_it_is_unstable():
    flows = [Flow("s", "i", 1e6, times="force"), Flow("i", "s", 1e3)]
    model = AgeModel(
        initial={"s": 1.0, "i": 0.0}, max_age=1.0, flows=flows, integrals={"force": {"i": 1.0}}
    )
    assert solve(model, [0.5], cells=10).total("i") == 0


def test_births_may_come_from_some_compartments_only():
    # Only adults bear, so the totals obey J' = 3 A - 2 J and A' = 2 J.
    model = AgeModel(
        initial={"young": young(1.0), "adult": 0.0},
        max_age=2.0,
        flows=[Flow("young", "adult", 2.0)],
        births=[Birth("young", 3.0, parents=["adult"])],
    )
    expected = reference(lambda t, u: [3 * u[1] - 2 * u[0], 2 * u[0]], [1.0, 0.0], [1.0])
    assert solve(model, [1.0], cells=80).total("young") == pytest.approx(expected[0], rel=1e-3)
