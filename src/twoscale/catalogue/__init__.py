"""The papers that ship with twoscale. A paper is read only when it is asked for."""

from __future__ import annotations

import tomllib
from dataclasses import replace
from functools import cache
from importlib import import_module, resources

from twoscale.catalogue.paper import Paper
from twoscale.claims.file import loads
from twoscale.errors import InputError, suggestion
from twoscale.model.claims import Claim
from twoscale.model.model import Model

# Each paper's folder, and the prefixes of its claims' ids.
FOLDERS = {
    "sis_age": ("sis-age",),
    "malaria": ("vector-sis", "malaria", "theory"),
    "refuge": ("refuge",),
    "multistrain": ("multistrain",),
    "hbv": ("hbv",),
}
PREFIXES = {prefix: folder for folder, prefixes in FOLDERS.items() for prefix in prefixes}


def folder_of(name: str) -> str | None:
    """Return the folder for a prefix, a model's name or a claim's id."""
    return PREFIXES.get(name.partition("/")[0].partition(":")[0])


def about(folder: str) -> Paper:
    return import_module(f"twoscale.catalogue.{folder}").PAPER  # type: ignore[no-any-return]


@cache
def _file(folder: str, stem: str) -> Model:
    text = (
        resources.files(f"twoscale.catalogue.{folder}").joinpath(f"{stem}.toml").read_text("utf-8")
    )
    prefix = tomllib.loads(text)["model"]["name"]
    return loads(text, f"{prefix}:{stem}")


def models(folder: str) -> list[Model]:
    """Return the paper's ODE models; `origin` is each one's name."""
    return [_file(folder, stem) for stem in about(folder).files]


def model(name: str) -> Model:
    """Return the model `prefix:stem`, or for a prefix alone its first model."""
    folder = folder_of(name)
    for stem in about(folder).files if folder else ():
        if folder and name.partition(":")[2] in (stem, ""):
            found = _file(folder, stem)
            if name in (found.origin, found.name):
                return found
    known = [*PREFIXES, *(m.origin for m in (models(folder) if folder else ()))]
    raise InputError(f"{name}: no such file or catalogue model{suggestion(name, known)}")


@cache
def claims(folder: str) -> dict[str, Claim]:
    """Return the paper's claims by id. Those that share an id are the parts of one claim."""
    merged: dict[str, Claim] = {}
    for claim in (*(c for m in models(folder) for c in m.claims), *about(folder).claims()):
        if (earlier := merged.get(claim.id)) is not None:
            main, other = (claim, earlier) if not earlier.statement else (earlier, claim)
            claim = replace(main, parts=(*main.parts, *other.parts))
        merged[claim.id] = claim
    return merged
