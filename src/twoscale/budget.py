"""Limits on the processor time of steps that may never end, such as a SymPy call.

Cancellation is cooperative. A step is stopped by its own thread, by an ordinary exception, and only
where one could arise anyway: at `checkpoint`, or on entry to a function of SymPy. So no lock is
left held, and no `finally` or cache update is cut in two. A profile hook watches those entries. As
it slows Python down, it is set only once a timer reports the limit spent; where there is no timer
(on Windows, or off the main thread) it is set from the start. The timer also stops a loop of SymPy
that goes on without calling any function, which nothing else can.
"""

from __future__ import annotations

import gc
import inspect
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

_TIMER_SECONDS = 0.02
# The generation of a full collection.
_OLDEST = 2
# Reading the clock costs as much as several calls.
_CALLS_A_READING = 200
# Modules whose functions compute and keep no state. The second sums series for SymPy's evalf.
_INTERRUPTIBLE = ("sympy.", "mpmath.libmp.libelefun")
# These restore global settings, and must run to their end.
_CLEAN_UP = ("__exit__", "__setattr__", "__del__")


@dataclass(frozen=True, eq=False)
class _Limit:
    deadline: float
    symbolic: bool
    cancelled: Callable[[], bool]


class _Spent(BaseException):
    """Holds the limit that is spent. Not an Exception, which SymPy would swallow."""


class _Thread(threading.local):
    def __init__(self) -> None:
        # The outermost comes first.
        self.limits: list[_Limit] = []
        self.calls = count()
        # The frame that the timer last found running past a limit.
        self.looping = 0
        # The time spent on full collections of garbage, and when the last one began.
        self.collecting = self.since = 0.0


_thread = _Thread()


def _clock() -> float:
    """A full collection can outlast a short limit, and depends on all that the process holds."""
    return time.thread_time() - _thread.collecting


def _on_collection(phase: str, about: dict[str, int]) -> None:
    if about["generation"] == _OLDEST and phase == "start":
        _thread.since = time.thread_time()
    elif about["generation"] == _OLDEST:
        _thread.collecting += time.thread_time() - _thread.since


gc.callbacks.append(_on_collection)


def within(
    seconds: float,
    step: Callable[[], T],
    *,
    symbolic: bool = True,
    cancelled: Callable[[], bool] = lambda: False,
) -> T | None:
    """Return `step()`, or None if it uses more than `seconds` of this thread's processor time.

    Processor time keeps a verdict independent of the machine's load. Calls may nest. A step that
    is not `symbolic` is stopped only at a `checkpoint`, or in a symbolic step inside it. It is
    stopped in the same way once it is `cancelled`.

    >>> import sympy
    >>> within(0.05, lambda: sympy.factorint(2**1277 - 1)) is None
    True
    """
    limit = _Limit(_clock() + seconds, symbolic, cancelled)
    try:
        with _watched(limit):
            return step()
    except _Spent as spent:
        if spent.args[0] is not limit:
            raise
        return None


def checkpoint() -> None:
    """Stop here if an enclosing limit is spent."""
    if limit := _spent():
        raise _Spent(limit)


def _spent() -> _Limit | None:
    now = _clock() if _thread.limits else 0.0
    return next((x for x in _thread.limits if now > x.deadline or x.cancelled()), None)


@contextmanager
def _watched(limit: _Limit) -> Iterator[None]:
    first = limit.symbolic and not any(outer.symbolic for outer in _thread.limits)
    timed, hook = first and _has_timer(), sys.getprofile()
    _thread.limits.append(limit)
    try:
        if timed:
            signal.setitimer(signal.ITIMER_VIRTUAL, _TIMER_SECONDS, _TIMER_SECONDS)
        elif first:
            sys.setprofile(_on_call)
        yield
    finally:
        _thread.limits.pop()
        _thread.looping = 0
        if timed:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        # Python drops a hook that raises. A profiler written in C cannot be put back.
        if sys.getprofile() is not hook:
            sys.setprofile(hook if callable(hook) else None)


def _has_timer() -> bool:
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        return False
    if signal.getsignal(signal.SIGVTALRM) is signal.SIG_DFL:
        # Never taken back, since a last signal on its way would then end the process.
        signal.signal(signal.SIGVTALRM, _on_timer)
    return signal.getsignal(signal.SIGVTALRM) is _on_timer


def _on_timer(number: int, frame: FrameType | None) -> None:
    if not (limit := _spent()):
        return
    if frame is not None and id(frame) == _thread.looping and _is_safe(frame):
        raise _Spent(limit)
    _thread.looping = id(frame)
    sys.setprofile(_on_call)


def _on_call(frame: FrameType, event: str, argument: object) -> None:
    if event != "call" or next(_thread.calls) % _CALLS_A_READING:
        return
    if (limit := _spent()) and _is_safe(frame):
        raise _Spent(limit)


def _is_safe(entered: FrameType) -> bool:
    """Whether this is a function of SymPy, with no import or clean-up under way."""
    if entered.f_code.co_flags & inspect.CO_GENERATOR:
        return False
    frame: FrameType | None = entered
    while frame is not None and frame.f_code is not within.__code__:
        if frame.f_code.co_name in (*_CLEAN_UP, "<module>"):
            return False
        frame = frame.f_back
    return bool(entered.f_globals.get("__name__", "").startswith(_INTERRUPTIBLE))
