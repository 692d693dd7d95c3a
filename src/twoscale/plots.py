"""Pictures as plain data. Checks and papers make them; only the report draws them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Numbers = Sequence[float] | NDArray[Any]

Style = Literal["line", "dashed", "dotted", "points", "marked", "area"]


@dataclass(frozen=True)
class Series:
    """A curve or a set of points. "area" fills the polygon; NaN breaks a line."""

    label: str
    x: Numbers
    y: Numbers
    style: Style = "line"


@dataclass(frozen=True)
class Field:
    """Values `z[j, i]` at `(x[i], y[j])`, shown as colours or as a surface in space."""

    label: str
    x: Numbers
    y: Numbers
    z: NDArray[Any]
    style: Literal["colour", "log-colour", "surface"] = "colour"


@dataclass(frozen=True)
class Plot:
    """One panel. All labels are plain text. `bars` are named numbers, drawn from the top down."""

    title: str
    xlabel: str
    ylabel: str
    series: tuple[Series, ...] = ()
    fields: tuple[Field, ...] = ()
    xlog: bool = False
    ylog: bool = False
    bars: tuple[tuple[str, float], ...] = ()
