"""Check what papers claim about models with two time scales.

The names below and the modules `twoscale.age` and `twoscale.strategies` are the public interface;
the rest may change. Each is imported when first used, so that the command and the pytest plugin
start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twoscale.errors import InputError, ReductionError, SolveError, TwoscaleError
from twoscale.verdict import Outcome, Verdict

if TYPE_CHECKING:
    from twoscale.checks.order.function import check_order
    from twoscale.importing import import_
    from twoscale.model.model import Model
    from twoscale.ode.solution import Solution, solve
    from twoscale.report.analysis.summary import Analysis
    from twoscale.report.reduction.summary import Reduction, reduce
    from twoscale.report.results import Report, Result
    from twoscale.report.scales import Scales
    from twoscale.runner.analyse import analyse
    from twoscale.runner.scales import scales
    from twoscale.runner.targets import load
    from twoscale.runner.verify import verify

__all__ = [
    "Analysis",
    "InputError",
    "Model",
    "Outcome",
    "Reduction",
    "ReductionError",
    "Report",
    "Result",
    "Scales",
    "Solution",
    "SolveError",
    "TwoscaleError",
    "Verdict",
    "analyse",
    "check_order",
    "import_",
    "load",
    "reduce",
    "scales",
    "solve",
    "verify",
]

_MODULES = ("age", "strategies")
_HOMES = {
    "checks.order.function": ("check_order",),
    "importing": ("import_",),
    "model.model": ("Model",),
    "report.analysis.summary": ("Analysis",),
    "report.reduction.summary": ("Reduction", "reduce"),
    "report.results": ("Report", "Result"),
    "report.scales": ("Scales",),
    "runner.analyse": ("analyse",),
    "runner.scales": ("scales",),
    "runner.targets": ("load",),
    "runner.verify": ("verify",),
    "ode.solution": ("Solution", "solve"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"twoscale.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("twoscale")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"twoscale.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'twoscale' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
