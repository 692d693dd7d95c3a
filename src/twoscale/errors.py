"""The one family of exceptions that twoscale raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class TwoscaleError(Exception):
    """Base of every error that twoscale raises on purpose."""


class InputError(TwoscaleError, ValueError):
    """Bad input. The message names the file, the place and the cause. Exit status 2."""


class SolveError(TwoscaleError):
    """A solve that could not be finished, or whose digits could not be confirmed."""

    def __init__(self, cause: str, time: float | None = None) -> None:
        super().__init__(cause, time)
        self.cause = cause
        self.time = time

    def __str__(self) -> str:
        if self.time is None:
            return self.cause
        return f"the solve stopped at t = {self.time:.6g}: {self.cause}"


class ReductionError(TwoscaleError):
    """The model has no reduction of the kind asked for; the message is the diagnosis."""


class ContradictionError(TwoscaleError):
    """A proof and a confirmed counterexample of one claim: a fault in twoscale itself."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the nearest known name, or "" if none is near."""
    names = list(known)
    near = [other for other in names if other.lower() == name.lower()]
    near = near or difflib.get_close_matches(name[:100], names, n=1)
    return f"; did you mean '{near[0]}'?" if near else ""
