"""Time whole searches, in processor time, and print how much of it is solving.

    python benchmarks/search.py [--quick]

An order claim is timed from its text to its verdict. Each solve of the full system that it made is
then repeated by odeint, at the same tolerance; the reduced system's solves are not charged to it.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np
from peers import Peers
from problems import layered_times
from rich.console import Console
from rich.table import Table
from scipy.integrate import odeint

from twoscale.checks.run import check
from twoscale.model.file import loads
from twoscale.solvers import machine, stiff
from twoscale.solvers.full import FullSystem
from twoscale.solvers.warm import warm_up
from twoscale.verdict import Settings, Verdict

# Stepping, dense output, and formulas along a solution.
KERNELS = ((stiff, "advance"), (stiff, "interpolate"), (machine, "evaluate"))

HOST_VECTOR = """
[model]
name = "host-vector"
[slow]
I_h = "beta_h/50000 * I_v * (10000 - I_h) - alpha * I_h"
[fast]
I_v = "beta_v/10000 * I_h * (50000 - I_v) - mu * I_v"
[parameters]
beta_h = { value = 4.4, range = [0.5, 6] }
beta_v = { value = 0.18, range = [0.02, 0.5] }
alpha = { value = 3, range = [0.5, 6] }
mu = { value = 0.05, range = [0.02, 0.1] }
[initial]
I_h = { value = 100, range = [10, 9000] }
I_v = { value = 2000, range = [0, 45000] }
[definitions]
rate = "mu + beta_v * I_h / 10000"
phi = "5 * beta_v * I_h / rate"
[[claim]]
id = "first-order"
kind = "order"
order = 1
interval = [0, 20]
reduced.I_h = "beta_h/50000 * phi * (10000 - I_h) - alpha * I_h"
approximation.I_v = "phi + (I_v(0) - at(phi, I_h = I_h(0))) * exp(-at(rate, I_h = I_h(0)) * tau)"
"""

SEASONAL = """
[model]
name = "seasonal"
[slow]
I = "b * (1 + sin(2*pi*t)/2) * S * I - 2 * I"
[fast]
S = "(2 + sin(2*pi*t/3)) * (1000 - I - S) - 1.5 * S"
[parameters]
b = { value = 0.004, range = [0.001, 0.008] }
[initial]
I = { value = 50, range = [1, 500] }
S = 350
[definitions]
share = "(2 + sin(2*pi*t/3))/(3.5 + sin(2*pi*t/3))"
[[claim]]
id = "first-order"
kind = "order"
order = 1
interval = [1, 24]
reduced.I = "b * (1 + sin(2*pi*t)/2) * share * (1000 - I) * I - 2 * I"
approximation.S = "share * (1000 - I)"
"""


def searched(text: str, draws: int) -> float:
    """Return the seconds from a file's text to its verdict."""
    start = time.process_time()
    outcome = check(loads(text).claims[0].parts[0], Settings(examples=draws))
    if outcome.verdict is not Verdict.SUPPORTED or outcome.examples < draws:
        raise SystemExit(f"the claim was not supported by {draws} draws: {outcome.reason}")
    return time.process_time() - start


def against_odeint(draws: int) -> list[str]:
    with mock.patch.object(FullSystem, "path", autospec=True, side_effect=FullSystem.path) as spy:
        searched(HOST_VECTOR, draws)
    ours, peers = searched(HOST_VECTOR, draws), Peers(loads(HOST_VECTOR))
    start = time.process_time()
    for (_, point, eps, end), options in spy.call_args_list:
        y0, p = peers.numbers(eps, point.numbers)
        tolerances = {"rtol": options["rtol"], "atol": options["rtol"] / 100, "mxstep": 10**6}
        times = np.append(0, layered_times(eps, end))
        odeint(peers.f, y0, times, (p,), peers.jacobian, tfirst=True, **tolerances)
    theirs = time.process_time() - start
    work = f"host-vector order claim, {draws} draws"
    against = f"its {spy.call_count} solves by odeint"
    return [work, f"{ours:.2f}", against, f"{theirs:.2f}", f"{theirs / ours:.1f} times as fast"]


def compiled_share(name: str, text: str, draws: int) -> list[str]:
    spent: Counter[str] = Counter()

    def clocked(kernel):
        def run(*arguments):
            start = time.thread_time()
            result = kernel(*arguments)
            spent["compiled"] += time.thread_time() - start
            return result

        return run

    with ExitStack() as stack:
        for module, kernel in KERNELS:
            stack.enter_context(mock.patch.object(module, kernel, clocked(getattr(module, kernel))))
        whole = searched(text, draws)
    inside, work = spent["compiled"], f"{name} order claim, {draws} draws"
    return [work, f"{whole:.2f}", "compiled solver", f"{inside:.2f}", f"{inside / whole:.0%} of it"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the draws")
    share = 10 if parser.parse_args().quick else 1
    warm_up(print)
    # Imports are not timed.
    searched(HOST_VECTOR, 5)
    table = Table("work", "ours, s", "against", "that, s", "result")
    table.add_row(*against_odeint(200 // share))
    for name, text in (("host-vector", HOST_VECTOR), ("seasonal", SEASONAL)):
        table.add_row(*compiled_share(name, text, 1000 // share))
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
