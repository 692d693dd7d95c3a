"""The section of `twoscale reduce --eps` on the measured error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_DOWN, Context
from math import inf

import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.model.model import Model
from twoscale.model.small_eps import in_own_time
from twoscale.reduction.accuracy import LEAST_EPS, MOST_EPS, Accuracy
from twoscale.report.reduction.page import Item, Section, Table, names

TOLERANCE = 0.01
# Rounded down, so that the eps that is shown still meets the tolerance.
_SHOWN = Context(prec=3, rounding=ROUND_DOWN)


@dataclass
class Errors:
    """For each order that could be measured: the variables' errors, and the largest eps."""

    errors: dict[int, Mapping[str, float]] = field(default_factory=dict)
    largest_eps: dict[int, float | None] = field(default_factory=dict)
    small: Sequence[sp.Symbol] = ()
    notes: list[str] = field(default_factory=list)


def percent(error: float) -> str:
    return f"{100 * error:.3g}%" if error < 10 else f"{100 * error:.0f}%"


def small_variables(small: Sequence[sp.Symbol]) -> Iterator[str]:
    if small:
        yield f"Of size eps, and so measured with one more power of it: {names(small)}."


def measured(model: Model, expansion: int, eps: float) -> Errors:
    """Return the errors of the orders 0 to `expansion`. What fails leaves a note."""
    accuracy, found = Accuracy(model), Errors()
    variables = [x.name for x in model.variables]
    for n in range(expansion + 1):
        try:
            try:
                row = accuracy.errors(n, eps).tolist()
                found.errors[n] = dict(zip(variables, row, strict=True))
                found.small = [model.variables[i] for i in accuracy.small(accuracy.full(eps))]
            except SolveError as error:
                found.notes.append(f"Order {n} could not be measured at this eps: {error}.")
            found.largest_eps[n] = accuracy.largest_eps(n, TOLERANCE)
        except ReductionError as error:
            found.notes.append(f"There is no error to measure from order {n} on: {error}.")
            break
    return found


def section(found: Errors, eps: float, *, fast_time: bool) -> Section:
    notes = map(in_own_time, found.notes) if fast_time else found.notes
    return Section(f"Error at eps = {eps:.6g}", (*_items(found), *notes))


def _items(found: Errors) -> Iterator[Item]:
    if columns := list(found.errors.values()):
        yield (
            "Measured at the nominal values, with the layer terms: the largest up to the horizon, "
            "relative to each variable's largest size."
        )
        rows = ((x, *(percent(column[x]) for column in columns)) for x in columns[0])
        yield Table(("through", *(f"eps^{n}" for n in found.errors)), tuple(rows))
    yield from small_variables(found.small)
    for n, largest in found.largest_eps.items():
        if largest is None:
            extent = f"was not seen under {percent(TOLERANCE)} at any eps down to {LEAST_EPS:g}"
        else:
            end = MOST_EPS if largest == inf else float(_SHOWN.create_decimal(largest))
            beyond = ", the largest that was tried" * (largest == inf)
            extent = f"stays under {percent(TOLERANCE)} up to eps = {end:g}{beyond}"
        yield f"Through eps^{n}, the error {extent}."
