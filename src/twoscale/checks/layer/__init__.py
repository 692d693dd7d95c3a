"""The kind `layer`: formulas in tau solve dy/dtau = g(0, x(0), y, 0) from y(0)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from twoscale.errors import ReductionError
from twoscale.model.claims import Formulas, Line, ModelPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.symbols import TAU, symbols_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer(ModelPart):
    """Formulas in tau for some of the variables."""

    kind = "layer"
    keys = ("formulas",)
    stated = ("formulas",)
    asymptotic = True
    formulas: Formulas

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        return cls(**c.about, formulas=c.formulas(entry.required("formulas")))

    def in_slow_time(self) -> Self:
        if TAU in symbols_of(self.expressions):
            raise ReductionError(
                "tau is t/eps, and the model is in fast time: write its layer in t"
            )
        return super().in_slow_time()

    def lines(self) -> list[Line]:
        return [Line("the layer equation is solved by", self.equations(self.formulas))]
