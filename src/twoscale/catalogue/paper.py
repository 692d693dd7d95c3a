"""What a paper's folder declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from twoscale.model.claims import Claim
from twoscale.plots import Plot

# (times, eps, values from --set) -> each compartment's total at those times.
Totals = Callable[[Sequence[float], float, Mapping[str, Fraction]], Mapping[str, NDArray[Any]]]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A case that the paper computes, for which reference trajectories are stored."""

    name: str
    # A catalogue model, as `twoscale list` names it.
    model: str
    # Exact decimals, as --set takes them.
    values: Mapping[str, str] = field(default_factory=dict)
    eps: tuple[str, ...] = ("0.1", "0.01", "0.001")
    # The default is the model's.
    horizon: str | None = None


@dataclass(frozen=True, kw_only=True)
class Figure:
    """A paper's figure, recomputed. The caption says what we chose where the text is silent."""

    label: str
    caption: str
    panels: Callable[[], Sequence[Plot]]


@dataclass(frozen=True, kw_only=True)
class Paper:
    """A paper: the object `PAPER` in its folder's `__init__.py`.

    Claims with one id, in several files or in Python, are the parts of one claim. Its words and
    expectation come from the one that has a statement.
    """

    title: str
    authors: str
    # Whether the main theorem survives the findings, in a sentence or two.
    summary: str
    # Stems of the folder's model files. The file `x` with `name = "p"` is the model `p:x`, and
    # the first file with that name is also the model `p`.
    files: tuple[str, ...] = ()
    # Models that are not ODEs, by name, as `twoscale solve` runs them.
    structured: Mapping[str, Totals] = field(default_factory=dict)
    claims: Callable[[], Sequence[Claim]] = tuple
    scenarios: tuple[Scenario, ...] = ()
    figures: Callable[[], Sequence[Figure]] = tuple
