"""Collect one test for each claim of a model file.

pytest imports this in every run, so the rest of twoscale is imported only when a model is found.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from twoscale.errors import InputError

if TYPE_CHECKING:
    from twoscale.runner.targets import Selection

_HEAD_BYTES = 1_000_000
_OWN_TABLE = re.compile(rb"^\W*?\[+\s*(model|equations|slow|fast|claim)\s*\]", re.MULTILINE)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("twoscale_paths", "folders whose model files are collected", type="paths")
    group = parser.getgroup("twoscale")
    group.addoption("--twoscale-examples", type=int, help="draws to decide for each claim")
    group.addoption("--twoscale-seed", type=int, default=0, help="the seed of the search")


def pytest_configure(config: pytest.Config) -> None:
    """Visit the listed folders also where `testpaths` leaves them out."""
    for path in config.getini("twoscale_paths"):
        if not path.exists():
            raise pytest.UsageError(f"twoscale_paths: {path} does not exist")
        visited = (config.invocation_params.dir / argument for argument in config.args)
        if config.args_source is config.ArgsSource.TESTPATHS and not _inside(path, visited):
            config.args.append(str(path))


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix != ".toml":
        return None
    named = parent.session.isinitpath(file_path)
    if (named or _inside(file_path, parent.config.getini("twoscale_paths"))) and _is_model(
        file_path
    ):
        return ModelFile.from_parent(parent, path=file_path)
    return None


def _inside(path: Path, folders: Iterable[Path]) -> bool:
    return any(path.resolve().is_relative_to(folder.resolve()) for folder in folders)


def _is_model(path: Path) -> bool:
    """Judge by the tables' names, so that a broken model file is an error and not passed over."""
    with path.open("rb") as file:
        text = file.read(_HEAD_BYTES).replace(b"\0", b"").replace(b"\r", b"\n")
    tables = set(_OWN_TABLE.findall(text))
    return b"equations" in tables or len(tables) > 1


class ModelFile(pytest.File):
    """A model file, as a module of tests."""

    def collect(self) -> Iterator[pytest.Item]:
        from twoscale.runner.targets import select

        here = self.config.invocation_params.dir
        short = (
            self.path.relative_to(here)
            if self.path.is_relative_to(here) and here == Path.cwd()
            else self.path
        )
        try:
            chosen = select([short])
        except InputError as error:
            raise self.CollectError(str(error)) from None
        for selection in chosen:
            yield ClaimItem.from_parent(self, name=selection.id, selection=selection)


class ClaimItem(pytest.Item):
    """A claim, as a test that its verdict is the expected one."""

    def __init__(self, *, selection: Selection, **options: Any) -> None:
        super().__init__(**options)
        self.selection = selection

    def runtest(self) -> None:
        expect(self.selection, self.config)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


def expect(selection: Selection, config: pytest.Config) -> None:
    """Fail unless the claim's verdict is as expected. An inconclusive claim fails."""
    from twoscale.report.terminal import details
    from twoscale.runner.options import Options
    from twoscale.runner.verify import results

    examples = config.getoption("twoscale_examples")
    try:
        depth = {} if examples is None else {"examples": examples}
        [(_, result)] = results(
            [selection], Options(seed=config.getoption("twoscale_seed"), **depth)
        )
    except InputError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    if not result.as_expected:
        pytest.fail("\n".join(details(result)), pytrace=False)
