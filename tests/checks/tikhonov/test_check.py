from math import log

import pytest

from twoscale.checks.tikhonov import check as tikhonov
from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.errors import SolveError
from twoscale.verdict import Settings, Verdict

FOLD = 1.5 - log(2)


def outcome(slow, fast, initial, until=10, parameters=""):
    model = loads(f"""
        model = {{ name = "m" }}
        slow = {{ x = "{slow}" }}
        fast = {{ {fast} }}
        initial = {{ {initial} }}
        parameters = {{ {parameters} }}
        claim = [{{ id = "c", kind = "tikhonov", until = {until} }}]
    """)
    return check(model.claims[0].parts[0], Settings(examples=8))


@pytest.mark.parametrize(("until", "holds"), [(FOLD - 1e-5, True), (FOLD + 1e-5, False)])
def test_the_hypotheses_hold_up_to_a_fold_and_no_further(until, holds):
    found = outcome("-y", 'y = "x + y - y^3/3"', 'x = "2/3", y = 2', until)
    assert found.verdict is (Verdict.SUPPORTED if holds else Verdict.REFUTED)
    assert holds or found.reason.startswith("the manifold folds at t = 0.806853")


def test_a_rate_that_dips_close_to_0_does_not_refute():
    found = outcome("1 + y^2", 'y = "(abs(x - 0.496) + 1e-8)*(sin(x) - y)/100"', "x = 0, y = 1", 1)
    assert found.verdict is not Verdict.REFUTED


@pytest.mark.parametrize(
    ("slow", "fast", "time", "words"),
    [
        ("1", 'y = "y*(x - 3 - y)"', 2, "eigenvalue of the fast Jacobian turns positive"),
        ("1", 'y = "(x - 2)*y - z", z = "y + (x - 2)*z"', 1, "Hopf"),
        ("-x", 'y = "(t - 1.234)^2*(x - y)"', 1.234, "falls to 0"),
        ("-x", 'y = "(1 - 2*(t > 5.01)*(t < 5.0101))*(x - y)"', 5.01, "stops attracting"),
        (
            "-x",
            'y = "(1 - 2*exp(-1e8*(t - 5.01)^2))*(x - y)"',
            5.01 - 1e-4 * log(2) ** 0.5,
            "stops",
        ),
        # sqrt(x) = 2 exp(-t/2) - 1 reaches a pitchfork.
        ("-y - x", 'y = "x*y - y^3"', 2 * log(2), "at t = 1.38629"),
        ("1", 'y = "y - x"', 0, "repelling"),
        ("1", 'y = "y - 2"', 0, "stays on a repelling root"),
        ("1", 'y = "y^2 - x"', 0, "blows up"),
        ("1", 'y = "z", z = "-y"', 0, "fast oscillation"),
        ("1", 'y = "1 - x - y*z", z = "y*z - z"', 0, "not isolated"),
    ],
)
def test_a_failure_is_named_with_its_time(slow, fast, time, words):
    found = outcome(slow, fast, "x = 1, y = 2" + (", z = 1" if "z" in fast else ""))
    assert found.verdict is Verdict.REFUTED
    assert words in found.reason
    assert found.evidence["time"] == pytest.approx(time, rel=1e-6)
    assert found.evidence["confirmed_by"]


@pytest.mark.parametrize("rate", ["(t - 1.234)^2 + 1e-9", "exp(-10*t)", "1 + 1e6*(t > 5)"])
def test_a_small_or_jumping_rate_still_attracts(rate):
    assert outcome("-x", f'y = "({rate})*(x - y)"', "x = 1, y = 2").verdict is Verdict.SUPPORTED


def test_the_search_finds_the_start_on_the_repelling_root():
    start = "x = 1, y = {{ value = 1, range = [{}, 3] }}"
    assert outcome("-x", 'y = "y*(1 + x - y)"', start.format(1e-6)).verdict is Verdict.SUPPORTED
    found = outcome("-x", 'y = "y*(1 + x - y)"', start.format(0))
    assert (found.verdict, found.evidence["counterexample"]) == (Verdict.REFUTED, {"y": 0})


def test_a_start_only_within_rounding_of_a_repelling_root_is_no_counterexample():
    found = outcome("0", 'y = "(y - 1)*(2 - y)"', 'x = 1, y = "1 + 1e-17"')
    assert found.verdict is Verdict.INCONCLUSIVE


def test_a_second_solver_in_trouble_confirms_nothing(monkeypatch):
    def stuck(*_):
        raise SolveError("LSODA stops", 0.1)

    monkeypatch.setattr(tikhonov, "_lsoda", stuck)
    assert outcome("1", 'y = "y^2 - x"', "x = 1, y = 2").verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize("rate", ["y*(1 - y/1e50)", "y*(1 - y/1e120)"])
def test_a_layer_that_grows_for_many_decades_and_then_settles_holds(rate):
    assert outcome("-x", f'y = "{rate}"', "x = 1, y = 2").verdict is Verdict.SUPPORTED


@pytest.mark.parametrize("rate", ["y^2*(1 - y/1e50)", "1 - (y/1e50)^2", "y - y^2/1e200"])
def test_growth_that_ends_beyond_the_solver_s_reach_is_no_counterexample(rate):
    assert outcome("-x", f'y = "{rate}"', "x = 1, y = 2").verdict is not Verdict.REFUTED


@pytest.mark.parametrize("rate", ["2*y - y^2/(1 + y)", "1/y", "exp(y)", "y*log(y)", "y^7"])
def test_growth_that_never_ends_refutes(rate):
    assert outcome("-x", f'y = "{rate}"', "x = 1, y = 2").verdict is Verdict.REFUTED
