"""Convert a system of differential equations in LaTeX to a model file."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from twoscale.errors import InputError
from twoscale.latex.system import System
from twoscale.latex.tokens import LatexError, uncommented

_FENCED = re.compile(r"^```(math|latex|tex|)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def convert(text: str, path: Path) -> str:
    """Return the text of a model file, and log what had to be supplied or was left out."""
    # Outside LaTeX a % is a per cent sign, unless it begins a line or follows a space.
    is_tex = path.suffix.lower() == ".tex"
    text = uncommented(text if is_tex else re.sub(r"(?<=[0-9])( ?)%", r"\1 ", text))
    text = _FENCED.sub(_unfenced, text)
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


def _unfenced(block: re.Match[str]) -> str:
    """Return a code block of Markdown as mathematics, on the same lines."""
    mark = "" if re.search(r"\$|\\\[|\\begin", block[2]) or "=" not in block[2] else "$$"
    return f"{mark}\n{block[2]}{mark}"
