"""Controls for the measures that the theorems share."""

from math import exp, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.theorems import SLACK, distance, excess, integrate, shortfall, times

DECADES = st.floats(-2, 4).map(lambda x: 10**x)
ORDERS = st.sampled_from([1, 2])


@given(ORDERS, DECADES, st.floats(1e-6, 1), st.floats(0, 1e-9))
def test_an_order_is_seen_through_saturation_and_noise(order, constant, ceiling, noise):
    def error(eps):
        return 1 / (1 / (constant * eps**order) + 1 / ceiling) + noise

    assert shortfall(error, order) < SLACK


@given(ORDERS, DECADES, st.sampled_from([0.25, 0.5, 1]))
def test_a_lower_order_falls_short(order, constant, lack):
    assert shortfall(lambda eps: constant * eps ** (order - lack), order) > SLACK


@given(ORDERS, st.floats(2e-8, 1))
def test_an_error_that_levels_off_falls_short(order, level):
    assert shortfall(lambda eps: eps**order + level, order) == order


def test_a_small_term_of_lower_order_falls_short():
    assert shortfall(lambda eps: eps**2 + 0.01 * eps, 2) > SLACK


def test_a_missing_value_passes_no_measure():
    with pytest.raises(AssertionError):
        shortfall(lambda eps: nan, 1)
    assert not distance([1, nan], [1, 1]) < 1
    assert not excess([-1], [-1, nan], scale=1) < 1


def test_distance_and_excess_are_relative():
    assert distance([2, -8], [3, -8]) == 1 / 8
    assert distance([2, -8], 2, scale=5) == 2
    assert excess([-3, -1], 1, scale=4) == 1 / 4


@pytest.mark.parametrize("eps", [1e-2, 1e-7, 1e-14])
def test_the_times_meet_the_peak_of_a_layer(eps):
    tau = times(20) / eps
    assert (tau * np.exp(-tau)).max() == pytest.approx(exp(-1))


def test_scipy_is_right_to_well_under_the_floor_of_an_order():
    at = times(20, start=1)
    (found,) = integrate(lambda t, x: [x * (1 - x)], [1e-6], at)
    assert found == pytest.approx(1 / (1 + (1e6 - 1) * np.exp(-at)), rel=1e-10, abs=0)
