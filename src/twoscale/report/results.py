"""The typed results of a run, and their JSON form."""

from __future__ import annotations

import json
import platform
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite
from typing import Any

from twoscale.model.claims import Line
from twoscale.plots import Plot
from twoscale.report.templates import template
from twoscale.status import CONTRADICTED, INTERRUPTED, OK, UNDECIDED
from twoscale.verdict import Verdict

SCHEMA = 1
_NOT_IN_JSON = ("seconds", "plots", "lines")
_PACKAGES = ("twoscale", "numpy", "scipy", "sympy", "mpmath", "numba", "hypothesis")


@dataclass(frozen=True, kw_only=True)
class Result:
    """The verdict on one claim. `expected` is "holds" or "refuted"; `evidence` is JSON data.

    >>> from twoscale import verify
    >>> result = verify("sis-age/nu-given", examples=5)[0]
    >>> result.verdict.value, result.as_expected, result.corrected_by
    ('refuted', True, 'sis-age/nu')
    """

    id: str
    kind: str
    verdict: Verdict
    expected: str
    # The draws that were decided.
    examples: int
    reason: str
    evidence: Mapping[str, Any]
    statement: str
    source: str
    finding: str | None
    corrected_by: str | None
    note: str
    # How a command names the claim, and a command that gives this verdict again.
    target: str
    replay: str
    # What a finding changes ("result", "proof" or "detail"), and the headline that it may share.
    impact: str | None = None
    cause: str = ""
    seconds: float = field(default=0.0, compare=False)
    plots: tuple[Plot, ...] = field(default=(), compare=False, repr=False)
    # The claim's formulas, for a notebook.
    lines: tuple[Line, ...] = field(default=(), compare=False, repr=False)

    def _repr_html_(self) -> str:
        return template("cell.html").render(results=[self], ending="")

    @property
    def as_expected(self) -> bool:
        """An inconclusive verdict is never as expected."""
        return self.verdict.holds if self.expected == "holds" else self.verdict is Verdict.REFUTED

    @property
    def contradicts(self) -> bool:
        return not self.as_expected and self.verdict is not Verdict.INCONCLUSIVE


@dataclass(frozen=True, kw_only=True)
class Report:
    """The results of a run, in the order of the claims. `report[id]` finds one.

    >>> from twoscale import verify
    >>> report = verify("sis-age/nu", examples=5)
    >>> report.ok, report["nu"].verdict.value
    (True, 'proved')
    """

    claims: tuple[Result, ...]
    seed: int
    examples: int
    # Claims that Ctrl-C left without a verdict.
    unfinished: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Result]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, key: str | int) -> Result:
        """Return a result by position, by id, or by the part of its id after the slash."""
        if isinstance(key, int):
            return self.claims[key]
        found = [r for r in self.claims if key in (r.id, r.id.partition("/")[2], r.target)]
        if len(found) != 1:
            raise KeyError(f"{len(found)} claims are called '{key}'")
        return found[0]

    def _repr_html_(self) -> str:
        return template("cell.html").render(results=self.claims, ending=self.summary)

    def __bool__(self) -> bool:
        """So that `assert verify(...)` cannot pass on a failed run."""
        return self.ok

    @property
    def ok(self) -> bool:
        """Whether every verdict is as expected."""
        return self.exit_status == OK

    @property
    def exit_status(self) -> int:
        if self.unfinished:
            return INTERRUPTED
        if any(r.contradicts for r in self.claims):
            return CONTRADICTED
        return OK if all(r.as_expected for r in self.claims) else UNDECIDED

    @property
    def summary(self) -> str:
        counts = Counter(r.verdict for r in self)
        verdicts = ", ".join(f"{counts[v]} {v.value}" for v in Verdict if counts[v]) or "no verdict"
        wrong = sum(r.contradicts for r in self)
        ending = (
            f"{wrong} NOT as expected"
            if wrong
            else "all as expected"
            if self.ok
            else "none contradicts its expectation"
        )
        if self.unfinished:
            ending += f"; interrupted with {len(self.unfinished)} left"
        return f"{len(self)} claim{'s' * (len(self) != 1)}: {verdicts}; {ending}"

    @property
    def versions(self) -> dict[str, str]:
        return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}

    def json(self, **more: object) -> str:
        """Return what `verify --json` writes."""
        claims = [
            {key: value for key, value in vars(r).items() if key not in _NOT_IN_JSON}
            for r in self.claims
        ]
        data = {
            "schema": SCHEMA,
            "seed": self.seed,
            "examples": self.examples,
            "versions": self.versions,
        }
        data |= {"claims": claims, "unfinished": self.unfinished, **more}
        return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def plain(data: Any) -> Any:
    """Return data that strict JSON can hold: NaN and the infinities become null."""
    if data is None or isinstance(data, bool | int):
        return data
    if isinstance(data, float):
        return float(data) if isfinite(data) else None
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    if hasattr(data, "tolist"):
        return plain(data.tolist())
    return plain(float(data)) if hasattr(data, "_mpf_") else str(data)
