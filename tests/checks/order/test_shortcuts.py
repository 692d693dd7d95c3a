"""Rules that save work in an order claim, each beside a false claim that it must not let pass."""

from math import exp

import pytest

from twoscale.checks.order.check import OrderCheck, check
from twoscale.checks.order.function import check_order
from twoscale.checks.order.slopes import Rung, Trend, estimate_order
from twoscale.claims.file import loads
from twoscale.model.point import Point
from twoscale.model.symbols import symbol
from twoscale.search.trial import Effort, Status
from twoscale.verdict import Settings, Verdict


def part(claim, slow='x = "-x"', fast='y = "x - y"', initial="x = 1\ny = 0"):
    text = (
        f'[model]\nname = "m"\n[slow]\n{slow}\n[fast]\n{fast}\n[initial]\n{initial}\n'
        "[parameters]\nk = { value = 0, range = [0, 1] }\n"
        f'[[claim]]\nid = "c"\nkind = "order"\n{claim}\n'
    )
    return loads(text).claims[0].parts[0]


@pytest.mark.parametrize(("size", "status"), [(1e-13, Status.HOLDS), (1e-9, Status.FAILS)])
def test_at_normal_effort_only_an_error_near_the_tolerance_counts_as_noise(size, status):
    claim = part(
        f'order = 1\ninterval = [0, 2]\napproximation.x = "exp(-t) + eps + {size}*k*exp(-t)"'
    )
    order = OrderCheck(claim, Settings())
    point = Point(order.domain, {symbol("k"): 1.0})
    trial = order.judge(point, Effort.NORMAL)
    if trial.status is Status.FAILS:
        trial = order.confirm(point, trial)
    assert trial.status is status, trial.reason


def test_a_judgement_does_not_depend_on_earlier_ones():
    claim = part('order = 1\ninterval = [0, 2]\napproximation.x = "exp(-t) + 1e-15*k"')
    order = OrderCheck(claim, Settings())
    points = Point(order.domain), Point(order.domain, {symbol("k"): 1.0})
    statuses = [order.judge(point, Effort.HIGHEST).status for point in 2 * points]
    assert statuses == 2 * [Status.HOLDS, Status.FAILS]


@pytest.mark.parametrize(
    ("errors", "holds"),
    [
        ((1e-2, 1e-5, 1e-8, 0), True),
        # The last slope is 1.4, and then the error may have changed its sign.
        ((1e-2, 1e-5, 4e-7, 0), False),
        # The error comes back out of the noise.
        ((1e-2, 1e-5, 1e-8, 0, 1e-8), False),
    ],
)
def test_one_rung_in_the_noise_ends_a_ladder_only_after_two_steep_slopes(errors, holds):
    rungs = [Rung(10.0**-k, error, 1e-12) for k, error in enumerate(errors, 1)]
    assert (estimate_order(rungs, 1).trend is Trend.HOLDS) is holds


def test_a_change_of_sign_on_a_rung_does_not_end_the_ladder():
    claim = part('order = 1\ninterval = [0, 2]\napproximation.x = "exp(-t) + 1e8*eps^2 - 1e-8"')
    assert check(claim, Settings(examples=2)).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("term", "verdict", "early"),
    [
        ("0.01", Verdict.REFUTED, True),
        ("0.01*(t > 30)", Verdict.REFUTED, False),
        # In doubles, this pre-asymptotic range looks like a failure.
        ("1e-3*eps/(eps + 1e-13)", Verdict.SUPPORTED, False),
    ],
)
def test_a_long_interval_is_cut_short_only_for_a_failure_near_its_start(term, verdict, early):
    claim = f'order = 1\ninterval = [0, 40]\napproximation.x = "sin(5*t)/5 + 1 + {term}"'
    outcome = check(part(claim, slow='x = "cos(5*t)"', fast='y = "-y"'), Settings(examples=2))
    assert outcome.verdict is verdict, outcome.reason
    assert ("near the start" in outcome.reason) is early


@pytest.mark.parametrize(
    ("rate", "holds"), [("1 - x", True), ("eps^2 - eps^3*x", False), ("eps^2*(2 - x)", False)]
)
def test_a_model_that_blows_up_at_the_first_probe_needs_a_firm_rest_below_it(rate, holds):
    # z blows up unless eps < 1e-7.
    slow = f'x = "{rate}"\nz = "1e7*eps*z^2 - z"'
    claim = 'order = 1\ninterval = [0, inf]\napproximation = { x = "1", z = "exp(-t)" }'
    outcome = check(part(claim, slow, initial="x = 1\nz = 1\ny = 0"), Settings(examples=2))
    assert outcome.verdict.holds is holds, outcome.reason


@pytest.mark.parametrize(("slip", "verdict"), [(0, Verdict.SUPPORTED), (1e-7, Verdict.REFUTED)])
def test_a_ladder_that_ends_early_in_doubles_is_carried_on_at_high_precision(slip, verdict):
    claim = f'order = 4\ninterval = [0, 2]\napproximation.x = "exp(-t) + eps^4 + {slip}*eps^3"'
    assert check(part(claim), Settings(examples=2)).verdict is verdict


@pytest.mark.parametrize("order", [1, 2, None])
def test_a_decay_between_two_rungs_is_found_by_bisection(order):
    assert check_order(lambda eps: exp(-1 / eps), order, floor=1e-15).verdict is Verdict.SUPPORTED


def test_a_corner_where_one_peak_overtakes_another_is_ridden_over():
    found = check_order(lambda eps: eps * max(1 - 300 * eps, 0.997), 1, smallest=1e-6, floor=0)
    assert found.verdict is Verdict.SUPPORTED
