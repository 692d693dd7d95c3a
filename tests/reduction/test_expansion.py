import random

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.errors import InputError, ReductionError
from twoscale.model.point import Point
from twoscale.ode.full import full_system
from twoscale.reduction.expansion import Expansion

from support.profiles import scaled


def errors(model, order, ladder, end, layer=True):
    """Return the largest relative error from t = 0 at each eps."""
    point = Point(model.domain)
    bound, found = Expansion(model, order).bind(point), []
    for eps in ladder:
        inside = eps / bound.arrival.rest.rate * np.geomspace(0.01, 50, 80)
        times = np.union1d(np.linspace(0, end, 200), np.geomspace(inside[-1], end, 200))
        times = np.union1d(times, inside).clip(max=end)
        true = full_system(model).solve(point, eps, times)
        gap = np.abs(bound.evaluate(eps, times, layer) - true).max(axis=0)
        found.append((gap / np.abs(true).max(axis=0)).max())
    return found


def observed_order(model, order, ladder, end, layer=True):
    coarse, fine = errors(model, order, ladder, end, layer)
    return np.log(coarse / fine) / np.log(ladder[0] / ladder[1])


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("end", [20, 1e6])
def test_the_host_vector_model_has_the_predicted_order(host_vector, order, end):
    assert observed_order(host_vector, order, [2e-5, 2e-6], end) == pytest.approx(
        order + 1, abs=0.1
    )


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_nonlinear_fast_equation_has_the_predicted_order(binding, order):
    assert observed_order(binding, order, [1e-2, 1e-3], 3) == pytest.approx(order + 1, abs=0.1)


def generated(build, slow, fast, nonlinear, forcing, seed):
    """Return a random system whose fast part is a contraction, so has one attracting root."""
    rng = random.Random(seed)
    xs, ys = [f"x{i}" for i in range(slow)], [f"y{i}" for i in range(fast)]

    def c(low=0.3, high=1.0):
        return f"({rng.choice('+-')}{rng.uniform(low, high):.2f})"

    def force():
        return {"": "0", "t": f"{c()}*sin(2*t + 1)", "tau": f"{c()}*exp(-tau)*cos(tau)"}[forcing]

    f = [
        f"{x} = -{x} + {c()}*{rng.choice(ys)}*cos({rng.choice(xs)}) + {force()} + eps*{c()}"
        for x in xs
    ]
    g = [
        f"{y} = -(2 + sin({rng.choice(xs)})/2)*{y} + {c()}*{rng.choice(xs)} + {force()}"
        + "".join(f" + {c(0.1, 0.5)}*{z}" for z in ys if z != y)
        + f" + eps*{c()}*{y}"
        + (rng.choice([f" - {y}^3", f" - exp({y})", f" - tanh({y})"]) if nonlinear else "")
        for y in ys
    ]
    initial = ", ".join(f"{z} = {rng.uniform(0.5, 1.5):.2f}" for z in (*xs, *ys))
    return build(slow=";".join(f), fast=";".join(g), initial=initial)


@scaled(0.32)
@given(
    slow=st.integers(1, 3),
    fast=st.integers(1, 3),
    nonlinear=st.booleans(),
    forcing=st.sampled_from(["", "t", "tau"]),
    seed=st.integers(0, 10**6),
)
def test_generated_systems_have_the_predicted_order(build, slow, fast, nonlinear, forcing, seed):
    model = generated(build, slow, fast, nonlinear, forcing, seed)
    for order in range(3):
        assert observed_order(model, order, [3e-3, 1e-3], 3) == pytest.approx(order + 1, abs=0.1)


def test_each_order_up_to_the_limit_matches_an_exact_solution(build):
    """x' = -y, eps y' = x - y has the slow manifold y = sum of Catalan numbers times eps^n x."""
    model = build(slow="x = -y", fast="y = x - y", initial="x = 1, y = 3")
    bound = Expansion(model, 8).bind(Point(model.domain))
    assert bound.manifold([2.0]).ravel() == pytest.approx(
        2 * np.array([1, 1, 2, 5, 14, 42, 132, 429, 1430])
    )
    assert observed_order(model, 8, [0.04, 0.02], 2) == pytest.approx(9, abs=0.2)
    with pytest.raises(InputError, match="from 0 to 8"):
        Expansion(model, 9)


def test_high_precision_shows_an_error_far_below_doubles(binding):
    point, found = Point(binding.domain), []
    bound = Expansion(binding, 2).bind(point, digits=30)
    for eps in (1e-7, 1e-8):
        times = [0, eps / 10, eps, 0.1, 0.5]
        true = full_system(binding).solve_precise(point, eps, times, digits=30)
        with mpmath.workdps(40):
            found.append(float(np.abs(bound.evaluate(eps, times) - true).max()))
    assert found[0] < 1e-19
    assert found[0] / found[1] == pytest.approx(1000, rel=0.01)


def test_a_carried_root_keeps_twelve_digits(binding):
    assert max(errors(binding, 2, [1e-9], 3)) < 2e-12


def test_no_term_grows_with_time(build):
    """A series in eps for x = exp(-eps t) would be useless once t is of the size 1/eps."""
    model = build(slow="x = -eps*y", fast="y = x - y", initial="x = 1, y = 2")
    assert max(errors(model, 1, [1e-4], 1e5)) < 1e-7


def test_a_forced_orbit_is_followed_for_many_periods(build):
    model = build(slow="x = y - 2*x", fast="y = x + sin(t) - y - y^3", initial="x = 1, y = 2")
    assert observed_order(model, 1, [1e-3, 1e-4], 300) == pytest.approx(2, abs=0.1)


def test_a_model_may_have_no_slow_variable(build):
    model = build(fast="y = 2 + sin(t) - y - y^3", initial="y = 0")
    assert observed_order(model, 2, [1e-2, 1e-3], 5) == pytest.approx(3, abs=0.1)


def test_a_rate_switched_on_at_zero_acts_in_the_layer(build):
    model = build(slow="x = (t > 0)*y", fast="y = -x - y", initial="x = 1, y = 2")
    assert observed_order(model, 1, [1e-3, 1e-4], 2) == pytest.approx(2, abs=0.1)


def test_a_half_power_is_expanded_at_zero_as_far_as_it_is_smooth(build):
    model = build(slow="x = y - x", fast="y = 3/(1 + x^2.5) - y", initial="x = 0, y = 5")
    assert observed_order(model, 1, [1e-3, 1e-4], 2) == pytest.approx(2, abs=0.1)
    with pytest.raises(ReductionError, match="no value at the start"):
        Expansion(model, 3).bind(Point(model.domain))


def test_without_the_layer_the_shift_is_kept(build):
    model = build(slow="x = y", fast="y = -2*y", initial="x = 1, y = 3")
    bound = Expansion(model, 1).bind(Point(model.domain))
    assert bound.evaluate(0.1, [0, 1], layer=False) == pytest.approx(np.array([[1.15, 0]] * 2))
    assert bound.evaluate(0.1, [0]) == pytest.approx(np.array([[1, 3]]))


@pytest.mark.parametrize("order", [0, 2])
def test_the_expansion_ends_at_a_fold(build, order):
    """On Van der Pol's manifold t = 3/2 - log 2 passes between y = 2 and the fold at y = 1."""
    model = build(slow="x = -y", fast="y = x + y - y^3/3", initial='x = "2/3", y = 2')
    bound = Expansion(model, order).bind(Point(model.domain))
    assert np.isfinite(bound.evaluate(1e-4, [0.7])).all()
    with pytest.raises(ReductionError, match=r"the manifold folds at t = 0\.806853"):
        bound.evaluate(1e-4, [2])
