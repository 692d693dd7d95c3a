import subprocess
import sys
from math import exp

import mpmath
import pytest


def test_solve_prints_the_closed_form(decay, run):
    header, row = run("solve", "decay.toml", "--times", "0.02", "--set", "k=2").stdout.splitlines()
    slow = exp(-0.04) / 0.98
    assert header == "t,x,y"
    expected = [0.02, exp(-0.04), slow + (3 - 1 / 0.98) * exp(-2)]
    assert list(map(float, row.split(","))) == pytest.approx(expected, rel=1e-10)


def test_solve_gives_the_digits_and_columns_asked_for(decay, run):
    done = run("solve", "decay.toml", "--times", "0.1", "--digits", 30, "--show", "twice,x")
    header, row = done.stdout.splitlines()
    with mpmath.workdps(40):
        assert abs(mpmath.mpf(row.split(",")[2]) - mpmath.exp(mpmath.mpf("-0.1"))) < 1e-30
    assert header == "t,twice,x"


def test_a_blow_up_is_status_3_with_its_time_and_the_rows_before_it(decay, run):
    decay.write_text(decay.read_text().replace("-k*x", "x^2"))
    done = run("solve", "decay.toml", "--times", "0.5,1,2", "--show", "x")
    assert (done.returncode, done.stdout) == (3, "t,x\n0.5,2\n")
    assert "t = 1" in done.stderr


def test_a_new_file_verifies_as_it_is_also_without_gmpy2(decay, run):
    assert run("new", "mine").returncode == 0
    assert run("verify", "mine.toml", "--examples", 5).returncode == 0
    script = "import sys; sys.modules['gmpy2'] = None; from twoscale.cli import run; run()"
    subprocess.run([sys.executable, "-c", script, "verify", "mine.toml"], check=True)


def test_reduce_prints_the_manifold_and_keeps_a_name_as_text(decay, run):
    decay.write_text(decay.read_text().replace('name = "decay"', 'name = "a_b & 5%"'))
    assert "y = x" in run("reduce", "decay.toml").stdout
    assert "a_b & 5%" not in run("reduce", "decay.toml", "--latex").stdout


def test_solve_prints_the_totals_of_a_structured_model(run):
    header, row = run("solve", "hbv", "--times", "0.5").stdout.splitlines()
    assert len(header.split(",")) == len(row.split(",")) == 7
