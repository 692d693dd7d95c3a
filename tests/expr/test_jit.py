"""A faulty cache costs a compilation and nothing else, and compiling is announced."""

import errno
import os

import numba
import pytest

from twoscale.expr import loading
from twoscale.expr.jit import entry


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Return a maker of one kernel, as each new process would make it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return entry()(double)

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_truncated_cache_is_replaced(kernel, tmp_path, suffix, kept):
    kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert kernel()(2) == 4
    again = kernel()
    assert again(3) == 6
    assert again.stats.cache_hits


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("damaged", [False, True])
def test_an_unwritable_cache_is_done_without(kernel, tmp_path, monkeypatch, code, damaged):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    if damaged:
        kernel()(1)
        next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(os, "replace", refuse)
    assert kernel()(2) == 4


def test_compiling_is_announced_with_its_progress_and_loading_is_not(kernel, monkeypatch):
    monkeypatch.setattr(loading, "PROGRESS_SECONDS", -1)
    heard = []
    with loading.announced(heard.append):
        kernel()(1)
        kernel()(1)
        assert heard == [loading.NOTICE]
        kernel()(1.0)
    assert heard[1:] == ["Functions compiled so far: 1"]
