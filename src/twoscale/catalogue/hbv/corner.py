"""Section 4: the size of the corner layer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import astuple
from functools import partial
from math import e

import numpy as np
import sympy as sp

from twoscale.catalogue.hbv.layers import Path, corner_layer, initial_layer, kinetic_data, rho
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, NAMES, Case
from twoscale.checks.order.grid import GridJudge, judge_order, judge_vanishing, on_grids
from twoscale.model.claims import Claim
from twoscale.model.domain import Domain, drawn
from twoscale.model.point import Point
from twoscale.model.symbols import symbol
from twoscale.pde.model import Array
from twoscale.search.trial import Trial

CELLS = 3
# Ages are a logistic function of an even grid on [-REACH, REACH]; exp(-REACH) of eps is left out.
REACH = 14.0
# So a norm is right to about this fraction.
QUADRATURE = 1e-5
# Values that are 0 in exact arithmetic, for data of size 1.
ROUNDING = 1e-13
# A bound with its constant is followed until it has fallen by exp(-DECAY), far above underflow.
DECAY = 100.0
# The step of a difference, in units of the shortest fast time. It leaves a fraction of 1e-7.
STEP = 1e-3
# What `corner_layer` may leave of the terms of (32), for eps up to SMALL: a tenth of a 1% slip.
RESIDUAL, SMALL = 1e-3, 1e-3

Layer = Callable[[Array, Array], Mapping[str, Array]]


def largest_norms(layer: Layer, eps: float, cells: int, end: float = 0.99) -> dict[str, float]:
    """Return the L1 norm of each function of (a, t), at its largest over t = 0 and eps/100 to end.

    A layer may sit at either end of a < t, and at the start of a > t, so nodes crowd there.
    """
    tau = 10 ** np.arange(-2, -np.log10(eps), 1 / cells)
    t = np.concatenate([[0.0], eps * tau[eps * tau < end], [end]])[:, None]
    step = 3 / cells
    x = np.arange(-REACH + np.log(eps), REACH - np.log(eps), step)
    fraction, slope = 1 / (1 + np.exp(-x)), step / (2 * np.cosh(x / 2)) ** 2
    early = x < REACH
    a = np.hstack([t * fraction, t + (1 - t) * fraction[early]])
    weights = np.hstack([t * slope, (1 - t) * slope[early]])
    return {name: float((np.abs(u) * weights).sum(axis=1).max()) for name, u in layer(a, t).items()}


def _of_order_eps(layer: Callable[[Case, float], Layer]) -> GridJudge:
    def judge(point: Point, cells: int) -> Trial:
        def errors(eps: float, n: int) -> dict[str, tuple[float, float]]:
            norms = largest_norms(layer(Case.at(point), eps), eps, n)
            return {name: (size, ROUNDING * size) for name, size in norms.items()}

        return judge_order(errors, 1, cells)

    return judge


def eta(case: Case, eps: float) -> Layer:
    """The solution of Lemma 4.1, times exp(theta t/(2 eps))."""

    def layer(a: Array, t: Array) -> dict[str, Array]:
        path = Path.to(a, t, case["mu0"])
        entry = np.where(a < t, case["delta1"], case["delta2"] * np.exp(-path.age / eps))
        decay, claimed = case["theta"], case["theta"] / 2
        return {"eta": -entry * path.survival * np.exp((claimed - decay) * t / eps)}

    return layer


def _constant(delta1: float, delta2: float, theta: float) -> float:
    """A constant for (39): tau exp(-theta tau/2) is at most 2/(e theta)."""
    return abs(delta2) + 2 * abs(delta1) / (e * theta)


def _lemma_constant(point: Point, cells: int) -> Trial:
    case = Case.at(point)
    bound = case["eps"] * _constant(case["delta1"], case["delta2"], case["theta"])

    def excess(n: int) -> float:
        norm = largest_norms(eta(case, case["eps"]), case["eps"], 2 * n)["eta"]
        return max(norm - bound, 0.0) / (bound or 1.0)

    return judge_vanishing(excess, QUADRATURE, cells, "the relative excess over the bound")


def _claimed_rates(case: Case) -> dict[str, float]:
    """The rates in the bounds (40) and (41), in fast time."""
    return {"z": case["gamma1"] / 2, "l": case["sigma"] / 2}


def _z_and_l(case: Case, eps: float) -> Layer:
    """The corner layers of z and l, each divided by the exponential in its bound."""

    def layer(a: Array, t: Array) -> dict[str, Array]:
        # The rate of one bound may overflow the other variables, which are not used.
        with np.errstate(over="ignore", invalid="ignore"):
            return {
                x: vars(corner_layer(case, eps, a, t, shift=rate))[x]
                for x, rate in _claimed_rates(case).items()
            }

    return layer


def _z_and_l_constants(point: Point, cells: int) -> Trial:
    """Judge (40) and (41) with the constant of Lemma 4.1, whose deltas are given by (35)."""
    case = Case.at(point)
    eps, start, rates = case["eps"], vars(kinetic_data(case, np.zeros(1))), _claimed_rates(case)

    def excess(x: str, n: int) -> float:
        def layer(a: Array, t: Array) -> dict[str, Array]:
            return {x: vars(corner_layer(case, eps, a, t))[x] * np.exp(rates[x] * t / eps)}

        bound = eps * _constant(start[x][0], start[x][0], 2 * rates[x])
        norm = largest_norms(layer, eps, n, min(DECAY * eps / rates[x], 0.99))[x]
        # Bounded, so that a vast excess stays still as the grid is halved.
        return max(1 - bound / norm, 0.0) if norm else 0.0

    return judge_vanishing(
        lambda n: [excess(x, n) for x in rates],
        QUADRATURE,
        cells,
        "the fraction of the norm that is above the bound",
    )


def _solves(point: Point, cells: int) -> Trial:
    """Judge whether `corner_layer` solves (32) to (35), which no bound on its norm can tell."""
    case = Case.at(point)
    eps, sigma, gamma1, zero = case["eps"], case["sigma"], case["gamma1"], np.zeros(1)
    fastest = max(sigma, gamma1)
    # Ages and times on each scale of the layer, off the line a = t where it has a kink.
    scale = eps * np.geomspace(0.1 / fastest, 10, 8)
    a, t = np.broadcast_arrays(scale[:, None], 1.2 * scale)

    def u(a: Array, t: Array) -> Array:
        return np.array(astuple(corner_layer(case, eps, *np.broadcast_arrays(a, t))))

    l, z, x = here = u(a, t)
    forcing = gamma1 * case.line("q", a) * rho(case) * l
    losses = eps * case.mu(a, t) * here + [
        sigma * l,
        gamma1 * z,
        case.line("gamma2", a) * x + forcing,
    ]
    start = np.array(astuple(kinetic_data(case, zero)))
    boundary = u(zero, scale) + astuple(initial_layer(case, zero, scale / eps))
    initial = u(scale, zero) + start * np.exp(-scale / eps)
    size = float(np.abs(start).sum() + abs(rho(case) * start[0, 0])) or 1.0

    def gaps(n: int) -> Array:
        h = STEP * eps / (fastest * n)
        change = eps * (u(a + h, t + h) - u(a - h, t - h)) / (2 * h)
        residual = (change + losses).reshape(3, -1) / fastest
        return np.asarray(np.hstack([residual, boundary, initial]) / size)

    return judge_vanishing(gaps, RESIDUAL, cells, "the relative residual of (32) to (35)")


def x_scaled(fraction: float) -> Callable[[Case, float], Layer]:
    """The corner layer of x, times exp(fraction min(gamma2) t/eps)."""

    def scaled(case: Case, eps: float) -> Layer:
        shift = fraction * min(case["gamma2_0"], case["gamma2_1"])
        return lambda a, t: {"x": corner_layer(case, eps, a, t, shift=shift).x}

    return scaled


def vanishes(point: Point, cells: int) -> Trial:
    """Judge whether the data meet the boundary condition, and the corner layer is 0."""
    case = Case.at(point)
    fractions = {"s": case["omega"], "v": 1 - case["omega"]}

    def layer(a: Array, t: Array) -> Mapping[str, Array]:
        return vars(corner_layer(case, case["eps"], a, t))

    def gaps(n: int) -> list[float]:
        nodes, weights = np.polynomial.legendre.leggauss(2 * n)
        a = (nodes + 1) / 2
        births = weights @ (case.beta(a) * case.data("slicrv", a)) / 2
        unmet = [case.data(x, np.zeros(1))[0] - fractions.get(x, 0) * births for x in NAMES]
        return unmet + [
            size / case["eps"] for size in largest_norms(layer, case["eps"], n).values()
        ]

    return judge_vanishing(
        gaps, ROUNDING, cells, "the corner layer over eps, or the data's misfit,"
    )


def corner_claims() -> list[Claim]:
    eps = drawn("eps", 0.01, 1e-6, 1)
    lemma = Domain().extend(
        drawn("delta1", 1, -10, 10),
        drawn("delta2", 1, -10, 10),
        drawn("theta", 1, 0.1, 20),
        drawn("mu0", 0, 0, 4),
    )
    ordered = INCOMPATIBLE.extend(assume=[sp.Lt(symbol("gamma1"), symbol("sigma"), evaluate=False)])
    part, size = partial(on_grids, cells=CELLS), "the L1 norm of"
    small = drawn("eps", SMALL, 1e-6, SMALL)
    signs = "A norm cannot notice a sign, so the layer is also put into (32) to (35)."
    return [
        Claim(
            id="hbv/corner-vanishes",
            parts=(part("relation", vanishes, CLASSICAL.extend(eps)),),
            statement="For data that meet the boundary condition, the corner layer is 0.",
            source="(32) to (35)",
            note=(
                "Such data have l = i = c = 0 at age 0. So under the hypotheses of Theorem 5.1 "
                "Section 4 is not needed, and its estimates are checked on other data."
            ),
        ),
        Claim(
            id="hbv/corner-lemma",
            parts=(
                part("order", _of_order_eps(eta), lemma),
                part("relation", _lemma_constant, lemma.extend(eps)),
            ),
            statement=(
                f"For theta > 0, {size} eta is at most eps*C*exp(-theta*t/(2*eps)), and "
                "C = abs(delta2) + 2*abs(delta1)/(exp(1)*theta) will do."
            ),
            source="Lemma 4.1, (39)",
        ),
        Claim(
            id="hbv/corner-lemma-any-theta",
            parts=(part("order", _of_order_eps(eta), lemma.extend(drawn("theta", 0, 0, 20))),),
            statement=f"For any constant theta, {size} eta is at most eps*C*exp(-theta*t/(2*eps)).",
            source="Lemma 4.1, (39)",
            expect="refuted",
            finding="gap",
            impact="detail",
            corrected_by="hbv/corner-lemma",
            note=(
                "For theta = 0 the boundary value never decays, and the norm is O(1). The paper "
                "uses the lemma only for theta > 0, so the theorem survives."
            ),
        ),
        Claim(
            id="hbv/corner-z-l",
            parts=(
                part("order", _of_order_eps(_z_and_l), INCOMPATIBLE),
                part("relation", _z_and_l_constants, INCOMPATIBLE.extend(eps)),
                part("relation", _solves, INCOMPATIBLE.extend(small)),
            ),
            statement=(
                "The L1 norms of the corner layers of z and l are at most "
                "eps*K_z*exp(-gamma1*t/(2*eps)) and eps*K_l*exp(-sigma*t/(2*eps)), and the "
                "constants of hbv/corner-lemma will do."
            ),
            source="Proposition 4.2, (40), (41)",
            note=signs,
        ),
        Claim(
            id="hbv/corner-x-as-given",
            parts=(part("order", _of_order_eps(x_scaled(1)), ordered),),
            statement=(
                f"For gamma2 < gamma1 < sigma, {size} the corner layer of x is at most "
                "eps*K_x*exp(-g*t/eps), where g is the least value of gamma2."
            ),
            source="Proposition 4.3, (42)",
            expect="refuted",
            finding="misprint",
            impact="proof",
            cause="The bound (42) on the corner layer holds with half its rate",
            corrected_by="hbv/corner-x",
            note=(
                "If gamma2 is least at age 0, K_x grows as 1/sqrt(eps). The proof itself ends with "
                "half the rate that (42) has as transcribed, and that is all the theorem needs."
            ),
        ),
        Claim(
            id="hbv/corner-x",
            parts=(
                part("order", _of_order_eps(x_scaled(0.5)), ordered),
                part("relation", _solves, ordered.extend(small)),
            ),
            statement=(
                f"For gamma2 < gamma1 < sigma, {size} the corner layer of x is at most "
                "eps*K_x*exp(-g*t/(2*eps)), where g is the least value of gamma2."
            ),
            source="Proposition 4.3, the end of its proof",
            note=signs,
        ),
    ]
