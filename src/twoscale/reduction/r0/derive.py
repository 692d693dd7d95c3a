"""Derive R0 for a model: the split, the nominal number, and formulas where they can be found."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import isclose

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError
from twoscale.expr.rational import size
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.symbols import EPS
from twoscale.ode.precision import DOUBLES
from twoscale.reduction.r0.disease_free import DiseaseFree, DiseaseFreeState
from twoscale.reduction.r0.formula import block_numbers
from twoscale.reduction.r0.number import PHASES, NextGeneration
from twoscale.reduction.r0.split import Split, candidates
from twoscale.reduction.symbolic.algebra import attempt
from twoscale.reduction.symbolic.manifold import as_written
from twoscale.reduction.symbolic.sheet import NamedExpressions

STATE_SECONDS, FORMULA_SECONDS = 1.5, 1.5
# A formula must give the nominal number. The frozen rates of a wholly fast infection are averaged
# on a grid, which kinks make this inexact.
AGREEMENT = 1e-4


@dataclass(frozen=True)
class Reproduction:
    """Formulas are in the names of `sheet`. Those that have no closed form are None or empty."""

    sheet: NamedExpressions
    generation: NextGeneration
    free: DiseaseFreeState
    number: float
    new: Split
    transitions: Split
    state: dict[sp.Symbol, sp.Expr] | None = None
    matrices: tuple[sp.Matrix, sp.Matrix] | None = None
    # The number of each group of classes that infects itself, such as a strain.
    groups: dict[tuple[sp.Symbol, ...], sp.Expr] = field(default_factory=dict)

    @property
    def formula(self) -> sp.Expr | None:
        numbers = list(self.groups.values())
        return sp.Max(*numbers, evaluate=False) if len(numbers) > 1 else next(iter(numbers), None)

    @property
    def written_out(self) -> sp.Expr | None:
        """The formula in the model's parameters and initial values."""
        numbers = [self.sheet.written_out(e) for e in self.groups.values()]
        return sp.Max(*numbers, evaluate=False) if len(numbers) > 1 else next(iter(numbers), None)


def reproduction(model: Model, point: Point) -> Reproduction:
    """Raises ReductionError if there is no disease-free state, or no valid split."""
    sheet, system = NamedExpressions(model, point), DiseaseFree(model)
    free = system.settle(point)
    rhs = model.rhs
    if not model.new_infections:
        form = as_written(model, sheet)
        rhs = tuple(f + g / EPS for f, g in zip(form.regular, form.singular, strict=True))
    rates = dict(zip(model.variables, rhs, strict=True))
    new, generation = _split(system, rates, point, free, sheet)
    rest = {x: _without(rates[x], new[x], sheet) for x in model.infected}
    found = Reproduction(sheet, generation, free, generation.number(point, free), new, rest)
    state = attempt(STATE_SECONDS, lambda: system.formulas(rhs, free, sheet))
    if state is None:
        return found
    found = replace(found, state=state)
    return attempt(FORMULA_SECONDS, lambda: _with_formulas(found, system, state)) or found


def _without(rate: sp.Expr, new: sp.Expr, sheet: NamedExpressions) -> sp.Expr:
    """Return rate - new. Only if terms then fail to cancel is it multiplied out."""
    return sheet.tidy(min(rate - new, sp.expand_mul(rate - new), key=size))


def _split(
    system: DiseaseFree, rates: Split, point: Point, free: DiseaseFreeState, sheet: NamedExpressions
) -> tuple[Split, NextGeneration]:
    model = system.model
    times = free.time + free.span * (PHASES[::7] if system.periodic else np.zeros(1))
    arguments = system.arguments(point, times, system.advance(point, free.state, free.time, times))

    def adds(term: sp.Expr) -> bool:
        program = system.compile(list(system.linearise([sheet.written_out(term)])))
        slopes = DOUBLES.run(program, *arguments)
        return bool((slopes >= 0).all() and slopes.any())

    given = {x: model.new_infections.get(x, sp.S.Zero) for x in model.infected}
    objection = ""
    for new in [given] if model.new_infections else candidates(model, rates, adds):
        generation = NextGeneration(system, {x: sheet.written_out(e) for x, e in new.items()})
        if not (objection := generation.objection(point, free)):
            return new, generation
    whose = "[model] new_infections" if model.new_infections else "every split tried"
    raise ReductionError(f"R0 is not defined: with {whose}, {objection}")


def _with_formulas(found: Reproduction, system: DiseaseFree, state: Split) -> Reproduction:
    sheet, infected = found.sheet, system.model.infected

    def at_rest(e: sp.Expr) -> sp.Expr:
        return sheet.tidy(system.at_last(e, sheet).xreplace(state))

    f = system.linearise([found.new[x] for x in infected]).applyfunc(at_rest)
    v = system.linearise([-found.transitions[x] for x in infected]).applyfunc(at_rest)
    found = replace(found, matrices=(f, v))
    period = system.model.period if system.periodic else None
    numbers = attempt(FORMULA_SECONDS * 0.8, lambda: block_numbers(f, v, period, sheet)) or []
    values = [sheet.value(sheet.written_out(e)) for _, e in numbers]
    if not isclose(max(values, default=-1), found.number, rel_tol=AGREEMENT):
        return found
    return replace(found, groups={tuple(infected[i] for i in block): e for block, e in numbers})
