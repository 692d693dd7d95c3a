import pytest

from twoscale.errors import ContradictionError
from twoscale.search.check import prove_and_search
from twoscale.verdict import Outcome, Settings, Verdict


def settled(certificate, verdict, **settings):
    return prove_and_search(
        lambda: certificate, lambda: Outcome(verdict, "", 5), Settings(**settings)
    )


def test_proved_needs_both_the_proof_and_the_search():
    assert settled(("line",), Verdict.SUPPORTED).verdict is Verdict.PROVED
    assert settled(None, Verdict.SUPPORTED).verdict is Verdict.SUPPORTED
    assert settled(("line",), Verdict.INCONCLUSIVE).verdict is Verdict.INCONCLUSIVE
    assert settled(("line",), Verdict.SUPPORTED, prove=False).verdict is Verdict.SUPPORTED


def test_a_proof_that_the_search_refutes_is_an_error():
    with pytest.raises(ContradictionError):
        settled(("line",), Verdict.REFUTED)
