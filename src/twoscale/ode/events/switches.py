"""Discontinuity locking: find where rates are not smooth, or may hide a short pulse.

Each kink or jump gets a mode, an input that holds the sign (or the floor) of its argument. Modes
are frozen during a step, which makes the rates smooth, and the step is cut where one turns wrong
(Park and Barton, ACM Transactions on Modeling and Computer Simulation 6, 1996).
"""

from __future__ import annotations

from collections.abc import Sequence

from twoscale.expr.graph import HALF, Node, dependents, reachable
from twoscale.model.functions import TABLE

# The kinds of watched argument: of a sign, of a floor, of a function such as exp or tanh that is
# flat except near 0, and a denominator.
SIGN, FLOOR, STEEP, POLE = range(4)

_STEEP = {f.name for f in TABLE if f.steep}


class Switches:
    """The rates with modes in place of kinks, and the arguments to watch, switches first."""

    def __init__(self, rates: Sequence[Node], moving: Sequence[Node]) -> None:
        self._graph = rates[0].graph
        self._modes: dict[tuple[Node, int], Node] = {}
        self._others: dict[tuple[Node, int], None] = {}
        self._moving, self._timed = dependents(rates, moving), dependents(rates, moving[:1])
        nodes = [node for node in reachable(rates) if node in self._moving and node.args]
        self._compared = {x for node in nodes if node.op == "step" for x in _signed(node.args[0])}
        self._new: dict[Node, Node] = {}
        for node in nodes:
            args = [self._new.get(a, a) for a in node.args]
            self._watch(node, args)
            self._new[node] = self._freeze(node, args)
        self.rates = [self._new.get(rate, rate) for rate in rates]
        self.modes = list(self._modes.values())
        self.watched = [argument for argument, _ in (*self._modes, *self._others)]
        self.kinds = [kind for _, kind in (*self._modes, *self._others)]

    def _mode(self, argument: Node, kind: int = SIGN) -> Node:
        if kind == SIGN and argument.op == "neg":
            return -self._mode(-argument)
        return self._modes.setdefault((argument, kind), self._graph.input(("mode", argument, kind)))

    def _step(self, argument: Node, at_zero: Node | None = None) -> Node:
        return self._graph.apply("step", self._mode(argument), at_zero or HALF)

    def _freeze(self, node: Node, args: list[Node]) -> Node:
        """Return the node on these arguments, with its branch chosen by a mode."""
        g, a, b = self._graph, args[0], args[-1]
        match node.op:
            case "sign":
                return self._mode(a)
            case "floor":
                return self._mode(a, FLOOR)
            case "step":
                return self._step(a, b)
            case "abs":
                return self._mode(a) * a
            case "min" | "max":
                first = self._step(a - b if node.op == "max" else b - a)
                return g.apply("gate", first, a) + g.apply("gate", 1 - first, b)
            case "sqrt" | "pow" if self._is_protected(node):
                # The frozen branch must have a value just past the kink, or no step could cross.
                return g.apply(node.op, g.apply("max", a, 0), *args[1:])
        return node if tuple(args) == node.args else g.apply(node.op, *args)

    def _is_protected(self, root: Node) -> bool:
        """Whether a kink keeps the base of a fractional power from turning negative."""
        base, exponent = root.args[0], root.args[-1]
        if root.op == "pow" and exponent.op == "constant" and exponent.value.denominator == 1:
            return False
        while base.op in ("mul", "div") and sum(a in self._moving for a in base.args) == 1:
            constant = next(a for a in base.args if a not in self._moving)
            if constant.op != "constant":
                break
            base = next(a for a in base.args if a is not constant)
        clamped = base.op == "max" and any(a.is_zero for a in base.args)
        return clamped or base.op == "abs" or base in self._compared

    def _watch(self, node: Node, args: list[Node]) -> None:
        """Watch the argument of a steep function, and whatever vanishes at a pole."""
        g, a, b = self._graph, args[0], args[-1]
        if node.op in _STEEP:
            self._others[a, STEEP] = None
        elif node.op == "tan":
            self._others[g.apply("cos", a), POLE] = None
        elif node.op == "div":
            self._denominator(node.args[1])
        elif node.op == "pow":
            if not (b.op == "constant" and b.value > 0):
                self._denominator(node.args[0])
            if node in self._timed or node.args[1] in self._moving:
                self._others[b * g.apply("log", abs(a)), STEEP] = None

    def _denominator(self, node: Node) -> None:
        for factor in reachable([node], lambda x: x.op not in ("mul", "neg")):
            if (
                factor in self._moving
                and factor.op not in ("mul", "neg")
                and not _is_logistic(factor)
            ):
                self._others[self._new.get(factor, factor), POLE] = None


def _is_logistic(node: Node) -> bool:
    """Whether this is 1 + exp(u). It has no zero, and the watch on u finds its transition."""
    return node.op == "add" and {a.value if a.op == "constant" else a.op for a in node.args} == {
        "exp",
        1,
    }


def _signed(node: Node) -> tuple[Node, Node]:
    return node, -node
