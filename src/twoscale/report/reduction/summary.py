"""`reduce`: a model's slow variables, manifold, reduced system, layers and R0, as formulas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from twoscale.analysis.request import positive
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.isolation import isolated
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.small_eps import depends_on_eps, for_small_eps, in_fast_time, in_own_time
from twoscale.ode.formulas import Formulas
from twoscale.ode.request import Number
from twoscale.reduction.derivation import Derivation
from twoscale.reduction.expansion import CompositeSolution
from twoscale.reduction.r0.derive import Reproduction, reproduction
from twoscale.report.reduction import accuracy, sections
from twoscale.report.reduction.page import Section, as_html, as_latex, as_text
from twoscale.report.reduction.r0 import threshold_items


@dataclass(frozen=True)
class Reduction:
    """The reduction of a model through eps^expansion. Print it, or call `latex()`.

    The mappings go from a variable's name to a SymPy formula in the model's own names. What has
    no closed form is left out of them; the printed form gives its equations and nominal value.

    >>> import twoscale
    >>> found = twoscale.reduce(twoscale.load("vector-sis"))
    >>> found.start, found.failure
    ({'I_h': I_h(0)}, '')
    """

    name: str
    expansion: int
    # Each slow variable in the model's variables.
    slow: Mapping[str, sp.Expr]
    # Each fast variable on the slow manifold, and each slow variable's derivative there.
    manifold: Mapping[str, sp.Expr]
    reduced: Mapping[str, sp.Expr]
    # The reduced system's initial values, and the terms in tau to add to its solution.
    start: Mapping[str, sp.Expr]
    layers: Mapping[str, sp.Expr]
    # The formula, and the number at the nominal values; None where there is none.
    r0: sp.Expr | None
    nominal_r0: float | None
    # How Tikhonov's hypotheses fail along the nominal reduced solution, or "" if they hold.
    failure: str
    _sections: tuple[Section, ...] = field(repr=False)
    # Whether the model is in fast time. In the formulas its time is then tau, and t is eps*tau.
    fast_time: bool = False
    # If an eps was given, for each order: each variable's error there, relative to its largest
    # size; and the largest eps up to which all stay under 1% (None if there is none, or inf).
    errors: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    largest_eps: Mapping[int, float | None] = field(default_factory=dict)

    def __str__(self) -> str:
        return as_text(self._title, self._sections)

    def latex(self) -> str:
        """Return the same as a part of a LaTeX document that loads amsmath."""
        return as_latex(self._title, self._sections)

    def _repr_html_(self) -> str:
        return as_html(self._title, self._sections)

    @property
    def _title(self) -> str:
        order = f"through eps^{self.expansion}" if self.expansion else "to leading order in eps"
        return f"{self.name}, reduced {order}"


@isolated
def reduce(model: Model, *, expansion: int = 0, eps: Number | None = None) -> Reduction:
    """Derive the reduction through eps^expansion, on the branch that the nominal layer reaches.

    With `eps`, also measure the error of each order there. Raises ReductionError, with a diagnosis,
    if the model has no fast part that settles.

    >>> import twoscale
    >>> found = reduce(twoscale.load("vector-sis"))
    >>> list(found.reduced), list(found.manifold)
    (['I_h'], ['I_v'])
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from twoscale.load(path), not {model!r:.50}")
    at = None if eps is None else float(positive("--eps", eps))
    if not depends_on_eps(model):
        raise ReductionError(
            "the model has no slow-fast structure: it has no eps. `twoscale scales` finds which "
            "rates are fast enough to remove, and `twoscale analyse` derives R0 and the equilibria"
        )
    fast_time, model = in_fast_time(model), for_small_eps(model)
    derived = Derivation(model, expansion)
    point, bound = derived.point, derived.nominal
    failure, verdict = _hypotheses(model, point, bound)
    if fast_time:
        failure, verdict = (
            in_own_time(failure),
            f"{in_own_time(verdict)} That t is the model's own.",
        )
    legend = sections.Legend(derived.sheet)
    parts = [sections.variables(derived.form, fast_time=fast_time)]
    if derived.manifold is None:
        parts.append(sections.numerical(derived.form, bound))
    else:
        parts += sections.derived(derived.manifold, derived, legend)
    parts.append(Section("Tikhonov's hypotheses", (verdict,)))
    errors = accuracy.Errors()
    if at is not None:
        errors = accuracy.measured(model, expansion, at)
        parts.append(accuracy.section(errors, at, fast_time=fast_time))
    found = _threshold(model, point, parts, legend)

    return Reduction(
        name=model.name,
        expansion=expansion,
        slow={x.name: e for x, e in derived.form.combinations.items()},
        manifold=derived.fast_values(),
        reduced=derived.slow_rates(),
        start=derived.start(),
        layers=derived.layer_terms(),
        r0=found.written_out if found else None,
        nominal_r0=found.number if found else None,
        failure=failure,
        fast_time=fast_time,
        errors=errors.errors,
        largest_eps=errors.largest_eps,
        _sections=tuple(parts),
    )


def _hypotheses(model: Model, point: Point, bound: CompositeSolution) -> tuple[str, str]:
    """Return the failure, if there is one, and a sentence."""
    end = float(Formulas([model.final_time])(point)[0])
    try:
        course = bound.track().follow(end)
    except (ReductionError, SolveError) as error:
        return str(error), f"They fail at the nominal values: {error}. The reduction ends there."
    root = "the manifold is smooth" if bound.layer.inner.form.a else "the root is isolated"
    return "", (
        f"They hold along the nominal reduced solution up to t = {end:.6g}: {root}, "
        f"the layer reaches it, and it attracts at a rate of at least {course.rates.min():.3g}."
    )


def _threshold(
    model: Model, point: Point, parts: list[Section], legend: sections.Legend
) -> Reproduction | None:
    title = "Basic reproduction number"
    if not model.infected:
        return None
    try:
        found = reproduction(model, point)
    except (ReductionError, SolveError) as error:
        parts.append(Section(title, (f"None: {error}.",)))
        return None
    own = sections.Legend(found.sheet, (s for s in legend.shown if s.name in model.definitions))
    parts.append(own.section(title, threshold_items(model, found)))
    return found
