"""Draw plots as SVG with Matplotlib."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from math import ceil, inf, isclose, log10, sqrt
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from twoscale.plots import Field, Plot, Series

_INCHES, _PANEL_INCHES = (5.0, 3.3), (3.8, 2.4)
_LEGEND_ROW_INCHES, _BAR_INCHES, _FRAME_INCHES = 0.2, 0.22, 1.0
# A line of text, a digit, the gap beside an axis, and half of the last label on the x axis.
_LINE_INCHES, _DIGIT_INCHES, _GAP_INCHES, _END_INCHES = 0.16, 0.08, 0.14, 0.25
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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
        # Matplotlib's own layout draws everything twice. Only curves have margins that we can tell.
        measured = bool(plot.fields or plot.bars)
        figure = Figure(
            figsize=(_INCHES[0], height + rows * _LEGEND_ROW_INCHES),
            layout="constrained" if measured else None,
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
                getattr(axes, f"{axis}axis").set_major_formatter(_power_of_ten)
        title, ylabel = textwrap.fill(plot.title, _TITLE_WIDTH), textwrap.fill(plot.ylabel, 40)
        axes.set_title(_plain(title), y=None if measured else 1)
        axes.set(xlabel=_plain(plot.xlabel), ylabel=_plain(ylabel))
        if not measured:
            _margins(figure, axes, title.count("\n") + 1, ylabel.count("\n") + 1, rows)
        if labels:
            handles = [h for h, s in zip(drawn, plot.series, strict=True) if s.label]
            shown = [
                _plain(textwrap.shorten(label, _LEGEND_WIDTH + 8, placeholder="…"))
                for label in labels
            ]
            figure.legend(
                handles,
                shown,
                loc="outside lower center" if measured else "lower center",
                ncols=columns,
                frameon=False,
                fontsize=8.5,
            )
        out = io.StringIO()
        figure.savefig(out, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
    return _compact(out.getvalue())


def sheet(title: str, plots: Sequence[Plot], form: str) -> bytes:
    """Return a file in one of Matplotlib's formats, with panels of curves under one legend."""
    columns = ceil(sqrt(len(plots))) if len(plots) > 3 else len(plots)
    rows = ceil(len(plots) / columns)
    size = (max(columns * _PANEL_INCHES[0], _INCHES[0]), rows * _PANEL_INCHES[1] + _FRAME_INCHES)
    with matplotlib.rc_context(_LOOK), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(_plain(textwrap.fill(title, _TITLE_WIDTH * columns)))
        legend: dict[str, Artist] = {}
        for k, plot in enumerate(plots, 1):
            axes = figure.add_subplot(rows, columns, k)
            axes.set(title=_plain(plot.title), xlabel=_plain(plot.xlabel))
            legend |= {s.label: _series(axes, s, i) for i, s in enumerate(plot.series)}
        legend.pop("", None)
        if legend:
            handles, labels = list(legend.values()), list(legend)
            figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
        out = io.BytesIO()
        figure.savefig(out, format=form, dpi=150)
    return out.getvalue()


def _margins(figure: Figure, axes: Axes, title_lines: int, label_lines: int, legend: int) -> None:
    """Leave room for the title, the ticks, the labels and the rows of the legend."""
    width, height = figure.get_size_inches()
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
    beside = _GAP_INCHES + _DIGIT_INCHES * max(map(len, ticks), default=0)
    left = beside + label_lines * _LINE_INCHES + _GAP_INCHES / 2
    bottom = 2 * _LINE_INCHES + _GAP_INCHES + legend * _LEGEND_ROW_INCHES + _GAP_INCHES / 2
    top = title_lines * _LINE_INCHES + _GAP_INCHES
    figure.subplots_adjust(left / width, bottom / height, 1 - _END_INCHES / width, 1 - top / height)
    axes.yaxis.set_label_coords(-beside / (width - left - _END_INCHES), 0.5)
    axes.xaxis.set_label_coords(0.5, -(_LINE_INCHES + _GAP_INCHES / 2) / (height - bottom - top))


def _power_of_ten(x: float, _position: int) -> str:
    """Matplotlib's labels go through its TeX parser, which takes longer than the whole picture."""
    exponent = round(log10(x)) if 0 < x < inf else 0
    if not isclose(x, 10.0**exponent):
        return f"{x:.3g}"
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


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
