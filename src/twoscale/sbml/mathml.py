"""MathML trees as formulas of a model file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from decimal import Context, Decimal
from itertools import pairwise
from math import isfinite
from typing import Any

import libsbml

from twoscale import limits
from twoscale.errors import InputError
from twoscale.model.writer import ATOM, POWER, PRODUCT, SUM, Text

# An exponent out of range gives a number that is not finite, and no exception.
_WIDE = Context(traps=[])


def _types(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name.upper()}"): x for name, x in table.items()}


_SAME = ("exp", "abs", "floor", "ceiling", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY = _types(
    "FUNCTION_",
    {
        **{name: f"{name}({{0}})" for name in _SAME},
        **{f"arc{name}": f"a{name}({{0}})" for name in ("sin", "cos", "tan")},
        "sec": "(1/cos({0}))",
        "csc": "(1/sin({0}))",
        "cot": "(cos({0})/sin({0}))",
        "sech": "(1/cosh({0}))",
        "csch": "(1/sinh({0}))",
        "coth": "(1/tanh({0}))",
        "arcsec": "acos(1/({0}))",
        "arccsc": "asin(1/({0}))",
        "arccot": "atan(1/({0}))",
        "ln": "log({0})",
        "arcsinh": "log({0} + sqrt(({0})^2 + 1))",
        "arccosh": "log({0} + sqrt(({0})^2 - 1))",
        "arctanh": "(log((1 + ({0}))/(1 - ({0})))/2)",
    },
)
_RELATIONS = _types(
    "RELATIONAL_", {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
)
_CONSTANTS = _types(
    "",
    {
        "constant_e": "exp(1)",
        "constant_true": "1",
        "constant_false": "0",
        "name_avogadro": "6.02214179e23",
    },
)
_EXTREMES = _types("FUNCTION_", {"min": "min", "max": "max"})
_LOGIC = _types("LOGICAL_", {name: name for name in ("and", "or", "xor", "not")})


def number(x: float) -> Text:
    if not isfinite(x):
        raise InputError(f"the number {x} is not supported")
    return Text(repr(x).removesuffix(".0"), SUM if str(x).startswith("-") else ATOM)


class Writer:
    """Writes formulas, with the model's function definitions written out."""

    def __init__(self, functions: Mapping[str, Any], pi: str) -> None:
        self.functions, self.pi = functions, pi

    def write(
        self, node: Any, name: Callable[[str], Text], time: Text | None, calls: int = 0
    ) -> Text:
        """`name` gives the text of an id, and `time` that of the time symbol if it may occur."""
        if node is None or not node.isWellFormedASTNode():
            raise InputError("the formula is missing or incomplete")
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return name(node.getName())
        if kind == libsbml.AST_NAME_TIME:
            if time is None:
                raise InputError("time occurs other than as in time > T")
            return time
        args = [
            self.write(node.getChild(i), name, time, calls) for i in range(node.getNumChildren())
        ]
        if sum(len(a.words) for a in args) > limits.FILE_BYTES:
            raise InputError(f"the formula is longer than the limit of {limits.FILE_BYTES:,} bytes")
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args, time, calls)
        return self._apply(node, args) if args else self._leaf(node)

    def _call(self, name: str, args: Sequence[Text], time: Text | None, calls: int) -> Text:
        function = self.functions.get(name)
        if function is None or function.getNumArguments() != len(args):
            raise InputError(f"no function '{name}' with {len(args)} arguments is defined")
        if calls > limits.NESTING:
            raise InputError(f"the function '{name}' calls itself, or is nested past the limit")
        bound = {function.getArgument(i).getName(): a for i, a in enumerate(args)}

        def argument(key: str) -> Text:
            if key not in bound:
                raise InputError(f"the function '{name}' uses '{key}', which is not its argument")
            return bound[key]

        return self.write(function.getBody(), argument, time, calls + 1)

    def _leaf(self, node: Any) -> Text:
        kind = node.getType()
        if kind == libsbml.AST_RATIONAL:
            return Text(f"{node.getNumerator()}/{node.getDenominator()}", SUM)
        if kind == libsbml.AST_REAL_E:
            return number(
                float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent(), _WIDE))
            )
        if node.isNumber():
            return number(node.getInteger() if node.isInteger() else node.getReal())
        constants = {**_CONSTANTS, libsbml.AST_CONSTANT_PI: self.pi}
        return Text(constants[kind]) if kind in constants else self._apply(node, [])

    @staticmethod
    def _apply(node: Any, args: Sequence[Text]) -> Text:
        kind = node.getType()
        if kind == libsbml.AST_PLUS:
            return Text(" + ".join(a.words for a in args) or "0", SUM)
        if kind == libsbml.AST_TIMES:
            return Text("*".join(a.within(PRODUCT) for a in args) or "1", PRODUCT)
        if kind == libsbml.AST_MINUS:
            left = f"{args[0].words} - " if len(args) == 2 else "-"
            return Text(left + args[-1].within(PRODUCT), SUM)
        if kind == libsbml.AST_DIVIDE:
            return Text(f"{args[0].within(PRODUCT)}/{args[1].within(POWER)}", PRODUCT)
        if kind in (libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER):
            return Text(f"{args[0].within(ATOM)}^{args[1].within(ATOM)}", POWER)
        if kind == libsbml.AST_FUNCTION_ROOT:
            degree = args[0].within(POWER) if len(args) == 2 else "2"
            return Text(f"{args[-1].within(ATOM)}^(1/{degree})", POWER)
        if kind == libsbml.AST_FUNCTION_LOG:
            return Text(
                f"log({args[-1].words})/log({args[0].words if len(args) == 2 else 10})", PRODUCT
            )
        if kind in (libsbml.AST_FUNCTION_QUOTIENT, libsbml.AST_FUNCTION_REM):
            # MathML rounds a quotient toward 0.
            ratio = f"{args[0].within(PRODUCT)}/{args[1].within(POWER)}"
            whole = f"max(0, floor({ratio})) + min(0, ceiling({ratio}))"
            rest = f"{args[0].words} - {args[1].within(PRODUCT)}*({whole})"
            return Text(rest if kind == libsbml.AST_FUNCTION_REM else whole, SUM)
        if kind in _UNARY:
            return Text(_UNARY[kind].format(args[0].words))
        if kind in _EXTREMES and args:
            return (
                Text(f"{_EXTREMES[kind]}({', '.join(a.words for a in args)})")
                if args[1:]
                else args[0]
            )
        if kind in _RELATIONS:
            links = (f"({a.words} {_RELATIONS[kind]} {b.words})" for a, b in pairwise(args))
            return Text("*".join(links), PRODUCT)
        if kind in _LOGIC:
            return _logic(_LOGIC[kind], [_truth(node, i, a) for i, a in enumerate(args)])
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return _piecewise(node, args)
        raise InputError(
            f"the function '{node.getName() or libsbml.formulaToL3String(node)}' is not supported"
        )


def _truth(parent: Any, index: int, a: Text) -> str:
    """Return a condition as 1 or 0. Any number but 0 is true."""
    return a.within(PRODUCT) if parent.getChild(index).isBoolean() else f"({a.words} != 0)"


def _logic(word: str, truths: Sequence[str]) -> Text:
    if word == "and":
        return Text("*".join(truths) or "1", PRODUCT)
    factors = "*".join(f"(1 - {'2*' * (word == 'xor')}{x})" for x in truths) or "1"
    return Text({"not": factors, "or": f"(1 - {factors})", "xor": f"((1 - {factors})/2)"}[word])


def _piecewise(node: Any, args: Sequence[Text]) -> Text:
    # Where no piece applies there is no value, and dividing by the weights' sum says so.
    terms, weights, earlier = [], [], ""
    for i in range(0, len(args) - 1, 2):
        truth = _truth(node, i + 1, args[i + 1])
        weights.append(f"{earlier}{truth}")
        terms.append(f"{weights[-1]}*{args[i].within(PRODUCT)}")
        earlier += f"(1 - {truth})*"
    if len(args) % 2:
        return Text(" + ".join([*terms, earlier + args[-1].within(PRODUCT)]), SUM)
    return Text(f"({' + '.join(terms)})/({' + '.join(weights)})", PRODUCT)
