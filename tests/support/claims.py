"""Small models and claims, written in a line."""

import json

from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.verdict import Settings


def _table(entries):
    """Turn "a = 1 in 0..2; b = a*x" into the lines of a TOML table."""
    lines = []
    for entry in filter(None, map(str.strip, entries.split(";"))):
        name, value = map(str.strip, entry.split("=", 1))
        value, _, ends = value.partition(" in ")
        ranged = f'{{ value = "{value}", range = {json.dumps(ends.split(".."))} }}'
        lines.append(f"{name} = {ranged if ends else json.dumps(value)}")
    return lines


def outcome(equations, kind, *, given="", start="", model=(), settings=None, **keys):
    """Check one claim about a model that is written on a line or two."""
    starts = _table(start) or [f"{line.split()[0]} = 1" for line in _table(equations)]
    for key in {"point", "disease_free"} & keys.keys():
        keys[key] = "{ " + ", ".join(_table(keys[key])) + " }"
    lines = [
        *("[model]", 'name = "m"', *(f"{k} = {json.dumps(v)}" for k, v in dict(model).items())),
        *("[equations]", *_table(equations), "[parameters]", *_table(given)),
        *("[initial]", *starts, "[[claim]]", 'id = "c"', f'kind = "{kind}"'),
        *(f"{k} = {v if str(v)[0] == '{' else json.dumps(v)}" for k, v in keys.items()),
    ]
    (part,) = loads("\n".join(lines)).claims[0].parts
    return check(part, Settings(**{"examples": 6, **(settings or {})}))
