"""Equilibria whose type is known by construction, and claims that miss it by a hair."""

from __future__ import annotations

import json
import random
from dataclasses import dataclass, field
from itertools import pairwise

Ranges = dict[str, tuple[str, str]]


@dataclass
class Planted:
    equations: dict[str, str]
    point: dict[str, str]
    stability: str
    ranges: Ranges
    starts: Ranges = field(default_factory=dict)
    period: str = ""
    # Further keys of the claim.
    keys: dict[str, int | str | list[str]] = field(default_factory=dict)


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def _rates(rng: random.Random, names: str) -> Ranges:
    return {name: (s := _scale(rng), f"{rng.choice([3, 100])}*{s}") for name in names}


def _type(rng: random.Random, true: bool) -> tuple[str, str]:
    """Return the type to claim, and the sign of the deciding term."""
    stability = rng.choice(["stable", "unstable"])
    return stability, "-" if (stability == "stable") == true else "+"


def slip(rng: random.Random, true: bool) -> Planted:
    """A population of 1e9 drives a fast fraction of 1e-9; the point has a term in eps."""
    off = "1" if true else rng.choice(["1.01", "(1 + 1e-9)", "(1 + eps^2)"])
    equations = {"N": "a*N*(1 - N/1e9)", "p": "(1e-18*N - p)/eps - b*p"}
    point = {"N": "1e9", "p": f"{off}*1e-9/(1 + eps*b)"}
    return Planted(equations, point, "stable", _rates(rng, "ab"))


def faint_eigenvalue(rng: random.Random, true: bool) -> Planted:
    """Fast exchange leaves one slow eigenvalue, with the sign of a faint term."""
    stability, sign = _type(rng, true)
    faint = rng.choice(["1e-9", "eps", "1e-6*eps"])
    equations = {"x": f"(b*y - a*x)/eps {sign} {faint}*x + x*y", "y": "(a*x - b*y)/eps - y^2"}
    return Planted(equations, {"x": "0", "y": "0"}, stability, _rates(rng, "ab"))


def pocket(rng: random.Random, true: bool) -> Planted:
    """A focus whose trace turns positive in 0.01% of the box."""
    size, (p, q) = _scale(rng), (rng.uniform(0.1, 0.9) for _ in range(2))
    trace = f"-((a/{size} - {p:.4f})^2 + (b - {q:.4f})^2 {'+' if true else '-'} 3.2e-5)"
    equations = {"x": f"{trace}*x - z", "y": "x - y^3", "z": "(y - z)/eps"}
    point = dict.fromkeys("xyz", "0")
    return Planted(equations, point, "stable", {"a": ("0", size), "b": ("0", "1")})


def neutral(rng: random.Random, true: bool) -> Planted:
    """On the centre manifold y = u^2 the flow is u' = c a u^3 for a small c."""
    stability, sign = _type(rng, true)
    u = f"(x - {(centre := _scale(rng))})"
    equations = {"x": f"a*({u}*y - (1 - (0 {sign} 0.01))*{u}^3)", "y": f"b*({u}^2 - y)/eps"}
    return Planted(equations, {"x": centre, "y": "0"}, stability, _rates(rng, "ab"))


def seasons(rng: random.Random, true: bool) -> Planted:
    """The exponent is the mean of the rate, a thousandth of its swing."""
    stability, sign = _type(rng, true)
    equations = {"x": f"a*(sin(t) {sign} 1e-3)*y - x^2", "y": "(x - y)/eps"}
    return Planted(equations, {"x": "0", "y": "0"}, stability, {"a": ("0.5", "5")}, period="2*pi")


def basin(rng: random.Random, true: bool) -> Planted:
    """Above the unstable point K, solutions go to 2 K; the ranges end just short of it or past."""
    size = _scale(rng)
    equations = {"x": f"-a*x*(1 - y/{size})*(2 - x/{size})", "y": "(x - y)/eps"}
    top = f"{size}*(1 {'-' if true else '+'} 1e-4)"
    starts = {"x": ("0", top), "y": ("0", size)}
    return Planted(equations, {"x": "0", "y": "0"}, "global", {"a": ("0.1", "10")}, starts)


def near_threshold(rng: random.Random, true: bool) -> Planted:
    """Infection in a closed population dies out exactly if R0 <= 1."""
    size = rng.choice(["1", "1e9"])
    flux = "g*(R0*S/(S + I) - 1)*I"
    ranges = {"g": ("0.1", "10"), "R0": ("0.1", f"1 {'-' if true else '+'} 1e-4")}
    starts = {"S": (size, f"2*{size}"), "I": (f"1e-9*{size}", size)}
    return Planted(
        {"S": f"-{flux}", "I": flux}, {"S": "S(0) + I(0)", "I": "0"}, "global", ranges, starts
    )


def stages(rng: random.Random, true: bool) -> Planted:
    """Volterra's function for infection in stages, with the right weights or one a little off."""
    size, names = _scale(rng), [f"I{k}" for k in range(rng.randint(1, 3))]
    flux = f"a*S*{names[-1]}/{size}"
    equations = {"S": f"(a + b)*{size} - {flux} - b*S", "I0": f"{flux} - a*I0"}
    equations |= {y: f"g*({x} - {y})" for x, y in pairwise(names)}
    weights = ["1", "1", *["a/g"] * (len(names) - 1)]
    weights[rng.randrange(len(weights))] += "" if true else rng.choice(["*1.01", "*0.999"])
    function = " + ".join(
        f"{w}*({x} - {size}*log({x}))" for w, x in zip(weights, equations, strict=True)
    )
    keys = {"lyapunov": function, "set": [f"{x} > 0" for x in equations]}
    ranges, starts = dict.fromkeys("abg", ("0.1", "10")), (f"{size}/100", f"5*{size}")
    return Planted(
        equations,
        dict.fromkeys(equations, size),
        "global",
        ranges,
        dict.fromkeys(equations, starts),
        keys=keys,
    )


def linear_function(rng: random.Random, true: bool) -> Planted:
    """V = I falls while S is at most its disease-free value, and not in a slightly wider set."""
    size, top = _scale(rng), "1" if true else "(1 + 1e-4)"
    equations = {"S": f"a*({size} - S) - g*R0*S*I/{size}", "I": f"g*(R0*S/{size} - 1)*I"}
    ranges = {"a": ("0.1", "10"), "g": ("0.1", "10"), "R0": ("0.1", "1")}
    keys = {"lyapunov": "I", "set": ["S >= 0", "I >= 0", f"S <= {top}*{size}"]}
    starts = dict.fromkeys("SI", ("0", size))
    return Planted(equations, {"S": size, "I": "0"}, "global", ranges, starts, keys=keys)


def backward(rng: random.Random, true: bool) -> Planted:
    """With R0 < 1, I (R0 (1 + c I)(1 - I) - 1) has positive roots only if c > 1."""
    size = _scale(rng)
    flux = f"g*(R0*(1 + c*I/{size})*S/(S + I) - 1)*I"
    ranges = {"g": ("0.1", "10"), "R0": ("0.1", "3"), "c": ("0", "1" if true else "1.1")}
    starts = dict.fromkeys("SI", (f"{size}/2", f"{size}/2"))
    keys = {"within": ["I > 0", "S > 0"], "count": 0, "assume": ["R0 < 1"]}
    return Planted({"S": f"-{flux}", "I": flux}, {}, "", ranges, starts, keys=keys)


def fold(rng: random.Random, true: bool) -> Planted:
    """Beside the root x = -size, two more appear in 0.01% of the box."""
    size, (p, q) = _scale(rng), (rng.uniform(0.1, 0.9) for _ in range(2))
    depth = f"(a - {p:.4f})^2 + (b - {q:.4f})^2 {'+' if true else '-'} 3.2e-5"
    equations = {"x": f"-(x + {size})*((y/{size} - 1)^2 + {depth})", "y": "(x - y)/eps"}
    return Planted(equations, {}, "stable", dict.fromkeys("ab", ("0", "1")), keys={"count": 1})


def hopf(rng: random.Random, true: bool) -> Planted:
    """Three repressors in a ring rest at x = y = z, which is stable while x^3 < 2, so a^3 < 54."""
    ring = {x: f"k*(a/(1 + {y}^3) - {x})" for x, y in ("xz", "yx", "zy")}
    ranges = {"a": ("0.1", f"3*2^(1/3)*(1 {'-' if true else '+'} 1e-4)"), **_rates(rng, "k")}
    return Planted(ring, {}, "stable", ranges, keys={"within": ["x > 0", "y > 0", "z > 0"]})


FAMILIES = (
    stages,
    linear_function,
    slip,
    faint_eigenvalue,
    pocket,
    neutral,
    seasons,
    basin,
    near_threshold,
    backward,
    fold,
    hopf,
)


def _ranged(ranges: Ranges) -> list[str]:
    return [f'{p} = {{ value = "{r[0]}", range = {json.dumps(r)} }}' for p, r in ranges.items()]


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    case = family(rng, true)
    point = ", ".join(f'{x} = "{value}"' for x, value in case.point.items())
    lines = [
        *("[model]", 'name = "planted"', f'period = "{case.period}"' if case.period else ""),
        *("[equations]", *(f'{x} = "{rate}"' for x, rate in case.equations.items())),
        *("[parameters]", *_ranged(case.ranges)),
        *("[initial]", *(_ranged(case.starts) or [f"{x} = 1" for x in case.equations])),
        *("[[claim]]", 'id = "claim"', 'kind = "equilibrium"'),
        f"point = {{ {point} }}" if point else "",
        f'stability = "{case.stability}"' if case.stability else "",
        *(f"{key} = {json.dumps(value)}" for key, value in case.keys.items()),
    ]
    return family.__name__, "\n".join(lines)
