import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def verify(stdout):
    words = [sys.executable, "-m", "twoscale", "verify", "decay.toml", "--json", "out.json"]
    done = subprocess.run(words, stdout=stdout, stderr=subprocess.PIPE, text=True)
    assert len(json.loads(Path("out.json").read_text())["claims"]) == 2
    return done.returncode, done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_closed_pipe_loses_no_file_and_is_no_contradiction(decay):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as closed:
        assert verify(closed) == (141, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_message(decay):
    with open("/dev/full", "w") as full:
        status, message = verify(full)
    assert (status, message.count("\n")) == (2, 1)
    assert "standard output cannot be written" in message
