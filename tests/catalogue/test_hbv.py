"""The pieces of the hepatitis B claims against second methods, and how sharp the claims are."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

from twoscale import age
from twoscale.catalogue.hbv import PAPER, constants, corner, population, reference
from twoscale.catalogue.hbv.comparison import Comparison
from twoscale.catalogue.hbv.layers import corner_layer, initial_layer, rho
from twoscale.catalogue.hbv.orders import in_l1, order
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, NAMES, Case
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.model.domain import drawn
from twoscale.model.point import Point
from twoscale.search.trial import Status
from twoscale.verdict import Settings, Verdict

K, J = (Case.at(Point(domain)) for domain in (CLASSICAL, INCOMPATIBLE))


def at_the_nominal_case(claim_id):
    (part,) = next(c for c in PAPER.claims() if c.id == f"hbv/{claim_id}").parts
    nominal = Point(part.domain).numbers
    return check(replace(part, domain=part.domain.fix(nominal)), Settings(examples=1))


def test_the_initial_layer_is_the_exponential_of_the_fast_matrix():
    a, tau = np.array([0.3]), np.array([0.7])
    q, gamma2 = 0.9 - 0.6 * 0.3, 1.3
    matrix = np.array([[-6, 0, 0], [6, -4, 0], [0, 4 * q, -gamma2]])
    expected = expm(0.7 * matrix) @ [J.data(x, a)[0] for x in "lic"]
    found = initial_layer(J, a, tau).compartments(J, a, np.zeros(1))
    assert [found[x][0] for x in "lic"] == pytest.approx(expected, rel=1e-12)


def test_the_corner_layer_by_characteristics_agrees_with_the_solver():
    # The solver takes nonnegative unknowns: -l, -z, and -x = free - gamma1 rho/sigma * forced.
    eps = 0.05

    def edge(name):
        return lambda t: getattr(initial_layer(J, np.zeros(1), t / eps), name)

    def start(name):
        return lambda a: edge(name)(np.zeros(1)) * np.exp(-a / eps)

    model = age.AgeModel(
        initial={x: start(x) for x in "lzx"} | {"forced": 0.0},
        inflow={x: edge(x) for x in "lzx"},
        max_age=1.0,
        mortality=J.mu,
        flows=[
            age.Flow("l", "forced", lambda a, t: 6 * J.line("q", a) / eps),
            age.Flow("l", None, lambda a, t: 6 * (1 - J.line("q", a)) / eps),
            age.Flow("z", None, 4 / eps),
            *(age.Flow(x, None, lambda a, t: (1 + a) / eps) for x in ("x", "forced")),
        ],
    )
    u = age.solve(model, [0.2 * eps, eps], cells=60)
    found = corner_layer(J, eps, u.ages, u.times[:, None])
    expected = {"l": -u["l"], "z": -u["z"], "x": 4 * rho(J) / 6 * u["forced"] - u["x"]}
    for x, density in expected.items():
        assert (u.norm(getattr(found, x) - density) < 2e-3 * u.norm(density)).all()


def test_the_norm_of_a_corner_layer_is_that_of_quadrature():
    # With theta = 0 the norm grows with t, and the last time is 0.99.
    case = Case({"mu0": 1.0, "theta": 0.0, "delta1": 2.0, "delta2": 0.0})
    expected = quad(lambda a: 2 * np.exp(-a) * (1 - a) ** 2, 0, 0.99)[0]
    found = corner.largest_norms(corner.eta(case, 1e-4), 1e-4, 6)
    assert found["eta"] == pytest.approx(expected, rel=1e-5)


def test_the_corner_layer_does_not_vanish_for_nearly_classical_data():
    domain = CLASSICAL.extend(drawn("eps", 0.01, 1e-6, 1))
    for change in ({"c_0": 1e-6}, {"tilt": 1e-6}):
        assert corner.vanishes(Point(domain.fix(change)), 3).status is Status.FAILS


def test_the_errors_are_those_of_the_first_order_layer_equations():
    # With u the layer and C the fast matrix, error/eps tends to the e of
    # de/dtau = C e + (Lambda s, 0, 0) - (d/da + mu) u.
    a = (np.arange(200) + 0.5) / 200

    def layer(ages, tau):
        u = initial_layer(K, ages, np.array(tau)).compartments(K, ages, np.zeros(1))
        return np.array([u[x] for x in "lic"])

    def rhs(tau, flat):
        (l, i, c), u = flat.reshape(3, -1), layer(a, tau)
        force = (10 - 5 * a) * np.mean((1 + a) * u[1] + u[2] / 2)
        chain = [force * K.data("s", a) - 6 * l, 6 * l - 4 * i, (3.6 - 2.4 * a) * i - (1 + a) * c]
        ageing = (layer(a + 1e-6, tau) - layer(a - 1e-6, tau)) / 2e-6
        return (chain - ageing - 2 * u / (1 - a)).ravel()

    e = solve_ivp(rhs, (0, 3), np.zeros(600), t_eval=np.linspace(0, 3, 601), rtol=1e-6, atol=1e-9).y
    expected = np.abs(e.reshape(3, 200, -1)).mean(axis=1).max(axis=1)
    both = Comparison.of(K, 1e-6, 48)
    found = [error / 1e-6 for error, _ in both.errors(both.with_layer(), "lic").values()]
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("x", NAMES)
def test_an_approximation_that_is_a_thousandth_off_is_refuted(x):
    reading = in_l1(lambda both: {x: 1.001 * both.with_layer()[x]}, x)
    nominal = CLASSICAL.fix(Point(CLASSICAL).numbers)
    assert check(order(reading, nominal), Settings(examples=1)).verdict is Verdict.REFUTED


def test_a_first_constant_that_is_one_percent_off_is_refuted(monkeypatch):
    exact = constants.first_constant
    monkeypatch.setattr(constants, "first_constant", lambda case: 1.01 * exact(case))
    assert at_the_nominal_case("infection-excess").verdict is Verdict.REFUTED


def test_a_first_constant_of_zero_is_not_refuted_for_the_next_term():
    # The fractions add up to 1, so nobody is susceptible at first and the error is O(eps^2).
    fractions = {"l": "0.3", "i": "0.2", "c": "0.2", "r": "0.1", "v": "0.2"}
    values = {
        f"{x}_{end}": Fraction(fraction) for x, fraction in fractions.items() for end in (0, 1)
    }
    values |= {"k_0": 10, "k_1": 5, "p": 1, "omega": 1, "tilt": 3, "gamma1": 4, "sigma": 6}
    values |= {"h1_0": 1, "h1_1": 2, "h2_0": 2, "h2_1": 0.5, "gamma2_0": 1, "gamma2_1": 2}
    values |= {"q_0": 0.9, "q_1": 0.3, "psi": 0.5, "mu0": 0, "fertility": 0.3}
    (part,) = next(c for c in PAPER.claims() if c.id == "hbv/infection-excess").parts
    domain = part.domain.fix({**Point(part.domain).numbers, **values})
    assert check(replace(part, domain=domain), Settings(examples=1)).verdict is Verdict.SUPPORTED


@pytest.mark.parametrize("claim", ["lotka-root", "growth-bounds"])
def test_a_root_that_is_one_percent_off_is_refuted(monkeypatch, claim):
    exact = population.Vital.root
    monkeypatch.setattr(population.Vital, "root", lambda vital: 1.01 * exact(vital))
    assert at_the_nominal_case(claim).verdict is Verdict.REFUTED


def test_solve_prints_only_right_digits():
    # Without infection l is known along characteristics, and n is exp(-t/2) (1 - a)^2.
    values = {"omega": Fraction(1), "p": Fraction(0), "k_0": Fraction(0), "k_1": Fraction(0)}
    found = PAPER.structured["hbv"]([1.5, 0.005], 0.01, values | {"mu0": Fraction(1, 2)})
    assert sum(found.values()) == pytest.approx(np.exp(-np.array([0.75, 0.0025])) / 3, abs=2e-5)
    latent = np.exp(-3.0025) * quad(lambda a: 0.2 * (a - 0.005) * (1 - a) ** 2, 0.005, 1)[0]
    decimals = len(f"{found['l'][1]:.15f}".rstrip("0")) - 2
    assert decimals >= 6
    assert abs(found["l"][1] - latent) <= 10.0**-decimals
    assert found["l"][0] == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sigmaa": 1}, "unknown name 'sigmaa'; did you mean 'sigma'"),
        ({"p": -1}, "hbv: the rate of s -> v is -1"),
        ({"l_1": 2}, "hbv: the initial density of s is -"),
        ({"fertility": 0}, "must be positive"),
    ],
)
def test_solve_refuses_bad_values(values, message):
    with pytest.raises(InputError, match=message):
        PAPER.structured["hbv"]([1.0], 0.01, {k: Fraction(x) for k, x in values.items()})


@pytest.mark.parametrize("data", reference.DATA)
def test_the_error_estimate_of_the_totals_covers_a_finer_solve(data):
    rough, fine = (reference.trajectories(data, 0.01, cells) for cells in (8, 24))
    for system in ("full", "reduced"):
        assert (np.abs(rough[system].values - fine[system].values) <= rough[system].errors).all()
        assert fine[system].errors.max() < 1e-4


def test_the_text_of_the_mathematics_tells_the_two_data_apart():
    classical, incompatible = map(reference.mathematics, reference.DATA)
    assert "l_0 = 0\n" in classical
    assert "l_0 = 1/5\n" in incompatible


def test_the_note_on_47_names_every_change_that_the_layer_of_r_needs():
    sigma, gamma1, gamma2, q, l0, i0, c0, tau = 6, 4, 1.5, 0.7, 0.3, 0.2, 0.1, 0.4
    chain = [[-sigma, 0, 0], [sigma, -gamma1, 0], [0, q * gamma1, -gamma2]]
    # The four compartments keep their sum w, so r - w is minus the other three.
    exact = -np.sum(expm(np.array(chain) * tau) @ [l0, i0, c0])
    Es, E1, E2 = np.exp(-np.array([sigma, gamma1, gamma2]) * tau)
    z0 = sigma * l0 / (sigma - gamma1) + i0
    x0 = q * gamma1 / (gamma1 - gamma2) * z0 + c0
    others = (
        gamma1 * l0 / (sigma - gamma1) * Es
        - ((1 - q) * gamma1 - gamma2) / (gamma1 - gamma2) * z0 * E1
        + q * gamma1 * sigma * l0 / ((sigma - gamma1) * (sigma - gamma2)) * (E2 - Es)
    )
    assert others - x0 * E2 == pytest.approx(exact, rel=1e-12)
    assert others - x0 * E1 != pytest.approx(exact, rel=0.1)
