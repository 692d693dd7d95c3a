from pathlib import Path

import pytest

from twoscale import catalogue, load
from twoscale.pytest_plugin import expect
from twoscale.runner.targets import select

CLAIMS = select([])


@pytest.mark.parametrize("selection", CLAIMS, ids=lambda one: one.id)
def test_claim(selection, pytestconfig):
    expect(selection, pytestconfig)


def test_each_claim_has_words_and_each_finding_a_correction_that_should_hold():
    for one in CLAIMS:
        claim = one.claim
        assert claim.statement and claim.source, claim.id
        assert catalogue.folder_of(claim.id) == one.source.origin, claim.id
        assert (claim.expect == "refuted") == (claim.finding is not None), claim.id
        if claim.finding not in (None, "control"):
            assert claim.note and claim.corrected_by and claim.impact, claim.id
            assert claim.cause or claim.impact == "detail", claim.id
        if claim.corrected_by:
            assert one.source.claims[claim.corrected_by].expect == "holds", claim.id


def test_a_file_loads_alone_though_its_correction_is_in_another():
    model = load(Path(catalogue.__file__).parent / "hbv/cohort.toml")
    assert "hbv/order-v" in {c.corrected_by for c in model.claims} - {c.id for c in model.claims}
