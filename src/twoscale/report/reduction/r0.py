"""The section of `twoscale reduce` on R0."""

from __future__ import annotations

import sympy as sp

from twoscale.model.model import Model
from twoscale.model.point import describe
from twoscale.model.symbols import Mean, symbol
from twoscale.reduction.r0.derive import Reproduction
from twoscale.report.reduction.page import Items, Line, names


def threshold_items(model: Model, found: Reproduction) -> Items:
    system, infected = found.generation.free, model.infected
    if found.state is not None:
        yield "The disease-free state, as eps tends to 0, keeps the conserved totals:"
        yield from (Line(x, (found.state.get(x, sp.S.Zero),)) for x in model.variables)
    else:
        verb = "passes through" if system.periodic else "is"
        values = describe(system.variables, found.free.state)
        yield f"The disease-free state has no closed form. Nominally it {verb} {values}."
    how = (
        "as the file gives them"
        if model.new_infections
        else "which new_infections in [model] can override"
    )
    yield f"Each infected class changes by F - V, with the new infections F, {how}:"
    for x in infected:
        yield Line(symbol(f"F_{x}"), (found.new[x],))
        yield Line(symbol(f"V_{x}"), (found.sheet.tidy(-found.transitions[x]),))
    if found.matrices is not None:
        order = f", in the order {names(infected)}" if len(infected) > 1 else ""
        yield f"Linearised at that state{order}:"
        yield from (
            Line(symbol(n), (sp.ImmutableMatrix(m),))
            for n, m in zip("FV", found.matrices, strict=True)
        )
    yield from _number(found, periodic=system.periodic)


def _number(found: Reproduction, *, periodic: bool) -> Items:
    formula, r0 = found.formula, symbol("R0")
    if not periodic:
        yield "R0 is the spectral radius of F V^-1, as eps tends to 0."
    else:
        yield "R0 divides F so that the largest Floquet multiplier is 1, as eps tends to 0."
        if formula is None:
            yield "In general, averaged rates do not give that number."
        elif formula.has(Mean):
            yield "Averages give it here: in that limit no two infected classes interact."
    if len(found.groups) > 1:
        for k, (members, e) in enumerate(found.groups.items(), 1):
            yield f"For {names(members)}:"
            yield Line(
                symbol(f"R0_{k}"), (e,), number=found.sheet.value(found.sheet.written_out(e))
            )
        formula = sp.Max(*(symbol(f"R0_{k + 1}") for k in range(len(found.groups))), evaluate=False)
    if formula is None:
        yield f"No closed form was found. Nominally R0 = {found.number:.8g}."
        return
    yield Line(r0, (formula,), number=found.number)
    if formula.is_Pow and formula.exp.is_Rational and formula.exp.p == 1:
        yield "Counted over a whole cycle of transmission, the same threshold is"
        yield Line(r0**formula.exp.q, (formula.base,), number=found.number**formula.exp.q)
