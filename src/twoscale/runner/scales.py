"""`scales`: from what a user names to its time scales and reductions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from twoscale.analysis import request
from twoscale.errors import InputError
from twoscale.isolation import isolated
from twoscale.model.small_eps import depends_on_eps
from twoscale.model.symbols import exact
from twoscale.ode.request import Number
from twoscale.report import terminal
from twoscale.report.scales import Scales
from twoscale.runner.targets import Target, model_of
from twoscale.timescales.ranking import Survey


@isolated
def scales(
    model: Target, *, values: Mapping[str, Number] | None = None, horizon: Number | None = None
) -> Scales:
    """Find which parameters of a model without eps can be taken as large or small, best first.

    `values` replace nominal values, and `horizon` the file's. Raises InputError, or SolveError if
    the model cannot be solved up to its horizon. A terminal shows a progress bar.

    >>> from twoscale.claims.file import loads
    >>> gene = loads('''model = { name = "gene", horizon = 50 }
    ... equations = { m = "a/(1 + p^2) - d*m", p = "b*m - g*p" }
    ... parameters = { a = 20, d = 10, b = 0.2, g = 0.1 }
    ... initial = { m = 0, p = 0 }''')
    >>> best = scales(gene).candidates[0]
    >>> best.large, best.small, best.dimension
    (('a', 'd'), (), 1)
    """
    model = model_of(model)
    if horizon is not None:
        model = replace(model, horizon=exact(request.positive("--horizon", horizon)))
    if depends_on_eps(model):
        raise InputError(
            f"{model.origin}: the model has eps already; `twoscale reduce --eps X` measures the "
            "error of its reduction"
        )
    if {"eps", "ε"} & {*(values or ())}:
        raise InputError(f"--set eps: {model.origin} has no eps")
    survey = Survey(request.with_values(model, values or {}))
    with terminal.progress("scalings", len(survey.proposals)) as advance:
        for scaling in survey.proposals:
            survey.measure(scaling)
            advance(1)
        return Scales.of(survey)
