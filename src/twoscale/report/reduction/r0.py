"""The section of `twoscale reduce` on R0."""

from __future__ import annotations

import sympy as sp

from twoscale.model.model import Model
from twoscale.model.point import describe
from twoscale.model.symbols import Mean, symbol, symbols_of
from twoscale.reduction.r0.derive import Reproduction
from twoscale.report.reduction.page import Items, Line, names


def threshold_items(model: Model, found: Reproduction) -> Items:
    system, infected = found.generation.free, found.infected
    if found.state is not None:
        yield "The disease-free state is"
        yield from (Line(x, (found.state.get(x, sp.S.Zero),)) for x in model.variables)
    else:
        verb = "passes through" if system.periodic else "is"
        values = describe(system.variables, found.free.state)
        yield f"The disease-free state has no closed form. Nominally it {verb} {values}."
        if found.matrices is not None and symbols_of(found.matrices) & found.sheet.unsolved:
            yield "Below, x_free is the value of x there."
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
    yield from found.notes
    early = found.frozen if found.qualifier and not system.periodic else None
    if early is not None and early.written_out is not None:
        yield "With the rates frozen at t = 0:"
        yield Line(symbol("R0_start"), (early.written_out,), number=early.number)


def _number(found: Reproduction, *, periodic: bool) -> Items:
    formula, r0 = found.formula, symbol("R0")
    if not periodic:
        yield "R0 is the spectral radius of F V^-1."
    elif formula is None:
        yield "In general, averaged rates do not give R0."
    elif formula.has(Mean):
        yield "Averages give R0 here, since each group of infected classes acts as one."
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
