"""Forwards to `twoscale.search.surfaces`."""

from __future__ import annotations

import sympy as sp

from twoscale.checks.search import Judge
from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.search.formulas import margin_of
from twoscale.search.surfaces import boundary_points as points_at_edges
from twoscale.search.surfaces import failures_at_boundaries, failures_at_switches

__all__ = ["failures_on_seams", "points_at_edges"]


def failures_on_seams(holds: sp.Basic, domain: Domain, judge: Judge, seed: int) -> list[Point]:
    margin = margin_of(judge)
    at_switches = list(failures_at_switches(holds, domain, margin, seed))
    return at_switches or list(failures_at_boundaries(domain, margin, seed))
