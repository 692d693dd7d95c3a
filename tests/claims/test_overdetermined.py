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
