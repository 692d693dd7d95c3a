"""A limit on the processor time of a step that may never end, such as a SymPy call."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.02


def within(seconds: float, step: Callable[[], T]) -> T | None:
    """Return `step()`, or None if it uses more than `seconds` of processor time.

    Processor time keeps a verdict independent of the machine's load. Calls may nest. A watchdog
    thread interrupts the step, since signals work neither on Windows nor in a Dask worker.
    """

    class Spent(BaseException):
        """Not an Exception, which SymPy would swallow; one class a call, so that calls nest."""

    thread = ctypes.c_ulong(threading.get_ident())
    deadline = time.process_time() + seconds
    done = threading.Event()
    running = True

    def watch() -> None:
        while not done.wait(_POLL_SECONDS):
            if time.process_time() > deadline and running:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Spent))
                done.wait(10 * _POLL_SECONDS)

    watchdog = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watchdog.start()
            return step()
        finally:
            running = False
            done.set()
            watchdog.join()
    except Spent:
        return None
