"""Models in which Tikhonov's hypotheses hold with little to spare, or fail by a hair."""

from __future__ import annotations

import json
import random
from dataclasses import dataclass, field


@dataclass
class Planted:
    slow: dict[str, str]
    fast: dict[str, str]
    # A pair is a range, whose first end is the nominal value.
    initial: dict[str, str | tuple[str, str]]
    until: str
    parameters: dict[str, str | tuple[str, str]] = field(default_factory=dict)


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def _past(rng: random.Random, true: bool) -> str:
    """Return a factor just under 1 for a true claim, and just over it for a false one."""
    return f"(1 {'-' if true else '+'} 1e-{rng.randint(2, 5)})"


def fold(rng: random.Random, true: bool) -> Planted:
    """Van der Pol's oscillator, scaled: from y = 2 Y it folds at t = (3/2 - log 2)/r."""
    slow, fast = {"x": "-r*y/Y"}, {"y": "k*Y*(x + y/Y - (y/Y)^3/3)"}
    constants: dict[str, str | tuple[str, str]] = {name: _scale(rng) for name in "rkY"}
    until = f"{_past(rng, true)}*(3/2 - log(2))/r"
    return Planted(slow, fast, {"x": "2/3", "y": ("2*Y", "5*Y")}, until, constants)


def exchange(rng: random.Random, true: bool) -> Planted:
    """A population of 1e9 grows past the threshold of a fast fraction of 1e-9."""
    slow, fast = {"N": "r*N"}, {"p": "k*p*(N/1e9 - 1 - 1e9*p)"}
    r = _scale(rng)
    constants = {"r": (f"{r}/4", r), "k": _scale(rng)}
    until = f"{_past(rng, true)}*log(2)/{r}"
    return Planted(slow, fast, {"N": "5e8", "p": ("1e-9", "1e-8")}, until, constants)


def hopf(rng: random.Random, true: bool) -> Planted:
    """The trace x - 1 of a fast focus peaks just under or over 0, for the largest amplitude."""
    fast = {"y": "k*((x - 1)*y - w*z - y^3)", "z": "k*w*y"}
    constants = {"a": ("0.5", _past(rng, true)), "k": _scale(rng), "w": ("0.5", "2")}
    return Planted({"x": "a*cos(t)"}, fast, {"x": "0", "y": "1", "z": "0"}, "5", constants)


def pulse(rng: random.Random, true: bool) -> Planted:
    """The rate dips for a ten-thousandth of the interval."""
    at, end = rng.randint(5, 95) / 100, _scale(rng)
    shape = rng.choice(
        [f"(t/T > {at})*(t/T < {at} + 1e-4)", f"exp(-1e8*(t/T - {at})^2)", "sin(3*t/T)^200"]
    )
    fast = {"y": f"k*(1 - {_past(rng, true)}*{shape})*(x - y)"}
    constants = {"T": end, "k": (k := _scale(rng), f"10*{k}")}
    return Planted({"x": "-y/T"}, fast, {"x": "1", "y": ("2", "9")}, "T", constants)


def basin(rng: random.Random, true: bool) -> Planted:
    """Past the repelling root y = x the layer blows up, and the range of starts ends near it."""
    size = _scale(rng)
    initial = {"x": size, "y": ("0", f"{_past(rng, true)}*{size}")}
    fast = {"y": f"k*(y^2 - x^2)/{size}"}
    return Planted({"x": "y/10"}, fast, initial, "3", {"k": _scale(rng)})


def touch(rng: random.Random, true: bool) -> Planted:
    """The rate falls to 0 for an instant, or nearly."""
    least = f"1e-{rng.randint(3, 9)}" if true else "0"
    fast = {"y": f"k*({rng.choice(['(x - c)^2', 'abs(x - c)'])} + {least})*(sin(x) - y)"}
    constants = {"c": (f"0.{rng.randint(101, 499)}", "0.9"), "k": _scale(rng)}
    return Planted({"x": "1 + y^2"}, fast, {"x": "0", "y": "1"}, "1", constants)


FAMILIES = (fold, exchange, hopf, pulse, basin, touch)


def _entry(value: str | tuple[str, str]) -> str:
    if isinstance(value, str):
        return json.dumps(value)
    return f"{{ value = {json.dumps(value[0])}, range = {json.dumps(list(value))} }}"


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    planted = family(rng, true)
    lines = ["[model]", 'name = "planted"']
    for table in ("slow", "fast", "initial", "parameters"):
        lines += [f"[{table}]", *(f"{k} = {_entry(v)}" for k, v in vars(planted)[table].items())]
    lines += ["[[claim]]", 'id = "claim"', 'kind = "tikhonov"', f'until = "{planted.until}"']
    return family.__name__, "\n".join(lines) + "\n"
