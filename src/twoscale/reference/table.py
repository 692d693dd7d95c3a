"""The text of a reference file: `# key: value` lines, then CSV with one state on each line."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from twoscale.errors import TwoscaleError
from twoscale.reference.fingerprint import digest

FORMAT = 1
_FIRST_COLUMNS = ("system", "eps", "t")
_NEEDED = ("model", "fingerprint", "method", "tolerance", "checksum")


class DamagedError(TwoscaleError):
    """A reference file that cannot be read. The message has the line and the cause."""


class Row(NamedTuple):
    """`system` is "full" or "reduced", or one of these with "-error" for a PDE's error estimate."""

    system: str
    eps: str
    t: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """The contents of a reference file."""

    header: Mapping[str, str]
    names: tuple[str, ...]
    rows: tuple[Row, ...]

    @property
    def checksum(self) -> str:
        header = [f"{key}: {words}" for key, words in self.header.items() if key != "checksum"]
        return digest("\n".join([*header, *self._lines()]))

    def text(self) -> str:
        header = {"format": str(FORMAT), **self.header, "checksum": self.checksum}
        return "\n".join(
            [*(f"# {key}: {words}" for key, words in header.items()), *self._lines(), ""]
        )

    def groups(self) -> dict[tuple[str, str], list[Row]]:
        """Return the rows of each (system, eps)."""
        found = defaultdict(list)
        for row in self.rows:
            found[row.system, row.eps].append(row)
        return dict(found)

    def _lines(self) -> list[str]:
        rows = ((*row[:3], *row.values) for row in self.rows)
        return [",".join(cells) for cells in ((*_FIRST_COLUMNS, *self.names), *rows)]


def parse(text: str) -> Table:
    header: dict[str, str] = {}
    body: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if line.startswith("#"):
            key, _, words = line[1:].partition(":")
            header[key.strip()] = words.strip()
        elif line.strip():
            body.append((number, [cell.strip() for cell in line.split(",")]))
    version = header.pop("format", None)
    if version is None:
        raise DamagedError("it has no '# format:' line")
    if version != str(FORMAT):
        raise DamagedError(
            f"its format is '{version[:20]}', and this twoscale reads format {FORMAT}"
        )
    for key in _NEEDED:
        if key not in header:
            raise DamagedError(f"it has no '# {key}:' line")
    if len(body) < 2 or tuple(body[0][1][:3]) != _FIRST_COLUMNS:
        raise DamagedError("it has no table that starts with system,eps,t")
    (_, columns), *lines = body
    return Table(
        header, tuple(columns[3:]), tuple(_row(n, cells, len(columns)) for n, cells in lines)
    )


def _row(number: int, cells: list[str], width: int) -> Row:
    if len(cells) != width:
        raise DamagedError(f"line {number} has {len(cells)} columns, not {width}")
    if cells[0].removesuffix("-error") not in ("full", "reduced"):
        raise DamagedError(f"line {number}: unknown system '{cells[0][:20]}'")
    for cell in cells[1:]:
        try:
            if not Decimal(cell).is_finite():
                raise InvalidOperation
        except InvalidOperation:
            raise DamagedError(f"line {number}: '{cell[:40]}' is not a number") from None
    if not (float(cells[1]) > 0 and float(cells[2]) >= 0):
        raise DamagedError(f"line {number}: eps or t is out of range")
    return Row(cells[0], cells[1], cells[2], tuple(cells[3:]))
