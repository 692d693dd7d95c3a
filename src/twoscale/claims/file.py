"""Read a model file with its claims."""

from __future__ import annotations

import logging
from pathlib import Path

from twoscale.claims.tables import read_claims
from twoscale.errors import InputError
from twoscale.model.document import decode, latex_escapes, parse_toml, read_bytes
from twoscale.model.entry import Entry
from twoscale.model.file import read_model
from twoscale.model.model import Model

_GUESS = "is not UTF-8, and was read as Windows-1252"


def load(path: str | Path) -> Model:
    """Return the model in a file, with its claims. Raises InputError if the file is bad."""
    text, guessed = decode(read_bytes(path), str(path))
    try:
        model = loads(text, str(path))
    except InputError as error:
        note = f" (the file {_GUESS}; save it as UTF-8)" if guessed else ""
        raise InputError(f"{error}{note}") from None
    if guessed:
        # One byte is β in a Greek code page and â in a Western one.
        for name in (*(q.name for q in model.domain.quantities), *model.definitions):
            if not name.replace("μ", "").isascii():
                raise InputError(
                    f"{path}: the name '{name}' is in doubt: the file {_GUESS}; save it as UTF-8"
                )
        logging.getLogger("twoscale").warning("%s %s", path, _GUESS)
    return model


def loads(text: str, origin: str = "<text>", *, whole: bool = True) -> Model:
    """Return the model in a text. Unless `whole`, `corrected_by` may name a claim elsewhere."""
    file = Entry(parse_toml(text, origin), origin)
    escapes = latex_escapes(text)
    try:
        model = read_model(file, text, origin)
        model.claims.extend(read_claims(file["claim"], model, whole=whole))
    except InputError as error:
        raise InputError(f"{error} ({escapes[0]})") if escapes else error from None
    for warning in escapes:
        logging.getLogger("twoscale").warning("%s: %s", origin, warning)
    return model
