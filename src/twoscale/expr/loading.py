"""Load compiled kernels only when they are needed, and tell the user when numba compiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType

NOTICE = "Compiling the solver. This happens once, and takes about half a minute."


@contextmanager
def announced(say: Callable[[str], None]) -> Iterator[None]:
    """`say` hears, once, if a kernel must be compiled inside the block."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        """Speaks at the start of the first compilation."""

        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                say(NOTICE)

        def on_end(self, _: object) -> None:
            """Nothing to add."""

    with event.install_listener("numba:compile", Notice()):
        yield


@cache
def lazily(name: str) -> ModuleType:
    """Return a module that imports numba. An import statement is too slow to run for each solve."""
    return import_module(name)
