"""Points on both sides of the switches in a model's parameters, which random draws may miss."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.point import Point
from twoscale.model.smoothness import switches
from twoscale.search.phases import Suspect
from twoscale.search.singular import singular_points
from twoscale.verdict import Settings


def switch_points(
    domain: Domain, formulas: Iterable[sp.Expr], settings: Settings
) -> Iterator[Point | Suspect]:
    """Yield points at and beside each kink or jump that the domain's quantities alone decide."""
    known = set(domain.symbols)
    if kinks := [sp.Abs(e, evaluate=False) for e in switches(formulas) if e.free_symbols <= known]:
        yield from singular_points(domain.fix(settings.values), kinks, settings.seed)
