"""Check claims whose verdict is known by construction, half of them narrowly false."""

import argparse
import random
import runpy
import sys
from collections import Counter
from functools import cache, partial
from pathlib import Path

import twoscale
from twoscale.claims.file import loads
from twoscale.runner.pool import Lost, cores, execute
from twoscale.runner.warm import warm_up

HERE = Path(__file__).parent
KINDS = (
    "order",
    "manifold",
    "layer",
    "invariant",
    "r0",
    "equilibrium",
    "relation",
    "value",
    "tikhonov",
    "bifurcation",
    "limit",
)
MOST_INCONCLUSIVE = 0.02
COLUMNS = ("right", "inconclusive", "false pass", "false refutation")


@cache
def planter(kind):
    return runpy.run_path(str(HERE / f"{kind}.py"))["plant"]


def planted(kind, index, seed):
    """Return the truth, the family and the model file of one claim."""
    true = index % 2 == 0
    return true, *planter(kind)(random.Random(f"{seed}/{kind}/{index}"), true)


def judge(text, seed):
    [result] = twoscale.verify(loads(text), seed=seed)
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--each", type=int, default=112, help="claims of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=cores())
    parser.add_argument("--keep", type=Path, help="a folder for the files that are misjudged")
    options = parser.parse_args()
    warm_up(print)
    names = [(kind, i) for i in range(options.each) for kind in options.kinds]
    claims = [planted(*name, options.seed) for name in names]
    tasks = [partial(judge, text, options.seed) for _, _, text in claims]
    counts, seconds = Counter(), Counter()
    for k, result in execute(tasks, jobs=options.jobs, timeout=600):
        (kind, index), (true, family, text) = names[k], claims[k]
        if isinstance(result, Lost) or result.verdict == "inconclusive":
            mark = "inconclusive"
        elif result.verdict.holds == true:
            mark = "right"
        else:
            mark = "false refutation" if true else "false pass"
        counts.update([(kind, mark), ("all", mark)])
        seconds.update(dict.fromkeys((kind, "all"), getattr(result, "seconds", 0)))
        if mark != "right":
            print(f"{mark}: {kind} {index}, {family}, {true}: {result.reason}", flush=True)
            if options.keep:
                (options.keep / f"{kind}-{index}.toml").write_text(text, encoding="utf-8")
    print(f"{'':12}", *(f"{name:>17}" for name in (*COLUMNS, "CPU seconds")))
    for kind in (*options.kinds, "all"):
        print(
            f"{kind:12}",
            *(f"{counts[kind, name]:17}" for name in COLUMNS),
            f"{seconds[kind]:17.0f}",
        )
    wrong = counts["all", "false pass"] + counts["all", "false refutation"]
    return int(wrong > 0 or counts["all", "inconclusive"] > MOST_INCONCLUSIVE * len(claims))


if __name__ == "__main__":
    sys.exit(main())
