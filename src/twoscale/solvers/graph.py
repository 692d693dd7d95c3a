"""Exact expressions as a shared graph, on which derivatives and substitutions stay small.

SymPy trees grow exponentially under repeated differentiation. Here equal subexpressions are one
node, so a derivative costs a constant times the size of the graph.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import groupby
from typing import Any

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.symbols import PHASE, Mean

# Whole powers up to this one are written as products.
SMALL_POWER = 7
HALF = Fraction(1, 2)

_FUNCTIONS = {
    getattr(sp, name): name.lower()
    for name in "exp log sin cos tan sinh cosh tanh asin acos atan floor sign Abs Min Max".split()  # noqa: SIM905
}
_EXACT: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "floor": lambda x: x // 1,
    "sign": lambda x: (x > 0) - (x < 0),
    "step": lambda x, at_zero: at_zero if x == 0 else int(x > 0),
}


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
    g, p = base.graph, exponent.value
    if exponent.op != "constant" or p.denominator > 2 or abs(p) > SMALL_POWER:
        return g.node("pow", base, exponent)
    if p <= 0:
        return g.one if p == 0 else 1 / base ** (-p)
    if p.denominator == 2:
        return base ** (p - HALF) * g.node("sqrt", base)
    root = base ** (p // 2)
    return root * root * base if p % 2 else root * root


_ARITHMETIC: dict[str, Callable[..., Node]] = {
    "add": _add,
    "sub": Node.__sub__,
    "mul": _multiply,
    "div": _divide,
    "pow": _power,
    "neg": Node.__neg__,
}

# The slope of v = f(x).
_SLOPES: dict[str, Callable[[Graph, Node, Node], Node]] = {
    "neg": lambda g, x, v: -g.one,
    "exp": lambda g, x, v: v,
    "log": lambda g, x, v: 1 / x,
    "sin": lambda g, x, v: g.apply("cos", x),
    "cos": lambda g, x, v: -g.apply("sin", x),
    "tan": lambda g, x, v: 1 + v * v,
    "sinh": lambda g, x, v: g.apply("cosh", x),
    "cosh": lambda g, x, v: g.apply("sinh", x),
    "tanh": lambda g, x, v: 1 - v * v,
    "asin": lambda g, x, v: (1 - x * x) ** -HALF,
    "acos": lambda g, x, v: -((1 - x * x) ** -HALF),
    "atan": lambda g, x, v: 1 / (1 + x * x),
    "abs": lambda g, x, v: g.apply("sign", x),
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
    """A table of nodes. Create the parameters' inputs first, then time, then the state."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, Node] = {}
        self.zero, self.one = self.constant(0), self.constant(1)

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
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*args)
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
            return reduce(_add, sorted(map(walk, e.args), key=lambda x: x.level))
        if e.is_Mul:
            return self._product(e.args, walk)
        if e.is_Pow:
            return walk(e.base) ** walk(e.exp)
        if e.func in _FUNCTIONS:
            name, args = _FUNCTIONS[e.func], [walk(a) for a in e.args]
            if name in ("min", "max"):
                return reduce(lambda a, b: self.apply(name, a, b), args)
            return self.apply(name, *args)
        if e.func is sp.Heaviside:
            return self.apply("step", *map(walk, e.args))
        if e.func is sp.ceiling:
            return -self.apply("floor", -walk(e.args[0]))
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
        for below, group in groupby(parts, key=lambda part: part[0]):
            for _, factor in group:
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
        """Return the derivatives along a direction. A jump contributes nothing."""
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
        a, op = v.args[0], v.op
        if op in ("sign", "step", "floor"):
            return self.zero
        if db is None:
            # The gate keeps sqrt(max(0, x)) differentiable where it is constant.
            return (
                self.apply("gate", da, HALF / v) if op == "sqrt" else _SLOPES[op](self, a, v) * da
            )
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
