"""Load compiled kernels only when they are needed, and tell the user when numba compiles."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType

NOTICE = "Compiling the solver. This happens once, and takes about 20 seconds."
# The least time between two reports of progress.
PROGRESS_SECONDS = 4.0


@contextmanager
def announced(say: Callable[[str], None]) -> Iterator[None]:
    """`say` hears if a kernel must be compiled inside the block, and then how far that has got."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        """Speaks at the start of the first compilation, and then every few seconds."""

        done = 0
        said_at: float | None = None

        def on_start(self, _: object) -> None:
            if self.said_at is None or time.monotonic() > self.said_at + PROGRESS_SECONDS:
                say(NOTICE if self.said_at is None else f"Functions compiled so far: {self.done}")
                self.said_at = time.monotonic()

        def on_end(self, _: object) -> None:
            self.done += 1

    with event.install_listener("numba:compile", Notice()):
        yield


@cache
def lazily(name: str) -> ModuleType:
    """Return a module that imports numba. An import statement is too slow to run for each solve."""
    return import_module(name)
