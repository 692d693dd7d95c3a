"""Marva and Bravo de la Parra on an SIS model with a refuge: the prefix refuge."""

from __future__ import annotations

from twoscale.catalogue.paper import Figure, Paper, Scenario
from twoscale.model.claims import Claim


def _claims() -> list[Claim]:
    from twoscale.catalogue.refuge.chirp import late_claim, unbounded_claim
    from twoscale.catalogue.refuge.periodic import periodic_claims

    return [*periodic_claims(), unbounded_claim("refuge"), late_claim("refuge")]


def _figures() -> list[Figure]:
    from twoscale.catalogue.refuge.figures import figures

    return figures()


PAPER = Paper(
    title="Reduction of nonautonomous population dynamics models with two time scales",
    authors="M. Marvá and R. Bravo de la Parra",
    summary=(
        "Theorems 3 to 5 on the epidemic model survive. The general Theorem 2 needs stronger "
        "hypotheses, which that model meets. Theorems 1 and 6 need bounded derivatives, and two "
        "captions misprint R0."
    ),
    files=(
        *("fig1", "periodic", "mass_action", "proportional", "fig2", "fig3"),
        *("drift", "forced", "bistable", "bottleneck", "chirp"),
    ),
    claims=_claims,
    scenarios=(
        Scenario(name="fig1", model="refuge:fig1"),
        Scenario(name="fig1-extinction", model="refuge:fig1", values={"b": "0.003"}),
        Scenario(name="fig2", model="refuge:fig2"),
        Scenario(name="fig2-rates-in-tau", model="refuge:mass_action"),
        Scenario(name="fig3", model="refuge:fig3"),
        Scenario(name="fig3-rates-in-tau", model="refuge:proportional"),
    ),
    figures=_figures,
)
