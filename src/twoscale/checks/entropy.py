"""Random choices from Hypothesis, in blocks, so that a draw costs microseconds."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Well under the size that Hypothesis allows one example.
_BLOCK_BYTES = 1024
_BYTES_A_CHOICE = 4
_FIRST_BLOCKS, _MOST_BLOCKS = 4, 32


def choices(width: int, seed: int) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """Yield without end two arrays of `width` numbers in [0, 1): a coarse one and a fine one."""
    row, spare = width * _BYTES_A_CHOICE, b""
    for batch in count():
        spare += _generate(min(_FIRST_BLOCKS << min(batch, 8), _MOST_BLOCKS), f"{seed}/{batch}")
        rows = len(spare) // row
        words = np.frombuffer(spare[: rows * row], dtype="<u4").reshape(rows, width)
        spare = spare[rows * row :]
        yield from zip((words & 0xFF) / 2**8, (words >> 8) / 2**24, strict=True)


def _generate(blocks: int, seed: str) -> bytes:
    import hypothesis
    from hypothesis import configuration, strategies

    found: list[bytes] = []

    # Every setting is given, so that no profile of a user's changes the draws.
    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=blocks + 1,
        database=None,
        deadline=None,
        derandomize=False,
        backend="hypothesis",
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategies.binary(min_size=_BLOCK_BYTES, max_size=_BLOCK_BYTES))
    def collect(block: bytes) -> None:
        found.append(block)

    # Hypothesis would leave a cache folder wherever the user happens to be.
    home: Any = configuration.storage_directory(intent_to_write=False)
    with tempfile.TemporaryDirectory() as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            collect()
        finally:
            configuration.set_hypothesis_home_dir(getattr(home, "path", home))
    return b"".join(block for block in dict.fromkeys(found) if any(block))
