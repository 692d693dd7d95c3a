"""The elasticities of R0, also called its normalised forward sensitivity indices."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import isclose, isfinite

import sympy as sp

from twoscale.errors import ReductionError, SolveError
from twoscale.model.point import Point
from twoscale.ode.formulas import Formulas
from twoscale.reduction.r0.derive import Reproduction

# Central differences err by the square of the step, and by the error of R0 over the step: that is
# rounding for a formula, and about 1e-9 for a number that rests on a solve.
FORMULA_STEP, NUMBER_STEP = sp.Rational(1, 10**5), sp.Rational(1, 10**3)
FORMULA_DIGITS, NUMBER_DIGITS = 9, 5
# Slopes to the left and right that differ by more than this show a kink or a jump.
KINK = 0.1


def elasticities(found: Reproduction) -> dict[str, float]:
    """Return (p/R0) dR0/dp for each parameter p of the rates (Chitnis et al. 2008).

    Quantities that the file gives as formulas follow p, as they do under --set. A parameter is
    left out if R0 has no derivative by it. Where groups tie, the first one's number is taken.

    >>> from twoscale.claims.file import loads
    >>> from twoscale.reduction.r0.derive import reproduction
    >>> model = loads('''
    ... model = { name = "sis", infected = ["I"] }
    ... equations = { I = "b*I*(1 - I) - (g + m)*I" }
    ... parameters = { b = 2, g = 3, m = 1 }
    ... initial = { I = 0.1 }''')
    >>> elasticities(reproduction(model, Point(model.domain)))
    {'b': 1.0, 'g': -0.75, 'm': -0.25}
    """
    model, point, exact = found.model, found.point, found.written_out is not None
    step, digits = (FORMULA_STEP, FORMULA_DIGITS) if exact else (NUMBER_STEP, NUMBER_DIGITS)
    number = _by_formula(found) if exact else _by_matrices(found)
    if not (found.number > 0 and isfinite(middle := number(point))):
        return {}
    domain, slopes = point.domain, {}
    used = domain.dependencies([*model.rhs, *model.initial_symbols]) - set(model.initial_symbols)
    for q in (q for q in domain.quantities if q.symbol in used):
        moved = ({q.symbol: point.exact[q.symbol] * (1 + side * step)} for side in (-1, 1))
        with suppress(ReductionError, SolveError):
            low, high = (number(Point(domain, point.chosen | change)) for change in moved)
            left, right = (gap / (middle * float(step)) for gap in (middle - low, high - middle))
            if isclose(left, right, rel_tol=KINK, abs_tol=KINK):
                slopes[q.name] = round((left + right) / 2, digits) + 0.0
    return slopes


def _by_formula(found: Reproduction) -> Callable[[Point], float]:
    sheet = found.sheet
    formula = Formulas([max(map(sheet.written_out, found.groups.values()), key=sheet.value)])
    return lambda point: float(formula(point, 0.0)[0])


def _by_matrices(found: Reproduction) -> Callable[[Point], float]:
    generation = found.generation
    return lambda point: generation.number(point, generation.free.settle(point))
