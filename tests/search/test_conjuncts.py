"""An inequality in many quantities that fails in a small region, beside one that is nearly tied."""

from fractions import Fraction
from math import pi, sin

import pytest
from scipy.integrate import quad

from twoscale.checks.relation.check import check
from twoscale.claims.file import loads
from twoscale.verdict import Settings, Verdict

WAVES = range(10)
RANGES = "\n".join(
    f"a{i} = {{ value = 0.5, range = [0, 1] }}\np{i} = {{ value = 0, range = [0, 6.3] }}"
    for i in WAVES
)
# At most 10, which it reaches where every a is 1 and each p is 1 + i/3.
TOTAL = " + ".join(f"a{i}*cos(p{i} - 1 - {i}/3)" for i in WAVES)


def outcome(bound, seed):
    # The factor sends a descent on the bare difference toward a small k, and not to the violation.
    holds = f"sin(k)^2 + cos(k)^2 < 1 + 1e-9 and k*({TOTAL}) < k*{bound}"
    text = (
        '[model]\nname = "waves"\n[slow]\nx = "-x"\n[fast]\ny = "-y"\n[initial]\nx = 1\ny = 1\n'
        f"[parameters]\nk = {{ value = 1, range = [1e-9, 1] }}\n{RANGES}\n"
        f'[[claim]]\nid = "c"\nkind = "relation"\nholds = "{holds}"\n'
    )
    return check(loads(text).claims[0].parts[0], Settings(seed=seed, prove=False))


@pytest.mark.parametrize("seed", range(3))
def test_a_tied_inequality_does_not_hide_a_false_one(seed):
    assert outcome(9.9, seed).verdict is Verdict.REFUTED


def test_the_bound_above_the_maximum_holds():
    assert outcome(10.01, 0).verdict is Verdict.SUPPORTED


MEANS = {"m1": 1, "m2": 2, "k1": 3, "k2": 1, "b": 4}
SEASONS = "\n".join(
    [
        '[model]\nname = "shares"\nperiod = "2*pi"\n[slow]\nx = "-x"\n[fast]\ny = "-y"',
        "[initial]\nx = 1\ny = 1\n[parameters]",
        *(f"{r}_mean = {{ value = {x}, range = [0.1, 10] }}" for r, x in MEANS.items()),
        *(f"{r}_swing = {{ value = 0.5, range = [0, 0.9] }}" for r in MEANS),
        *(f"{r}_phase = {{ value = 1, range = [0, 6.3] }}" for r in MEANS),
        "[definitions]",
        *(f'{r} = "{r}_mean*(1 + {r}_swing*sin(t + {r}_phase))"' for r in MEANS),
        'late = "b_mean*(1 + b_swing*sin(t - b_phase))"\nv = "m2/(m1 + m2)"\nw = "k2/(k1 + k2)"',
        '[[claim]]\nid = "c"\nkind = "relation"',
        'holds = "mean(late*v*w + b*(1 - v)*(1 - w)) < b_mean"',
    ]
)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_corner_that_is_nearly_tied_does_not_draw_every_descent(seed):
    # The sides all but meet where v and w are both near 0 or 1. It fails where they swing.
    found = check(loads(SEASONS).claims[0].parts[0], Settings(seed=seed, prove=False))
    assert found.verdict is Verdict.REFUTED
    at = {name: float(Fraction(x)) for name, x in found.evidence["counterexample"].items()}

    def rate(r, t, sign=1):
        return at[f"{r}_mean"] * (1 + at[f"{r}_swing"] * sin(t + sign * at[f"{r}_phase"]))

    def left(t):
        v, w = (rate(f"{r}2", t) / (rate(f"{r}1", t) + rate(f"{r}2", t)) for r in "mk")
        return rate("b", t, -1) * v * w + rate("b", t) * (1 - v) * (1 - w)

    assert quad(left, 0, 2 * pi)[0] / (2 * pi) > at["b_mean"]


def test_the_same_bound_holds_when_the_two_rates_are_in_step():
    # Then the left side is the mean of b times a share below 1.
    part = loads(SEASONS.replace("t - b_phase", "t + b_phase")).claims[0].parts[0]
    assert check(part, Settings(prove=False)).verdict is Verdict.SUPPORTED
