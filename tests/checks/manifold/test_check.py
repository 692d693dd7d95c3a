import pytest

from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.verdict import Settings, Verdict


def standard(f, g, y="{ value = 2, range = [0.1, 3] }"):
    return f"""
[slow]
x = "{f}"
[fast]
y = "{g}"
[initial]
x = {{ value = 1, range = [0.5, 2] }}
y = {y}
"""


# The manifolds are y = x/(1 - k eps), y = (sin t - eps cos t)/(1 + eps^2) and y = x + O(eps).
LINEAR = standard("-k*x", "x - y")
FORCED = standard("0", "sin(t) - y")
LOGISTIC = standard("-k*x", "y*(x - y)")
BISTABLE = standard("-k*x", "-y*(y - x)*(y + x)")
PATCHES = """
slow = { S = "S1 + S2" }
[equations]
S1 = "(S2 - k*S1)/eps + I"
S2 = "(k*S1 - S2)/eps - S2*I"
I = "S2*I - I"
[initial]
S1 = { value = 1, range = [0, 3] }
S2 = { value = 1, range = [0, 3] }
I = { value = 1, range = [0, 3] }
"""
SPIRAL = """
[slow]
x = "-x"
[fast]
y = "z"
z = "x - y - k*z"
[initial]
x = { value = 1, range = [0.5, 2] }
y = 0
z = 1
"""
ENZYME = """
[equations]
s = "-s*(1 - c) + c/2"
c = "(s*(1 - c) - k*c)/eps"
[initial]
s = { value = 1, range = [0, 2] }
c = 0
"""


def outcome(model, formulas, order, assume=(), **settings):
    text = f"""
[model]
name = "m"
{model}
[parameters]
k = {{ value = 1.5, range = [0.5, 3] }}
[[claim]]
id = "c"
kind = "manifold"
order = {order}
assume = {list(assume)}
formulas = {{ {formulas} }}
"""
    return check(loads(text).claims[0].parts[0], Settings(**{"examples": 6, **settings}))


# A model, true formulas, false ones close to them, and the order.
PAIRS = [
    (LINEAR, 'y = "x"', 'y = "x*(1 + 1e-20)"', 1),
    (LINEAR, 'y = "x + eps*k*x"', 'y = "x + 1.01*eps*k*x"', 2),
    (LINEAR, 'y = "x*(1 + eps*k + eps^2*k^2)"', 'y = "x*(1 + eps*k + 1.01*eps^2*k^2)"', 3),
    (LINEAR, 'y = "x/(1 - k*eps)"', 'y = "x/(1 - k*eps) + 1e-6*eps^4"', 4.5),
    (LINEAR, 'y = "x"', 'y = "x(0)"', 1),
    (FORCED, 'y = "sin(t) - eps*cos(t)"', 'y = "sin(t) + eps*cos(t)"', 2),
    (LOGISTIC, 'y = "x"', 'y = "0"', 1),
    (BISTABLE, 'y = "x"', 'y = "-x"', 1),
    (standard("-x", "x - y^2"), 'y = "sqrt(x) + eps/4"', 'y = "sqrt(x)"', 2),
    (PATCHES, 'S1 = "S/(1 + k)"', 'S1 = "k*S/(1 + k)"', 1),
    (PATCHES, 'S2 = "k*S1"', 'S2 = "1.01*k*S1"', 1),
    (PATCHES, 'S1 = "(S1(0) + S2(0) + I(0) - I)/(1 + k)"', 'S1 = "(S1(0) + S2(0))/(1 + k)"', 1),
    (SPIRAL, 'y = "x"', 'z = "x"', 1),
    (SPIRAL, 'y = "x + eps*k*x", z = "-eps*x"', 'y = "x + eps*k*x", z = "0"', 2),
    (ENZYME, 'c = "s/(k + s)"', 'c = "s/(1.01*k + s)"', 1),
]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[1])
def test_a_true_manifold_is_proved(pair):
    assert outcome(pair[0], pair[1], pair[3]).verdict is Verdict.PROVED


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[2])
def test_a_nearly_true_manifold_is_refuted(pair):
    assert outcome(pair[0], pair[2], pair[3]).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    ("formula", "within", "beyond"),
    [
        ("x", 1, 1.01),
        ("x + sqrt(eps)", 0.5, 0.6),
        ("x + 1e-3*eps*log(eps)", 0.9, 1),
        ("x*(1 + (sqrt(1 + 2*k*eps^2) - 1)/eps)", 2, 2.5),
    ],
)
def test_the_order_is_an_upper_bound(formula, within, beyond):
    assert outcome(LINEAR, f'y = "{formula}"', within).verdict.holds
    assert outcome(LINEAR, f'y = "{formula}"', beyond).verdict is Verdict.REFUTED


def test_a_refutation_gives_the_order_and_size_of_the_error():
    evidence = outcome(LINEAR, 'y = "x"', 2).evidence
    point = evidence["counterexample"]
    assert evidence["observed_order"] == 1
    assert evidence["violation"] == pytest.approx(point["k"] * point["x"])


def test_an_invariant_manifold_that_repels_is_refuted():
    found = outcome(standard("0", "y - x"), 'y = "x"', 2)
    assert found.verdict is Verdict.REFUTED
    assert "repelling" in found.reason


def test_some_starts_in_another_basin_refute_the_claim():
    model = standard("0", "-y*(y - x)*(y + x)", "{ value = 2, range = [-0.001, 3] }")
    assert outcome(model, 'y = "x"', 1).verdict is Verdict.REFUTED


def test_a_start_on_a_repelling_root_is_no_pass():
    found = outcome(standard("0", "y*(x - y)", "{ value = 2, range = [0, 3] }"), 'y = "x"', 1)
    assert found.verdict is Verdict.INCONCLUSIVE
    assert "repelling" in found.reason


def test_rates_in_tau_count_by_their_limit():
    model = standard("-x", "x*(1 + exp(-tau)) - y")
    assert outcome(model, 'y = "x + eps*x"', 2).verdict.holds
    assert outcome(model, 'y = "2*x"', 1).verdict is Verdict.REFUTED


def test_the_attracting_root_may_change_with_the_slow_variable():
    model = standard("-x", "(y - x)*(1.2 - y)", "3")
    assert outcome(model, 'y = "max(x, 1.2)"', 1, ["x != 1.2"], examples=20).verdict.holds
    # Where the two roots cross, neither attracts at a positive rate.
    assert not outcome(model, 'y = "max(x, 1.2)"', 1).verdict.holds
    assert outcome(model, 'y = "1.2"', 1).verdict is Verdict.REFUTED


@pytest.mark.parametrize(
    "formula", ["y", "x + sqrt(x - 1)*eps", "(x^2 - 2)/(x - sqrt(2)) - sqrt(2)"]
)
def test_a_formula_that_says_nothing_or_has_no_value_is_inconclusive(formula):
    assert outcome(LINEAR, f'y = "{formula}"', 1).verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize("rate", ["sqrt(y - {})", "log(y - {})", "1/(y^2 - 2*{})"])
def test_the_slow_rates_must_have_values_on_the_manifold(rate):
    def verdict(c):
        return outcome(standard(rate.format(c), "x - y", y=3), 'y = "x"', 1).verdict

    assert verdict("0.1").holds
    assert verdict("0.501") is Verdict.INCONCLUSIVE
