"""Derive R0 for a model: the split, the nominal number, and formulas where they can be found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from math import isclose

import numpy as np
import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.expr.rational import size
from twoscale.model.model import Model
from twoscale.model.point import Point, describe
from twoscale.model.smoothness import bare
from twoscale.model.symbols import EPS, TAU, Mean, T, symbols_of
from twoscale.ode.formulas import Formulas
from twoscale.ode.precision import DOUBLES
from twoscale.proof.means import exact_mean
from twoscale.reduction.r0.disease_free import DiseaseFree, DiseaseFreeState
from twoscale.reduction.r0.formula import block_numbers
from twoscale.reduction.r0.infected import guess_infected
from twoscale.reduction.r0.number import PHASES, NextGeneration
from twoscale.reduction.r0.population import generic_laws
from twoscale.reduction.r0.split import Split, candidates
from twoscale.reduction.r0.terms import continued, is_loss, terms
from twoscale.reduction.symbolic.algebra import attempt
from twoscale.reduction.symbolic.manifold import as_written
from twoscale.reduction.symbolic.sheet import NamedExpressions

STATE_SECONDS, MATRIX_SECONDS, FORMULA_SECONDS = 2.0, 1.5, 2.0
# A formula must give the nominal number. The frozen rates of a wholly fast infection are averaged
# on a grid, which kinks make this inexact.
AGREEMENT = 1e-4
# Rates that have decayed are read at a late time, where they are not quite 0.
VANISHED = 1e-8
# R0 may repeat the disease-free state, so a longer formula of it is better named.
LONGEST_STATE = 10


@dataclass(frozen=True)
class Reproduction:
    """Formulas are in the names of `sheet`. Those that have no closed form are None or empty."""

    sheet: NamedExpressions
    generation: NextGeneration
    point: Point
    free: DiseaseFreeState
    number: float
    new: Split
    transitions: Split
    guessed: bool = False
    # The uninfected variables at the disease-free state.
    state: dict[sp.Symbol, sp.Expr] | None = None
    matrices: tuple[sp.Matrix, sp.Matrix] | None = None
    # The number of each group of classes that infects itself, such as a strain.
    groups: dict[tuple[sp.Symbol, ...], sp.Expr] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.generation.free.model

    @property
    def infected(self) -> tuple[sp.Symbol, ...]:
        return self.model.infected

    @property
    def steady(self) -> bool:
        """Whether the disease-free state is an equilibrium."""
        return self.free.steady and not self.generation.free.periodic

    @property
    def disease_free(self) -> dict[sp.Symbol, float]:
        """Every variable at the disease-free state; if that is periodic, at phase 0."""
        values = dict(zip(self.generation.free.variables, self.free.state, strict=True))
        zeros = {x: 0.0 for x, e in (self.state or {}).items() if e == 0}
        return {x: float((values | zeros).get(x, 0.0)) for x in self.model.variables}

    @property
    def formula(self) -> sp.Expr | None:
        return _largest(list(self.groups.values()))

    @property
    def written_out(self) -> sp.Expr | None:
        """The formula in the model's parameters and initial values."""
        numbers = [self.sheet.written_out(e) for e in self.groups.values()]
        return None if symbols_of(numbers) & self.sheet.unsolved else _largest(numbers)

    @cached_property
    def qualifier(self) -> str:
        """What kind of value the number is, if the rates change in time; else ""."""
        system = self.generation.free
        if system.periodic:
            return "the periodic value, by which F must be divided for a Floquet multiplier of 1"
        if not system.forced:
            return ""
        late, early = "the late-time value, with the rates at their limits", self.frozen
        if early is None:
            return late
        if isclose(early.number, self.number, rel_tol=VANISHED):
            return ""
        return f"{late}; with the rates frozen at t = 0 it is {early.number:.6g}"

    @cached_property
    def frozen(self) -> Reproduction | None:
        """R0 with the rates held at their values at t = 0, as papers on an outbreak state it."""
        start = {T: sp.S.Zero}
        rhs = tuple(e.xreplace(start) for e in self.model.rhs)
        new = {x: self.sheet.written_out(e).xreplace(start) for x, e in self.new.items()}
        model = replace(self.model, rhs=rhs, written=(), new_infections=new)
        try:
            return reproduction(model, self.point)
        except (ReductionError, SolveError):
            return None

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know to use the number, in sentences."""
        system, found = self.generation.free, []
        if self.guessed:
            names = ", ".join(x.name for x in self.infected)
            found.append(f"The infected variables were guessed from the equations: {names}.")
        if self.qualifier:
            found.append(f"R0 is {self.qualifier}.")
        if symbols_of(self.model.rhs) & {EPS, TAU}:
            found.append("R0 is the limit as eps tends to 0.")
        # A variable that never changes, as an imported N, is a parameter.
        fixed = {x for x, e in zip(self.model.variables, self.model.rhs, strict=True) if e == 0}
        laws = [
            law
            for law in generic_laws(system.variables, system.rhs)
            if any(c and x not in fixed for x, c in zip(system.variables, law, strict=True))
        ]
        if not self.free.steady:
            found.append(
                "Without infection the state does not come to rest, but the rates that infection "
                f"meets do; they are read at t = {self.free.time:g}."
            )
        elif laws:
            held = [x for x, *column in zip(system.variables, *laws, strict=True) if any(column)]
            state = describe(held, map(self.disease_free.__getitem__, held))
            found.append(
                "The disease-free states form a continuum. R0 is taken at the one that the initial "
                f"values lead to, with the infected of a closed population susceptible: {state}."
            )
        if (laws or not self.free.steady) and not system.forced and (early := self._at_start()):
            found.append(
                f"That is a late-time state; at the initial one the number is {early:.6g}."
            )
        return tuple(found)

    def _at_start(self) -> float | None:
        """Return the number before the uninfected have settled, if it is another."""
        start = replace(self.free, state=Formulas(self.generation.free.start)(self.point), time=0.0)
        if self.generation.objection(self.point, start):
            return None
        early = self.generation.number(self.point, start)
        return None if isclose(early, self.number, rel_tol=AGREEMENT) else early


def _largest(numbers: Sequence[sp.Expr]) -> sp.Expr | None:
    numbers = list(dict.fromkeys(numbers))
    return sp.Max(*numbers, evaluate=False) if len(numbers) > 1 else next(iter(numbers), None)


def reproduction(model: Model, point: Point, infected: Sequence[sp.Symbol] = ()) -> Reproduction:
    """Return R0 at a point. The infected variables are those given, the model's, or else a guess.

    Raises ReductionError if there is no disease-free state, or no valid split.

    >>> import twoscale
    >>> model = twoscale.load("vector-sis")
    >>> reproduction(model, Point(model.domain)).infected
    (I_h, I_v)
    """
    if not (infected or model.infected):
        guess = guess_infected(model)
        try:
            return replace(reproduction(model, point, guess), guessed=True)
        except ReductionError as error:
            names = ", ".join(x.name for x in guess)
            raise ReductionError(f"{error} (guessed to be infected: {names})") from None
    system = DiseaseFree(with_infected(model, infected or model.infected))
    model, free = system.model, system.settle(point)
    sheet = NamedExpressions(model, point)
    rhs = model.rhs if model.new_infections else _named_rates(model, sheet)
    rates = dict(zip(model.variables, rhs, strict=True))
    new, generation = next_generation(system, rates, point, free, sheet)
    rest = {x: _difference(rates[x], new[x], model, sheet) for x in model.infected}
    number = generation.number(point, free)
    found = Reproduction(sheet, generation, point, free, number, new, rest)
    state = attempt(STATE_SECONDS, lambda: system.formulas(rhs, free, point, sheet))
    if state is not None and len(state) == len(system.variables):
        found = replace(found, state=state)
    elif system.periodic:
        return found
    found = attempt(MATRIX_SECONDS, lambda: _with_matrices(found, state or {})) or found
    return attempt(FORMULA_SECONDS, lambda: _with_formulas(found)) or found


def with_infected(model: Model, infected: Sequence[sp.Symbol]) -> Model:
    """Return the model with these infected variables, and its own split if that is for them."""
    if tuple(infected) == model.infected:
        return model
    given = model.new_infections if set(infected) == set(model.infected) else {}
    return replace(model, infected=tuple(infected), new_infections=given)


def _named_rates(model: Model, sheet: NamedExpressions) -> list[sp.Expr]:
    """Return the rates in the file's names, but for those that hide a factor which cancels."""
    form = as_written(model, sheet)
    rhs = [f + g / EPS for f, g in zip(form.regular, form.singular, strict=True)]
    # An imported rate is a sum of reactions over a volume.
    pairs = (e.as_independent(*model.variables, as_Add=False) for e in rhs)
    rhs = [sp.Add(*(scale * term for term in sp.Add.make_args(total))) for scale, total in pairs]
    for name, e in sheet.formulas.items():
        sheet.formulas[name] = e = bare(e)
        if e.is_Mul:
            opened = [rate.xreplace({name: e}) for rate in rhs]
            rhs = min(opened, rhs, key=lambda rates: sum(map(size, rates)))
    return rhs


def _as_in(rate: sp.Expr, new: sp.Expr, model: Model, sheet: NamedExpressions) -> sp.Expr:
    """Return the new infections as whole terms of the rate, if they are such."""

    def opened(e: sp.Expr) -> set[sp.Expr]:
        return set(terms(e, model.variables, sheet.numbers)) - {sp.S.Zero}

    wanted = opened(new)
    own = sp.Add(*(term for term in sp.Add.make_args(rate) if opened(term) <= wanted))
    return own if opened(own) == wanted else new


def _difference(rate: sp.Expr, new: sp.Expr, model: Model, sheet: NamedExpressions) -> sp.Expr:
    """Return rate - new, multiplied out no further than its terms need to cancel."""
    whole, part = (sp.Add(*terms(e, model.variables, sheet.numbers)) for e in (rate, new))
    return min(rate - new, whole - part, sp.expand_mul(rate - new), key=size)


def next_generation(
    system: DiseaseFree, rates: Split, point: Point, free: DiseaseFreeState, sheet: NamedExpressions
) -> tuple[Split, NextGeneration]:
    """Return the model's own split, or else the most natural one that is valid at the point."""
    model = system.model
    times = free.time + free.span * (PHASES[::7] if system.periodic else np.zeros(1))
    arguments = system.arguments(point, times, system.advance(point, free.state, free.time, times))

    @cache
    def adds(term: sp.Expr) -> bool:
        program = system.compile(list(system.linearise([sheet.written_out(term)])))
        slopes = DOUBLES.run(program, *arguments)
        # A route that is shut at this point, as by a rate of 0, is a route all the same.
        return bool((slopes >= 0).all() and (slopes.any() or not is_loss(term)))

    given = {x: continued(model.new_infections.get(x, sp.S.Zero), system.none) for x in system.none}
    objection = ""
    for new in [given] if model.new_infections else candidates(model, rates, adds, sheet):
        generation = NextGeneration(system, {x: sheet.written_out(e) for x, e in new.items()})
        if not (objection := generation.objection(point, free)):
            return {x: _as_in(rates[x], e, model, sheet) for x, e in new.items()}, generation
    whose = "these new_infections" if model.new_infections else "every split tried"
    raise ReductionError(f"R0 is not defined: with {whose}, {objection}")


def _with_matrices(found: Reproduction, state: Split) -> Reproduction:
    sheet, system = found.sheet, found.generation.free
    f, v = (
        system.linearise([sign * part[x] for x in found.infected])
        for sign, part in ((1, found.new), (-1, found.transitions))
    )
    f, v = (m.applyfunc(lambda e: system.at_last(e, sheet)) for m in (f, v))
    both = f.row_join(v)
    both = both.xreplace({x: e for x, e in state.items() if e.is_Atom or sheet.varies(e)})
    both, names = both.applyfunc(sheet.tidy), {}
    for x, number in zip(system.variables, found.free.state, strict=True):
        if both.has(x) and x not in state:
            names[x] = sheet.name(f"{x}_free", number)
    # The state enters by name if it holds a root, or if that is shorter in all.
    rational = {x: e for x, e in state.items() if both.has(x) and e.is_rational_function()}
    opened = both.xreplace(rational).applyfunc(sheet.tidy)
    allowance = sum(min(size(e) + 1, LONGEST_STATE) for e in rational.values())
    if sum(map(size, opened)) <= sum(map(size, both)) + allowance:
        both = opened
    names |= {x: sheet.define(f"{x}_free", e) for x, e in state.items() if both.has(x)}
    if (both := both.xreplace(names)).has(sp.nan, sp.zoo):
        return found
    return replace(found, matrices=(both[:, : f.cols], both[:, f.cols :]))


def _with_formulas(found: Reproduction) -> Reproduction:
    if found.matrices is None:
        return found
    sheet, infected = found.sheet, found.infected
    period = found.model.period if found.generation.free.periodic else None
    numbers = block_numbers(*found.matrices, period, sheet) or [([0], sp.S.Zero)]
    largest = max(sheet.value(sheet.written_out(e)) for _, e in numbers)
    if not isclose(largest, found.number, rel_tol=AGREEMENT, abs_tol=VANISHED):
        return found
    means = (m for _, e in numbers for m in e.atoms(Mean) if not sheet.varies(m))
    closed = {m: value for m in means if (value := exact_mean(m)) is not None}
    groups = {tuple(infected[i] for i in block): e.xreplace(closed) for block, e in numbers}
    return replace(found, groups=groups, number=found.number if largest else 0.0)
