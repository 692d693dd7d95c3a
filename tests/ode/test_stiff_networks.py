"""Both solvers on generated stiff systems of mass action, which keep signs and their total."""

from dataclasses import dataclass

import mpmath
import numpy as np
from hypothesis import given, target
from hypothesis import strategies as st

import twoscale
from twoscale.claims.file import loads

from support.profiles import scaled

NAMES = "wxyz"
RATES = st.integers(1, 30).map(lambda n: n / 10)
EPS = st.integers(1, 12).map(lambda n: float(f"1e-{n}"))
DIGITS = 16


@dataclass(frozen=True)
class Flow:
    source: str
    target: str
    rate: str


@dataclass(frozen=True)
class Network:
    flows: list[Flow]
    start: dict[str, int]

    def solve(self, eps, **options):
        """Return the solution inside the layer and long after it, a row for each time."""
        lines = ['[model]\nname = "network"\n[equations]']
        for x in self.start:
            gains = "".join(f" + {f.rate}" for f in self.flows if f.target == x)
            losses = "".join(f" - {f.rate}" for f in self.flows if f.source == x)
            lines.append(f'{x} = "0{gains}{losses}"')
        lines += ["[initial]", *(f'{x} = "{n}/4"' for x, n in self.start.items())]
        return twoscale.solve(loads("\n".join(lines)), [eps, 0.5, 2], eps=eps, **options).values

    @property
    def total(self):
        return sum(self.start.values()) / 4


@st.composite
def networks(draw):
    """Fast linear flows, and slow ones that may be seasonal or need a contact."""
    names = NAMES[: draw(st.integers(2, 4))]
    speeds = st.sampled_from(["/eps", "", "*(1 + sin(3*t))", *(f"*{x}" for x in names)])

    def flow(speed):
        source, target, *_ = draw(st.permutations(names))
        return Flow(source, target, f"{draw(RATES)}*{source}{speed}")

    flows = [flow("/eps"), *map(flow, draw(st.lists(speeds, min_size=1, max_size=5)))]
    amounts = [draw(st.integers(1, 4)), *(draw(st.integers(0, 4)) for _ in names[1:])]
    return Network(flows, dict(zip(names, amounts, strict=True)))


@given(networks(), EPS)
def test_the_compiled_solver_keeps_signs_and_the_total(network, eps):
    found = network.solve(eps, confirm=False)
    assert (found >= 0).all()
    assert target(np.abs(found.sum(axis=1) / network.total - 1).max()) < 1e-11


@scaled(0.2)
@given(networks(), EPS)
def test_the_precise_solver_keeps_them_too_and_agrees_with_the_compiled_one(network, eps):
    precise = network.solve(eps, digits=DIGITS, confirm=False)
    assert (precise >= 0).all()
    with mpmath.workdps(2 * DIGITS):
        assert np.abs(precise.sum(axis=1) / network.total - 1).max() < 10.0 ** (1 - DIGITS)
    found, precise = network.solve(eps, confirm=False), precise.astype(float)
    # Each value has its own digits, however small, down to the floor of doubles.
    assert target((np.abs(found - precise) / (precise + 1e-250)).max()) < 1e-9
