"""The constants of Theorem 5.1: the first one in closed form, and all of them for long times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from twoscale.catalogue.hbv.comparison import ROUNDING, Comparison
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, INFECTED, NAMES, Case
from twoscale.checks.order.grid import judge_vanishing, on_grids
from twoscale.model.claims import Claim
from twoscale.model.domain import drawn
from twoscale.model.point import Point
from twoscale.pde.model import Array
from twoscale.plots import Plot, Series
from twoscale.search.trial import Status, Trial

CELLS = 6
# The limit is extrapolated from this eps and its double. Where the limit is 0, as when nobody is
# susceptible at first, the next term alone is all that one eps would show.
SMALL_EPS = 1e-7
# A tenth of a 1% slip.
LIMIT_TOLERANCE = 1e-3
EARLY, LATE = 2.0, 20.0


def first_constant(case: Case) -> float:
    """Return the limit of max_t |s - s_bulk|/eps: the number infected in the layer, over eps."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    a, line = (nodes + 1) / 2, case.line
    acute = case.data("li", a)
    carriers = case.data("c", a) + line("q", a) * acute
    exposure = line("h1", a) * acute / case["gamma1"] + line("h2", a) * carriers / line("gamma2", a)
    return float((weights @ (line("k", a) * case.data("s", a))) * (weights @ exposure) / 4)


def _excess(point: Point, cells: int) -> Trial:
    case = Case.at(point)
    limit = first_constant(case)
    # Below this the limit is lost in the rounding of s.
    scale = max(limit, 10 * ROUNDING / (SMALL_EPS * LIMIT_TOLERANCE))

    def over(eps: float, n: int) -> Array:
        both = Comparison.of(case, eps, n)
        largest = both.full.norm(both.full["s"] - both.bulk["s"]).max()
        deficit = np.maximum(both.bulk["w"] - sum(both.full[x] for x in INFECTED), 0.0)
        return np.array([largest / eps, both.full.norm(deficit).max() / eps])

    def gaps(n: int) -> Array:
        return (2 * over(SMALL_EPS, n) - over(2 * SMALL_EPS, n) - [limit, 0.0]) / scale

    trial = judge_vanishing(gaps, LIMIT_TOLERANCE, cells, "the relative misfit")
    return replace(trial, evidence={**trial.evidence, "limit": limit})


def error_history(case: Case, eps: float, cells: int, until: float = LATE) -> Series:
    """Return the sum of the six L1 errors against time, less rounding."""
    both = Comparison.of(case, eps, cells, until=until)
    approximation, full = both.with_layer(), both.full
    error = sum(full.norm(full[x] - approximation[x]) for x in NAMES)
    size = full.norm(full.densities.sum(axis=0))
    # Rounding adds up from one generation to the next.
    floor = len(NAMES) * ROUNDING * (1 + full.times) * np.maximum.accumulate(size)
    return Series(f"eps = {eps:g}", full.times, np.where(error > floor, error, 0.0))


def _uniform(point: Point, cells: int) -> Trial:
    """Judge whether the largest error up to LATE is the largest up to EARLY.

    The claim is for small eps, so it fails only if it does at half the drawn eps too.
    """
    case = Case.at(point)
    histories = [error_history(case, case["eps"], n) for n in (cells, 2 * cells)]
    grown = [late > early for early, late in map(_early_and_late, histories)]
    if all(grown):
        histories.append(error_history(case, case["eps"] / 2, 2 * cells))
    early, late = _early_and_late(histories[1])
    reason = (
        f"the largest error is {early:.3g} up to t = {EARLY:g} and {late:.3g} from then to {LATE:g}"
    )
    evidence = {"grid": {"cells": [cells, 2 * cells]}, "early": early, "late": late}

    def plots() -> list[Plot]:
        shown = (replace(h, y=np.where(np.asarray(h.y) > 0, h.y, np.nan)) for h in histories[1:])
        return [Plot("Sum of the six L1 errors", "t", "error", tuple(shown), ylog=True)]

    if not any(grown):
        return Trial(Status.HOLDS, 1 - late / (early or 1.0), reason, evidence, plots=plots)
    halved = _early_and_late(histories[-1])
    if all(grown) and halved[1] > halved[0]:
        evidence |= {"violation": late, "late_at_half_eps": halved[1]}
        return Trial(Status.FAILS, -late, reason, evidence, plots=plots)
    return Trial(Status.SUSPECT, reason=f"{reason}, but not on both grids and at half that eps")


def _early_and_late(history: Series) -> tuple[float, float]:
    early, error = np.asarray(history.x) <= EARLY, np.asarray(history.y)
    return float(error[early].max()), float(error[~early].max())


def constant_claims() -> list[Claim]:
    small = CLASSICAL.extend(drawn("eps", 1e-3, 1e-6, 2e-3))
    growing = CLASSICAL.extend(drawn("mu0", -1, -1.5, -0.5), drawn("eps", 0.05, 0.02, 0.05))
    return [
        Claim(
            id="hbv/infection-excess", parts=(on_grids("relation", _excess, INCOMPATIBLE, CELLS),)
        ),
        Claim(
            id="hbv/uniform-in-time",
            parts=(on_grids("relation", _uniform, small, CELLS),),
            statement=(
                "For R_mu <= 1 and small eps the constants do not grow with the horizon: the "
                "largest L1 error on [0, 20] is that on [0, 2]."
            ),
            source="Section 6",
            note="Only an error that grows shows here; the claims hbv/order-* test its size.",
        ),
        Claim(
            id="hbv/uniform-when-growing",
            parts=(on_grids("relation", _uniform, growing, CELLS),),
            statement="For R_mu > 1 too, the largest L1 error on [0, 20] is that on [0, 2].",
            source="Section 6, without (11)",
            expect="refuted",
            finding="control",
            corrected_by="hbv/uniform-in-time",
            note=(
                "The paper assumes (11), and needs it. A population that grows to the size 1/eps "
                "can carry the infection, which returns after a long decline; a smaller eps only "
                "delays that."
            ),
        ),
    ]
