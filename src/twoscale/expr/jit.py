"""Compilation with numba: one set of options, and a cache that follows every source file."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])


class _LinkOnly(Compiler):  # type: ignore[misc]
    """Stops at LLVM's intermediate code, which is optimised once, in the entry that links it.

    numba would optimise and assemble each function, and again within each of its callers.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        library = self.state.library = context.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers find the code by its entry point, which need only be a unique built-in method.
        key = object().__sizeof__
        context.insert_user_function(key, result.fndesc, [library])
        return result._replace(entry_point=key)


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache whose faults cost only a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # Unpickling a damaged file can raise anything. An empty index lets it be replaced.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def variant(*fastmath: str, allocates: bool = False, inline: bool = False) -> Callable[[F], F]:
    """Compile a function that only compiled code calls, with these liberties in its arithmetic.

    Counting references to arrays would cost more than the arithmetic, so only `allocates` turns
    it on.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"fastmath": set(fastmath), "forceinline": inline, "_nrt": allocates}
    options |= {"pipeline_class": _LinkOnly}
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
        # If no folder is writable, each run compiles.
        with suppress(RuntimeError, OSError):
            compiled._cache = _Cache(function)
        return cast(F, compiled)

    return decorate
