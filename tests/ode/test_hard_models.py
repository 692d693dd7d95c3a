"""Models that ordinary solvers get silently wrong. Each expected value is a closed form."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpmath import acos, binomial, cos, exp, mpf, pi, sin, sinh, sqrt

from twoscale.errors import SolveError
from twoscale.ode.solution import solve

from support.profiles import scaled


def still():
    """x - 1 = u solves u' = g u (1 - u^2), so 1/u^2 - 1 falls by exp(-2 * integral of g)."""
    return 1 / sqrt(1 + 3 * exp(38))


# name: (the rate of x, x(0), the time, x there)
SCALAR = {
    "gaussian": ("exp(-((t - 500)/0.01)^2)", 1, 1000, lambda: 1 + sqrt(pi) / 100),
    "expanded gaussian": ("exp(-(t^2 - 10*t + 25)*1e4)", 1, 100, lambda: 1 + sqrt(pi) / 100),
    "tanh pair": (
        "x*tanh(1000*(t - 500.1)) - x*tanh(1000*(t - 500))",
        1,
        1000,
        lambda: exp("-0.2"),
    ),
    "box": ("(t > 500)*(t < 500.1)", 0, 1000, lambda: mpf("0.1")),
    "cap": ("max(0, 1 - ((t - 500)/0.05)^2)", 0, 1000, lambda: mpf(1) / 15),
    "hat": ("max(0, 1 - abs(t - 500)/0.05)", 0, 1000, lambda: mpf(1) / 20),
    "periodic box": ("(sin(t) > 0.99999)", 0, 30, lambda: 10 * acos("0.99999")),
    "sawtooth box": ("(t - floor(t) < 0.001)", 0, 10, lambda: mpf("0.01")),
    "power of sin": ("sin(t)^1000", 1, 6, lambda: 1 + 2 * pi * binomial(1000, 500) / 2**1000),
    "root at zero": ("sqrt(t)", 0, 4, lambda: mpf(16) / 3),
    "root at a kink": ("sqrt(max(0, t - 1))", 1, 5, lambda: mpf(19) / 3),
    "kink in the state": ("min(x, 2)", 1, 3, lambda: 8 - 2 * mpmath.log(2)),
    "jump in the state": ("1 + (x > 1)", 0, 3, lambda: mpf(5)),
    "sinks to 1e-40": ("(t - 13.6)*x", 1, 27.2, lambda: mpf(1)),
    "sinks to 1e-400": ("(t - 43)*x", 1, 86, lambda: mpf(1)),
    "delayed switch": ("(t - 1)*x*(1 - x)*1e4", 0.5, 2, lambda: mpf("0.5")),
    "delayed switch at 1": ("(t - 1)*(x - 1)*100", 2, 2, lambda: mpf(2)),
    "switch still delayed": ("(t - 1)*(x - 1)*x*(2 - x)*200", 1.5, 1.9, lambda: 1 + still()),
    "cancelling root": ("-(1e20 - sqrt(1e40 - 4*x))/2*1e20", 1, 1, lambda: exp(-1)),
    "fast forcing": ("cos(tau)", 1, 1, lambda: 1 + sin(100) / 100),
}


@pytest.mark.parametrize("name", SCALAR)
def test_doubles_are_right(ode, name):
    rate, start, time, exact = SCALAR[name]
    found = solve(ode(x=(rate, start)), [time])["x"][0]
    assert found == pytest.approx(float(exact()), rel=1e-10, abs=0)


@pytest.mark.parametrize("name", SCALAR)
def test_twenty_digits_are_right(ode, name):
    rate, start, time, exact = SCALAR[name]
    found = solve(ode(x=(rate, start)), [time], digits=20)["x"][0]
    with mpmath.workdps(40):
        assert abs(found / exact() - 1) < 1e-20


PULSES = {
    "exp(-(({t} - c)/w)^2)": np.sqrt(np.pi),
    "exp(-(({t} - c)/w)^4)": 2 * float(mpmath.gamma(1.25)),
    "1/cosh(({t} - c)/w)^2": 2,
    "1/(1 + (({t} - c)/w)^20)": np.pi / 10 / np.sin(np.pi / 20),
    "(abs({t} - c) < w)": 2,
    "max(0, 1 - (({t} - c)/w)^2)": 4 / 3,
    "1/(1 + exp(-10*({t} - c)/w)) - 1/(1 + exp(-10*({t} - c - w)/w))": 1,
}


@pytest.mark.parametrize("clock", ["t", "s"])
@pytest.mark.parametrize("pulse", PULSES)
def test_a_pulse_is_found_wherever_it_lies(ode, pulse, clock):
    model = ode("[parameters]\nc = 1\nw = 1", x=(pulse.format(t=clock), 1), s=("1", 0))

    @scaled(0.5)
    @given(st.floats(1, 99), st.sampled_from([1e-2, 1e-4]))
    def check(centre, width):
        found = solve(model, [100], values={"c": centre, "w": width}, confirm=False)["x"][0]
        assert found - 1 == pytest.approx(PULSES[pulse] * width, rel=1e-6)

    check()


def test_a_kink_of_an_oscillator(ode):
    found = solve(ode(x=("v", 1), v=("-abs(x)", 0)), [3])["x"][0]
    assert found == pytest.approx(float(-sinh(3 - pi / 2)), rel=1e-11)


def test_the_layer_after_a_jump(ode):
    found = solve(ode(y=("((t > 5) - y)/eps", 0)), [5, 5.00000001, 6], eps=1e-8)["y"]
    assert found == pytest.approx([0, 1 - np.exp(-1), 1], rel=1e-10, abs=0)


@pytest.mark.parametrize("eps", [1e-2, 1e-8, 1e-12, 1e-20])
def test_a_fast_exchange_keeps_its_slow_total_and_its_tiny_member(ode, eps):
    model = ode(a=("b/eps - 1e-14*a/eps - a", 1), b=("(1e-14*a - b)/eps - b", 0))
    found = solve(model, [2], eps=eps, confirm=False).values[0]
    assert found == pytest.approx(np.exp(-2) * np.array([1, 1e-14]), rel=1e-11, abs=0)


@pytest.mark.parametrize("eps", [1e-3, 1e-6, 1e-10])
def test_a_member_of_a_total_sinks_and_returns_on_time(ode, eps):
    # The logit of i is (t^2/2 - t)/eps.
    model = ode(s=("(1 - t)*s*i/eps", 0.5), i=("(t - 1)*s*i/eps", 0.5))
    found = solve(model, [1.99, 2.01], eps=eps, confirm=False)["i"]
    assert found == pytest.approx(
        [float(1 / (1 + exp(t / eps))) for t in (0.00995, -0.01005)], rel=1e-8
    )


def test_a_delayed_loss_of_stability_by_oscillation(ode):
    model = ode(x=("((t - 1)*(x - 1) - y)/eps", 2), y=("(x - 1 + (t - 1)*y)/eps", 0))
    assert solve(model, [2], eps=0.02)["x"][0] == pytest.approx(float(1 + cos(100)), rel=1e-10)


def test_a_transient_that_decays_to_nothing_is_zero_with_a_note(ode):
    solution = solve(ode(x=("v/eps", 1), v=("-(x + v)/eps", 1)), [1], eps=1e-8)
    assert solution.csv() == "t,x,v\n1,0,0\n"
    assert "x is given as 0 where it is below 1e-280" in solution.notes[0]


@pytest.mark.parametrize(
    ("rate", "start", "time", "cause"),
    [
        ("x^2", 1, 1, "blows up"),
        ("exp(x)", 0, 1, "blows up"),
        ("1/(1 - t)", 0, 1, "blows up|infinite"),
        ("-1/x", 1, 0.5, "blows up|infinite"),
        ("sqrt(1 - t)", 0, 1, "undefined"),
        ("log(x - 1)", 0, 0, "undefined"),
        ("1 - 2*(x > 1)", 0, 1, "slides"),
    ],
)
def test_a_failure_gives_its_time_and_cause(ode, rate, start, time, cause):
    with pytest.raises(SolveError, match=cause) as caught:
        solve(ode(x=(rate, start)), [2])
    assert caught.value.time == pytest.approx(time, abs=1e-9)


def test_a_switch_beyond_any_reasonable_precision_is_refused(ode):
    with pytest.raises(SolveError, match="rounding"):
        solve(ode(x=("(t - 1)*(x - 1)/eps", 2)), [2], eps=1e-6)


def test_totals_in_logarithms_over_many_cases(ode):
    # The total is exp(-t/10), and the logit of i is a parabola that falls for ever.
    model = ode(
        "[parameters]\nk = 1",
        s=("(t - k)*s*i/(s + i)/eps - s/10", 0.5),
        i=("(k - t)*s*i/(s + i)/eps - i/10", 0.5),
    )
    times, rng = np.linspace(0.5, 12, 24), np.random.default_rng(0)
    for k, eps in zip(rng.uniform(0, 2, 200), rng.uniform(0.12, 1, 200), strict=True):
        found = solve(model, times, eps=eps, values={"k": k}, confirm=False)["i"]
        exact = np.exp(-times / 10) / (1 + np.exp((times / 2 - k) * times / eps))
        assert found == pytest.approx(exact, rel=1e-9, abs=0)
