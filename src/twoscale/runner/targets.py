"""From what a user names (a file, a claim, a catalogue prefix) to models and claims."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from twoscale import catalogue
from twoscale.claims import file
from twoscale.errors import InputError, suggestion
from twoscale.isolation import isolated
from twoscale.model.claims import Claim, ModelPart
from twoscale.model.model import Model

Target = str | os.PathLike[str] | Model


@dataclass(frozen=True)
class Source:
    """A file's name and text, or a catalogue folder: all that a worker needs to find a claim."""

    origin: str
    text: str | None = None

    @property
    def claims(self) -> Mapping[str, Claim]:
        if self.text is None:
            return catalogue.claims(self.origin)
        if self not in _CLAIMS:
            _remember(file.loads(self.text, self.origin, whole=False))
        return _CLAIMS[self]


@dataclass(frozen=True)
class Selection:
    """One claim. It pickles as its source and its id."""

    source: Source
    id: str

    @property
    def claim(self) -> Claim:
        return self.source.claims[self.id]

    @cached_property
    def target(self) -> str:
        """How a command names this claim."""
        in_file = self.source.text is not None and not self.catalogued
        return f"{self.source.origin}::{self.id.partition('/')[2]}" if in_file else self.id

    @property
    def catalogued(self) -> bool:
        return self.source.text is None


# Forked workers inherit what the parent has read.
_CLAIMS: dict[Source, dict[str, Claim]] = {}
_REMEMBERED = 256


def _remember(model: Model) -> Source:
    source = Source(model.origin, model.text)
    if source not in _CLAIMS:
        claims = model.claims
        if not claims:
            from twoscale.claims.battery import battery

            claims = battery(model)
        if len(_CLAIMS) >= _REMEMBERED:
            del _CLAIMS[next(iter(_CLAIMS))]
        _CLAIMS[source] = {claim.id: claim for claim in claims}
    return source


def is_catalogued(name: Target) -> bool:
    """Whether a name means the catalogue. A file of the same name comes first."""
    return (
        isinstance(name, str)
        and bool(catalogue.folder_of(name))
        and not name.endswith(".toml")
        and not os.path.isfile(name)
    )


@isolated
def model_of(target: object) -> Model:
    """As `load`, for an argument that may be of any type. Raises InputError."""
    if not isinstance(target, str | os.PathLike | Model):
        raise InputError(f"expected a model or its path, not {target!r:.50}")
    return load(target)


def load(name: Target) -> Model:
    """Return the model in a file, or the catalogue's model of that name.

    Raises InputError, with the place and the cause, if the file is bad.

    >>> load("vector-sis")
    <Model vector-sis: I_h, I_v>
    """
    if isinstance(name, Model):
        return name
    path = os.fspath(name)
    if is_catalogued(name):
        return catalogue.model(path)
    if not os.path.lexists(path):
        beside = [f"{path}.toml"] if os.path.isfile(f"{path}.toml") else []
        prefix, slash, rest = path.partition("/")
        known = beside or [
            f"{other}{slash}{rest}" for other in catalogue.PREFIXES if suggestion(prefix, [other])
        ]
        what = "file" if path.endswith(".toml") else "file or catalogue name"
        raise InputError(f"{path}: no such {what}{suggestion(path, known)}")
    return file.load(path)


def select(targets: Iterable[Target]) -> list[Selection]:
    """Return the claims that the targets name, each once. No target means the whole catalogue."""
    found = [one for target in list(targets) or catalogue.PREFIXES for one in _select(target)]
    return list(dict.fromkeys(found))


def _select(target: Target) -> list[Selection]:
    wanted = None
    if isinstance(target, str) and "::" in target and not os.path.exists(target):
        target, _, wanted = target.rpartition("::")
    name = target.origin if isinstance(target, Model) else target
    if isinstance(name, str) and is_catalogued(name):
        source = Source(catalogue.folder_of(name) or "")
        ids = [i for i in source.claims if i.startswith(f"{name.partition('/')[0]}/")]
        if ":" in name:
            model = catalogue.model(name)
            ids = [i for i, claim in source.claims.items() if _speaks_of(claim, model)]
        name, slash, rest = name.partition("/")
        wanted = rest if slash and rest else wanted
    else:
        model = load(target)
        name, source = model.origin, _remember(model)
        ids = list(source.claims)
        if wanted is None and not model.claims:
            from twoscale.claims.battery import fitting

            ids = [claim.id for claim in fitting(model, source.claims.values())]
    if wanted is not None:
        short = {i.partition("/")[2]: i for i in ids}
        ids = [i for key, i in short.items() if wanted in (key, i)]
        if not ids:
            advice = suggestion(wanted, short) or "; `twoscale list` shows the claims"
            raise InputError(f"{name}: no claim '{wanted}'{advice}")
    if not ids:
        raise InputError(f"{name}: this model has no claims")
    return [Selection(source, i) for i in ids]


def _speaks_of(claim: Claim, model: Model) -> bool:
    return any(isinstance(part, ModelPart) and part.model is model for part in claim.parts)
