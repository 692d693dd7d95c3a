"""Solutions whose end is known in closed form, and claims that miss it by a hair."""

from __future__ import annotations

import json
import random
from dataclasses import dataclass, field

Ranges = dict[str, tuple[str, str]]


@dataclass
class Planted:
    equations: dict[str, str]
    claim: str
    ranges: Ranges
    starts: Ranges
    definitions: dict[str, str] = field(default_factory=dict)
    period: str = ""


def _off(rng: random.Random, true: bool) -> str:
    return "1" if true else f"(1 {rng.choice('+-')} 1e-{rng.randint(2, 5)})"


def _past(true: bool) -> str:
    """A factor just above 1 for a true claim, and just below for a false one."""
    return f"(1 {'+' if true else '-'} 1e-4)"


def final_size(rng: random.Random, true: bool) -> Planted:
    """An epidemic ends on a line of equilibria, where S - log(S)/R0 has the value of its start."""
    n = rng.choice(["1", "1e6"])
    equations = {"S": f"-g*R0*S*I/{n}", "I": f"g*(R0*S/{n} - 1)*I", "R": "g*I"}
    start = f"{_off(rng, true)}*(S(0) + I(0) - {n}*log(S(0)/{n})/R0)"
    starts = {"S": (f"{n}/2", n), "I": (f"1e-6*{n}", f"{n}/10"), "R": ("0", n)}
    ranges = {"g": ("0.1", "10"), "R0": ("0.5", "5")}
    claim = f'tends_to = {{ I = "0", V = "{start}" }}'
    return Planted(equations, claim, ranges, starts, {"V": f"S - {n}*log(S/{n})/R0"})


def algebraic(rng: random.Random, true: bool) -> Planted:
    """x - K decays like a power of t, and a fast variable follows it."""
    size = f"{rng.randint(1, 9)}e{rng.randint(-4, 4)}"
    equations = {"x": f"-a*{size}*(x/{size} - 1)^3", "y": "(x - y)/eps"}
    starts = dict.fromkeys("xy", ("0", f"3*{size}"))
    claim = f'tends_to = {{ y = "{_off(rng, true)}*{size}" }}'
    return Planted(equations, claim, {"a": ("0.1", "10")}, starts)


def growing(rng: random.Random, true: bool) -> Planted:
    """The population grows without bound, and the infected fraction is logistic."""
    flux = "b*S*I/(S + I) - g*I"
    equations = {"S": f"r*(S + I) - ({flux})", "I": flux}
    ranges = {"r": ("0.01", "0.5"), "g": ("0.1", "1"), "b": ("2", "5")}
    claim = f'tends_to = {{ i = "{_off(rng, true)}*(1 - (g + r)/b)" }}'
    return Planted(equations, claim, ranges, dict.fromkeys("SI", ("1", "1e4")), {"i": "I/(S + I)"})


def forced(rng: random.Random, true: bool) -> Planted:
    """A linear filter ends on one wave."""
    wave = f"(a*sin(t) - {_off(rng, true)}*cos(t))/(1 + a^2)"
    claim = f'tends_to = {{ x = "{wave}" }}'
    return Planted(
        {"x": "sin(t) - a*x"}, claim, {"a": ("0.01", "3")}, {"x": ("-1", "1")}, {}, "2*pi"
    )


def seasons(rng: random.Random, true: bool) -> Planted:
    """Seasonal infection persists exactly if the mean of its R0 exceeds 1."""
    equations = {"I": f"g*(R0*(1 + 0.{rng.randint(1, 9)}*sin(2*pi*t))*(1 - I) - 1)*I"}
    ranges = {"g": ("0.5", "20"), "R0": (_past(true), "3")}
    return Planted(equations, 'persists = ["I"]', ranges, {"I": ("1e-6", "1")}, period="1")


def allee(rng: random.Random, true: bool) -> Planted:
    """A population persists exactly if it starts above the threshold K."""
    size = f"{rng.randint(1, 9)}e{rng.randint(-4, 4)}"
    equations = {"x": f"a*x*(x/{size} - 1)*(3 - x/{size})"}
    starts = {"x": (f"{size}*{_past(true)}", f"5*{size}")}
    return Planted(equations, 'persists = ["x"]', {"a": ("0.1", "10")}, starts)


def hopf(rng: random.Random, true: bool) -> Planted:
    """The normal form has a cycle exactly if a > 1."""
    growth, w = "(a - 1 - x^2 - y^2)", rng.randint(1, 9)
    equations = {"x": f"{growth}*x - {w}*y", "y": f"{growth}*y + {w}*x"}
    starts = dict.fromkeys("xy", ("0.1", "1"))
    return Planted(equations, "cycle = true", {"a": (_past(true), "2")}, starts)


FAMILIES = (final_size, algebraic, growing, forced, seasons, allee, hopf)


def _ranged(ranges: Ranges) -> list[str]:
    return [f'{p} = {{ value = "{r[1]}", range = {json.dumps(r)} }}' for p, r in ranges.items()]


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    case = family(rng, true)
    lines = [
        *("[model]", 'name = "planted"', f'period = "{case.period}"' if case.period else ""),
        *("[equations]", *(f'{x} = "{rate}"' for x, rate in case.equations.items())),
        *("[parameters]", *_ranged(case.ranges), "[initial]", *_ranged(case.starts)),
        *("[definitions]", *(f'{x} = "{e}"' for x, e in case.definitions.items())),
        *("[[claim]]", 'id = "claim"', 'kind = "limit"', case.claim),
    ]
    return family.__name__, "\n".join(lines)
