"""The state, t, tau and eps as quantities that a formula is tested over."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from twoscale.model.conditions import on_sides
from twoscale.model.constants import replaced
from twoscale.model.domain import Domain, Quantity, drawn
from twoscale.model.model import Model
from twoscale.model.symbols import EPS, TAU, T, exact, initial, symbol

# Beyond this eps is not small by any paper's standard.
LARGEST_EPS = exact("0.1")
# A search draws eps and tau on a log scale, which must end somewhere; a proof goes on to the limit.
_SMALLEST_EPS, _SHORT_TAU, _LONG_TAU = "1e-12", "1e-4", "1e9"

Values = dict[sp.Symbol, sp.Expr]


def totals(model: Model, symbols: set[sp.Symbol], domain: Domain) -> Values:
    """Return the slow variables among the symbols, written in the model's variables."""
    names = dict(model.slow_names)
    if symbols - {*names, *model.variables, *domain.symbols, T, TAU, EPS}:
        names |= model.form.combinations
    return names


def with_state(model: Model, domain: Domain, *, apart: bool) -> tuple[Domain, Values]:
    """Return a domain in which the variables range as their initial values do, and their symbols.

    The state is the initial value itself, or with `apart` an independent copy named x(t).
    """
    if not apart:
        return domain, {x: initial(x) for x in model.variables}
    state = {x: symbol(f"{x.name}(t)") for x in model.variables}
    copies = {initial(x): state[x] for x in model.variables}

    def copied(e: sp.Expr) -> sp.Expr:
        return replaced(e, copies)

    quantities = [
        replace(
            q,
            name=copies[q.symbol].name,
            symbol=copies[q.symbol],
            value=copied(q.value),
            range=q.range and (copied(q.range[0]), copied(q.range[1])),
        )
        for q in domain.quantities
        if q.symbol in copies
    ]
    assume = [on_sides(c, copied) for c in domain.assume if c.free_symbols & copies.keys()]
    return domain.extend(*quantities, assume=assume), state


def time(model: Model, start: sp.Expr = sp.S.Zero) -> Quantity:
    return drawn("t", start, start, model.final_time)


def with_times(
    model: Model, domain: Domain, symbols: set[sp.Symbol], fixed: Collection[str] = ()
) -> tuple[Domain, list[Domain]]:
    """Add those of t, tau and eps that are used. Return the domain, and its parts to be searched.

    t runs to the horizon, tau over [0, inf) and eps over (0, 0.1]. Together, t = eps tau,
    also if some of them are among the names that --set has `fixed`.
    """
    tied = {T, TAU} <= symbols
    whole = part = domain.extend(*[time(model)] * (T in symbols))
    if EPS in symbols or tied:
        whole = whole.extend(drawn("eps", "0.01", 0, LARGEST_EPS))
        part = part.extend(drawn("eps", "0.01", _SMALLEST_EPS, LARGEST_EPS))
    if TAU not in symbols:
        return whole, [part]
    late = part.extend(drawn("tau", 1, _SHORT_TAU, _LONG_TAU))
    if not tied or "t" in fixed or "tau" in fixed:
        tie = [sp.Eq(T, EPS * TAU, evaluate=False)] * tied
        whole = whole.extend(drawn("tau", 1, 0, sp.oo), assume=tie)
        early = part.extend(drawn("tau", 0, 0, 1))
        return whole, [late.extend(assume=tie)] if tied else [late, early]
    inside = sp.Le(T, model.final_time, evaluate=False)
    layer = late.extend(Quantity("t", T, EPS * TAU), assume=[inside])
    ratio = Quantity("tau", TAU, T / EPS)
    return whole.extend(ratio), [layer, part.extend(ratio)]
