"""Keep a call apart from the global state of its caller, and of other threads."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

# mpmath's precision is global, so threads take turns.
_turn = threading.RLock()
_NUMPY_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}


def isolated(function: Callable[P, T]) -> Callable[P, T]:
    """Run one thread at a time, and under NumPy's default handling of floating-point errors."""

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        with _turn, np.errstate(**_NUMPY_DEFAULTS):  # type: ignore[arg-type]
            return function(*arguments, **options)

    return call


def _after_fork() -> None:
    """The thread that held the lock does not exist in the child."""
    global _turn
    _turn = threading.RLock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
