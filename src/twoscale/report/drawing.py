"""Draw plots as SVG with Matplotlib."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from twoscale.plots import Field, Plot, Series

_INCHES = (5.0, 3.3)
_LEGEND_ROW_INCHES, _BAR_INCHES, _FRAME_INCHES = 0.2, 0.22, 1.0
_TITLE_WIDTH, _LEGEND_WIDTH, _LONGEST_NAME = 58, 62, 40
# Colours span this many decades on a log scale; smaller values are noise.
_DECADES = 8
# The Okabe-Ito colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "points": {"linestyle": "", "marker": "o", "markersize": 3},
    "marked": {"marker": "o", "markersize": 4},
}
_NEEDLESS = re.compile(
    r'<metadata>.*?</metadata>|(?<=<g) id="[\w.]+"| transform="rotate\(-0 [^"]*"', re.DOTALL
)
_POSITIONS = re.compile(r'(?<= )[dxy]="[^"<>]*"')
_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "twoscale",
    "text.usetex": False,
}


def svg(plot: Plot) -> str:
    with matplotlib.rc_context(_LOOK), warnings.catch_warnings():
        # The browser draws the text, so a glyph that Matplotlib lacks does no harm.
        warnings.simplefilter("ignore")
        labels = [s.label for s in plot.series if s.label]
        columns = max(1, min(4, _LEGEND_WIDTH // (8 + max(map(len, labels), default=0))))
        rows = -(-len(labels) // columns)
        height = _FRAME_INCHES + _BAR_INCHES * len(plot.bars) if plot.bars else _INCHES[1]
        figure = Figure(
            figsize=(_INCHES[0], height + rows * _LEGEND_ROW_INCHES), layout="constrained"
        )
        spatial = any(field.style == "surface" for field in plot.fields)
        axes = figure.add_subplot(projection="3d" if spatial else None)
        for i, field in enumerate(plot.fields):
            _field(figure, axes, field, i)
        if plot.bars:
            _bars(axes, plot.bars)
        drawn = [_series(axes, s, i) for i, s in enumerate(plot.series)]
        for axis, logarithmic in (("x", plot.xlog), ("y", plot.ylog)):
            if logarithmic:
                getattr(axes, f"set_{axis}scale")("log")
                getattr(axes, f"{axis}axis").set_minor_locator(NullLocator())
        title = textwrap.fill(plot.title, _TITLE_WIDTH)
        axes.set(
            title=_plain(title),
            xlabel=_plain(plot.xlabel),
            ylabel=_plain(textwrap.fill(plot.ylabel, 40)),
        )
        if labels:
            handles = [h for h, s in zip(drawn, plot.series, strict=True) if s.label]
            shown = [
                _plain(textwrap.shorten(label, _LEGEND_WIDTH + 8, placeholder="…"))
                for label in labels
            ]
            figure.legend(
                handles,
                shown,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=8.5,
            )
        out = io.StringIO()
        figure.savefig(out, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
    return _compact(out.getvalue())


def _compact(text: str) -> str:
    """Drop what no viewer needs. Hundreds of pictures must fit in one page."""
    text = _NEEDLESS.sub("", text[text.index("<svg") :])
    text = _POSITIONS.sub(lambda m: re.sub(r"(\.\d\d)\d+", r"\1", " ".join(m[0].split())), text)
    return re.sub(r">\s+<", "><", text)


def _plain(words: str) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that starts with _."""
    return words.replace("$", r"\$").replace("_", "\u200b_", words.startswith("_"))


def _series(axes: Axes, s: Series, index: int) -> Artist:
    colour = _COLOURS[index % len(_COLOURS)]
    x, y = np.asarray(s.x, dtype=float), np.asarray(s.y, dtype=float)
    if s.style == "area":
        return axes.fill(x, y, color=colour, alpha=0.15)[0]
    return axes.plot(x, y, color=colour, **_STYLES[s.style])[0]


def _bars(axes: Axes, bars: Sequence[tuple[str, float]]) -> None:
    values = [value for _, value in bars]
    axes.barh(
        -np.arange(len(bars)),
        values,
        tick_label=[_plain(name[:_LONGEST_NAME]) for name, _ in bars],
        color=[_COLOURS[value > 0] for value in values],
    )
    axes.axvline(0, color="black", linewidth=0.8)


def _field(figure: Figure, axes: Any, field: Field, index: int) -> None:
    x, y = np.meshgrid(field.x, field.y)
    if field.style == "surface":
        colour = _COLOURS[index % len(_COLOURS)]
        axes.plot_surface(x, y, field.z, color=colour, alpha=0.6, rasterized=True)
        axes.set_zlabel(_plain(field.label))
        return
    top, z, norm = np.nanmax(field.z), field.z, None
    if field.style == "log-colour" and top > 0:
        z = np.maximum(z, top / 10**_DECADES)
        norm = LogNorm(np.nanmin(z), top)
    mesh = axes.pcolormesh(x, y, z, norm=norm, shading="gouraud", rasterized=True)
    figure.colorbar(mesh, label=_plain(field.label))
