"""Bifurcations that are known in closed form, and values or hypotheses that miss by a hair."""

from __future__ import annotations

import json
import random
from dataclasses import dataclass


@dataclass
class Planted:
    """The parameter is b. The type is backward where `backward` exceeds 1; None means Hopf."""

    equations: dict[str, str]
    point: dict[str, str]
    critical: str
    backward: str | None = None


def treatment(rng: random.Random) -> Planted:
    """Endemic states have b (1 - I/n) = g + r/(1 + k I/n), in a closed population of n."""
    n = f"{rng.randint(1, 9)}e{rng.randint(-3, 8)}"
    flow = f"b*S*I/{n} - g*I - r*I/(1 + k*I/{n})"
    return Planted({"S": f"-({flow})", "I": flow}, {"S": n, "I": "0"}, "g + r", "r*k/(g + r)")


def reinfection(rng: random.Random) -> Planted:
    """With k > 1 the recovered are more susceptible: b (S + k R) = g + r, where S + I + R = 1."""
    equations = {
        "S": "g*(1 - S) - b*S*I",
        "I": "b*I*(S + k*R) - (g + r)*I",
        "R": "r*I - g*R - k*b*R*I",
    }
    return Planted(equations, {"S": "1", "I": "0", "R": "0"}, "g + r", "r*k/(g + r)")


def vectors(rng: random.Random) -> Planted:
    """Endemic states have b (1 - x)(1 + k x) = g (x + r + eps)."""
    equations = {"x": "b*y*(1 - x)*(1 + k*x) - g*x", "y": "(x*(1 - y) - r*y)/eps - y"}
    return Planted(equations, {"x": "0", "y": "0"}, "g*(r + eps)", "k*r/(1 + r)")


def predation(rng: random.Random) -> Planted:
    """The prey's equilibrium g r passes the top of its nullcline, (b - r)/2."""
    equations = {"x": "k*x*(1 - x/b) - x*y/(r + x)", "y": "(1 + g)*x*y/(r + x) - g*y"}
    return Planted(equations, {"x": "g*r", "y": "k*(1 - g*r/b)*(r + g*r)"}, "r + 2*g*r")


def feedback(rng: random.Random) -> Planted:
    """(z + g)(z + r)(z + k) + b has imaginary roots if b = (g + r)(r + k)(k + g)."""
    power = rng.randint(2, 5)
    equations = {"x": f"-b*z - g*x - x^{power}", "y": "x - r*y", "z": "y - k*z"}
    return Planted(equations, dict.fromkeys("xyz", "0"), "(g + r)*(r + k)*(k + g)")


FAMILIES = (treatment, reinfection, vectors, predation, feedback)
RANGES = {"g": ("0.5", "2"), "r": ("0.5", "3"), "k": ("0.2", "6")}


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    case, unit = family(rng), f"{rng.randint(1, 9)}e{rng.randint(-5, 5)}"
    slip = "" if true else rng.choice(["value", *["hypothesis"] * 2 * bool(case.backward)])
    off = rng.choice(["1.01", "0.9999", "1.00000001"]) if slip == "value" else "1"
    kind, assume = "hopf", []
    if case.backward:
        kind, sign = rng.choice([("forward", "<"), ("backward", ">")])
        gap = rng.choice(["0.01", "0.001"]) if slip == "hypothesis" else "0"
        assume = [f"{case.backward} {sign} 1 {'+' if sign == '<' else '-'} {gap}"]
    state = ", ".join(f'{x} = "{e}"' for x, e in case.point.items())
    lines = [
        *("[model]", 'name = "planted"', "[equations]"),
        *(f'{x} = "{unit}*({rate})"' for x, rate in case.equations.items()),
        *("[parameters]", "b = 1"),
        *(f"{p} = {{ value = 1, range = {json.dumps(r)} }}" for p, r in RANGES.items()),
        *("[initial]", *(f"{x} = 1" for x in case.equations)),
        *("[[claim]]", 'id = "claim"', 'kind = "bifurcation"', f'type = "{kind}"'),
        *('parameter = "b"', f'critical = "{off}*({case.critical})"', f"point = {{ {state} }}"),
        f"assume = {json.dumps(assume)}",
    ]
    return family.__name__, "\n".join(lines)
