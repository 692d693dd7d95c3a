"""Every value of a state is checked, also one that the system does not need."""

import pytest

from support.claims import outcome

# a and b mix quickly and each tends to 1, so a = b = N/2 on the critical manifold.
RATES = "a = (b - a)/eps + 1 - a; b = (a - b)/eps + 1 - b; I = (k*a - 1)*I"
GIVEN = "k = 0.5 in 0.2..2"
KEYS = {"equilibrium": ("point", {}), "r0": ("disease_free", {"formula": "k", "infected": ["I"]})}


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize(
    ("system", "true", "false"),
    [
        ("full", "a = 1; b = 1; N = 2", "a = 1; b = 1; N = 7"),
        ("reduced", "N = 2; a = (k + 1)^2 - k^2 - 2*k", "N = 2; a = k"),
        ("reduced", "a = 1; b = 1", "a = 0.5; b = 1.5"),
    ],
)
def test_a_wrong_further_value_is_refuted(kind, system, true, false):
    key, others = KEYS[kind]

    def verdict(state):
        keys = {key: f"{state}; I = 0", "system": system, **others}
        return outcome(RATES, kind, given=GIVEN, model={"slow.N": "a + b"}, **keys).verdict

    assert (verdict(true), verdict(false)) == ("proved", "refuted")


@pytest.mark.parametrize("slow", ["1 - x", "2 - x - y^2"])
@pytest.mark.parametrize(("y", "expected"), [(1, "supported"), (7, "refuted")])
def test_a_fast_value_without_a_closed_form_must_solve_its_equation(slow, y, expected):
    rates, point = f"x = {slow}; y = (x + 1 - y - y^5)/eps", f"x = 1; y = {y}"
    found = outcome(rates, "equilibrium", start="x = 1; y = 7", system="reduced", point=point)
    assert found.verdict == expected


@pytest.mark.parametrize(("y", "holds"), [(1, True), (-1, False)])
def test_a_fast_value_without_a_closed_form_must_be_the_root_that_is_reached(y, holds):
    rates, point = "x = 2 - x - y^2; y = (x - 1 + y - y^5)/eps", f"x = 1; y = {y}"
    found = outcome(rates, "equilibrium", start="x = 1; y = 2", system="reduced", point=point)
    assert found.verdict.holds is holds


def test_the_limit_of_a_further_value_is_not_rounded():
    rates, point = "x = 1 - x; y = (x - y)/eps", "x = 1; y = floor(tanh(1000 + eps))"
    assert outcome(rates, "equilibrium", system="reduced", point=point).verdict == "refuted"
