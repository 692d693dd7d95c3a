"""Convert a system of differential equations in LaTeX to a model file."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from twoscale.errors import InputError
from twoscale.latex.system import System
from twoscale.latex.tokens import LatexError, uncommented


def convert(text: str, path: Path) -> str:
    """Return the text of a model file, and log what had to be supplied or was left out."""
    # Outside LaTeX a % is a per cent sign, unless it begins a line or follows a space.
    is_tex = path.suffix.lower() == ".tex"
    text = uncommented(text if is_tex else re.sub(r"(?<=[0-9])( ?)%", r"\1 ", text))
    try:
        system = System(text, path)
    except LatexError as error:
        line = text.count("\n", 0, error.at.start) + 1
        raise InputError(f"line {line}: {error}") from None
    except RecursionError:
        raise InputError("a formula is nested too deeply") from None
    for warning in system.warnings:
        logging.getLogger("twoscale").warning("%s: %s", path, warning)
    system.draft.notes += [f"{warning[0].upper()}{warning[1:]}." for warning in system.warnings]
    return system.draft.text()
