"""Check that the catalogue's verdicts are as expected under every seed."""

import argparse
import sys

import twoscale
from twoscale.report.terminal import details
from twoscale.runner.pool import cores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=cores())
    options = parser.parse_args()
    failed = False
    for seed in range(options.first, options.first + options.seeds):
        report = twoscale.verify(options.targets, seed=seed, jobs=options.jobs, timeout=600)
        lines = [line for r in report if not r.as_expected for line in details(r)]
        seconds = sum(r.seconds for r in report)
        print(f"seed {seed}: {report.summary} ({seconds:.0f} CPU s)", *lines, sep="\n", flush=True)
        failed |= not report.ok
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
