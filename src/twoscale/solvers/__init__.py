"""Expression evaluation and the ODE and age-structured solvers."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def lazily(name: str) -> Any:
    """Return a module that imports numba. An import statement is too slow to run for each solve."""
    return import_module(f"{__name__}.{name}")
