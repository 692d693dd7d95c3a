"""A node of an expression graph, and its arithmetic with the simplifications that are free."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twoscale.expr.graph import Graph

# Whole powers up to this one are written as products.
SMALL_POWER = 7
HALF = Fraction(1, 2)


class Node:
    """One operation. Nodes of a graph are equal only if they are the same object.

    Beside the usual functions, `step(x, h)` is Heaviside's with the value h at 0, `gate(m, x)` is
    m*x but 0 where m is 0 even if x is undefined, and `mean(f, period)` averages over the phase.
    """

    __slots__ = ("args", "graph", "index", "level", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.graph, self.op, self.args = graph, op, args
        # A constant's Fraction, or an input's key.
        self.value = value
        self.index = len(graph.nodes)
        # The newest input below. Sums and products join older ones first, so that what depends
        # on parameters alone is computed once a solve.
        self.level: int = self.index if op == "input" else max([-1, *(a.level for a in args)])

    def __repr__(self) -> str:
        return f"<{self.op} {self.index if self.value is None else self.value}>"

    @property
    def is_zero(self) -> bool:
        return self is self.graph.zero

    def __add__(self, other: Operand) -> Node:
        return _add(self, self.graph.constant(other))

    def __radd__(self, other: Operand) -> Node:
        return self + other

    def __sub__(self, other: Operand) -> Node:
        return _add(self, -self.graph.constant(other))

    def __rsub__(self, other: Operand) -> Node:
        return -self + other

    def __mul__(self, other: Operand) -> Node:
        return _multiply(self, self.graph.constant(other))

    def __rmul__(self, other: Operand) -> Node:
        return self * other

    def __truediv__(self, other: Operand) -> Node:
        return _divide(self, self.graph.constant(other))

    def __rtruediv__(self, other: Operand) -> Node:
        return self.graph.constant(other) / self

    def __pow__(self, other: Operand) -> Node:
        return _power(self, self.graph.constant(other))

    def __neg__(self) -> Node:
        if self.op == "constant":
            return self.graph.constant(-self.value)
        return self.args[0] if self.op == "neg" else self.graph.node("neg", self)

    def __abs__(self) -> Node:
        return self.graph.apply("abs", self)


Operand = Node | int | float | Fraction


def _unsigned(x: Node) -> tuple[bool, Node]:
    """Take the minus sign out, so that a flux and its opposite share one rounding."""
    negative = x.op == "neg" or (x.op == "constant" and x.value < 0)
    return negative, -x if negative else x


def _add(a: Node, b: Node) -> Node:
    g = a.graph
    if a.is_zero or b.is_zero:
        return b if a.is_zero else a
    if a.op == b.op == "constant":
        return g.constant(a.value + b.value)
    (minus_a, a), (minus_b, b) = sorted(map(_unsigned, (a, b)), key=lambda pair: pair[1].index)
    if minus_a != minus_b and a is b:
        return g.zero
    total = g.node("add" if minus_a == minus_b else "sub", a, b)
    return -total if minus_a else total


def _multiply(a: Node, b: Node) -> Node:
    g = a.graph
    if a.is_zero or b.is_zero:
        return g.zero
    if a.op == b.op == "constant":
        return g.constant(a.value * b.value)
    (minus_a, a), (minus_b, b) = sorted(map(_unsigned, (a, b)), key=lambda pair: pair[1].index)
    product = b if a is g.one else g.node("mul", a, b)
    return product if minus_a == minus_b else -product


def _divide(a: Node, b: Node) -> Node:
    g = a.graph
    if not b.is_zero and (a.is_zero or a.op == b.op == "constant"):
        return g.zero if a.is_zero else g.constant(a.value / b.value)
    (minus_a, a), (minus_b, b) = _unsigned(a), _unsigned(b)
    ratio = a if b is g.one else g.node("div", a, b)
    return ratio if minus_a == minus_b else -ratio


def _power(base: Node, exponent: Node) -> Node:
    g, p = base.graph, Fraction(exponent.value if exponent.op == "constant" else 0)
    if exponent.op != "constant" or p.denominator > 2 or abs(p) > SMALL_POWER:
        return g.node("pow", base, exponent)
    if p <= 0:
        return g.one if p == 0 else 1 / base ** (-p)
    if p.denominator == 2:
        return base ** (p - HALF) * g.node("sqrt", base)
    root = base ** (p // 2)
    return root * root * base if p % 2 else root * root


ARITHMETIC: dict[str, Callable[..., Node]] = {
    "add": _add,
    "sub": Node.__sub__,
    "mul": _multiply,
    "div": _divide,
    "pow": _power,
    "neg": Node.__neg__,
}
