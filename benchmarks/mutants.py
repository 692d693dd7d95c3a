"""Measure the fraction of mutants that are refuted. Arguments are those of `twoscale verify`."""

import json
import sys
import tempfile
from pathlib import Path

from twoscale import cli

LEAST_REFUTED = 0.98


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mutants.json")
        status = cli.main(["verify", "--mutate", "--json", str(path), *sys.argv[1:]])
        return status or int(json.loads(path.read_text())["mutation"]["score"] < LEAST_REFUTED)


if __name__ == "__main__":
    sys.exit(main())
