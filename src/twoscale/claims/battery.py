"""The standard claims for a model file that has none."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy as sp

from twoscale.checks.invariant import Invariant
from twoscale.checks.order import Order
from twoscale.checks.r0 import DerivedThreshold
from twoscale.checks.tikhonov import Tikhonov
from twoscale.model.claims import Claim, Part
from twoscale.model.model import Model
from twoscale.model.printer import text
from twoscale.model.small_eps import depends_on_eps, slow_horizon


def battery(model: Model) -> list[Claim]:
    """Return the claims `<name>/auto-...`. Nothing is derived or solved until one is checked."""
    return [
        Claim(
            id=f"{model.name}/auto-{name}",
            parts=(part,),
            statement=statement,
            source="standard battery",
        )
        for name, statement, part in _claims(model)
    ]


def fitting(model: Model, claims: Iterable[Claim]) -> list[Claim]:
    """Leave out the claims about eps if the model has none. They still run if they are named."""
    has_eps = depends_on_eps(model)
    return [c for c in claims if has_eps or not isinstance(c.parts[0], Tikhonov | Order)]


def _claims(model: Model) -> Iterator[tuple[str, str, Part]]:
    domain, end = model.domain, slow_horizon(model)
    span = f"on [0, {text(end)}]"
    yield (
        "tikhonov",
        f"The layer reaches an isolated quasi-steady state, which attracts uniformly {span}.",
        Tikhonov(model=model, domain=domain, end=end),
    )
    terms = ("The reduced solution and its layer term give", "The expansion through eps^1 gives")
    for n, words in enumerate(terms):
        yield (
            f"order-{n + 1}",
            f"{words} every variable with an error O(eps{'^2' * n}) {span}.",
            Order(
                model=model,
                domain=domain,
                order=sp.Integer(n + 1),
                interval=(sp.S.Zero, end),
                expansion=n,
            ),
        )
    if model.nonnegative:
        cone = tuple(sp.Ge(x, 0, evaluate=False) for x in model.variables)
        yield (
            "positivity",
            "No variable turns negative.",
            Invariant(model=model, domain=domain, constraints=cone),
        )
    # A file that was just imported names no infected variables, and would have nothing to check.
    if model.infected or not (model.nonnegative or depends_on_eps(model)):
        yield (
            "r0",
            "Infection grows from the disease-free state exactly when the derived R0 exceeds 1.",
            DerivedThreshold(model=model, domain=domain),
        )
