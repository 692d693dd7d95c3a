"""What the solver keeps true for any model, what it costs, and what it refuses."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from twoscale.age import AgeModel, Birth, Flow, graded_grid, solve
from twoscale.errors import InputError, SolveError

from support.profiles import scaled


def sis(eps=0.01, **changes):
    keys = {
        "initial": {"s": lambda a: 1 - a, "i": lambda a: a * (1 - a)},
        "max_age": 1.0,
        "mortality": lambda a, t: 1 / (1 - a),
        "flows": [Flow("s", "i", 2.0, times="force"), Flow("i", "s", lambda a, t: (1 + a) / eps)],
        "births": [Birth("s", 2.0)],
        "integrals": {"force": {"i": 1.0}},
    }
    return AgeModel(**keys | changes)


NAMES = "wxyz"
ARROWS = st.dictionaries(
    st.sampled_from([(i, j) for i in range(4) for j in range(4) if i != j]),
    st.floats(-2, 9).map(lambda power: 10**power),
    min_size=1,
)


@scaled(0.6)
@given(ARROWS, st.floats(0, 20))
def test_any_flows_keep_densities_nonnegative_and_conserve_each_cohort(arrows, frequency):
    flows = [
        Flow(NAMES[i], NAMES[j], lambda a, t, r=r, j=j: r * np.sin(frequency * (a + j * t)) ** 2)
        for (i, j), r in arrows.items()
    ]
    initial = dict(zip(NAMES, [lambda a: 1.0 * (a > 0.5), 0.0, 0.0, 1.0], strict=True))
    u = solve(AgeModel(initial=initial, max_age=1.0, flows=flows), [1e-6, 0.1, 0.3], cells=6)
    assert u.densities.min() >= 0
    totals = u.densities.sum(axis=0)
    assert np.abs(totals - np.round(totals)).max() < 1e-12


@pytest.mark.parametrize("eps", [1e-8, 1e-12, 1e-16])
def test_opposite_fast_flows_keep_their_balance_free_of_rounding(eps):
    flows = [
        Flow("x", "y", lambda a, t: (2 + np.sin(5 * t + a)) / eps),
        Flow("y", "x", lambda a, t: (1 + t) / eps),
    ]
    u = solve(AgeModel(initial={"x": 1.0, "y": 0.0}, max_age=1.0, flows=flows), [0.3], cells=64)
    initial = u.ages > 0.35
    x, y = u["x"][initial], u["y"][initial]
    assert np.abs(x + y - 1).max() < 1e-13
    assert x == pytest.approx(1.3 / (3.3 + np.sin(1.5 + u.ages[initial])), abs=1e-4)


@scaled(0.6)
@given(ARROWS)
def test_constant_rates_give_the_matrix_exponential(arrows):
    rates = {arrow: rate**0.4 for arrow, rate in arrows.items()}
    matrix = np.diag([-0.5, -0.5, -0.5, -3.5])
    for (i, j), rate in rates.items():
        matrix[j, i] += rate
        matrix[i, i] -= rate
    flows = [Flow(NAMES[i], NAMES[j], rate) for (i, j), rate in rates.items()]
    model = AgeModel(
        initial=dict(zip(NAMES, [1, 2, 3, 4], strict=True)),
        max_age=1.0,
        mortality=0.5,
        flows=[*flows, Flow("z", None, 3.0)],
    )
    u = solve(model, [0.5], cells=2)
    expected = expm(matrix / 2) @ [1, 2, 3, 4] / 2
    assert [u.total(x)[0] for x in NAMES] == pytest.approx(expected, abs=1e-11)


def test_a_shared_grid_cancels_the_error_of_the_slow_part_even_at_tiny_eps():
    def scaled_gap(eps):
        full = solve(sis(eps), [0.5], cells=10)
        slow = solve(sis(flows=[]), [0.5], grid=full.grid)
        return full.norm(full["s"] - slow["s"] - slow["i"])[0]

    assert scaled_gap(1e-12) < 1e-14


def test_steps_grow_more_slowly_than_the_logarithm_of_eps():
    steps = [len(solve(sis(eps), [2.0], cells=10).grid.times) for eps in (1e-2, 1e-4, 1e-8, 1e-16)]
    assert max(steps) < 1.3 * steps[0]


def test_nodes_either_scale_with_eps_or_stay_put():
    coarse, fine = (graded_grid(sis(eps), 2.0, cells=10).times for eps in (1e-6, 1e-9))
    layer = coarse < 0.05
    assert fine[layer] == pytest.approx(coarse[layer] / 1000, rel=1e-9, abs=0)
    assert fine[~layer] == pytest.approx(np.arange(1, 21) / 10)


def test_ten_times_the_horizon_is_ten_times_the_work():
    short, long = (solve(sis(1.0), [until], cells=10).work for until in (20.0, 200.0))
    assert long / short == pytest.approx(10, rel=0.1)


def peak_memory(until, cells):
    solve(sis(), [0.1], cells=2)
    tracemalloc.start()
    solve(sis(1.0, integrals={"force": {}}), [until], cells=cells)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def test_memory_is_at_most_linear_in_the_ages_and_barely_grows_with_the_horizon():
    base = peak_memory(2.0, 100)
    assert peak_memory(2.0, 400) < 4 * base
    assert peak_memory(20.0, 100) < 1.5 * base


def test_times_off_the_grid_and_time_zero_are_returned():
    model = AgeModel(initial={"n": 1.0}, max_age=2.0, mortality=1.0)
    times = np.array([0.0, 1e-300, 0.3, 0.3 + 1e-15, 1.7, 2.0, 5.0])
    expected = np.maximum(2 - times, 0) * np.exp(-times)
    assert solve(model, times, cells=7).total("n") == pytest.approx(expected, abs=1e-14)
    assert solve(model, [0]).total("n") == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flows": [Flow("i", "s", -1.0)]}, r"rate of i -> s is -1 at a = "),
        (
            {"flows": [Flow("i", None, lambda a, t: 0.5 - t)]},
            r"i -> death is -0\.\d+ at a = .*t = 0\.5",
        ),
        ({"mortality": lambda a, t: np.where(a > 0.5, np.nan, 1)}, "mortality is nan at a = "),
        ({"births": [Birth("s", -2.0)]}, "fertility into s is -2"),
        ({"initial": {"s": lambda a: a - 0.5, "i": 0}}, "initial density of s is -"),
        ({"integrals": {"force": {"i": -1.0}}}, "weight of i in force is -1"),
        ({"inflow": {"s": np.inf}}, "inflow of s is inf at t = "),
        (
            {"mortality": lambda a, t: np.ones(3)},
            r"mortality has shape \(3,\); expected one number",
        ),
        ({"initial": {"s": np.ones(50), "i": 0}}, r"shape \(50,\); expected one number or a func"),
        ({"mortality": lambda a: a}, r"mortality must be .* function of the NumPy arrays \(a, t\)"),
        ({"mortality": "high"}, "mortality must give real numbers"),
        ({"flows": [Flow("I", "s", 1.0)]}, "unknown compartment 'I'; did you mean 'i'"),
        ({"flows": [Flow("s", "i", 1.0, times="forse")]}, "unknown integral 'forse'"),
        ({"flows": [Flow("s", "s", 1.0)]}, "flows into itself"),
        ({"flows": [("s", "i", 1.0)]}, "flows must be a list of Flow"),
        ({"initial": [1.0, 2.0]}, "initial must be a dict"),
        ({"initial": {}}, "names 0 compartments"),
        ({"max_age": np.inf}, "max_age must be a positive finite number"),
    ],
)
def test_a_bad_model_is_named_in_the_error(changes, message):
    with pytest.raises(InputError, match=message):
        solve(sis(**changes), [1.0], cells=10)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1.0], {"cells": 10**6}, "cells must be a whole number from 2 to 5000"),
        ([1.0], {"cells": 2.5}, "cells must be a whole number"),
        ([1e9], {}, "the limits are 1,000,000 steps"),
        ([1e300], {}, "the limits are 1,000,000 steps"),
        (np.linspace(0, 1, 90_000), {"cells": 400}, "ask for fewer times"),
        ([2.0, 1.0], {}, "ascending"),
        ([-1.0], {}, "not negative"),
        ([], {}, "one or more numbers"),
        ([[1.0, 2.0]], {}, r"not shape \(1, 2\)"),
        ([3.0], {"grid": graded_grid(sis(), 2.0)}, "the grid reaches age 1 and time 2"),
        ([1.0], {"grid": graded_grid(sis(), 2.0), "cells": 5}, "not both"),
    ],
)
def test_bad_times_and_grids_are_refused(times, options, message):
    with pytest.raises(InputError, match=message):
        solve(sis(), times, **options)


def test_values_on_another_grid_are_refused():
    coarse, fine = (solve(sis(), [1.0], cells=cells) for cells in (4, 8))
    with pytest.raises(InputError, match="on one grid"):
        coarse.norm(fine["s"])
    with pytest.raises(InputError, match="unknown compartment 'r'"):
        coarse["r"]


def test_an_overflow_is_an_error_with_its_time():
    model = AgeModel(initial={"n": 1e300}, max_age=1.0, births=[Birth("n", 10.0)])
    with pytest.raises(SolveError, match=r"t = [12]\.\d+: the population overflows"):
        solve(model, [5.0])


def test_importing_the_interface_does_not_import_numba():
    code = "import sys, twoscale.age; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
