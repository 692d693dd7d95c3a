"""Check an SBML file as XML, and blank out the markup that does not touch its mathematics."""

from __future__ import annotations

import re
from xml.parsers import expat

from twoscale import limits
from twoscale.errors import InputError

# These packages draw or label a model.
DRAWING = ("layout", "render", "groups")
_DRAWING_NAMESPACE = re.compile(rf"/({'|'.join(DRAWING)})/|projects\.eml\.org/bcb/sbml")
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(rb"""([\w.-]+):([\w.-]+)\s*=\s*(?:"[^"]*"|'[^']*')""")


def without_markup(text: str) -> str:
    """Return the text without notes, annotations and layouts. Every line keeps its number.

    Refuses what would exhaust libsbml: entities that expand, and very deep nesting.
    """
    data = text.encode()
    kept, parser = bytearray(data), expat.ParserCreate()
    prefixes: set[str] = set()
    # For each open element, where it starts if it is to be blanked.
    starts: list[int | None] = []

    def blank(start: int, end: int) -> None:
        kept[start:end] = re.sub(rb"[^\r\n]", b" ", data[start:end])

    def tag_end(start: int) -> int:
        return tag.end() if (tag := _TAG.match(data, start)) else start

    def enter(name: str, attributes: dict[str, str]) -> None:
        if len(starts) >= limits.XML_DEPTH:
            raise InputError(
                f"line {parser.CurrentLineNumber}: nested past the limit of {limits.XML_DEPTH}"
            )
        drawing = [k for k, uri in attributes.items() if _DRAWING_NAMESPACE.search(uri)]
        prefixes.update(k.removeprefix("xmlns:") for k in drawing if k.startswith("xmlns:"))
        prefix, _, local = name.rpartition(":")
        start = parser.CurrentByteIndex
        is_markup = local in ("notes", "annotation") or prefix in prefixes or "xmlns" in drawing
        starts.append(start if is_markup else None)
        for found in _ATTRIBUTE.finditer(data, start, tag_end(start)):
            if found[2 if found[1] == b"xmlns" else 1].decode() in prefixes:
                blank(*found.span())

    def leave(_: str) -> None:
        start = starts.pop()
        if start is not None and all(outer is None for outer in starts):
            is_empty = data.endswith(b"/>", 0, tag_end(start))
            blank(start, tag_end(start if is_empty else parser.CurrentByteIndex))

    def entity(*_: object) -> None:
        raise InputError(f"line {parser.CurrentLineNumber}: XML entities are not supported")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return kept.decode()
