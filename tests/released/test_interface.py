"""What was released keeps working. `interface.json` is `interface()` at the release.

It is never written again: additions need no entry there.
"""

import argparse
import doctest
import inspect
import json
from pathlib import Path

import pytest

import twoscale
from twoscale import age, catalogue
from twoscale.cli.arguments import parser

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
# Users receive these, and never construct them.
RETURNED = ("Model", "Reduction", "Report", "Result", "Solution", "age.AgeSolution")


def public():
    found = {name: getattr(twoscale, name) for name in twoscale.__all__}
    return found | {f"age.{name}": getattr(age, name) for name in age.__all__}


def parameters(function):
    """Return each parameter's kind and default, in their order."""
    return {
        name: [p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def members(cls):
    names = {*vars(cls), *getattr(cls, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith("_"))


def interface():
    callables = {
        name: x
        for name, x in public().items()
        if inspect.isfunction(x) or (hasattr(x, "__dataclass_fields__") and name not in RETURNED)
    }
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    folders = {catalogue.folder_of(prefix) for prefix in catalogue.PREFIXES}
    return {
        "signatures": {name: parameters(x) for name, x in callables.items()},
        "members": {name: members(x) for name, x in public().items() if inspect.isclass(x)},
        "flags": {name: sorted(c._option_string_actions) for name, c in commands.choices.items()},
        "claims": {i: c.expect for f in sorted(folders) for i, c in catalogue.claims(f).items()},
    }


@pytest.fixture(scope="module")
def then():
    return json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def now():
    return interface()


def test_every_released_call_keeps_its_meaning(then, now):
    for name, old in then["signatures"].items():
        new = now["signatures"][name]
        assert {key: new.get(key) for key in old} == old, name
        ordered = [key for key, (kind, _) in old.items() if kind in POSITIONAL]
        assert list(new)[: len(ordered)] == ordered, name
        assert all(new[key][1] is not None for key in new.keys() - old.keys()), name


@pytest.mark.parametrize("table", ["members", "flags"])
def test_no_released_member_or_flag_is_gone(table, then, now):
    gone = {name: set(old) - set(now[table][name]) for name, old in then[table].items()}
    assert not {name: names for name, names in gone.items() if names}


def test_every_released_claim_keeps_its_id_and_its_expectation(then, now):
    assert {i: now["claims"].get(i) for i in then["claims"]} == then["claims"]


@pytest.mark.parametrize("name", [*twoscale.__all__, "age", "strategies", "strategies.points"])
def test_every_public_name_has_an_example(name):
    thing = twoscale
    for word in name.split("."):
        thing = getattr(thing, word)
    assert doctest.DocTestParser().get_examples(thing.__doc__ or "")
