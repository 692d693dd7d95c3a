"""A count of the prover's work, so that what it proves does not depend on the machine.

One unit is about one product of two terms, which takes a quarter of a microsecond or so.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_left: ContextVar[list[int]] = ContextVar("left")


class GaveUpError(Exception):
    """The work is used up, or the expression is beyond the prover."""


def spend(units: int) -> None:
    left = _left.get(None)
    if left is not None:
        if units > left[0]:
            raise GaveUpError
        left[0] -= units


def attempt(units: int, step: Callable[[], T]) -> T | None:
    """Return `step()`, or None if it gives up. Its work counts toward any enclosing attempt."""
    outer = _left.get([units])
    allowed = min(units, outer[0])
    left = [allowed]
    token = _left.set(left)
    try:
        return step()
    except GaveUpError:
        return None
    finally:
        _left.reset(token)
        outer[0] -= allowed - left[0]
