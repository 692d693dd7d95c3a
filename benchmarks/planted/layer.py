"""Layers with closed forms from the textbooks, stated rightly or with one small slip."""

from __future__ import annotations

import random

# The fast equations, and their formulas with SLIP where a false claim differs.
Planted = tuple[dict[str, str], dict[str, str]]


def linear(rng: random.Random) -> Planted:
    spot = rng.choice([("SLIP*x(0)", "k"), ("x(0)", "SLIP*k")])
    return {"y": "k*(x - y) + eps*y^2"}, {"y": f"x(0) + (y(0) - {spot[0]})*exp(-{spot[1]}*tau)"}


def logistic(rng: random.Random) -> Planted:
    growth = rng.choice(
        [
            "x(0)*y(0)/(y(0) + (x(0) - y(0))*exp(-SLIP*k*tau))",
            "x(0)*y(0)*exp(k*tau)/(x(0) + SLIP*y(0)*(exp(k*tau) - 1))",
        ]
    )
    return {"y": "k*y*(1 - y/x)"}, {"y": growth}


def algebraic(rng: random.Random) -> Planted:
    n = rng.randint(1, 3)
    return {"y": f"-k*y*(y/SIZE)^{n}"}, {"y": f"y(0)/(1 + SLIP*{n}*k*(y(0)/SIZE)^{n}*tau)^(1/{n})"}


def two_rates(rng: random.Random) -> Planted:
    """A second stage up to a million times slower than the first."""
    r = rng.choice(["0.5", "1e-3", "1e-6"])
    z = f"z(0)*exp(-{r}*k*tau) + y(0)*(exp(-SLIP*{r}*k*tau) - exp(-k*tau))/(1 - {r})"
    first = {"y": "y(0)*exp(-k*tau)"} if rng.random() < 0.5 else {}
    return {"y": "-k*y", "z": f"k*y - {r}*k*z"}, first | {"z": z}


def spiral(rng: random.Random) -> Planted:
    w, decay = f"{rng.randint(1, 20)}*k", "exp(-k*tau)"
    formulas = {
        "y": f"{decay}*(y(0)*cos({w}*tau) + z(0)*sin({w}*tau))",
        "z": f"{decay}*(z(0)*cos({w}*tau) - y(0)*sin(SLIP*{w}*tau))",
    }
    return {"y": f"-k*y + {w}*z", "z": f"-k*z - {w}*y"}, formulas


def forced(rng: random.Random) -> Planted:
    rate = f"k*(x*exp(-k*{rng.choice(['tau', 't/eps'])}) - y)"
    return {"y": rate}, {"y": "(y(0) + SLIP*k*x(0)*tau)*exp(-k*tau)"}


def gompertz(rng: random.Random) -> Planted:
    return {"y": "k*y*log(x/y)"}, {"y": "x(0)*(y(0)/x(0))^exp(-SLIP*k*tau)"}


def late(rng: random.Random) -> Planted:
    """The slip shows only long after the layer has ended."""
    drift = f"(SLIP - 1)*SIZE*max(0, k*tau - {rng.choice([50, 1000])})"
    return {"y": "k*(x - y)"}, {"y": f"x(0) + (y(0) - x(0))*exp(-k*tau) + {drift}"}


FAMILIES = (linear, logistic, algebraic, two_rates, spiral, forced, gompertz, late)


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    rates, formulas = family(rng)
    k, size = f"1e{rng.randint(-6, 6)}", rng.choice(["1e-9", "1", "1e9"])
    slip = "1" if true else rng.choice(["1.01", "0.99", "(1 + 1e-9)", "(1 + 1e-15)"])
    starts = (
        f'{name} = {{ value = "{value}*SIZE", range = ["SIZE/10", "5*SIZE"] }}'
        for name, value in zip(("x", *rates), (1, 2, 3), strict=False)
    )
    lines = [
        '[model]\nname = "planted"\n[slow]\nx = "y - x"\n[fast]',
        *(f'{name} = "{rate}"' for name, rate in rates.items()),
        f'[parameters]\nk = {{ value = {k}, range = ["{k}/3", "3*{k}"] }}\n[initial]',
        *starts,
        '[[claim]]\nid = "layer"\nkind = "layer"\n[claim.formulas]',
        *(f'{name} = "{formula}"' for name, formula in formulas.items()),
    ]
    return family.__name__, "\n".join(lines).replace("SLIP", slip).replace("SIZE", size) + "\n"
