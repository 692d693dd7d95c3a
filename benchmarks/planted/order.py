"""Order claims whose truth is known by construction.

The detection limit, from first principles: doubles resolve an error down to about 1e-11 of its
variable, and eps goes down to 1e-12. A wrong term therefore shows if it has overtaken the allowed
error while eps is above 1e-10 and the error is above 1e-9, which leaves it two rungs. Every false
claim here meets that, or has a logarithm or a power that is short by 0.05 or more.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable

SMALLEST_EPS, SMALLEST_ERROR = 1e-10, 1e-9


def _size(rng: random.Random, low: float, high: float) -> float:
    """Return a short decimal between 10^low and 10^high."""
    return float(f"{10 ** rng.uniform(low, high):.2g}")


def _ranged(value: float, spread: float = 1.5) -> str:
    return f"{{ value = {value!r}, range = [{value / spread:.4g}, {value * spread:.4g}] }}"


def _file(slow: str, fast: str, parameters: str, initial: str, claim: str, top: str = "") -> str:
    return (
        f'[model]\nname = "planted"\n{top}\n[slow]\n{slow}\n[fast]\n{fast}\n'
        f"[parameters]\n{parameters}\n[initial]\n{initial}\n"
        f'[[claim]]\nid = "order"\nkind = "order"\n{claim}\n'
    )


def _slip(rng: random.Random, true: bool) -> float:
    return 1.0 if true else rng.choice([0.99, 1.01])


def _exact(rng: random.Random, term: str, order: float | str) -> str:
    """A decay that the reduced system gives exactly, so that `term` is the whole error."""
    size = rng.choice([1e-9, 1.0, 1e9])
    shape = rng.choice(["1", "sin(3*t)", "exp(-tau)", "tau*exp(-tau)", "exp(-100*(t - 1)^2)"])
    return _file(
        'x = "-a*x"',
        'y = "x - y"',
        f"a = {_ranged(_size(rng, -1, 0))}",
        f"x = {_ranged(size)}\ny = 0",
        f'order = {order}\ninterval = [0, 3]\nreduced = {{ x = "-a*x" }}\n'
        f'approximation = {{ x = "x + x(0)*({term})*{shape}" }}',
    )


def hidden_term(rng: random.Random, true: bool) -> str:
    """C eps^p with C from 1e-6 to 1e6, and in a false claim a lower power that it hides."""
    order = rng.choice([1, 2, 3])
    while True:
        constant, crossing = _size(rng, -6, 6), _size(rng, math.log10(SMALLEST_EPS), -1)
        if constant * crossing**order >= SMALLEST_ERROR:
            break
    lower = 0 if true else rng.choice([-1, 1]) * crossing
    return _exact(rng, f"{constant!r}*eps^{order}*(1 + 3*eps + ({lower!r})/eps)", order)


def logarithm(rng: random.Random, true: bool) -> str:
    power = rng.choice([1, 2])
    term = f"{_size(rng, -6, 6)!r}*eps^{power}*({rng.choice([0, 1, 10])} - log(eps))"
    return _exact(rng, term, power - 0.1 if true else power)


def root(rng: random.Random, true: bool) -> str:
    power = rng.choice([0.25, 0.5, 1.5])
    term = f"{_size(rng, -6, 6)!r}*eps^{power}*(1 + sqrt(eps))"
    return _exact(rng, term, power if true else power + 0.05)


def pre_asymptotic(rng: random.Random, true: bool) -> str:
    """The slope is one short until eps is as small as 1e-6; in a false claim it ends half short."""
    order, knee = rng.choice([1, 2]), _size(rng, -6, -2)
    power = 1 if true else 0.5
    term = f"{_size(rng, -2, 2)!r}*eps^{order - 1}*(eps/(eps + {knee!r}))^{power}"
    return _exact(rng, term, order)


def vanishing(rng: random.Random, true: bool) -> str:
    rest = 0 if true else _size(rng, -4, -1)
    return _exact(rng, f"eps^{rng.choice([0.5, 1, 2])} + {rest!r}", '"o(1)"')


def second_order(rng: random.Random, true: bool) -> str:
    """A linear system's expansion through eps, by hand; one coefficient may be 1% off."""
    slips = [1.0, 1.0, 1.0, 1.0]
    slips[rng.randrange(4)] = _slip(rng, true)
    rate, gap = "(b*c/k - a)", "(y(0) - c*x(0)/k)"
    return _file(
        'x = "-a*x + b*y"',
        'y = "c*x - k*y"',
        f"a = {_ranged(3.0)}\nb = {_size(rng, -1, 0)}\nc = 0.5\nk = {_ranged(_size(rng, 0, 1))}",
        f"x = {_ranged(1.0)}\ny = {_ranged(4.0)}",
        "order = 2\ninterval = [0, 2]\n"
        f'reduced = {{ x = "{rate}*({slips[0]} - {slips[1]}*eps*b*c/k^2)*x" }}\n'
        f'start = {{ x = "x(0) + {slips[2]}*eps*b*{gap}/k" }}\n'
        f'approximation = {{ x = "x - {slips[3]}*eps*b*{gap}/k*exp(-k*tau)" }}',
    )


def layer_rate(rng: random.Random, true: bool) -> str:
    """A layer with a rate from 1e-4 to 1e4, for a fraction of 1e-9 beside a population of 1e9."""
    return _file(
        'N = "-N/2 + 1e17*y"',
        'y = "k*(N/1e18 - y)"',
        f"k = {_ranged(_size(rng, -4, 4))}",
        f"N = {_ranged(1e9)}\ny = 4e-9",
        'order = 1\ninterval = [0, 5]\nreduced = { N = "-0.4*N" }\n'
        f'approximation = {{ y = "N/1e18 + (y(0) - N(0)/1e18)*exp(-{_slip(rng, true)}*k*tau)" }}',
    )


def inner_layer(rng: random.Random, true: bool) -> str:
    """A jump in the forcing starts a second layer, of width eps, inside the interval."""
    layer = f"{_slip(rng, true)}*exp(-k*max(t - t1, 0)/eps)"
    return _file(
        'x = "y - x"',
        'y = "k*(1 + (t > t1) - y)"',
        f"k = {_ranged(_size(rng, -1, 1))}\nt1 = {_ranged(rng.choice([0.7, 2.0]))}",
        "x = 0.5\ny = 1",
        'order = 1\ninterval = [0, 4]\nreduced = { x = "1 + (t > t1) - x" }\n'
        f'approximation = {{ y = "1 + (t > t1)*(1 - {layer})" }}',
    )


def many_periods(rng: random.Random, true: bool) -> str:
    """The slow manifold through eps, under forcing that turns 30 times."""
    return _file(
        'x = "y - x"',
        'y = "2 + sin(w*t) - y"',
        f"w = {_ranged(rng.choice([5.0, 10.0]), 1.2)}",
        "x = 1\ny = 0",
        "order = 2\ninterval = [1, 20]\n"
        f'approximation = {{ y = "2 + sin(w*t) - {_slip(rng, true)}*eps*w*cos(w*t)" }}',
    )


def slow_drift(rng: random.Random, true: bool) -> str:
    """z relaxes at the rate eps or eps^2, toward a level that is O(eps) or O(1) away."""
    level = "1 + eps" if true else repr(1 + _size(rng, -3, 0))
    return _file(
        f'x = "z - x + y/2"\nz = "c*eps^{rng.choice([1, 2])}*({level} - z)"',
        'y = "x - y"',
        f"c = {_ranged(_size(rng, -3, 1))}",
        f"x = {_ranged(1.0)}\nz = 1\ny = 0",
        'order = 1\ninterval = [0, inf]\nreduced = { x = "z - x/2", z = "0" }',
    )


def forced_drift(rng: random.Random, true: bool) -> str:
    leak = "0" if true else f"eps*{_size(rng, -1, 0)!r}"
    return _file(
        f'x = "z - a*x + y"\nz = "-{leak}*z"',
        'y = "sin(t) - y"',
        "a = 1",
        f"x = {_ranged(1.0)}\nz = 1\ny = 0",
        'order = 1\ninterval = [0, inf]\nreduced = { x = "z - x + sin(t)", z = "0" }',
        'period = "2*pi"',
    )


def limit_cycle(rng: random.Random, true: bool) -> str:
    """In a false claim the cycle turns faster by a part eps or eps^2."""
    speed = "w" if true else f"w*(1 + eps^{rng.choice([1, 2])})"
    pull = "(1 - u^2 - v^2)"
    return _file(
        f'u = "{pull}*u - {speed}*v"\nv = "{pull}*v + {speed}*u"',
        'y = "u - y"',
        f"w = {_ranged(1.0)}",
        "u = 0.5\nv = 0\ny = 0.5",
        f'order = 1\ninterval = [0, inf]\napproximation = {{ y = "u" }}\n'
        f'reduced = {{ u = "{pull}*u - w*v", v = "{pull}*v + w*u" }}',
    )


def derived(rng: random.Random, true: bool) -> str:
    """An expansion through eps^N has the order N + 1 and no more."""
    terms = rng.choice([0, 1, 2])
    return _file(
        'x = "-a*x + y"',
        f'y = "x - k*y - {rng.choice([0, 1])}*y^3"',
        f"a = {_ranged(3.0)}\nk = {_ranged(_size(rng, 0, 0.5))}",
        f"x = {_ranged(1.0)}\ny = {_ranged(2.0)}",
        f"order = {terms + (1 if true else 1.1)}\nexpansion = {terms}\n"
        f"interval = [0, {rng.choice(['2', 'inf'])}]",
    )


FAMILIES: tuple[Callable[[random.Random, bool], str], ...] = (
    hidden_term,
    hidden_term,
    logarithm,
    root,
    pre_asymptotic,
    vanishing,
    second_order,
    second_order,
    layer_rate,
    inner_layer,
    many_periods,
    slow_drift,
    forced_drift,
    limit_cycle,
    derived,
)


def plant(rng: random.Random, true: bool) -> tuple[str, str]:
    family = rng.choice(FAMILIES)
    return family.__name__.replace("_", " "), family(rng, true)
