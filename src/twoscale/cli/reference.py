"""The command `reference`."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from twoscale import files
from twoscale.cli import say
from twoscale.errors import InputError
from twoscale.reference import store
from twoscale.reference.store import State, Subject
from twoscale.report import terminal
from twoscale.runner.options import Options
from twoscale.runner.pool import Lost, cores
from twoscale.runner.warm import warm_up
from twoscale.status import CONTRADICTED, OK, UNDECIDED


def reference(arguments: Namespace) -> int:
    options = Options(jobs=cores() if arguments.jobs is None else arguments.jobs)
    subjects = store.subjects(arguments.targets)
    action = (
        _record(arguments, subjects)
        if arguments.action == "record"
        else _check(arguments, subjects)
    )
    warm_up(say)
    found: dict[int, tuple[State, str]] = {}
    with terminal.progress("references", len(subjects)) as advance:
        for i, value in options.execute([partial(action, s) for s in subjects], lambda: advance(0)):
            found[i] = (State.UNSOLVED, value.reason) if isinstance(value, Lost) else value
            advance(1)
    for i, subject in enumerate(subjects):
        print(terminal.printable(": ".join(filter(None, (subject.label, *found[i])))))
    counts = Counter(state for state, _ in found.values())
    print(f"\n{', '.join(f'{n} {state}' for state, n in counts.items())}")
    if counts.keys() - {State.OK, State.RECORDED, State.UNSOLVED}:
        return CONTRADICTED
    return UNDECIDED if State.UNSOLVED in counts else OK


def _check(arguments: Namespace, subjects: list[Subject]) -> Callable[[Subject], tuple[State, str]]:
    if arguments.force:
        raise InputError("--force goes with `reference record`; `check` never writes")
    if arguments.dir is None and any(s.text is not None for s in subjects):
        raise InputError("--dir is missing: it names the folder of your own models' references")
    folder = store.shipped() if arguments.dir is None else Path(arguments.dir)
    if not folder.is_dir():
        raise InputError(f"--dir {folder}: the folder is missing")
    return partial(store.check, folder=folder)


def _record(
    arguments: Namespace, subjects: list[Subject]
) -> Callable[[Subject], tuple[State, str]]:
    if arguments.dir is None:
        raise InputError("--dir is missing: it names the folder to write to")
    folder = Path(arguments.dir)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--dir {folder}: cannot be made: {error.strerror}") from None
    for subject in subjects:
        files.check_writable(folder / subject.file)
    return partial(store.record, folder=folder, force=arguments.force)
