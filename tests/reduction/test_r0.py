import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp

from twoscale.errors import ReductionError
from twoscale.model.point import Point
from twoscale.model.scope import formula
from twoscale.reduction.r0.derive import reproduction


def derive(model):
    return reproduction(model, Point(model.domain))


RATES = "b = 3, g = 1, m = 0.1, s = 2, c = 0.5, K = 100"
CASES = {
    "SEIR with fast E": (
        "S = m*K - b*S*I/K - m*S; E = b*S*I/K - s*E/eps - m*E; I = s*E/eps - (g + m)*I",
        "b/(g + m)",
    ),
    "SEIR": (
        "S = m*K - b*S*I/K - m*S; E = b*S*I/K - (s + m)*E; I = s*E - (g + m)*I",
        "b*s/((s + m)*(g + m))",
    ),
    "the total is kept": (
        "S = -b*S*I; E = g*I; I = I*(b*S - g)",
        "b*(S(0) + I(0))/g",
    ),
    "a pool is not multiplied out": ("S = 0; E = 0; I = b*I*(K - I) - g*I", "b*K/g"),
    "saturated treatment is a transition": (
        "S = m*(K - S); E = b*S*E - c*E/(1 + E) - g*E; I = c*E/(1 + E) - m*I",
        "b*K/(c + g)",
    ),
    "two strains": ("S = m*(K - S); E = b*S*E - g*E; I = s*S*I - c*I", "max(b*K/g, s*K/c)"),
    "fast migration": (
        "S = m*(K - S); E = (I - c*E)/eps + b*S*E - g*E; I = (c*E - I)/eps - m*I",
        "b*K/(g + c*m)",
    ),
    "two groups": (
        "S = 0; E = (1 - E)*(b*E + c*I) - E; I = (1 - I)*(s*E + g*I) - I",
        "(b + g + sqrt((b - g)^2 + 4*c*s))/2",
    ),
    "fast infection": ("S = m*(K - S); E = -E; I = (b*S*I - g*I)/eps - m*I", "b*K/g"),
    "rates with a limit": (
        "S = m*(K + exp(-t) - S); E = -E; I = (b + exp(-tau))*S*I - g*tanh(t)*I",
        "b*K/g",
    ),
    "logistic hosts": ("S = s*S*(1 - S/K) - m*S; E = -E; I = b*S*I - g*I", "b*K*(1 - m/s)/g"),
}


@pytest.mark.parametrize(("equations", "expected"), CASES.values(), ids=CASES)
def test_the_formula_is_the_known_one(build, equations, expected):
    plain = any(f"E = {e};" in equations for e in ("0", "-E", "g*I"))
    infected = '["I"]' if plain else '["E", "I"]'
    model = build("S = 9, E = 2, I = 1", RATES, f"infected = {infected}", equations=equations)
    found, known = derive(model), formula(model, expected)
    nominal = Point(model.domain).exact
    other = {s: v * sp.Rational(11 + i, 10) for i, (s, v) in enumerate(nominal.items())}
    assert found.number == pytest.approx(float(known.xreplace(nominal)), rel=1e-8)
    assert float(found.written_out.xreplace(other)) == pytest.approx(float(known.xreplace(other)))


def test_the_file_can_override_the_split(build):
    tables = {"slow": "I = b*W*(1 - I) - g*I", "fast": "W = s*I - c*W", "initial": "I = 0.1, W = 0"}
    head = 'infected = ["I", "W"]'
    assert derive(build(parameters=RATES, head=head, **tables)).number == pytest.approx(12)
    both = head + ', new_infections = { I = "b*W*(1 - I)", W = "s*I" }'
    found = derive(build(parameters=RATES, head=both, **tables))
    assert found.number == pytest.approx(12**0.5)
    assert found.formula is not None
    with pytest.raises(ReductionError, match="new_infections, a transition into"):
        derive(build(parameters=RATES, head=head + ', new_infections = { I = "2*b*W" }', **tables))


def test_one_periodic_class_is_averaged_after_the_reduction(build):
    model = build(
        equations="A = (b*B - a*A)/eps; B = (a*A - b*B)/eps - c*B*I + I; I = c*B*I - I",
        definitions="a = 2 + sin(t); b = 2 + cos(t); c = 1 + 0.8*sin(t)",
        initial="A = 1, B = 2, I = 1",
        head='infected = ["I"], period = "2*pi"',
    )

    def rate(t):
        return 4 * (1 + 0.8 * np.sin(t)) * (2 + np.sin(t)) / (4 + np.sin(t) + np.cos(t))

    found, expected = derive(model), quad(rate, 0, 2 * np.pi)[0] / (2 * np.pi)
    assert found.number == pytest.approx(expected, rel=1e-8)
    assert found.sheet.value(found.written_out) == pytest.approx(expected, rel=1e-8)


def test_two_periodic_classes_are_not_averaged(build):
    model = build(
        equations="E = 4*(1 + 0.9*cos(t))*(1 - E - I)*I - E; I = E - (2 + 1.8*sin(t))*I",
        initial="E = 0.1, I = 0.1",
        head='infected = ["E", "I"], period = "2*pi"',
    )
    found = derive(model)

    def flow(t, u):
        gain = 4 * (1 + 0.9 * np.cos(t)) / found.number
        return (np.array([[-1, gain], [1, -2 - 1.8 * np.sin(t)]]) @ u.reshape(2, 2)).ravel()

    end = solve_ivp(flow, (0, 2 * np.pi), np.eye(2).ravel(), "DOP853", rtol=1e-11, atol=1e-13)
    assert max(abs(np.linalg.eigvals(end.y[:, -1].reshape(2, 2)))) == pytest.approx(1, abs=1e-8)
    assert found.formula is None
    assert abs(found.number - 2) > 0.05


@pytest.mark.parametrize("speed", [1, 200, 10**6])
def test_a_periodic_disease_free_state_is_found_numerically(build, speed):
    """S = 2 + (cos t + sin t)/2, so the mean of (1 + cos t) S is 9/4, however fast infection is."""
    model = build(
        equations=f"S = 2 + cos(t) - S - (1 + cos(t))*S*I; I = {speed}*((1 + cos(t))*S*I - I)",
        initial="S = 7, I = 1",
        head='infected = ["I"], period = "2*pi"',
    )
    assert derive(model).number == pytest.approx(9 / 4, rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("0.1 + I*(1 - I) - I", "no disease-free state"),
        ("(2 + sin(t))*I*(1 - I) - I", "give .model. a period"),
        ("I*(1 - I)", "does not die out"),
        ("-I", "no term brings new infections"),
    ],
)
def test_a_model_without_r0_is_told_why(build, rate, words):
    with pytest.raises(ReductionError, match=words):
        derive(build("I = 0.1", head='infected = ["I"]', equations=f"I = {rate}"))
