"""The printed reductions beside those that twoscale derives from the full systems."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import sympy as sp

from twoscale.checks.run import check
from twoscale.model.claims import Claim, Custom, Relation
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.scope import formula
from twoscale.verdict import Outcome, Settings


def _reduced(model: Model) -> Iterable[sp.Expr]:
    from twoscale.reduction.reduced import reduced_model

    return reduced_model(model).rhs


def _compare(
    model: Model,
    derive: Callable[[Model], Iterable[sp.Expr]],
    printed: Iterable[sp.Expr],
    domain: Domain,
    settings: Settings,
) -> Outcome:
    pairs = zip(derive(model), printed, strict=True)
    holds = sp.And(*(sp.Eq(a, b, evaluate=False) for a, b in pairs), evaluate=False)
    return check(Relation(model=model, domain=domain, holds=holds), settings)


def _agrees(
    name: str,
    model: Model,
    derive: Callable[[Model], Iterable[sp.Expr]],
    printed: Iterable[sp.Expr],
) -> Claim:
    """Return one more part of a claim. It derives only when run, so that listing stays quick."""
    run = partial(_compare, model, derive, tuple(printed))
    return Claim(id=name, parts=(Custom(kind="relation", run=run, domain=model.domain),))


def derived_claims() -> list[Claim]:
    from twoscale.catalogue import model

    sis, malaria, low_death = map(model, ("vector-sis", "malaria", "malaria:low_death"))
    rates = [formula(low_death, text) for text in ("f_N", "f_I", "f_R")]
    return [
        _agrees("vector-sis/qss", sis, _reduced, [formula(sis, "f0")]),
        _agrees("malaria/reduction", malaria, _reduced, model("malaria:reduced").rhs),
        _agrees("malaria/low-death", low_death, _reduced, rates),
    ]
