"""What a paper's folder declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Protocol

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


class Estimate(Protocol):
    """`values[k, j]` is the total of `names[j]` at `times[k]`; `errors` estimates its error."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def times(self) -> NDArray[Any]: ...
    @property
    def values(self) -> NDArray[Any]: ...
    @property
    def errors(self) -> NDArray[Any]: ...


@dataclass(frozen=True, kw_only=True)
class GridScenario:
    """A case of a PDE model for which reference trajectories are stored."""

    name: str
    model: str
    # The equations and values as one canonical text, for the fingerprint.
    mathematics: Callable[[], str]
    # (eps, cells of the coarsest grid) -> the "full" and the "reduced" solution, extrapolated.
    solve: Callable[[float, int], Mapping[str, Estimate]]
    # Cells for recording, and for the quicker comparison.
    cells: tuple[int, int]
    eps: tuple[str, ...] = ("0.1", "0.01", "0.001")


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
    scenarios: tuple[Scenario | GridScenario, ...] = ()
    figures: Callable[[], Sequence[Figure]] = tuple
