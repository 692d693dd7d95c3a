"""Marva, Bravo de la Parra and Poggiale on strains in patches: the prefix multistrain."""

from __future__ import annotations

from twoscale.catalogue.paper import Figure, Paper, Scenario
from twoscale.model.claims import Claim

# (b1, b2, q) in the model multistrain:regimes.
REGIMES = {
    "extinction": ("3", "2", "0.1"),
    "first-wins": ("8", "3", "0.1"),
    "second-wins": ("3", "8", "0.1"),
    "exclusion": ("12", "4.4", "0.1"),
    "coexistence": ("9", "8", "0.1"),
    "smaller-number-wins": ("8.1", "8", "0.7"),
}


def _claims() -> list[Claim]:
    from twoscale.catalogue.multistrain.theorems import theorem_claims

    return theorem_claims()


def _figures() -> list[Figure]:
    from twoscale.catalogue.multistrain.figures import figures

    return figures()


PAPER = Paper(
    title=(
        "Approximate aggregation of a two time scales periodic multi-strain SIS epidemic model: "
        "a patchy environment with fast migrations"
    ),
    authors="M. Marvá, R. Bravo de la Parra and J.-C. Poggiale",
    summary=(
        "The aggregation and the threshold survive on every network tried. So do Theorems 4 and "
        "5.3, for starts with the dominant strain present. The competitive exclusion of Section 6 "
        "can fail when migration is periodic."
    ),
    files=("fig1", "regimes", "asymmetric", "constant", "isolated"),
    claims=_claims,
    scenarios=(
        Scenario(name="fig1", model="multistrain:fig1", eps=("0.5", "0.01", "0.001")),
        Scenario(name="fig1-isolated", model="multistrain:isolated"),
        *(
            Scenario(name=name, model="multistrain:regimes", values={"b1": b1, "b2": b2, "q": q})
            for name, (b1, b2, q) in REGIMES.items()
        ),
    ),
    figures=_figures,
)
