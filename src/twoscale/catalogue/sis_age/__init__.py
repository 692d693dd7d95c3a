"""Banasiak, Kimba Phongi and Lachowicz on an SIS model with age structure: the prefix sis-age."""

from __future__ import annotations

from twoscale.catalogue.paper import Figure, Paper, Scenario
from twoscale.model.claims import Claim

# The examples of Section 6, as changes to the first.
EXAMPLES = {
    1: {},
    2: {"b": "0.057", "mu1s": "0.046", "s": "0.7", "i": "0.1", "n2": "1.3"},
    3: {"b": "0.057", "s": "0.7", "i": "0.09", "n2": "1.95"},
    4: {"i": "1.21"},
    5: {"b": "0.057", "mu1s": "0.046", "s": "0.7", "i": "0.06", "n2": "1.27"},
}


def _claims() -> list[Claim]:
    from twoscale.catalogue.sis_age.arrival import arrival_claims

    return arrival_claims()


def _figures() -> list[Figure]:
    from twoscale.catalogue.sis_age.figures import figures

    return figures()


PAPER = Paper(
    title="A singularly perturbed SIS model with age structure",
    authors="J. Banasiak, E. Kimba Phongi and M. Lachowicz",
    summary=(
        "Theorem 4.2 survives, with an error O(eps), once its second case asks for some infection "
        "at the start, as its proof does. One invariant set in that proof needs mending, and the "
        "other slips do not touch the results."
    ),
    files=("full", "compartments", "examples", "sis", "healthy", "endemic", "comparison"),
    claims=_claims,
    scenarios=(
        *(
            Scenario(name=f"example-{k}", model="sis-age:examples", values=values)
            for k, values in EXAMPLES.items()
        ),
        Scenario(name="theorem", model="sis-age:full"),
    ),
    figures=_figures,
)
