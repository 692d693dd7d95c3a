"""The kind `value`: at the nominal values, a formula rounds to the digits that a paper prints."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import sympy as sp

from twoscale.model.arithmetic import number
from twoscale.model.claims import Line, ModelPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.solution_value import solution_values
from twoscale.model.symbols import EPS, TAU, T
from twoscale.model.tokens import NUMBER, normalise


@dataclass(frozen=True, eq=False, kw_only=True)
class Value(ModelPart):
    """`expression` is within half a unit of the last digit of `printed`."""

    kind = "value"
    keys = ("expression", "printed")
    stated = ("expression",)
    quick = True
    nominal = True
    expression: sp.Expr
    printed: str

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        printed = entry.required("printed")
        text = str(printed.data) if type(printed.data) in (int, Decimal) else printed.text()
        # 1.2(3) gives an uncertainty, and not one more digit.
        uncertain = re.search(r"\d\(", text)
        text = (
            normalise(text).replace(" ", "").replace("*10^", "e").replace("(", "").replace(")", "")
        )
        if uncertain or not NUMBER.fullmatch(text[1:] if text[:1] in "+-" else text):
            raise printed.error(
                f'expected a decimal number such as "1.25" or "3.0e-4", not {printed.data!r}'
            )
        with printed.blamed():
            number(text)
        with c.scope.on_solutions():
            expression = entry.required("expression").formula(c.scope)
        for reserved in (T, TAU, EPS):
            if reserved in expression.free_symbols and reserved not in c.domain.symbols:
                remedy = f"give it a value by at(..., {reserved} = 1)"
                if reserved == EPS and solution_values([expression]):
                    remedy = "fix it by with = { eps = 0.01 }"
                elif reserved != EPS and expression.has(*c.model.variables):
                    remedy = "write x(10) for a variable or definition on the solution at t = 10"
                raise entry["expression"].error(f"this depends on {reserved}; {remedy}")
        return cls(**c.about, expression=expression, printed=text)

    @property
    def needs_slow_time(self) -> bool:
        return False

    def lines(self) -> list[Line]:
        return [Line(f"{self.printed} is the rounded value of", (self.shown(self.expression),))]
