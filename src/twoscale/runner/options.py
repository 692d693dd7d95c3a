"""The options of a run, checked once for the command line and for Python."""

from __future__ import annotations

import hashlib
import logging
import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import TypeVar

from twoscale import limits
from twoscale.errors import InputError, ReductionError, suggestion
from twoscale.isolation import isolated
from twoscale.model.claims import Claim, ModelPart
from twoscale.model.names import match
from twoscale.model.symbols import RESERVED
from twoscale.ode.request import whole
from twoscale.runner import cluster, pool
from twoscale.verdict import DEFAULT_EXAMPLES, Settings

T = TypeVar("T")

_log = logging.getLogger("twoscale")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What to check with, and where to run. `values` has the names as the user typed them."""

    examples: int = DEFAULT_EXAMPLES
    seed: int = 0
    digits: int | None = None
    values: Mapping[str, Fraction] = field(default_factory=dict)
    plots: bool = False
    jobs: int = 1
    timeout: float | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        whole("examples", self.examples, limits.EXAMPLES)
        whole("jobs", self.jobs, limits.JOBS)
        if self.digits is not None:
            whole("digits", self.digits, limits.DIGITS)
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"timeout: expected a positive number of seconds, not {self.timeout}")
        for name, value in self.values.items():
            if _resolve(name, {"eps"}) and not value > 0:
                raise InputError(f"--set {name}: eps must be positive, not {float(value):g}")
        if self.scheduler is not None and self.jobs != 1:
            _log.warning("--jobs was not applied: with --scheduler, the cluster has the workers")

    def settings(self, claim: Claim) -> Settings:
        """Seed each claim from its id, so that neither --jobs nor the selection changes it."""
        digest = hashlib.sha256(f"{self.seed}/{claim.id}".encode()).digest()
        names = settable(claim) if self.values else set()
        values = {_resolve(name, names) or name: x for name, x in self.values.items()}
        return Settings(self.examples, int.from_bytes(digest[:4]), self.digits, values, self.plots)

    def check_values(self, claims: Sequence[Claim]) -> None:
        """Refuse a name in `values` that none of the claims has."""
        names = {name for claim in claims for name in settable(claim)} if self.values else set()
        typed: dict[str, str] = {}
        for name, value in self.values.items():
            if not (found := _resolve(name, names)):
                advice = suggestion(name, sorted(names))
                raise InputError(f"--set {name}: no such parameter or initial value{advice}")
            if self.values[earlier := typed.get(found, name)] != value:
                _log.warning("--set %s was not applied: --set %s replaces it", earlier, name)
            typed[found] = name

    def execute(
        self, tasks: Sequence[Callable[[], T]], tick: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, T | pool.Lost]]:
        """Yield (index, value) as tasks finish: on the cluster, in workers or in this process."""
        if self.scheduler is not None:
            return cluster.execute(tasks, address=self.scheduler, timeout=self.timeout, tick=tick)
        tasks = [partial(_alone, task) for task in tasks]
        # A worker of a multiprocessing.Pool may start none of its own.
        if multiprocessing.current_process().daemon or (self.jobs == 1 and self.timeout is None):
            if self.jobs > 1:
                _log.warning("--jobs was not applied: a daemonic process cannot start workers")
            return ((i, pool.run_here(task, self.timeout)) for i, task in enumerate(tasks))
        return pool.execute(tasks, jobs=self.jobs, timeout=self.timeout, tick=tick, setup=_load)


@isolated
def _alone(task: Callable[[], T]) -> T:
    return task()


def _load() -> None:
    """Load the kernels and the checks, which a spawned worker does not inherit."""
    from twoscale.claims.kinds import KINDS
    from twoscale.claims.run import checker
    from twoscale.runner.warm import warm_up

    warm_up()
    for kind in KINDS.values():
        checker(kind)


def settable(claim: Claim) -> set[str]:
    """Return the claim's quantities, and the coordinates that its search may add."""
    names = set(RESERVED)
    for part in claim.parts:
        names |= {q.name for q in part.domain.quantities}
        if isinstance(part, ModelPart):
            states = [*part.model.variables, *part.model.slow_names]
            with suppress(ReductionError):
                states += part.model.form.slow
            names |= {name for x in states for name in (x.name, f"{x}(t)")}
    return names


def _resolve(name: str, names: set[str]) -> str | None:
    return match("eps" if name == "ε" else name.removesuffix("(0)"), names)
