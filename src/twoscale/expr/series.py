"""Truncated power series whose coefficients are nodes of a graph.

A coefficient costs a polynomial in its degree, where repeated differentiation of a formula costs
an exponential. Method: Griewank and Walther, Evaluating Derivatives, chapter 13.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from twoscale.expr.graph import HALF, SMALL_POWER, Graph, Node, reachable

# The exponents of a monomial, one for each variable of the series.
Degree = tuple[int, ...]

_LINEAR = ("add", "sub", "neg")
_PIECEWISE_CONSTANT = ("sign", "step", "floor")
# Their slope may be undefined where the argument does not move, as for sqrt(0).
_GATED = ("sqrt", "pow", "min", "max")


class Series:
    """The series of any node, given the series of the `moving` inputs.

    A coefficient of an input is 0 until it is set. Set it before asking for a higher one.
    """

    def __init__(self, graph: Graph, moving: Iterable[Node]) -> None:
        self._graph = graph
        self._given: dict[Node, dict[Degree, Node]] = {x: {} for x in moving}
        self._known: dict[Degree, dict[Node, Node]] = defaultdict(dict)

    def set(self, inputs: Sequence[Node], degree: Degree, values: Sequence[Node]) -> None:
        for x, value in zip(inputs, values, strict=True):
            self._given[x][degree] = value
        self._known.pop(degree, None)

    def of(self, nodes: Sequence[Node], degree: Degree) -> list[Node]:
        """Return each node's coefficient of one monomial."""
        known = self._known[degree]
        for node in reachable(nodes, known.__contains__):
            if node not in known:
                known[node] = self._coefficient(node, degree)
        return [known[node] for node in nodes]

    def _at(self, node: Node, degree: Degree) -> Node:
        return self._known[degree].get(node) or self.of([node], degree)[0]

    def _coefficient(self, node: Node, degree: Degree) -> Node:
        g, op, args = self._graph, node.op, node.args
        if node in self._given:
            return self._given[node].get(degree, g.zero)
        if not args:
            return g.zero if any(degree) else node
        if op in _LINEAR or not any(degree):
            return g.apply(op, *(self._at(a, degree) for a in args))
        if op in _PIECEWISE_CONSTANT:
            return g.zero
        if op == "mean":
            return g.mean(self._at(args[0], degree), self._at(args[1], _lowest(degree)))
        if op == "mul" and (power := _half_power(node)) is not None:
            return self._chain(power, degree)
        if op in ("mul", "gate"):
            pairs = ((self._at(args[0], i), self._at(args[1], j)) for i, j in _splits(degree))
            return sum((g.apply(op, a, b) for a, b in pairs), g.zero)
        if op == "div":
            rest = (self._at(args[1], i) * self._at(node, j) for i, j in _splits(degree) if any(i))
            above = self._at(args[0], degree) - sum(rest, g.zero)
            return above / self._at(args[1], _lowest(degree))
        return self._chain(node, degree)

    def _chain(self, node: Node, degree: Degree) -> Node:
        """Use D v = sum of (dv/da) D a, where D multiplies each monomial by its total degree."""
        g, total = self._graph, self._graph.zero
        for a in dict.fromkeys(node.args):
            (slope,) = g.derivative([node], {b: int(b is a) for b in node.args})
            for i, j in _splits(degree):
                if any(i) and not (moved := self._at(a, i)).is_zero:
                    join = "gate" if node.op in _GATED else "mul"
                    total += sum(i) * g.apply(join, moved, self._at(slope, j))
        return total / sum(degree)


def _half_power(node: Node) -> Node | None:
    """Return x^k sqrt(x) as one power, whose slope has a value at 0 though the root's has none."""
    for root, other in (node.args, node.args[::-1]):
        for k in range(1, SMALL_POWER) if root.op == "sqrt" else ():
            if other is root.args[0] ** k:
                return node.graph.node("pow", root.args[0], node.graph.constant(k + HALF))
    return None


def _lowest(degree: Degree) -> Degree:
    return (0,) * len(degree)


def _splits(degree: Degree) -> Iterator[tuple[Degree, Degree]]:
    for first in product(*(range(d + 1) for d in degree)):
        yield first, tuple(d - i for d, i in zip(degree, first, strict=True))
