"""Small seeded slices of the measurements in benchmarks/."""

import json
import runpy
from pathlib import Path

import pytest

PLANTED = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/planted/__main__.py"))


@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("kind", PLANTED["KINDS"])
def test_a_planted_claim_gets_the_verdict_that_it_was_built_for(kind, index):
    true, family, text = PLANTED["planted"](kind, index, seed=1)
    result = PLANTED["judge"](text, seed=1)
    assert result.verdict != "inconclusive", (family, result.reason)
    assert result.verdict.holds == true, (family, result.reason)


@pytest.mark.parametrize(
    "claim", ["sis-age/layer", "sis-age/k-invariant", "vector-sis/r0", "refuge/fig1-layer"]
)
def test_no_mutant_of_a_catalogue_claim_survives(claim, run):
    done = run("verify", claim, "--mutate", "--mutants", 4, "--jobs", 1, "--json", "-")
    assert json.loads(done.stdout)["mutation"]["score"] == 1
