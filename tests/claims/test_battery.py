from dataclasses import replace

import pytest

import twoscale
from twoscale.checks.r0 import derived as derived_threshold
from twoscale.claims.battery import battery, fitting
from twoscale.claims.file import loads
from twoscale.claims.run import check_all
from twoscale.reduction.r0.number import NextGeneration
from twoscale.verdict import Settings, Verdict

PATCHES = """
[model]
name = "patches"
nonnegative = true
infected = ["I"]
period = 1
horizon = 2
[equations]
A = "(B - (2 + sin(2*pi*t))*A)/eps"
B = "((2 + sin(2*pi*t))*A - B)/eps - b*B*I + I"
I = "b*B*I - I"
[parameters]
b = { value = 1, range = [0.1, 2] }
[initial]
A = 1
B = 1
I = 0.5
"""
# Two classes with periodic rates: R0 has no formula.
LATENT = """
model = { name = "latent", infected = ["E", "I"], period = 1 }
slow = { E = "b*(1 + 0.9*cos(2*pi*t))*(1 - E - I)*W - E", I = "E - (2 + sin(2*pi*t))*I" }
fast = { W = "I - W" }
parameters = { b = { value = 3, range = [1, 4] } }
initial = { E = 0.1, I = 0.1, W = 0 }
""".replace('["E", "I"]', '["E", "I", "W"]')


def outcomes(text, only=""):
    claims = (claim for claim in battery(loads(text)) if claim.id.endswith(only))
    return {claim.id: check_all(claim.parts, Settings(examples=4)) for claim in claims}


def test_a_periodic_model_passes_all_five_claims():
    found = outcomes(PATCHES)
    names = ("tikhonov", "order-1", "order-2", "positivity", "r0")
    assert list(found) == [f"patches/auto-{name}" for name in names]
    assert all(outcome.verdict.holds for outcome in found.values())
    assert found["patches/auto-order-2"].evidence["observed_order"] == pytest.approx(2, abs=0.1)


def test_a_variable_that_turns_negative_is_found():
    (found,) = outcomes(PATCHES.replace('I + I"', 'I - I/100"'), "positivity").values()
    assert found.verdict is Verdict.REFUTED


def test_a_wrong_derived_formula_is_refuted(monkeypatch):
    def wrong(*arguments, derive=derived_threshold.reproduction):
        found = derive(*arguments)
        return replace(found, groups={k: e * 101 / 100 for k, e in found.groups.items()})

    monkeypatch.setattr(derived_threshold, "reproduction", wrong)
    assert outcomes(PATCHES, "r0")["patches/auto-r0"].verdict is Verdict.REFUTED


@pytest.mark.parametrize(("factor", "verdict"), [(1, Verdict.SUPPORTED), (1.01, Verdict.REFUTED)])
def test_r0_without_a_formula_is_compared_with_the_full_system(monkeypatch, factor, verdict):
    number = NextGeneration.number
    monkeypatch.setattr(NextGeneration, "number", lambda *a: factor * number(*a))
    assert outcomes(LATENT, "r0")["latent/auto-r0"].verdict is verdict


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('equations = { x = "-x", y = "-y" }', "no slow-fast structure"),
        ('equations = { x = "-x", y = "(y - x)/eps" }', "repelling"),
        ('fast = { x = "y", y = "-x" }', "fast oscillation"),
        ('fast = { x = "sin(tau) - x", y = "-y" }', "fast oscillation"),
    ],
)
def test_a_model_without_a_reduction_passes_nothing(table, words):
    found = outcomes(f'model = {{ name = "m" }}\n{table}\ninitial = {{ x = 1, y = 2 }}')
    assert not any(o.verdict.holds for o in found.values())
    assert all(words in found[f"m/auto-{x}"].reason for x in ("tikhonov", "order-1", "order-2"))


def test_without_eps_the_claims_about_eps_are_left_out():
    def names(text):
        model = loads(text)
        return [claim.id.partition("auto-")[2] for claim in fitting(model, battery(model))]

    assert len(names(PATCHES)) == 5
    assert names(PATCHES.replace("/eps", "")) == ["positivity", "r0"]


def test_a_model_that_declares_nothing_gets_its_r0_checked_or_is_inconclusive():
    def result(rate):
        text = f"""
        model = {{ name = "m" }}
        equations = {{ S = "1 - S - 3*S*I", I = "{rate}" }}
        initial = {{ S = 1, I = 1 }}
        """
        (only,) = twoscale.verify(loads(text), examples=3)
        return only

    assert result("3*S*I - 2*I").verdict.holds
    assert result("3*S*I - 2*I").evidence["nominal_r0"] == pytest.approx(1.5)
    assert "nothing could be checked" in result("1 - I").reason
