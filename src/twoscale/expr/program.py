"""The expression compiler's product: a graph as a function, in three kinds of arithmetic."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import mpmath
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twoscale.expr.arithmetic import Real, Scalar, arithmetic
from twoscale.expr.graph import Node
from twoscale.expr.loading import lazily
from twoscale.expr.tape import Floats, Tape
from twoscale.model.point import GUARD_DIGITS

_NONE = np.empty(0)


def joined(fixed: NDArray[Any], times: NDArray[Any], states: NDArray[Any]) -> NDArray[Any]:
    """Return the rows (*fixed, time, *state)."""
    rows = np.empty((len(times), len(fixed) + 1 + states.shape[1]), dtype=fixed.dtype)
    rows[:, : len(fixed)], rows[:, len(fixed)], rows[:, len(fixed) + 1 :] = fixed, times, states
    return rows


class Quadrature(Protocol):
    """Computes the mean nodes of a graph, which no tape can. They become further `inputs`."""

    inputs: list[Node]

    def replace(self, nodes: Sequence[Node]) -> list[Node]: ...

    def bounded(self, rows: Floats) -> tuple[Floats, Floats]: ...

    def precise(self, values: Sequence[Real], digits: int) -> list[mpmath.mpf]: ...


class GraphProgram:
    """Nodes as a function of the inputs. An undefined or infinite value is NaN.

    Outputs that hold a mean need `means`; `twoscale.ode.program.Program` supplies it.
    """

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], means: Quadrature | None = None
    ) -> None:
        self._width, self._size, self._means = len(inputs), len(outputs), means
        if means is not None:
            outputs, inputs = means.replace(outputs), [*inputs, *means.inputs]
        self._tape = tape = Tape(inputs, inputs, outputs)
        self._compiled = np.concatenate([tape.setup, tape.code[0]]), tape.initial, tape.outputs[0]
        # The digits, the inputs and the registers of the last precise evaluation.
        self._last: tuple[int | None, Sequence[Real], list[Scalar]] = None, (), []

    def _rows(self, x: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Return the inputs as rows of the one array type that is compiled, and the batch shape."""
        rows = np.array(x, dtype=float, order="C")
        if rows.ndim not in (1, 2) or rows.shape[-1] != self._width:
            raise ValueError(f"expected {self._width} inputs a row, not the shape {rows.shape}")
        return rows if rows.ndim == 2 else rows[None], rows.shape[:-1]

    def __call__(self, x: ArrayLike) -> Floats:
        """Return the values at one point, of shape (k,), or at each row of an (m, k) array."""
        rows, batch = self._rows(x)
        if self._means is not None:
            rows = np.hstack([rows, self._means.bounded(rows)[0]])
        out = np.empty((len(rows), self._size))
        lazily("twoscale.expr.interpreter").evaluate(*self._compiled, _NONE, _NONE, rows, out)
        return out if batch else out[0]

    def along(self, fixed: Floats, times: Floats, states: Floats) -> tuple[Floats, bool]:
        """Return the values at each (*fixed, time, *state), and whether none of them is NaN."""
        if self._means is not None or len(fixed) + 1 + states.shape[1] != self._width:
            values = self(joined(fixed, times, states))
            return values, not np.isnan(values).any()
        out = np.empty((len(times), self._size))
        inputs = map(np.ascontiguousarray, (fixed, times, states))
        return out, lazily("twoscale.expr.interpreter").evaluate(*self._compiled, *inputs, out)

    def bounded(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Return the values and running error bounds, the rounding of the inputs included.

        Each operation passes on its operands' bounds and adds its own rounding (Higham, Accuracy
        and Stability of Numerical Algorithms, section 3.3).
        """
        rows, batch = self._rows(x)
        errors = np.zeros(rows.shape)
        if self._means is not None:
            means, bounds = self._means.bounded(rows)
            rows, errors = np.hstack([rows, means]), np.hstack([errors, bounds])
        out = np.empty((2, len(rows), self._size))
        lazily("twoscale.expr.interpreter").evaluate_bounded(*self._compiled, rows, errors, out)
        return (out[0], out[1]) if batch else (out[0, 0], out[1, 0])

    def precise(self, values: Sequence[Real], digits: int) -> list[mpmath.mpf]:
        """Return mpmath numbers, computed with `digits` digits and some more."""
        return self.precise_rows([values], digits)[0]

    def precise_rows(self, rows: Iterable[Sequence[Real]], digits: int) -> list[list[mpmath.mpf]]:
        """As `precise`, for each row. An input that is the same as in the last row is kept."""
        numbers, found = arithmetic(digits + GUARD_DIGITS), []
        code, outputs = self._tape.code[0], self._tape.outputs[0].tolist()
        last_digits, last, registers = self._last
        if digits != last_digits:
            with numbers.active():
                last, registers = (), numbers.load(self._tape, [])
        # A copy, since a call may be interrupted.
        registers = list(registers)
        for values in rows:
            if len(values) != self._width:
                raise ValueError(f"expected {self._width} inputs, not {len(values)}")
            means = () if self._means is None else self._means.precise(values, digits)
            with numbers.active():
                for i, x in enumerate((*values, *means)):
                    if i >= len(last) or x is not last[i]:
                        registers[i] = numbers.number(x)
                numbers.run(code, registers)
                found.append([numbers.export(registers[i]) for i in outputs])
            last = tuple(values)
        self._last = digits, last, registers
        return found
