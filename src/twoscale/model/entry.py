"""A value in a model file together with its place, so that every error can name it."""

from __future__ import annotations

import logging
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import sympy as sp

from twoscale.errors import InputError, suggestion
from twoscale.model.arithmetic import number
from twoscale.model.doubts import doubts
from twoscale.model.parser import Parser
from twoscale.model.scope import Scope


class PlacedError(InputError):
    """An error that already names its file and place."""


@dataclass(frozen=True)
class Entry:
    """`data` is None for a key that the file leaves out."""

    data: Any
    origin: str
    place: str = ""

    def __bool__(self) -> bool:
        return self.data is not None

    def __getitem__(self, key: str) -> Entry:
        place = f"{self.place} {key}" if self.place else f"[{key}]"
        return Entry(self._table().get(key), self.origin, place)

    def error(self, cause: str) -> PlacedError:
        return PlacedError(": ".join(filter(None, (self.origin, self.place, cause))))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this place to the input errors raised inside."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def items(self) -> list[tuple[str, Entry]]:
        return [(key, self[key]) for key in self._table()]

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any other key: a mistyped `asume` would silently change a claim."""
        for key in self._table():
            if key not in keys:
                advice = suggestion(key, keys) or f"; the keys here are {', '.join(keys)}"
                raise self.error(f"unknown {'key' if self.place else 'table'} '{key}'{advice}")

    def required(self, key: str) -> Entry:
        if not self[key]:
            raise self.error(f"'{key}' is missing" if self.place else f"[{key}] is missing")
        return self[key]

    def elements(self) -> list[Entry]:
        """Return the items of a list. A single item may go without brackets."""
        if not isinstance(self.data, list):
            return [self] if self else []
        return [Entry(x, self.origin, f"{self.place} {i}") for i, x in enumerate(self.data, 1)]

    def pair(self) -> tuple[Entry, Entry]:
        if isinstance(self.data, list) and len(self.data) > 2:
            raise self.error(
                f"expected a list of two ends, not of {len(self.data)}; a comma separates them, "
                "and a decimal takes a point, as in [0.5, 10]"
            )
        if not isinstance(self.data, list) or len(self.data) != 2:
            raise self._not("a list of two ends, as in [0, 10]")
        return Entry(self.data[0], self.origin, self.place), Entry(
            self.data[1], self.origin, self.place
        )

    def text(self) -> str:
        if self and not isinstance(self.data, str):
            raise self._not("text in quotes")
        return str(self.data or "").strip()

    def flag(self, default: bool = False) -> bool:
        if self and not isinstance(self.data, bool):
            raise self._not("true or false")
        return bool(self.data) if self else default

    def choice(self, options: Sequence[str]) -> Any:
        """Return one of the options, or None if the key is left out."""
        word = self.text().lower()
        if self and word not in options:
            advice = suggestion(word, options) or f"; choose from {', '.join(options)}"
            raise self.error(f"unknown value '{self.text()}'{advice}")
        return word or None

    def formula(self, scope: Scope) -> sp.Expr:
        with self.blamed():
            if isinstance(self.data, str):
                with self._doubting(scope):
                    e = Parser(self.data, scope).expression()
                if not e.is_Atom:
                    scope.typed.formulas[e] = self.data
                return e
            if isinstance(self.data, int | Decimal) and not isinstance(self.data, bool):
                return number(self.data)
        raise self._not("a number, or a formula in quotes")

    def condition(self, scope: Scope) -> sp.Basic:
        text = self.text()
        with self.blamed(), self._doubting(scope):
            e = Parser(text, scope).condition()
        scope.typed.formulas[e] = text
        return e

    @contextmanager
    def _doubting(self, scope: Scope) -> Iterator[None]:
        """Warn, once, of what may have been misread in the formula that is read inside."""
        outer, scope.doubts = scope.doubts, []
        yield
        for cause in (*doubts(self.data, scope), *scope.doubts):
            if (warning := str(self.error(cause))) not in scope.warned:
                scope.warned.add(warning)
                logging.getLogger("twoscale").warning("%s", warning)
        scope.doubts = outer

    def _table(self) -> dict[str, Any]:
        if self and not isinstance(self.data, dict):
            raise self._not("a table")
        return self.data or {}

    def _not(self, wanted: str) -> PlacedError:
        kinds = {
            dict: "a table",
            list: "a list",
            bool: str(self.data).lower(),
            str: repr(self.data),
        }
        return self.error(
            f"expected {wanted}, not {kinds.get(type(self.data), str(self.data))[:60]}"
        )


def identifier(entry: Entry) -> str:
    """Read a model's name or a claim's id, which commands take as targets."""
    text = entry.text()
    if not text:
        raise entry.error("this is empty")
    if any(unicodedata.category(c) == "Cc" for c in text) or "/" in text or "::" in text:
        raise entry.error("this must be one line of text, without '/' or '::'")
    return text
