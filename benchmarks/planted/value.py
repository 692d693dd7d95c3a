"""Printed numbers that are rounded rightly, and ones that are off by one in the last digit."""

from __future__ import annotations

import random
from decimal import ROUND_HALF_UP, Context, Decimal

# The values come from the decimal module, which the checks do not compute with.
WIDE = Context(prec=120)

Planted = tuple[str, Decimal, int]


def quotient(rng: random.Random) -> Planted:
    a, b, power = rng.randint(-999, 999) or 1, rng.randint(3, 999), rng.randint(-9, 9)
    return f"k*{a}e{power}/{b}", WIDE.divide(Decimal(f"{a}e{power}"), b), rng.randint(1, 25)


def tie(rng: random.Random) -> Planted:
    """Exactly on a boundary, or 1e-40 to one side of it."""
    digits, sign = rng.randint(1, 6), rng.choice([1, -1])
    middle = Decimal(f"{rng.randrange(10 ** (digits - 1), 10**digits)}5e{rng.randint(-9, 3)}")
    offset = Decimal(rng.choice(["0", "0", "1e-40", "-1e-40"]))
    one = rng.choice(["k", "(sqrt(k + 2) - sqrt(k + 1))*(sqrt(k + 2) + sqrt(k + 1))"])
    value = WIDE.multiply(sign, WIDE.add(middle, offset))
    return f"{sign}*({one}*{middle:f} + ({offset:f}))", value, digits


def elementary(rng: random.Random) -> Planted:
    x = Decimal(rng.randint(11, 999)) / 100
    name, function = rng.choice([("sqrt", WIDE.sqrt), ("exp", WIDE.exp), ("log", WIDE.ln)])
    return f"{name}(k*{x})/7", WIDE.divide(function(x), 7), rng.randint(2, 30)


def cancelling(rng: random.Random) -> Planted:
    big = Decimal(f"{rng.randint(1, 9)}e{rng.randint(6, 12)}")
    value = WIDE.subtract(WIDE.sqrt(WIDE.fma(big, big, 1)), big)
    return f"sqrt(({big:f}*k)^2 + 1) - {big:f}", value, rng.randint(2, 12)


def mean(rng: random.Random) -> Planted:
    """The mean of 1/(a + sin t) is 1/sqrt(a^2 - 1)."""
    a = Decimal(rng.randint(105, 400)) / 100
    return f"mean(k/({a} + sin(t)))", WIDE.divide(1, WIDE.sqrt(a * a - 1)), rng.randint(3, 10)


def on_solution(rng: random.Random) -> Planted:
    """The model's solution is exp(-t)."""
    t = Decimal(rng.randint(1, 5000)) / 100
    return f"x({t}/k)", WIDE.exp(-t), rng.randint(2, 14)


FAMILIES = (quotient, tie, elementary, cancelling, mean, on_solution)


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    expression, value, digits = family(rng)
    unit = Decimal(f"1e{value.adjusted() - digits + 1}")
    printed = value.quantize(unit, ROUND_HALF_UP, WIDE)
    if not true:
        # The other of the two nearest.
        printed = WIDE.add(printed, unit) if printed < value else WIDE.subtract(printed, unit)
    return (
        family.__name__,
        f"""
[model]
name = "planted"
period = "2*pi"
[equations]
x = "-k*x"
[parameters]
k = {{ value = 1, range = [0.5, 2] }}
[initial]
x = 1
[[claim]]
id = "value"
kind = "value"
expression = "{expression}"
printed = "{printed}"
""",
    )
