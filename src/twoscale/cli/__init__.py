"""The `twoscale` command. Heavy modules are imported by the subcommand that needs them."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import TextIO, cast

from twoscale.cli.arguments import parser
from twoscale.cli.output import Guarded
from twoscale.errors import InputError, ReductionError, SolveError
from twoscale.status import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, UNDECIDED

# Deep enough for SymPy on a formula at the limit of nesting.
_RECURSION = 5_000
# New objects between collections of garbage. SymPy and numba make many that last, and at Python's
# default they are looked through again and again.
_YOUNG_OBJECTS = 10_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    output = Guarded(sys.stdout)
    with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, Guarded(sys.stderr))):
        status = _dispatch(parser().parse_args(argv))
        output.flush()
        if isinstance(output.error, BrokenPipeError):
            # The reader has gone, as `head` does. That must not hide a contradicted verdict.
            return status or CLOSED_PIPE
        if output.error:
            return _fail(f"standard output cannot be written: {output.error.strerror}", BAD_INPUT)
    return status


def _dispatch(arguments: Namespace) -> int:
    module, function = arguments.run.split(":")
    try:
        status: int = getattr(import_module(f"twoscale.cli.{module}"), function)(arguments)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except (SolveError, ReductionError) as error:
        return _fail(f"{getattr(arguments, 'model', 'error')}: {error}", UNDECIDED)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    return status


def run() -> None:
    """The entry point: set up the process, then run the command."""
    # The matrices are small, and each worker process has one core.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    sys.setrecursionlimit(_RECURSION)
    gc.set_threshold(_YOUNG_OBJECTS)
    # The last collection would free nothing that the exit does not.
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.basicConfig(format="twoscale: %(message)s")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    sys.exit(main())


def say(message: str) -> None:
    shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in message)
    print(f"twoscale: {shown}", file=sys.stderr, flush=True)


def _fail(message: str, status: int) -> int:
    say(message)
    return status
