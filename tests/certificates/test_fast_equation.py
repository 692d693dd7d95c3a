"""Manifolds, layers and Tikhonov's hypotheses on generated systems, each beside its control."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled
from support.slow_fast import PLAIN, RATES, attracted, disguises, fractions, slips

PROVED, SUPPORTED, REFUTED = Verdict.PROVED, Verdict.SUPPORTED, Verdict.REFUTED
RANGED = "1 in 0.5..2"
FEW = {"examples": 3}


@scaled(0.08)
@given(attracted(powers=(1, 2, 4)), slips(), disguises())
def test_a_manifold_holds_and_its_slip_is_refuted_in_any_disguise(system, slip, disguise):
    def verdict(slip):
        options = {"start": (RANGED, 2), "settings": {**FEW, "prove": system.power == 1}}
        formula, order = system.manifold(slip), system.power + 1
        return disguise.check(
            "manifold", "-x", system.fast, y=formula, order=order, **options
        ).verdict

    assert verdict(0).holds
    assert verdict(slip) is REFUTED


@scaled(0.1)
@given(fractions(0.5, 2), fractions(0.5, 2), st.integers(1, 2))
def test_invariance_at_the_only_point_of_a_domain_proves_no_manifold(x, c, contact):
    """With x' = 1 the manifold is y = x - eps. The false formula is invariant at x alone."""
    terms = ("{0}", "{0}^2 - 2*eps*{0} + 2*eps^2")
    exact = terms[contact - 1].format(f"(x - {x})") + " - eps" * (contact == 1)

    def verdict(formula):
        options = {"start": (x, 0), "order": contact + 1}
        return PLAIN.check("manifold", "1", "x - Y", y=formula, **options).verdict

    assert verdict("x - eps") is PROVED
    assert verdict(f"x - eps + {c}*({exact})") is REFUTED


@scaled(0.08)
@given(fractions(0.6, 1.9), st.sampled_from(("sqrt(abs({}))", "({} > 0)", "floor({})")))
def test_a_manifold_that_jumps_or_has_no_slope_is_not_proved(place, rough):
    def verdict(h):
        options = {"start": (RANGED, 0), "order": 1, "settings": FEW}
        return PLAIN.check("manifold", "-x", f"{h} - Y", y=h, **options).verdict

    assert verdict(f"sqrt(x + {place})") is PROVED
    assert verdict(rough.format(f"x - {place}")) is not PROVED


@scaled(0.06)
@given(fractions(0.6, 1.9, 1000), st.sampled_from(("manifold", "tikhonov")))
def test_a_narrow_range_in_which_the_root_repels_is_found(low, kind):
    def verdict(factor):
        rate = f"(1 + {factor}*({low} < k)*(k < {low + Fraction(1, 10**6)}))"
        keys = {"y": "x", "order": 1} if kind == "manifold" else {"until": 1}
        options = {"start": (1, 0), "given": "k = 0.5 in 0.5..2", "settings": FEW}
        return PLAIN.check(kind, "-x", f"{rate}*(x - Y)", **options, **keys).verdict

    assert verdict(2).holds
    assert verdict(-2) is REFUTED


@scaled(0.06)
@given(fractions(0.05, 0.4, 100), fractions(1.5, 2.4))
def test_a_curve_of_roots_is_not_refuted_by_a_part_that_the_claim_does_not_cover(S, beta):
    """I = 0 attracts where beta S < 1. The control is a root that is alone, and repels."""
    options = {"order": 1, "formulas": '{ I = "0" }', "start": f"S = {S}; I = 0.01"}
    curve = f"S = 1 - S - {beta}*S*I/eps; I = ({beta}*S - 1)*I/eps - I"
    assert outcome(curve, "manifold", **options).verdict is not REFUTED
    assert outcome(f"S = 1 - S; I = {beta}*S*I/eps", "manifold", **options).verdict is REFUTED


@scaled(0.06)
@given(st.integers(1, 9))
def test_a_wave_in_the_reciprocal_of_eps_is_an_error_of_its_own_size(k):
    def verdict(size):
        formula = f"x + {size}*sin({k}*pi/eps)"
        return PLAIN.check("manifold", "-x", "x - Y", start=(1, 0), y=formula, order=1).verdict

    assert verdict("1") is REFUTED
    assert verdict("eps") is not REFUTED
    assert verdict("eps^2") is SUPPORTED


# eps y' = g, and its solution from y = 2 with x = 1, where k is a rate.
LAYERS = (
    ("k*(x - Y)", "1 + exp(-k*tau)"),
    ("k*Y*(x - Y)", "2/(2 - exp(-k*tau))"),
    ("-k*Y^2", "2/(1 + 2*k*tau)"),
    ("-k*exp(-tau)*Y^2", "2/(1 + 2*k*(1 - exp(-tau)))"),
    ("k/Y", "sqrt(4 + 2*k*tau)"),
    ("-k*abs(Y)*(1 + t)", "2*exp(-k*tau)"),
)


@scaled(0.08)
@given(st.sampled_from(LAYERS), fractions(0.5, 3), slips(), disguises())
def test_a_layer_holds_and_a_slip_in_its_rate_is_refuted_in_any_disguise(layer, k, slip, disguise):
    def verdict(rate):
        fast, formula = layer[0].replace("k", f"({k})"), layer[1].replace("k", f"({rate})")
        return disguise.check("layer", "-x", fast, start=(1, 2), y=formula).verdict

    assert verdict(k).holds
    assert verdict(k * (1 + slip)) is REFUTED


@scaled(0.06)
@given(st.integers(2, 5), st.sampled_from(("abs(Y)^(1/{})", "abs(Y)^(1/{} + Y^2)")))
def test_a_layer_is_proved_only_where_it_is_the_one_solution(n, rate):
    """y = 0 solves y' = |y|^p, and for p < 1 so does a solution that leaves."""

    def verdict(fast):
        return PLAIN.check("layer", "-x", fast, start=(1, 0), y="0").verdict

    assert verdict(f"{n}*abs(Y)") is PROVED
    assert verdict(rate.format(n)) is not PROVED


def test_a_divisor_that_jumps_in_tau_may_be_positive_and_yet_allow_a_second_solution():
    fast = "2*Y/((tau > 1)*(tau - 1) + (tau <= 1))"
    assert PLAIN.check("layer", "-x", fast, start=(1, 0), y="0").verdict is not PROVED


@scaled(0.08)
@given(st.sampled_from(RATES), fractions(0.2, 1.5), fractions(0.01, 0.1, 100), disguises())
def test_the_hypotheses_hold_until_the_rate_changes_sign_in_any_disguise(rate, time, gap, disguise):
    def check(until):
        fast = f"{rate}*({time} - t)*(x - Y)*(1 + (x - Y)^2)"
        return disguise.check("tikhonov", "-x", fast, start=(1, 2), until=float(until))

    assert check(time - gap).verdict is SUPPORTED
    late = check(time + gap)
    assert late.verdict is REFUTED
    assert late.evidence["time"] == pytest.approx(float(time), rel=1e-5)


@scaled(0.06)
@given(st.integers(13, 40), st.booleans())
def test_a_rate_that_doubles_take_for_0_does_not_refute_the_hypotheses(power, spiral):
    def verdict(rate):
        centre = f"y = z/eps; z = -(y + {rate}*z)/eps"
        line = f"y = (z - y)/eps; z = (y - z - {rate}*z)/eps"
        options = {"start": "x = 1; y = 0; z = 0", "until": 1}
        return outcome(f"x = -x; {centre if spiral else line}", "tikhonov", **options).verdict

    assert verdict(f"1e-{power}") is not REFUTED
    assert verdict("1") is SUPPORTED
    if spiral:
        assert verdict("0") is REFUTED


@pytest.mark.parametrize("switch", ["(t > 0)", "(sin(3*t) > 0)", "(1 + floor(t))", "ceiling(t)"])
def test_a_layer_sees_a_switch_at_the_start_from_after_it(switch):
    def verdict(formula):
        return PLAIN.check("layer", "-x", f"{switch} - Y", start=(1, 0), y=formula).verdict

    assert verdict("1 - exp(-tau)") is PROVED
    assert verdict("0") is REFUTED


def test_a_manifold_is_not_proved_across_a_gap_where_the_rate_has_no_value():
    fast = "x - Y + sqrt((Y - 0.4)*(Y - 0.6))^2 - (Y - 0.4)*(Y - 0.6)"
    assert PLAIN.check("manifold", "-x", fast, start=(1, 0), y="x", order=1).verdict is not PROVED


@pytest.mark.parametrize(
    "switch", ["t > a", "t^2 > a", "a*t + t^3 > 0", "t*(1 + y) > 0", "sin(t) > a"]
)
def test_a_switch_at_the_start_is_on_in_the_layer_however_it_is_written(switch):
    def verdict(formula):
        claim = {"given": "a = 0", "formulas": f'{{ y = "{formula}" }}'}
        return outcome(f"y = -({switch})*y/eps", "layer", **claim).verdict

    assert verdict("exp(-tau)") is PROVED
    assert verdict("1") is REFUTED


def test_a_switch_that_may_lie_at_the_start_is_not_taken_to_be_off():
    def verdict(low):
        claim = {"given": f"a = 1 in {low}..2", "formulas": '{ y = "1" }'}
        return outcome("y = -(t > a)*y/eps", "layer", **claim).verdict

    assert verdict(0.5) is PROVED
    assert verdict(0) is REFUTED


@pytest.mark.parametrize("term", ["eps/(y - {})^2", "2*eps^2/((y - {})^2 + eps^2)"])
def test_a_term_in_eps_with_a_pole_on_the_way_stops_the_layer(term):
    """From y = 0 the full rate changes sign just below the pole at 1/2, so y stays there."""

    def verdicts(pole):
        equations = f"x = (3/4 - y)*x; y = (1 - y - {term.format(pole)})/eps"
        claims = {
            "manifold": {"formulas": '{ y = "1" }', "order": 1},
            "equilibrium": {"point": "x = 0", "stability": "stable", "system": "reduced"},
            "tikhonov": {},
        }
        found = [outcome(equations, k, start="x = 1; y = 0", **c) for k, c in claims.items()]
        return [o.verdict for o in found], "certificate" in found[0].evidence

    assert verdicts("2") == ([PROVED, PROVED, SUPPORTED], True)
    assert verdicts("1/2") == ([Verdict.INCONCLUSIVE] * 3, False)
