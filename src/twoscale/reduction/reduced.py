"""The reduced system as a model of its own."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from twoscale.errors import ReductionError
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.reduction.critical_manifold import Branch, reducible_form
from twoscale.reduction.symbolic.algebra import NoClosedFormError, attempt
from twoscale.reduction.symbolic.manifold import Manifold, series
from twoscale.reduction.symbolic.sheet import NamedExpressions

# Processor seconds for each power of eps. A claim has no numbers to fall back on.
TERM_SECONDS = 8.0


def reduced_model(model: Model, point: Point | None = None, order: int = 0) -> Model:
    """Return x' = f(t, x, h(t, x, eps), eps) through eps^order, with rates in tau at their limits.

    h is `quasi_steady_state(model, point, order)`. Raises ReductionError if it has no closed form.
    """
    form, manifold = reducible_form(model), _manifold(model, point, order)
    if not form.slow:
        raise ReductionError("the model has no slow variable, so its reduced system is empty")
    rhs = tuple(map(manifold.sheet.written_out, series(manifold.rates)))
    if any(e.has(*manifold.names[0]) for e in rhs):
        raise ReductionError("the quasi-steady state has no closed form that could be found")
    return Model(
        name=model.name,
        variables=form.slow,
        rhs=rhs,
        domain=model.domain.extend(*form.initial_totals),
        period=model.period,
        horizon=model.horizon,
        nonnegative=model.nonnegative,
        infected=tuple(
            x
            for x, e in form.combinations.items()
            if e.free_symbols & {*model.variables} <= {*model.infected}
        ),
        origin=model.origin,
    )


def quasi_steady_state(
    model: Model, point: Point | None = None, order: int = 0
) -> dict[sp.Symbol, sp.Expr]:
    """Return the fast variables' roots that have a closed form, in t and the slow variables.

    Of several branches this is the one that the layer reaches at `point`, by default the nominal
    case. Another draw may reach another; `Branch.reach` tells.
    """
    manifold = _manifold(model, point, order)
    values = map(manifold.sheet.written_out, series(manifold.names[: order + 1]))
    roots = zip(manifold.form.fast, values, strict=True)
    return {y: e for y, e in roots if not e.has(*manifold.names[0])}


@lru_cache(maxsize=32)
def _manifold(model: Model, point: Point | None, order: int) -> Manifold:
    point = point or Point(model.domain)
    arrival = Branch(model).arrive(point)
    form, sheet = reducible_form(model), NamedExpressions(model, point)
    try:
        found = Manifold(form, sheet, arrival.slow, arrival.root)
    except NoClosedFormError:
        raise ReductionError("the limit of a rate in tau has no closed form") from None
    for n in range(1, order + 1):
        if not attempt(TERM_SECONDS, found.extend):
            raise ReductionError(f"the terms in eps^{n} of the reduced system could not be derived")
    return found
