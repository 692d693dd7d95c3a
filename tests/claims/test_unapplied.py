"""No option or key is accepted and ignored: it takes effect, or the user is told."""

import shlex

import pytest

import twoscale
from twoscale.claims.file import loads
from twoscale.runner.options import Options

MODEL = """
[model]
name = "m"
horizon = 2
[slow]
x = "-k*x"
[fast]
y = "x - y"
[parameters]
k = { value = 1, range = [0.5, 2] }
[initial]
x = { value = 1, range = [0.5, 2] }
y = 3
[[claim]]
id = "c"
"""
KINDS = {
    "relation": 'holds = "k > 0"',
    "value": 'expression = "2*k"\nprinted = "2.0"',
    "equilibrium": "point = { x = 0, y = 0 }",
    "layer": 'formulas = { y = "x + (y(0) - x)*exp(-tau)" }',
    "order": "order = 1\nexpansion = 0",
}


def claim(kind, keys):
    return loads(f'{MODEL}kind = "{kind}"\n{keys}')


def result(kind, keys, **options):
    return twoscale.verify(claim(kind, keys), examples=2, **options)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_coordinate_that_the_check_does_not_have_is_named_and_a_parameter_is_not(kind):
    found = result(kind, KINDS[kind], values={"t": 1, "x(t)": 1, "k": 1})
    assert found.verdict.holds
    assert found.evidence["not_applied"] == ["--set t", "--set x(t)"]
    assert "--set t was not applied" in found.reason


@pytest.mark.parametrize(
    ("holds", "name"), [("t < 1", "t"), ("tau < 1", "tau"), ("x < 2*x(0)", "x(t)")]
)
def test_a_coordinate_that_changes_the_verdict_is_not_named(holds, name):
    assert result("relation", f'holds = "{holds}"').verdict == "refuted"
    found = result("relation", f'holds = "{holds}"', values={name: 0.75})
    assert found.verdict.holds
    assert "not_applied" not in found.evidence


@pytest.mark.parametrize("kind", ["relation", "order"])
def test_digits_apply_to_an_order_alone(kind):
    found = twoscale.verify(claim(kind, KINDS[kind]), examples=1, digits=20)[0]
    assert ("digits" in found.evidence) == (kind == "order")
    assert ("--digits was not applied" in found.reason) == (kind != "order")


def test_an_option_counts_as_applied_if_some_part_takes_it_but_eps_is_told_by_part():
    parts = [("relation", 'holds = "t < 1"'), ("layer", KINDS["layer"])]
    text = MODEL + "".join(f'[[claim.part]]\nkind = "{kind}"\n{keys}\n' for kind, keys in parts)
    found = twoscale.verify(loads(text), examples=2, values={"t": 0.5, "eps": 0.1})[0]
    assert found.evidence["not_applied"] == ["--set eps in part 2"]


def test_a_name_of_another_claim_shows_in_the_table_and_stays_out_of_the_replay(decay, run):
    words = ("verify", decay, "sis-age/nu", "--set", "k=1", "--examples", 2, "--jobs", 1)
    rows = [row for row in run(*words).stdout.splitlines() if "--set k not applied" in row]
    assert [row.split()[0] for row in rows] == ["sis-age/nu"]
    found = twoscale.verify(decay, "sis-age/nu", values={"k": 1}, examples=2)["nu"]
    assert run(*shlex.split(found.replay)[1:], "--jobs", 1).returncode == 0


def test_a_quantity_whose_formula_was_differentiated_cannot_be_set():
    keys = 'holds = "diff(K*k, k) == 2*K"\nforall = { K = "2*k" }'
    assert result("relation", keys).verdict == "proved"
    found = result("relation", keys, values={"K": 3})
    assert found.verdict == "inconclusive"
    assert "--set K cannot be applied" in found.reason


def test_a_value_does_not_claim_a_range_that_it_was_not_checked_on(caplog):
    ranged = "with = { eps = { value = 0.1, range = [0.01, 1] } }"
    found = result("value", f'expression = "eps"\nprinted = "0.1"\n{ranged}')
    assert found.reason.endswith("(at eps = 0.1)")
    assert "the range of eps has no effect" in caplog.text


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ('with = { x = 1, "x(0)" = 2 }', "x is given twice"),
        ("with = { k = { value = 2, integer = true } }", "no effect without a range"),
        ("with = { k = { value = 2, range = [1, 3], integer = true }, x = 1 }", ""),
    ],
)
def test_a_key_without_effect_is_read_with_a_warning(keys, warning, caplog):
    claim("relation", f"{KINDS['relation']}\n{keys}")
    assert warning in caplog.text
    assert bool(caplog.text) == bool(warning)


def test_flags_that_another_one_leaves_without_effect(decay, run, caplog):
    done = run("verify", decay, "--mutants", 3, "--set", "x=1", "--set", "x(0)=2", "--jobs", 1)
    assert done.returncode == 0
    assert "--mutants was not applied" in done.stderr
    assert "--set x was not applied: --set x(0) replaces it" in caplog.text
    Options(jobs=2, scheduler="never contacted")
    assert "--jobs was not applied" in caplog.text


@pytest.mark.parametrize(
    ("name", "more", "told"),
    [
        ("sis-age:sis", (), True),
        ("sis-age:sis", ("--show", "tau"), False),
        ("vector-sis", (), False),
    ],
)
def test_solve_says_when_nothing_depends_on_eps(name, more, told, run):
    done = run("solve", name, "--times", 1, "--eps", 0.1, *more)
    assert done.returncode == 0
    assert ("--eps was not applied" in done.stderr) == told
