"""Systems built around a known slow manifold, with formulas that are right or narrowly wrong.

With eps y' = -r (y - H) + eps dH/dt and r > 0, y = H(t, x, eps) is invariant and attracts.
"""

from __future__ import annotations

import random

# The model's tables, the formulas, and the order.
Planted = tuple[str, str, str]


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def _shape(rng: random.Random) -> str:
    return rng.choice(["x/(1 + x)", "x^2", "sqrt(x)", "exp(-x)", "(2 + sin(t))*x", "log(1 + x)"])


def _around(manifold: str, rate: str, start: str = "{ value = 1, range = [0, 3] }") -> str:
    return f"""
[slow]
x = "a - x"
[fast]
y = "-({rate})*(y - H) + eps*(diff(H, x)*(a - x) + diff(H, t))"
[definitions]
H = "{manifold}"
[initial]
x = {{ value = 1, range = [0.5, 3] }}
y = {start}
"""


def series(rng: random.Random, true: bool) -> Planted:
    """One coefficient is 1% off, perhaps beside a term 1e12 times as large."""
    order = rng.randint(1, 3)
    terms = [f"{_scale(rng)}*{_shape(rng)}*eps^{n}" for n in range(order + 1)]
    model = _around(" + ".join(terms), f"{_scale(rng)}*(1 + x)")
    if not true:
        terms[rng.randrange(order)] += "*1.01"
    return model, f'y = "{" + ".join(terms[:order])}"', str(order)


def odd_order(rng: random.Random, true: bool) -> Planted:
    """An error like sqrt(eps) or eps log(eps), with an order just within or beyond it."""
    error, within, beyond = rng.choice(
        [("sqrt(eps)", "0.5", "0.51"), ("eps*log(eps)", "0.99", "1"), ("eps^1.5", "1.5", "2")]
    )
    h = _shape(rng)
    formula = f'y = "{h} + {_scale(rng)}*{error}"'
    return _around(h, "1 + y^2"), formula, within if true else beyond


def branches(rng: random.Random, true: bool) -> Planted:
    """The roots are x and x + 2, which attract, and x + 1. The layer starts below x + 1."""
    start = '{ value = "x(0)", range = ["x(0) - 1", "x(0) + 0.999"] }'
    formula = "x" if true else rng.choice(["x + 1", "x + 2", "x"])
    if not true and formula == "x":
        start = start.replace("0.999", "1.0002")
    return _around("x", "(y - H - 1)*(y - H - 2)", start), f'y = "{formula}"', "1"


def repelling(rng: random.Random, true: bool) -> Planted:
    h = _shape(rng)
    return _around(h, f"{'' if true else '-'}{_scale(rng)}"), f'y = "{h}"', "2"


def pocket(rng: random.Random, true: bool) -> Planted:
    """The formula is wrong for 0.01% of the range of x."""
    h, level = _shape(rng), "-1e-8" if true else "1.6e-8"
    formula = f"{h} + max(0, {level} - (x - {rng.uniform(0.7, 2.8):.4f})^2)"
    return _around(h, "a"), f'y = "{formula}"', "1"


def patches(rng: random.Random, true: bool) -> Planted:
    """S2 loses a S2 and S1 nothing. Expanding in eps by hand gives the second term."""
    size, m, n = rng.choice(["1e-9", "1", "1e9"]), rng.randint(1, 9), rng.randint(1, 9)
    model = f"""slow = {{ S = "S1 + S2" }}
[equations]
S1 = "({n}*S2 - {m}*S1)/eps"
S2 = "({m}*S1 - {n}*S2)/eps - a*S2"
[initial]
S1 = {{ value = {size}, range = [0, {size}] }}
S2 = {{ value = {size}, range = [0, {size}] }}
"""
    second = f"{'1' if true else '1.01'}*eps*a*{m * n}*S/{(m + n) ** 3}"
    formulas = [f'S1 = "{n}*S/{m + n} + {second}"', f'S2 = "{m}*(S1 + S2)/{m + n} - {second}"']
    return model, rng.choice(formulas), "2"


def cascade(rng: random.Random, true: bool) -> Planted:
    """A fraction of 1e-9 follows a logistic population of 1e9; only the fraction is stated."""
    model = f"""
[slow]
x = "a - x"
[fast]
N = "{_scale(rng)}*N*(1 - N/(1e9*x))"
f = "1e-18*N - a*f"
[initial]
x = {{ value = 1, range = [0.5, 3] }}
N = {{ value = 1e8, range = [1e3, 5e9] }}
f = {{ value = 0, range = [0, 1e-8] }}
"""
    return model, f'f = "{"1" if true else "1.01"}e-9*x/a"', "1"


FAMILIES = (series, series, odd_order, branches, repelling, pocket, patches, cascade)


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    model, formulas, order = family(rng, true)
    return (
        family.__name__,
        f"""
[model]
name = "planted"
{model}
[parameters]
a = {{ value = 2, range = [0.5, 4] }}
[[claim]]
id = "manifold"
kind = "manifold"
order = {order}
formulas = {{ {formulas} }}
""",
    )
