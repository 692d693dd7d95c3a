"""Planted violations that one phase must find, each with a twin that holds."""

from fractions import Fraction
from itertools import islice

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import SolveError
from twoscale.model.domain import Domain, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import exact, symbol
from twoscale.search.engine import search
from twoscale.search.phases import Phase
from twoscale.search.sampler import Sampler
from twoscale.search.shrink import shrink
from twoscale.search.trial import Effort, Status, Trial, by_margin
from twoscale.verdict import Settings, Verdict

from support.claims import outcome
from support.domains import domains, meets, members, number
from support.profiles import scaled

a, b = map(symbol, "ab")
SQUARE = Domain().extend(drawn("a", 0.5, -1, 1), drawn("b", 0.5, 0, 1))
SEEDS = st.integers(0, 2**32)
HOLDS, FAILS = Trial(Status.HOLDS), Trial(Status.FAILS, -1.0)


def run(judge, domain=SQUARE, seed=0, examples=20, without=(), **options):
    settings = Settings(examples=examples, seed=seed, without=frozenset(without))
    return search(domain, judge, settings, confirm=lambda _, trial: trial, **options)


def failing_where(bad):
    return lambda point, _: FAILS if bad(point) else HOLDS


PLANTED = {
    Phase.NOMINAL: (SQUARE, failing_where(lambda p: p["a"] == p["b"] == 0.5)),
    Phase.ZEROS: (SQUARE, failing_where(lambda p: p["a"] == 0)),
    Phase.CORNERS: (SQUARE, failing_where(lambda p: (p["a"], p["b"]) == (-1, 1))),
    Phase.RANDOM: (SQUARE, failing_where(lambda p: -0.9 < p["a"] < -0.1)),
    Phase.BOUNDARIES: (
        SQUARE.extend(assume=[a < sp.Rational(7, 10)]),
        failing_where(lambda p: p["a"] > 0.699),
    ),
    Phase.DESCENT: (
        SQUARE,
        lambda p, _: by_margin((p["a"] - 0.3) ** 2 + (p["b"] - 0.7) ** 2 - 1e-4),
    ),
}


@pytest.mark.parametrize("phase", PLANTED)
def test_each_phase_finds_what_the_others_miss(phase):
    domain, judge = PLANTED[phase]
    assert run(judge, domain, examples=30).evidence["found_by"] == phase
    without = run(judge, domain, examples=30, without={phase})
    assert without.verdict is Verdict.SUPPORTED


def test_the_highest_effort_passes_on_until_a_draw_can_spend_it():
    efforts = []

    def judge(point, effort):
        efforts.append(effort)
        return Trial(Status.HOLDS, cut_short=len(efforts) < 3)

    run(judge)
    assert efforts[:6] == [*3 * [Effort.HIGHEST], Effort.HIGH, Effort.HIGH, Effort.NORMAL]


@given(st.sets(st.sampled_from(Phase)), SEEDS)
def test_the_evidence_counts_each_call_under_a_phase_that_is_on(off, seed):
    calls = []
    found = run(
        lambda p, _: calls.append(p) or by_margin(2 + p["a"]),
        SQUARE.extend(assume=[a < b + sp.Rational(1, 10)]),
        seed,
        candidates={Phase.MULTISTART: lambda: [Point(SQUARE)]},
        without=off,
    )
    assert sum(found.evidence["phases"].values()) == len(calls)
    assert not off & found.evidence["phases"].keys()
    assert (Phase.MULTISTART in found.evidence["phases"]) != (Phase.MULTISTART in off)


@given(st.integers(0, 5), SEEDS)
def test_candidates_leave_the_highest_efforts_to_the_first_draws(count, seed):
    def closely_judged(points):
        seen = []
        judge = lambda p, effort: seen.append((p.numbers, effort)) or HOLDS  # noqa: E731
        run(judge, seed=seed, candidates={Phase.BOUNDARIES: lambda: points})
        return [pair for pair in seen if pair[1] >= Effort.HIGH]

    alone = closely_judged([])
    assert [effort for _, effort in alone] == [Effort.HIGHEST, Effort.HIGH, Effort.HIGH]
    assert closely_judged([Point(SQUARE, {a: k / 7}) for k in range(count)]) == alone


@given(st.integers(0, 22), st.sampled_from(["undecided", "raises"]), st.booleans(), SEEDS)
def test_one_point_that_cannot_be_decided_rules_out_a_pass(index, how, yields, seed):
    seen = []

    def judge(point, effort):
        seen.extend([point] * (point not in seen))
        if seen.index(point) != index or (yields and effort is Effort.HIGHEST):
            return by_margin(2 + point["a"] + point["b"])
        if how == "raises":
            raise SolveError("too many steps")
        return Trial(Status.UNDECIDED, reason="too many steps")

    found = run(judge, seed=seed, candidates={Phase.MULTISTART: lambda: [Point(SQUARE, {a: 0.1})]})
    if yields and (how == "undecided" or index == 0):
        assert found.verdict is Verdict.SUPPORTED
    else:
        assert found.verdict is Verdict.INCONCLUSIVE
        assert "too many steps" in found.reason


def test_candidates_that_cannot_be_computed_rule_out_a_pass():
    def points():
        raise SolveError("no equilibrium")

    found = run(lambda *_: HOLDS, candidates={Phase.MULTISTART: points})
    assert (found.verdict, found.reason) == (Verdict.INCONCLUSIVE, "no equilibrium")


@pytest.mark.parametrize(("bad", "verdict"), [(1, "inconclusive"), (2, "supported")])
def test_a_point_that_may_meet_the_assumptions_refutes_nothing_but_must_hold(bad, verdict):
    # By Machin's formula it says b <= 1, but no number of digits shows the tie.
    machin = 4 * sp.atan(sp.Rational(1, 5)) - sp.atan(sp.Rational(1, 239))
    domain = SQUARE.extend(assume=[sp.Le(b * machin, sp.pi / 4, evaluate=False)])
    assert run(failing_where(lambda p: p["b"] == bad), domain).verdict == verdict


@given(domains(), st.data(), SEEDS)
def test_shrinking_keeps_a_failure_inside_the_domain(text, data, seed):
    name = data.draw(st.sampled_from(text.names))
    sampler = Sampler(loads(text.toml()).domain, seed)
    *_, start = islice(sampler.points(4), data.draw(st.integers(1, 20)))

    def values(point):
        return {n: number(point.exact[symbol(n)]) for n in text.names}

    bad = f"abs({name} - {Fraction(start[name]).limit_denominator(1000)}) < 1/10"
    chart = sampler.chart_of(start)
    simple, trial = shrink(
        chart, lambda p: FAILS if meets(bad, values(p)) else HOLDS, start, FAILS, 50
    )
    assert trial.status is Status.FAILS
    assert text.contains(values(simple))
    assert meets(bad, values(simple))


@given(st.floats(0.01, 0.99), st.floats(0.01, 0.99))
def test_shrinking_resets_what_does_not_matter(x, y):
    sampler = Sampler(SQUARE, 0)
    start = sampler.moved(Point(SQUARE), {a: -x, b: y})
    simple, _ = shrink(sampler, lambda p: FAILS if p["a"] < 0 else HOLDS, start, FAILS, 50)
    assert simple["b"] == 0.5
    assert simple["a"] == float(f"{simple['a']:.1g}") < 0


@scaled(0.4)
@given(domains(equations=False), st.data(), SEEDS)
def test_a_candidate_refutes_with_a_point_of_the_domain(text, data, seed):
    domain, values = loads(text.toml()).domain, data.draw(members(text))
    planted = Point(domain, {symbol(name): exact(x) for name, x in values.items()})
    for bad in (True, False):
        judge = failing_where(lambda p, bad=bad: bad and p.exact == planted.exact)
        found = run(judge, domain, seed, 4, candidates={Phase.SINGULAR: lambda: [planted]})
        assert (found.verdict is Verdict.REFUTED) == bad
        assert (
            not bad or {n: number(x) for n, x in found.evidence["counterexample"].items()} == values
        )


# Each is 1 on an interval of k from LOW to HIGH, or at its middle, and less elsewhere.
SLIVERS = [
    "(k > LOW) - (k > HIGH)",
    "floor(k + 1 - LOW) - floor(k + 1 - HIGH)",
    "ceiling(k - LOW) - ceiling(k - HIGH)",
    "(sign(k - LOW) - sign(k - HIGH))/2",
    "max(0, 1 - abs(2*k - LOW - HIGH)/(HIGH - LOW))",
    "exp(-((2*k - LOW - HIGH)/(HIGH - LOW))^2)",
]


@scaled(0.2)
@given(st.sampled_from(SLIVERS), st.integers(2 * 10**6, 9 * 10**6), st.integers(4, 7), SEEDS)
def test_a_thin_violation_is_found_and_its_twin_holds(form, place, digits, seed):
    low = Fraction(place, 10**7)
    bump = form.replace("LOW", f"({low})").replace("HIGH", f"({low + Fraction(1, 10**digits)})")
    for bound, verdict in (("0.9", Verdict.REFUTED), ("1.1", Verdict.SUPPORTED)):
        found = outcome(
            "x = -x",
            "relation",
            given="k = 0.1 in 0.1..1",
            holds=f"{bump} < {bound}",
            settings={"seed": seed, "prove": False},
        )
        assert found.verdict is verdict


@scaled(0.2)
@given(
    st.sampled_from(["a + b", "a*b", "a^2 + b/3"]), st.integers(30, 90), st.integers(3, 7), SEEDS
)
def test_an_assumption_that_is_a_little_too_weak_is_found_out(side, level, digits, seed):
    for slack, verdict in ((f"1e-{digits}", Verdict.REFUTED), ("0", Verdict.SUPPORTED)):
        found = outcome(
            "x = -x",
            "relation",
            given="a = 0.1 in 0..1; b = 0.1 in 0..1",
            assume=[f"{side} < {level}/100 + {slack}"],
            holds=f"({side} > {level}/100) < 1/2",
            settings={"seed": seed, "prove": False},
        )
        assert found.verdict is verdict
