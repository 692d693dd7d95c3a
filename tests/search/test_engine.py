from fractions import Fraction
from itertools import islice
from math import nan

import pytest
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st

from twoscale.errors import InputError, SolveError
from twoscale.model.domain import Domain, drawn
from twoscale.model.symbols import symbol
from twoscale.search.engine import search
from twoscale.search.sampler import Sampler
from twoscale.search.trial import Status, Trial, by_margin
from twoscale.verdict import Settings, Verdict

from support.profiles import scaled

a, b, c = map(symbol, "abc")
BOX = Domain().extend(drawn("a", 0.5, 0, 1), drawn("b", 0.5, 0, 1), drawn("c", 1, 1e-3, 1e3))


def run(margin, domain=BOX, cheap=False, confirm=lambda point, trial: trial, **options):
    return search(
        domain, lambda p, _: by_margin(margin(p)), Settings(**options), confirm=confirm, cheap=cheap
    )


def test_a_true_claim_is_supported_by_the_draws_asked_for():
    outcome = run(lambda p: 1.0, examples=70)
    assert (outcome.verdict, outcome.examples) == (Verdict.SUPPORTED, 70)


@pytest.mark.parametrize(("width", "verdict"), [(1e-5, "REFUTED"), (1e-8, "SUPPORTED")])
def test_a_descent_stops_only_just_short_of_an_excluded_case(width, verdict):
    domain = Domain().extend(drawn("a", 0.9, 0, 1), assume=[sp.Ne(a, sp.Rational(1, 3))])
    assert (
        run(lambda p: abs(p["a"] - 1 / 3) - width, domain, examples=200).verdict is Verdict[verdict]
    )


def test_a_counterexample_is_short_and_keeps_what_it_can_of_the_nominal_case():
    outcome = run(lambda p: -1.0 if 0.7 < p["a"] < 0.95 else 1.0)
    found = outcome.evidence["counterexample"]
    assert found["a"] in (0.8, 0.9) or len(str(found["a"])) <= 4
    assert (found["b"], found["c"]) == (0.5, 1)


@scaled(0.3)
@given(st.floats(0.05, 0.95), st.floats(0.05, 0.95), st.integers(0, 99))
@example(0.5, 0.5078125, 0)
@example(0.5, 0.0625, 0)
def test_a_margin_that_slopes_leads_to_a_ten_thousandth_of_the_box(x, y, seed):
    outcome = run(lambda p: (p["a"] - x) ** 2 + (p["b"] - y) ** 2 - 3e-5, seed=seed)
    assert outcome.verdict is Verdict.REFUTED


def test_an_exact_zero_inside_a_range_is_tried():
    domain = Domain().extend(drawn("a", 0.3, -1, 2))
    assert run(lambda p: -1.0 if p["a"] == 0 else 1.0, domain).evidence["counterexample"] == {
        "a": 0
    }


def test_an_end_that_is_no_decimal_is_tried_and_reported_exactly():
    third = sp.Rational(1, 3)
    domain = Domain().extend(drawn("a", 0.1, 0, third))
    outcome = run(lambda p: 1.0 if p.exact[a] < third else -1.0, domain)
    assert outcome.evidence["counterexample"] == {"a": "1/3"}


def test_nan_never_passes():
    assert run(lambda p: nan if p["a"] == 1 else 1.0).verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(
    ("second", "verdict"),
    [(Status.HOLDS, Verdict.SUPPORTED), (Status.UNDECIDED, Verdict.INCONCLUSIVE)],
)
def test_only_a_confirmed_failure_refutes(second, verdict):
    assert run(lambda p: p["a"] - 0.1, confirm=lambda *_: Trial(second)).verdict is verdict


@pytest.mark.parametrize("hard", [lambda p: p["a"] > 0.6, lambda p: p["a"] == p["b"] == 0.5])
def test_many_undecided_draws_or_an_undecided_nominal_case_are_inconclusive(hard):
    def judge(p, effort):
        return Trial(Status.UNDECIDED if hard(p) else Status.HOLDS)

    assert search(BOX, judge, Settings(), confirm=None).verdict is Verdict.INCONCLUSIVE


def test_one_failing_solve_rules_out_a_pass():
    def margin(p):
        if (p["a"], p["b"], p["c"]) == (1, 1, 1000):
            raise SolveError("blow-up", 1.0)
        return 1.0

    outcome = run(margin)
    assert outcome.verdict is Verdict.INCONCLUSIVE
    assert "blow-up" in outcome.reason


def test_assumptions_that_nothing_meets_are_inconclusive():
    outcome = run(lambda p: 1.0, BOX.extend(assume=[a > 2]))
    assert (outcome.verdict, outcome.examples) == (Verdict.INCONCLUSIVE, 0)


def test_set_fixes_a_value_and_still_meets_the_assumptions():
    values = {"a": Fraction(1, 8), "b": Fraction(1), "c": Fraction(2)}
    outcome = run(lambda p: p["a"] - 0.2, values=values)
    assert outcome.evidence["counterexample"] == {"a": 0.125, "b": 1, "c": 2}
    assert run(lambda p: -1.0, BOX.extend(assume=[a > b]), values=values).examples == 0


@pytest.mark.parametrize(
    "assumed",
    [a + b < 1, sp.Eq(a + 3 * b, 1), sp.Eq(a * c, 1), (a - 0.25) ** 2 + (b - 0.75) ** 2 < 1e-6],
    ids=str,
)
def test_every_point_meets_the_ranges_and_assumptions_exactly(assumed):
    domain = BOX.extend(drawn("d", 0, 0, a + b / 3), assume=[assumed])
    points = list(islice(Sampler(domain, 1).points(), 60))
    assert len(points) == 60
    for point in points:
        assert assumed.xreplace(point.exact)
        for q in domain.ranged:
            low, high = (end.xreplace(point.exact) for end in q.range)
            assert low <= point.exact[q.symbol] <= high


@pytest.mark.parametrize("seed", range(5))
def test_a_hypothesis_that_is_slightly_too_weak_is_found_without_a_slope(seed):
    domain = BOX.extend(assume=[a * c < sp.Rational(101, 100)])
    outcome = run(lambda p: 1.0 if p["a"] * p["c"] <= 1 else -1.0, domain.fix({"b": 1}), seed=seed)
    assert outcome.verdict is Verdict.REFUTED


def test_a_descent_stops_short_of_an_excluded_case():
    def margin(p):
        return abs(p["a"] - 0.3) if abs(p["a"] - 0.3) > 1e-8 else nan

    domain = BOX.extend(assume=[sp.Ne(a, sp.Rational(3, 10))])
    assert run(margin, domain, examples=500).verdict is Verdict.SUPPORTED


def test_a_wide_range_is_drawn_on_a_log_scale():
    small = [p["c"] < 1 for p in islice(Sampler(BOX, 0).points(), 400)]
    assert 0.3 < sum(small) / 400 < 0.6


def test_a_finite_domain_is_searched_whole():
    outcome = run(lambda p: 1.0, Domain().extend(drawn("a", 3, 2, 6, integer=True)))
    assert (outcome.verdict, outcome.examples) == (Verdict.SUPPORTED, 5)


def test_a_whole_quantity_cannot_be_set_to_a_fraction():
    with pytest.raises(InputError, match="whole number"):
        Domain().extend(drawn("a", 3, 2, 6, integer=True)).fix({"a": "2.5"})


def test_draws_depend_on_the_seed_alone():
    def draws(seed):
        return [p.numbers for p in islice(Sampler(BOX, seed).points(), 40)]

    assert draws(1) == draws(1) != draws(2)


def test_a_cheap_search_looks_past_many_points_with_no_value():
    outcome = run(lambda p: -1.0 if 0.6 < p["a"] < 0.7 else nan, cheap=True)
    assert outcome.verdict is Verdict.REFUTED
