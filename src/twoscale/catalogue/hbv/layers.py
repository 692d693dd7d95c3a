"""The initial layer (27) and the corner layer (32) to (35), at any ages and times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from twoscale.catalogue.hbv.system import Case
from twoscale.pde.model import Array

# The forcing of x is integrated in a variable in which it is constant up to O(eps).
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Kinetic:
    """The paper's fast variables: l, z = rho l + i and x = kappa z + c."""

    l: Array
    z: Array
    x: Array

    def __add__(self, other: Kinetic) -> Kinetic:
        return Kinetic(self.l + other.l, self.z + other.z, self.x + other.x)

    def compartments(self, case: Case, a: Array, w: Array) -> dict[str, Array]:
        """Return l, i, c, and the r that makes their sum w."""
        i, c = self.z - rho(case) * self.l, self.x - kappa(case, a) * self.z
        return {"l": self.l, "i": i, "c": c, "r": w - self.l - i - c}


def rho(case: Case) -> float:
    return case["sigma"] / (case["sigma"] - case["gamma1"])


def kappa(case: Case, a: Array) -> Array:
    return case.line("q", a) * case["gamma1"] / (case["gamma1"] - case.line("gamma2", a))


def kinetic_data(case: Case, a: Array) -> Kinetic:
    """The data (21)."""
    l = case.data("l", a)
    z = rho(case) * l + case.data("i", a)
    return Kinetic(l, z, kappa(case, a) * z + case.data("c", a))


def initial_layer(case: Case, a: Array, tau: Array, shift: float = 0.0) -> Kinetic:
    """Return (27), with the factor q gamma1 restored to its last term, times exp(shift tau)."""
    start, sigma, gamma2 = kinetic_data(case, a), case["sigma"], case.line("gamma2", a)
    latent, carrier = np.exp((shift - sigma) * tau), np.exp((shift - gamma2) * tau)
    forced = case.line("q", a) * case["gamma1"] * rho(case) * start.l / (sigma - gamma2)
    return Kinetic(
        start.l * latent,
        start.z * np.exp((shift - case["gamma1"]) * tau),
        start.x * carrier + forced * (latent - carrier),
    )


def printed_c_and_r(case: Case, a: Array, tau: Array, w: Array) -> dict[str, Array]:
    """The approximations in (46) and (47), as transcribed."""
    sigma, gamma1, gamma2, q = (
        case["sigma"],
        case["gamma1"],
        case.line("gamma2", a),
        case.line("q", a),
    )
    start = kinetic_data(case, a)
    Es, E1, E2 = np.exp(-sigma * tau), np.exp(-gamma1 * tau), np.exp(-gamma2 * tau)
    squared = q * gamma1**2 / (gamma1 - gamma2) ** 2 * start.z * (E2 - E1)
    latent = rho(case) * start.l * (E2 - Es)
    r = (
        w
        - gamma1 * start.l / (sigma - gamma1) * Es
        - ((1 - q) * gamma1 - gamma2) / (gamma1 - gamma2) * start.z * E1
        - latent / (gamma1 - gamma2)
        - start.x * E1
        - squared
    )
    return {"c": case.data("c", a) * E2 - squared - latent / (sigma - gamma2), "r": r}


@dataclass(frozen=True)
class Path:
    """The characteristic that reaches the age a at the time t, having entered `length` earlier."""

    age: Array
    time: Array
    length: Array
    # The fraction of its cohort that survives mu = mu0 + 2/(1 - a).
    survival: Array

    @classmethod
    def to(cls, a: Array, t: Array, mu0: float) -> Path:
        length = np.minimum(a, t)
        survival = np.exp(-mu0 * length) * ((1 - a) / (1 - a + length)) ** 2
        return cls(a - length, t - length, length, survival)


def corner_layer(
    case: Case, eps: float, a: Array, t: Array, *, from_zero: bool = False, shift: float = 0.0
) -> Kinetic:
    """Return the solution of (32) to (35) by characteristics, times exp(shift t/eps).

    With `from_zero` it starts from 0 in place of (34). `shift` is at most the least fast rate.
    """
    path = Path.to(a, t, case["mu0"])
    sigma, gamma1, s = case["sigma"], case["gamma1"], path.length / eps
    entry = initial_layer(case, np.zeros(1), path.time / eps, shift)
    weight = -path.survival * ((path.time > 0) if from_zero else np.exp(-path.age / eps))
    # gamma2 is linear in age, so its mean on a path is its value halfway.
    carrier = np.exp((shift - case.line("gamma2", path.age + path.length / 2)) * s)
    forced = gamma1 * rho(case) * entry.l * _forcing(case, eps, path.age, s)
    return Kinetic(
        weight * entry.l * np.exp((shift - sigma) * s),
        weight * entry.z * np.exp((shift - gamma1) * s),
        weight * (entry.x - forced) * carrier,
    )


def _forcing(case: Case, eps: float, a: Array, s: Array) -> Array:
    """Return the integral over 0 < r < s of q exp(-int(sigma - gamma2)), at the ages a + eps r."""
    gap = case["sigma"] - case.line("gamma2", a)
    reach = -np.expm1(-gap * s)
    curve = eps * (case["gamma2_1"] - case["gamma2_0"]) / 2
    total = np.zeros_like(reach)
    for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
        r = -np.log1p(-node * reach) / gap
        total += weight * case.line("q", a + eps * r) * np.exp(curve * r**2)
    integral: Array = total * reach / gap
    return integral
