import gc
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.budget import checkpoint, within

from support.profiles import scaled

x = sp.Symbol("x")
instants = st.floats(0, 0.03)


def endless():
    for n in range(10**9):
        with sp.evaluate(False), mpmath.workdps(50):
            sp.Add(x, n)
        sp.expand((x + n) ** 3)


def run(step, threaded):
    """Off the main thread there is no timer, as on Windows."""
    if not threaded:
        return step()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(step).result()


@scaled(0.3)
@given(st.lists(instants, min_size=1, max_size=4), st.booleans())
def test_nested_limits_end_and_leave_nothing_behind(limits, threaded):
    def nested(rest):
        while rest:
            within(rest[0], lambda: nested(rest[1:]))
            sp.expand((x + 1) ** 2 + sp.Dummy())
        endless()

    def step():
        before = sys.getprofile(), threading.active_count(), mpmath.mp.dps
        assert within(limits[0], lambda: nested(limits[1:])) is None
        assert (sys.getprofile(), threading.active_count(), mpmath.mp.dps) == before
        assert x + x == 2 * x
        assert sp.Poly(sp.expand((x + 2) ** 3)).all_coeffs() == [1, 6, 12, 8]

    run(step, threaded)


@pytest.mark.parametrize("threaded", [False, True])
def test_an_inner_limit_leaves_the_outer_step_running(threaded):
    def outer():
        return within(0.01, endless), sp.factor(x**2 - 1)

    assert run(lambda: within(60, outer), threaded) == (None, (x - 1) * (x + 1))


@pytest.mark.skipif(sys.platform == "win32", reason="needs the timer")
def test_a_loop_without_calls_is_stopped():
    assert within(0.02, lambda: sp.multinomial_coefficients(30, 30)) is None


def test_a_numerical_step_stops_at_a_checkpoint():
    def step():
        while True:
            checkpoint()

    assert within(0.01, step, symbolic=False) is None


def test_an_error_passes_through():
    with pytest.raises(ZeroDivisionError):
        within(60, lambda: 1 / 0)


def test_a_full_collection_of_garbage_does_not_count():
    class Slow:
        def __del__(self):
            end = time.thread_time() + 0.3
            while time.thread_time() < end:
                pass

    def step():
        cycle = Slow()
        cycle.own = cycle
        del cycle
        gc.collect()
        checkpoint()
        return "done"

    assert within(0.2, step, symbolic=False) == "done"
