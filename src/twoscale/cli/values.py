"""Read the values of options."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from fractions import Fraction

from twoscale import files
from twoscale.errors import InputError
from twoscale.model.tokens import normalise
from twoscale.ode.request import fraction


def assignments(texts: Iterable[str]) -> dict[str, Fraction]:
    """Read each NAME=VALUE of --set."""
    values: dict[str, Fraction] = {}
    for text in texts:
        name, sign, value = (piece.strip() for piece in normalise(text).partition("="))
        if not (name and sign):
            raise InputError(f"--set {text}: expected NAME=VALUE, as in --set mu=0.04")
        number = fraction(f"--set {name}", value)
        if values.setdefault(name, number) != number:
            raise InputError(f"--set {name}: two different values are given")
    return values


def listed(option: str, text: str) -> list[str]:
    """Split a list at its commas."""
    items = [item.strip() for item in text.strip().removesuffix(",").split(",")]
    if "" in items:
        raise InputError(f"{option}: expected values with commas between them, not '{text[:50]}'")
    return items


def check_outputs(arguments: Namespace, models: Iterable[str]) -> None:
    """Refuse a --json or --html that cannot be written, or would overwrite a model file."""
    taken = {os.path.realpath(path): "a model file" for path in models}
    if (html := getattr(arguments, "html", None)) == "-":
        raise InputError("--html needs a file name; only --json writes to standard output")
    for option, path in (("--json", arguments.json), ("--html", html)):
        if path not in (None, "-"):
            files.check_writable(path)
            if (
                other := taken.setdefault(os.path.realpath(path), f"the file of {option}")
            ) != f"the file of {option}":
                raise InputError(f"{option} {path}: this would overwrite {other}")
            if path.endswith(".toml") and os.path.exists(path):
                raise InputError(f"{option} {path}: this would overwrite a TOML file")
