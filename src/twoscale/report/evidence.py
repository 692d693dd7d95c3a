"""A result's evidence in words. What only tells how the search went stays in the JSON."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

_LONGEST = 400


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_value(x)}" for key, x in value.items())
    if isinstance(value, list):
        return ", ".join(map(_value, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _saying(pattern: str) -> Callable[[Any], str]:
    return lambda value: pattern.format(_value(value))


def _orders(orders: Mapping[str, float | None]) -> str:
    each = [f"eps^{slope:.2f} in {x}" for x, slope in orders.items() if slope is not None]
    return f"The errors scale as {', '.join(each)}." if len(each) > 1 else ""


def _grid(grid: Mapping[str, Any]) -> str:
    return "Solved on grids of {} and {} cells.".format(*grid["cells"])


# In the order in which they are told. The reason of a verdict has the rest already.
_SENTENCES: dict[str, Callable[[Any], str]] = {
    "confirmed_by": _saying("Confirmed by {}."),
    "orders": _orders,
    "below_resolution": _saying("Too small to measure: the error in {}."),
    "detection_limit": _saying("A term of lower order would show from a coefficient of {}."),
    "resolution": _saying("A distance from the limit would show from {}."),
    "horizon": _saying("Followed up to t = {}."),
    "digits": _saying("Computed with {} digits."),
    "grid": _grid,
    "least_rate": _saying("The fast variables settle at a rate of at least {}."),
    "new_infections": _saying("Counted as new infections: {}."),
    "boundary_points": _saying("Tried at {} points of the set's boundary."),
    "faces_never_met": _saying("No point was found on the boundary of {}."),
    "late_means": _saying("Means over the last period: {}."),
    "slow_time": _saying("The slow time is {}."),
}


def sentences(evidence: Mapping[str, Any]) -> Iterator[str]:
    """Yield what the evidence adds to the verdict's reason."""
    for key, say in _SENTENCES.items():
        if evidence.get(key) and (words := say(evidence[key])):
            yield words[:_LONGEST] + "…" * (len(words) > _LONGEST)
