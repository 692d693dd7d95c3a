"""Time twoscale.solve beside other solvers, in processor time, and print the ratios.

    python benchmarks/solvers.py [--quick] [sweep enzyme classics size digits sbml] [FOLDER]

Every solver runs at a relative tolerance of 1e-12, one solve each. An error is the largest over all
outputs, relative to the value, against twoscale's own 20-digit solve. Set-up is not timed.
The part sbml needs a FOLDER of SBML files, and is skipped without one.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import mpmath
import numpy as np
from networks import networks
from peers import Peers
from problems import (
    CLASSICS,
    HOST_VECTOR_RANGES,
    MICHAELIS_MENTEN,
    host_vector,
    layered_times,
    patches,
)
from rich.console import Console
from rich.table import Table

from twoscale.expr import arithmetic
from twoscale.model.model import Model
from twoscale.ode.solution import solve
from twoscale.runner.warm import warm_up

# A case is (times, eps, values).
Case = tuple[np.ndarray, float, dict[str, float]]
Solver = Callable[[np.ndarray, float, dict[str, float]], np.ndarray]

# Our solves are brief, so at least this many are timed together.
REPEATS = 100
# So many of the SBML models with the lowest ratios get a row of their own.
WORST = 5
COLUMNS = ("work", "against", "ours, ms", "theirs, ms", "ratio", "our error", "their error")


def ours(model: Model, times: np.ndarray, eps: float, values: dict, **options) -> np.ndarray:
    return solve(model, times, eps=eps, values=values, confirm=False, **options).values


def timed(solver: Solver, cases: Sequence[Case]) -> tuple[float, list[np.ndarray]]:
    start = time.process_time()
    results = [solver(*case) for case in cases]
    return (time.process_time() - start) / len(cases), results


def compare(
    model: Model, peer: Solver, cases: Sequence[Case], checked: int, rounds: int
) -> tuple[float, float, float, float]:
    """Return the median seconds a solve, ours and theirs, and the errors on some of the cases."""
    solvers = (partial(ours, model), peer)
    for solver in solvers:
        solver(cases[0][0][:1], *cases[0][1:])
    # Interleaved, so that a change in the machine's load meets both.
    repeats = (max(1, REPEATS // len(cases)), 1)
    runs = [
        [timed(solver, list(cases) * k) for solver, k in zip(solvers, repeats, strict=True)]
        for _ in range(rounds)
    ]
    seconds = [statistics.median(run[k][0] for run in runs) for k in (0, 1)]
    errors = [0.0, 0.0]
    for i in np.linspace(0, len(cases) - 1, min(checked, len(cases))).astype(int):
        exact = ours(model, *cases[i], digits=20).astype(float)
        errors = [max(errors[k], np.abs(runs[0][k][1][i] / exact - 1).max()) for k in (0, 1)]
    return seconds[0], seconds[1], errors[0], errors[1]


def row(work: str, peer: str, figures: Sequence[float]) -> list[str]:
    mine, theirs, *errors = figures
    ratio = f"{theirs / mine:,.1f}" if theirs > mine else f"{theirs / mine:.2g}"
    speeds = [f"{mine * 1e3:.3g}", f"{theirs * 1e3:,.1f}", ratio]
    return [work, peer, *speeds, *(f"{float(e):.0e}" for e in errors)]


def sweep(quick: bool) -> list[list[str]]:
    model, rng = host_vector(), np.random.default_rng(0)
    draws = [
        {name: rng.uniform(*ends) for name, ends in HOST_VECTOR_RANGES.items()}
        for _ in range(5 if quick else 50)
    ]
    cases = [(layered_times(10.0**-k), 10.0**-k, draw) for draw in draws for k in range(1, 9)]
    peers, checked, rounds = Peers(model), 3 if quick else 16, 1 if quick else 7
    # SciPy's Radau takes a second a solve, so it gets every ninth case: each eps, in turn.
    some = cases[::9][3:5] if quick else cases[::9][:16]
    work = "host-vector sweep"
    return [
        row(work, "SciPy Radau", compare(model, peers.radau, some, checked, 1)),
        row(work, "odeint", compare(model, peers.odeint, cases, checked, rounds)),
        row(work, "libroadrunner", compare(model, peers.roadrunner, cases, checked, rounds)),
    ]


def enzyme(quick: bool) -> list[list[str]]:
    model, rows = MICHAELIS_MENTEN.model(), []
    # The last is not stiff, and so short that the Python around it weighs most.
    for eps, end in ((1e-1, 10), (1e-6, 10), (1e-2, 1), (1.0, 1)):
        cases = [(MICHAELIS_MENTEN.times * end, eps, {})] * 10
        figures = compare(model, Peers(model).odeint, cases, 1, 1 if quick else 7)
        rows.append(row(f"Michaelis-Menten, eps = {eps:g}, to t = {end}", "odeint", figures))
    return rows


def classics(quick: bool) -> list[list[str]]:
    rows, ratios = [], []
    for name, problem in CLASSICS.items():
        model, case = problem.model(), (problem.times, 1.0, {})
        figures = compare(model, Peers(model, problem.atol).odeint, [case], 1, 1 if quick else 5)
        rows.append(row(name, "odeint", figures))
        ratios.append(figures[1] / figures[0])
    mean = f"{statistics.geometric_mean(ratios):.1f}"
    return [*rows, ["their geometric mean", "odeint", "", "", mean, "", ""]]


def size(quick: bool) -> list[list[str]]:
    rows = []
    for n in (20,) if quick else (10, 20, 30, 100):
        model, case = patches(n // 2), (layered_times(1e-4), 1e-4, {})
        figures = compare(model, Peers(model).odeint, [case], 1, 1 if quick else 5)
        rows.append(row(f"{n} variables", "odeint", figures))
    return rows


def digits(quick: bool) -> list[list[str]]:
    # The cost of odefun grows as 1/eps.
    model, eps, times = host_vector(), "1e-2" if quick else "1e-4", ["0.001", "0.1", "1", "20"]
    exact = ours(model, times, eps, {}, digits=45)
    solvers = (partial(ours, model, digits=30), lambda t, e, _: Peers(model).odefun(t, e, 30))
    solvers[0](times[:1], eps, {})
    runs = [
        timed(solver, [(times, eps, {})] * k) for solver, k in zip(solvers, (5, 1), strict=True)
    ]
    with mpmath.workdps(50):
        errors = [np.abs(results[0] / exact - 1).max() for _, results in runs]
    work = f"30 digits, eps = {eps}, {'with' if arithmetic.gmpy2 else 'no'} gmpy2"
    return [row(work, "mpmath.odefun", [runs[0][0], runs[1][0], *errors])]


def sbml(folder: Path | None, quick: bool) -> list[list[str]]:
    found = dict(networks(folder, 1 if quick else 5)) if folder else {}
    if not found:
        print("The SBML models are skipped: give a folder that has some.")
        return []
    ratios = {name: theirs / mine for name, (mine, theirs) in found.items()}
    mean = f"{statistics.geometric_mean(ratios.values()):.1f}"
    rows = [[f"{len(found)} SBML models, geometric mean", "libroadrunner", "", "", mean]]
    worst = sorted(ratios, key=ratios.get)[:WORST]
    return rows + [row(name, "libroadrunner", found[name]) for name in worst]


def main() -> None:
    parts = {part.__name__: part for part in (sweep, enzyme, classics, size, digits, sbml)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)} (default: all); a folder")
    parser.add_argument("--quick", action="store_true", help="fewer and easier cases")
    arguments = parser.parse_args()
    names = [name for name in arguments.parts if name in parts]
    folders = [Path(name) for name in arguments.parts if name not in parts]
    if unknown := [folder for folder in folders if not folder.is_dir()]:
        parser.error(f"no benchmark or folder is called {unknown[0]}")
    if len(folders) > 1:
        parser.error("give one folder at most")
    parts["sbml"] = partial(sbml, folders[0] if folders else None)
    warm_up(print)
    table = Table(*COLUMNS)
    for name in names or parts:
        for cells in parts[name](arguments.quick):
            table.add_row(*cells)
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
