"""The public `solve`: a model's full system at given times, with digits that can be trusted."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from twoscale import limits
from twoscale.errors import InputError, SolveError, suggestion
from twoscale.expr.tape import Floats
from twoscale.isolation import isolated
from twoscale.model.model import Model
from twoscale.ode.confirm import (
    DOUBLE_DIGITS,
    MARGINS,
    Table,
    columns,
    in_doubles,
    precise_columns,
    precisely,
    underflow_notes,
)
from twoscale.ode.control import DEFAULT_FLOOR, PrecisionError, RoundingError
from twoscale.ode.extinction import Extinction, extinction
from twoscale.ode.request import Number, Request, fraction, request, whole

# A single solve is trusted only while its measured rounding noise stays under this fraction.
NOISE_LIMIT = 1e-10
# A notebook shows this many rows at each end of a long solution.
_ENDS = 10


@dataclass(frozen=True, eq=False)
class Solution:
    """Named columns at the times asked for, in their order.

    `values` has a row for each time: floats, or mpmath numbers if digits were asked for. `digits`
    counts the right digits of each value; a value near a crossing of zero has fewer. `notes` says
    in words where digits could not be had.

    >>> import twoscale
    >>> solution = twoscale.solve(twoscale.load("vector-sis"), [0, 1])
    >>> solution.names
    ('I_h', 'I_v')
    >>> solution["I_h"].round(3).tolist()
    [100.0, 3813.898]
    >>> solution.csv().splitlines()[:2]
    ['t,I_h,I_v', '0,100,2000']
    """

    names: tuple[str, ...]
    times: Floats
    values: NDArray[Any]
    digits: NDArray[np.int_]
    notes: tuple[str, ...] = ()
    _asked: Sequence[Number] | Floats = field(default=(), repr=False)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """Return a column by its name, or the times for "t"."""
        if name not in self.names:
            if name == "t":
                return self.times
            raise InputError(f"the solution has no '{name}'{suggestion(str(name), self.names)}")
        return self.values[:, self.names.index(name)]

    def csv(self) -> str:
        """Return a header `t,<names>` and a row for each time, with only the right digits."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["t", *self.names])
        writer.writerows(self._rows(slice(None)))
        return text.getvalue()

    def _repr_html_(self) -> str:
        from twoscale.model.notebook import numbers

        if len(self.times) <= 2 * _ENDS:
            return numbers(("t", *self.names), self._rows(slice(None)), self.notes)
        first, last = self._rows(slice(_ENDS)), self._rows(slice(-_ENDS, None))
        rows = [*first, ["⋮"] * (1 + len(self.names)), *last]
        return numbers(("t", *self.names), rows, (f"{len(self.times)} rows", *self.notes))

    def _rows(self, which: slice) -> Iterator[list[str]]:
        most = max(int(self.digits.max()), 17)
        chosen = self._asked[which], self.values[which], self.digits[which].tolist()
        for t, row, digits in zip(*chosen, strict=True):
            yield [_time(t, most), *map(_rounded, row, digits)]


def _time(t: Number, digits: int) -> str:
    if isinstance(t, float):
        return str(t).removesuffix(".0")
    exact = fraction("times", t)
    digits = max(digits, len(str(exact.numerator)))
    return format(Context(prec=digits).divide(exact.numerator, exact.denominator), "g")


def _rounded(x: float | mpmath.mpf, digits: int) -> str:
    if digits == 0 or x == 0:
        return "0"
    if isinstance(x, float):
        return f"{x:.{digits}g}"
    return str(mpmath.nstr(x, digits, strip_zeros=False, min_fixed=-5, max_fixed=digits))


@isolated
def solve(
    model: Model,
    times: Iterable[Number] | Number,
    *,
    eps: Number = 0.01,
    values: Mapping[str, Number] | None = None,
    digits: int | None = None,
    show: Iterable[str] | None = None,
    confirm: bool = True,
) -> Solution:
    """Solve the model's full system from t = 0.

    `values` sets parameters and initial values by name, and whatever depends on them follows.
    `show` names the columns: variables, slow variables, parameters or definitions. A float means
    the decimal that it prints as. The result has about 11 digits, or exactly `digits`. `eps` has
    no effect on a model without it. In a `nonnegative` model, and without `digits`, a variable that
    reaches 0 under a root stays there.

    A second solve confirms the digits, and the precision rises if they are not there.
    `confirm=False` skips it, unless the first solve itself shows trouble with rounding.

    Raises InputError for bad input, and SolveError, with the time and the cause, for a solve that
    cannot be finished or whose digits cannot be had.

    >>> import twoscale
    >>> model = twoscale.load("vector-sis")
    >>> solve(model, [1], eps=0.01).values.round(3).tolist()
    [[3813.898, 27460.507]]
    >>> solve(model, [1], values={"I_h": 0, "I_v": 0}, show=["I_h"], digits=30).values.tolist()
    [[mpf('0.0')]]
    """
    if digits is not None:
        whole("digits", digits, limits.DIGITS)
    asked = request(model, times, eps, values, show)
    if digits is None and (gone := extinction(model, asked)):
        table = _after(gone, asked, values, confirm=confirm)
    elif digits is None:
        table = _as_doubles(asked, confirm=confirm)
    elif confirm:
        table = precisely(asked, digits)
    else:
        found = precise_columns(asked, digits + MARGINS[0])[0]
        defined = (found == found).all()
        table = Table(found, np.full(found.shape, digits)) if defined else precisely(asked, digits)
    return Solution(
        asked.plan.names, asked.times, table.values, table.digits, table.notes, asked.asked
    )


def _after(
    gone: Extinction, asked: Request, values: Mapping[str, Number] | None, *, confirm: bool
) -> Table:
    """Solve on with a variable at 0. A further one may run out in its turn."""
    x = gone.variable.name
    gated = re.compile(rf"(?<!\w){re.escape(x)}(?![\w(])")
    show = [gated.sub(f"({x}*(t < {gone.time!r}))", name) for name in asked.plan.names]
    eps = asked.given[-1]
    found = solve(gone.model, asked.asked, eps=eps, values=values, show=show, confirm=confirm)
    note = f"{x} reaches 0 at t = {gone.end:.6g}, and stays there"
    return Table(found.values, found.digits, (note, *found.notes))


def _as_doubles(asked: Request, *, confirm: bool) -> Table:
    """Solve in doubles if their digits hold, and else at high precision, rounded to doubles."""
    refusal = None
    try:
        table = None if confirm else _unconfirmed(asked)
        table = table or in_doubles(asked)
    except (PrecisionError, RoundingError) as error:
        table, refusal = None, error
    if table is not None:
        return table
    try:
        table = precisely(asked, DOUBLE_DIGITS)
    except SolveError:
        if isinstance(refusal, RoundingError):
            raise refusal from None
        raise
    values = table.values.astype(float)
    if not np.isfinite(values).all():
        time = asked.times[~np.isfinite(values).all(axis=1)].min()
        raise SolveError("a value is too large for doubles; ask for digits", float(time))
    lost = (np.abs(values) < DEFAULT_FLOOR) & (table.values != 0)
    notes = underflow_notes(asked, asked.plan.names, lost)
    return Table(np.where(lost, 0.0, values), table.digits, table.notes + notes)


def _unconfirmed(asked: Request) -> Table | None:
    """Return one solve's columns, or None if it shows that rounding matters."""
    plan, times, x = asked.plan, asked.times, asked.quantities
    order = None if asked.ascending else np.argsort(times)
    at = times if order is None else times[order]
    y, path = plan.full.system.sample(x[plan.variables], at, x[plan.parameters])
    if path is not None and path.noisier_than(NOISE_LIMIT):
        return None
    if order is not None:
        y[order] = y.copy()
    if plan.columns is not None:
        y, rounding = columns(asked, times, y, x)
        if not (rounding <= NOISE_LIMIT * np.abs(y).max(axis=0)).all():
            return None
    return Table(y, np.full(y.shape, DOUBLE_DIGITS))
