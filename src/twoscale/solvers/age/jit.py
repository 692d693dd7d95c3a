"""Options for the inner functions of the age kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def inner(*, allocates: bool = False, reorders: bool = False) -> Callable[[F], F]:
    """Compile a function that only kernels call; it is cached as a part of them.

    Wrappers for Python would double the time to compile. Counting references to arrays would
    cost more than the arithmetic on a few dozen cohorts, so only `allocates` turns it on.
    `reorders` lets a sum be vectorised.
    """
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc"} if reorders else {"contract"},
        "_nrt": allocates,
    }
    return cast(Callable[[F], F], njit(**options))
