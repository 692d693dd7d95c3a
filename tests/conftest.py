import subprocess

import pytest

from twoscale.cli import main

DECAY = """\
[model]
name = "decay"
horizon = 2

[slow]
x = "-k*x"

[fast]
y = "x - y"

[parameters]
k = { value = 1, range = [0.5, 2] }

[initial]
x = 1
y = 3

[definitions]
twice = "2*k"

[[claim]]
id = "true"
kind = "relation"
holds = "twice > k"

[[claim]]
id = "false"
kind = "relation"
holds = "twice < 3.5"
expect = "refuted"
finding = "gap"
corrected_by = "true"
"""


@pytest.fixture
def decay(tmp_path, monkeypatch):
    """A small model file in the working folder. Its solution has a closed form."""
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "decay.toml"
    path.write_text(DECAY)
    return path


@pytest.fixture
def run(capsys):
    """Run a command in this process, and return its status and output."""

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(words, status, *capsys.readouterr())

    return call
