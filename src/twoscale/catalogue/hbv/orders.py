"""Theorem 5.1 and its neighbours: the order in eps of each approximation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from operator import methodcaller

from twoscale.catalogue.hbv.comparison import Comparison, Densities
from twoscale.catalogue.hbv.system import CLASSICAL, INCOMPATIBLE, INFECTED, NAMES, Case
from twoscale.checks.order.grid import judge_order, on_grids
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.trial import Trial

# The coarser grid of the first pair. On the finer one the errors are right to a few percent.
CELLS = 6

Reading = Callable[[Comparison], Mapping[str, tuple[float, float]]]


def order(reading: Reading, domain: Domain, *, power: int = 1, start: float = 0.0) -> Custom:
    """Return the statement that the errors on [start, 2] are O(eps^power)."""

    def judge(point: Point, cells: int) -> Trial:
        case = Case.at(point)
        return judge_order(
            lambda e, n: reading(Comparison.of(case, e, n, start=start)), power, cells
        )

    return on_grids("order", judge, domain, CELLS)


def in_l1(approximation: Callable[[Comparison], Densities], *names: str) -> Reading:
    return lambda both: both.errors(approximation(both), names or NAMES)


def _with_and_without_corner(both: Comparison) -> Mapping[str, tuple[float, float]]:
    cornered = both.with_corner()
    readings = {
        "": both.errors(both.with_layer(), NAMES),
        " with the corner layer": both.errors(cornered, INFECTED),
        " at the ages a < t": both.errors(cornered, INFECTED, maximum=True, newborn=True),
    }
    return {x + words: error for words, errors in readings.items() for x, error in errors.items()}


def _best_maximum(both: Comparison) -> Mapping[str, tuple[float, float]]:
    plain = both.errors(both.with_layer(), NAMES, maximum=True)
    cornered = both.errors(both.with_corner(), NAMES, maximum=True)
    return {x: min(plain[x], cornered[x]) for x in NAMES}


def _maximum_from_zero(both: Comparison) -> Mapping[str, tuple[float, float]]:
    return both.errors(both.with_corner(from_zero=True), NAMES, maximum=True)


_NORM = "in L1 over age, at every time in [0, 2]"
_LAYERS = (
    "Here Es, E1, E2 = exp(-sigma*tau), exp(-gamma1*tau), exp(-gamma2*tau), "
    "b = sigma*l(0)/(sigma - gamma1), and the data are taken at the same age."
)
# name: (equation, approximation)
_THEOREM = {
    "s": ("(43)", "the bulk part n - w - v of (7), (12) and (13), with no layer"),
    "l": ("(44)", "l(0)*exp(-sigma*tau)"),
    "i": ("(45)", "i(0)*E1 + b*(E1 - Es)"),
    "c": (
        "(46), corrected",
        "c(0)*E2 + q*gamma1*((b + i(0))*(E2 - E1)/(gamma1 - gamma2)"
        " - b*(E2 - Es)/(sigma - gamma2))",
    ),
    "r": ("(47), corrected", "the bulk part w of (12) less the layers of l, i and c"),
    "v": ("(48)", "the bulk part of (13), with no layer, for any psi >= 0"),
}


def _theorem(x: str) -> Claim:
    equation, formula = _THEOREM[x]
    approximation = methodcaller("layer_alone" if x in "lic" else "with_layer")
    legend = f" {_LAYERS}" if x in "ic" else ""
    return Claim(
        id=f"hbv/order-{x}",
        parts=(order(in_l1(approximation, x), CLASSICAL),),
        statement=f"For classical data, {x} is within O(eps) of {formula}, {_NORM}.{legend}",
        source=f"Theorem 5.1, {equation}",
    )


def order_claims() -> list[Claim]:
    misprint = partial(
        Claim,
        expect="refuted",
        finding="misprint",
        impact="result",
        cause="The layer terms of x, c and r in (27), (46) and (47) are misprinted",
    )
    control = partial(Claim, expect="refuted", finding="control")
    return [
        Claim(
            id="hbv/bulk",
            parts=(order(in_l1(Comparison.without_layer), CLASSICAL, start=0.1),),
            statement="On [0.1, 2] the bulk part, with l = i = c = 0, is within O(eps) in L1.",
            source="(12), (13), (22)",
            note="The errors in l, i and c fall as exp(-1/eps), so they are below rounding.",
        ),
        *map(_theorem, NAMES),
        misprint(
            id="hbv/order-c-as-given",
            parts=(order(in_l1(Comparison.as_printed, "c"), CLASSICAL),),
            statement=(
                "c is within O(eps) of c(0)*E2 - q*gamma1^2/(gamma1 - gamma2)^2*(b + i(0))"
                f"*(E2 - E1) - b*(E2 - Es)/(sigma - gamma2), {_NORM}. {_LAYERS}"
            ),
            source="Theorem 5.1, (46)",
            corrected_by="hbv/order-c",
            note=(
                "As transcribed, the second coefficient should be +q*gamma1/(gamma1 - gamma2), and "
                "the last term lacks q*gamma1. The estimate survives with both mended."
            ),
        ),
        misprint(
            id="hbv/order-r-as-given",
            parts=(order(in_l1(Comparison.as_printed, "r"), CLASSICAL),),
            statement=f"r is within O(eps) of the expression in (47), {_NORM}.",
            source="Theorem 5.1, (47)",
            corrected_by="hbv/order-r",
            note=(
                "As transcribed, (47) does not give r(0) at t = 0: its first term in l(0) has the "
                "wrong sign. Its term in x(0) has exp(-gamma1*tau) where it needs "
                "exp(-gamma2*tau). The term before that needs the coefficient "
                "+q*gamma1*sigma*l(0)/((sigma - gamma1)*(sigma - gamma2)), and the last term "
                "should go. The estimate survives with r taken as w less the layers of l, i and c."
            ),
        ),
        Claim(
            id="hbv/order-incompatible",
            parts=(order(_with_and_without_corner, INCOMPATIBLE),),
            statement=(
                "For data that break the boundary condition, all six errors are still O(eps) "
                f"{_NORM}, both with the corner layer (32) to (35) and without it. With it, those "
                "in l, i, c and r are O(eps) at every age a < t too."
            ),
            source="Beyond Theorem 5.1",
            note=(
                "The corner layer is itself O(eps) in L1, so only the last sentence can notice a "
                "slip in it."
            ),
        ),
        control(
            id="hbv/order-without-layer",
            parts=(order(in_l1(Comparison.without_layer), CLASSICAL),),
            statement=f"The bulk part alone is within O(eps) {_NORM}.",
            source="Section 3, after (26)",
            corrected_by="hbv/bulk",
            note="The paper says that this fails: the bulk part misses the data of l, i and c.",
        ),
        control(
            id="hbv/order-two",
            parts=(order(in_l1(Comparison.with_layer), CLASSICAL, power=2),),
            statement=f"The corrected approximation of Theorem 5.1 is within O(eps^2) {_NORM}.",
            source="Theorem 5.1, with the order raised",
            corrected_by="hbv/order-s",
            note="The paper's order is sharp: O(eps) of the susceptible are infected in the layer.",
        ),
        control(
            id="hbv/max-norm-incompatible",
            parts=(order(_best_maximum, INCOMPATIBLE),),
            statement=(
                "For data that break the boundary condition, each error is O(eps) in the maximum "
                "norm, either with the corner layer (32) to (35) or without it."
            ),
            source="Section 6, in another norm",
            corrected_by="hbv/max-norm-corner",
            note=(
                "The paper claims only L1. Without the corner layer the error is O(1) for a < t; "
                "with it, the start (34) leaves as large an error for a > t."
            ),
        ),
        Claim(
            id="hbv/max-norm-corner",
            parts=(order(_maximum_from_zero, INCOMPATIBLE),),
            statement=(
                "With the corner layer (32), (33) started from 0 in place of (34), all six errors "
                "are O(eps) in the maximum norm on [0, 2], for data that break the boundary "
                "condition too."
            ),
            source="Ours, from (32) and (33)",
        ),
    ]
