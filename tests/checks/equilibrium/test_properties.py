"""Local stability and thresholds on generated systems of known truth.

Each property that allows `inconclusive` also checks a neighbouring claim that must be decided.
"""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from twoscale.verdict import Verdict

from support.claims import outcome
from support.profiles import scaled
from support.stability import (
    OTHER,
    SETTINGS,
    System,
    centre_manifolds,
    disguises,
    epidemics,
    harmless,
    hyperbolic,
    positive,
    signs,
    sizes,
    small,
)

ORDINARY = st.sampled_from(["1", "2", "1/eps"])


def assert_decided(system, **keys):
    right, wrong = (system.check(s, **keys) for s in (system.truth, OTHER[system.truth]))
    assert right.verdict.holds, right.reason
    assert wrong.verdict is Verdict.REFUTED, wrong.reason


def assert_never_wrong(system, **keys):
    assert system.check(system.truth, **keys).verdict is not Verdict.REFUTED
    assert not system.check(OTHER[system.truth], **keys).verdict.holds


@scaled(0.3)
@given(hyperbolic())
def test_type_follows_the_real_parts_however_small(system):
    assert_decided(system)


@scaled(0.3)
@given(hyperbolic(ORDINARY), harmless, st.sampled_from("xy"))
def test_terms_of_higher_order_change_nothing(system, term, name):
    assert_decided(system.plus(name, term))


@scaled(0.15)
@given(hyperbolic(), centre_manifolds(), disguises())
def test_type_survives_renaming_reordering_and_rescaling(system, neutral, disguise):
    assert_decided(system, **disguise)
    assert_never_wrong(neutral, **disguise)


@scaled(0.15)
@given(hyperbolic(), st.sampled_from(["{y}/eps", "exp(2*t)*{x}^2", "{x}*({y} > 0)", "1"]))
def test_term_with_a_zero_coefficient_flips_no_verdict(system, term):
    assert_never_wrong(replace(system.plus("x", f"c*{term}"), given="c = 0"))
    assert_decided(replace(system.plus("x", "c*{y}"), given="c = 0"))


@scaled(0.2)
@given(centre_manifolds())
def test_lowest_power_on_the_centre_manifold_decides(system):
    assert_decided(system)


@scaled(0.15)
@given(signs, sizes, positive, small)
def test_weak_focus_follows_its_cubic_term(sign, size, turn, quintic):
    radial = f"(({sign})*{size}*({{x}}^2 + {{y}}^2) + ({quintic})*({{x}}^2 + {{y}}^2)^2)"
    rates = {"x": f"{{x}}*{radial} - {turn}*{{y}}", "y": f"{{y}}*{radial} + {turn}*{{x}}"}
    assert_decided(System(rates, {"x": 0, "y": 1}, "stable" if sign < 0 else "unstable"))


@scaled(0.15)
@given(signs, st.sampled_from(["exp(-1/eps)", "(1 - tanh(1/eps))", "exp(-1e5)"]), small)
def test_rate_beyond_all_orders_is_not_read_as_zero(sign, size, cubic):
    def system(rate):
        rates = {
            "x": f"{{y}} - {{x}} + ({sign})*{rate}*{{x}} + ({cubic})*{{x}}^3",
            "y": "{x} - {y}",
        }
        return System(rates, {"x": 0, "y": 0}, "stable" if sign < 0 else "unstable")

    assert_never_wrong(system(size))
    assert_decided(system("eps^20"))


@scaled(0.15)
@given(positive, st.integers(1, 9), st.integers(2, 4))
def test_growth_in_a_narrow_cone_is_never_passed(slope, decades, gain):
    def system(power):
        cone = f"({slope}*{{y}} < {{x}} < {slope}*(1 + 1e-{decades})*{{y}})"
        rates = {x: f"-{{{x}}} + {gain}*{{{x}}}^{power}*{cone}" for x in "xy"}
        return System(rates, {"x": 0, "y": 0}, "unstable" if power == 1 else "stable")

    assert_never_wrong(system(1))
    assert_decided(system(2))


@scaled(0.15)
@given(positive, st.integers(2, 4), st.sampled_from(["exp({}*t)", "cosh({}*t)", "3^({}*t)"]))
def test_nonlinear_term_that_outgrows_the_decay_is_never_passed(decay, power, shape):
    # u = x exp(decay t) blows up from every u > 0.
    base = System({"x": f"-{decay}*{{x}}"}, {"x": 0}, "stable")
    growing = base.plus("x", f"{shape.format(decay * power)}*{{x}}^{power}")
    assert_never_wrong(replace(growing, truth="unstable"))
    assert_decided(base.plus("x", f"exp(-{decay}*t)*{{x}}^{power}"))


@scaled(0.15)
@given(
    st.sampled_from(["sqrt({})", "log({})", "1/({} + 1)"]), small, st.sampled_from([None, "stable"])
)
def test_point_outside_the_domain_of_the_rates_is_never_passed(function, at, stability):
    def verdict(offset):
        rates = f"x = -x + x^2*{function.format(f'y - ({at}) + ({offset})')}; y = {at} - y"
        keys = {"stability": stability} if stability else {}
        return outcome(rates, "equilibrium", point=f"x = 0; y = {at}", **keys).verdict

    assert not verdict(-1).holds
    assert verdict(1) is Verdict.PROVED


@scaled(0.15)
@given(hyperbolic(ORDINARY), st.sampled_from(["eps^9", "1e-250", "exp(-1/eps)"]))
def test_tiny_forcing_leaves_no_equilibrium(system, size):
    assert not system.plus("x", size).check(system.truth).verdict.holds
    assert system.check(system.truth).verdict.holds


@scaled(0.15)
@given(st.sampled_from(["1", "1e-9", "7e6"]), st.integers(-9, 9), positive)
def test_point_that_jumps_between_equilibria_is_refuted(height, level, period):
    def verdict(point):
        rates, model = f"x = x*({height} - x)", {"period": period}
        return outcome(rates, "equilibrium", point=f"x = {point}", model=model).verdict

    assert verdict(f"{height}*(sin(2*pi*t/{period}) > {level}/10)") is Verdict.REFUTED
    assert verdict(f"{height}*(sin(2*pi*t/{period}) > -2)").holds


@scaled(0.12)
@given(epidemics(), st.sampled_from(["1.001", "0.999"]))
def test_threshold_of_a_chain_is_told_from_a_near_miss(epidemic, factor):
    assert epidemic.check().verdict is Verdict.PROVED
    assert epidemic.check(f"{factor}*{epidemic.formula}").verdict is Verdict.REFUTED


@scaled(0.1)
@given(epidemics(), st.data(), st.sampled_from(["sqrt({})", "({})^3", "2*({}) - 1"]))
def test_threshold_survives_reordering_a_zero_term_and_a_monotone_map(epidemic, data, shape):
    order = data.draw(st.permutations(list(epidemic.rates)))
    padded = replace(epidemic.plus("I1", "c*S*I1/eps"), given=f"{epidemic.given}; c = 0")
    found = padded.check(shape.format(epidemic.formula), order=order)
    assert found.verdict.holds, found.reason


@scaled(0.1)
@given(epidemics(), st.sampled_from(["1", "1 - 1e-15*b", "1 - eps"]))
def test_formula_that_stops_at_one_is_refuted(epidemic, cap):
    assert epidemic.check(f"min({epidemic.formula}, {cap})").verdict is Verdict.REFUTED
    assert epidemic.check(f"min({epidemic.formula}, 1.5)").verdict.holds


@scaled(0.1)
@given(positive, positive, st.sampled_from(["0", "1/2"]))
def test_growth_is_judged_at_the_solution_and_not_at_its_limit(inflow, outflow, nominal):
    # Without infection z = eps*inflow/outflow.
    def verdict(formula):
        return outcome(
            f"z = {inflow} - {outflow}*z/eps; I = (b - 1 + c*z/eps)*I",
            "r0",
            given=f"b = 0.8 in 0.5..2; c = {nominal} in 0..1",
            infected=["I"],
            disease_free="z = 0; I = 0",
            formula=formula,
            settings={"examples": 10},
        ).verdict

    assert verdict("b") is Verdict.REFUTED
    assert verdict(f"b + c*{inflow}/{outflow}") is Verdict.PROVED


@scaled(0.1)
@given(positive, st.integers(1, 4))
def test_state_that_drifts_away_slowly_is_not_the_disease_free_one(level, power):
    def verdict(claimed):
        return outcome(
            f"S = eps^{power}*({level} - S); I = (b*S - 1)*I",
            "r0",
            given="b = 0.5 in 0.05..2",
            infected=["I"],
            disease_free=f"S = {claimed}; I = 0",
            formula=f"b*{claimed}",
            settings=SETTINGS,
        ).verdict

    assert not verdict(level + 1).holds
    assert verdict(level) is Verdict.PROVED


@scaled(0.1)
@given(epidemics(), st.sampled_from(["exp(9*t)*I1^2", "I1^2/(t - 3)^2"]))
def test_threshold_needs_nonlinear_terms_that_stay_bounded(epidemic, term):
    assert not epidemic.plus("I1", term).check().verdict.holds
    assert epidemic.plus("I1", "sin(t)*I1^2").check().verdict.holds
