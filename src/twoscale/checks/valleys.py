"""Forwards to `twoscale.search.conjuncts`."""

from __future__ import annotations

import sympy as sp

from twoscale.checks.comparison import Decider
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.conjuncts import failures_of_conjuncts
from twoscale.search.formulas import margin_of
from twoscale.search.surfaces import Margin
from twoscale.verdict import Settings


def failures_in_valleys(holds: sp.Basic, domain: Domain, settings: Settings) -> list[Point]:
    def margin(part: sp.Basic) -> Margin:
        return margin_of(Decider(part, domain, None).judge)

    return list(failures_of_conjuncts(holds, domain, margin, settings))
