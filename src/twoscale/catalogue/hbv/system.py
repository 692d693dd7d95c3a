"""The system (3) to (6) and its bulk part, with rates and data of our choosing.

The paper gives no age profiles. Ages run over [0, 1]. A name that ends in _0 or _1 is the value at
age 0 or 1 of a profile that is linear between them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp

from twoscale.model.domain import Domain, Quantity, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import symbol
from twoscale.pde.model import AgeModel, Array, Birth, Flow

NAMES = ("s", "l", "i", "c", "r", "v")
INFECTED = ("l", "i", "c", "r")
# Fractions that sum to 1 may leave s this far below 0.
ROUNDING = 1e-15


def _ends(name: str, young: float, old: float, low: float, high: float) -> list[Quantity]:
    return [drawn(f"{name}_0", young, low, high), drawn(f"{name}_1", old, low, high)]


def _fixed(name: str, value: sp.Expr) -> Quantity:
    return Quantity(name, symbol(name), value)


# The layer formulas divide by the differences of sigma, gamma1 and gamma2.
_ABOVE_GAMMA2 = sp.Rational(11, 10) * sp.Max(symbol("gamma2_0"), symbol("gamma2_1"))
_APART = sp.Gt(sp.Abs(symbol("sigma") - symbol("gamma1")), sp.Rational(1, 10), evaluate=False)

# A1 to A4 hold throughout. So does (11): R_mu is `fertility` for mu0 = 0, and falls with mu0.
_RATES = Domain().extend(
    *_ends("gamma2", 1, 2, 0.3, 3),
    drawn("gamma1", 4, _ABOVE_GAMMA2, 12),
    drawn("sigma", 6, _ABOVE_GAMMA2, 20),
    *_ends("q", 0.9, 0.3, 0.05, 1),
    *_ends("k", 10, 5, 1, 20),
    *_ends("h1", 1, 2, 0.1, 2),
    *_ends("h2", 0.5, 0.5, 0.1, 2),
    drawn("p", 1, 0, 3),
    drawn("psi", 0.5, 0, 3),
    drawn("omega", 0.6, 0, 1),
    drawn("mu0", 0, 0, 4),
    drawn("fertility", 1, 0.3, 1),
    assume=[_APART],
)
# The nominal fraction of each compartment in the data, and the greatest; s takes the rest.
_FRACTIONS = {"l": (0.2, 0.3), "i": (0.15, 0.2), "c": (0.1, 0.2), "r": (0.05, 0.1), "v": (0.1, 0.2)}

# Data that meet the boundary condition, as Theorem 5.1 asks.
CLASSICAL = _RATES.extend(
    *(_fixed(f"{x}_0", sp.S.Zero) for x in INFECTED),
    *(drawn(f"{x}_1", _FRACTIONS[x][0], 0, _FRACTIONS[x][1]) for x in INFECTED),
    _fixed("v_0", 1 - symbol("omega")),
    drawn("v_1", 0.2, 0, 0.2),
    _fixed("tilt", sp.S.Zero),
)
# Data with infected newborn, and with another number of them than the births give.
INCOMPATIBLE = _RATES.extend(
    *(
        q
        for x, (fraction, most) in _FRACTIONS.items()
        for q in _ends(x, fraction, fraction, 0, most)
    ),
    drawn("tilt", 1, -1, 3),
)

# What `Case` computes, for a reader and for the fingerprint of reference trajectories.
MATHEMATICS = """\
D = d/dt + d/da + mu on 0 <= a <= 1; x(a) = x_0 + (x_1 - x_0)*a for gamma2, q, k, h1, h2
D s = psi*v - P*s - Lambda*s; D v = P*s - psi*v; D l = Lambda*s - sigma*l/eps
D i = (sigma*l - gamma1*i)/eps; D c = (q*gamma1*i - gamma2*c)/eps
D r = ((1 - q)*gamma1*i + gamma2*c)/eps
Lambda = k*int(h1*i + h2*c); P = p*(1 + a)*(1 + sin(t)/2); mu = mu0 + 2/(1 - a)
at a = 0: s = omega*B, v = (1 - omega)*B, l = i = c = r = 0; B = int(20*fertility*a*(1 - a)*n)
at t = 0: n = (1 - a)^2*(1 + (3/fertility - 3 + tilt)*a); x/n = x(a) for l, i, c, r, v
"""


@dataclass(frozen=True)
class Case:
    """One value for each quantity of CLASSICAL or INCOMPATIBLE."""

    values: Mapping[str, float]

    @classmethod
    def at(cls, point: Point) -> Case:
        return cls({q.name: point[q.name] for q in point.domain.quantities})

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def line(self, name: str, a: Array) -> Array:
        return self[f"{name}_0"] + (self[f"{name}_1"] - self[f"{name}_0"]) * a

    def beta(self, a: Array) -> Array:
        return 20 * self["fertility"] * a * (1 - a)

    def mu(self, a: Array, t: Array) -> Array:
        return self["mu0"] + 2 / (1 - a)

    def data(self, names: str, a: Array) -> Array:
        """Return the initial density of the compartments whose letters are given, together.

        With tilt = 0 the whole population meets the boundary condition of (7).
        """
        n = (1 - a) ** 2 * (1 + (3 / self["fertility"] - 3 + self["tilt"]) * a)
        if "s" not in names:
            return n * sum(self.line(x, a) for x in names)
        fraction = 1 - sum((self.line(x, a) for x in NAMES if x not in names), np.zeros_like(a))
        return n * np.where(np.abs(fraction) < ROUNDING, 0.0, fraction)

    def _vaccination(self) -> list[Flow]:
        return [
            Flow("s", "v", lambda a, t: self["p"] * (1 + a) * (1 + np.sin(t) / 2)),
            Flow("v", "s", self["psi"]),
        ]

    def _births(self) -> list[Birth]:
        return [
            Birth("s", lambda a, t: self["omega"] * self.beta(a)),
            Birth("v", lambda a, t: (1 - self["omega"]) * self.beta(a)),
        ]

    def full(self, eps: float) -> AgeModel:
        """The system (6)."""
        line, acute = self.line, self["gamma1"] / eps
        return AgeModel(
            initial={x: partial(self.data, x) for x in NAMES},
            max_age=1.0,
            mortality=self.mu,
            flows=[
                *self._vaccination(),
                Flow("s", "l", lambda a, t: line("k", a), times="infectious"),
                Flow("l", "i", self["sigma"] / eps),
                Flow("i", "c", lambda a, t: acute * line("q", a)),
                Flow("i", "r", lambda a, t: acute * (1 - line("q", a))),
                Flow("c", "r", lambda a, t: line("gamma2", a) / eps),
            ],
            births=self._births(),
            integrals={
                "infectious": {"i": lambda a, t: line("h1", a), "c": lambda a, t: line("h2", a)}
            },
        )

    def bulk(self) -> AgeModel:
        """The problems (7), (12) and (13), in the unknowns s = n - w - v, w and v."""
        return AgeModel(
            initial={
                "s": partial(self.data, "s"),
                "w": partial(self.data, "licr"),
                "v": partial(self.data, "v"),
            },
            max_age=1.0,
            mortality=self.mu,
            flows=self._vaccination(),
            births=self._births(),
        )

    def aggregated(self) -> AgeModel:
        """The problem (7) for the whole population."""
        return AgeModel(
            initial={"n": partial(self.data, "slicrv")},
            max_age=1.0,
            mortality=self.mu,
            births=[Birth("n", lambda a, t: self.beta(a))],
        )
