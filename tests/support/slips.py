"""Plant a misprint in the catalogue: in the text of a model file, or in that of a function."""

import __future__

import inspect
import textwrap
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from types import CodeType

from twoscale import catalogue
from twoscale.catalogue.multistrain import families, systems
from twoscale.catalogue.refuge import periodic
from twoscale.claims.file import loads

# What is compiled once from a function or a file that a slip may change.
COMPILED = (
    (systems, "_aggregated"),
    (systems, "_full"),
    (families, "_file_rates"),
    (periodic, "_equation"),
    (periodic, "_mu"),
)


@dataclass(frozen=True)
class Edit:
    """Put `new` for `old` in a function, or in the model with this name.

    `at` has the values, other than the nominal ones, at which the claim is then checked.
    """

    where: object
    old: str
    new: str
    at: dict = field(default_factory=dict)

    def plant(self, monkeypatch):
        for module, name in COMPILED:
            monkeypatch.setattr(module, name, cache(inspect.unwrap(getattr(module, name))))
        (self._in_file if isinstance(self.where, str) else self._in_function)(monkeypatch)

    def _edited(self, text):
        assert self.old in text, f"{self.where} no longer has {self.old!r}"
        return text.replace(self.old, self.new)

    def _in_file(self, monkeypatch):
        folder, stem = catalogue.folder_of(self.where), self.where.partition(":")[2]
        path = resources.files(f"twoscale.catalogue.{folder}") / f"{stem}.toml"
        edited = loads(self._edited(path.read_text("utf-8")), self.where, whole=False)
        real = catalogue._file
        monkeypatch.setattr(
            catalogue, "_file", lambda *key: edited if key == (folder, stem) else real(*key)
        )

    def _in_function(self, monkeypatch):
        """Replace the function's code, so that the change reaches all who have imported it."""
        function = getattr(self.where, "fget", getattr(self.where, "func", self.where))
        text = self._edited(textwrap.dedent(inspect.getsource(function)))
        module = compile(text, "<slip>", "exec", __future__.annotations.compiler_flag)
        (code,) = (c for c in module.co_consts if isinstance(c, CodeType))
        monkeypatch.setattr(function, "__code__", code)
