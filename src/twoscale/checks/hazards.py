"""Forwards to `twoscale.search.singular`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import sympy as sp

from twoscale.checks.search import Judge, WithCandidates
from twoscale.model.domain import Domain
from twoscale.proof.logic import Literal
from twoscale.search.phases import Phase
from twoscale.search.singular import no_value, place, singular_points
from twoscale.verdict import Settings

__all__ = ["no_value", "place", "watchful"]


def watchful(
    judge: Judge,
    domain: Domain,
    formulas: Sequence[sp.Expr],
    settings: Settings,
    *,
    gaps: Sequence[Literal] = (),
    excuses: Mapping[Literal, Sequence[Literal]] | None = None,
) -> Judge:
    fixed = domain.fix(settings.values)
    points = partial(singular_points, fixed, formulas, settings.seed, gaps=gaps, excuses=excuses)
    return WithCandidates(judge, Phase.SINGULAR, points)
