"""The candidates for a claim that is a condition on formulas, whose judge takes microseconds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import inf, isnan

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.smoothness import nodes_of
from twoscale.proof.logic import Literal, comparisons, guards
from twoscale.search.conjuncts import failures_of_conjuncts
from twoscale.search.phases import Candidates, Phase
from twoscale.search.singular import singular_points
from twoscale.search.surfaces import Margin, failures_at_boundaries, failures_at_switches
from twoscale.search.trial import Status, Trial
from twoscale.verdict import Settings

InDoubles = Callable[[Point], Trial]


def candidates_for(
    holds: sp.Basic, domain: Domain, settings: Settings, judge_of: Callable[[sp.Basic], InDoubles]
) -> Candidates:
    """`judge_of` gives a judge in doubles for the condition or a part of it, which only steers."""
    fixed, seed, margin = domain.fix(settings.values), settings.seed, margin_of(judge_of(holds))
    literals = {c: Literal.of(c) for c in comparisons(holds)}
    sides = [side for c in literals for side in c.args]
    gaps = [h for h in literals.values() if h.op != "=="]
    return {
        Phase.SINGULAR: partial(
            singular_points, fixed, sides, seed, gaps=gaps, excuses=_excuses(holds)
        ),
        Phase.SWITCHES: partial(failures_at_switches, holds, fixed, margin, seed),
        Phase.BOUNDARIES: partial(failures_at_boundaries, fixed, margin, seed),
        Phase.MULTISTART: partial(
            failures_of_conjuncts, holds, fixed, lambda part: margin_of(judge_of(part)), settings
        ),
    }


def margin_of(judge: InDoubles) -> Margin:
    def margin(point: Point) -> float:
        trial = judge(point)
        return (
            -inf if trial.status is Status.FAILS else inf if isnan(trial.margin) else trial.margin
        )

    return margin


def _excuses(holds: sp.Basic) -> dict[Literal, Sequence[Literal]]:
    """Return for each guard and comparison under an `or` those that stand in where it fails."""
    found: dict[Literal, list[Literal]] = defaultdict(list)
    for either in (e for e in nodes_of([holds]) if isinstance(e, sp.Or)):
        needs = {
            part: {*guards([part]), *map(Literal.of, comparisons(part))} for part in either.args
        }
        for guard in set().union(*needs.values()):
            others = [part for part in either.args if guard not in needs[part]]
            found[guard] += [Literal.of(c) for part in others for c in comparisons(part)]
    return dict(found)
