"""Standard output that may be closed or full. A command still writes its files."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO


class Guarded:
    """A stream that keeps the first failure in `error`, and drops what comes after."""

    def __init__(self, stream: TextIO | None) -> None:
        # Python has no stream for a descriptor that was closed before it started.
        self._stream = stream or open(os.devnull, "w")  # noqa: SIM115
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, step: Callable[[], object]) -> None:
        try:
            if self.error is None:
                step()
        except OSError as error:
            self.error = error
            # Python's own flush at exit must not complain again.
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
