import json
import os
import shlex
import signal
import subprocess
import sys

import pytest

import twoscale

SLOW = """
[[claim]]
id = "slow"
kind = "order"
order = 1
expansion = 0
"""


def append(path, text):
    path.write_text(path.read_text() + text)


def test_json_alone_goes_to_standard_output(decay, run):
    done = run("verify", "decay.toml", "--json", "-", "--seed", 7)
    data = json.loads(done.stdout)
    assert (done.returncode, data["schema"], data["seed"]) == (0, 1, 7)
    assert [(c["id"], c["kind"], c["verdict"], c["expected"]) for c in data["claims"]] == [
        ("decay/true", "relation", "proved", "holds"),
        ("decay/false", "relation", "refuted", "refuted"),
    ]
    assert data["claims"][0]["examples"] >= 50
    assert data["claims"][1]["evidence"]["counterexample"]["k"] >= 1.75


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ('holds = "k < 1"', 1),
        ('holds = "k > 0"\nexpect = "refuted"', 1),
        ('holds = "k > 0"\nassume = ["k > 5"]', 3),
    ],
)
def test_the_exit_status_tells_a_contradiction_from_an_inconclusive_claim(
    decay, run, claim, status
):
    append(decay, f'[[claim]]\nid = "third"\nkind = "relation"\n{claim}\n')
    assert run("verify", "decay.toml").returncode == status


def test_the_printed_command_replays_a_refutation_at_one_point(decay, run):
    shown = run("verify", "decay.toml::false").stdout
    assert "counterexample: k = " in shown
    assert "violation: " in shown
    words = shlex.split(shown.split("replay: twoscale ")[1].splitlines()[0])
    [again] = json.loads(run(*words, "--json", "-").stdout)["claims"]
    assert (again["verdict"], again["examples"]) == ("refuted", 1)


def test_workers_give_the_results_of_a_serial_run(decay):
    append(decay, SLOW)
    assert twoscale.verify(decay, jobs=2, examples=5) == twoscale.verify(decay, examples=5)


def test_a_failed_report_is_false(decay):
    assert twoscale.verify(twoscale.load(decay))
    assert not twoscale.verify(decay, values={"k": "1/2"})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("verify nothing.toml", "nothing.toml: no such file"),
        ("verify decay", "did you mean 'decay.toml'"),
        ("verify sis-agee", "did you mean 'sis-age'"),
        ("verify decay.toml::flase", "did you mean 'false'"),
        ("verify .", "cannot be read"),
        ("verify decay.toml --set kk=1", "did you mean 'k'"),
        ("verify decay.toml --set k", "NAME=VALUE"),
        ("verify decay.toml --set k=nan", "--set k"),
        ("verify decay.toml --examples 0", "examples"),
        ("verify decay.toml --jobs 0", "jobs"),
        ("verify decay.toml --digits 100000", "limit"),
        ("verify decay.toml --timeout -1", "timeout"),
        ("verify decay.toml --html no/such/r.html", "cannot be written"),
        ("verify decay.toml --json decay.toml", "overwrite"),
        ("solve decay.toml --times 1,,2", "--times"),
        ("solve decay.toml --times 1 --eps 0", "eps"),
        ("reduce decay.toml --expansion 99", "limit"),
        ("new decay", "exists already"),
        ("import decay.toml", "not valid XML"),
        ("reference record decay.toml", "--dir"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(decay, run, words, message):
    before = decay.read_text()
    done = run(*words.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert [p.read_text() for p in decay.parent.iterdir()] == [before]


def test_a_claim_past_its_timeout_is_inconclusive_and_the_rest_go_on(decay):
    append(decay, SLOW)
    decay.write_text(decay.read_text().replace('"twice > k"', '"2 > 1"'))
    report = twoscale.verify(decay, examples=1_000_000, timeout=4, jobs=1)
    assert "timed out" in report["slow"].reason
    assert (report["true"].verdict, report.exit_status) == ("proved", 3)


@pytest.fixture
def foreground():
    """A process started in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("foreground")
def test_ctrl_c_prints_the_verdicts_so_far_and_leaves_an_earlier_report(decay, run, monkeypatch):
    from twoscale.cli import claims

    real = claims.results

    def interrupted(*arguments, **options):
        for found in real(*arguments, **options):
            yield found
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(claims, "results", interrupted)
    (earlier := decay.with_name("r.html")).write_text("earlier")
    done = run("verify", "decay.toml", "--jobs", 1, "--html", earlier)
    assert (done.returncode, earlier.read_text()) == (130, "earlier")
    assert "decay/true" in done.stdout
    assert "interrupted with 1 left" in done.stdout


def test_list_and_help_do_not_import_numba():
    script = "import sys, twoscale.cli as c; c.main(['list']); assert 'numba' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert all(name in done.stdout for name in ("sis-age/", "hbv/", "refuge:"))


def test_mutants_of_a_sharp_claim_are_refuted_and_equivalent_ones_listed_apart(decay, run):
    append(
        decay, '[[claim]]\nid = "sum"\nkind = "relation"\nholds = "(k + 1)^2 == k^2 + twice + 1"\n'
    )
    found = json.loads(run("verify", "decay.toml", "--mutate", "--json", "-").stdout)["mutation"]
    fates = {
        name: {f["status"] for f in found["fates"] if f["claim"] == f"decay/{name}"}
        for name in ("sum", "true")
    }
    assert fates == {"sum": {"refuted"}, "true": {"refuted", "equivalent"}}
    assert found["score"] == 1


@pytest.mark.parametrize(
    "words, explained",
    [
        ("decay.toml", []),
        ("decay.toml --verbose", ["true", "false"]),
        ("decay.toml decay.toml::true", ["true"]),
        ("decay.toml --repair", ["false"]),
        ("decay.toml --set k=1", ["false"]),
    ],
)
def test_details_are_for_what_is_unexpected_or_asked_for(decay, run, words, explained):
    shown = run("verify", *words.split(), "--examples", 3, "--jobs", 1).stdout
    assert [line.split()[0][6:] for line in shown.splitlines() if " is " in line[:15]] == explained
    assert ("--verbose" in shown) == ("false" not in explained)
