"""Formulas as fast functions, means over a period included."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from twoscale.expr.graph import Graph, Node
from twoscale.expr.program import GraphProgram, joined
from twoscale.ode.means import means_of
from twoscale.ode.system import System

__all__ = ["Program", "joined"]


class Program(GraphProgram):
    """Expressions as a function of the symbols: in doubles, with error bounds, or to any digits.

    >>> x = sp.Symbol("x", real=True)
    >>> Program([x**2, sp.log(x)], [x])([-3.0]).tolist()
    [9.0, nan]
    """

    def __init__(self, expressions: Iterable[sp.Expr], symbols: Iterable[sp.Symbol]) -> None:
        graph, symbols = Graph(), list(symbols)
        inputs = [graph.input(s) for s in symbols]
        outputs = graph.convert_all(expressions, dict(zip(symbols, inputs, strict=True)))
        super().__init__(outputs, inputs, means_of(outputs, inputs, System.of))

    @classmethod
    def from_graph(cls, outputs: Sequence[Node], inputs: Sequence[Node]) -> Program:
        program = cls.__new__(cls)
        GraphProgram.__init__(program, outputs, inputs, means_of(outputs, inputs, System.of))
        return program
