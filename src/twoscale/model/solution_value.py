"""x(T) and x(inf): a value on the solution, which a formula holds as one more symbol."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Self

import sympy as sp

from twoscale.model.symbols import symbols_of

A_TIME = "for the solution at each time write x(T), with T in 'forall'"


class SolutionValue(sp.Symbol):  # type: ignore[misc]
    """The variable `of` at a `time`, or the limit of the formula `of` if that time is infinite.

    It is an atom, so no substitution or derivative can mistake its variable for the state.
    """

    __slots__ = ("of", "time")
    of: sp.Expr
    time: sp.Expr

    def __new__(cls, name: str, of: sp.Expr, time: sp.Expr) -> Self:
        value: Self = sp.Symbol.__xnew__(cls, name, real=True)
        value.of, value.time = of, time
        return value

    def __getnewargs_ex__(self) -> tuple[tuple[str, sp.Expr, sp.Expr], dict[str, bool]]:
        return (self.name, self.of, self.time), {}

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.of, self.time)


def solution_values(expressions: Iterable[sp.Basic]) -> list[SolutionValue]:
    """Return those that the formulas hold, by name."""
    return sorted((s for s in symbols_of(expressions) if isinstance(s, SolutionValue)), key=str)
