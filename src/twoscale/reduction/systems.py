"""The vector field that a claim speaks of: the full system's, or the reduced one's."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from twoscale.dynamics.vector_field import VectorField
from twoscale.model.claims import SystemPart
from twoscale.model.domain import Domain
from twoscale.model.model import Model
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.reduction.critical_manifold import reducible_form
from twoscale.reduction.reduced import quasi_steady_state, reduced_model
from twoscale.search.sampler import Sampler
from twoscale.verdict import Settings


def full_field(part: SystemPart, settings: Settings) -> VectorField:
    model = part.model
    known = {*model.variables, *model.slow_names, *part.domain.symbols, T, TAU, EPS}
    derived = model.form.combinations if symbols_of(part.expressions) - known else {}
    return VectorField(model, part.domain, settings.values, {**derived, **model.slow_names})


def field_of(part: SystemPart, settings: Settings) -> VectorField:
    """Return the full or the reduced system. Raises ReductionError if there is no reduction."""
    if not part.is_reduced:
        return full_field(part, settings)
    domain = part.domain.fix(settings.values)
    reduced, roots = _reduced(part.model, domain, settings.seed, part.expansion)
    added = (q for q in reduced.domain.quantities if q.symbol not in part.domain.position)
    known = roots if part.expansion else {**roots, EPS: sp.S.Zero}
    aliases = {x: e.xreplace(known) for x, e in reducible_form(part.model).restore.items()}
    return VectorField(reduced, part.domain.extend(*added), settings.values, aliases)


@lru_cache(maxsize=16)
def _reduced(
    model: Model, domain: Domain, seed: int, order: int
) -> tuple[Model, dict[sp.Symbol, sp.Expr]]:
    """Kept, since the mutants and the repairs of a claim all need the same one."""
    nominal = next(Sampler(domain, seed).points(), None)
    return reduced_model(model, nominal, order), quasi_steady_state(model, nominal, order)
