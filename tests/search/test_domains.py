"""Domains of every shape, against the tests' own reading of their text."""

from dataclasses import replace
from fractions import Fraction
from itertools import islice

import mpmath
import pytest
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.model.point import Point
from twoscale.model.symbols import exact, symbol
from twoscale.search.conditions import Conditions
from twoscale.search.sampler import Sampler
from twoscale.search.stream import Stream
from twoscale.verdict import Verdict

from support.claims import outcome
from support.domains import DomainText, Ranged, domains, evaluate, meets, members, number
from support.profiles import scaled

SEEDS = st.integers(-(2**63), 2**63)
QUARTERS = st.integers(1, 7).map(lambda k: Fraction(k, 4))
SEARCH_ONLY = {"prove": False}


def domain_of(text):
    return loads(text.toml()).domain


def values_of(point, text):
    return {name: point.exact[symbol(name)] for name in text.names}


def box(names, *assume, low="0"):
    return DomainText(tuple(Ranged(name, Fraction(1), low, "2") for name in names), assume)


def rebuilt_by_some_chart(text, values):
    """Whether a chart gives this very point from its own coordinates."""
    domain = domain_of(text)
    point = Point(domain, {symbol(name): exact(x) for name, x in values.items()})
    found = Sampler(domain, 0).moved(point, {})
    return found is not None and found.floats == pytest.approx(point.floats, abs=1e-12)


@given(domains(), st.data())
def test_a_generated_domain_is_not_empty(text, data):
    assert text.contains(text.nominal)
    assert text.contains(data.draw(members(text)))


@scaled(0.6)
@given(domains(), SEEDS)
def test_every_draw_is_in_its_domain_and_its_doubles_are_right(text, seed):
    points = list(islice(Sampler(domain_of(text), seed).points(4), 25))
    assert points
    assert len({tuple(point.floats) for point in points}) == len(points)
    for point in points:
        values = values_of(point, text)
        assert text.contains(values)
        for name, x in values.items():
            assert point[name] == pytest.approx(float(number(x)), rel=1e-12, abs=1e-70)


@given(domains(), st.data())
def test_the_assumptions_are_met_exactly_where_their_text_is(text, data):
    values, domain = data.draw(members(replace(text, assume=()))), domain_of(text)
    point = Point(domain, {symbol(name): exact(x) for name, x in values.items()})
    assert (Conditions(domain).shortfall(point) == 0) == text.contains(values)


SIDES = [
    "a*b - c*d",
    "a*b*c - d",
    "a*(b - c) + d*c",
    "a^2 + b^2 - c^2*d^2",
    "a^2*b^2 + a*b*c^2 + d^2*c^2",
    "a^3*b^3 - c^3*d^3",
    "a/(2 + b) - c*d",
    "abs(a - b) - abs(c*d)",
    "sqrt((a - b)^2) + sqrt((c*d)^2)",
]


@scaled(0.5)
@given(st.sampled_from(SIDES), st.tuples(*[st.sampled_from([0, 1, -1, 2])] * 4))
def test_every_solution_of_an_equation_is_on_a_branch(side, solution):
    values = dict(zip("abcd", map(Fraction, solution), strict=True))
    level = Fraction(str(evaluate(side, values)))
    assert rebuilt_by_some_chart(box("abcd", f"{side} == {level}", low="-1"), values)


@scaled(0.4)
@given(
    st.sets(QUARTERS, min_size=1, max_size=2), st.sets(QUARTERS, max_size=2), st.booleans(), SEEDS
)
def test_draws_reach_the_inside_of_every_branch(across, along, factored, seed):
    lines = [*(f"a - {x}" for x in across), *(f"b - {x}" for x in along)]
    product = str(sp.expand("*".join(f"({line})" for line in lines))).replace("**", "^")
    text = box("ab", f"{product} == 0" if factored else " or ".join(f"{e} == 0" for e in lines))
    points = islice(Sampler(domain_of(text), seed).points(4), 150)
    drawn = [{name: number(x) for name, x in values_of(p, text).items()} for p in points]
    for line in lines:
        assert sum(meets(f"{line} == 0", values) for values in drawn) >= 10


@scaled(0.3)
@given(QUARTERS, st.sampled_from(["a + 2*b", "a*(1 + b)", "a^2 + b", "sqrt(a + b)"]), SEEDS)
def test_a_solved_quantity_reaches_the_end_of_its_range(level, side, seed):
    equation = f"{side} == {level * Fraction(7, 10)}"
    for holds, verdict in (("b > 0", Verdict.REFUTED), ("b >= 0", Verdict.SUPPORTED)):
        found = outcome(
            "x = -x",
            "relation",
            given="a = 1 in 0..2; b = 1 in 0..2",
            assume=[equation],
            holds=holds,
            settings={"seed": seed, "examples": 2, **SEARCH_ONLY},
        )
        assert found.verdict is verdict


@given(domains(least=2, equations=False), st.data())
def test_restrict_keeps_every_member(text, data):
    kept = domain_of(text).restrict([symbol(data.draw(st.sampled_from(text.names)))])
    values = data.draw(members(text))
    chosen = {symbol(name): exact(x) for name, x in values.items()}
    assert kept.quantities
    assert Conditions(kept).shortfall(Point(kept, {s: chosen[s] for s in kept.symbols})) == 0


@given(domains(least=2, equations=False), SEEDS)
def test_restrict_keeps_no_point_that_leaves_a_dropped_range_empty(text, seed):
    text = replace(text, assume=())
    # The text's ends name at most one parameter each, and this keeps all that any end names.
    named = {n for p in text.parameters for n in text.names if n in p.low + p.high}
    kept = domain_of(text).restrict([symbol(name) for name in (*named, "a")])
    for point in islice(Sampler(kept, seed).points(4), 20):
        values = {q.name: number(point.exact[q.symbol]) for q in kept.quantities}
        assert all(meets(f"{p.low} <= {p.high}", values) for p in text.parameters)


@scaled(0.3)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.booleans())
@example([1, 1, 2], False)
def test_a_chain_of_unused_ranges_bounds_what_is_used(hundredths, prove):
    # p1 + ... <= 1 - p0, where each has a least value.
    rest = [" - ".join(["1", *(f"p{j}" for j in range(i + 1))]) for i in range(len(hundredths))]
    chain = [f"p{i + 1} = 0.1 in {k}/100..{rest[i]}" for i, k in enumerate(hundredths)]
    most = 1 - Fraction(sum(hundredths), 100)
    for bound, holds in ((most, True), (most - Fraction(1, 1000), False)):
        found = outcome(
            "x = -x",
            "relation",
            given="; ".join(["p0 = 0.1 in 0..1", *chain]),
            holds=f"p0 <= {bound}",
            settings={"prove": prove},
        )
        assert found.verdict.holds if holds else found.verdict is Verdict.REFUTED


@given(st.integers(1, 1000), st.sampled_from(["<", "<=", ">", ">=", "!="]), st.sampled_from("+-"))
def test_no_gap_is_too_small_to_count_in_an_assumption(k, op, sign):
    domain = domain_of(box("a", f"a {op} 1 {sign} exp(-{k}*a)"))
    met = op == "!=" or ("<" in op) == (sign == "+")
    assert (Conditions(domain).shortfall(Point(domain)) == 0) == met


@pytest.mark.parametrize(
    ("equation", "holds", "verdict"),
    [
        ("a*b == c*d", "a + c > 0", "refuted"),
        ("a*b == c*d", "c > 0", "refuted"),
        ("a*b == c*d", "a*b <= 2*c", "supported"),
        ("sqrt(a^2*b/(c + 1)) == 1", "a^2*b >= 1", "supported"),
        ("sqrt(a^2*b/(c + 1)) == 1", "a^2*b < 2.9", "refuted"),
        ("exp(a - b) == 2", "a - b > 0.69", "supported"),
        ("log(a + 1) + log(b + 1) == 1", "a < 1.7", "refuted"),
        ("max(a, b) == 0.7", "a == 0.7", "refuted"),
        ("floor(a) == 1", "a >= 1", "supported"),
        ("(a - 0.3)^2 + (b - 0.7)^2 == 0", "a < 0.3", "refuted"),
        # The draws meet only a = 0, where it holds. It fails where b is about 0.739.
        ("a*(cos(b) - b) == 0", "a < 1", "inconclusive"),
    ],
)
def test_a_claim_under_an_equation(equation, holds, verdict):
    ranges = "; ".join(f"{name} = 1 in 0..2" for name in "abcd")
    found = outcome(
        "x = -x", "relation", given=ranges, assume=[equation], holds=holds, settings=SEARCH_ONLY
    )
    assert found.verdict == verdict


def test_a_seed_means_the_same_under_every_version():
    # PCG64 (O'Neill 2014) by its definition, from the state that the seed gives.
    stream = Stream(7, "random")
    state, increment = stream._bits.state["state"].values()
    expected = []
    for _ in range(3):
        state = (state * 0x2360ED051FC65DA44385DF649FCCF645 + increment) % 2**128
        word, turn = (state >> 64 ^ state) % 2**64, state >> 122
        expected.append(float(mpmath.ldexp((word >> turn | word << 64 - turn) % 2**64 >> 11, -53)))
    assert stream.uniform(3).tolist() == expected


def test_a_comparison_of_irrational_numbers_is_a_value():
    text = DomainText((Ranged("a", Fraction(0), "0", "(pi > 3) + (exp(1) > 3)"),))
    assert max(point["a"] for point in islice(Sampler(domain_of(text), 0).points(), 5)) == 1
