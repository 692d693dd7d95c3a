from dataclasses import replace

import pytest
import sympy as sp

from twoscale.checks.order.check import check
from twoscale.claims.file import loads
from twoscale.runner.targets import select
from twoscale.verdict import Settings, Verdict

QUICK = Settings(examples=2)
SUPPORTED, REFUTED, INCONCLUSIVE = Verdict.SUPPORTED, Verdict.REFUTED, Verdict.INCONCLUSIVE


def judge(claim, slow='x = "-x"', fast='y = "x - y"', initial="x = 1\ny = 0", settings=QUICK):
    text = (
        f'[model]\nname = "m"\n[slow]\n{slow}\n[fast]\n{fast}\n[initial]\n{initial}\n'
        f'[[claim]]\nid = "c"\nkind = "order"\n{claim}\n'
    )
    return check(loads(text).claims[0].parts[0], settings)


def with_error(term, order, interval="[0, 2]", **options):
    """x' = -x is its own reduction, so the term is the whole error."""
    claim = f'order = {order}\ninterval = {interval}\nreduced = {{ x = "-x" }}\n'
    return judge(claim + f'approximation = {{ x = "x + {term}" }}', **options)


@pytest.mark.parametrize(
    ("term", "order", "verdict"),
    [
        ("eps*log(eps)", 1, REFUTED),
        ("eps*log(eps)", 0.9, SUPPORTED),
        ("sqrt(eps)", 0.5, SUPPORTED),
        ("sqrt(eps)", 0.55, REFUTED),
        ("1e6*eps^2", 2, SUPPORTED),
        ("1e-6*eps^3", 3, SUPPORTED),
        ("1e-15*eps", 2, REFUTED),
        ("eps^3", 1, SUPPORTED),
        ("1e-6*eps^2/(eps + 1e-7)", 2, SUPPORTED),
        ("1e-5*eps*(eps > 5e-5) + eps^3*(eps < 5e-5)", 2, SUPPORTED),
        ("eps^0.25", '"o(1)"', SUPPORTED),
        ("eps + 1e-7", '"o(1)"', REFUTED),
        ("eps + (1e6*tau)*exp(-1e6*tau)", 1, REFUTED),
        ("eps + (t > 1.23)*(t < 1.2301)", 1, REFUTED),
    ],
)
def test_a_known_error_gets_its_verdict(term, order, verdict):
    outcome = with_error(term, order)
    assert outcome.verdict is verdict, outcome.reason


def test_a_refutation_is_confirmed_and_has_its_evidence():
    evidence = with_error("0.01*eps + 100*eps^2", 2).evidence
    assert evidence["observed_order"] == pytest.approx(1, abs=1e-3)
    assert "digits" in evidence["confirmed_by"]
    last = evidence["ladder"][-1]
    assert last["error"] == pytest.approx(0.01 * last["eps"], rel=1e-3)


def test_more_digits_lower_the_detection_limit():
    term = "1e-6*eps + 1e6*eps^2"
    assert with_error(term, 2).evidence["detection_limit"] > 1e-6
    assert with_error(term, 2, settings=replace(QUICK, digits=40)).verdict is REFUTED


def test_an_exact_approximation_is_below_resolution():
    outcome = judge('order = 3\ninterval = [0, 2]\napproximation = { x = "exp(-t)" }')
    assert outcome.verdict is SUPPORTED
    assert "below resolution" in outcome.reason
    assert outcome.evidence["observed_order"] is None
    assert outcome.evidence["digits"] >= 20


@pytest.mark.parametrize(
    ("start", "verdict"),
    [("0", REFUTED), ("0.01", SUPPORTED), ('"5*eps"', REFUTED), ('"-eps*log(eps)"', SUPPORTED)],
)
def test_the_interval_decides_whether_the_layer_counts(start, verdict):
    claim = f'order = 1\ninterval = [{start}, 2]\napproximation = {{ y = "exp(-t)" }}'
    assert judge(claim).verdict is verdict


@pytest.mark.parametrize(("rate", "verdict"), [(1, SUPPORTED), (1.01, REFUTED)])
def test_a_layer_that_overflows_as_printed_is_still_judged(rate, verdict):
    logistic = f"exp({rate}*tau)/(1 + exp({rate}*tau)) + eps"
    claim = f'order = 1\ninterval = [0, 2]\napproximation = {{ y = "{logistic}" }}'
    assert judge(claim, fast='y = "y*(1 - y)"', initial="x = 1\ny = 0.5").verdict is verdict


def test_a_layer_inside_the_interval_is_not_missed():
    claim = 'order = 1\ninterval = [0, 2]\napproximation = { y = "(t > 0.777)" }'
    assert judge(claim, fast='y = "(t > 0.777) - y"').verdict is REFUTED


def test_a_small_variable_is_judged_on_its_own_scale():
    claim = 'order = 1\ninterval = [1, 2]\nreduced = { x = "-x" }\napproximation.y = "1.01e-18*x"'
    outcome = judge(claim, fast='y = "1e-18*x - y"', initial="x = 1e9\ny = 0")
    assert (outcome.verdict, outcome.evidence["variable"]) == (REFUTED, "y")


@pytest.mark.parametrize("terms", [0, 1, 2])
def test_an_expansion_has_one_order_more_than_its_terms(terms):
    claim = f"order = {terms + 1}\nexpansion = {terms}\ninterval = [0, inf]"
    outcome = judge(claim, slow='x = "y - 2*x"', fast='y = "x - y - y^3"')
    assert outcome.verdict is SUPPORTED
    assert outcome.evidence["observed_order"] == pytest.approx(terms + 1, abs=0.05)


def test_a_failure_at_large_eps_only_drops_the_rung():
    assert with_error("eps^3*sqrt(0.004 - eps)", 3).verdict is SUPPORTED


def test_a_formula_without_a_value_never_passes():
    outcome = with_error("eps*sqrt(1 - t)", 1)
    assert outcome.verdict is INCONCLUSIVE
    assert "no value" in outcome.reason


def test_a_fold_never_passes():
    claim = "order = 1\nexpansion = 0\ninterval = [0, 2]"
    outcome = judge(claim, slow='x = "-1"', fast='y = "x - y^2"', initial="x = 1\ny = 1")
    assert outcome.verdict is INCONCLUSIVE


def test_a_blow_up_in_a_few_draws_never_passes():
    claim = 'order = 1\ninterval = [0, 1]\nreduced = { x = "x^2" }'
    initial = "x = { value = 0.5, range = [0.1, 1.001] }\ny = 0"
    outcome = judge(claim, slow='x = "x^2 + eps"', initial=initial, settings=Settings(examples=20))
    assert not outcome.verdict.holds


def test_a_departure_that_recedes_is_not_a_refutation():
    # True, but only once eps is far below exp(-100).
    claim = 'order = "o(1)"\ninterval = [0, 10]\napproximation = { x = "0" }'
    outcome = judge(claim, slow='x = "10*x*(1 - x) + eps"', initial="x = 0\ny = 0")
    assert outcome.verdict is INCONCLUSIVE
    assert "later" in outcome.reason


def test_a_delayed_switch_lost_to_rounding_never_passes():
    # y leaves x at t = 2, but in doubles y - x is 0 long before, and could stay so.
    claim = 'order = 1\ninterval = [0.5, 3]\napproximation = { y = "1 + t" }'
    fast = 'y = "eps + (x - 2)*(y - x) - (y - x)^3"'
    assert not judge(claim, slow='x = "1"', fast=fast, initial="x = 1\ny = 2").verdict.holds


@pytest.mark.parametrize(("mean", "verdict"), [("1/2", SUPPORTED), ("0.505", REFUTED)])
def test_forcing_in_fast_time_is_averaged(mean, verdict):
    claim = f'order = 1\ninterval = [0, 0.5]\nreduced = {{ x = "-{mean}*x" }}'
    assert judge(claim, slow='x = "-sin(tau)^2*x"').verdict is verdict


@pytest.mark.parametrize(
    ("rate", "verdict"),
    [
        ("eps*(1 + eps - x)", SUPPORTED),
        ("-eps*x", REFUTED),
        ("-1e-3*eps^2*x", REFUTED),
        ("eps^3", REFUTED),
        ("(t > 1e4)*(2 - x)", REFUTED),
    ],
)
def test_slow_drift_is_seen_on_an_endless_interval(rate, verdict):
    claim = 'order = 1\ninterval = [0, inf]\napproximation = { x = "1" }'
    outcome = judge(claim, slow=f'x = "{rate}"')
    assert outcome.verdict is verdict, outcome.reason


def test_exponential_growth_never_passes_on_an_endless_interval():
    claim = 'order = 1\ninterval = [0, inf]\nreduced = { x = "x" }'
    assert not judge(claim, slow='x = "(1 + eps)*x"').verdict.holds


@pytest.mark.parametrize(
    ("leak", "verdict"), [("0", SUPPORTED), ("eps", REFUTED), ("eps^3", INCONCLUSIVE)]
)
def test_drift_under_forcing_never_passes(leak, verdict):
    claim = 'order = 1\ninterval = [0, inf]\napproximation = { x = "1 + sin(t)" }'
    outcome = judge(claim, slow=f'x = "cos(t)*(1 + eps) - {leak}*x"')
    assert outcome.verdict is verdict, outcome.reason


@pytest.mark.parametrize(("speed", "verdict"), [("1", SUPPORTED), ("(1 + eps^2)", REFUTED)])
def test_a_limit_cycle_must_keep_its_phase(speed, verdict):
    pull = "(1 - u^2 - v^2)"
    slow = f'u = "{pull}*u - {speed}*v"\nv = "{pull}*v + {speed}*u"'
    claim = 'order = 1\ninterval = [1, inf]\napproximation = { y = "cos(t)" }'
    outcome = judge(claim, slow, 'y = "u - y"', "u = 1\nv = 0\ny = 0")
    assert outcome.verdict is verdict, outcome.reason


def test_the_picture_has_the_claimed_slope_and_starts_at_a_large_eps():
    (picture,) = with_error("eps", 1, settings=replace(QUICK, plots=True)).plots
    assert [s.label for s in picture.series] == ["x", "claimed slope 1", "noise floor"]
    assert max(picture.series[0].x) == 0.1


@pytest.mark.parametrize(
    "term", ["eps/(x - 0.5)", "1e-2*eps/(t - 1.1)^2", "eps*tan(t)", "eps*log(abs(t - 0.77))"]
)
def test_a_pole_between_samples_never_passes(term):
    outcome = with_error(term, 1)
    assert not outcome.verdict.holds


def test_a_removable_singularity_is_no_pole():
    assert with_error("eps*sin(t - 1.1)/(t - 1.1)", 1).verdict is SUPPORTED


def test_a_narrow_window_in_the_state_is_not_missed():
    assert with_error("eps + (x > 0.5)*(x < 0.50001)", 1).verdict is REFUTED


def test_a_variable_that_starts_and_ends_at_0_does_not_send_the_check_to_a_large_eps():
    # At eps = 0.01 the rest state is unstable, and u and v go round a cycle.
    model = loads("""
        model = { name = "m" }
        slow.u = "(200*eps - 1)*u - v - u*(u^2 + v^2)"
        slow.v = "u + (200*eps - 1)*v - v*(u^2 + v^2)"
        fast.y = "u - y"
        initial = { u = 1, v = 0, y = 0 }
        claim = [{ id = "c", kind = "order", order = 1, expansion = 0, interval = [0, inf] }]
    """)
    assert check(model.claims[0].parts[0], Settings()).verdict is Verdict.SUPPORTED


def test_a_late_change_under_forcing_is_waited_for():
    claim = 'order = 1\ninterval = [0, inf]\napproximation = { x = "1 + sin(t)" }'
    rate = "cos(t)*(1 + eps) + (t > 300)*(3 + sin(t) - x)"
    assert not judge(claim, slow=f'x = "{rate}"').verdict.holds


@pytest.mark.parametrize("waning", [0, 0.3])
def test_a_conserved_total_is_no_drift(waning):
    slow = f'S = "{waning}*R - 2.3*S*y"\nI = "2.3*S*y - 0.7*I"\nR = "0.7*I - {waning}*R"'
    claim = "order = 1\nexpansion = 0\ninterval = [0, inf]"
    outcome = judge(claim, slow, 'y = "I - y"', "S = 0.99\nI = 0.01\nR = 0\ny = 0")
    assert outcome.verdict is SUPPORTED, outcome.reason


def test_a_wave_that_dies_out_in_the_layer_leaves_the_ladder_deep():
    claim = 'order = 1\ninterval = [0, 1]\nreduced = { x = "-x" }\n'
    claim += 'approximation = { x = "x + eps/(eps + 1e-6)" }'
    assert judge(claim, slow='x = "-x + exp(-tau)*sin(tau)"').verdict is SUPPORTED


def test_a_hump_under_fast_forcing_is_not_refuted():
    claim = 'order = 1\ninterval = [0, 0.5]\napproximation = { x = "1 + eps/(eps + 1e-5)" }'
    assert judge(claim, slow='x = "sin(tau)"').verdict is INCONCLUSIVE


def test_equal_draws_are_judged_alike():
    assert with_error("eps", 1) == with_error("eps", 1)


@pytest.mark.parametrize(
    "approximation",
    [
        'reduced.x = "x^2"',
        'approximation.y = "exp(-t) - exp(-tau)/(1 - tau)"',
        'approximation.y = "exp(-t) - exp(tau)"',
        'approximation.y = "exp(-t) - exp(tau)/(1 + exp(-tau))"',
        'approximation.y = "exp(-t) - exp(-tau) + 1e-60*exp(tau)"',
        'approximation.y = "exp(-t) - exp(-tau) + eps*sinh(tau)"',
    ],
)
def test_an_approximation_that_is_wrong_before_it_blows_up_is_refuted(approximation):
    assert judge(f"order = 1\ninterval = [0, 2]\n{approximation}").verdict is REFUTED


def logistic_layer():
    """A true claim whose layer is printed as a quotient of growing exponentials."""
    return select(["sis-age/scenario-1"])[0].claim.parts[0]


def test_a_layer_that_overflows_on_its_way_to_zero_does_not_shield_a_wrong_rate():
    part = logistic_layer()
    faster = {x: rate * sp.Rational(101, 100) for x, rate in part.reduced.items()}
    assert check(replace(part, reduced=faster), QUICK).verdict is REFUTED


def test_an_error_near_overflow_does_not_call_for_hundreds_of_digits():
    part = logistic_layer()

    def unbalanced(formula):
        above, below = sp.fraction(sp.together(formula))
        return above / below.replace(sp.exp, lambda x: sp.exp(-x))

    wrong = {x: unbalanced(formula) for x, formula in part.approximation.items()}
    outcome = check(replace(part, approximation=wrong), QUICK)
    assert outcome.verdict is REFUTED
    assert outcome.evidence["digits"] <= 60


@pytest.mark.parametrize("rate", [0.3, 1, 2, 3, 7])
def test_a_term_that_overflows_never_passes(rate):
    assert with_error(f"eps*exp({rate}*tau)", 1).verdict is not SUPPORTED


@pytest.mark.parametrize("digits", [None, 30])
def test_a_quotient_of_huge_exponentials_is_not_refuted_for_their_size(digits):
    term = "eps*(1 + exp(tau))^2/(1 + exp(2*tau))"
    assert with_error(term, 1, settings=replace(QUICK, digits=digits)).verdict is not REFUTED
