"""Reduce a model under each proposed scaling, and rank the reductions by their measured error."""

from __future__ import annotations

from dataclasses import dataclass
from math import isclose
from time import thread_time

import sympy as sp

from twoscale import limits
from twoscale.budget import within
from twoscale.claims.file import loads
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.model.constants import replaced
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.small_eps import for_small_eps
from twoscale.model.split import BUDGET_SECONDS, SlowFast, conserved
from twoscale.reduction.accuracy import Accuracy, sampled
from twoscale.timescales.scaled import scaled_file
from twoscale.timescales.search import proposals
from twoscale.timescales.spectrum import LEAST_GAP, Spectrum
from twoscale.timescales.terms import Scaling, Terms

# Processor seconds for one scaling, and for all. With ten variables one takes a fifth of a second.
MEASURE_SECONDS, TOTAL_SECONDS = 4, 14
LISTED = 6
# A reduction is good under the first error. Over the second, only the best is listed.
GOOD, USELESS = 0.1, 0.9
# So many reductions to the same slow variables are listed, which leaves room for others.
VARIANTS = 2
# Errors that agree this closely are those of one reduction, in two scalings.
SAME = 1e-4


@dataclass(frozen=True)
class Measured:
    """A scaling with its model file, and each variable's error at eps = 1."""

    scaling: Scaling
    text: str
    accuracy: Accuracy
    form: SlowFast
    errors: dict[sp.Symbol, float]
    # The variables of size eps.
    small: tuple[sp.Symbol, ...]

    @property
    def error(self) -> float:
        return max(self.errors.values())


class Survey:
    """A model's spectrum along its nominal solution, and the scalings that it suggests.

    Raises InputError for a model past the limits, and SolveError.
    """

    def __init__(self, model: Model) -> None:
        if (n := len(model.variables)) > limits.SCALES_VARIABLES:
            raise InputError(
                f"{model.origin}: {n} variables are more than the limit of "
                f"{limits.SCALES_VARIABLES} for `scales`"
            )
        self.model, point = model, Point(model.domain)
        rates = [replaced(e, point.exact) for e in model.rhs]
        parts = within(
            BUDGET_SECONDS, lambda: (Terms(model, point), conserved(model.variables, rates))
        )
        if parts is None:
            raise InputError(f"{model.origin}: the rates are too large to multiply out")
        terms, self.laws = parts
        self.solution = sampled(model, point, 1.0)
        self.spectrum = Spectrum(terms, self.solution)
        self.proposals = proposals(self.spectrum, model, self.laws)
        self.measured: list[Measured] = []
        # Why a proposal gives no reduction.
        self.rejected: dict[Scaling, str] = {}
        self.unfinished: list[Scaling] = []
        self._deadline = thread_time() + TOTAL_SECONDS

    def measure(self, scaling: Scaling) -> None:
        """Add the scaling to `measured`, `rejected` or `unfinished`."""
        seconds = min(MEASURE_SECONDS, self._deadline - thread_time())
        try:
            found = within(seconds, lambda: self._measured(scaling)) if seconds > 0 else None
        except (ReductionError, SolveError) as error:
            self.rejected[scaling] = str(error)
            return
        if found is None:
            self.unfinished.append(scaling)
        else:
            self.measured.append(found)

    def _measured(self, scaling: Scaling) -> Measured:
        """The file is read back, so that what is measured is what the user gets."""
        text, variables = scaled_file(self.model, scaling), self.model.variables
        accuracy = Accuracy(for_small_eps(loads(text, self.model.origin)))
        accuracy.bound(0)
        form = accuracy.expansion(0).form
        if len(form.fast) + len(self.laws) >= len(variables):
            raise ReductionError("nothing but constants would be left")
        if self.spectrum.gap(len(form.fast)) < LEAST_GAP:
            raise ReductionError("what it takes as fast is not so along the solution")
        errors = dict(zip(variables, accuracy.errors(0, 1.0, self.solution).tolist(), strict=True))
        if max(errors.values()) == float("inf"):
            raise ReductionError("it moves a variable that stays at 0")
        small = tuple(variables[i] for i in accuracy.small(self.solution))
        return Measured(scaling, text, accuracy, form, errors, small)

    def ranked(self) -> list[Measured]:
        """Return the distinct reductions, best first."""
        distinct: list[Measured] = []
        # Of two scalings of one reduction, the plainer has fewer variables of size eps.
        for c in sorted(self.measured, key=lambda c: len(c.small)):
            if not any(_is_same(c, other) for other in distinct):
                distinct.append(c)
        kept: list[Measured] = []
        for c in sorted(distinct, key=lambda c: c.error):
            variants = sum(c.form.combinations == better.form.combinations for better in kept)
            if not kept or (c.error < USELESS and variants < VARIANTS):
                kept.append(c)
        return kept[:LISTED]


def _is_same(a: Measured, b: Measured) -> bool:
    return len(a.form.fast) == len(b.form.fast) and isclose(a.error, b.error, rel_tol=SAME)
