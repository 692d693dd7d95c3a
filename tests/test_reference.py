import mpmath
import pytest

from twoscale.model.file import loads
from twoscale.reference import cases, store
from twoscale.reference.fingerprint import fingerprint
from twoscale.reference.table import parse

OPTIONS = ("decay.toml", "--dir", "refs", "--jobs", 1)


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
