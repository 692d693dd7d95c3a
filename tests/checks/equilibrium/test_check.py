import pytest

from twoscale import verify
from twoscale.claims.file import loads
from twoscale.verdict import Verdict

RATES = "a = 2 in 1.5..4; b = 1 in 0.2..1.2"
SIS = "S = b*I - a*S*I; I = a*S*I - b*I"
AGES = "s = -2*s + a*n2 + (n1 - s)*(b - s)/eps; n1 = -6*n1 + 4*s + a*n2; n2 = n1 - 0.7*n2"
AGES_POINT = "s = b + 6*eps; n1 = (b + 6*eps)*2.8/(4.2 - a); n2 = (b + 6*eps)*4/(4.2 - a)"
ORIGIN = "x = 0; y = 0"
SEASONS = {"model": {"period": "2*pi"}}

# (equations, point, the type it has, further keys)
HYPERBOLIC = {
    "fixed total": (SIS, "S = b/a; I = 2 - b/a", "stable", {}),
    "invaded": (SIS, "S = 2; I = 0", "unstable", {}),
    "point with eps": (AGES, AGES_POINT, "stable", {}),
    "total with eps": ("x = y - x; y = (x - y)/eps", "x = 1; y = 1", "stable", {}),
    "stable only below eps = 1e-12": (
        "x = 1e6*x - 2e6*y; y = 1e-6*(x - y)/eps",
        ORIGIN,
        "stable",
        {},
    ),
    "decay of order eps": ("x = y - x - eps*x; y = (x - y)/eps", ORIGIN, "stable", {}),
    "growth of order eps^2": ("x = y - x + eps^2*x; y = (x - y)/eps", ORIGIN, "unstable", {}),
    "fast repeller": ("x = -x; y = 1e-9*y/eps - y", ORIGIN, "unstable", {}),
    "reduced": ("x = a - y; y = (x - y)/eps + 1", "x = a", "stable", {"system": "reduced"}),
}
DELICATE = {
    "cubic": ("x = -x^3", "x = 0", "stable", {}),
    "repelling cubic": ("x = 1e-9*x^3", "x = 0", "unstable", {}),
    "square": ("x = x^2", "x = 0", "unstable", {}),
    "square of a population": ("x = -x^2", "x = 0", "stable", {"model": {"nonnegative": True}}),
    "curved centre manifold": ("x = x*y - 0.99*x^3; y = (x^2 - y)/eps", ORIGIN, "unstable", {}),
    "weak focus": ("x = -y + x^2 - x*y; y = x + y^2", ORIGIN, "stable", {}),
    "repelling weak focus": ("x = -y + x^2 + x*y; y = x + y^2", ORIGIN, "unstable", {}),
    "kink": ("x = -x + 2*abs(x)", "x = 0", "unstable", {}),
    "kink elsewhere": ("x = -x + max(y - 1, 0); y = -y", ORIGIN, "stable", {}),
    "weak square": ("x = eps^4*x^2 - x^3", "x = 0", "unstable", {}),
    "thirteenth power": ("x = -x*y^4; y = x^3 - y", ORIGIN, "stable", {}),
    "damping of order eps^4": ("x = y; y = -x - eps^4*y", ORIGIN, "stable", {}),
    "Hill term": ("x = -x + x^a/(1 + x^a)", "x = 0", "stable", {}),
    "seasonal near neutral": ("x = (sin(t) + 1e-8 - 1e4*eps)*x", "x = 0", "unstable", SEASONS),
    "seasonal": ("x = (3*sin(t) - 1e-4)*x", "x = 0", "stable", SEASONS),
    "periodic solution": ("x = cos(t) + b*(x - sin(t))", "x = sin(t)", "unstable", SEASONS),
    # Markus and Yamabe: the eigenvalues have real part -1/4 at every t, yet solutions grow.
    "frozen rates mislead": (
        "x = (1.5*cos(t)^2 - 1)*x + (1 - 1.5*cos(t)*sin(t))*y;"
        "y = (-1 - 1.5*cos(t)*sin(t))*x + (1.5*sin(t)^2 - 1)*y",
        ORIGIN,
        "unstable",
        SEASONS,
    ),
}
OTHER = {"stable": "unstable", "unstable": "stable"}


@pytest.mark.parametrize("name", HYPERBOLIC | DELICATE)
def test_type_is_told_from_its_opposite(outcome, name):
    equations, point, stability, keys = (HYPERBOLIC | DELICATE)[name]
    claim = {"given": RATES, "point": point, **keys}
    right = outcome(equations, "equilibrium", stability=stability, **claim)
    assert right.verdict is Verdict.PROVED if name in HYPERBOLIC else right.verdict.holds, (
        right.reason
    )
    wrong = outcome(equations, "equilibrium", stability=OTHER[stability], **claim)
    assert wrong.verdict is Verdict.REFUTED, wrong.reason


@pytest.mark.parametrize("stability", OTHER)
@pytest.mark.parametrize(
    ("equations", "point", "verdict"),
    [
        ("x = -y; y = x", ORIGIN, Verdict.REFUTED),
        ("x = -x*y; y = x*y - y", "x = 0.5; y = 0", Verdict.REFUTED),
        ("x = x*(1 - y); y = y*(x - 1)", "x = 1; y = 1", Verdict.INCONCLUSIVE),
    ],
)
def test_neutral_point_is_neither_type(outcome, equations, point, verdict, stability):
    assert outcome(equations, "equilibrium", point=point, stability=stability).verdict is verdict


@pytest.mark.parametrize(
    ("equations", "point", "keys", "cause"),
    [
        ("x = -x + x/(t - 5)^2", "x = 0", {}, "pole"),
        ("x = -x + 2*x*(x > exp(-2*t))", "x = 0", {}, "no derivative"),
        ("x = (sin(t) - 1 + 2*(t > 1e9))*x", "x = 0", SEASONS, "period"),
        ("x = y - x - exp(-1e5)*x + x^3; y = x - y", ORIGIN, {}, "too small"),
    ],
)
def test_linear_terms_that_do_not_decide_say_why(outcome, equations, point, keys, cause):
    found = outcome(equations, "equilibrium", point=point, stability="stable", **keys)
    assert found.verdict is Verdict.INCONCLUSIVE and cause in found.reason


def test_brief_jump_of_the_point_is_found(outcome):
    found = outcome("x = x*(1 - x)", "equilibrium", point="x = (sin(t) > 0.9999999)", **SEASONS)
    assert found.verdict is Verdict.REFUTED


def test_total_that_only_a_special_value_conserves_is_held_fixed(outcome):
    claim = {"given": "m = 1 in 0..1", "point": ORIGIN, "stability": "stable"}
    assert outcome("x = y - x - m*x; y = x - y", "equilibrium", **claim).verdict.holds


def test_instability_in_a_small_pocket_is_found(outcome):
    equations = "x = (1e-5 - (a - 3.1)^2 - (b - 0.4)^2)*x - y; y = x"
    claim = {"given": RATES, "point": ORIGIN, "stability": "stable", "settings": {"examples": 50}}
    found = outcome(equations, "equilibrium", **claim)
    assert found.evidence["counterexample"] == pytest.approx({"a": 3.1, "b": 0.4}, abs=4e-3)


@pytest.mark.parametrize(
    ("equations", "point"),
    [
        (SIS, "S = 1.01*b/a; I = 1"),
        (SIS, "S = b/a + 1e-30; I = 1"),
        ("x = a - x + eps^3", "x = a"),
        ("x = a - x + (t > 50)*(t < 50.001)", "x = a"),
    ],
)
def test_slip_in_the_point_is_refuted(outcome, equations, point):
    assert outcome(equations, "equilibrium", given=RATES, point=point).verdict is Verdict.REFUTED


def test_limit_of_an_equilibrium_is_refuted_with_a_hint(outcome):
    found = outcome(AGES, "equilibrium", given=RATES, point=AGES_POINT.replace("6*eps", "0"))
    assert found.verdict is Verdict.REFUTED and "reduced" in found.reason


def test_point_without_a_value_never_passes(outcome):
    found = outcome("x = a - 2 - x^2", "equilibrium", given=RATES, point="x = sqrt(a - 2)")
    assert found.verdict is Verdict.INCONCLUSIVE


BOX = "x = 1 in 0.1..3; y = 1 in 0.1..3"
RING = "x = -y + x*{0}; y = x + y*{0}"
# (equations, initial values, point, further keys)
GLOBAL = {
    "logistic": ("x = a*x*(1 - x)", "x = 2 in 1e-12..5", "x = 1", {}),
    "by the total": (SIS, "S = 1 in 1..3; I = 1 in 0.1..2", "S = b/a; I = S(0) + I(0) - b/a", {}),
    "near the threshold": ("x = -1e-9*x - x^2", "x = 1 in 0..5", "x = 0", {}),
    "at the threshold": ("x = -x^2", "x = 1 in 0..5", "x = 0", {}),
    "fast": ("x = a*y*(1 - x) - x; y = (x - y)/eps", BOX, "x = 1 - 1/a; y = 1 - 1/a", {}),
    "drift of order eps": ("x = -x*(x - 1)^2 - eps*x", "x = 2 in 0..3", "x = 0", {}),
    "deep troughs": (
        "x = 0.002*(1 - x) - a*x*y; y = a*x*y - y",
        "x = 1 in 0.5..1; y = 0.1 in 0.001..0.1",
        "x = 1/a; y = 0.002*(a - 1)/a",
        {},
    ),
    "on the stable axis": ("x = -x; y = y", "x = 1 in 0..2; y = 0", ORIGIN, {}),
    "seasonal": ("x = (a*sin(t) - b)*x - x^2", "x = 1 in 0..5", "x = 0", SEASONS),
}
NOT_GLOBAL = {
    "boundary data": ("x = a*x*(1 - x)", "x = 2 in 0..5", "x = 1", {}),
    "invariant axis": (
        "x = 1 - x - a*x*y; y = (a*x - 1)*y",
        "x = 2; y = 1 in 0..1",
        "x = 1/a; y = 1 - 1/a",
        {},
    ),
    "other total": (SIS, "S = 1 in 1..3; I = 1", "S = b/a; I = 2 - b/a", {}),
    "small basin": (
        "x = -x*((x - 2.345)^2 - 1e-9)",
        "x = 1 in 0..2.34499",
        "x = 0",
        {},
    ),
    "tiny survivor": ("x = -x*(1e9*x - 1)*(1e9*x - 2)", "x = 1e3 in 1..1e9", "x = 0", {}),
    "invasion below the noise": ("x = 1e-9*x - x^2", "x = 1 in 0.1..5", "x = 0", {}),
    "limit cycle": (RING.format("(1 - x^2 - y^2)"), BOX, ORIGIN, {}),
    "cycle round a stable point": (
        RING.format("(1 - x^2 - y^2)*(x^2 + y^2 - 4)/9"),
        BOX,
        ORIGIN,
        {},
    ),
    "blow-up": ("x = x^2 - x", "x = 0.5 in 0..1.001", "x = 0", {}),
    "escape": ("x = x*(x - 1)/(1 + x^2)", "x = 0.5 in 0..1.001", "x = 0", {}),
    "double root in the ranges": ("x = -x*(x - 1.2345)^2; y = 1 - y", BOX, "x = 0; y = 1", {}),
    "double root on the way": ("x = -x*(x^2 - 2)^2", "x = 3", "x = 0", {}),
    "expanded double root": ("x = -x^3 + 2.2*x^2 - 1.21*x", "x = 3", "x = 0", {}),
    "seasonal survival": ("x = (a*sin(t) + b)*x - x^2", "x = 1 in 0.1..5", "x = 0", SEASONS),
}


@pytest.mark.parametrize("name", GLOBAL | NOT_GLOBAL)
def test_global_attraction(outcome, name):
    equations, start, point, keys = (GLOBAL | NOT_GLOBAL)[name]
    claim = {"given": RATES, "start": start, "point": point, "stability": "global", **keys}
    found = outcome(equations, "equilibrium", **claim)
    assert found.verdict is (Verdict.SUPPORTED if name in GLOBAL else Verdict.REFUTED), found.reason


def test_weak_damping_is_not_taken_for_a_cycle(outcome):
    claim = {"point": ORIGIN, "stability": "global"}
    assert (
        outcome("x = -y - 1e-12*x; y = x", "equilibrium", **claim).verdict is Verdict.INCONCLUSIVE
    )


def test_solution_that_moves_is_no_equilibrium(outcome):
    assert outcome("x = -x", "equilibrium", point="x = exp(-t)").verdict is Verdict.REFUTED


def test_extinction_into_zero_over_zero_refutes(outcome):
    # Once y > x, both fall for ever, and x the faster.
    equations = "x = x*(1 - x - 3*y/(x + y)); y = -y^2/(x + y)"
    keys = {"point": "x = 1; y = 0", "stability": "global", "start": "x = 1; y = 2"}
    assert outcome(equations, "equilibrium", **keys).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    "start", ["S = 1; I = 0.5", "S = 7/9 - 1e-13; I = 3e-13", "S = 0; I = 7/9"]
)
def test_solution_at_the_threshold_is_not_taken_to_rest_elsewhere(outcome, start):
    point = "S = min(S(0) + I(0), 7/9); I = S(0) + I(0) - min(S(0) + I(0), 7/9)"
    claim = {"given": "a = 0.18; b = 0.14", "start": start, "point": point, "stability": "global"}
    verdict = outcome(SIS, "equilibrium", **claim).verdict
    assert verdict.holds or (verdict is Verdict.INCONCLUSIVE and "e-13" in start)


@pytest.mark.parametrize(("least", "verdict"), [(0, Verdict.INCONCLUSIVE), (0.1, Verdict.PROVED)])
def test_a_divisor_that_the_point_cancels_must_not_be_0(outcome, least, verdict):
    claim = {"point": "x = y/a; y = a", "given": f"a = 0.5 in {least}..1"}
    assert outcome("x = 1 - x; y = a - y", "equilibrium", **claim).verdict is verdict


def test_a_sum_inside_a_mean_is_no_landmark(outcome):
    equation = "x = sin(2*pi*t) - mean(x/(2 + x^2 + sin(2*pi*t)))"
    found = outcome(equation, "equilibrium", point="x = sin(2*pi*t)", model={"period": 1})
    assert found.verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("equations", "kind", "keys"),
    [
        ("x = floor(tanh(1000*x)) - x", "equilibrium", {"point": "x = 1"}),
        ("x = floor(tanh(1000*x)) - 1", "invariant", {"set": ["x >= 1"]}),
        (
            "x = -x; y = floor(tanh(1000*y))/eps - y/eps",
            "manifold",
            {"formulas": '{ y = "1" }', "order": 1},
        ),
    ],
)
def test_no_proof_rounds_a_constant_that_its_substitution_makes(outcome, equations, kind, keys):
    """tanh(1000) is below 1, so its floor is 0."""
    assert "certificate" not in outcome(equations, kind, **keys).evidence


@pytest.mark.parametrize(("least", "proved"), [(1, False), (2, True)])
def test_a_term_that_the_limit_drops_must_have_a_value(least, proved):
    text = f"""
    [model]
    name = "m"
    [slow]
    x = "1 - y"
    [fast]
    y = "x - y"
    [parameters]
    a = {{ value = 3, range = [{least}, 3] }}
    [initial]
    x = 2
    y = 0
    [[claim]]
    id = "c"
    kind = "equilibrium"
    system = "reduced"
    point = {{ x = "1", y = "1 + eps*sqrt(a - 2)" }}
    """
    assert (verify(loads(text), examples=4)[0].verdict is Verdict.PROVED) == proved


@pytest.mark.parametrize("derived", ["1/(a - 1)", "sqrt(a - 1e-9)"])
@pytest.mark.parametrize(("least", "proved"), [(0, False), (1.5, True)])
def test_a_derived_parameter_that_0_multiplies_must_have_a_value(outcome, derived, least, proved):
    given = f"a = 2 in {least}..3; b = {derived}"
    found = outcome("x = b*(1 - x)", "equilibrium", point="x = 1", given=given)
    assert (found.verdict is Verdict.PROVED) == proved
