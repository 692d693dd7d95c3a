"""Random numbers that depend on the seed alone, under every version of NumPy.

NumPy guarantees the bits of PCG64 for a given seed, but not what `Generator` makes of them
(NEP 19). So the bits are turned into numbers here.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_WORD_BITS, _DOUBLE_BITS = 64, 53


class Stream:
    """Independent uniform numbers. Each `purpose` has a stream of its own."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._bits = np.random.PCG64([seed % 2**_WORD_BITS, *purpose.encode()])

    def uniform(self, *shape: int) -> NDArray[np.float64]:
        """Return an array of numbers in [0, 1)."""
        words = self._bits.random_raw(shape) >> np.uint64(_WORD_BITS - _DOUBLE_BITS)
        return np.asarray(words / 2**_DOUBLE_BITS, dtype=np.float64)

    def shuffled(self, items: list[int]) -> list[int]:
        return [items[i] for i in self.uniform(len(items)).argsort(kind="stable")]
