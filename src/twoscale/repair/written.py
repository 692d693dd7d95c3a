"""One part of a claim as its file has it, and the part that it becomes when entries are changed."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import fields, replace
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property
from typing import Any

import sympy as sp

from twoscale.claims.tables import read_claims
from twoscale.errors import InputError
from twoscale.model.claims import ModelPart, Part
from twoscale.model.document import parse_toml
from twoscale.model.entry import Entry
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.symbols import symbol
from twoscale.model.tokens import normalise, tokenise

# The keys and list positions that lead to an entry from the claim's table.
Path = tuple[str | int, ...]
Changes = Mapping[Path, str]

# Stands in a formula for a term or a factor that is to be solved for.
UNKNOWN = symbol("_unknown_")
_DEFINITIONS = "definitions"


class Role(Enum):
    """What an entry is to the claim."""

    STATED = auto()
    # A `let` or a definition of the model, which a stated formula uses.
    DEFINITION = auto()
    HYPOTHESIS = auto()


class Written:
    """The part `index` of a [[claim]] table about `model`."""

    def __init__(self, model: Model, table: Mapping[str, Any], index: int = 0) -> None:
        self.model, self.table, self.index = model, dict(table), index
        parts = table.get("part")
        if isinstance(parts, dict):
            self.table["part"] = [parts]
        # The path to the part's own keys.
        self.home: Path = ("part", index) if parts else ()
        self._variants: dict[frozenset[str], Model] = {}
        self.part = self.read({})

    @classmethod
    def of(cls, part: Part) -> Written | None:
        """Return None for a part that no file states."""
        for i, claim in enumerate(part.model.claims if isinstance(part, ModelPart) else ()):
            if isinstance(part, ModelPart) and part in claim.parts:
                tables = parse_toml(part.model.text, part.model.origin)["claim"]
                table = tables[i] if isinstance(tables, list) else tables
                return cls(part.model, table, claim.parts.index(part))
        return None

    @cached_property
    def own(self) -> dict[Path, str]:
        """Every entry under the kind's own keys."""
        return dict(self._under(self.home, self.part.keys))

    @cached_property
    def entries(self) -> dict[Path, tuple[Role, str]]:
        """The formulas and conditions in which a misprint could make the part false."""
        # A key that is not a field's name may still fill one that is stated, as `set` does.
        other = {f.name for f in fields(self.part)} - set(self.part.stated)
        stated = {p: text for p, text in self.own.items() if p[len(self.home)] not in other}
        found = {path: (Role.STATED, text) for path, text in stated.items()}
        # A definition that the equations use is a part of the model, and not of the claim.
        file = parse_toml(self.model.text, self.model.origin)
        rest = {k: v for k, v in file.items() if k not in (_DEFINITIONS, "claim", "model")}
        rest["model"] = [file.get("model", {}).get(k) for k in ("period", "horizon")]
        of_model = self.uses(text for _, text in _leaves(rest))
        for name in self.uses(stated.values()):
            if name not in of_model:
                path, text = self.definitions[name]
                found[path] = Role.DEFINITION, text
        for home in {(), self.home}:
            found |= {p: (Role.HYPOTHESIS, text) for p, text in self._under(home, ["assume"])}
        return found

    @cached_property
    def definitions(self) -> dict[str, tuple[Path, str]]:
        """The model's definitions and the claim's `let`, by name."""
        typed = self.model.typed.definitions
        found: dict[str, tuple[Path, str]] = {n: ((_DEFINITIONS, n), typed[n]) for n in typed}
        for home in dict.fromkeys([(), self.home]):
            found |= {normalise(str(p[-1])): (p, text) for p, text in self._under(home, ["let"])}
        return found

    @cached_property
    def assumed(self) -> set[Path]:
        """The definitions that a hypothesis uses."""
        texts = (text for role, text in self.entries.values() if role is Role.HYPOTHESIS)
        return {self.definitions[name][0] for name in self.uses(texts)}

    def uses(self, texts: Iterable[str]) -> list[str]:
        """Return the definitions that the texts use, and those that these use."""
        texts, used = list(texts), list[str]()
        for text in texts:
            for token in tokenise(normalise(text)):
                name = match(token.text, self.definitions) if token.kind == "name" else None
                if name is not None and name not in used:
                    used.append(name)
                    texts.append(self.definitions[name][1])
        return used

    def place(self, path: Path) -> str:
        """Name an entry as a reader of the file would find it."""
        steps = path[len(self.home) :] if path[: len(self.home)] == self.home else path
        return " ".join(str(step + 1) if isinstance(step, int) else step for step in steps)

    def read(self, changes: Changes) -> ModelPart:
        """Return the part with these entries in place of its own. Raises InputError."""
        return self._read(changes, [self.index])[0]

    def siblings(self, changes: Changes) -> list[ModelPart]:
        """Return those of the table's other parts that the changes alter."""
        others = [i for i in range(len(self.table.get("part", ()))) if i != self.index]
        if not others or all(path[0] == "part" for path in changes):
            return []
        pairs = zip(self._read({}, others), self._read(changes, others), strict=True)
        return [b for a, b in pairs if (a.expressions, a.domain) != (b.expressions, b.domain)]

    def value(self, text: str) -> sp.Expr:
        """Return a formula in the claim's names, with its definitions written out."""
        keep = ("id", "forall", "let", "with")
        inner = {k: v for k, v in _at(self.table, self.home).items() if k in keep[1:]}
        table = {k: v for k, v in self.table.items() if k in keep and self.home}
        table |= {"id": "value", "part": [inner | {"kind": "relation", "holds": f"{text} == 0"}]}
        return self._parts(table, self.model)[0].expressions[0].lhs

    def _read(self, changes: Changes, indices: list[int]) -> list[ModelPart]:
        table = deepcopy(self.table)
        # A changed definition of the model, and those that use it, are read again as `let`.
        changed = {str(path[1]) for path in changes if path[0] == _DEFINITIONS}
        moved = frozenset(n for n in self._used if changed & {n, *self._used[n]})
        for name in sorted(moved):
            path, text = self.definitions[name]
            table.setdefault("let", {})[name] = changes.get(path, text)
        for path, text in changes.items():
            if path[0] != _DEFINITIONS:
                whole = isinstance(_at(table, path), int) and text.isdecimal()
                _at(table, path[:-1])[path[-1]] = int(text) if whole else text
        if self.home:
            table["part"] = [table["part"][i] for i in indices]
        if moved not in self._variants:
            kept = {n: e for n, e in self.model.definitions.items() if n not in moved}
            self._variants[moved] = replace(self.model, definitions=kept | {UNKNOWN.name: UNKNOWN})
        return self._parts(table, self._variants[moved])

    @cached_property
    def _used(self) -> dict[str, list[str]]:
        """The model's definitions that the table uses, each with those that it uses."""
        names = self.uses(text for _, text in _leaves(self.table))
        return {
            n: self.uses([self.definitions[n][1]]) for n in names if n in self.model.definitions
        }

    def _parts(self, table: Mapping[str, Any], model: Model) -> list[ModelPart]:
        try:
            with _quiet():
                (claim,) = read_claims(Entry([table], model.origin), model, whole=False)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(str(error)) from None
        return [replace(p, model=self.model) for p in claim.parts if isinstance(p, ModelPart)]

    def _under(self, home: Path, keys: Collection[str]) -> Iterator[tuple[Path, str]]:
        return _leaves({k: v for k, v in _at(self.table, home).items() if k in keys}, home)


def _at(data: Any, path: Path) -> Any:
    for step in path:
        data = data[step]
    return data


def _leaves(data: object, path: Path = ()) -> Iterator[tuple[Path, str]]:
    if isinstance(data, dict | list):
        for step, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _leaves(item, (*path, step))
    elif isinstance(data, str) or type(data) in (int, Decimal):
        yield path, normalise(str(data))


@contextmanager
def _quiet() -> Iterator[None]:
    """The file's warnings were given when it was first read."""

    def never(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("twoscale")
    logger.addFilter(never)
    try:
        yield
    finally:
        logger.removeFilter(never)
