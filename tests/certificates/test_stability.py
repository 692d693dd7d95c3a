"""What a proof of a threshold may leave out."""

from twoscale.verdict import Verdict

from support.claims import outcome


def test_the_surface_r_equal_to_1_is_left_out_only_if_terms_in_eps_decide_there():
    """At b = 1 the rate b - 1 + eps is of order eps, and 2 b - 1 + eps is not."""

    def verdict(rate):
        claim = {"formula": "b", "disease_free": "I = 0", "infected": ["I"]}
        return outcome(f"I = ({rate})*I", "r0", given="b = 1.5 in 1..2", **claim).verdict

    assert verdict("b - 1 + eps") is Verdict.PROVED
    assert verdict("(b - 1)/eps + 1") is Verdict.PROVED
    for rate in ("2*b - 1 + eps", "b - 0.999 + eps", "eps*b"):
        assert not verdict(rate).holds


def test_a_formula_just_above_1_on_that_surface_needs_more_than_decay_of_order_1():
    def verdict(formula):
        claim = {"formula": formula, "disease_free": "I = 0", "infected": ["I"]}
        return outcome("I = (b - 2 + eps)*I", "r0", given="b = 0.5 in 0..1", **claim).verdict

    assert verdict("b - eps") is Verdict.PROVED
    assert verdict("b + eps") is Verdict.INCONCLUSIVE
