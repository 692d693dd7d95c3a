"""Claims about equilibria that are known only as roots. Each truth is derived by hand."""

from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled
from support.shares import share

PROVED, SUPPORTED, REFUTED = Verdict.PROVED, Verdict.SUPPORTED, Verdict.REFUTED
POPULATIONS = {"nonnegative": True}


def epidemic(incidence, assume, **keys):
    """R0 = 2 b/(1 + g)."""
    equations = f"S = 2 - {incidence} - S; I = {incidence} - (1 + g)*I"
    given, start = "b = 2 in 0.1..4; g = 1 in 0.5..2", "S = 1 in 0.1..3; I = 1 in 0.1..3"
    keys = {"within": ["I > 0"], "assume": [f"2*b {assume}*(1 + g)"], **keys}
    return outcome(equations, "equilibrium", given=given, start=start, model=POPULATIONS, **keys)


@pytest.mark.parametrize(
    ("incidence", "assume", "keys", "verdict"),
    [
        ("b*S*I", "> 1", {"count": 1, "stability": "stable"}, PROVED),
        ("b*S*I", "> 1", {"stability": "unstable"}, REFUTED),
        ("b*S*I", "> 1", {"count": 2}, REFUTED),
        ("b*S*I", ">= 1", {"count": 1}, REFUTED),
        ("b*S*I", "> 0.999", {}, REFUTED),
        ("b*S*I", "<= 1", {"count": 0}, PROVED),
        ("b*S*I", "== 1", {"within": ["I == 0"], "stability": "stable"}, SUPPORTED),
        ("b*S*I", "> 1", {"within": ["I >= 0"], "stability": "stable"}, REFUTED),
        ("b*S*I", "> 1", {"within": ["I >= 0"], "stability": "global"}, REFUTED),
        ("b*S*I", "> 1", {"within": ["I > 0 or S == 2"], "count": 2}, SUPPORTED),
        ("b*S*I/(1 + I^2)", "> 1", {"count": 1}, PROVED),
        ("b*S*I/(1 + I^2)", "> 1.1", {"count": 1, "stability": "global"}, SUPPORTED),
        ("b*S*I*exp(-I)", "< 1.001", {"count": 0}, REFUTED),
        ("b*S*I*exp(-I)", "> 1", {"count": 2}, Verdict.INCONCLUSIVE),
    ],
)
def test_an_endemic_state_exists_exactly_above_the_threshold(incidence, assume, keys, verdict):
    found = epidemic(incidence, assume, **keys)
    assert found.verdict is verdict, found.reason


def test_a_numerical_count_says_so():
    found = epidemic("b*S*I*exp(-I)", "> 1", count=1, settings={"examples": 2})
    assert found.verdict is SUPPORTED
    assert "numerical" in found.reason and found.evidence["exact_count"] is False


def test_an_equilibrium_far_above_the_initial_values_is_found():
    # 1/(1 + z^n) falls and b^3 z rises, so they meet once.
    equations = "x = 1/(1 + z^13.443) - b*x; y = x - b*y; z = y - b*z"
    keys = {"given": "b = 0.77195", "start": "x = 1e-5; y = 2e-5; z = 1e-5", "model": POPULATIONS}
    assert outcome(equations, "equilibrium", count=0, **keys).verdict is REFUTED


def reinfection(most, **settings):
    """With w = I/N: p b^2 w^2 + b (k + (m + r)(1 + p) - p b) w + (m + k)(m + r) - b k = 0."""
    force = "b*I/(S + E + I)"
    return outcome(
        f"S = 1 - {force}*S - m*S; E = {force}*(S - p*E) - (m + k)*E;"
        f"I = p*{force}*E + k*E - (m + r)*I",
        "equilibrium",
        given="b = 2 in 0.1..10; m = 0.1 in 0.05..0.5; k = 0.1 in 0.05..0.5; r = 0.5 in 0.2..2;"
        f"p = 0.01 in 0..{most}",
        model=POPULATIONS,
        within=["I > 0"],
        count=0,
        assume=["b*k < (m + k)*(m + r)"],
        settings=settings,
    )


def test_a_backward_bifurcation_in_a_thousandth_of_the_box_is_found():
    found = reinfection(0.4, examples=50, prove=False)
    assert found.verdict is REFUTED and len(found.evidence["equilibria"]) == 2
    b, m, k, r, p = (Fraction(str(found.evidence["counterexample"][name])) for name in "bmkrp")
    middle, last = b * (k + (m + r) * (1 + p) - p * b), (m + k) * (m + r) - b * k
    assert middle < 0 < last and middle**2 > 4 * p * b**2 * last
    assert reinfection(0.05).verdict is PROVED


@pytest.mark.parametrize(("sign", "holds"), [("+", True), ("-", False)])
def test_a_fold_in_a_small_disc_is_found(sign, holds):
    rate = f"(x - 1)^2 + (a - 0.37)^2 + (b - 0.61)^2 {sign} 1e-4"
    given = "a = 0 in 0..1; b = 0 in 0..1"
    found = outcome(f"x = {rate}", "equilibrium", given=given, count=0, settings={"examples": 20})
    assert found.verdict.holds is holds and found.verdict is not Verdict.INCONCLUSIVE


@pytest.mark.parametrize(("top", "verdict"), [(2.5, SUPPORTED), (3.5, REFUTED)])
def test_a_root_attracts_until_a_cycle_is_born(top, verdict):
    """The Rosenzweig-MacArthur model rests at x = 1, and has a Hopf point at K = 3."""
    found = outcome(
        "x = x*(1 - x/K) - 2*x*y/(1 + x); y = 2*x*y/(1 + x) - y",
        "equilibrium",
        given=f"K = 2 in 1.5..{top}",
        model=POPULATIONS,
        within=["y > 0"],
        stability="global",
    )
    assert found.verdict is verdict, found.reason


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({}, True),
        ({"system": "reduced"}, False),
        ({"with": "{ eps = 0.1 }"}, True),
        ({"with": "{ eps = 2 }"}, False),
    ],
)
def test_a_count_speaks_of_its_own_system_and_eps(keys, holds):
    """The equilibria are x = y = 0 and x = y = eps (1 - eps), which merge in the limit."""
    equations = "x = y*(eps*(1 - eps) - x); y = (x - y)/eps"
    found = outcome(equations, "equilibrium", within=["y > 0"], count=1, **keys)
    assert found.verdict.holds if holds else found.verdict is REFUTED, found.reason


def test_a_reduced_system_needs_no_closed_form():
    keys = {"given": "a = 1 in 0.1..2", "within": ["y > 0"], "system": "reduced"}
    for stability, verdict in (("stable", SUPPORTED), ("unstable", REFUTED)):
        found = outcome(
            "x = a - y; y = (x - y - y^5)/eps", "equilibrium", stability=stability, **keys
        )
        assert found.verdict is verdict, found.reason


def test_a_proved_count_is_that_of_sturms_theorem():
    """The line y = c + d x meets a cubic. The claim is the count at the nominal case."""
    x, a = sp.symbols("x a")

    def is_proved(case):
        coefficients, (c, d) = case
        cubic = sum(sp.sympify(k) * x**n for n, k in enumerate(coefficients)) - x**3

        def count(value):
            roots = set(sp.Poly((cubic - c - d * x).subs(a, value), x).real_roots())
            return sum(bool(root > 0 and c + d * root >= 0) for root in roots)

        found = outcome(
            f"x = {cubic} - y; y = {c} + {d}*x - y",
            "equilibrium",
            given="a = 1 in 0..2",
            model=POPULATIONS,
            within=["x > 0"],
            count=count(1),
            settings={"examples": 1, "without": frozenset({"multistart"})},
        )
        if found.verdict is PROVED:
            assert {count(sp.Rational(k, 4)) for k in range(9)} == {count(1)}
        return found.verdict is PROVED

    terms = st.lists(st.sampled_from(["0", "3", "-1", "a", "-a", "a - 1"]), min_size=3, max_size=3)
    lines = st.tuples(st.sampled_from([0, 1, 2]), st.sampled_from([1, 2, -1]))
    assert share(st.tuples(terms, lines), is_proved, scaled(0.8)) > 0.2


def claim(keys):
    head = '[model]\nname = "m"\n[equations]\nx = "-x"\n[initial]\nx = 1\n'
    return loads(f'{head}[[claim]]\nid = "c"\nkind = "equilibrium"\n{keys}').claims[0].parts[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("count = -1", "whole number"),
        ("count = true", "whole number"),
        ("within = []", "empty"),
        ('count = 1\npoint = { x = "0" }', "either"),
        ('count = 0\nstability = "stable"', "no equilibrium to speak of"),
        ('within = ["x > 0"]\nlyapunov = "x"', "Lyapunov"),
    ],
)
def test_keys_that_cannot_apply_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        claim(keys)


def test_the_claim_is_put_in_words():
    (line,) = claim('within = ["x > 0"]\ncount = 2\nstability = "unstable"').lines()
    assert line == ("there are exactly 2 equilibria, each unstable, with", ("x > 0",))


@pytest.mark.parametrize(("count", "holds"), [(1, False), (2, True)])
def test_a_divisor_that_is_switched_off_hides_no_equilibrium(count, holds):
    """x = 0 is an equilibrium that counts where a <= 1."""
    keys = {"within": ["1 + (a > 1)/x > 0"], "count": count, "model": POPULATIONS}
    found = outcome("x = x*(1 - x)", "equilibrium", given="a = 0.5 in 0..1", **keys)
    assert found.verdict.holds == holds


@pytest.mark.parametrize(("low", "verdict"), [(0, REFUTED), (1.1, PROVED)])
def test_two_equilibria_that_merge_at_one_value_count_as_one_there(low, verdict):
    keys = {"given": f"a = 2 in {low}..3", "within": ["x > -1"], "count": 2}
    assert outcome("x = (x - 1)*(x - a)", "equilibrium", **keys).verdict is verdict


@pytest.mark.parametrize(
    ("equations", "verdict"),
    [
        ("x = -x^(1 + k/x)", REFUTED),
        ("x = -1 - x; y = 1 - y^(1 + k*sqrt(x))", REFUTED),
        ("x = 1 - x^(1 + k/(a - 0.7))", Verdict.INCONCLUSIVE),
        ("x = 1 - x^(1 + k/(a + 0.7))", PROVED),
    ],
)
def test_what_a_zero_cancels_in_an_exponent_still_needs_a_value(equations, verdict):
    found = outcome(equations, "equilibrium", given="k = 0; a = 1 in 0..2", count=1)
    assert found.verdict is verdict
    assert ("certificate" in found.evidence) == (verdict is PROVED)


def test_no_count_is_proved_for_a_constant_that_was_rounded():
    """The rate is -x, which is 0 at x = 0."""
    rate = "x = max(x + pi, x + 3) - x - pi - x"
    assert "certificate" not in outcome(rate, "equilibrium", within=["x == 0"], count=0).evidence
