"""Thresholds that are known in closed form, and formulas that miss them by a hair."""

from __future__ import annotations

import json
import random
from dataclasses import dataclass, field


@dataclass
class Planted:
    """The parameter b is scaled so that the threshold lies inside its range."""

    equations: dict[str, str]
    formula: str
    # Uninfected variables at the disease-free state; all others are infected.
    healthy: dict[str, str] = field(default_factory=dict)
    period: str = ""
    # The next-generation number, where it is not the formula.
    number: str = ""


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def stages(rng: random.Random) -> Planted:
    """Each latent stage is survived with the chance k/(k + g); the population is 1e9."""
    unit, n = _scale(rng), rng.randint(1, 4)
    force = f"1e-9*b*S*E{n}"
    rates = {"S": f"g*(1e9 - S) - {force}", "E0": f"{force} - (k + g)*E0"}
    rates |= {f"E{i}": f"k*E{i - 1} - {'g' if i == n else '(k + g)'}*E{i}" for i in range(1, n + 1)}
    equations = {x: f"{unit}*({rate})" for x, rate in rates.items()}
    return Planted(equations, f"b/g*(k/(k + g))^{n}", {"S": "1e9"})


def vectors(rng: random.Random) -> Planted:
    """Hosts are counted, and fast vectors are a fraction."""
    size = _scale(rng)
    equations = {"u": f"b*v*({size} - u) - g*u", "v": f"{_scale(rng)}*(u/{size}*(1 - v) - k*v)/eps"}
    return Planted(equations, "b/(g*k)", number="sqrt(b/(g*k))")


def patches(rng: random.Random) -> Planted:
    """Fast migration keeps the share 1/(1 + k) of the infected where they transmit."""
    move = f"{_scale(rng)}*(y - k*x)/eps"
    return Planted({"x": f"{move} + b*x*(1 - x) - g*x", "y": f"-{move} - g*y"}, "b/((1 + k)*g)")


def seasons(rng: random.Random) -> Planted:
    """With one infected class the mean rates decide; the mean of sin^2 is 1/2."""
    period = rng.choice(["1", "12", "365"])
    wave = f"sin(2*pi*t/{period})"
    rate = f"b*(1 + {wave})*(1 + k*{wave}/2)*I*(1 - I) - g*(1 - {wave}/3)*I"
    return Planted({"I": f"({rate})/{rng.choice(['1', period])}"}, "b*(1 + k/4)/g", period=period)


def seasonal_refuge(rng: random.Random) -> Planted:
    """The state is only a limit. The mean of 1/(c + sin t) is 1/sqrt(c^2 - 1)."""
    c = rng.randint(3, 6)
    move = f"(S1 - ({c - 1} + sin(t))*S2)/eps"
    equations = {"S1": f"-{move}", "S2": f"{move} - b*S2*I + g*I", "I": "b*S2*I - g*I"}
    healthy = {"S1": f"1 - 1/({c} + sin(t))", "S2": f"1/({c} + sin(t))"}
    return Planted(equations, f"b/(sqrt({c * c - 1})*g)", healthy, "2*pi")


def groups(rng: random.Random) -> Planted:
    """Two groups infect each other, so the number is the larger root of a quadratic."""
    n = rng.randint(1, 9)
    equations = {"x": f"b*(x + {n}*y)*(1 - x) - g*x", "y": "b*(k*x + y)*(1 - y) - y"}
    return Planted(equations, f"b*(1/g + 1 + sqrt((1/g - 1)^2 + {4 * n}*k/g))/2")


def second_strain(rng: random.Random, true: bool) -> Planted:
    """The formula ignores a strain that grows in 0.01% of the box, or nowhere."""
    k, g = rng.uniform(0.3, 1.8), rng.uniform(0.7, 1.8)
    depth = f"((k - {k:.4f})/1.8)^2 + ((g - {g:.4f})/1.5)^2 {'+' if true else '-'} 3.2e-5"
    return Planted({"x": "(b/50 - g)*x", "y": f"-({depth})*y"}, "b/(50*g)")


FAMILIES = (stages, vectors, patches, seasons, seasonal_refuge, groups)
RANGES = {"b": ("0.05", "60"), "g": ("0.5", "2"), "k": ("0.2", "2")}


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice([*FAMILIES, None])
    case = second_strain(rng, true) if family is None else family(rng)
    off = "1" if true or family is None else rng.choice(["1.01", "0.99", "1.0001", "0.9999"])
    formula = rng.choice(["{}", "sqrt({})", "({})^2"]).format(f"{off}*{case.formula}")
    if exact := family is not None and rng.random() < 0.4:
        # A false one keeps the threshold.
        formula = f"1 + {off}*({case.number or case.formula} - 1)"
    state = ", ".join(f'{x} = "{case.healthy.get(x, 0)}"' for x in case.equations)
    lines = [
        *("[model]", 'name = "planted"', f'period = "{case.period}"' if case.period else ""),
        f"infected = {json.dumps([x for x in case.equations if x not in case.healthy])}",
        *("[equations]", *(f'{x} = "{rate}"' for x, rate in case.equations.items())),
        "[parameters]",
        *(f"{p} = {{ value = 1, range = {json.dumps(r)} }}" for p, r in RANGES.items()),
        *("[initial]", *(f"{x} = 1" for x in case.equations)),
        *("[[claim]]", 'id = "claim"', 'kind = "r0"', f'formula = "{formula}"'),
        f"disease_free = {{ {state} }}",
        f"exact = {json.dumps(exact)}",
    ]
    return (family or second_strain).__name__, "\n".join(lines)
