"""Banasiak and Tchoumi on malaria: the prefixes vector-sis, malaria and theory."""

from __future__ import annotations

from twoscale.catalogue.malaria.captions import caption_claims
from twoscale.catalogue.malaria.cases import SCENARIOS
from twoscale.catalogue.malaria.derived import derived_claims
from twoscale.catalogue.malaria.figures import figures
from twoscale.catalogue.malaria.theory import theory_claims
from twoscale.catalogue.paper import Paper

PAPER = Paper(
    title="Multiscale malaria models and their uniform in-time asymptotic analysis",
    authors="J. Banasiak and S. Y. Tchoumi",
    summary=(
        "The uniform estimates survive on every system tried. Corollary 2.1 needs the sign of "
        "(2.15) mended and some hosts infected at first, and (2.36) has two wrong subscripts. "
        "The lemmas on global stability stand; for logistic births their hypothesis means "
        "theta >= 1, the reverse of (2.32)."
    ),
    files=("vector_sis", "malaria", "reduced", "constant_births", "low_death", "theory"),
    claims=lambda: [*derived_claims(), *caption_claims(), *theory_claims()],
    scenarios=SCENARIOS,
    figures=figures,
)
