"""Convert SBML, levels 2 and 3, to a model file. What cannot be said is refused by name."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twoscale.errors import InputError
from twoscale.sbml.markup import DRAWING, without_markup

_HARMLESS = (*DRAWING, "l3v2extendedmath")


def convert(text: str, path: Path, fast: Sequence[str] = ()) -> str:
    """Return the text of a model file. The rates of the reactions in `fast` are divided by eps."""
    try:
        from twoscale.sbml.network import Network
    except ImportError:
        raise InputError(
            "importing SBML needs python-libsbml: install twoscale with the extra 'sbml', "
            "as in pip install '.[sbml]'"
        ) from None
    document = _document(text, path)
    _refuse_unsupported(document)
    return Network(document.getModel(), fast).file(path)


def _document(text: str, path: Path) -> Any:
    import libsbml

    # The text is decoded already, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(
        r"\A\s*<\?xml.*?\?>", "", text, flags=re.S
    )
    plain = without_markup(text)
    document = libsbml.readSBMLFromString(text)
    if fault := _first_error(document):
        document = libsbml.readSBMLFromString(plain)
        if remaining := _first_error(document):
            raise InputError(f"line {remaining[0]}: not valid SBML: {remaining[1]}")
        logging.getLogger("twoscale").warning(
            "%s: line %d: a note, an annotation or a layout is not valid SBML, and was skipped",
            path,
            fault[0],
        )
    if document.getModel() is None:
        raise InputError("the file holds no SBML model")
    return document


def _first_error(document: Any) -> tuple[int, str] | None:
    """Return the line and the message."""
    import libsbml

    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            return error.getLine(), " ".join(error.getMessage().split())[:300]
    return None


def _refuse_unsupported(document: Any) -> None:
    model = document.getModel()
    if document.getLevel() not in (2, 3):
        raise InputError(f"SBML level {document.getLevel()} is not supported; levels 2 and 3 are")
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    packages += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    found = {
        "algebraic rules": [r for r in model.getListOfRules() if r.isAlgebraic()],
        "constraints": model.getListOfConstraints(),
        "delays": [e for e in model.getListOfAllElements() if _has_delay(e)],
        **{f"the package '{name}'": [document] for name in packages if name not in _HARMLESS},
    }
    named = [f"{name} at line {items[0].getLine()}" for name, items in found.items() if len(items)]
    if named:
        raise InputError(f"not supported: {'; '.join(named)}")


def _has_delay(element: Any) -> bool:
    import libsbml

    nodes = [element.getMath()] if hasattr(element, "getMath") and element.isSetMath() else []
    for node in nodes:
        nodes += map(node.getChild, range(node.getNumChildren()))
    return any(node.getType() == libsbml.AST_FUNCTION_DELAY for node in nodes)
