"""`analyse`: from what a user names to an analysis."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping

from twoscale.analysis import request
from twoscale.analysis.findings import Findings
from twoscale.claims.fixed_eps import PARAMETER
from twoscale.isolation import isolated
from twoscale.ode.request import Number
from twoscale.report.analysis.summary import Analysis
from twoscale.runner.targets import Target, model_of

_log = logging.getLogger("twoscale")


@isolated
def analyse(
    model: Target,
    *,
    values: Mapping[str, Number] | None = None,
    infected: Iterable[str] = (),
    parameter: str | None = None,
) -> Analysis:
    """Derive conservation laws, R0 with its elasticities, the equilibria and the bifurcation.

    `values` replace nominal values, and may fix eps. `infected` replaces the file's list, and
    `parameter` is varied to reach R0 = 1. Raises InputError only: a part that fails is None.

    >>> found = analyse("vector-sis", values={"eps": 0.1})
    >>> found.bifurcation, found.centre_manifold["a"] < 0
    ('forward', True)
    """
    model = request.with_values(model_of(model), values or {})
    if PARAMETER in model.domain.symbols and PARAMETER not in model.domain.dependencies(model.rhs):
        _log.warning("--set eps was not applied: the rates of %s do not depend on it", model.name)
    chosen = request.variables(
        model, infected.split(",") if isinstance(infected, str) else infected
    )
    varied = None if parameter is None else request.parameter(model, parameter)
    found = Findings(model, chosen, varied)
    if varied is not None and found.reproduction is None:
        _log.warning("--parameter was not applied: there is no R0")
    return Analysis.of(found)
