"""Time whole searches, in processor time, and print how much of it is solving.

    python benchmarks/search.py [--quick]

An order claim is timed from its text to its verdict. Each solve of the full system that it made is
then repeated by odeint, at the same tolerance; the reduced system's solves are not charged to it.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np
from numba.extending import is_jitted
from peers import Peers
from problems import layered_times
from rich.console import Console
from rich.table import Table
from scipy.integrate import odeint

from twoscale.checks.order.residual import Draw
from twoscale.claims.file import loads
from twoscale.claims.run import check
from twoscale.runner.warm import warm_up
from twoscale.verdict import Settings, Verdict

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
    with mock.patch.object(Draw, "residual", autospec=True, side_effect=Draw.residual) as spy:
        searched(HOST_VECTOR, draws)
    solves = [call.args for call in spy.call_args_list if call.args[-1].digits is None]
    ours, peers = searched(HOST_VECTOR, draws), Peers(loads(HOST_VECTOR))
    start = time.process_time()
    for draw, eps, end, precision in solves:
        y0, p = peers.numbers(eps, draw.point.numbers)
        tolerances = {"rtol": precision.rtol, "atol": precision.rtol / 100, "mxstep": 10**6}
        times = np.append(0, layered_times(eps, end))
        odeint(peers.f, y0, times, (p,), peers.jacobian, tfirst=True, **tolerances)
    theirs = time.process_time() - start
    work = f"host-vector order claim, {draws} draws"
    against = f"its {len(solves)} solves by odeint"
    return [work, f"{ours:.2f}", against, f"{theirs:.2f}", f"{theirs / ours:.1f} times as fast"]


def compiled_fraction(name: str, text: str, draws: int) -> list[str]:
    """Clock every call into compiled code. Only the wall clock is quick enough to read for that."""
    spent: Counter[str] = Counter()

    def clocked(name, kernel):
        def run(*arguments):
            start = time.perf_counter()
            result = kernel(*arguments)
            spent[name] += time.perf_counter() - start
            return result

        return run

    with ExitStack() as stack:
        for module in [m for key, m in sys.modules.items() if key.startswith("twoscale.")]:
            for key, kernel in list(vars(module).items()):
                if is_jitted(kernel):
                    stack.enter_context(mock.patch.object(module, key, clocked(key, kernel)))
        start = time.perf_counter()
        searched(text, draws)
        whole = time.perf_counter() - start
    inside, work = spent.total(), f"{name} order claim, {draws} draws"
    result = f"{inside / whole:.0%} of it; stepping alone {spent['advance'] / whole:.0%}"
    return [work, f"{whole:.2f}", "compiled code", f"{inside:.2f}", result]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the draws")
    divisor = 10 if parser.parse_args().quick else 1
    warm_up(print)
    # Imports are not timed.
    searched(HOST_VECTOR, 20)
    table = Table("work", "ours, s", "against", "that, s", "result")
    table.add_row(*against_odeint(200 // divisor))
    for name, text in (("host-vector", HOST_VECTOR), ("seasonal", SEASONAL)):
        table.add_row(*compiled_fraction(name, text, 1000 // divisor))
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
