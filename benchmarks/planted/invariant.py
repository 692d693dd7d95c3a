"""Sets that are invariant by construction, and neighbours that leak by a hair."""

from __future__ import annotations

import json
import random

# (equations, ranged parameters, constraints)
Planted = tuple[dict[str, str], dict[str, tuple[str, str]], list[str]]


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def _rates(rng: random.Random, names: str) -> dict[str, tuple[str, str]]:
    return {name: (s := _scale(rng), f"{rng.choice([3, 100])}*{s}") for name in names}


def _hair(rng: random.Random, true: bool) -> str:
    """Return a factor that is at least 1 if the claim is to be true, and just below 1 if not."""
    return rng.choice(["1", "(1 + 1e-9)"] if true else ["(1 - 1e-2)", "(1 - 1e-9)"])


def simplex(rng: random.Random, true: bool) -> Planted:
    """The total of a chain with births obeys N' = a - m N."""
    n = rng.randint(2, 5)
    names = [f"x{i}" for i in range(n)]
    total = " + ".join(names)
    flows = ["a", f"b*x0*x1/({total})", *(f"c*{x}/eps" for x in names[1:-1]), "0"]
    equations = {x: f"{flows[i]} - {flows[i + 1]} - m*{x}" for i, x in enumerate(names)}
    bound = f"{total} <= {_hair(rng, true)}*a/m"
    return equations, _rates(rng, "abcm"), [*(f"{x} >= 0" for x in names), bound]


def ellipse(rng: random.Random, true: bool) -> Planted:
    """In scaled coordinates the radius tends to 1, on a turning orbit far from the origin."""
    a, b = "1e9", rng.choice(["1e-9", _scale(rng)])
    u, v = f"(x/{a} - {rng.randint(0, 20)})", f"(y/{b} - {rng.randint(0, 20)})"
    pull = f"k*(1 - {u}^2 - {v}^2)"
    equations = {"x": f"{a}*({pull}*{u} - {v})", "y": f"{b}*({pull}*{v} + {u})"}
    return equations, {"k": ("0.1", "10")}, [f"{u}^2 + {v}^2 <= {_hair(rng, true)}"]


def pocket(rng: random.Random, true: bool) -> Planted:
    """The flow crosses x = 0 only in a disc that is 0.01% of a face, or of face and parameter."""
    size, other = _scale(rng), rng.choice(["z", "p"])
    y, z = (rng.uniform(0.1, 0.9) for _ in range(2))
    depth = f"(y/{size} - {y:.4f})^2 + ({other} - {z:.4f})^2 {'+' if true else '-'} 3.2e-5"
    equations = {"x": f"{_scale(rng)}*({depth}) - x", "y": f"y*({size} - y)", "z": "1 - 2*z"}
    return equations, {"p": ("0", "1")}, ["x >= 0", f"0 <= y <= {size}", "0 <= z <= 1"]


def thin_margin(rng: random.Random, true: bool) -> Planted:
    """y settles at x + eps c, so the strip needs that width."""
    equations = {"x": "a*(1 - x)", "y": "(x - y)/eps + a*(1 - x) + c"}
    width = "1" if true else "0.99"
    return equations, _rates(rng, "ac"), ["0 <= x <= 1", f"y <= x + {width}*eps*c"]


def late_eps(rng: random.Random, true: bool) -> Planted:
    """The fast part decides, though the slow part hides it until eps is tiny."""
    sign = "" if true else "-"
    rate = f"{sign}(1e-6*(1 + y)/eps - {rng.choice(['1', '1e3', '1e6'])}*a)"
    return {"x": f"{rate} - x/eps", "y": "1 - y"}, {"a": ("1", "2")}, ["x >= 0", "0 <= y <= 1"]


def seasons(rng: random.Random, true: bool) -> Planted:
    """The inflow touches its greatest value once a period."""
    phase = f"{rng.uniform(0, 6):.3f}"
    equations = {"x": f"a*(1 + sin({rng.choice(['t', '2*pi*t/365'])} + {phase})) - m*x"}
    bound = "1" if true else rng.choice(["0.99", "(1 - 1e-6)"])
    return equations, _rates(rng, "am"), ["x >= 0", f"x <= {bound}*2*a/m"]


def open_face(rng: random.Random, true: bool) -> Planted:
    """x' = -a x^p reaches 0 exactly if p < 1."""
    power = rng.choice(["1", "1.1", "1.5"] if true else ["0.5", "0.9"])
    return {"x": f"-a*x^{power}*(1 + y^2)", "y": "x - y"}, _rates(rng, "a"), ["x > 0"]


FAMILIES = (simplex, ellipse, pocket, thin_margin, late_eps, seasons, open_face)


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    equations, ranges, constraints = family(rng, true)
    lines = [
        *("[model]", 'name = "planted"', "[equations]"),
        *(f'{x} = "{rate}"' for x, rate in equations.items()),
        "[parameters]",
        *(f'{p} = {{ value = "{r[0]}", range = {json.dumps(r)} }}' for p, r in ranges.items()),
        *("[initial]", *(f"{x} = 1" for x in equations)),
        *("[[claim]]", 'id = "claim"', 'kind = "invariant"', f"set = {json.dumps(constraints)}"),
    ]
    return family.__name__, "\n".join(lines)
