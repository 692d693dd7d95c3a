"""The bifurcation diagram and the chart of the elasticities, as plots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from twoscale.analysis.diagram import Branch
from twoscale.analysis.findings import Findings
from twoscale.plots import Plot, Series
from twoscale.report.analysis.sections import BIFURCATION, SENSITIVITY, by_size

# A parameter that spans a larger ratio gets a logarithmic axis.
_WIDE = 30


def plots(found: Findings) -> dict[str, Plot]:
    """Return the plots under the titles of their sections."""
    made = {}
    if bars := by_size(found.elasticities or {}):
        made[SENSITIVITY] = Plot(SENSITIVITY, "(p/R0) dR0/dp", "", bars=tuple(bars))
    if found.diagram and found.threshold and found.reproduction:
        diagram, name = found.diagram, found.threshold.parameter.name
        infected = found.reproduction.infected
        columns = [found.model.variables.index(x) for x in infected]
        states = found.census.states if found.census else ()
        heights = [float(sum(s.state[i] for i in columns)) for s in states]
        series = (
            *_curves([diagram.free, diagram.endemic], columns),
            Series(f"R0 = 1 at {name} = {diagram.critical:.4g}", [diagram.critical], [0], "marked"),
            Series("nominal equilibria", [diagram.nominal] * len(heights), heights, "points"),
        )
        values = diagram.free.values
        made[BIFURCATION] = Plot(
            f"A {found.threshold.direction} bifurcation",
            name,
            " + ".join(x.name for x in infected),
            tuple(s for s in series if len(s.x)),
            xlog=bool(diagram.nominal > 0 and values.max() > _WIDE * values.min() > 0),
        )
    return made


def _curves(branches: list[Branch], columns: list[int]) -> Iterator[Series]:
    for stable in (True, False):
        x, y = [], []
        for branch in branches:
            shown = branch.stable == stable
            # Each piece reaches the first point of the next, so that the curve has no gaps.
            shown[1:] |= shown[:-1].copy()
            x += [*branch.values, np.nan]
            y += [*np.where(shown, branch.states[:, columns].sum(axis=1), np.nan), np.nan]
        yield Series("stable", x, y) if stable else Series("unstable", x, y, "dashed")
