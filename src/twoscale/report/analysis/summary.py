"""The result of `analyse`, as data and in each printed form."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import sympy as sp

from twoscale.analysis.findings import Findings
from twoscale.dynamics.bifurcation import Direction
from twoscale.isolation import isolated
from twoscale.model.printer import text
from twoscale.report.analysis.sections import STABILITY, census_notes, law_values, sections
from twoscale.report.reduction.page import Section, as_html, as_latex, as_text
from twoscale.report.templates import source


class SteadyState(NamedTuple):
    """`stability` is "stable" (asymptotically), "unstable", or None if it is open."""

    state: Mapping[str, float]
    stability: str | None


@dataclass(frozen=True)
class Analysis:
    """What `analyse` derives, with numbers at the nominal values. Print it, or call a method.

    What could not be had is None, and `notes` has the reason under its key in the JSON.

    >>> import twoscale
    >>> found = twoscale.analyse("vector-sis")
    >>> found.bifurcation, [point.stability for point in found.equilibria]
    ('forward', ['unstable', 'stable'])
    """

    name: str
    # Each linear combination of the variables that is constant, with its value.
    conservation_laws: Mapping[sp.Expr, float] | None
    disease_free: Mapping[str, float] | None
    # The formula and the number, as in a Reduction.
    r0: sp.Expr | None
    nominal_r0: float | None
    # The elasticity of R0 for each parameter.
    sensitivity: Mapping[str, float] | None
    equilibria: Sequence[SteadyState] | None
    bifurcation: Literal["forward", "backward"] | None
    # The `parameter` that was varied, its `critical` value, and the coefficients `a` and `b`.
    centre_manifold: Mapping[str, str | float | None] | None
    notes: Mapping[str, str]
    _findings: Findings = field(repr=False)
    _sections: tuple[Section, ...] = field(repr=False)

    @classmethod
    def of(cls, found: Findings) -> Self:
        """Gather the results."""
        r0, threshold = found.reproduction, found.threshold
        forward = threshold is not None and threshold.direction is Direction.FORWARD
        laws = None if found.laws is None else dict(zip(found.laws, law_values(found), strict=True))
        return cls(
            name=found.model.name,
            conservation_laws=laws,
            disease_free=None if r0 is None else {x.name: v for x, v in r0.disease_free.items()},
            r0=None if r0 is None else r0.written_out,
            nominal_r0=None if r0 is None else r0.number,
            sensitivity=found.elasticities,
            equilibria=_equilibria(found),
            bifurcation=None if threshold is None else "forward" if forward else "backward",
            centre_manifold=_centre_manifold(found),
            notes=_notes(found),
            _findings=found,
            _sections=sections(found),
        )

    @property
    def _title(self) -> str:
        return f"{self.name}, analysed at its nominal values"

    def __str__(self) -> str:
        return as_text(self._title, self._sections)

    def latex(self) -> str:
        """Return the same as a part of a LaTeX document that loads amsmath."""
        return as_latex(self._title, self._sections)

    def json(self) -> str:
        """Return what `twoscale analyse --json` writes."""
        return json.dumps(self._data(), indent=2, allow_nan=False) + "\n"

    @isolated
    def html(self) -> str:
        """Return one self-contained page, with a bifurcation diagram and the elasticities."""
        from twoscale.report.analysis.pictures import plots
        from twoscale.report.drawing import svg
        from twoscale.report.html import Picture

        drawn = {name: Picture(p.title, svg(p)) for name, p in plots(self._findings).items()}
        page = {"css": source("page.css"), "undrawn": self._findings.reasons.get("diagram", "")}
        return as_html(self._title, self._sections, pictures=drawn, **page)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._sections)

    def _repr_latex_(self) -> str:
        return self.latex()

    def _data(self) -> dict[str, Any]:
        r0, laws, states = self._findings.reproduction, self.conservation_laws, self.equilibria
        formula = None if self.r0 is None else text(self.r0)
        f, v = _matrices(self._findings)
        return {
            "model": self.name,
            "conservation_laws": None
            if laws is None
            else [{"formula": text(law), "value": value} for law, value in laws.items()],
            "infected": None if r0 is None else [x.name for x in r0.infected],
            "disease_free": self.disease_free,
            "F": f,
            "V": v,
            "r0": None if r0 is None else {"formula": formula, "value": self.nominal_r0},
            "sensitivity": self.sensitivity,
            "equilibria": None if states is None else [s._asdict() for s in states],
            "bifurcation": self.bifurcation,
            "centre_manifold": self.centre_manifold,
            "notes": self.notes,
        }


def _matrices(found: Findings) -> list[list[list[str]] | None]:
    """Return F and V in the model's own names, if they have closed forms."""
    if (r0 := found.reproduction) is None or r0.matrices is None:
        return [None, None]
    both = [m.applyfunc(r0.sheet.written_out) for m in r0.matrices]
    if any(m.free_symbols & r0.sheet.unsolved for m in both):
        return [None, None]
    return [[list(map(text, row)) for row in m.tolist()] for m in both]


def _equilibria(found: Findings) -> list[SteadyState] | None:
    census, names = found.census, [x.name for x in found.model.variables]
    if census is None or (not census.states and (census.continuum or not census.exact)):
        return None
    return [
        SteadyState(dict(zip(names, map(float, s.state), strict=True)), STABILITY[s.side])
        for s in census.states
    ]


def _centre_manifold(found: Findings) -> dict[str, str | float | None] | None:
    if (threshold := found.threshold) is None:
        return None
    numbers = threshold.coefficients
    return {
        "parameter": threshold.parameter.name,
        "critical": threshold.critical,
        "a": None if numbers is None else numbers.a,
        "b": None if numbers is None else numbers.b,
    }


def _notes(found: Findings) -> dict[str, str]:
    notes = {key: f"None found: {reason}." for key, reason in found.reasons.items()}
    if (r0 := found.reproduction) is None:
        notes |= dict.fromkeys(("infected", "disease_free", "F", "V"), notes["r0"])
    else:
        open_form = ["No closed form was found."] * (r0.written_out is None)
        notes["r0"] = " ".join([*r0.notes, *open_form])
        if _matrices(found)[0] is None:
            notes |= dict.fromkeys("FV", "No closed form was found.")
    if found.census is not None:
        notes["equilibria"] = " ".join(census_notes(found, found.census))
    if found.threshold is None:
        notes["centre_manifold"] = notes["bifurcation"]
    elif found.threshold.coefficients is None:
        notes["centre_manifold"] = "The rates have no second derivative at the disease-free state."
    return {key: note for key, note in notes.items() if note}
