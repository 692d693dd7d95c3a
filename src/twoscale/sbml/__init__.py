"""Convert SBML, levels 2 and 3, to a model file. What cannot be said is refused by name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

from twoscale import limits
from twoscale.claims.file import loads
from twoscale.errors import InputError
from twoscale.model.document import decode, read_bytes

# These packages draw or label a model and leave its mathematics alone.
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")


def convert(path: str | Path, fast: Sequence[str] = ()) -> str:
    """Return the text of a model file. The rates of the reactions in `fast` are divided by eps."""
    text, _ = decode(read_bytes(path, limits.SBML_BYTES), str(path))
    try:
        from twoscale.sbml.network import Network
    except ImportError:
        raise InputError(
            "importing SBML needs python-libsbml: install twoscale with the extra 'sbml', "
            "as in pip install '.[sbml]'"
        ) from None
    try:
        document = _document(text)
        _refuse_unsupported(document)
        converted = Network(document.getModel(), fast).file(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(converted.encode()) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: the model file would pass the limit of {limits.FILE_BYTES:,} bytes"
        )
    loads(converted, f"{path}, once converted")
    return converted


def _document(text: str) -> Any:
    import libsbml

    # The text is decoded already, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(
        r"\A\s*<\?xml.*?\?>", "", text, flags=re.S
    )
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            cause = " ".join(error.getMessage().split())[:300]
            raise InputError(f"line {error.getLine()}: not valid SBML: {cause}")
    if document.getModel() is None:
        raise InputError("the file holds no SBML model")
    return document


def _check_xml(text: str) -> None:
    """Refuse what would exhaust libsbml: entities that expand, and very deep nesting."""
    parser, depth = expat.ParserCreate(), 0

    def enter(*_: object) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.XML_DEPTH:
            raise InputError(
                f"line {parser.CurrentLineNumber}: nested past the limit of {limits.XML_DEPTH}"
            )

    def leave(*_: object) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise InputError(f"line {parser.CurrentLineNumber}: XML entities are not supported")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None


def _refuse_unsupported(document: Any) -> None:
    model = document.getModel()
    if document.getLevel() not in (2, 3):
        raise InputError(f"SBML level {document.getLevel()} is not supported; levels 2 and 3 are")
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    packages += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    found = {
        "events": model.getListOfEvents(),
        "algebraic rules": [r for r in model.getListOfRules() if r.isAlgebraic()],
        "constraints": model.getListOfConstraints(),
        'fast reactions (fast="true")': [r for r in model.getListOfReactions() if r.getFast()],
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
