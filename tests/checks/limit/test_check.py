"""How solutions end, on systems whose ends are known in closed form."""

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled

tenths = st.integers(1, 30).map(lambda n: n / 10)
near_one = st.sampled_from(["1", "1", "(1 + 1e-3)", "(1 - 1e-5)"])
YEARLY = {"period": 1}
SEASON = "(1 + sin(2*pi*t)/2)"
PREY = "x = x*(1 - x/K) - x*y/(1 + x); y = y*(x/(1 + x) - 1/2)"


def limit(equations, tends_to="", let="", **keys):
    for key, entries in (("tends_to", tends_to), ("let", let)):
        if entries:
            pairs = (entry.split(" = ") for entry in entries.split("; "))
            keys[key] = "{ " + ", ".join(f'{x} = "{e}"' for x, e in pairs) + " }"
    return outcome(equations, "limit", **keys)


def assert_decided(found, true):
    assert found.verdict is (Verdict.SUPPORTED if true else Verdict.REFUTED), found.reason
    assert true or found.evidence["confirmed_by"]


@scaled(0.3)
@given(a=tenths, b=tenths, s=tenths, i=tenths, factor=near_one)
def test_epidemic_ends_at_the_final_size_of_lambert(a, b, s, i, factor):
    final = -b / a * mpmath.lambertw(-a / b * s * mpmath.exp(-a / b * (s + i))).real
    equations = f"S = -{a}*S*I; I = {a}*S*I - {b}*I; R = {b}*I"
    found = limit(equations, f"S = {factor}*{final}; I = 0", start=f"S = {s}; I = {i}; R = 0")
    assert_decided(found, factor == "1")


@scaled(0.3)
@given(a=tenths, gap=st.sampled_from([1, 1e-2, 1e-5]), side=st.sampled_from([-1, 1]), x=tenths)
def test_seasonal_infection_persists_just_above_its_threshold(a, gap, side, x):
    equations = f"I = {a}*((1 + {side * gap}/2)*{SEASON}*(1 - I) - 1)*I"
    keys = {"model": YEARLY, "start": f"I = {x}/4"}
    assert_decided(limit(equations, persists=["I"], **keys), side > 0)
    assert_decided(limit(equations, "I = 0", **keys), side < 0)
    assert_decided(limit(equations, cycle=True, **keys), side > 0)


@scaled(0.2)
@given(gap=st.sampled_from([1, 1e-1, 1e-3]), side=st.sampled_from([-1, 1]), y=tenths)
def test_predator_and_prey_cycle_just_past_the_hopf_point(gap, side, y):
    keys = {"given": f"K = 3 + {side * gap}", "start": f"x = 2; y = {y}"}
    assert_decided(limit(PREY, cycle=True, **keys), side > 0)
    assert_decided(limit(PREY, "x = 1", **keys), side < 0)
    assert_decided(limit(PREY, persists=["x", "y"], **keys), True)


@scaled(0.2)
@given(r=st.sampled_from([-0.1, 0.01, 0.5]), b=st.integers(3, 9), factor=near_one)
def test_fraction_is_logistic_whether_the_population_grows_or_dies(r, b, factor):
    equations = f"S = {r}*S - {b}*S*I/(S + I) + I; I = {r}*I + {b}*S*I/(S + I) - I"
    found = limit(equations, f"i = {factor}*(1 - 1/{b})", let="i = I/(S + I)")
    assert_decided(found, factor == "1")


@scaled(0.2)
@given(a=tenths, factor=near_one, model=st.sampled_from([{}, {"period": "2*pi"}]))
def test_filter_ends_on_its_wave(a, factor, model):
    wave = f"x = ({a}*sin(t) - {factor}*cos(t))/(1 + {a}^2)"
    assert_decided(limit(f"x = sin(t) - {a}*x", wave, model=model), factor == "1")


@pytest.mark.parametrize(
    ("equations", "true", "false", "keys"),
    [
        ("x = -x^3; y = x - y", "y = 0", "y = 1e-9", {}),
        ("x = -2*x^2", "u = 1/2", "u = 0", {"let": "u = t*x"}),
        ("x = t - x", "x = t - 1", "x = t - 1.01", {}),
        ("x = -x/(t + 1)^2", "x = x(0)/exp(1)", "x = 0", {}),
        ("x = (t > 1e7) - x", "x = 1", "x = 0", {}),
        ("x = 1e-30 - x", "x = 1e-30", "x = 0", {}),
        ("x = 1e-60 - x", "x = 1e-60", "x = 0", {}),
        ("x = -x; y = 1 + x - y", "x = 0", "x = 1e-60", {}),
        ("x = 1 - x; y = (eps^6*x - y)/eps", "y = eps^6", "y = 0", {}),
        (f"x = 1e-15 - x*{SEASON}; y = -y", "y = 0", "x = 0", {"model": YEARLY}),
        ("N = N; I = -I*N/(1 + N)", "N = inf; I = 0", "I = inf", {}),
        ("x = 2 - x - x*y; y = (x - y)/eps", "y = 1", "y = 1 + eps", {}),
        ("x = 1 - x; y = (x - y)/eps - y", "y = 1/(1 + eps)", "y = 1", {}),
        ("x = 1 - x; y = (x - y)/eps - y", "y = 1", "y = 2", {"system": "reduced"}),
        ("x = 1 - x; y = (x - y)/eps - y", "y = 2/3", "y = 1", {"with": "{ eps = 0.5 }"}),
        ("x = -x; y = (sin(t) - y)/eps", "y = (sin(t) - eps*cos(t))/(1 + eps^2)", "y = sin(t)", {}),
    ],
)
def test_true_limit_is_supported_and_a_false_one_refuted(equations, true, false, keys):
    assert_decided(limit(equations, true, **keys), True)
    assert_decided(limit(equations, false, **keys), False)


@pytest.mark.parametrize(
    ("equations", "keys", "true"),
    [
        # Too slow to be seen before y overflows, or in thousands of periods.
        ("x = -1e-12*x*y/(1 + y); y = y", {"tends_to": "x = 0"}, True),
        (f"x = -1e-13*{SEASON}*x", {"tends_to": "x = 0", "model": YEARLY}, True),
        (f"x = -1e-13*{SEASON}*x", {"persists": ["x"], "model": YEARLY}, False),
        ("x = x*(1 - y); y = y*(x - 2); z = -1e-12*z*x", {"persists": ["z"]}, False),
        ("x = y; y = -x - 1e-9*y", {"cycle": True}, False),
        # A torus, a trough that touches 0, a late onset, and a solution that ceases to exist.
        ("x = y; y = -x; u = v; v = -2*u", {"cycle": True}, False),
        ("x = cos(t)", {"persists": ["x"], "model": {"period": "2*pi"}}, False),
        (f"x = (t > 1e7) - {SEASON}*x", {"tends_to": "x = 0", "model": YEARLY}, False),
        ("x = -x*(1 + 1/(1 + y^2)); y = 1 + y^2", {"persists": ["x"]}, False),
        # S ends at exp(-100) and at exp(-1000).
        ("S = -50*S*I; I = 50*S*I - I", {"persists": ["S"]}, True),
        ("S = -500*S*I; I = 500*S*I - I", {"persists": ["S"]}, True),
    ],
)
def test_an_end_that_is_hard_to_see_gets_no_wrong_verdict(equations, keys, true):
    found = limit(equations, **keys)
    assert found.verdict is not (Verdict.REFUTED if true else Verdict.SUPPORTED), found.reason


@pytest.mark.parametrize(("most", "true"), [(0.99, True), (1.2, False)])
def test_backward_bifurcation_is_found_below_the_threshold(most, true):
    found = limit(
        "I = b*I*(1 - I)*(1 + k*I) - I",
        "I = 0",
        given=f"b = 0.5 in 0.1..2; k = 0.5 in 0..{most}",
        start="I = 0.1 in 0..1",
        assume=["b < 1"],
        settings={"examples": 30},
    )
    assert_decided(found, true)


@pytest.mark.parametrize("power", [2, 3])
def test_a_miss_of_a_higher_order_on_a_continuum_gets_no_pass(power):
    equations = f"x = (1 + eps^{power})*x*y; y = -y"
    assert_decided(limit(equations, f"x = exp(1 + eps^{power})"), True)
    found = limit(equations, "x = exp(1)")
    assert found.verdict is Verdict.INCONCLUSIVE
    assert f"falls like eps^{power}" in found.reason


def test_a_miss_that_needs_a_moderate_eps_does_not_count():
    assert_decided(limit("x = max(eps - 0.005, 0)*x*y; y = -y", "x = 1"), True)


def test_infection_persists_on_a_cycle_of_narrow_outbreaks():
    # I is a factor of its rate and grows at the disease-free state. Its troughs are near 1e-26.
    force = "0.048*S*I/(1 + 0.04*I)"
    equations = f"S = 3 - 0.022*S - {force}; I = {force} - 1.146*I - 3.2*I/(1 + 0.504*I)"
    assert_decided(limit(equations, persists=["I"], start="S = 166; I = 8"), True)


def test_a_weak_cycle_is_found_though_its_phase_is_lost():
    # The trace at the only equilibrium is 3*1.3^2 - 5 - 1.3*b > 0, so Poincare-Bendixson applies.
    equations = "u = 6.5 - u - 4*u*v/(1 + u^2); v = 0.053*(u - u*v/(1 + u^2))"
    assert_decided(limit(equations, cycle=True, start="u = 30; v = 46"), True)


def test_a_weakly_damped_train_of_spikes_comes_to_rest():
    # y - ln y + z - ln z falls at the rate (y - 1)^2/5000.
    equations = "y = y*(1 - z + (1 - y)/5000); z = z*(y - 1)"
    assert_decided(limit(equations, "y = 1; z = 1", start="y = 40; z = 1"), True)


def test_a_forcing_of_order_eps_leaves_a_cycle():
    equations = "x = 1 - x + eps*sin(2*pi*t)"
    assert_decided(limit(equations, cycle=True, model=YEARLY), True)
    assert_decided(limit(equations, "x = 1", model=YEARLY), False)


def test_a_start_without_infection_does_not_persist():
    found = limit("I = I*(1 - I)", persists=["I"], start="I = 0.5 in 0..1")
    assert_decided(found, False)
    assert found.evidence["counterexample"] == {"I": 0}


def file(keys):
    return loads(
        '[model]\nname = "m"\n[equations]\nx = "a - x"\n[parameters]\na = 2\n[initial]\nx = 1\n'
        f'[[claim]]\nid = "c"\nkind = "limit"\n{keys}'
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "give one of"),
        ('persists = ["x"]\ncycle = true', "each need a"),
        ("cycle = false", "only true"),
        ("persists = []", "empty"),
        ("tends_to = {}", "empty"),
        ('tends_to = "x"', "expected a table"),
        ('persists = ["z"]', "unknown name 'z'"),
        ('tends_to = { a = "2" }', "is a constant"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        file(keys)


def test_the_report_has_the_claim_in_words_and_a_picture():
    (part,) = file('tends_to = { x = "a" }').claims[0].parts
    assert part.lines() == [("on every solution, in the limit", ("x == a",))]
    keys = {"settings": {"plots": True}}
    (plot,) = limit("x = 2 - x", "x = 2", **keys).plots
    solution, claimed = plot.series
    assert (solution.y[0], solution.y[-1], claimed.y[0]) == pytest.approx((1, 2, 2))


def test_no_mutant_of_a_limit_survives(run, tmp_path):
    path = tmp_path / "m.toml"
    path.write_text(file('tends_to = { x = "a" }').text)
    assert twoscale.verify(path)[0].verdict is Verdict.SUPPORTED
    done = run("verify", path, "--mutate", "--jobs", 1, "--json", "-")
    assert '"score": 1' in done.stdout
