"""Verdicts on numbers from a grid, with errors whose orders and grid errors are known."""

from math import exp, log, nan

import pytest

from twoscale.checks.order.grid import GridCheck, judge_order, judge_vanishing
from twoscale.errors import SolveError
from twoscale.model.domain import Domain, drawn
from twoscale.search.check import run_check
from twoscale.search.trial import Status
from twoscale.verdict import Settings, Verdict


def errors(size, noise=1e-16):
    return lambda eps, cells: {"u": (size(eps, cells), noise)}


@pytest.mark.parametrize(
    ("size", "status"),
    [
        (lambda eps, n: eps * (1 + 1 / n**2), Status.HOLDS),
        (lambda eps, n: eps + 1e4 * eps**2, Status.HOLDS),
        (lambda eps, n: exp(-0.02 / eps), Status.HOLDS),
        (lambda eps, n: eps + 1e-5, Status.FAILS),
        (lambda eps, n: eps**0.9, Status.FAILS),
        (lambda eps, n: -eps * log(eps), Status.FAILS),
        (lambda eps, n: nan, Status.SUSPECT),
    ],
)
def test_first_order_is_told_from_nearly_first_order(size, status):
    assert judge_order(errors(size), 1, 6).status is status


def test_the_evidence_has_three_decades_and_the_effect_of_halving_the_grid():
    evidence = judge_order(errors(lambda eps, n: eps ** (1 + 0.1 / n**2)), 1, 6).evidence
    assert evidence["three_decades"]["u"] == {"eps": [1e-3, 1e-6], "order": 1.001}
    assert evidence["grid"]["cells"] == [6, 12]
    assert evidence["grid"]["order_moved_by_halving"] == pytest.approx(0.1 / 36 - 0.1 / 144, 0.05)


def test_a_coarse_grid_is_refined_until_it_agrees_with_the_next():
    trial = judge_order(errors(lambda eps, n: eps if n > 12 else eps * 20 / n), 1, 6)
    assert trial.status is Status.HOLDS
    assert trial.evidence["grid"]["cells"] == [24, 48]


@pytest.mark.parametrize(
    "size",
    [lambda eps, n: eps + 0.1 / n**2, lambda eps, n: eps**1.2 * n],
    ids=["grid error hides the order", "the grid misses the layer"],
)
def test_a_grid_that_never_settles_gives_no_verdict(size):
    trial = judge_order(errors(size), 1, 6)
    assert trial.status in (Status.UNDECIDED, Status.SUSPECT)
    assert "too coarse" in trial.reason


def test_a_small_error_is_followed_up_to_larger_eps_or_left_undecided():
    spanned = judge_order(errors(lambda eps, n: 1e-9 * eps), 1, 6)
    assert spanned.evidence["three_decades"]["u"]["eps"] == [1e-2, 1e-5]
    assert judge_order(errors(lambda eps, n: 1e-11 * eps), 1, 6).status is Status.UNDECIDED


def test_a_failed_solve_is_no_pass():
    def size(eps, cells):
        if eps > 1e-4:
            raise SolveError("overflow")
        return eps

    assert judge_order(errors(size), 1, 6).status is Status.SUSPECT


@pytest.mark.parametrize(
    ("gap", "status"),
    [
        (lambda n: 3 / n**2, Status.HOLDS),
        (lambda n: [0.0, 0.01 + 3 / n**2], Status.FAILS),
        (lambda n: 0.01 - 0.64 / n**2, Status.FAILS),
        (lambda n: [0.0, nan], Status.SUSPECT),
    ],
)
def test_a_gap_is_judged_by_its_limit(gap, status):
    assert judge_vanishing(gap, 1e-3, 8, "the gap").status is status


def test_a_gap_that_vanishes_slowly_is_not_refuted():
    assert judge_vanishing(lambda n: 1 / n**0.5, 1e-3, 8, "the gap").status is Status.SUSPECT


def test_a_failure_must_survive_refinement():
    def verdict(gap):
        def judge(point, cells):
            return judge_vanishing(lambda n: gap(point["x"], n), 1e-3, cells, "the gap")

        domain = Domain().extend(drawn("x", 0, 0, 1))
        return run_check(GridCheck(domain, judge, 4), Settings(examples=20))

    assert verdict(lambda x, n: x * (n < 16)).verdict is Verdict.SUPPORTED
    refuted = verdict(lambda x, n: 0.1 * (x > 0.5))
    assert refuted.verdict is Verdict.REFUTED
    assert refuted.evidence["counterexample"]["x"] > 0.5
    assert "refinement" in refuted.evidence["confirmed_by"]
