"""Hoppensteadt's theorem against eps x' = sin(t^2) - x, whose forcing grows ever faster.

The error is largest near t = 2/eps and beyond, which takes about 1/eps^2 oscillations to reach.
But |x| <= 1 and x forgets its past like exp(-tau), so the solve can begin shortly before.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from math import exp, tau

import mpmath
import numpy as np
import sympy as sp

from twoscale.catalogue.routes import DOUBLES
from twoscale.checks.order.ladder import Ladder, judge_ladder
from twoscale.checks.search import search
from twoscale.checks.trial import Trial, by_margin
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.symbols import EPS, T, symbol
from twoscale.solvers.system import System
from twoscale.verdict import Outcome, Settings

# Fast time in which the start is forgotten, to exp(-30).
MEMORY = 30
# Times in a cycle of the forcing, and the share of a peak that they may miss.
SAMPLES, BLUR = 2000, 2e-6
# Two routes to an error agree if they differ by less than this share.
AGREEMENT = 1e-4


@cache
def _system() -> System:
    """The equation in the fast time s after t = 2/eps - eps*MEMORY, with 4/eps^2 as `phase`."""
    x, phase, s = symbol("x"), symbol("phase"), T - MEMORY
    return System([x], [sp.sin(phase + 4 * s + (EPS * s) ** 2) - x], [phase, EPS])


def _measure(eps: float) -> dict[str, tuple[float, ...]]:
    s, phase = np.linspace(0, tau / 4, SAMPLES), 4 / eps**2 % tau
    x = DOUBLES.solve(_system(), [0], MEMORY + s, [phase, eps])[:, 0]
    error = abs(x - np.sin(phase + 4 * s + (eps * s) ** 2)).max()
    return {"x": (error, DOUBLES.rtol + exp(-MEMORY), BLUR)}


def _confirm(_: Point, trial: Trial) -> Trial:
    """Compare with the closed form x(t) = integral of exp(-u) sin((t - eps u)^2) over u > 0."""
    eps, error = (trial.evidence["ladder"][-1][key] for key in ("eps", "error"))
    gain = mpmath.quad(lambda u: mpmath.exp(-u + 1j * ((eps * u) ** 2 - 4 * u)), range(MEMORY))
    size = float(abs(gain - 1))
    if abs(size - error) > AGREEMENT * size:
        return by_margin(float("nan"))
    evidence = {"confirmed_by": "quadrature of the closed-form solution", "violation": size}
    return replace(trial, evidence=evidence)


def _run(domain: Domain, settings: Settings) -> Outcome:
    ladder = Ladder(smallest=1e-5)
    return search(
        domain, lambda _: judge_ladder(_measure, None, ladder), settings, confirm=_confirm
    )


def unbounded_claim(prefix: str) -> Claim:
    """Return the claim for a paper that quotes the theorem as its Theorem 6."""
    return Claim(
        id=f"{prefix}/hoppensteadt-unbounded",
        source="Theorem 6",
        statement=(
            "Under H1-H4, with C^2 meaning only smooth, the reduced solution and Phi approximate "
            "the solution uniformly for t >= t1 > t0 as eps tends to 0."
        ),
        parts=(Custom(kind="order", run=_run),),
        expect="refuted",
        finding="gap",
        corrected_by=f"{prefix}/hoppensteadt",
        note=(
            "As transcribed, nothing bounds the derivatives in t. H1-H4 hold for y' = -y with "
            "eps*x' = sin(t^2) - x, yet near t = 2/eps the error tends to 4/sqrt(17) = 0.97. "
            "The paper's periodic rates have bounded derivatives, so its uses of the theorem stand."
        ),
    )
