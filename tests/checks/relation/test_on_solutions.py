"""x(T) and x(inf), against solutions and limits in closed form."""

import mpmath
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.model.typeset import typeset
from twoscale.mutation.mutants import mutants
from twoscale.verdict import Settings

from support.claims import outcome
from support.profiles import scaled

TIMES = "{ T = { value = 1, range = [0, 30] } }"
FINAL_SIZE = "S(inf) == -lambertw(-R0*S(0)*exp(-R0))/R0"


def epidemic(holds, **keys):
    return outcome(
        "S = -R0*S*I; I = R0*S*I - I; R = I",
        "relation",
        given="R0 = 2 in 0.5..3",
        start="S = 0.9 in 0.5..0.99; I = 1 - S; R = 0",
        let='{ N = "S + I + R", share = "I/S" }',
        forall=TIMES,
        holds=holds,
        **keys,
    )


@pytest.mark.parametrize(
    ("true", "false"),
    [
        (FINAL_SIZE, f"{FINAL_SIZE}*(1 + 1e-5)"),
        ("I(inf) == 0", "I(inf) == 1e-9"),
        ("share(inf) == 0", "share(T) <= share(0)"),
        ("I(T) <= I(0)*exp((R0 - 1)*T)", "I(T) < I(0)*exp((R0 - 1)*T)"),
        ("R0*S > 1 or I(T) <= I", "R0*S > 1.1 or I(T) <= I"),
        ("N(T) == 1", "N(T) == 1 + 1e-13"),
    ],
)
def test_the_true_claim_is_supported_and_the_false_one_refuted(true, false):
    assert epidemic(true).verdict == "supported"
    assert epidemic(false, settings={"examples": 30}).verdict == "refuted"


@pytest.mark.parametrize(("factor", "verdict"), [("1", "supported"), ("1.00001", "refuted")])
def test_the_final_size_of_a_tiny_outbreak_is_decided(factor, verdict):
    # S loses one part in a million, so doubles leave few digits of either side.
    holds = f"log(S(0)/S(inf)) == {factor}*(S(0) + I(0) - S(inf))/2"
    found = outcome("S = -S*I/2; I = S*I/2 - I", "relation", start="S = 1; I = 1e-6", holds=holds)
    assert found.verdict == verdict, found.reason


@scaled(0.3)
@given(st.integers(1, 30), st.integers(1, 99), st.integers(1, 200), st.integers(2, 14))
@example(3, 85, 26, 12)  # Within 6e-16 of a rounding boundary.
def test_a_printed_value_of_the_logistic_solution_is_judged_by_its_last_digit(r, x, t, digits):
    with mpmath.workdps(40):
        rest = (mpmath.mpf(100) / x - 1) * mpmath.exp(-mpmath.mpf(r * t) / 100)
        scaled_value = 10**digits / (1 + rest)
        right, off = int(mpmath.nint(scaled_value)), scaled_value - mpmath.nint(scaled_value)
    found = [
        outcome(
            f"x = {r}/10*x*(1 - x)",
            "value",
            start=f"x = {x}/100",
            expression=f"x({t}/10)",
            printed=f"{n}e-{digits}",
        ).verdict
        for n in (right, right + (1 if off > 0 else -1))
    ]
    assert found == ["supported", "refuted"]


@scaled(0.2)
@given(st.integers(2, 50), st.integers(1, 99), st.sampled_from(["1e-4", "-1e-4", "0.1"]))
def test_the_final_size_is_that_of_lamberts_function(r0, s, slip):
    with mpmath.workdps(30):
        r = mpmath.mpf(r0) / 10
        size = str(-mpmath.lambertw(-r * s / 100 * mpmath.exp(-r)).real / r)
    equations, start = f"S = -{r0}/10*S*I; I = {r0}/10*S*I - I", f"S = {s}/100; I = 1 - S"
    found = [
        outcome(equations, "relation", start=start, holds=f"S(inf) == {size}*(1 + {d})").verdict
        for d in ("0", slip)
    ]
    assert found == ["supported", "refuted"]


@pytest.mark.parametrize(
    ("equations", "holds", "cause"),
    [
        ("x = y; y = -x", "x(inf) == x(inf)", "keeps moving"),
        ("x = x", "x(inf) - x(inf) == 0", "unbounded"),
        ("x = -x", "x(inf) > 0", "told apart"),
        ("x = -x", "1e60*x(inf) == 1", "told apart"),
        ("x = -x", "x(a) > 0", "negative"),
        ("x = -x", "x(1)/(a - 1/3) != 0", "no value"),
        ("x = -x", "x(1) + K - K > 0", "no value"),
        ("x = -x/eps", "x(1) >= 0", "fixed eps"),
    ],
)
def test_what_has_no_value_or_cannot_be_told_is_inconclusive(equations, holds, cause):
    found = outcome(equations, "relation", given="a = 1 in -1..1; K = sqrt(a)", holds=holds)
    assert found.verdict == "inconclusive"
    assert cause in found.reason


def test_a_solution_stays_at_an_unstable_equilibrium_that_no_double_holds():
    found = outcome("x = (3*x - 1)*(1 - x^2)", "relation", start="x = 1/3", holds="x(inf) == 1/3")
    assert found.verdict == "supported"


@pytest.mark.parametrize(
    "fixed", [{"with": "{ eps = 0.1 }"}, {"settings": {"values": {"eps": 0.1}}}]
)
def test_a_fixed_eps_reaches_the_solve_and_the_time(fixed):
    for holds, verdict in (("x(2*eps) == exp(-2)", "supported"), ("x(1) == exp(-9)", "refuted")):
        assert outcome("x = -x/eps", "relation", holds=holds, **fixed).verdict == verdict


@pytest.mark.parametrize(
    ("holds", "keys", "cause"),
    [
        ("diff(I(1), R0) > 0", {}, "diff"),
        ("at(S(inf), R0 = 1) > 0", {}, "at"),
        ("I(t - 1) > 0", {}, "delays"),
        ("I(1) > t", {}, "forall"),
        ("I(-1) > 0", {}, "negative"),
        ("I(I(1)) > 0", {}, "a time"),
        ("I > 0", {"assume": "I(1) > 0"}, "only 'holds'"),
    ],
)
def test_a_misplaced_value_is_an_input_error(holds, keys, cause):
    with pytest.raises(InputError, match=cause):
        epidemic(holds, **keys)


def test_another_kind_refuses_a_definition_that_holds_one():
    with pytest.raises(InputError, match="value on the solution"):
        outcome("x = -x", "equilibrium", let='{ end = "x(inf)" }', point="x = end")


def test_each_mutant_of_a_solution_is_refuted():
    text = (
        '[model]\nname = "m"\n[equations]\nx = "a - x"\n[parameters]\na = 2\nb = 3\n'
        "[initial]\nx = 1\n"
        '[[claim]]\nid = "c"\nkind = "relation"\nholds = "x(b) == x(inf) + (1 - a)*exp(-b)"'
    )
    (claim,) = loads(text).claims
    assert check(claim.parts[0], Settings()).verdict == "supported"
    found = {check(m.changed, Settings()).verdict for m in mutants(claim, 0, 8)[0]}
    assert found == {"refuted"}


def test_the_report_typesets_a_limit_and_lamberts_function():
    page = typeset(FINAL_SIZE)
    assert "<mi>∞</mi>" in page
    assert "<msub><mi>W</mi>" in page
