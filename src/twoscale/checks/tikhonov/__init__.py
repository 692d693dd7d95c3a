"""The kind `tikhonov`: the hypotheses of Tikhonov's theorem hold along the reduced solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import sympy as sp

from twoscale.model.claims import Line, ModelPart
from twoscale.model.context import Context
from twoscale.model.entry import Entry
from twoscale.model.point import to_float
from twoscale.model.printer import text
from twoscale.model.quantities import constant
from twoscale.model.small_eps import in_fast_time, slow_horizon
from twoscale.model.symbols import EPS, exact
from twoscale.policy import SMALL_EPS


@dataclass(frozen=True, eq=False, kw_only=True)
class Tikhonov(ModelPart):
    """Tikhonov's hypotheses hold along the reduced solution, up to the time `end`."""

    kind = "tikhonov"
    keys = ("until",)
    asymptotic = True
    time_fields = ("end",)
    end: sp.Expr

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        allowed = [EPS] * in_fast_time(c.model)
        until = entry["until"]
        end = constant(until, c.scope, allowed) if until else slow_horizon(c.model)
        if not to_float(end.xreplace(c.domain.values({EPS: exact(SMALL_EPS)}))) > 0:
            raise entry["until"].error("this must be a positive time")
        return cls(**c.about, end=end)

    def lines(self) -> list[Line]:
        return [Line(f"Tikhonov's hypotheses hold up to t = {text(self.end)}")]
