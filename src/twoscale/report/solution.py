"""A solution as pictures, each column with the reduced solution beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from twoscale.errors import ReductionError, SolveError
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.parser import Parser
from twoscale.model.point import Point
from twoscale.model.scope import Scope
from twoscale.model.small_eps import depends_on_eps, for_small_eps, in_fast_time, in_own_time
from twoscale.ode.formulas import Formulas
from twoscale.ode.solution import solve
from twoscale.plots import Plot, Series
from twoscale.reduction.expansion import Expansion
from twoscale.reduction.normal_hyperbolicity import LossOfHyperbolicity

# More than a panel has pixels. The further times close in on t = 0, where the layer is.
_EVEN, _EARLY, _FIRST = 2000, 200, 1e-6
# The reduced solution is drawn up to this fraction of the time at which its manifold is lost.
_SHORT_OF = 0.999


def plots(
    model: Model, end: float, eps: Fraction, values: Mapping[str, Fraction], names: Sequence[str]
) -> tuple[list[Plot], str]:
    """Return a plot on [0, end] for each name, and why the reduced solution stops or is missing.

    The digits are not confirmed again: the caller has solved up to `end` already.
    """
    times = end * np.union1d(np.linspace(0, 1, _EVEN + 1), np.geomspace(_FIRST, 1, _EARLY))
    full = solve(model, times, eps=eps, values=values, show=names, confirm=False)
    curves = [[Series("", times, full[name])] for name in names]
    note = ""
    if depends_on_eps(model):
        rows, note = _reduced(_fixed(model, values), float(eps), times, names)
        for k, series in enumerate(curves):
            series[0] = replace(series[0], label=f"full system, eps = {float(eps):g}")
            if len(rows):
                series.append(Series("reduced system", times[: len(rows)], rows[:, k], "dashed"))
    panels = zip(names, curves, strict=True)
    return [Plot(name, "t", "", tuple(series)) for name, series in panels], note


def _fixed(model: Model, values: Mapping[str, Fraction]) -> Model:
    known = {q.name for q in model.domain.quantities}
    named = {match(name.removesuffix("(0)"), known) or name: x for name, x in values.items()}
    return replace(model, domain=model.domain.fix(named))


def _reduced(model: Model, eps: float, times: Floats, names: Sequence[str]) -> tuple[Floats, str]:
    """Return the columns on the critical manifold, at as many of the times as it attracts."""
    slow, note = times * eps if in_fast_time(model) else times, ""
    try:
        twin = for_small_eps(model)
        bound = Expansion(twin, 0).bind(Point(twin.domain))
        try:
            states = bound.evaluate(eps, slow, layer=False)
        except LossOfHyperbolicity as loss:
            if not loss.time > 0:
                raise
            why = in_own_time(str(loss)) if in_fast_time(model) else loss
            note = f"the reduced solution ends early: {why}"
            states = bound.evaluate(eps, slow[slow < _SHORT_OF * loss.time], layer=False)
    except (ReductionError, SolveError) as error:
        return np.empty(0), f"no reduced solution is drawn: {error}"
    scope, given = Scope.of(model), model.domain.values()
    # Written out, since a quantity may be a formula in eps.
    columns = [scope.expand(Parser(name, scope).expression()).xreplace(given) for name in names]
    at = Formulas(columns, model.variables)
    return at(Point(twin.domain), eps, times[: len(states)], states), note
