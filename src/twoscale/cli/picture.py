"""The option --plot of `solve`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from twoscale import files
from twoscale.catalogue.paper import Totals
from twoscale.cli import say
from twoscale.errors import InputError
from twoscale.expr.tape import nearest
from twoscale.model.model import Model
from twoscale.ode.request import fraction
from twoscale.plots import Plot, Series

_SUFFIXES = (".svg", ".png", ".pdf")
# More panels than this cannot be read on one page.
_PANELS = 16
_GRID_STEPS = 100


@dataclass(frozen=True)
class Picture:
    """A file that is to show the solution from t = 0 to the last of the times."""

    path: str

    @classmethod
    def asked(cls, path: str | None, times: Sequence[str]) -> Picture | None:
        """Raise InputError now, before the solve, if the picture cannot be made."""
        if path is None:
            return None
        if Path(path).suffix.lower() not in _SUFFIXES:
            raise InputError(f"--plot {path}: the name must end in {' or '.join(_SUFFIXES)}")
        if not _last(times) > 0:
            raise InputError("--plot needs a time after 0 in --times")
        files.check_writable(path)
        return cls(path)

    def of_model(
        self,
        model: Model,
        times: Sequence[str],
        eps: str,
        values: Mapping[str, Fraction],
        names: Sequence[str],
    ) -> None:
        from twoscale.report.solution import plots

        if not _last(times) > 0:
            return
        if len(names) > _PANELS:
            say(f"--plot draws the first {_PANELS} columns; --show chooses others")
        drawn, note = plots(model, _last(times), fraction("--eps", eps), values, names[:_PANELS])
        self._write(model.title or model.name, drawn)
        if note:
            say(note)

    def of_totals(
        self,
        title: str,
        totals: Totals,
        times: Sequence[str],
        eps: str,
        values: Mapping[str, Fraction],
        names: Sequence[str],
    ) -> None:
        # Closer together near t = 0, where the layer is.
        at = [_last(times) * (k / _GRID_STEPS) ** 3 for k in range(_GRID_STEPS + 1)]
        columns = totals(at, nearest(fraction("--eps", eps)), values)
        self._write(title, [Plot(x, "t", "", (Series("", at, columns[x]),)) for x in names])

    def _write(self, title: str, plots: Sequence[Plot]) -> None:
        from twoscale.report.drawing import sheet

        files.write(self.path, sheet(title, plots, Path(self.path).suffix[1:].lower()))


def _last(times: Sequence[str]) -> float:
    return nearest(max(fraction("--times", t) for t in times))
