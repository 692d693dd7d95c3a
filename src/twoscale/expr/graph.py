"""Exact expressions as a shared graph, on which derivatives and substitutions stay small.

SymPy trees grow exponentially under repeated differentiation. Here equal subexpressions are one
node, so a derivative costs a constant times the size of the graph.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp

from twoscale.errors import InputError
from twoscale.expr.node import ARITHMETIC, HALF, SMALL_POWER, Node, Operand
from twoscale.model.functions import BY_CLASS, BY_NAME, Defined, Kind
from twoscale.model.symbols import PHASE, Mean

__all__ = ["HALF", "SMALL_POWER", "Graph", "Node", "Operand", "dependents", "is_mean", "reachable"]

_EXACT: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "floor": lambda x: x // 1,
    "sign": lambda x: (x > 0) - (x < 0),
    "step": lambda x, at_zero: at_zero if x == 0 else int(x > 0),
}


def reachable(nodes: Iterable[Node], leaves: Callable[[Node], bool] | None = None) -> list[Node]:
    """Return the nodes and all below them, each after its arguments. The walk ends at leaves."""
    seen = set(nodes)
    stack = list(seen)
    while stack:
        node = stack.pop()
        if leaves is None or not leaves(node):
            for arg in node.args:
                if arg not in seen:
                    seen.add(arg)
                    stack.append(arg)
    return sorted(seen, key=lambda node: node.index)


def dependents(nodes: Iterable[Node], inputs: Iterable[Node]) -> set[Node]:
    """Return the inputs, and those of the nodes and all below them that depend on an input."""
    found = set(inputs)
    for node in reachable(nodes):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def is_mean(node: Node) -> bool:
    return node.op == "mean"


class Graph:
    """A hash-consed table of nodes. Create inputs in the order: parameters, time, the state."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, Node] = {}
        self.zero: Node = self.constant(0)
        self.one: Node = self.constant(1)

    def node(self, op: str, *args: Node, value: Any = None) -> Node:
        """Return the operation as given, unsimplified."""
        key = (op, args, value)
        found = self.nodes.get(key)
        if found is None:
            found = self.nodes[key] = Node(self, op, args, value)
        return found

    def input(self, key: Hashable) -> Node:
        return self.node("input", value=key)

    def constant(self, number: Operand | sp.Rational) -> Node:
        """Return an exact number; a float means the decimal that it prints as."""
        if isinstance(number, Node):
            return number
        exact = isinstance(number, int | Fraction)
        return self.node("constant", value=Fraction(number if exact else str(number)))

    def apply(self, op: str, *operands: Operand) -> Node:
        """Return a function, by its lower-case name, of the operands."""
        args = [self.constant(x) for x in operands]
        if op in ARITHMETIC:
            return ARITHMETIC[op](*args)
        if op in _EXACT and all(a.op == "constant" for a in args):
            return self.constant(_EXACT[op](*(a.value for a in args)))
        if op == "gate" and (args[0].op == "constant" or args[1].op == "constant"):
            return args[0] * args[1]
        return self.mean(*args) if op == "mean" else self.node(op, *args)

    def mean(self, f: Node, period: Node) -> Node:
        """Average f over the input PHASE, with constant terms and factors taken outside."""
        moving = {self.input(PHASE)}
        for node in reachable([f], is_mean):
            if not is_mean(node) and not moving.isdisjoint(node.args):
                moving.add(node)

        def average(x: Node) -> Node:
            if x not in moving:
                return x
            a, b = (*x.args, None, None)[:2]
            scaled = (x.op in ("mul", "div") and b not in moving) or (
                x.op == "mul" and a not in moving
            )
            if scaled or x.op in ("add", "sub", "neg"):
                return self.apply(x.op, *map(average, x.args))
            return self.node("mean", x, period)

        return average(f)

    def convert(self, expression: sp.Expr, env: Mapping[sp.Symbol, Node]) -> Node:
        """Return the node of a SymPy expression, with its symbols taken from `env`."""
        return self.convert_all([expression], env)[0]

    def convert_all(
        self, expressions: Iterable[sp.Expr], env: Mapping[sp.Symbol, Node]
    ) -> list[Node]:
        known: dict[sp.Expr, Node] = {}

        def walk(e: sp.Expr) -> Node:
            if e not in known:
                known[e] = env[e] if e in env else self._translate(e, walk)
            return known[e]

        return [walk(sp.S(e)) for e in expressions]

    def _translate(self, e: sp.Expr, walk: Callable[[sp.Expr], Node]) -> Node:
        if e.is_Rational:
            return self.constant(Fraction(int(e.p), int(e.q)))
        if e.is_Add:
            return reduce(Node.__add__, sorted(map(walk, e.args), key=lambda x: x.level))
        if e.is_Mul:
            return self._product(e.args, walk)
        if e.is_Pow:
            return walk(e.base) ** walk(e.exp)
        if e.func is sp.ceiling:
            return -self.apply("floor", -walk(e.args[0]))
        if e.func in BY_CLASS:
            name, args = BY_CLASS[e.func].name, [walk(a) for a in e.args]
            if name in ("min", "max"):
                return reduce(lambda a, b: self.apply(name, a, b), args)
            return self.apply(name, *args)
        if e.func is Defined:
            # The rounding error of w + 0 is 0, or NaN where w is not finite.
            return self.node("two_sum_error", walk(e.args[0]), self.zero)
        if e.func is Mean:
            return self.mean(*map(walk, e.args))
        if e.func in (sp.DiracDelta, sp.im):
            return self.zero
        if e.func in (sp.re, sp.conjugate):
            return walk(e.args[0])
        return self._atom(e)

    def _atom(self, e: sp.Expr) -> Node:
        if e == PHASE:
            return self.input(PHASE)
        if e.is_Float:
            return self.constant(e)
        if e in (sp.pi, sp.E):
            return 4 * self.apply("atan", 1) if e == sp.pi else self.apply("exp", 1)
        if e in (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
            return {sp.oo: self.one, -sp.oo: -self.one}.get(e, self.zero) / 0
        cause = "has no value here" if e.is_Symbol else "cannot be evaluated"
        raise InputError(f"'{e}' {cause}")

    def _product(self, factors: Sequence[sp.Expr], walk: Callable[[sp.Expr], Node]) -> Node:
        """Multiply the oldest factors first. A comparison switches the rest off where it fails."""
        gates = [walk(f) for f in factors if f.func is sp.Heaviside]
        parts = [
            (True, walk(f.base) ** walk(-f.exp))
            if f.is_Pow and f.exp.is_Number and f.exp < 0
            else (False, walk(f))
            for f in factors
            if f.func is not sp.Heaviside
        ]
        product = self.one
        parts.sort(key=lambda part: (part[1].level, part[0]))
        for below, factor in parts:
            product = product / factor if below else product * factor
        return reduce(lambda x, gate: self.apply("gate", gate, x), gates, product)

    def substitute(self, nodes: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
        """Replace nodes, all at once. The phase inside a mean is that mean's own."""
        new = dict(changes)
        phase = self.nodes.get(("input", (), PHASE))
        outer = {k: v for k, v in changes.items() if k is not phase}
        for node in reachable(nodes, lambda x: x in changes or is_mean(x)):
            if node not in new:
                inside = is_mean(node)
                args = self.substitute(node.args, outer) if inside else [new[a] for a in node.args]
                new[node] = node if tuple(args) == node.args else self.apply(node.op, *args)
        return [new[node] for node in nodes]

    def derivative(self, nodes: Sequence[Node], direction: Mapping[Node, Operand]) -> list[Node]:
        """Return the derivatives along a direction, by forward-mode automatic differentiation.

        A jump contributes nothing.
        """
        d = self._forward(reachable(nodes, lambda x: x in direction), direction)
        return [d.get(node, self.zero) for node in nodes]

    def jacobian(self, nodes: Sequence[Node], inputs: Sequence[Node]) -> list[list[Node]]:
        """Return the derivative of nodes[i] by inputs[j] at [i][j]."""
        order = reachable(nodes)
        columns = [self._forward(order, {x: self.one}) for x in inputs]
        return [[column.get(node, self.zero) for column in columns] for node in nodes]

    def _forward(self, order: list[Node], direction: Mapping[Node, Operand]) -> dict[Node, Node]:
        d = {x: self.constant(v) for x, v in direction.items()}
        moved = d.keys()
        for node in order:
            if not moved.isdisjoint(node.args) and node not in d:
                d[node] = self._chain(node, *(d.get(a, self.zero) for a in node.args))
        return d

    def _chain(self, v: Node, da: Node, db: Node | None = None) -> Node:
        """Return the derivative of v, given those of its one or two arguments."""
        a, op = v.args[0], v.op
        if op == "two_sum_error" or (op in BY_NAME and BY_NAME[op].kind is Kind.JUMP):
            return self.zero
        if op == "sqrt":
            # The gate keeps sqrt(max(0, x)) differentiable where it is constant.
            return self.apply("gate", da, HALF / v)
        if db is None:
            return -da if op == "neg" else BY_NAME[op].slope(self.apply, a, v) * da
        b = v.args[1]
        match op:
            case "add" | "sub":
                return self.apply(op, da, db)
            case "mul":
                return 2 * (a * da) if a is b else da * b + a * db
            case "gate":
                return self.apply("gate", da, b) + self.apply("gate", a, db)
            case "div":
                return (da - v * db) / b
            case "pow":
                by_exponent = self.apply("gate", v, self.apply("log", a)) * db
                return self.apply("gate", da, b * a ** (b - 1)) + by_exponent
            case "mean":
                (end,) = [v] if db.is_zero else self.substitute([a], {self.input(PHASE): b})
                return self.mean(da, b) + (end - v) * db / b
        first = self.apply("step", a - b if op == "max" else b - a, HALF)
        return self.apply("gate", first, da) + self.apply("gate", 1 - first, db)
