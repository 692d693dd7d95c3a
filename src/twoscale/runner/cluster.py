"""Run tasks on a Dask cluster. Workers need the package, but none of the user's files."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from typing import Any, TypeVar

from twoscale.errors import InputError
from twoscale.isolation import isolated
from twoscale.runner.pool import Lost, run_here

T = TypeVar("T")

CONNECT_SECONDS = 4
# How long a cluster may be without workers, as while one restarts.
EMPTY_SECONDS = 60
_TICK_SECONDS = 0.05


def execute(
    tasks: Sequence[Callable[[], T]],
    *,
    address: str,
    timeout: float | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, T | Lost]]:
    """Yield (index, value) as tasks finish. Dask runs a dead worker's tasks again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install twoscale with the extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"--scheduler {address}: cannot reach a Dask scheduler: {error}") from None
    with client:
        ours = version("twoscale")
        pending = {
            i: client.submit(_run, task, timeout, ours, pure=False, priority=-i)
            for i, task in enumerate(tasks)
        }
        staffed = asked = time.monotonic()
        while pending:
            tick()
            time.sleep(_TICK_SECONDS)
            for i in [i for i, future in pending.items() if future.done()]:
                yield i, _value(pending.pop(i), distributed)
            if pending and (now := time.monotonic()) > asked + 1 and client.status == "running":
                asked = now
                staffed = now if _has_workers(client) else staffed
            if pending and time.monotonic() > staffed + EMPTY_SECONDS:
                lost = Lost(f"the cluster at {address} had no worker for {EMPTY_SECONDS} s")
                yield from ((i, lost) for i in pending)
                return


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError):
        return False


def _value(future: Any, distributed: Any) -> Any:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Lost("each worker that ran this died, perhaps for lack of memory")
    except (distributed.CancelledError, OSError):
        return Lost("the connection to the Dask scheduler was lost")


def _run(task: Callable[[], T], timeout: float | None, wanted: str) -> T | Lost:
    if version("twoscale") != wanted:
        raise InputError(f"--scheduler: a worker has twoscale {version('twoscale')}, not {wanted}")
    import distributed

    worker = distributed.get_worker()
    # The scheduler cancels the tasks of a client that has left, as after Ctrl-C.
    state = worker.state.tasks[worker.get_current_task()]
    return isolated(run_here)(task, timeout, lambda: state.state == "cancelled")
