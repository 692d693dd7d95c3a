"""Time twoscale.solve beside libroadrunner on a folder of SBML files, from t = 0 to 100."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from peers import RTOL

from twoscale.claims.file import loads
from twoscale.errors import InputError, SolveError
from twoscale.ode.solution import solve
from twoscale.sbml import convert

TIMES = np.linspace(0, 100, 201)
# Each solver's turn is this many solves, since the first finds the processor's caches cold.
TURN = 10
# A solve that takes longer than this is not repeated.
LONG_SECONDS = 1.0


def seconds(step: Callable[[], object]) -> float:
    start = time.process_time()
    step()
    return time.process_time() - start


def timed(path: Path, rounds: int) -> tuple[float, float]:
    """Return the median seconds a solve, ours and libroadrunner's, taken in turns."""
    import roadrunner

    model = loads(convert(path.read_text("utf-8"), path))
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = RTOL
    runner.integrator.absolute_tolerance = RTOL / 100
    runner.integrator.maximum_num_steps = 10**6

    def other() -> float:
        runner.reset()
        return seconds(lambda: runner.simulate(TIMES[0], TIMES[-1], len(TIMES)))

    def turn(count: int) -> tuple[float, float]:
        mine = sum(seconds(lambda: solve(model, TIMES, confirm=False)) for _ in range(count))
        return mine / count, sum(other() for _ in range(count)) / count

    # The first solve includes our set-up.
    first = turn(1)
    turns = [first] if first[0] > LONG_SECONDS else [turn(TURN) for _ in range(rounds)]
    mine, theirs = map(statistics.median, zip(*turns, strict=True))
    return mine, theirs


def networks(folder: Path, rounds: int) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield the name and the times of each file that both can solve, and name the others."""
    for path in sorted([*folder.glob("*.xml"), *folder.glob("*.sbml")]):
        try:
            yield path.stem, timed(path, rounds)
        except (InputError, SolveError, RuntimeError) as error:
            who = "twoscale" if isinstance(error, InputError | SolveError) else "libroadrunner"
            print(f"{path.name} is left out; {who}: {str(error)[:60]}")
