"""Worker processes. A task that runs too long, or whose worker dies, costs only itself."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from twoscale.budget import within

T = TypeVar("T")

_TICK_SECONDS = 0.2
# A fork inherits the models and the loaded solver, which saves seconds for each worker.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


@dataclass(frozen=True)
class Lost:
    """In place of the value of a task that did not finish."""

    reason: str


def timed_out(seconds: float) -> Lost:
    return Lost(f"timed out after {seconds:g} s; --timeout allows more")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_here(
    task: Callable[[], T], timeout: float | None, cancelled: Callable[[], bool] = lambda: False
) -> T | Lost:
    """Run a task where no worker can be killed. It is stopped at a checkpoint of `budget`."""
    done = within(timeout or inf, lambda: (task(),), symbolic=False, cancelled=cancelled)
    return timed_out(timeout or inf) if done is None else done[0]


def execute(
    tasks: Sequence[Callable[[], T]],
    *,
    jobs: int,
    timeout: float | None = None,
    tick: Callable[[], None] = lambda: None,
    setup: Callable[[], None] | None = None,
) -> Iterator[tuple[int, T | Lost]]:
    """Yield (index, value) as picklable tasks finish. A task's exception is raised here.

    A spawned worker first calls `setup`. Its start does not count against `timeout`.
    """
    waiting = deque(range(len(tasks)))
    workers: list[_Worker] = []
    try:
        while waiting or workers:
            while waiting and len(workers) < jobs:
                workers.append(_Worker(workers, setup))
                workers[-1].start(waiting[0], tasks[waiting.popleft()])
            ready = wait([w.pipe for w in workers], _TICK_SECONDS)
            tick()
            for worker in list(workers):
                late = timeout is not None and time.monotonic() - worker.since > timeout
                if worker.pipe not in ready and not late:
                    continue
                index = worker.index
                value = worker.receive() if worker.pipe in ready else timed_out(timeout or 0)
                if isinstance(value, _Started):
                    worker.since = time.monotonic()
                    continue
                if waiting and not isinstance(value, Lost):
                    worker.start(waiting[0], tasks[waiting.popleft()])
                else:
                    workers.remove(worker)
                    worker.stop()
                yield index, value
    finally:
        for worker in workers:
            worker.stop()


class _Started:
    """A worker's word that it has loaded its task."""


class _Worker:
    """A process that runs one task at a time, and can be killed when it overruns."""

    def __init__(self, others: Sequence[_Worker], setup: Callable[[], None] | None) -> None:
        forks = START_METHOD == "fork"
        context: Any = multiprocessing.get_context(START_METHOD)
        self.pipe, far = context.Pipe()
        inherited = [self.pipe, *(w.pipe for w in others)] if forks else []
        arguments = (far, inherited, None if forks else setup)
        self.process = context.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        far.close()
        self.index, self.since = -1, 0.0

    def start(self, index: int, task: Callable[[], object]) -> None:
        self.index, self.since = index, inf
        # A dead worker shows as the end of its pipe.
        with suppress(OSError):
            self.pipe.send(task)

    def receive(self) -> Any:
        try:
            value, error = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(1)
            code = self.process.exitcode or 0
            how = f"by signal {-code}" if code < 0 else f"with status {code}"
            return Lost(f"the worker process died {how}, perhaps for lack of memory")
        if error is not None:
            raise error
        return value

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(
    pipe: Connection, inherited: Sequence[Connection], setup: Callable[[], None] | None
) -> None:
    # Ctrl-C reaches the whole process group; the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # Otherwise a worker would never see that its parent is gone.
    for other in inherited:
        other.close()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if setup is not None:
        setup()
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            pipe.send((_Started(), None))
            try:
                reply: tuple[object, Exception | None] = task(), None
            except Exception as error:
                reply = None, error
            pipe.send(reply)


def _exit_with_parent() -> None:
    """A parent that is killed cannot stop its workers, and a task may run for minutes."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
