"""M'pika Massoukou and Traore on hepatitis B with age structure: the prefix hbv."""

from __future__ import annotations

from twoscale.catalogue.hbv.constants import constant_claims
from twoscale.catalogue.hbv.corner import corner_claims
from twoscale.catalogue.hbv.figures import figures
from twoscale.catalogue.hbv.orders import order_claims
from twoscale.catalogue.hbv.population import population_claims
from twoscale.catalogue.hbv.reference import scenarios, totals
from twoscale.catalogue.paper import Paper

PAPER = Paper(
    title=(
        "An age-structured model for the transmission dynamics of hepatitis B: asymptotic analysis"
    ),
    authors="R. Y. M'pika Massoukou and A. Traore",
    summary=(
        "Theorem 5.1 survives: all six errors are O(eps) in L1, uniformly in time, once the layer "
        "terms of (46) and (47) are mended. Its proof needs psi > K4 in (78), which is not "
        "assumed. The estimates also held for data that break the boundary condition, the only "
        "data for which the corner layer is not 0."
    ),
    files=("cohort",),
    structured={"hbv": totals},
    claims=lambda: [*population_claims(), *corner_claims(), *order_claims(), *constant_claims()],
    scenarios=scenarios(),
    figures=figures,
)
