"""The sections of `twoscale analyse`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from twoscale.analysis.findings import Findings
from twoscale.analysis.threshold import Threshold
from twoscale.dynamics.equilibria import Census, Steady
from twoscale.model.point import describe
from twoscale.model.symbols import initial, symbol
from twoscale.ode.formulas import Formulas
from twoscale.policy import SMALL_EPS
from twoscale.report.reduction.page import Item, Line, Section, Table
from twoscale.report.reduction.r0 import threshold_items
from twoscale.report.reduction.sections import Legend

SENSITIVITY, BIFURCATION = "Elasticities of R0", "Bifurcation at R0 = 1"
STABILITY = {-1: "stable", 0: None, 1: "unstable"}
# The equilibria side by side in one table.
_COLUMNS = 5
_MEANING = {
    "forward": "stable endemic states leave the disease-free state where R0 rises above 1",
    "backward": "unstable endemic states exist for R0 a little below 1, so R0 < 1 need not end the "
    "infection",
}


def sections(found: Findings) -> tuple[Section, ...]:
    def missing(title: str, part: str) -> Section:
        return Section(title, (f"None found: {found.reasons[part]}.",))

    made = [
        missing("Conservation laws", "conservation_laws")
        if found.laws is None
        else Section("Conservation laws", tuple(_laws(found, found.laws)))
    ]
    title = "Basic reproduction number"
    if (r0 := found.reproduction) is None:
        made.append(missing(title, "r0"))
    else:
        made.append(Legend(r0.sheet).section(title, threshold_items(r0.model, r0)))
        made.append(
            missing(SENSITIVITY, "sensitivity")
            if found.elasticities is None
            else Section(SENSITIVITY, tuple(_elasticities(found.elasticities)))
        )
    made.append(
        missing("Equilibria", "equilibria")
        if found.census is None
        else Section("Equilibria", tuple(_equilibria(found, found.census)))
    )
    if found.threshold is not None:
        made.append(Section(BIFURCATION, tuple(_bifurcation(found, found.threshold))))
    elif r0 is not None:
        made.append(missing(BIFURCATION, "bifurcation"))
    return tuple(made)


def _laws(found: Findings, laws: Sequence[sp.Expr]) -> Iterator[Item]:
    if not laws:
        yield "No linear combination of the variables is constant."
    starts = {x: initial(x) for x in found.model.variables}
    for law, total in zip(laws, law_values(found), strict=True):
        yield Line(law, (law.xreplace(starts),), number=total)


def law_values(found: Findings) -> list[float]:
    """Return the value of each conservation law."""
    starts = {x: initial(x) for x in found.model.variables}
    if not found.laws:
        return []
    values = Formulas(law.xreplace(starts) for law in found.laws)(found.point, SMALL_EPS)
    return [float(x) for x in values]


def by_size(elasticities: dict[str, float]) -> list[tuple[str, float]]:
    """Return those that are not 0, the largest first."""
    return sorted(((p, e) for p, e in elasticities.items() if e), key=lambda row: -abs(row[1]))


def _elasticities(elasticities: dict[str, float]) -> Iterator[Item]:
    if rows := by_size(elasticities):
        yield "The per cent by which R0 changes when a parameter p rises by 1%, (p/R0) dR0/dp:"
        yield Table(("parameter", "elasticity"), tuple((symbol(p), f"{e:+.4f}") for p, e in rows))
    if others := [p for p, e in elasticities.items() if not e]:
        yield f"It is 0 for {', '.join(others)}."
    elif not rows:
        yield "R0 has a derivative by no parameter."


def census_notes(found: Findings, census: Census) -> Iterator[str]:
    """Yield what limits the list of equilibria, in sentences."""
    if census.continuum:
        member = describe(found.model.variables, census.members[0].state)
        yield f"There is a continuum of equilibria, which is not listed; one of them is {member}."
    if not census.exact:
        yield f"The search was numerical, and may have missed some: {census.note}."
    if any(not steady.side for steady in census.states):
        yield "Where the stability is open, the linear terms do not decide it."


def _equilibria(found: Findings, census: Census) -> Iterator[Item]:
    count = len(census.states)
    scope = [
        *["states >= 0"] * found.model.nonnegative,
        *["the totals of the initial values"] * bool(found.laws),
        *[f"eps = {SMALL_EPS:g}, which stands for small eps"] * found.field.has_eps,
    ]
    noun = f"{'isolated ' * census.continuum}equilibri{'um' if count == 1 else 'a'}"
    opening = f"Exactly {count} {noun}" if census.exact else f"{count} {noun} found"
    if not count:
        opening = f"No {noun}{'' if census.exact else ' found'}"
    yield opening + (f", with {' and '.join(scope)}." if scope else ".")
    for first in range(0, count, _COLUMNS):
        yield _table(found, census.states[first : first + _COLUMNS], first + 1)
    yield from census_notes(found, census)


def _table(found: Findings, states: Sequence[Steady], first: int) -> Table:
    variables = found.model.variables
    rows: list[tuple[sp.Expr | str, ...]] = [
        (x, *(f"{float(s.state[i]):.6g}" for s in states)) for i, x in enumerate(variables)
    ]
    if found.reproduction is not None:
        infected = [variables.index(x) for x in found.reproduction.infected]
        rows.insert(0, ("kind", *(_kind(s, infected) for s in states)))
    rows.append(("stability", *(STABILITY[s.side] or "open" for s in states)))
    rows.append(("spectral abscissa", *(f"{s.rate:.4g}" for s in states)))
    return Table(("", *(str(first + k) for k in range(len(states)))), tuple(rows))


def _kind(steady: Steady, infected: Sequence[int]) -> str:
    if min(steady.state) < 0:
        return "not >= 0"
    return "endemic" if any(steady.state[i] for i in infected) else "disease-free"


def _bifurcation(found: Findings, threshold: Threshold) -> Iterator[Item]:
    p, numbers = threshold.parameter, threshold.coefficients
    yield f"It is {threshold.direction}: {_MEANING[threshold.direction]}."
    yield (
        f"The parameter that is varied is {p}, nominally {found.point[p]:.6g}. "
        f"R0 = 1 at {p} = {threshold.critical:.8g}."
    )
    if numbers is not None:
        yield "There the centre-manifold coefficients of Castillo-Chavez and Song are"
        yield Table((), ((symbol("a"), f"{numbers.a:.6g}"), (symbol("b"), f"{numbers.b:.6g}")))
        w = describe(found.model.variables, numbers.w)
        yield f"for null vectors with v.w = 1, where w has {w}."
    if numbers is None or not numbers.a:
        yield "The terms of second order do not decide, so the branch itself was followed."
