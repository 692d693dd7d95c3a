"""Both integrators against closed forms, against each other and against SciPy."""

from functools import partial

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from twoscale.budget import within
from twoscale.errors import SolveError
from twoscale.model.symbols import EPS, PHASE, Mean, T
from twoscale.ode.control import PrecisionError
from twoscale.ode.radau.driver import CALL_STEPS
from twoscale.ode.system import System

from support.profiles import scaled

x, y, z = STATE = sp.symbols("x y z", real=True)
A = sp.Matrix(3, 3, sp.symbols("a:9", real=True))
LINEAR = System(STATE, A * sp.Matrix(STATE), A)
COMPETITION = System(
    STATE, [u * (1 - v) for u, v in zip(STATE, A * sp.Matrix(STATE), strict=True)], A
)


def decimals(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


def matrices(entries):
    return arrays(float, (3, 3), elements=entries, fill=st.nothing())


def states(entries):
    return arrays(float, 3, elements=entries, fill=st.nothing())


@given(matrices(decimals(-2, 2)), states(decimals(-2, 2)), st.sets(decimals(0, 4), min_size=1))
def test_linear_systems_follow_the_matrix_exponential(matrix, start, times):
    times = sorted(times)
    flows = np.array([expm(matrix * t) for t in times])
    try:
        found = LINEAR.solve(start, times, matrix.ravel())
    except PrecisionError:
        # A start without any of a growing mode leaves that mode to rounding.
        assert np.linalg.eigvals(matrix).real.max() > 0
        return
    scale = np.abs(flows).max(axis=(1, 2)) * np.abs(start).max()
    assert (np.abs(found - flows @ start).max(axis=1) <= 1e-11 * scale).all()


@scaled(0.1)
@given(matrices(decimals(0.2, 2)), states(decimals(0.01, 2)))
def test_doubles_precise_numbers_and_scipy_agree(matrix, start):
    times = [0.3, 2.0, 9.0]
    ours = COMPETITION.solve(start, times, matrix.ravel())
    precise = COMPETITION.solve_precise(start, times, matrix.ravel(), digits=18).astype(float)
    # In logarithms, since a loser may fall under any absolute tolerance.
    scipy = solve_ivp(
        lambda _, u: 1 - matrix @ np.exp(u),
        (0, 9),
        np.log(start),
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-13,
    )
    assert ours == pytest.approx(precise, rel=1e-11, abs=0)
    assert ours == pytest.approx(np.exp(scipy.y.T), rel=1e-10, abs=0)


def forced(t, eps):
    """The solution of eps y' = sin(t) - y from y(0) = 1."""
    wave = (mpmath.sin(t) - eps * mpmath.cos(t)) / (1 + eps**2)
    return wave + (1 + eps / (1 + eps**2)) * mpmath.exp(-t / eps)


FORCED = System([y], [(sp.sin(T) - y) / EPS], [EPS])


@pytest.mark.parametrize("eps", [1e-1, 1e-4, 1e-8, 1e-12])
def test_a_fast_variable_is_right_between_steps_and_costs_the_same_for_any_eps(eps):
    path = FORCED.path([1], 3, [eps])
    times = np.append(np.linspace(0, 20 * eps, 50), np.linspace(0.01, 3, 200))
    assert path(times)[:, 0] == pytest.approx(
        [float(forced(t, eps)) for t in times], rel=1e-11, abs=0
    )
    assert len(path.mesh) < 100


@pytest.mark.usefixtures("either_arithmetic")
def test_fifty_digits_at_a_tiny_eps():
    times = ["1e-20", "3e-19", "0.7", "3"]
    found = FORCED.solve_precise([1], times, ["1e-20"], digits=50)[:, 0]
    with mpmath.workdps(70):
        exact = [forced(mpmath.mpf(t), mpmath.mpf("1e-20")) for t in times]
        assert np.abs(found / exact - 1).max() < 1e-48


def test_precise_numbers_agree_with_mpmaths_taylor_method():
    system = System([x, y], [y, (1 - x**2) * y - x], [])
    found = system.solve_precise([2, 0], [1], [], digits=30)[0]
    with mpmath.workdps(35):
        taylor = mpmath.odefun(lambda _, u: [u[1], (1 - u[0] ** 2) * u[1] - u[0]], 0, [2, 0])
        assert np.abs(found / taylor(1) - 1).max() < 1e-29


def test_a_long_chain_is_right_in_its_tiny_far_end():
    u = sp.symbols("u:20", real=True)
    system = System(u, [-u[0], *(u[k - 1] - u[k] for k in range(1, 20))], [])
    exact = [float(mpmath.exp(-0.01) * 0.01**k / mpmath.factorial(k)) for k in range(20)]
    assert system.solve([1] + [0] * 19, [0.01], [])[0] == pytest.approx(exact, rel=1e-11, abs=0)


def test_a_solve_longer_than_one_compiled_call_is_seamless():
    system, times = System([x, y], [y, -x], []), np.linspace(0, 2000, 777)
    assert len(system.path([0, 1], 2000, []).mesh) > CALL_STEPS
    assert system.solve([0, 1], times, [])[:, 0] == pytest.approx(np.sin(times), abs=1e-11)


@pytest.mark.parametrize("precise", [False, True])
def test_a_long_solve_can_be_cancelled(precise):
    system = System([x, y], [y, -x], [])
    solve = partial(system.solve_precise, digits=20) if precise else system.solve
    long = partial(solve, [0, 1], [1e9], [], max_steps=10_000)
    assert within(np.inf, long, symbolic=False, cancelled=lambda: True) is None


def test_a_logistic_switch_far_away_costs_no_steps():
    path = System([x], [1 - x + 1 / (1 + sp.exp(5 * (200 - T)))], []).path([1], 201, [])
    assert (path.mesh < 150).sum() < 15
    gain = mpmath.quad(lambda t: mpmath.exp(t - 1) / (1 + mpmath.exp(-5 * t)), [-20, -1, 0, 1])
    assert path([201])[0, 0] == pytest.approx(1 + float(gain), rel=1e-11)


def test_steps_keep_growing_at_rest():
    path = System([x], [1 - x**2], []).path([0], 1e30, [])
    assert path([1e30])[0, 0] == pytest.approx(1, rel=1e-14)
    assert len(path.mesh) < 100


def test_a_floor_is_dropped_when_components_grow_back_from_under_it():
    system = System([x, y], [(T - 12) * x + y - x, (T - 12) * y + x - y], [])
    assert system.solve([1, 1], [24], [], floor=1e-10)[0] == pytest.approx([1, 1], rel=1e-10)


@pytest.mark.parametrize("rate", [40, 43, 100, 1000])
def test_a_return_from_beyond_the_range_of_doubles_is_refused(rate):
    system = System([x, y], [(T - rate) * x + y - x, (T - rate) * y + x - y], [])
    with pytest.raises(PrecisionError, match="sank"):
        system.solve([1, 1], [2 * rate], [])


@pytest.mark.parametrize("eps", [3e-3, 1e-3, 1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("start", [1.1, 1.5, 2.0])
def test_a_switch_that_rounding_would_set_off_early_is_refused(eps, start):
    # x is within exp(-3/(8*eps)) of 1 at t = 1.5, while rounding would take it to 0 or 2.1.
    system = System([x], [(T - 1) * (x - 1) * x * (2.1 - x) / EPS], [EPS])
    with pytest.raises(PrecisionError, match="rounding"):
        system.solve([start], [1.5], [eps])
    with pytest.raises(PrecisionError, match="rounding"):
        system.solve_precise([start], [1.5], [eps], digits=16)


def test_an_exact_zero_stays_on_its_unstable_state():
    found = System([x, y], [x * (1 - y) / EPS, -y], [EPS]).solve([0, 0.5], [10], [1e-9])[0]
    assert found == pytest.approx([0, 0.5 * np.exp(-10)], rel=1e-11, abs=0)


def test_running_out_of_steps_says_so():
    with pytest.raises(SolveError, match="steps") as caught:
        System([x, y], [y, -x], []).solve([0, 1], [1e9], [], max_steps=2000)
    assert 0 < caught.value.time < 1e4


def test_a_mean_that_depends_on_the_state():
    # The mean is 1/sqrt(x^2 - 1), so x*sqrt(x^2 - 1) - acosh(x) grows at the rate 2.
    system = System([x], [Mean(1 / (x + sp.sin(PHASE)), 2 * sp.pi)], [])
    start, end = system.solve([1.2], [0, 3], [])[:, 0]
    rise = np.diff([u * np.sqrt(u**2 - 1) - np.arccosh(u) for u in (start, end)])
    assert rise == pytest.approx([6], rel=1e-11)


def test_a_relaxation_jump_is_followed_however_steep():
    # On the slow branch t = log(x/2) - (x^2 - 4)/2; at x = 1 the solution jumps to -2.
    system = System([x, y], [(y + x - x**3 / 3) / EPS, -x], [EPS])
    time = 1.5 - np.log(2) + (np.log(0.75) + 0.875)
    assert system.solve([2, 2 / 3], [time], [1e-14])[0, 0] == pytest.approx(-1.5, rel=1e-7)
