"""The result of `scales`, as data and in each printed form."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import sympy as sp

from twoscale.errors import InputError
from twoscale.model.printer import text
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, T, initial
from twoscale.policy import NEUTRAL
from twoscale.reduction.symbolic.algebra import attempt
from twoscale.reduction.symbolic.manifold import Manifold
from twoscale.reduction.symbolic.sheet import NamedExpressions
from twoscale.report.reduction.accuracy import percent, small_variables
from twoscale.report.reduction.page import (
    Item,
    Line,
    Section,
    Table,
    as_html,
    as_latex,
    as_text,
    names,
)
from twoscale.report.reduction.sections import Legend
from twoscale.timescales.ranking import GOOD, Measured, Survey
from twoscale.timescales.spectrum import LEAST_GAP
from twoscale.timescales.terms import Scaling

# Processor seconds for the formulas of one candidate.
FORMULA_SECONDS = 1.2
_COLUMNS = 6
_AT_ONE = {EPS: sp.S.One}


@dataclass(frozen=True)
class Candidate:
    """A limit that reduces the model: `large` are divided by eps, and `small` multiplied by it."""

    large: tuple[str, ...]
    small: tuple[str, ...]
    # The number of slow variables, conserved totals among them.
    dimension: int
    # At the model's own values, with the layer term: the largest over the horizon, relative to each
    # variable's largest size. `error` is the largest of `errors`.
    error: float
    errors: Mapping[str, float]
    # Each slow variable's derivative, where that has a closed form.
    reduced: Mapping[str, sp.Expr]
    # The model file with eps.
    text: str = field(repr=False)


@dataclass(frozen=True)
class Scales:
    """A model's time scales, and the limits that reduce it. Print it, or call a method.

    >>> import twoscale
    >>> found = twoscale.scales("sis-age:sis")
    >>> found.candidates, found.good
    ((), False)
    """

    name: str
    horizon: float
    # For some times, 1/|eigenvalue| of each mode that no conservation law holds, shortest first.
    time_scales: Mapping[float, Sequence[float]]
    # Best first.
    candidates: tuple[Candidate, ...]
    # The limits that there was no time to measure, in words.
    unfinished: tuple[str, ...]
    _sections: tuple[Section, ...] = field(repr=False)

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Gather the results, and derive the formulas."""
        ranked, modes = survey.ranked(), _modes(survey)
        shown = [_described(k, found) for k, found in enumerate(ranked, 1)]
        return cls(
            name=survey.model.name,
            horizon=survey.spectrum.end,
            time_scales={t: list(map(_time_scale, row)) for t, row in modes.items()},
            candidates=tuple(candidate for candidate, _ in shown),
            unfinished=tuple(map(_limit, survey.unfinished)),
            _sections=(
                Section("Time scales", tuple(_time_scales(modes))),
                Section("Reductions", tuple(_overview(survey, ranked))),
                *(section for _, section in shown),
            ),
        )

    @property
    def good(self) -> bool:
        """Whether the best candidate's error is at most 10%."""
        return any(c.error <= GOOD for c in self.candidates)

    def pick(self, number: int) -> str:
        """Return the model file of a candidate, counted from 1. At eps = 1 it is the original."""
        if type(number) is not int or not 1 <= number <= len(self.candidates):
            known = f"choose from 1 to {len(self.candidates)}" if self.candidates else "it has none"
            raise InputError(f"--pick {number!r:.50}: {self.name} has no such candidate; {known}")
        return self.candidates[number - 1].text

    @property
    def _title(self) -> str:
        return f"{self.name}, at its nominal values up to t = {self.horizon:.6g}"

    def __str__(self) -> str:
        return as_text(self._title, self._sections)

    def latex(self) -> str:
        """Return the same as a part of a LaTeX document that loads amsmath."""
        return as_latex(self._title, self._sections)

    def json(self) -> str:
        """Return what `twoscale scales --json` writes."""
        keys = ("large", "small", "dimension", "error", "errors")
        data = {
            "model": self.name,
            "horizon": self.horizon,
            "time_scales": [
                {"t": t, "scales": [x if np.isfinite(x) else None for x in row]}
                for t, row in self.time_scales.items()
            ],
            "good": self.good,
            "unfinished": self.unfinished,
            "candidates": [
                {key: getattr(c, key) for key in keys}
                | {"reduced": {x: text(e) for x, e in c.reduced.items()}}
                for c in self.candidates
            ],
        }
        return json.dumps(data, indent=2, allow_nan=False) + "\n"

    def _repr_html_(self) -> str:
        return as_html(self._title, self._sections)

    def _repr_latex_(self) -> str:
        return self.latex()


def _modes(survey: Survey) -> dict[float, list[complex]]:
    """Return the eigenvalues at a few times, the largest first, without the zeros of the laws."""
    spectrum, found = survey.spectrum, {}
    for k in np.linspace(0, len(spectrum.times) - 1, _COLUMNS).round().astype(int):
        row = sorted(spectrum.eigenvalues[k].tolist(), key=abs, reverse=True)
        kept = row[: len(row) - len(survey.laws)]
        found[float(spectrum.times[k])] = [z * (abs(z) > NEUTRAL * abs(row[0])) for z in kept]
    return found


def _time_scale(eigenvalue: complex) -> float:
    return 1 / abs(eigenvalue) if eigenvalue else float("inf")


def _time_scales(modes: Mapping[float, Sequence[complex]]) -> Iterator[Item]:
    def cell(z: complex) -> str:
        return "+" * (z.real > NEUTRAL * abs(z)) + f"{_time_scale(z):.3g}"

    rows = enumerate(zip(*modes.values(), strict=True), 1)
    if table := tuple((f"mode {k}", *map(cell, row)) for k, row in rows):
        yield "Each is 1/|eigenvalue| of the Jacobian along the solution; + marks growth."
        yield Table(("t", *(f"{t:.3g}" for t in modes)), table)
    else:
        yield "There are none: every variable is constant."


def _overview(survey: Survey, ranked: Sequence[Measured]) -> Iterator[Item]:
    if survey.model.horizon is None:
        yield "The file gives no horizon. If the slow motion needs longer, give one by --horizon."
    if survey.unfinished:
        yield f"There was no time to measure: {'; '.join(map(_limit, survey.unfinished))}."
    if not ranked:
        yield f"No reduction is good: none was found. {_why_none(survey)}"
        yield from (f"With {_limit(s)}: {reason}." for s, reason in survey.rejected.items())
        return
    if ranked[0].error > GOOD:
        yield f"No reduction is good at these values: each has an error over {percent(GOOD)}."
    yield (
        "The error is the largest up to the horizon, with the layer term, relative to each "
        "variable's largest size. --pick N prints a candidate as a model file with eps."
    )
    rows = (
        (
            str(k),
            names(c.scaling.large),
            names(c.scaling.small),
            str(len(c.form.slow)),
            percent(c.error),
        )
        for k, c in enumerate(ranked, 1)
    )
    yield Table(("N", "large", "small", "slow variables", "error"), tuple(rows))


def _why_none(survey: Survey) -> str:
    moving = len(survey.model.variables) - len(survey.laws)
    if moving < 2:
        return "A reduction needs two variables that no conservation law fixes."
    if all(survey.spectrum.gap(m) < LEAST_GAP for m in range(1, moving)):
        return "No mode both dies out within the horizon and is clearly faster than the rest."
    return (
        "Some modes are fast, but no limit of the parameters that multiply terms gave a manifold "
        "that attracts up to the horizon. A rate that is written as a number is never scaled."
    )


def _limit(scaling: Scaling) -> str:
    groups = {"large": scaling.large, "small": scaling.small}
    return " and ".join(f"{names(group)} {size}" for size, group in groups.items() if group)


def _described(number: int, found: Measured) -> tuple[Candidate, Section]:
    model, arrival = found.accuracy.model, found.accuracy.bound(0).arrival
    form, sheet = found.form, NamedExpressions(model, found.accuracy.point)

    def derive() -> Manifold:
        manifold = Manifold(form, sheet, arrival.slow, arrival.root)
        if found.small and len(manifold.names) == 1:
            manifold.extend()
        return manifold

    items: list[str | Line] = [f"Slow: {names(form.slow)}. Fast: {names(form.fast)}."]
    items += [Line(x, (e,)) for x, e in form.combinations.items() if x != e]
    rates = {}
    if (manifold := attempt(FORMULA_SECONDS, derive)) is None:
        items += _unsolved(form)
    else:
        items += _reduced_system(manifold, found.small)
        rates = dict(zip(form.slow, map(sheet.written_out, manifold.rates[0]), strict=True))
    items += [Line(e.xreplace(_AT_ONE), (initial(x),)) for x, e in model.offsets.items()]
    worst = max(found.errors, key=found.errors.__getitem__)
    items += [*small_variables(found.small), f"The error is {percent(found.error)}, in {worst}."]
    candidate = Candidate(
        large=tuple(p.name for p in found.scaling.large),
        small=tuple(p.name for p in found.scaling.small),
        dimension=len(found.form.slow),
        error=found.error,
        errors={x.name: error for x, error in found.errors.items()},
        reduced={x.name: e for x, e in rates.items() if not e.free_symbols & sheet.unsolved},
        text=found.text,
    )
    known = (h for row in manifold.names for h in row) if manifold else ()
    title = f"Candidate {number}: {_limit(found.scaling)}"
    return candidate, Legend(sheet, known).section(title, items)


def _unsolved(form: SlowFast) -> Iterator[str | Line]:
    """State the reduced system by its equations, in which eps tends to 0."""
    yield "No formula was found in time. The reduced system is the limit for small eps of"
    layer = [*[sp.S.Zero] * form.held, *form.a]
    for x, f, a in zip(form.slow, form.f, layer, strict=True):
        yield Line(x, (f + a / EPS,), time=T)
    yield "on the manifold"
    yield from (Line(sp.S.Zero, (g.xreplace({EPS: sp.S.Zero}),)) for g in form.g)


def _reduced_system(manifold: Manifold, small: Sequence[sp.Symbol]) -> Iterator[str | Line]:
    """At eps = 1 each fast variable is its leading term, so it takes the place of that name."""
    form, sheet = manifold.form, manifold.sheet
    terms = {y: manifold.names[y in small][i] for i, y in enumerate(form.fast)}
    dropped = {
        h: sp.S.Zero for h, y in zip(manifold.names[0], form.fast, strict=True) if y in small
    }
    plain = dropped | {h: y for y, h in terms.items()}
    yield "The reduced system is"
    for x, rate in zip(form.slow, manifold.rates[0], strict=True):
        yield Line(x, (rate.xreplace(plain),), time=T)
    yield "on the manifold"
    for y, h in terms.items():
        if h in sheet.formulas:
            yield Line(y, (sheet.formulas[h].xreplace(plain),))
    yield from (Line(sp.S.Zero, (e.xreplace(plain),)) for e in manifold.equations)
    for x, e in form.restore.items():
        if x != e:
            leading = e if x in small else e.xreplace(dict.fromkeys(small, sp.S.Zero))
            yield Line(x, (leading.xreplace(_AT_ONE),))
