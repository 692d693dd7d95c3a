"""Where the layer of a non-standard form ends, by the first integrals of its separable pairs."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations
from math import isclose

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.symbols import T, initial
from twoscale.reduction.symbolic.algebra import SAME_ROOT, is_writable, solve_near
from twoscale.reduction.symbolic.manifold import Manifold


@dataclass(frozen=True)
class Landing:
    """What the layer conserves, and the slow variables at its end that have a formula."""

    integrals: tuple[sp.Expr, ...]
    start: dict[sp.Symbol, sp.Expr]


def landing(manifold: Manifold, domain: Domain, *, transient: bool) -> Landing:
    """With `transient` the layer's rates hold tau, and the manifold knows only their limits."""
    form, sheet = manifold.form, manifold.sheet
    moved, start = form.slow[form.held :], {x: initial(x) for x in form.slow}
    rates = dict(zip((*moved, *form.fast), (*form.a, *manifold.g0), strict=True))
    at_start = {T: sp.S.Zero, **form.start, **{y: initial(y) for y in form.fast}}
    if not transient and all(domain.eliminate(e.xreplace(at_start)) == 0 for e in rates.values()):
        return Landing((), start)
    integrals = () if transient else _integrals(manifold, rates, at_start)
    root = dict(zip(form.fast, manifold.terms[0], strict=True))
    ends = [sheet.written_out(h.xreplace(root)) - h.xreplace(at_start) for h in integrals]
    held = {x: at_start[x] for x in (T, *form.slow[: form.held])}
    solved = solve_near([e.xreplace(held) for e in ends], moved, sheet).solved
    closed = {x: e for x, e in solved.items() if not e.has(*moved, *sheet.unsolved)}
    return Landing(integrals, {x: e for x, e in start.items() if x not in moved} | closed)


def _integrals(
    manifold: Manifold, rates: dict[sp.Symbol, sp.Expr], at_start: dict[sp.Symbol, sp.Expr]
) -> tuple[sp.Expr, ...]:
    """If du/dv = p(u) q(v), the integral of 1/p less that of q is constant along the layer."""
    sheet, found = manifold.sheet, []
    groups = {u: {u} for u in rates}
    for u, v in permutations(reversed(rates), 2):
        if v in groups[u] or rates[u] == 0 or rates[v] == 0:
            continue
        slope = sp.factor(rates[u] / rates[v])
        parts = None if slope.has(*rates.keys() - {u, v}) else sp.separatevars(slope, [u, v], True)
        if not parts:
            continue
        left, right = sp.integrate(1 / parts[u], u), sp.integrate(parts[v], v)
        h = sp.expand_mul(left - parts["coeff"] * right)
        # A logarithm may have been taken on the wrong side of its pole.
        if is_writable(h) and isclose(
            sheet.value(h), sheet.value(h.xreplace(at_start)), rel_tol=SAME_ROOT
        ):
            found.append(h)
            groups |= dict.fromkeys(joined := groups[u] | groups[v], joined)
    return tuple(found)
