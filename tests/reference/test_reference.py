from dataclasses import replace

import mpmath
import pytest

from twoscale.claims.file import loads
from twoscale.ode.radau_mp import step as precise_step
from twoscale.ode.solution import solve
from twoscale.reference import cases, store
from twoscale.reference.fingerprint import fingerprint
from twoscale.reference.table import parse

OPTIONS = ("decay.toml", "--dir", "refs", "--jobs", 1)
# Two numbers that are each rounded to 25 digits may differ by a unit in the last.
LAST_DIGIT = 1.1e-24
# An ordinary model of each paper, which `reference check` solves in doubles alone.
ORDINARY = (
    store.Subject("sis-age:examples", "example-1"),
    store.Subject("vector-sis:vector_sis", "endemic"),
    store.Subject("refuge:fig1", "fig1"),
    store.Subject("multistrain:constant"),
    store.Subject("hbv:cohort"),
)


@pytest.fixture
def stored(decay, run):
    assert run("reference", "record", *OPTIONS).returncode == 0
    return decay.parent / "refs/decay.csv"


def test_a_record_has_25_digits_of_the_closed_form_and_checks(stored, run):
    table = parse(stored.read_text())
    assert len({row.eps for row in table.rows}) == 3
    with mpmath.workdps(40):
        for row in table.rows:
            eps, t, x, y = map(mpmath.mpf, (row.eps, row.t, *row.values))
            slow = mpmath.exp(-t)
            full = slow / (1 - eps) + (3 - 1 / (1 - eps)) * mpmath.exp(-t / eps)
            assert abs(x / slow - 1) < 1e-24
            assert abs(y / (full if row.system == "full" else slow) - 1) < 1e-24
    stored.write_bytes(stored.read_bytes().replace(b"\n", b"\r\n"))
    assert run("reference", "check", *OPTIONS).returncode == 0


def test_each_kind_of_failure_is_told_apart(decay, stored, run, monkeypatch):
    def state():
        done = run("reference", "check", *OPTIONS)
        assert done.returncode == 1
        return done.stdout

    text, real = stored.read_text(), cases.solve
    with monkeypatch.context() as patch:
        patch.setattr(cases, "solve", lambda *a, **k: real(*a, **{**k, "values": {"y": 3.0001}}))
        assert "decay: result differs: y of the full solution at t = " in state()
    for damaged in (text[:-30], text[: text.rindex("reduced,")], "", text.replace(",3.0", ",3.1")):
        stored.write_text(damaged)
        assert "decay: damaged" in state()
    stored.write_text(text)
    decay.write_text(decay.read_text().replace("y = 3", "y = 4"))
    assert "decay: model changed" in state()
    assert run("reference", "record", *OPTIONS).returncode == 1
    assert stored.read_text() == text
    assert run("reference", "record", *OPTIONS, "--force").returncode == 0
    assert stored.read_text() != text
    stored.unlink()
    assert "decay: missing" in state()


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ('"-k*x"', '"x*(1 - twice/2) - x"  # rearranged', True),
        ("[0.5, 2]", "[0.1, 3]", True),
        ("value = 1", "value = 1.000000000000000000000000000001", False),
        ('"x - y"', '"x - y + exp(-1e12*(t - 1)^2)"', False),
    ],
)
def test_the_fingerprint_sees_the_mathematics_only(decay, old, new, same):
    models = [loads(decay.read_text()), loads(decay.read_text().replace(old, new))]
    first, second = (fingerprint(m, m.domain) for m in models)
    assert (first == second) == same


def test_the_shipped_files_are_those_of_the_catalogue_and_stay_small():
    paths = list(store.shipped().glob("*.csv"))
    assert {p.name for p in paths} == {s.file for s in store.subjects([])}
    assert sum(p.stat().st_size for p in paths) < 5_000_000


def precise_difference(subject):
    """Return the largest relative difference of the any-precision solver from a stored file.

    It is taken at the file's smallest eps, through the layer and to the first times after it.
    """
    case, table = subject.case(), parse((store.shipped() / subject.file).read_text("utf-8"))
    eps = min((row.eps for row in table.rows if row.system == "full"), key=float)
    rows = table.groups()["full", eps][:7]
    times = [row.t for row in rows]
    found = solve(case.model, times, eps=eps, values=case.scenario.values, digits=cases.DIGITS)
    with mpmath.workdps(40):
        return max(
            abs(x - mpmath.mpf(text)) / (abs(mpmath.mpf(text)) or 1)
            for j, name in enumerate(table.names)
            for x, text in zip(found[name], (row.values[j] for row in rows), strict=True)
        )


@pytest.mark.parametrize("subject", ORDINARY, ids=lambda subject: subject.model)
def test_the_any_precision_solver_gives_the_stored_25_digits(subject):
    assert precise_difference(subject) <= LAST_DIGIT


@pytest.mark.parametrize("slip", ["1e-6", "1e-14", "1e-22"])
def test_a_slip_in_the_any_precision_solver_shows_against_the_stored_digits(slip, monkeypatch):
    """Every coefficient is off by one factor, so the solver's own confirmation sees nothing."""
    real = precise_step.tableau

    def tableau(stages, numbers):
        right = real(stages, numbers)
        with numbers.active():
            return replace(right, D=right.D + right.D * numbers.lift(float(slip)))

    monkeypatch.setattr(precise_step, "tableau", tableau)
    assert precise_difference(ORDINARY[0]) > max(LAST_DIGIT, float(slip) / 10)
