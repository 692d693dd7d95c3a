"""Rewritings of a rate that keep its value and improve its arithmetic."""

from __future__ import annotations

from collections.abc import Container

from twoscale.expr.graph import Node, dependents, reachable


def compensated(rate: Node, changing: Container[Node]) -> Node:
    """Add up the terms of a rate by compensated summation.

    A flux that leaves one variable and enters another is then conserved exactly. Otherwise the
    rounding of large fluxes that balance feeds the slow motion, as in Robertson's problem.

    TwoSum splits a + b exactly into the rounded sum and its error, and the errors are added at the
    end (Sum2 of Ogita, Rump and Oishi, SIAM Journal on Scientific Computing 26, 2005).
    """
    terms, stack = [], [(rate, False)]
    while stack:
        node, minus = stack.pop()
        if node in changing and node.op in ("add", "sub", "neg"):
            stack += [(node.args[0], minus != (node.op == "neg"))]
            stack += [(other, minus != (node.op == "sub")) for other in node.args[1:]]
        else:
            terms.append(-node if minus else node)
        if len(terms) > len(rate.graph.nodes):
            # Sums that share sums would be written out exponentially often.
            return rate
    if len(terms) < 3:
        return rate
    graph = rate.graph
    total, lost = terms[0], graph.zero
    for term in terms[1:-1]:
        rounded, error = (graph.node(op, total, term) for op in ("two_sum", "two_sum_error"))
        total, lost = rounded, lost + error
    return (total + terms[-1]) + lost


def cofactor(rate: Node, x: Node) -> Node | None:
    """Return rate/x if x is a factor of every term, without dividing by it."""
    graph, holding = rate.graph, dependents([rate], [x])
    found = {x: graph.one, graph.zero: graph.zero}
    for node in reachable([rate], lambda node: node not in holding):
        if node not in holding or not node.args:
            continue
        a, b = node.args[0], node.args[-1]
        if node.op in ("add", "sub", "neg") and a in found and b in found:
            found[node] = graph.apply(node.op, *(found[arg] for arg in node.args))
        elif node.op in ("mul", "div") and a in found:
            found[node] = graph.apply(node.op, found[a], b)
        elif node.op in ("mul", "gate") and b in found:
            found[node] = graph.apply(node.op, a, found[b])
        elif node.op == "pow" and a is x and b.op == "constant" and b.value >= 1:
            found[node] = x ** (b - 1)
    return None if rate.is_zero else found.get(rate)
