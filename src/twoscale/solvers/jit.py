"""Compilation with numba: one set of options, and a cache that follows every source file."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


_INNER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def inner(function: F) -> F:
    """Compile a function that only compiled code calls. It cannot allocate, so calls are cheap."""
    return cast(F, numba.njit(**_INNER)(function))


def hot(function: F) -> F:
    """As `inner`, for the hot path: inlined, and a product may be added before it is rounded."""
    return cast(F, numba.njit(fastmath={"contract", "nsz"}, forceinline=True, **_INNER)(function))


def entry(*sources: str) -> Callable[[F], F]:
    """Compile and cache a function that Python calls, and which calls into the `sources`.

    numba checks only the function's own file for changes, so a digest of the others goes into the
    name that it files the code under.
    """
    folder = Path(__file__).parent
    digest = hashlib.sha256(b"".join((folder / name).read_bytes() for name in sources))

    def decorate(function: F) -> F:
        function.__qualname__ += f"_{digest.hexdigest()[:8]}"
        compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)
        try:
            compiled.enable_caching()
        except RuntimeError:
            # Neither the package's folder nor the user's cache is writable: compile each run.
            return cast(F, compiled)
        return cast(F, compiled)

    return decorate
