"""A naive evaluator of formulas as they are typed. It shares no code with twoscale.

Nothing is simplified: Python's own parser reads the text, and each operation is done in turn, on
fractions while that is possible and else with mpmath. Derivatives are one-sided differences.
"""

import ast
import math
import operator
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, lru_cache
from itertools import pairwise

import mpmath

DIGITS = 120
# Rounded numbers that are closer than this may be equal.
TIE = mpmath.mpf(10) ** -24
# The steps of a difference, and of a difference of differences.
_STEPS = (Fraction(1, 10**32), Fraction(1, 10**50))
_HUGE = 10**30
_ORDERS = {
    ast.Lt: {-1},
    ast.LtE: {-1, 0},
    ast.Gt: {1},
    ast.GtE: {0, 1},
    ast.Eq: {0},
    ast.NotEq: {-1, 1},
}
_ENTIRE = ("exp", "sin", "cos", "sinh", "cosh", "tanh", "atan")
_AT_ZERO = {"exp": 1, "cos": 1, "cosh": 1}


class NoValueError(Exception):
    """The formula has no real value at this point."""


class UnsureError(Exception):
    """The oracle cannot tell: a tie of rounded numbers, a huge number or a hard integral."""


def real(x):
    """Return a fraction or an mpmath number as an mpmath number, at the current precision."""
    return mpmath.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x


def _combine(op, a, b):
    exact = isinstance(a, Fraction) and isinstance(b, Fraction)
    return op(a, b) if exact else op(real(a), real(b))


def _minus(a, b):
    return _combine(operator.sub, a, b)


def _sign(x):
    if not isinstance(x, Fraction) and abs(x) < TIE:
        raise UnsureError
    return (x > 0) - (x < 0)


def _require(condition):
    if not condition:
        raise NoValueError


@lru_cache(maxsize=4096)
def _may_switch(node):
    return re.search(r"Compare|'diff'|'ddt'", ast.dump(node))


@lru_cache(maxsize=4096)
def _tree(text):
    """Python's grammar is ours, once ^ is ** and decimals are kept as text."""
    text = re.sub(r"(?<![\w.])(\d+\.?\d*(?:e[-+]?\d+)?)", r"'\1'", text.replace("^", "**"))
    return ast.parse(text.strip(), mode="eval").body


def _floor(x):
    n = math.floor(x) if isinstance(x, Fraction) else int(mpmath.floor(x))
    _sign(_minus(x, Fraction(n))), _sign(_minus(x, Fraction(n + 1)))
    return Fraction(n)


def _power(base, exponent):
    if isinstance(exponent, Fraction) and exponent.denominator == 1:
        _require(exponent >= 0 or _sign(base))
        if abs(exponent) > 60:
            raise UnsureError
        return base ** int(exponent)
    side = _sign(base)
    if side < 0:
        _floor(exponent)
    _require(side > 0 or (side == 0 and _sign(exponent) > 0))
    if abs(exponent) > 60:
        raise UnsureError
    return real(base) ** real(exponent) if side else Fraction(0)


def _function(name, x):
    if name in _ENTIRE:
        if abs(x) > 200:
            raise UnsureError
        exact = isinstance(x, Fraction) and x == 0
        return Fraction(_AT_ZERO.get(name, 0)) if exact else getattr(mpmath, name)(real(x))
    if name in ("log", "ln"):
        _require(_sign(x) > 0)
        return mpmath.log(real(x))
    if name in ("asin", "acos"):
        _require(_sign(_minus(abs(x), Fraction(1))) <= 0)
        return getattr(mpmath, name)(real(x))
    if name == "lambertw":
        _require(_sign(real(x) + mpmath.exp(-1)) > 0)
        return x if isinstance(x, Fraction) and x == 0 else mpmath.lambertw(real(x)).real
    if name == "tan":
        _sign(mpmath.cos(real(x)))
        return mpmath.tan(real(x))
    return {
        "abs": lambda: abs(x),
        "sign": lambda: Fraction(_sign(x)),
        "floor": lambda: _floor(x),
        "ceiling": lambda: -_floor(-x),
    }[name]()


@dataclass(frozen=True)
class Oracle:
    """Evaluates text at a point: a mapping from names, "x(0)", "t" and "eps" to fractions.

    `definitions` are all names given by a formula: definitions, slow names, derived parameters.
    `rates` has each variable's d/dt. A variable with no "x(0)" in the point starts where it is.
    With `switching`, a factor that holds a condition and is 0 makes its product 0, whatever the
    other factors; without, every part of a formula needs a value.
    """

    definitions: dict = field(default_factory=dict)
    rates: dict = field(default_factory=dict)
    period: str | None = None
    switching: bool = True
    _depth: int = 0

    def value(self, text, point):
        """Return a Fraction or an mpmath number, or None if there is no value.

        Raises UnsureError. A number is right to 24 digits; with a mean, to 12.
        """
        with mpmath.workdps(DIGITS), suppress(NoValueError):
            return self._value(_tree(text), self._exact(point))
        return None

    def holds(self, text, point):
        """Return True, False, or None if the condition has no value. Raises UnsureError.

        `a or b` holds if one side does, and `a and b` fails if one side does.
        """
        with mpmath.workdps(DIGITS):
            return self._holds(_tree(text), self._exact(point))

    def _exact(self, point):
        given = {k: v if isinstance(v, mpmath.mpf) else Fraction(str(v)) for k, v in point.items()}
        return {f"{x}(0)": given[x] for x in self.rates if x in given} | given

    def _holds(self, node, at):
        if isinstance(node, ast.BoolOp):
            parts = [self._holds(part, at) for part in node.values]
            decisive = isinstance(node.op, ast.Or)
            return decisive if decisive in parts else None if None in parts else not decisive
        links = []
        for op, pair in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            try:
                links.append(
                    _sign(_minus(*(self._value(e, at) for e in pair))) in _ORDERS[type(op)]
                )
            except NoValueError:
                links.append(None)
        return False if False in links else None if None in links else True

    def _value(self, node, at):
        value = self._operate(node, at)
        if abs(value) > _HUGE:
            raise UnsureError
        return value

    def _operate(self, node, at):
        match node:
            case ast.Constant(text):
                return Fraction(text)
            case ast.Name(name):
                return self._name(name, at)
            case ast.UnaryOp(op, operand):
                return self._value(operand, at) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left, op, right):
                if self.switching and isinstance(op, ast.Mult | ast.Div) and self._is_off(node, at):
                    return Fraction(0)
                return self._binary(op, self._value(left, at), self._value(right, at))
            case ast.Call(ast.Name(name), arguments, keywords):
                return self._call(name, arguments, keywords, at)
        if not self.switching:
            for part in node.values if isinstance(node, ast.BoolOp) else node.comparators:
                self._value(part, at)
            if isinstance(node, ast.Compare):
                self._value(node.left, at)
        truth = self._holds(node, at)
        _require(truth is not None)
        return Fraction(truth)

    def _name(self, name, at):
        if name in at:
            return at[name]
        if name == "tau":
            return _combine(operator.truediv, at["t"], at["eps"])
        return +mpmath.pi if name == "pi" else self._value(_tree(self.definitions[name]), at)

    def _binary(self, op, a, b):
        if isinstance(op, ast.Pow):
            whole = isinstance(b, Fraction) and b.denominator == 1
            if not (self.switching or whole or a):
                # Algebra may split a root: sqrt(x^2*y) is abs(x)*sqrt(y), which differs at x = 0.
                raise UnsureError
            return _power(a, b)
        if isinstance(op, ast.Div):
            _require(_sign(b))
        names = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv"}
        return _combine(getattr(operator, names[type(op)]), a, b)

    def _is_off(self, node, at):
        """Whether a factor of this product is a condition that fails."""
        match node:
            case ast.BinOp(left, ast.Mult(), right):
                return self._is_off(left, at) or self._is_off(right, at)
            case ast.BinOp(inner, ast.Div(), _) | ast.UnaryOp(_, inner):
                return self._is_off(inner, at)
            case ast.Name(name) if name in self.definitions and name not in at:
                return self._is_off(_tree(self.definitions[name]), at)
            case ast.Compare() | ast.BoolOp():
                return self._holds(node, at) is False
        if _may_switch(node):
            with suppress(NoValueError):
                return not _sign(self._value(node, at))
        return False

    def _call(self, name, arguments, keywords, at):
        first = arguments[0]
        if name in self.rates or name in self.definitions:
            start = {x: at[f"{x}(0)"] for x in self.rates if f"{x}(0)" in at} | {"t": Fraction(0)}
            return self._name(name, at if isinstance(first, ast.Name) else at | start)
        if name == "at":
            new = {k.arg: self._value(k.value, at) for k in keywords}
            if "tau" in new and "t" not in new:
                new["t"] = _combine(operator.mul, new.pop("tau"), (at | new)["eps"])
            return self._value(first, at | new)
        if name == "mean":
            return self._mean(first, at)
        if name == "ddt":
            rates = {x: self._value(_tree(f), at) for x, f in self.rates.items()}
            return self._slope(first, at, rates | {"t": Fraction(1)})
        if name == "diff":
            *rest, x = arguments
            inner = ast.Call(ast.Name("diff"), rest, []) if rest[1:] else first
            return self._slope(
                inner, at, {"t": at["eps"]} if x.id == "tau" else {x.id: Fraction(1)}
            )
        values = [self._value(a, at) for a in arguments]
        if name in ("min", "max"):
            return (min if name == "min" else max)(values, key=real)
        if name == "sqrt":
            return self._binary(ast.Pow(), *values, Fraction(1, 2))
        return _function(name, *values)

    def _slope(self, node, at, direction):
        """The derivative exists if the differences settle on each side, and agree."""
        if self._depth == len(_STEPS):
            raise UnsureError
        inner, step = replace(self, _depth=self._depth + 1), _STEPS[self._depth]
        here = inner._value(node, at)

        def difference(h):
            moved = {
                x: _combine(operator.add, self._name(x, at), _combine(operator.mul, h, v))
                for x, v in direction.items()
            }
            try:
                return real(_minus(inner._value(node, at | moved), here)) / real(h)
            except NoValueError:
                # The edge of the domain.
                raise UnsureError from None

        sides = [(difference(h), difference(h / 1024)) for h in (step, -step)]
        _require(all(abs(fine) < max(1e9, 2 * abs(coarse)) for coarse, fine in sides))
        (right, _), (left, _) = sides
        unsettled = any(abs(fine - coarse) > TIE for coarse, fine in sides)
        if unsettled or TIE < abs(right - left) < 1e-6:
            raise UnsureError
        _require(abs(right - left) <= TIE)
        return (right + left) / 2

    def _mean(self, node, at):
        """Gauss-Legendre rules on two grids, which must agree: so smooth integrands only."""
        period = self._value(_tree(self.period), at)
        _require(_sign(period) > 0)
        means = []
        for cells in (1, 2):
            times = [(k + x, w) for k in range(cells) for x, w in _gauss()]
            values = (
                w * real(self._value(node, at | {"t": real(period) * s / cells})) for s, w in times
            )
            means.append(mpmath.fsum(values) / cells)
        if abs(means[0] - means[1]) > 1e-13:
            raise UnsureError
        return means[1]


@cache
def _gauss():
    """Nodes and weights on [0, 1]."""
    rule = mpmath.calculus.quadrature.GaussLegendre(mpmath.mp).calc_nodes(4, mpmath.mp.prec)
    return [((1 + x) / 2, w / 2) for x, w in rule]
