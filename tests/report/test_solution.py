from fractions import Fraction

import numpy as np
import pytest

from twoscale.claims.file import load, loads
from twoscale.report.solution import plots

EPS = Fraction(1, 50)


def model(**rates):
    equations = ", ".join(f'{x} = "{f}"' for x, f in rates.items())
    starts = ", ".join(f"{x} = 1" for x in rates)
    return loads(
        f'model = {{ name = "m" }}\nequations = {{ {equations} }}\ninitial = {{ {starts} }}'
    )


def test_both_curves_follow_their_closed_forms_at_the_values_set(decay):
    values = {"k": Fraction(2), "x(0)": Fraction(5)}
    (y, twice), note = plots(load(decay), 2, EPS, values, ["y", "twice"])
    full, reduced = y.series
    slow = 5 / (1 - 2 / 50)
    assert full.y == pytest.approx(slow * np.exp(-2 * full.x) + (3 - slow) * np.exp(-50 * full.x))
    assert reduced.y == pytest.approx(5 * np.exp(-2 * reduced.x))
    assert (set(twice.series[1].y), note) == ({4}, "")


def test_a_model_in_fast_time_is_drawn_in_its_own_time():
    (y,), _ = plots(model(x="-eps*x", y="2*x - y"), 100, EPS, {}, ["y"])
    assert y.series[1].y == pytest.approx(2 * np.exp(-y.series[1].x / 50))


def test_the_reduced_solution_ends_at_a_fold():
    # The branch x = y^3/3 - y through x = 1 folds at x = -2/3.
    (y,), note = plots(model(x="-1", y="(x + y - y^3/3)/eps"), 3, EPS, {}, ["y"])
    assert [s.x[-1] for s in y.series] == pytest.approx([3, 5 / 3], rel=0.01)
    assert "ends early" in note


@pytest.mark.parametrize("rate, why", [("-y", ""), ("(y - x - 1/2)/eps", "no reduced solution")])
def test_without_a_reduction_only_the_solution_is_drawn(rate, why):
    (y,), note = plots(model(x="-x", y=rate), 0.1, EPS, {}, ["y"])
    assert len(y.series) == 1
    assert note.startswith(why) and bool(note) == bool(why)


@pytest.mark.parametrize("name, start", [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG")])
def test_the_command_prints_its_rows_and_writes_the_picture(decay, run, name, start):
    done = run("solve", "decay.toml", "--times", "1", "--plot", name)
    assert (done.returncode, done.stdout) == (0, run("solve", "decay.toml", "--times", "1").stdout)
    assert decay.with_name(name).read_bytes().startswith(start)


@pytest.mark.parametrize("options", ["decay.toml", "no/a.svg", "a.svg --times 0"])
def test_a_picture_that_cannot_be_made_is_refused_before_the_solve(decay, run, options):
    done = run("solve", "decay.toml", "--plot", *options.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert [path.name for path in decay.parent.iterdir()] == ["decay.toml"]
