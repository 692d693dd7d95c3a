"""The description of an age-structured system."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twoscale.errors import InputError, suggestion

Array = NDArray[np.float64]
# A number, or a function of the arrays (a, t) of ages and times, which have one shape.
Rate = float | Callable[[Array, Array], ArrayLike]
# A number, or a function of one array.
Profile = float | Callable[[Array], ArrayLike]

# The work of a step can grow as the cube of this.
MAX_COMPARTMENTS = 60


@dataclass(frozen=True)
class Flow:
    """Each member of `source` moves to `target` at `rate`; a target of None is death.

    The rate is multiplied by the integral that `times` names, and divided by the one that `per`
    names. A fast flow is one with a large rate, such as `gamma / eps`.

    >>> from twoscale import age
    >>> recovery = Flow("i", "r", 1.0)
    >>> model = age.AgeModel(initial={"i": 1.0, "r": 0.0}, max_age=2.0, flows=[recovery])
    >>> round(float(age.solve(model, [1.0]).total("r")[0]), 4)  # 1 - exp(-1)
    0.6321
    """

    source: str
    target: str | None
    rate: Rate
    times: str | None = None
    per: str | None = None

    def __str__(self) -> str:
        return f"the rate of {self.source} -> {self.target or 'death'}"


@dataclass(frozen=True)
class Birth:
    """Each member of `parents` (by default, everyone) bears into `target` at `fertility`.

    One child in a lifetime, on average, keeps a uniform population as it is:

    >>> from twoscale import age
    >>> model = age.AgeModel(initial={"n": 1.0}, max_age=2.0, births=[Birth("n", 0.5)])
    >>> round(float(age.solve(model, [3.0]).total("n")[0]), 3)
    2.0
    """

    target: str
    fertility: Rate
    parents: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeModel:
    """Densities u(a, t) on the ages [0, max_age], one for each key of `initial`:

        (d/dt + d/da) u = flows - mortality u + sources,    u(0, t) = births + inflow.

    An integral such as `{"force": {"i": h}}` is the integral of h i over age. `mortality` may be
    infinite at `max_age`, where everyone leaves. `initial` takes ages and `inflow` takes times.
    Only a source may be negative.

    An SIS epidemic whose force of infection is twice the number of the infected:

    >>> AgeModel(
    ...     initial={"s": 0.9, "i": lambda a: 0.1 * np.exp(-a)},
    ...     max_age=1.0,
    ...     integrals={"infected": {"i": 1.0}},
    ...     flows=[Flow("s", "i", 2.0, times="infected"), Flow("i", "s", 1.0)],
    ... ).names
    ('s', 'i')
    """

    initial: Mapping[str, Profile]
    max_age: float
    mortality: Rate = 0.0
    flows: Sequence[Flow] = ()
    births: Sequence[Birth] = ()
    integrals: Mapping[str, Mapping[str, Rate]] = field(default_factory=dict)
    sources: Mapping[str, Rate] = field(default_factory=dict)
    inflow: Mapping[str, Profile] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.max_age, Real) or not 0 < self.max_age < inf:
            raise InputError(f"max_age must be a positive finite number, not {self.max_age!r}")
        _check_containers(self)
        if not 1 <= len(self.initial) <= MAX_COMPARTMENTS:
            raise InputError(
                f"initial names {len(self.initial)} compartments; give 1 to {MAX_COMPARTMENTS}"
            )
        for flow in self.flows:
            ends = [flow.source] if flow.target is None else [flow.source, flow.target]
            require(ends, self.initial, "flows", "compartment")
            factors = [name for name in (flow.times, flow.per) if name is not None]
            require(factors, self.integrals, "flows", "integral")
            if flow.source == flow.target:
                raise InputError(f"flows: {flow.source!r} flows into itself")
        for birth in self.births:
            require([birth.target, *(birth.parents or ())], self.initial, "births", "compartment")
        for name, weights in self.integrals.items():
            require(weights, self.initial, f"the integral {name!r}", "compartment")
        require(self.sources, self.initial, "sources", "compartment")
        require(self.inflow, self.initial, "inflow", "compartment")

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments, in the order of `initial`."""
        return tuple(self.initial)


def _check_containers(model: AgeModel) -> None:
    tables: dict[str, object] = {
        key: getattr(model, key) for key in ("initial", "integrals", "sources", "inflow")
    }
    if isinstance(model.integrals, Mapping):
        tables |= {f"the integral {name!r}": w for name, w in model.integrals.items()}
    for place, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"{place} must be a dict by name, not {type(table).__name__}")
    for place, kind in (("flows", Flow), ("births", Birth)):
        items = getattr(model, place)
        if not isinstance(items, Sequence) or not all(isinstance(x, kind) for x in items):
            raise InputError(f"{place} must be a list of {kind.__name__}")


def require(names: Iterable[str], known: Iterable[str], place: str, kind: str) -> None:
    """Raise InputError unless every name is known."""
    for name in names:
        if name not in known:
            raise InputError(f"{place}: unknown {kind} {name!r}{suggestion(str(name), known)}")


def sample(given: Rate | Profile, what: str, *, signed: bool = False, **points: Array) -> Array:
    """Return a rate at the points, as an array of their shape or as one number.

    Raises InputError, naming `what` and the point, for a wrong shape or an unusable value.
    """
    shape = next(iter(points.values())).shape
    try:
        values = np.asarray(given(*points.values()) if callable(given) else given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be a number or a function of the NumPy arrays ({', '.join(points)}): "
            f"{error}"
        ) from error
    if values.dtype.kind not in "biuf":
        raise InputError(f"{what} must give real numbers, not {values.dtype.name}")
    if values.ndim and (values.shape != shape or not callable(given)):
        wanted = f"the shape {shape} of its arguments" if callable(given) else "a function"
        raise InputError(f"{what} has shape {values.shape}; expected one number or {wanted}")
    least = -np.finfo(float).max if signed else 0.0
    if values.size and not (values.min() >= least and values.max() < inf):
        flat = values.ravel()
        k = int(np.argmin((flat >= least) & (flat < inf)))
        where = ", ".join(f"{name} = {x.ravel()[k]:.6g}" for name, x in points.items())
        need = "finite" if signed else "finite and not negative"
        raise InputError(f"{what} is {flat[k]:.6g} at {where}; it must be {need}")
    return values.astype(float, copy=False)
