"""A graph as a list of instructions on numbered registers, so that a model needs no compiler."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import inf

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.graph import Node, dependents, reachable

Floats = NDArray[np.float64]
# Unsigned, so that compiled code need not test for negative indices.
Indices = NDArray[np.uint32]

# Those from "neg" on add no rounding error. Knuth's TwoSum gives a + b exactly, as the rounded
# "two_sum" plus the "two_sum_error".
OPERATIONS = (
    *("mul", "add", "sub", "div", "sqrt", "pow", "exp", "log", "sin", "cos", "tan", "sinh"),
    *("cosh", "tanh", "asin", "acos", "atan", "lambertw", "neg", "two_sum", "two_sum_error"),
    *("gate", "abs", "min", "max", "sign", "step", "floor"),
)
CODES = {name: code for code, name in enumerate(OPERATIONS)}


def nearest(number: Fraction) -> float:
    """Return the nearest double, or an infinity."""
    try:
        return float(number)
    except OverflowError:
        return inf if number > 0 else -inf


class Tape:
    """Registers hold the inputs, in order, and then constants and results.

    An instruction is a row (operation, result, first operand, second operand). Whatever depends on
    none of the `varying` inputs goes into `setup`, to be run once. Each section's code runs alone.
    """

    def __init__(
        self, inputs: Sequence[Node], varying: Sequence[Node], *sections: Sequence[Node]
    ) -> None:
        self.register = {node: i for i, node in enumerate(inputs)}
        wanted = [node for section in sections for node in section]
        nodes = [node for node in reachable(wanted) if node not in self.register]
        if missing := [node.value for node in nodes if node.op == "input"]:
            raise ValueError(f"the inputs lack {missing}")
        self.register.update((node, i) for i, node in enumerate(nodes, len(inputs)))
        self.constants: dict[int, Fraction] = {
            self.register[node]: node.value for node in nodes if node.op == "constant"
        }
        self.initial: Floats = np.zeros(len(inputs) + len(nodes))
        self.initial[list(self.constants)] = [nearest(x) for x in self.constants.values()]
        moving = dependents(wanted, varying)
        self.setup = self._code([node for node in nodes if node not in moving])
        self.code = [self._code([x for x in reachable(s) if x in moving]) for s in sections]
        self.outputs = [self.registers(section) for section in sections]

    def registers(self, nodes: Sequence[Node]) -> Indices:
        return np.array([self.register[node] for node in nodes], dtype=np.uint32)

    def _code(self, nodes: list[Node]) -> Indices:
        """Order the instructions by depth, so that one need not wait for the one before it."""
        at, depth, rows = self.register, dict[Node, int](), []
        for x in nodes:
            if x.args:
                a, b = x.args[0], x.args[-1]
                depth[x] = 1 + max(depth.get(a, 0), depth.get(b, 0))
                rows.append((depth[x], CODES[x.op], at[x], at[a], at[b]))
        return np.array([row[1:] for row in sorted(rows)], dtype=np.uint32).reshape(-1, 4)
