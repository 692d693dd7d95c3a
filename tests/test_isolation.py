"""The Python interface inside other people's programs."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import twoscale

from support.profiles import scaled

CLAIMS = ("sis-age/nu-given", "sis-age/part1-layer")


def verdicts(**options):
    return [result.verdict for result in twoscale.verify(*CLAIMS, examples=2, **options)]


@scaled(0.04)
@given(st.integers(0, 99))
def test_verify_works_inside_a_property(seed):
    assert verdicts(seed=seed) == ["refuted", "supported"]


def test_numpy_may_be_set_to_raise():
    with np.errstate(all="raise"):
        assert verdicts() == ["refuted", "supported"]
        assert np.geterr()["under"] == "raise"


def test_a_timeout_works_in_the_worker_of_a_pool():
    with multiprocessing.Pool(1) as workers:
        options = {"examples": 100_000, "timeout": 0.5}
        (result,) = workers.apply(twoscale.verify, CLAIMS[1:], options)
    assert "timed out" in result.reason


def test_threads_keep_their_digits_and_leave_the_precision_of_mpmath():
    model, before = twoscale.load("vector-sis"), mpmath.mp.dps

    def solved(digits):
        return twoscale.solve(model, [1e-4], digits=digits, confirm=False).values.tolist()

    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(solved, [15, 25, 35]))
    assert mpmath.mp.dps == before
    assert together == [solved(digits) for digits in (15, 25, 35)]


def test_the_package_and_its_plugin_import_no_numpy():
    script = "import sys, twoscale.cli, twoscale.pytest_plugin; assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
