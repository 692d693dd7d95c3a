from twoscale.claims.file import loads
from twoscale.claims.run import check_all
from twoscale.cli.template import template
from twoscale.verdict import Settings, Verdict


def test_the_template_verifies_as_it_is():
    model = loads(template("my-model"))
    assert model.name == "my-model"
    assert {claim.expect for claim in model.claims} == {"holds", "refuted"}
    for claim in model.claims:
        verdict = check_all(claim.parts, Settings(examples=4)).verdict
        assert verdict.holds if claim.expect == "holds" else verdict is Verdict.REFUTED, claim.id
