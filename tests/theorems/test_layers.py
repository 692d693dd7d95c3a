"""Every closed-form layer in the catalogue, against mpmath's own Taylor integration."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from inspect import getmembers, isfunction, signature
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, target
from hypothesis import strategies as st
from mpmath import mpf

import twoscale
from twoscale import catalogue
from twoscale.catalogue.hbv import corner, layers
from twoscale.catalogue.hbv.system import INCOMPATIBLE, Case
from twoscale.checks.layer import Layer
from twoscale.checks.order import Order
from twoscale.model.scope import Scope, formula
from twoscale.model.symbols import EPS, TAU, T
from twoscale.strategies import points

from support.profiles import scaled

DIGITS = 25
# The tolerance of odefun is absolute, and a formula may cancel where two of its rates are close.
TAYLOR_DIGITS, FORMULA_DIGITS = 36, 70
# Layers are compared at this multiple of their shortest time scale.
SPANS = st.integers(1, 50).map(lambda tenths: mpf(tenths) / 10)


@pytest.fixture(autouse=True, scope="module")
def _precision():
    with mpmath.workdps(FORMULA_DIGITS):
        yield


def taylor(rates, start, end):
    """Solve y' = rates(x, *y) to x = end. Time is rescaled, since odefun takes steps of <= 1/2."""
    with mpmath.workdps(TAYLOR_DIGITS):
        return mpmath.odefun(lambda x, y: [end * f for f in rates(end * x, *y)], 0, start)(1)


def wrong_digits(found, expected):
    """Return how many of DIGITS digits the worst value lacks; if negative, how many more it has."""
    least = mpf(10) ** (DIGITS - TAYLOR_DIGITS + 1)
    gaps = [abs(x - y) / max(abs(y), least) for x, y in zip(found, expected, strict=True)]
    assert all(map(mpmath.isfinite, gaps))
    return DIGITS + float(mpmath.log10(max(*gaps, mpf(10) ** -FORMULA_DIGITS)))


def precisely(domain, values):
    """Return every quantity by name. A float means the decimal that it prints as."""
    exact = domain.fix(values).values()
    return {q.name: mpf(exact[q.symbol].evalf(FORMULA_DIGITS)) for q in domain.quantities}


def function(arguments, formulas):
    # Defined(x) is 0 wherever x has a value.
    names = [{"Defined": lambda x: 0 * x}, "mpmath"]
    return sp.lambdify(arguments, list(formulas), names, dummify=True, cse=True)


@cache
def terms(name, *texts):
    """Return (tau, *quantities) -> these formulas in the names of a catalogue model."""
    model = twoscale.load(name)
    return function([TAU, *model.domain.symbols], [formula(model, text) for text in texts])


@dataclass(frozen=True, eq=False)
class Leading:
    """Formulas for some variables in the layer, where eps = 0 and t = 0 but tau runs."""

    model: twoscale.Model
    formulas: dict

    @cached_property
    def points(self):
        return points(self.model)

    @cached_property
    def _functions(self):
        model, x, frozen = self.model, self.model.variables, {EPS: sp.S.Zero, T: sp.S.Zero}
        scope, symbols = Scope.of(model), model.domain.symbols
        g = [sp.expand_mul(EPS * rate).xreplace(frozen) for rate in model.rhs]
        closed = [scope.initial_values(e).xreplace(frozen) for e in self.formulas.values()]
        return (
            function([*x, *symbols], g),
            function([*x, *symbols], map(sp.diff, g, x)),
            function([*x], map(scope.expand, self.formulas)),
            function([TAU, *symbols], closed),
        )

    def wrong_digits(self, values, span):
        g, diagonal, compared, closed = self._functions
        p = precisely(self.model.domain, values)
        start, given = [p[x.name] for x in self.model.variables], list(p.values())
        rates = [*diagonal(*start, *given), *diagonal(*[0] * len(start), *given)]
        tau = span / max(map(abs, rates))
        end = taylor(lambda _, *y: g(*y, *given), start, tau)
        return wrong_digits(closed(tau, *given), compared(*end))


def stated_layers(expect):
    """Yield each layer that a claim states, on its own or within an approximation."""
    for folder in catalogue.FOLDERS:
        for claim in catalogue.claims(folder).values():
            for n, part in enumerate(claim.parts if claim.expect == expect else ()):
                if isinstance(part, Layer):
                    formulas = dict(part.formulas)
                elif isinstance(part, Order) and expect == "holds":
                    at_0 = {x: e.xreplace({EPS: sp.S.Zero}) for x, e in part.approximation.items()}
                    formulas = {x: e for x, e in at_0.items() if e.has(TAU)}
                else:
                    continue
                if formulas:
                    layer = Leading(replace(part.model, domain=part.domain), formulas)
                    yield pytest.param(layer, id=f"{claim.id}:{n}")


STATED, MISPRINTED = list(stated_layers("holds")), list(stated_layers("refuted"))


@pytest.mark.parametrize("layer", STATED)
@scaled(0.1)
@given(st.data(), SPANS)
def test_a_stated_layer_solves_the_fast_system(layer, data, span):
    """SIS with ages (30), (32); malaria (2.11); hepatitis B (27); and the refuge's layer."""
    assert target(layer.wrong_digits(data.draw(layer.points), span)) <= 0


@pytest.mark.parametrize("layer", MISPRINTED)
def test_a_misprinted_layer_does_not(layer):
    assert layer.wrong_digits({}, 1) > DIGITS - 3


def test_a_slip_in_the_24th_digit_is_noticed():
    (layer,) = STATED[0].values
    slipped = {x: e * (1 + sp.Rational(1, 10**24)) for x, e in layer.formulas.items()}
    assert Leading(layer.model, slipped).wrong_digits({}, 1) > 0


def drawn(name):
    def strategy():
        model = twoscale.load(name)
        return points(model).map(lambda values: precisely(model.domain, values))

    return st.deferred(strategy)


@scaled(0.2)
@given(drawn("vector-sis"), SPANS)
def test_the_first_order_layers_of_hosts_and_vectors(values, span):
    """Malaria (2.11), (2.14), (B.11): near t = 0, I_h = I_h(0) + eps*u1 and I_v = v0 + eps*v1."""
    p = SimpleNamespace(**values)
    u0, k = p.I_h, p.mu_v + p.beta_v * p.I_h / p.N_h

    def rates(_, v0, u1, v1):
        bites = p.beta_v / p.N_h * (p.N_v - v0)
        return (
            bites * u0 - p.mu_v * v0,
            p.beta_h / p.N_v * v0 * (p.N_h - u0) - p.alpha_h * u0,
            bites * u1 - k * v1,
        )

    outer = "(s + f0_0*tau)"
    closed = terms("vector-sis", "phi_0 + q0", f"{outer} + p1", f"slope_0*{outer} + h1_0 + q1")
    expected = taylor(rates, [p.I_v, 0, 0], span / k)
    assert target(wrong_digits(closed(span / k, *values.values()), expected)) <= 0
    assert (
        wrong_digits(terms("vector-sis", "q0", "p1", "q1")(200 / k, *values.values()), [0] * 3) <= 0
    )


@scaled(0.1)
@given(drawn("theory"), SPANS)
def test_the_nonlinear_layers_of_the_abstract_theorem(values, span):
    """Malaria (B.9), (B.10): q solves the fast system, and p its integral, which ends at 0."""
    p, closed = SimpleNamespace(**values), terms("theory", "q_1", "q_2", "p_1", "p_2")

    def rates(_, q1, q2, p1, p2):
        logistic = -(p.x1 + q1) * q1
        return logistic, p.w * logistic - p.k * (q2 - p.w * q1), -p.x1 * q2, q1

    tau = span / max(p.k, p.x1, p.y1)
    start = [p.y1 - p.x1, p.y2 - p.w * p.x1 - p.x2**2, *closed(0, *values.values())[2:]]
    assert target(wrong_digits(closed(tau, *values.values()), taylor(rates, start, tau))) <= 0
    assert wrong_digits(closed(mpf(10**4), *values.values()), [0] * 4) <= 0


HBV = st.deferred(
    lambda: points(replace(twoscale.load("hbv:cohort"), domain=INCOMPATIBLE)).map(
        lambda values: precisely(INCOMPATIBLE, values)
    )
)
AGES = st.integers(0, 90).map(lambda percent: mpf(percent) / 100)


@pytest.fixture(scope="module")
def precise_numpy():
    """Let the catalogue's NumPy formulas run on arrays of mpmath numbers."""
    lifted = {x: np.frompyfunc(getattr(mpmath, x), 1, 1) for x in ("exp", "expm1", "log1p")}
    with pytest.MonkeyPatch.context() as patch:
        for module in (layers, corner):
            patch.setattr(module, "np", SimpleNamespace(**vars(np) | lifted))
        yield


def array(x):
    return np.array([x], dtype=object)


def line(p, name, a):
    return p[f"{name}_0"] + (p[f"{name}_1"] - p[f"{name}_0"]) * a


def fast_chain(p, a, tau):
    """Return (l, i, c) of the fast part of (6) at the age a."""
    q, gamma2, sigma, gamma1 = line(p, "q", a), line(p, "gamma2", a), p["sigma"], p["gamma1"]
    start = [Case(p).data(x, array(a))[0] for x in "lic"]

    def rates(_, l, i, c):
        return -sigma * l, sigma * l - gamma1 * i, q * gamma1 * i - gamma2 * c

    return taylor(rates, start, tau)


@pytest.mark.usefixtures("precise_numpy")
@scaled(0.2)
@given(HBV, AGES, SPANS)
def test_the_initial_layer_of_hepatitis_b_at_any_age(p, a, span):
    """Hepatitis B (27), mended, as Theorem 5.1 uses it."""
    tau = span / max(p["sigma"], p["gamma1"])
    found = layers.initial_layer(Case(p), array(a), array(tau)).compartments(Case(p), array(a), 0)
    assert target(wrong_digits([found[x][0] for x in "lic"], fast_chain(p, a, tau))) <= 0


def corner_by_characteristics(p, eps, a, t):
    """Return (l, z, x) of (32) to (35), integrated from where the characteristic enters."""
    sigma, gamma1, length = p["sigma"], p["gamma1"], min(a, t)
    rho, age = sigma / (sigma - gamma1), a - length
    l, i, c = fast_chain(p, mpf(0), (t - length) / eps)
    entry = [l, rho * l + i, p["q_0"] * gamma1 / (gamma1 - p["gamma2_0"]) * (rho * l + i) + c]

    def rates(s, l, z, x):
        mu, forcing = p["mu0"] + 2 / (1 - age - s), gamma1 * rho * line(p, "q", age + s) * l
        carriers = -(mu + line(p, "gamma2", age + s) / eps) * x - forcing / eps
        return -(mu + sigma / eps) * l, -(mu + gamma1 / eps) * z, carriers

    return taylor(rates, [-y * mpmath.exp(-age / eps) for y in entry], length)


CORNER_EPS = st.integers(2, 8).map(lambda decades: mpf(10) ** -decades)


@pytest.mark.usefixtures("precise_numpy")
@scaled(0.2)
@given(HBV, CORNER_EPS, SPANS, SPANS)
def test_the_corner_layer_of_hepatitis_b(p, eps, alpha, tau):
    """Hepatitis B (32) to (35). Where l forces x there is no closed form, but a quadrature."""
    a, t = (x * eps / max(p["sigma"], p["gamma1"]) for x in (alpha, tau))

    def both(p):
        found = layers.corner_layer(Case(p), eps, array(a), array(t))
        return [found.l[0], found.z[0], found.x[0]], corner_by_characteristics(p, eps, a, t)

    found, expected = both(p)
    closed = wrong_digits(found[:2], expected[:2]), wrong_digits(*both(p | {"l_0": mpf(0)}))
    assert target(max(closed)) <= 0
    # The integrand varies by O(eps), and six Gauss nodes get that part to about 1%.
    s, rho = min(a, t) / eps, p["sigma"] / (p["sigma"] - p["gamma1"])
    forcing, variation = abs(rho) * p["gamma1"] * p["l_0"] * s, eps * s * (1 + 2 * s)
    assert abs(found[2] - expected[2]) <= forcing * (variation / 10 + 1e-14) + 1e-30


@pytest.mark.usefixtures("precise_numpy")
@scaled(0.2)
@given(HBV, CORNER_EPS, SPANS, SPANS, SPANS)
def test_the_solution_in_the_corner_lemma(p, eps, theta, alpha, tau):
    """Hepatitis B, Lemma 4.1: eta, which the catalogue gives times exp(theta*t/(2*eps))."""
    p = p | {"theta": theta, "delta1": p["h1_0"], "delta2": p["h2_0"]}
    a, t = alpha * eps / 5, tau * eps / 5
    age = max(a - t, 0)
    entry = (
        p["delta1"] * mpmath.exp(-theta * (t - a) / eps)
        if a < t
        else p["delta2"] * mpmath.exp(-age / eps)
    )
    expected = taylor(
        lambda s, y: [-(p["mu0"] + 2 / (1 - age - s) + theta / eps) * y], [-entry], min(a, t)
    )
    found = corner.eta(Case(p), eps)(array(a), array(t))["eta"] * mpmath.exp(-theta * t / (2 * eps))
    assert target(wrong_digits(found, expected)) <= 0


def test_no_layer_of_the_catalogue_is_left_out():
    """A new formula in tau belongs in a claim, which `STATED` finds, or in a test of its own."""
    defined = {
        (model.origin, name)
        for folder in catalogue.FOLDERS
        for model in catalogue.models(folder)
        for name, e in model.definitions.items()
        # Where the equations hold tau, such a definition is a rate.
        if e.has(TAU) and not any(rate.has(TAU) for rate in model.rhs)
    }
    compared = {
        "sis-age:full": "E shat",
        "sis-age:examples": "E shat",
        "vector-sis:vector_sis": "E q0 p1 forced q1",
        "theory:theory": "lag z q_1 q_2 p_1 p_2",
        "hbv:cohort": "l_layer z_layer x_free x_forced",
    }
    assert defined == {(model, name) for model, names in compared.items() for name in names.split()}
    assert {layer.values[0].model.origin for layer in STATED} >= compared.keys() - {"theory:theory"}
    timed = {
        name
        for name, f in getmembers(layers, isfunction)
        if f.__module__ == layers.__name__ and {"t", "tau"} & signature(f).parameters.keys()
    }
    # The last is (46) and (47) as transcribed, which are refuted.
    assert timed == {"initial_layer", "corner_layer", "printed_c_and_r"}
