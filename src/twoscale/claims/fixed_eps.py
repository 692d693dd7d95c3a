"""A claim about given values of eps, restated as a claim about a model without a small parameter.

eps becomes an ordinary parameter and tau becomes t/eps, so no check can take the limit by mistake.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import sympy as sp

from twoscale.model.claims import ModelPart
from twoscale.model.domain import Domain, Quantity
from twoscale.model.model import Model
from twoscale.model.restate import Swap, swapped_domain, swapping, with_formulas, writing_out
from twoscale.model.small_eps import totals
from twoscale.model.symbols import EPS, TAU, T, symbol

P = TypeVar("P", bound=ModelPart)

# It has the name of EPS, which is all that --set and a counterexample go by.
PARAMETER = symbol("eps")


def at_fixed_eps(part: P, eps: Quantity) -> P:
    """Return the part with `eps` as one more parameter of its model and of its domain."""
    swap = {EPS: PARAMETER, TAU: T / PARAMETER}
    model = _model(part.model, eps, swap)
    if part.pointwise and not any(e.has(T) for e in part.expressions):
        # Without t, a relation speaks of every tau >= 0 and not only of those within the horizon.
        swap = {EPS: PARAMETER}
    else:
        # tau/t has no value at t = 0, although t cancels.
        part = with_formulas(part, writing_out({TAU: T / EPS}))
    domain = _domain(part.domain, eps, swap)
    return replace(with_formulas(part, swapping(swap)), model=model, domain=domain)


def _model(model: Model, eps: Quantity, swap: Swap) -> Model:
    domain = _domain(model.domain, Quantity(eps.name, EPS, eps.value), swap)
    swapped = with_formulas(model, swapping(swap))
    return replace(swapped, domain=domain, slow_names=totals(model), claims=[])


def _domain(domain: Domain, eps: Quantity, swap: Swap) -> Domain:
    swapped = swapped_domain(domain.extend(eps), swap)
    # Formulas were read with eps > 0, which bounds given by formulas need not ensure.
    positive = [sp.Gt(PARAMETER, 0, evaluate=False)] if eps.needs else []
    return Domain(swapped.quantities, (*swapped.assume, *positive))
