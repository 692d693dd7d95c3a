"""Relations that are true by construction, and neighbours that are false by a hair."""

from __future__ import annotations

import math
import random

Ranges = dict[str, tuple[str, str]]
Planted = tuple[str, Ranges]

# The fraction of the box in which a false relation of the pocket families fails.
POCKET = 1e-4


def _scale(rng: random.Random) -> str:
    return f"{rng.randint(1, 9)}e{rng.randint(-6, 6)}"


def _wide(rng: random.Random) -> tuple[str, str]:
    scale = _scale(rng)
    return scale, f"{rng.choice([3, 10, 1000])}*{scale}"


def _slip(rng: random.Random, true: bool) -> str:
    return "1" if true else f"(1 + {rng.choice(['1e-2', '-1e-9', '1e-9', '1e-20'])})"


def _distance(rng: random.Random) -> tuple[str, float, Ranges]:
    """Return a squared distance from an inner point, and its value around 0.01% of the box."""
    n = rng.randint(1, 4)
    ranges = {f"p{i}": ("0", _scale(rng)) for i in range(n)}
    terms = (f"({p}/{high} - {rng.uniform(0.15, 0.85):.4f})^2" for p, (_, high) in ranges.items())
    ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
    return " + ".join(terms), (POCKET / ball) ** (2 / n), ranges


def fractions(rng: random.Random, true: bool) -> Planted:
    k = _scale(rng)
    d = f"(a + {k}*b)"
    holds = f"a/{d} - a/({d} + c) == {_slip(rng, true)}*a*c/({d}^2 + c*{d})"
    return holds, {name: _wide(rng) for name in "abc"}


def functions(rng: random.Random, true: bool) -> Planted:
    s = _slip(rng, true)
    holds = rng.choice(
        [
            f"sin(a*t + b)^2 == (1 - {s}*cos(2*a*t + 2*b))/2",
            f"log(1 + exp(a*t)) == a*t + {s}*log(1 + exp(-a*t))",
            f"sqrt(a^2 + b) - a == {s}*b/(sqrt(a^2 + b) + a)",
            f"atan(a) + {s}*atan(1/a) == pi/2",
            f"mean((a + b*sin(t))^2) == a^2 + {s}*b^2/2",
            f"lambertw(a*exp(a)) == {s}*a",
            f"max(a, b) == (a + b + {s}*abs(a - b))/2",
        ]
    )
    return holds, {"a": ("0.1", str(rng.randint(1, 5))), "b": ("0.2", str(rng.randint(1, 5)))}


def tiny_term(rng: random.Random, true: bool) -> Planted:
    """A population of 1e9 beside a fraction of 1e-9."""
    last = "f^2" if true else f"{rng.choice(['0', '1.01', '2'])}*f^2"
    return f"(N + f)^2 == N^2 + 2*N*f + {last}", {"N": ("1e8", "1e9"), "f": ("1e-10", "1e-9")}


def touching(rng: random.Random, true: bool) -> Planted:
    """The sides touch inside the box; in the false one they cross there."""
    k, shrunk = rng.uniform(0.3, 3), "1" if true else "(1 - 1e-8)"
    holds = rng.choice(
        [
            f"{k:.3f}*a*b <= {shrunk}*({k:.3f}*a + b)^2/4",
            f"sqrt({k:.3f}*a*b) <= {shrunk}*({k:.3f}*a + b)/2",
            f"{k:.3f}*a/b <= {shrunk}*exp({k:.3f}*a/b - 1)",
        ]
    )
    scale = _scale(rng)
    return holds, dict.fromkeys("ab", (scale, f"10*{scale}"))


def corner(rng: random.Random, true: bool) -> Planted:
    """The sides are equal at one corner, which only a weak inequality allows."""
    ranges = {
        f"p{i}": (f"{rng.randint(1, 9)}/10", str(rng.randint(1, 7)))
        for i in range(rng.randint(1, 5))
    }
    terms = [
        f"({p} - {low})" if rng.random() < 0.5 else f"(1 - {p}/{high})"
        for p, (low, high) in ranges.items()
    ]
    return f"{_scale(rng)}*({' + '.join(terms)}) {'>=' if true else '>'} 0", ranges


def pocket(rng: random.Random, true: bool) -> Planted:
    q, level, ranges = _distance(rng)
    r = f"{-level if true else level:.3e}"
    holds = rng.choice(
        [
            f"{_scale(rng)}*({q} - ({r})) > 0",
            f"exp(-({q})) < exp(-({r}))",
            f"log(1 + {q}) > log(1 + ({r}))",
            f"1/(1 + {q}) < 1/(1 + ({r}))",
        ]
    )
    return holds, ranges


def bump(rng: random.Random, true: bool) -> Planted:
    """An identity with a kink that is reached only in a pocket."""
    q, level, ranges = _distance(rng)
    return f"p0 + max(0, {-level if true else level:.3e} - ({q})) == p0", ranges


def peak(rng: random.Random, true: bool) -> Planted:
    q, level, ranges = _distance(rng)
    return f"{'0.999' if true else '2.718'}*exp(-({q})/{level:.3e}) < 1", ranges


def conservation(rng: random.Random, true: bool) -> Planted:
    return f"ddt(x + {_slip(rng, true)}*y) == -a*x", {"a": _wide(rng)}


def on_solution(rng: random.Random, true: bool) -> Planted:
    """A logistic u and an epidemic in S and I, whose solution or limit has a closed form."""
    s = "1" if true else f"(1 - {rng.choice(['1e-2', '1e-4'])})"
    holds = rng.choice(
        [
            f"u(T) == {s}/(1 + (1/u(0) - 1)*exp(-a*T))",
            f"u(T) <= u(0)*exp(a*T)*{s}",
            f"u(inf) == {s} and I(inf) == 0",
            f"S(inf) == -{s}*lambertw(-a*S(0)*exp(-a*(S(0) + I(0))))/a",
        ]
    )
    return holds, {"a": ("0.5", str(rng.randint(1, 4))), "T": ("0", str(rng.randint(1, 30)))}


def means(rng: random.Random, true: bool) -> Planted:
    """The ratios round a cycle sum to at least their number, and reach it where all are 1."""
    size, names = _scale(rng), [f"p{i}" for i in range(rng.randint(2, 5))]
    ratios = " + ".join(f"{x}/{y}" for x, y in zip([size, *names], [*names, size], strict=True))
    bound = f"{len(names) + 1}*{'1' if true else '1.001'}"
    return f"{ratios} >= {bound}", dict.fromkeys(names, (f"{size}/10", f"10*{size}"))


FAMILIES = (
    means,
    *(fractions, functions, tiny_term, touching, corner, pocket, bump, peak, conservation),
    on_solution,
)
SLOW_FAST = """
x = "(y - x^2)/eps - a*x"
y = "(x^2 - y)/eps"
[initial]
x = { value = 1, range = [0, 5] }
y = { value = 2, range = [0, 5] }
"""
SOLVABLE = """
u = "a*u*(1 - u)"
S = "-a*S*I"
I = "a*S*I - I"
[initial]
u = { value = 0.1, range = [0.01, 0.9] }
S = { value = 0.9, range = [0.5, 1] }
I = { value = 0.1, range = [0.01, 0.5] }
"""


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    holds, ranges = family(rng, true)
    parameters = "\n".join(
        f'{name} = {{ value = "0.9*({low}) + 0.1*({high})", range = ["{low}", "{high}"] }}'
        for name, (low, high) in ({"a": ("1", "2")} | ranges).items()
    )
    return (
        family.__name__,
        f"""
[model]
name = "planted"
period = "2*pi"
[equations]{SOLVABLE if family is on_solution else SLOW_FAST}
[parameters]
{parameters}
[[claim]]
id = "relation"
kind = "relation"
holds = "{holds}"
""",
    )
