"""The printed reductions beside those that twoscale derives from the full systems."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import TYPE_CHECKING

import sympy as sp

from twoscale.checks.relation import Relation
from twoscale.claims.run import check
from twoscale.errors import ReductionError
from twoscale.model.claims import Claim, Custom
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.scope import formula
from twoscale.verdict import Outcome, Settings

if TYPE_CHECKING:
    from twoscale.report.reduction.summary import Reduction

# A field of Reduction -> a variable's name -> the paper's formula.
Printed = Mapping[str, Mapping[str, sp.Expr]]


@cache
def _reduction(model: Model, expansion: int) -> Reduction:
    from twoscale.report.reduction.summary import reduce

    return reduce(model, expansion=expansion)


def _compare(
    model: Model, expansion: int, printed: Printed, domain: Domain, settings: Settings
) -> Outcome:
    equations = []
    for field, formulas in printed.items():
        derived = getattr(_reduction(model, expansion), field)
        if missing := formulas.keys() - derived.keys():
            raise ReductionError(f"no closed form was derived for {min(missing)} ({field})")
        equations += [sp.Eq(derived[x], e, evaluate=False) for x, e in formulas.items()]
    holds = sp.And(*equations, evaluate=False)
    return check(Relation(model=model, domain=domain, holds=holds), settings)


def _agrees(name: str, model: Model, expansion: int, **printed: Mapping[str, sp.Expr]) -> Claim:
    """Return one more part of a claim. It derives only when run, so that listing stays quick."""
    run = partial(_compare, model, expansion, printed)
    return Claim(id=name, parts=(Custom(kind="relation", run=run, domain=model.domain),))


def _read(model: Model, **texts: str) -> dict[str, sp.Expr]:
    return {name: formula(model, text) for name, text in texts.items()}


def derived_claims() -> list[Claim]:
    from twoscale.catalogue import model

    sis, malaria, low_death = map(model, ("vector-sis", "malaria", "malaria:low_death"))
    printed = model("malaria:reduced")
    return [
        _agrees(
            "vector-sis/qss", sis, 0, manifold=_read(sis, I_v="phi"), reduced=_read(sis, I_h="f0")
        ),
        _agrees(
            "vector-sis/bulk",
            sis,
            1,
            manifold=_read(sis, I_v="phi + eps * h1"),
            reduced=_read(sis, I_h="bulk"),
        ),
        _agrees(
            "vector-sis/layers",
            sis,
            1,
            start=_read(sis, I_h="I_h(0) + eps * s"),
            layers=_read(sis, I_h="eps * p1", I_v="q0 + eps * q1"),
        ),
        _agrees(
            "malaria/reduction",
            malaria,
            0,
            manifold=_read(malaria, N_v="V", I_v="phi"),
            reduced={x.name: f for x, f in zip(printed.variables, printed.rhs, strict=True)},
        ),
        _agrees(
            "malaria/low-death",
            low_death,
            0,
            reduced=_read(low_death, N_h="f_N", I_h="f_I", R_h="f_R"),
        ),
    ]
