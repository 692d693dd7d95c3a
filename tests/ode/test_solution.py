"""The public solve: its arguments, its output, and the classic stiff problems."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import odeint

from twoscale import limits
from twoscale.claims.file import loads
from twoscale.errors import InputError, SolveError
from twoscale.ode.solution import solve

MORE = """slow = { N = "a + b" }
[parameters]
k = 2
half = "k/2"
[definitions]
rate = "k*(a + b)"
"""


@pytest.fixture
def exchange(ode):
    """N = a + b decays at the rate k, and a - b at the rate k + 2/eps."""
    return ode(MORE, a=("(b - a)/eps - k*a", "half"), b=("(a - b)/eps - k*b", 0))


@pytest.mark.parametrize("options", [{}, {"confirm": False}, {"digits": 15}])
def test_times_may_be_unsorted_repeated_or_zero(exchange, options):
    times = np.array([1, 0, 0.01, 1])
    found = solve(exchange, times, **options)["a"].astype(float)
    assert found == pytest.approx(np.exp(-2 * times) * (1 + np.exp(-200 * times)) / 2, rel=1e-11)


@pytest.mark.parametrize("options", [{}, {"confirm": False}, {"digits": 15}])
def test_time_zero_alone_gives_the_initial_values(exchange, options):
    assert solve(exchange, 0, **options).values.tolist() == [[1, 0]]


@pytest.mark.parametrize("value", [0.1, "0.1", "1/10", Fraction(1, 10), np.float64(0.1)])
def test_a_value_is_exact_and_its_dependents_follow(exchange, value):
    found = solve(exchange, ["1/3"], values={"k": value}, show=["N"], digits=30)["N"][0]
    with mpmath.workdps(40):
        assert abs(found * 20 * mpmath.exp(mpmath.mpf(1) / 30) - 1) < 1e-30


@pytest.mark.parametrize("name", ["a", "a(0)"])
def test_an_initial_value_is_set_by_its_variable(exchange, name):
    assert solve(exchange, [0], values={name: 5})["a"][0] == 5


def test_the_csv_shows_slow_names_parameters_and_definitions(exchange):
    text = solve(exchange, "0,0.5", show="N,k,rate").csv()
    assert text == "t,N,k,rate\n0,1,2,2\n0.5,0.36787944117,2,0.73575888234\n"


@pytest.mark.usefixtures("either_arithmetic")
def test_the_csv_has_the_digits_asked_for(ode):
    text = solve(ode(x=("x", 1)), [1], digits=30).csv()
    assert text == "t,x\n1,2.71828182845904523536028747135\n"


def test_digits_lost_at_a_crossing_of_zero_are_not_printed(ode):
    row = solve(ode(x=("v", 0), v=("-x", 1)), [3.14159, 4]).csv().split()[1]
    printed = row.split(",")[1]
    digits = len(printed.split("e")[0].replace(".", ""))
    assert 4 <= digits < 11
    assert float(printed) == pytest.approx(float(mpmath.sin("3.14159")), rel=10.0 ** (1 - digits))


@pytest.mark.parametrize("confirm", [True, False])
def test_a_column_that_cancels_is_worked_out_precisely(ode, confirm):
    model = ode('[definitions]\ngap = "1 - x"', x=("1 - x", 0))
    found = solve(model, [40], show=["gap"], confirm=confirm)["gap"][0]
    assert found == pytest.approx(np.exp(-40), rel=1e-10, abs=0)


def test_an_undefined_column_is_an_error(ode):
    with pytest.raises(SolveError, match="t = 2: root is undefined"):
        solve(ode('[definitions]\nroot = "sqrt(x)"', x=("-1", 1)), [0.5, 2], show=["root"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {"halv": 1}}, "did you mean 'half'"),
        ({"values": {"rate": 1}}, "it is a definition"),
        ({"values": {"a": 1, "a(0)": 2}}, "set twice"),
        ({"values": {"k": "fast"}}, "k: expected a number"),
        ({"values": {"k": float("nan")}}, "k: nan is not a finite number"),
        ({"values": {"k": "1e999999999"}}, "more digits than the limit"),
        ({"values": {"k": "1/0"}}, "division by zero"),
        ({"show": ["rates"]}, "did you mean 'rate'"),
        ({"show": "a,,b"}, "a name is missing"),
        ({"eps": 0}, "eps: expected a positive number"),
        ({"eps": -1e-3}, "eps: expected a positive number"),
        ({"digits": 0}, "digits"),
        ({"digits": limits.DIGITS + 1}, "limit"),
        ({"times": []}, "times"),
        ({"times": [1, -1]}, "not -1"),
        ({"times": np.array([1, np.nan])}, "not nan"),
        ({"times": [float("inf")]}, "not a finite number"),
        ({"times": range(10**12)}, "limit"),
    ],
)
def test_bad_input_is_refused(exchange, options, message):
    with pytest.raises(InputError, match=message):
        solve(exchange, **{"times": [1], **options})


def robertson(u, _):
    a, b, c = u
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]


def hires(u, _):
    a, b, c, d, e, f, g, h = u
    bound = 280 * f * h
    return [
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
        1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e,
        8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * f + 0.43 * g,
        -bound + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
        bound - 1.81 * g,
        -bound + 1.81 * g,
    ]


def oregonator(u, _):
    x, y, z = u
    return [77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)]


def van_der_pol(u, _):
    return [u[1], ((1 - u[0] ** 2) * u[1] - u[0]) * 1e6]


@pytest.mark.parametrize(
    ("rates", "start", "end"),
    [
        (robertson, [1, 0, 0], 1e11),
        (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122),
        (oregonator, [1, 2, 3], 360),
        (van_der_pol, [2, 0], 2),
    ],
)
def test_the_classic_stiff_problems_agree_with_lsoda_to_nine_digits(ode, rates, start, end):
    state = sp.symbols(f"u:{len(start)}")
    model = ode(**{u.name: pair for u, *pair in zip(state, rates(state, 0), start, strict=True)})
    exact = odeint(rates, start, [0, end / 3, end], rtol=3e-14, atol=1e-30, mxstep=10**6)[1:]
    assert solve(model, [end / 3, end]).values == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("eps", [1e-1, 1e-4, 1e-8])
def test_doubles_agree_with_thirty_digits(ode, eps):
    model = ode(
        h=("4.4/50000*v*(10000 - h) - 3*h", 100),
        v=("(0.18/10000*h*(50000 - v) - 0.05*v)/eps", 2000),
    )
    times = [eps, 30 * eps, 0.5, 20]
    exact = solve(model, times, eps=eps, digits=30).values.astype(float)
    assert solve(model, times, eps=eps).values == pytest.approx(exact, rel=1e-11, abs=0)


def test_constant_rates_and_switches_work_in_either_arithmetic(either_arithmetic):
    model = loads("""
        model = { name = "m" }
        equations = { x = "-1", y = "(x < 1/2)", z = "y/(3 - x)" }
        initial = { x = 1, y = 0, z = 0 }
    """)
    assert abs(solve(model, [2], digits=20)["y"][0] - 1.5) < 1e-19
