"""Compilation with numba: one set of options, and a cache that follows every source file."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def variant(*fastmath: str, allocates: bool = False, inline: bool = False) -> Callable[[F], F]:
    """Compile a function that only compiled code calls, with these liberties in its arithmetic.

    Wrappers for Python would double the time to compile. Counting references to arrays would cost
    more than the arithmetic, so only `allocates` turns it on.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"fastmath": set(fastmath), "forceinline": inline, "_nrt": allocates}
    return cast(Callable[[F], F], numba.njit(error_model="numpy", **options))


def inner(function: F) -> F:
    return variant()(function)


def fused(function: F) -> F:
    """As `inner`, and a product may be added before it is rounded."""
    return variant("contract")(function)


def hot(function: F) -> F:
    """As `fused`, and inlined."""
    return variant("contract", "nsz", inline=True)(function)


def entry(*sources: str) -> Callable[[F], F]:
    """Compile and cache a function that Python calls, and which calls into the `sources`.

    numba checks only the function's own file for changes, so a digest of the others goes into the
    name that it files the code under.
    """
    folder = Path(__file__).parents[1]
    digest = hashlib.sha256(b"".join((folder / name).read_bytes() for name in (__file__, *sources)))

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
