"""What a caller asks `solve` for, checked and made ready."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from twoscale import limits
from twoscale.errors import InputError, SolveError, suggestion
from twoscale.expr.tape import Floats, nearest
from twoscale.model.arithmetic import number
from twoscale.model.model import Model
from twoscale.model.names import match
from twoscale.model.parser import Parser
from twoscale.model.point import to_float
from twoscale.model.scope import Scope
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.model.tokens import normalise
from twoscale.ode.full import full_system
from twoscale.ode.program import Program

Number = float | str | Fraction | Decimal

# A derived value whose rounding error may exceed this fraction of it is worked out precisely.
DERIVED_ERROR = 1e-14
DERIVED_DIGITS = 60
# Beyond these, 1/eps and the squares of times leave the range of doubles.
SMALLEST_EPS, LARGEST = 1e-100, 1e100


def fraction(place: str, value: object) -> Fraction:
    """Return a number as typed, exactly: 0.1, 1e-3 or 1/3."""
    if isinstance(value, Fraction):
        return value
    text = normalise(str(value)).strip()
    try:
        top, slash, bottom = text.partition("/")
        above, below = number(Decimal(top)), number(Decimal(bottom if slash else 1))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except InvalidOperation:
        wanted = "expected a number such as 0.5, 1e-3 or 1/3"
        raise InputError(f"{place}: {wanted}, not '{text[:50]}'") from None
    if below == 0:
        raise InputError(f"{place}: division by zero")
    return Fraction(above.p * below.q, above.q * below.p)


def whole(name: str, value: int, limit: int, least: int = 1) -> None:
    """Raise InputError unless the value is a whole number from `least` to `limit`."""
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= limit:
        raise InputError(
            f"{name}: expected a whole number from {least} to the limit of {limit:,}, not {value!r}"
        )


def _double(place: str, value: object) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return value
    return nearest(fraction(place, value))


class Plan:
    """Everything symbolic about solving a model with some values set and some columns shown."""

    def __init__(self, model: Model, keys: tuple[str, ...], show: tuple[str, ...] | None) -> None:
        self.full = full = full_system(model)
        given = [_quantity(model, key) for key in keys]
        if len(set(given)) < len(given):
            twice = next(s for s in given if given.count(s) > 1)
            raise InputError(f"{model.origin}: {twice} is set twice")
        self.variable_names = tuple(x.name for x in model.variables)
        self.names = self.variable_names if show is None else show
        columns = [] if show is None else [_column(model, name) for name in show]
        used = symbols_of(columns)
        shown = [s for s in model.domain.symbols if s in used]
        # The initial values, the system's parameters, and then what only the columns need.
        self.symbols = [*full.initial, *full.parameters, EPS, *shown]
        self.variables = slice(len(full.initial))
        self.parameters = slice(len(full.initial), len(self.symbols) - len(shown))
        values = model.domain.values({s: s for s in (*given, EPS)})
        self.quantities = Program([values[s] for s in self.symbols], [*given, EPS])
        # Where nothing is derived, the quantities are the nominal ones with those given put in.
        inputs = [*given, EPS]
        self.derived = not all(values[s].is_Rational or values[s] in inputs for s in self.symbols)
        self._nominal = np.array([to_float(values[s]) for s in self.symbols])
        self._places = [
            (i, inputs.index(values[s])) for i, s in enumerate(self.symbols) if values[s] in inputs
        ]
        self.columns: Program | None = None
        if show is not None:
            # A symbol that is listed twice takes its value from either place.
            self.columns = Program(columns, [T, *model.variables, *self.symbols])

    def copied(self, given: list[float]) -> tuple[Floats, None]:
        """Return the quantities where none is derived, and so there is no error to bound."""
        quantities = self._nominal.copy()
        for i, k in self._places:
            quantities[i] = given[k]
        return quantities, None


def _quantity(model: Model, key: str) -> sp.Symbol:
    table = {q.name: q.symbol for q in model.domain.quantities}
    name = match(str(key).strip().removesuffix("(0)"), table)
    if name is not None:
        return table[name]
    advice = suggestion(str(key), table)
    if key in ("eps", "ε"):
        advice = "; the small parameter has an option of its own"
    elif key in model.definitions:
        advice = "; it is a definition, so set the parameters in it"
    raise InputError(f"{model.origin}: no parameter or initial value '{key}' to set{advice}")


def _column(model: Model, name: str) -> sp.Expr:
    scope = Scope.of(model)
    try:
        return scope.expand(Parser(name, scope).expression()).xreplace({TAU: T / EPS})
    except InputError as error:
        raise InputError(f"{model.origin}: show: {error}") from None


_plan = lru_cache(maxsize=256)(Plan)


@dataclass
class Request:
    """One call of `solve`: its plan, with the times and values both as given and in doubles."""

    plan: Plan
    # As given; a float means the decimal that it prints as.
    asked: list[Number] | Floats
    given: list[Number]
    # The times and the plan's quantities in doubles.
    times: Floats
    quantities: Floats
    ascending: bool

    @cached_property
    def exact_times(self) -> list[Fraction]:
        return [Fraction(str(t)) if isinstance(t, float) else fraction("", t) for t in self.asked]

    @property
    def eps(self) -> Fraction:
        return fraction("eps", self.given[-1])

    def precise(self, digits: int) -> list[mpmath.mpf]:
        """Return the plan's quantities to so many digits."""
        return self.plan.quantities.precise([fraction("", x) for x in self.given], digits)


def request(
    model: Model,
    times: Iterable[Number] | Number,
    eps: Number,
    values: Mapping[str, Number] | None,
    show: Iterable[str] | None,
) -> Request:
    """Check the arguments of `solve`. Raises InputError, naming the one at fault."""
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from twoscale.load(path), not {model!r:.50}")
    values = values or {}
    if show is not None:
        show = tuple(str(x).strip() for x in (show.split(",") if isinstance(show, str) else show))
        if not show or not all(show):
            raise InputError("show: a name is missing")
    plan = _plan(model, tuple(values), show)
    floats = [*(_double(name, x) for name, x in values.items()), _double("eps", eps)]
    if not SMALLEST_EPS <= floats[-1] <= LARGEST:
        bounds = f"from {SMALLEST_EPS} to {LARGEST}"
        raise InputError(f"eps: expected a positive number {bounds}, not {str(eps)[:50]}")
    asked, at, ascending = _times(times)
    quantities, errors = plan.quantities.bounded(floats) if plan.derived else plan.copied(floats)
    made = Request(plan, asked, [*values.values(), eps], at, quantities, ascending)
    if errors is not None and not (errors <= DERIVED_ERROR * np.abs(quantities)).all():
        precise = made.precise(DERIVED_DIGITS)
        quantities[:] = precise
        for symbol, value in zip(plan.symbols, precise, strict=True):
            if value != value:
                raise SolveError(f"{symbol} has no real value with the values given", 0.0)
    return made


def _times(times: Any) -> tuple[list[Number] | Floats, Floats, bool]:
    plain = isinstance(times, np.ndarray) and times.dtype == float and times.ndim == 1
    if not plain:
        if isinstance(times, str):
            times = times.split(",")
        listed = isinstance(times, Iterable) and getattr(times, "ndim", None) != 0
        times = [t for t, _ in zip(times if listed else [times], range(limits.OUTPUT_TIMES + 1))]  # noqa: B905
    if not 0 < len(times) <= limits.OUTPUT_TIMES:
        raise InputError(f"times: expected from 1 to the limit of {limits.OUTPUT_TIMES:,} times")
    at = times.copy() if plain else np.array([_double("times", t) for t in times])
    ascending = bool((at[1:] >= at[:-1]).all())
    low, high = (at[0], at[-1]) if ascending else (at.min(), at.max())
    if not (low >= 0 and high <= LARGEST):
        bad = times[int(np.argmin((at >= 0) & (at <= LARGEST)))]
        raise InputError(f"times: expected numbers from 0 to {LARGEST}, not {str(bad)[:50]}")
    return at if plain else times, at, ascending
