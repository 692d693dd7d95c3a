"""Write the text of a model file, for the importers and for `scales`."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from twoscale.model.tokens import NUMBER

SUM, PRODUCT, POWER, ATOM = range(4)
_TABLES = ("equations", "slow", "fast", "parameters", "initial", "definitions")


class Text(NamedTuple):
    """A formula, and how tightly it binds."""

    words: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.words if self.binding >= binding else f"({self.words})"


class Inline(str):
    """A value that is TOML already."""


def ranged(value: str, low: str, high: str, *, integer: bool) -> Inline:
    """Return the entry of a quantity with a range."""
    whole = ", integer = true" * integer
    return Inline(f"{{ value = {entry(value)}, range = [{entry(low)}, {entry(high)}]{whole} }}")


def entry(formula: str) -> Inline:
    """Return a number as it is, and any other formula in quotes."""
    return Inline(formula if NUMBER.fullmatch(formula.removeprefix("-")) else _quoted(formula))


@dataclass
class Draft:
    """The parts of a model file. `comments` stand above the entry (table, key), `notes` on top."""

    about: dict[str, str]
    tables: Mapping[str, dict[str, str]] = field(default_factory=lambda: {t: {} for t in _TABLES})
    comments: dict[tuple[str, str], str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    assume: list[str] = field(default_factory=list)

    def text(self) -> str:
        lines = [*map(_comment, self.notes), "[model]"]
        lines += [f"{key} = {_quoted(words)}" for key, words in self.about.items()]
        lines += [f"assume = {listed(self.assume)}"] * bool(self.assume)
        for table, entries in self.tables.items():
            lines += ["", f"[{table}]"] if entries else []
            for key, x in entries.items():
                if comment := self.comments.get((table, key)):
                    lines.append(_comment(comment))
                lines.append(f"{key if key.isascii() else _quoted(key)} = {entry(x)}")
        return "\n".join(lines) + "\n"


def model_name(stem: str) -> str:
    """Return a file's name as that of its model."""
    return "".join(c for c in stem if c.isalnum()) or "model"


def _printable(words: str) -> str:
    return "".join(c if c.isprintable() else " " for c in words)


def _comment(words: str) -> str:
    return f"# {' '.join(_printable(words).split())}"


def _quoted(words: str) -> str:
    return words if isinstance(words, Inline) else json.dumps(_printable(words), ensure_ascii=False)


def listed(items: Sequence[str]) -> Inline:
    return Inline(f"[{', '.join(map(_quoted, dict.fromkeys(items)))}]")
