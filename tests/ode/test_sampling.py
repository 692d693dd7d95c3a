"""The compiled helpers of a search, against NumPy."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from twoscale.ode.hidden_instability import suspects
from twoscale.ode.program import Program
from twoscale.ode.sampling import beside_peaks, raise_peaks, sample_times, step_ends

from support.profiles import scaled

ASCENDING = st.lists(st.floats(0, 10), max_size=12).map(lambda x: np.sort(np.array(x, dtype=float)))


def tables(rows):
    """Three columns of samples, no two of one size, so that each peak has one place."""
    sizes = st.lists(st.floats(1e-6, 1e6), min_size=3 * rows, max_size=3 * rows, unique=True)
    signs = arrays(float, (rows, 3), elements=st.sampled_from([1, -1]))
    return st.builds(lambda size, sign: sign * np.reshape(size, (rows, 3)), sizes, signs)


@st.composite
def jacobians(draw):
    """A matrix whose rows have their own time scales, and a choice of its variables."""
    n = draw(st.integers(1, 5))
    entries = draw(arrays(int, (n, n), elements=st.integers(-30, 30), fill=st.nothing())) / 10
    scales = 10.0 ** draw(arrays(int, (n, 1), elements=st.integers(-1, 3)))
    return (entries - 2 * np.eye(n)) * scales, ~draw(arrays(bool, n))


@given(ASCENDING, ASCENDING, ASCENDING, st.floats(0, 4), st.floats(5, 12))
def test_sample_times_cut_both_meshes_within_the_interval(mesh, other, more, start, end):
    def inside(*parts):
        return np.unique(np.clip(np.concatenate([*parts, [start, end]]), start, end))

    steps = inside(mesh, other)
    halves = steps[:-1] + np.diff(steps) / 2
    expected = inside(steps, halves, more, start + (end - start) * np.arange(4) / 4)
    assert np.array_equal(sample_times(mesh, other, start, end, 2, 4, more), expected)


def test_steps_too_short_to_move_the_clock_leave_one_point_of_the_mesh():
    records = np.array([[0.0, 9], [1, 9], [1, 9], [2, 9]])
    assert step_ends(records, 2.0).tolist() == [0, 1, 2]


@given(tables(9))
def test_peaks_are_the_largest_sizes_and_the_first_gap_is_named(values):
    times, peaks = np.arange(9.0), np.zeros((2, 3))
    assert raise_peaks(times, values, peaks) == -1
    assert np.array_equal(peaks, [np.abs(values).max(axis=0), np.abs(values).argmax(axis=0)])
    values[4, 2], values[6, 0] = np.nan, np.inf
    assert raise_peaks(times, values, peaks) == 4


@given(st.integers(2, 12).flatmap(tables))
def test_a_closer_look_goes_beside_the_highest_samples_of_each_chosen_column(values):
    count, columns = len(values), np.array([0, 2])
    highest = np.abs(values[:, columns]).argsort(axis=0)[-3:].ravel()
    expected = [t for t in np.unique([highest - 0.5, highest + 0.5]) if 0 < t < count - 1]
    assert beside_peaks(np.arange(count * 1.0), values, columns, 3, 2).tolist() == expected


def cleared(matrix, chosen, reach):
    return not len(suspects(matrix.reshape(1, -1), chosen[None], np.array([reach])))


REACHES = st.sampled_from([0.0, 0.5, 5.0])


@scaled(4)
@given(jacobians(), REACHES)
def test_the_screen_clears_no_mode_that_grows_beyond_reach(jacobian, reach):
    matrix, chosen = jacobian
    modes = np.linalg.eigvals(matrix[chosen][:, chosen])
    assert not (cleared(matrix, chosen, reach) and ((modes.real > 0) & (abs(modes) > reach)).any())


@given(jacobians(), REACHES)
def test_the_screen_clears_a_dominant_negative_diagonal(jacobian, reach):
    matrix, chosen = jacobian
    assert cleared(matrix - np.diag(2 * np.abs(matrix).sum(axis=1) + 1), chosen, reach)


def test_a_program_runs_along_a_solution():
    a, t, x = sp.symbols("a t x", real=True)
    program = Program([a * t + x, sp.sqrt(x)], [a, t, x])
    times = np.linspace(0, 1, 70)
    values, finite = program.along(np.array([3.0]), times, times[:, None] ** 2)
    assert finite
    assert values == pytest.approx(np.column_stack([3 * times + times**2, times]))
    values, finite = program.along(np.array([3.0]), times, 0.9 - times[:, None])
    assert not finite
    assert np.array_equal(np.isnan(values[:, 1]), times > 0.9)


def test_precise_rows_follow_each_input_that_changes():
    a, x = sp.symbols("a x", real=True)
    rows = Program([a / x], [a, x]).precise_rows([[1, 2], [1, 4], [3, 4]], 30)
    assert rows == [[0.5], [0.25], [0.75]]
