"""The command line's grammar and help."""

from __future__ import annotations

import argparse
from importlib.metadata import version
from typing import Any, NoReturn

from twoscale.status import BAD_INPUT
from twoscale.verdict import DEFAULT_EXAMPLES

# The default --timeout is this for each draw asked for, and no less than for the default draws.
SECONDS_A_DRAW = 12
DEFAULT_MUTANTS, DEFAULT_EPS = 24, "0.01"
_STATUSES = (
    "exit status: 0 every verdict is as expected; 1 some verdict contradicts its expectation; "
    "2 bad input; 3 none contradicts, but some are inconclusive"
)
_TARGET = "a model file, FILE::CLAIM, a catalogue prefix or a claim id (default: the catalogue)"
_MODEL = "a model file, or a catalogue model as `twoscale list` names it"


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message}; see `{self.prog} --help`\n")


class _Command(_Parser):
    """A subcommand whose targets may stand on either side of its options."""

    _nested = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._nested:
            return super().parse_known_args(args, namespace)
        self._nested = True
        return self.parse_known_intermixed_args(args, namespace)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="twoscale",
        description="Check what papers claim about models with two time scales.",
        epilog=_STATUSES,
    )
    top.add_argument("--version", action="version", version=f"twoscale {version('twoscale')}")
    commands = top.add_subparsers(required=True, metavar="COMMAND", parser_class=_Command)

    def command(name: str, run: str, words: str, *aliases: str) -> argparse.ArgumentParser:
        sentence = f"{words[0].upper()}{words[1:]}."
        made = commands.add_parser(name, aliases=aliases, help=words, description=sentence)
        made.set_defaults(run=run)
        return made

    _verify(command("verify", "claims:verify", "check claims"))
    listing = command("list", "claims:listing", "show claims, and the catalogue's models")
    listing.add_argument("targets", nargs="*", metavar="TARGET", help=_TARGET)
    _solve(command("solve", "models:solve", "print a solution of the full system as CSV"))

    words = "derive conservation laws, R0, the equilibria and the bifurcation at R0 = 1"
    _analyse(command("analyse", "models:analyse", words, "analyze"))

    reduce = command("reduce", "models:reduce", "derive the reduced system, the layers and R0")
    reduce.add_argument("model", metavar="MODEL", help=_MODEL)
    reduce.add_argument(
        "--expansion",
        type=int,
        default=0,
        metavar="N",
        help="keep terms through eps^N (default: 0)",
    )
    reduce.add_argument(
        "--eps",
        metavar="X",
        help="measure each order's error at this eps, and find how large eps may be",
    )
    reduce.add_argument("--latex", action="store_true", help="print LaTeX")

    words = "find the time scales of a model without eps, and the limits that reduce it"
    _scales(command("scales", "models:scales", words))

    new = command("new", "models:new", "write NAME.toml, a model file to start from")
    new.add_argument("name", metavar="NAME")

    source = command("import", "models:import_", "print SBML, Antimony or LaTeX as a model file")
    source.add_argument(
        "file", metavar="FILE", help="SBML (.xml), Antimony (.ant) or LaTeX (.tex, .md, .txt)"
    )
    source.add_argument(
        "--fast",
        action="append",
        default=[],
        metavar="R1,R2",
        help="divide these reactions' rates by eps",
    )

    reference = command("reference", "reference:reference", "check or record stored trajectories")
    reference.add_argument("action", choices=("check", "record"))
    reference.add_argument(
        "targets",
        nargs="*",
        metavar="TARGET",
        help=f"{_MODEL}, or a prefix (default: the catalogue)",
    )
    reference.add_argument(
        "--dir", metavar="DIR", help="their folder (default for check: the ones shipped)"
    )
    reference.add_argument(
        "--force", action="store_true", help="let record replace a file that differs"
    )
    _jobs(reference)
    return top


def _verify(verify: argparse.ArgumentParser) -> None:
    add = verify.add_argument
    verify.epilog = _STATUSES
    add("targets", nargs="*", metavar="TARGET", help=_TARGET)
    add(
        "--examples",
        type=int,
        default=DEFAULT_EXAMPLES,
        metavar="N",
        help="draws to decide for each claim (default: %(default)s)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the seed of the search (default: 0)")
    _set(verify)
    add(
        "--digits",
        type=int,
        metavar="N",
        help="for claims of an order, go on to smaller eps at this precision",
    )
    _jobs(verify)
    add(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help=f"give up on a claim after this long (default: {SECONDS_A_DRAW * DEFAULT_EXAMPLES}, "
        "more with --examples)",
    )
    add("--verbose", action="store_true", help="explain every verdict, not only the unexpected")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--json", metavar="FILE", help="write the results as JSON; - is standard output")
    add("--html", metavar="FILE", help="write a report as one self-contained page")
    add(
        "--repair",
        action="store_true",
        help="for each refuted claim, seek the small changes that make it hold",
    )
    add(
        "--mutate",
        action="store_true",
        help="perturb each claim that holds, and report which mutants survive",
    )
    add(
        "--mutants",
        type=int,
        metavar="N",
        help=f"with --mutate, the most mutants of one claim (default: {DEFAULT_MUTANTS})",
    )


def _solve(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument
    add("model", metavar="MODEL", help=_MODEL)
    add("--times", metavar="T1,T2", help="the times of the rows (default: 20 steps to the horizon)")
    add("--eps", metavar="X", help=f"the small parameter (default: {DEFAULT_EPS})")
    _set(solve)
    add("--digits", type=int, metavar="N", help="right digits (default: doubles, about 11)")
    add("--show", metavar="A,B", help="these variables, parameters or definitions as the columns")
    add("--plot", metavar="FILE", help="draw them, with the reduced solution: .svg, .png or .pdf")


def _analyse(analyse: argparse.ArgumentParser) -> None:
    add = analyse.add_argument
    add("model", metavar="MODEL", help=_MODEL)
    _set(analyse)
    add(
        "--infected", metavar="A,B", help="the infected variables (default: the file's, or a guess)"
    )
    add(
        "--parameter",
        metavar="NAME",
        help="what is varied to reach R0 = 1 (default: a rate of transmission)",
    )
    add("--latex", action="store_true", help="print LaTeX")
    add("--json", metavar="FILE", help="write the results as JSON; - is standard output")
    add("--html", metavar="FILE", help="write one self-contained page, with a bifurcation diagram")


def _scales(scales: argparse.ArgumentParser) -> None:
    add = scales.add_argument
    add("model", metavar="MODEL", help=_MODEL)
    _set(scales)
    add("--horizon", metavar="T", help="measure up to this time (default: the file's, or 10)")
    add("--pick", type=int, metavar="N", help="print candidate N as a model file with eps")
    add("--latex", action="store_true", help="print LaTeX")
    add("--json", metavar="FILE", help="write the results as JSON; - is standard output")


def _set(command: argparse.ArgumentParser) -> None:
    words = "fix a parameter or an initial value; repeatable"
    command.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=words)


def _jobs(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--jobs", type=int, metavar="N", help="worker processes (default: all cores)"
    )
