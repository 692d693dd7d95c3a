"""Find the reference file of each case, compare with it, and write it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from twoscale import catalogue, files, limits
from twoscale.catalogue.paper import GridScenario, Scenario
from twoscale.claims.file import loads
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.model.document import decode, read_bytes
from twoscale.reference.cases import Block, GridCase, OdeCase
from twoscale.reference.table import DamagedError, Table, parse
from twoscale.runner.targets import is_catalogued, load


class State(StrEnum):
    """What came of checking or recording a reference."""

    OK = "ok"
    RECORDED = "recorded"
    MISSING = "missing"
    DAMAGED = "damaged"
    MODEL_CHANGED = "model changed"
    DIFFERS = "result differs"
    # `record` found a file with other content, and left it.
    KEPT = "not replaced"
    UNSOLVED = "not solved"


@dataclass(frozen=True)
class Subject:
    """A model and a scenario. It pickles small: a user's model goes as its text."""

    model: str
    scenario: str = ""
    text: str | None = None

    @property
    def label(self) -> str:
        return f"{self.model} ({self.scenario})" if self.scenario else self.model

    @property
    def file(self) -> str:
        pieces = (*self.model.split(":"), self.scenario) if self.text is None else (self.model,)
        return ".".join(re.sub(r"[^\w.-]", "_", p).lstrip(".") for p in (*pieces, "csv") if p)

    def case(self) -> OdeCase | GridCase:
        if self.text is not None:
            return OdeCase(loads(self.text, self.model))
        for scenario in catalogue.about(catalogue.folder_of(self.model) or "").scenarios:
            if scenario.name == self.scenario and _owner(scenario) == self.model:
                if isinstance(scenario, GridScenario):
                    return GridCase(scenario)
                return OdeCase(catalogue.model(self.model), scenario)
        return OdeCase(catalogue.model(self.model))


def shipped() -> Path:
    """Return the folder of the catalogue's references, in a wheel or in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "reference_data"
    return inside if inside.is_dir() else package.parents[1] / "reference_data"


def subjects(targets: Sequence[str]) -> list[Subject]:
    found: dict[str, Subject] = {}
    for target in targets or catalogue.PREFIXES:
        if is_catalogued(target):
            named = _catalogued(target)
        else:
            model = load(target)
            named = [Subject(model.name, text=model.text)]
        for subject in named:
            if found.setdefault(subject.file.lower(), subject) != subject:
                raise InputError(f"{target}: another model would also be stored as {subject.file}")
    return list(found.values())


def _owner(scenario: Scenario | GridScenario) -> str:
    return (
        scenario.model
        if isinstance(scenario, GridScenario)
        else catalogue.model(scenario.model).origin
    )


def _catalogued(target: str) -> list[Subject]:
    folder = catalogue.folder_of(target) or ""
    if target not in catalogue.PREFIXES:
        catalogue.model(target)
    listed = [Subject(_owner(s), s.name) for s in catalogue.about(folder).scenarios]
    # A scenario with no values of its own is the nominal case already.
    covered = {
        _owner(s) for s in catalogue.about(folder).scenarios if not getattr(s, "values", True)
    }
    nominal = [Subject(m.origin) for m in catalogue.models(folder) if m.origin not in covered]
    return [s for s in (*nominal, *listed) if target in (s.model, s.model.partition(":")[0])]


def check(subject: Subject, folder: Path) -> tuple[State, str]:
    """Compare the fast solver with the stored file."""
    path, case = folder / subject.file, subject.case()
    if not path.exists():
        return State.MISSING, f"there is no file {path}; `twoscale reference record` writes it"
    try:
        table = _read(path)
    except (DamagedError, InputError) as error:
        return State.DAMAGED, f"{path}: {str(error).removeprefix(f'{path}: ')}"
    edited = table.header["checksum"] != table.checksum
    damage = f"{path} was edited or cut short: its checksum is wrong"
    if table.header["fingerprint"] != case.fingerprint:
        changed = f"its equations or nominal values are not those of {path}; --force records anew"
        return (State.DAMAGED, damage) if edited else (State.MODEL_CHANGED, changed)
    try:
        difference = _largest_difference(table, list(case.blocks(table)))
    except (SolveError, ReductionError) as error:
        difference = f"the fast solver fails where a solution is stored: {error}"
    except (KeyError, ValueError):
        if not edited:
            raise
        difference = ""
    if edited:
        return State.DAMAGED, "; ".join(filter(None, (damage, difference)))
    return (State.DIFFERS, difference) if difference else (State.OK, "")


def record(subject: Subject, folder: Path, force: bool) -> tuple[State, str]:
    """Write the file, unless one with other content is there and `force` is not given."""
    path = folder / subject.file
    try:
        text = subject.case().record(subject.model).text()
    except SolveError as error:
        return State.UNSOLVED, str(error)
    if path.exists():
        try:
            if _read(path) == parse(text):
                return State.OK, "unchanged"
        except (DamagedError, InputError):
            pass
        if not force:
            return State.KEPT, f"{path} differs from what would be written; --force replaces it"
    files.write(path, text)
    return State.RECORDED, str(path)


def _read(path: Path) -> Table:
    return parse(decode(read_bytes(path, limits.REFERENCE_BYTES), str(path))[0])


def _largest_difference(table: Table, blocks: Sequence[Block]) -> str:
    worst, words = 1.0, ""
    for b in blocks:
        gap = np.abs(b.computed - b.stored)
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(gap / b.allowed, nan=np.inf)
        i, j = divmod(int(excess.argmax()), excess.shape[1])
        if excess[i, j] > worst:
            worst = excess[i, j]
            words = (
                f"{table.names[j]} of the {b.system} solution at t = {b.rows[i].t}, eps = {b.eps} "
                f"is {b.computed[i, j]:.12g}, stored {b.stored[i, j]:.12g}: a difference of "
                f"{gap[i, j]:.2g}, where {b.allowed[i, j]:.2g} is allowed"
            )
    return words
