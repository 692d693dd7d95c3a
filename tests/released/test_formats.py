"""Files of each released format keep working. Commit 5fd6c59 read or wrote those in this folder:

twoscale verify model.toml --examples 5 --json verify.json
twoscale reference record model.toml --dir .

They are never written again. A new format gets new files beside them.
"""

import json
from pathlib import Path

from twoscale.verdict import Verdict

HERE = Path(__file__).parent


def fields(data, path=""):
    """Return the path of every field that has a value, with the JSON type of that value."""
    if isinstance(data, dict):
        return set().union(*(fields(value, f"{path}.{key}") for key, value in data.items()))
    if isinstance(data, list):
        return set().union(*(fields(value, f"{path}[]") for value in data))
    kinds = {str: "text", bool: "flag", int: "number", float: "number"}
    return set() if data is None else {(path, kinds[type(data)])}


def test_a_released_model_keeps_its_verdicts_and_every_field_of_its_json(
    run, tmp_path, monkeypatch
):
    monkeypatch.chdir(HERE)
    output = tmp_path / "verify.json"
    done = run("verify", "model.toml", "--examples", 5, "--jobs", 1, "--json", output)
    assert done.returncode == 0, done.stdout + done.stderr
    old, new = (json.loads(path.read_text("utf-8")) for path in (HERE / "verify.json", output))
    assert old.keys() <= new.keys()
    old_claims, new_claims = old.pop("claims"), new.pop("claims")
    assert fields(old) <= fields(new)
    assert old["schema"] == new["schema"]
    for was, now in zip(old_claims, new_claims, strict=True):
        assert was.keys() <= now.keys()
        assert not fields(was) - fields(now), was["id"]
        assert Verdict(was["verdict"]).holds == Verdict(now["verdict"]).holds
        for key in ("id", "kind", "expected", "finding", "corrected_by", "target"):
            assert was[key] == now[key]


def test_a_released_reference_still_checks(run):
    done = run("reference", "check", HERE / "model.toml", "--dir", HERE, "--jobs", 1)
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, "released: ok")
