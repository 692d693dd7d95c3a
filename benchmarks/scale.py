"""Measure how `twoscale verify` scales with variables, draws and workers.

    python benchmarks/scale.py [--quick]

Each figure is a whole command in a new process. Comparing workers needs two idle cores.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from problems import patch_tables, text_of
from rich.console import Console
from rich.table import Table
from search import HOST_VECTOR

from twoscale.runner.warm import warm_up

CLAIMS = {
    "order": 'kind = "order"\norder = 1\nexpansion = 0\ninterval = [0, 20]',
    "tikhonov": 'kind = "tikhonov"',
    "invariant": 'kind = "invariant"\nset = {box}',
}


# A process inherits its parent's peak of memory, so a small one starts the command and reports.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    wall: float
    processor: float
    megabytes: float


def verify(*arguments: object) -> Cost:
    command = [sys.executable, "-m", "twoscale", "verify", *map(str, arguments)]
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", METER, *command], capture_output=True, check=False)
    if run.returncode:
        raise SystemExit(f"not as expected: twoscale {' '.join(command[3:])}")
    return Cost(time.perf_counter() - start, *map(float, run.stdout.split()))


def ring(variables: int) -> str:
    """Return the file of a ring of patches, with one claim of each kind in CLAIMS."""
    equations, initial = patch_tables(variables // 2, "b")
    text = text_of(equations, initial, {})
    text = text.replace("[parameters]\n", "[parameters]\nb = { value = 4, range = [0.5, 6] }\n")
    tops = {"h": 10000, "v": 50000}
    box = [side for x in equations for side in (f"{x} >= 0", f"{x} <= {tops[x[0]]}")]
    claims = (f'[[claim]]\nid = "{k}"\n{keys.format(box=box)}\n' for k, keys in CLAIMS.items())
    return text + "".join(claims)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small cases only")
    quick = parser.parse_args().quick
    warm_up(print)
    table = Table("work", "wall, s", "processor, s", "peak, MB")

    def row(work: str, *arguments: object) -> Cost:
        cost = verify(*arguments)
        table.add_row(work, f"{cost.wall:.1f}", f"{cost.processor:.1f}", f"{cost.megabytes:.0f}")
        return cost

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        for variables in (10,) if quick else (10, 30, 100):
            path.write_text(ring(variables))
            for claim in CLAIMS:
                row(f"{claim} claim, {variables} variables", f"{path}::{claim}")
        path.write_text(HOST_VECTOR)
        for draws in (50, 500) if quick else (50, 1000, 10_000):
            row(f"host-vector order claim, {draws} draws", path, "--examples", draws)
    targets = ["vector-sis"] if quick else []
    name = " ".join(targets) or "the catalogue"
    one, two = (row(f"{name}, --jobs {n}", *targets, "--jobs", n) for n in (1, 2))
    table.caption = f"--jobs 2 is {one.wall / two.wall:.2f} times as fast as --jobs 1"
    Console(width=120).print(table)


if __name__ == "__main__":
    main()
