"""The one family of exceptions that twoscale raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class TwoscaleError(Exception):
    """Base of every error that twoscale raises on purpose.

    >>> import twoscale
    >>> try:
    ...     twoscale.load("absent.toml")
    ... except twoscale.TwoscaleError as error:
    ...     print(error)
    absent.toml: no such file
    """


class InputError(TwoscaleError, ValueError):
    """Bad input. The message names the file, the place and the cause. Exit status 2.

    >>> import twoscale
    >>> twoscale.verify("sis-age/nuu")
    Traceback (most recent call last):
    twoscale.errors.InputError: sis-age: no claim 'nuu'; did you mean 'nu'?
    """


class SolveError(TwoscaleError):
    """A solve that could not be finished, or whose digits could not be confirmed.

    `time` is how far it came, if that is known.

    >>> error = SolveError("the solution blows up", time=1.5)
    >>> print(error)
    the solve stopped at t = 1.5: the solution blows up
    """

    def __init__(self, cause: str, time: float | None = None) -> None:
        super().__init__(cause, time)
        self.cause = cause
        self.time = time

    def __str__(self) -> str:
        if self.time is None:
            return self.cause
        return f"the solve stopped at t = {self.time:.6g}: {self.cause}"


class ReductionError(TwoscaleError):
    """The model has no reduction of the kind asked for; the message is the diagnosis.

    >>> import twoscale
    >>> try:
    ...     twoscale.reduce(twoscale.load("sis-age:sis"))
    ... except twoscale.ReductionError as error:
    ...     print(str(error).partition(":")[0])
    the model has no slow-fast structure
    """


class ContradictionError(TwoscaleError):
    """A proof and a confirmed counterexample of one claim: a fault in twoscale itself."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the nearest known name, or "" if none is near."""
    names = list(known)
    near = [other for other in names if other.lower() == name.lower()]
    near = near or difflib.get_close_matches(name[:100], names, n=1)
    return f"; did you mean '{near[0]}'?" if near else ""
