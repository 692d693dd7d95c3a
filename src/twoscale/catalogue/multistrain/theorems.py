"""The claims that a model file cannot make: any number of patches and strains, and limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from twoscale.catalogue import model
from twoscale.catalogue.multistrain import limits, structure
from twoscale.catalogue.multistrain.families import (
    NETWORKS,
    STRAINS,
    compared,
    equal_patches,
    file_domain,
    from_file,
    networks,
    random_network,
    steady_shares,
    unscaled,
)
from twoscale.catalogue.multistrain.network import Network
from twoscale.catalogue.refuge.chirp import late_claim, unbounded_claim
from twoscale.catalogue.routes import searched
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain, Quantity, drawn
from twoscale.model.point import Point
from twoscale.model.scope import condition
from twoscale.model.symbols import symbol
from twoscale.ode.precision import Precision
from twoscale.search.trial import Trial

REGIMES = "multistrain:regimes"
SEARCHED = "Searched over 2 to 6 patches and 1 to 4 strains with random periodic rates."
_PRESENT = "Global attraction is meant for starts with the dominant strain present"
# Convergence takes a time of the order 1/|R - 1|. The threshold itself is tried far closer.
APART = f"{SEARCHED} Each R_j that the claim compares with 1 is drawn at least 5% from it."
BELOW, ABOVE, ANY = (0.7, 0.05, 0.95), (2, 1.05, 10), (1.5, 0.1, 10)


def _fixed(name: str, value: int) -> Quantity:
    return Quantity(name, symbol(name), sp.Integer(value))


def _part(
    kind: str,
    judge: Callable[[Network, Precision], Trial],
    domain: Domain,
    family: Callable[[Point], Network] = random_network,
) -> Custom:
    return searched(kind, lambda point, precision: judge(family(point), precision), domain)


def _near_threshold(point: Point) -> Network:
    """Put each R_j at the distance `gap` from 1, on alternate sides."""
    network = unscaled(point)
    sides = (-1) ** (np.arange(network.shape[1]) + int(point["side"]))
    return network.with_numbers(1 + sides * point["gap"])


def _invading(point: Point) -> Network:
    """Give the second strain the invasion number that the point asks for."""
    network = unscaled(point).with_numbers([point["number1"], 1])
    second = point["invasion2"] / limits.invasion_numbers(network)[1]
    return network.with_numbers([point["number1"], second])


def _further_parts() -> dict[str, Custom]:
    """Return one more part for each of these claims of the model files."""
    anywhere = networks(ANY, ANY)
    near = NETWORKS.extend(drawn("gap", 1e-3, 1e-5, 0.9), drawn("side", 0, 0, 1, integer=True))
    return {
        "fast-equilibrium": _part("manifold", structure.fast_equilibrium, anywhere),
        "aggregated-equations": _part("relation", structure.aggregated_equations, anywhere),
        "aggregation": _part("order", limits.aggregation, anywhere),
        "global-r0": _part("r0", structure.threshold, near, _near_threshold),
        "homogeneous-bound": _part("relation", structure.below_local, NETWORKS, equal_patches),
    }


def _general_claims() -> list[Claim]:
    anywhere = networks(ANY, ANY)
    abstract = next(c for c in model("refuge:chirp").claims if c.id.endswith("/hoppensteadt"))
    return [
        Claim(
            id="multistrain/simplex-invariant-networks",
            source="(1)",
            statement="For any patches and strains, the total stays 1 and nothing turns negative.",
            note=SEARCHED,
            parts=(_part("invariant", structure.simplex, anywhere),),
        ),
        Claim(
            id="multistrain/long-run-mean",
            source="(5)",
            statement="The mean of a periodic rate over a period is its long-run mean from any t0.",
            note=f"Tried on the growth rates B_j - D_j of (4). {SEARCHED}",
            parts=(_part("relation", structure.long_run_mean, anywhere),),
        ),
        unbounded_claim("multistrain"),
        replace(
            abstract,
            id="multistrain/hoppensteadt",
            note=(
                "An abstract theorem, tried on the family refuge:chirp up to t = 50 and over one "
                "cycle from t = 2/eps, where the phase t^2 fails. Also tried by "
                "multistrain/aggregation on system (1), whose periodic rates meet the bounds."
            ),
        ),
        late_claim("multistrain"),
    ]


def _limit_claims() -> list[Claim]:
    below = [compared(f"number{j}", "<", 1) for j in STRAINS]
    above = compared("number1", ">", 1)
    extinct = networks(BELOW, BELOW).extend(assume=below)
    dominant = networks(ABOVE, BELOW).extend(assume=[above, *below[1:]])
    others = [f"infected{j}" for j in STRAINS[1:]]
    alone = networks(ABOVE, ANY, *(_fixed(name, 0) for name in others))
    alone = alone.extend(assume=[above, *(compared(name, "<=", 0) for name in others)])
    # In the file, R_j = b_j/4.
    numbers = {"b1": (8, 4.2, 16), "b2": (3, 1, 3.8)}
    sides = [condition(model(REGIMES), "b2 < 4 < b1")]
    present = file_domain(REGIMES, **numbers).extend(assume=sides)
    absent = file_domain(REGIMES, **numbers, I11=0, I12=0, I21=0.05).extend(assume=sides)
    regimes = partial(from_file, REGIMES)
    return [
        Claim(
            id="multistrain/reduced-extinction",
            source="Theorem 2",
            statement="If every R_j < 1, every solution of (4) tends to (1, 0, ..., 0).",
            note=APART,
            parts=(_part("limit", limits.reduced_limit, extinct),),
        ),
        Claim(
            id="multistrain/single-strain-orbit",
            source="Theorem 3",
            statement=(
                "If R_i > 1, (4) has one positive periodic solution I_i* with strain i alone, and "
                "it attracts every start with strain i alone, whatever the other R_j are."
            ),
            note=APART,
            parts=(_part("limit", limits.reduced_limit, alone),),
        ),
        Claim(
            id="multistrain/dominance-uniform-time",
            source="Theorem 4",
            statement=(
                "If R_i > 1 and the other R_j < 1, then I_i* attracts uniformly: one waiting time "
                "serves every start with I_i(0) > 0."
            ),
            expect="refuted",
            finding="gap",
            impact="detail",
            cause=_PRESENT,
            corrected_by="multistrain/dominance",
            note=(
                "Since I_i' <= B_i*I_i, the wait grows at least like log(1/I_i(0)). The theorem "
                "survives on starts with I_i(0) above any fixed positive number."
            ),
            parts=(_part("limit", limits.one_waiting_time, present, regimes),),
        ),
        Claim(
            id="multistrain/dominance",
            source="Theorem 4",
            statement=(
                "If R_i > 1 and the other R_j < 1, then I_i* attracts every start of (4) with "
                "I_i(0) > 0, uniformly over I_i(0) above any fixed positive number."
            ),
            note=f"{APART} The search tests attraction; those starts form a compact set.",
            parts=(_part("limit", limits.reduced_limit, dominant),),
        ),
        Claim(
            id="multistrain/full-extinction",
            source="Theorem 5.1",
            statement="If every R_j < 1, then (1) ends within O(eps) of (v(t), 0, ..., 0).",
            note=f"{APART} While the fractions move, the distance does not vanish as t grows.",
            parts=(_part("limit", limits.full_limit, extinct),),
        ),
        Claim(
            id="multistrain/full-single-strain",
            source="Theorem 5.2",
            statement=(
                "If R_i > 1 and strain i alone is present, then (1) ends within O(eps) of "
                "(1 - I_i*, I_i*), spread over the patches by v and v_i."
            ),
            note=APART,
            parts=(_part("limit", limits.full_limit, alone),),
        ),
        Claim(
            id="multistrain/full-dominance-any-start",
            source="Theorem 5.3",
            statement=(
                "If R_i > 1 and the other R_j < 1, then every solution of (1) ends within O(eps) "
                "of (1 - I_i*, I_i*), spread over the patches by v and v_i."
            ),
            expect="refuted",
            finding="gap",
            impact="detail",
            cause=_PRESENT,
            corrected_by="multistrain/full-dominance",
            note=(
                "In multistrain:regimes with R = (2, 0.75) and strain 1 absent, all infection dies "
                "out. The theorem survives with strain i present at the start, as 5.2 asks."
            ),
            parts=(_part("limit", limits.full_limit, absent, regimes),),
        ),
        Claim(
            id="multistrain/full-dominance",
            source="Theorem 5.3",
            statement=(
                "If R_i > 1, the other R_j < 1 and strain i is present, then (1) ends within "
                "O(eps) of (1 - I_i*, I_i*), spread over the patches by v and v_i."
            ),
            note=APART,
            parts=(_part("limit", limits.full_limit, dominant),),
        ),
    ]


def _competition_claims() -> list[Claim]:
    pairs = NETWORKS.extend(
        _fixed("strains", 2),
        drawn("number1", 6, 1.5, 20),
        drawn("invasion2", 1.03, 1 + limits.INVASION_GAP, 1.2),
        drawn("infected2", 0.1, 1e-6, 1),
        assume=[
            compared("strains", "==", 2),
            compared("infected2", ">", 0),
            compared("number1", ">", 1),
        ],
    )
    ranked = networks(ABOVE, (1.5, 0.1, symbol("number1") * sp.Rational(19, 20)))
    largest = [compared(f"number{j}", "<", symbol("number1")) for j in STRAINS[1:]]
    ranked = ranked.extend(assume=[compared("number1", ">", 1), *largest])
    return [
        Claim(
            id="multistrain/coexistence",
            source="Section 6",
            statement=(
                "Two strains that are both present coexist in (4) if both invasion numbers "
                "Q_j = mean(B_j*(1 - I_i*))/mean(D_j) exceed 1, where i is the other strain."
            ),
            note=(
                "The paper gives no formula for Q_j; this is the usual one. Searched over 2 to 6 "
                "patches with random periodic rates, and both Q_j at least 1.02."
            ),
            parts=(_part("limit", limits.coexistence, pairs, _invading),),
        ),
        Claim(
            id="multistrain/exclusion",
            source="Section 6",
            statement=(
                "If beta_jk = c(t)*p_jk and the fractions v and v_j are constant, so that the B_j "
                "keep their ratios, then a strain that is present and has the largest R_j > 1 "
                "excludes the others in (4)."
            ),
            note=f"{SEARCHED} The largest R_j is drawn at least 5% above 1 and above the rest.",
            parts=(_part("limit", limits.reduced_limit, ranked, steady_shares),),
        ),
    ]


def theorem_claims() -> list[Claim]:
    further = [Claim(id=f"multistrain/{k}", parts=(part,)) for k, part in _further_parts().items()]
    return [*further, *_general_claims(), *_limit_claims(), *_competition_claims()]
