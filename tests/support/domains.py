"""Domains as a model file states them, and a test of membership that shares no code with `src`."""

import ast
import json
import operator
from dataclasses import dataclass, replace
from fractions import Fraction

import mpmath
from hypothesis import strategies as st

NAMES = ("a", "b", "c", "d")
# Irrational values are compared to this many digits, and computed with twice as many.
_DIGITS = 40
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_SIGNS = {
    ast.Lt: {-1},
    ast.LtE: {-1, 0},
    ast.Gt: {1},
    ast.GtE: {0, 1},
    ast.Eq: {0},
    ast.NotEq: {-1, 1},
}


@dataclass(frozen=True)
class Ranged:
    """A parameter. The ends are formulas in earlier parameters."""

    name: str
    value: Fraction
    low: str
    high: str
    integer: bool = False

    def line(self):
        whole = ", integer = true" * self.integer
        ends = json.dumps([self.low, self.high])
        return f'{self.name} = {{ value = "{self.value}", range = {ends}{whole} }}'


@dataclass(frozen=True)
class DomainText:
    """Parameters and assumptions. The nominal case is a member, so the domain is not empty."""

    parameters: tuple[Ranged, ...]
    assume: tuple[str, ...] = ()

    @property
    def names(self):
        return [p.name for p in self.parameters]

    @property
    def nominal(self):
        return {p.name: p.value for p in self.parameters}

    def toml(self, equations='x = "-x"', initial="x = 1", model=""):
        """Return a model file, to which claims may be appended."""
        parameters = "\n".join(p.line() for p in self.parameters)
        return (
            f'[model]\nname = "m"\nassume = {json.dumps(self.assume)}\n{model}\n'
            f"[equations]\n{equations}\n[parameters]\n{parameters}\n[initial]\n{initial}\n"
        )

    def contains(self, values):
        """Whether name -> number is a member. A float means the decimal that it prints as."""
        with mpmath.workdps(2 * _DIGITS):
            known = {name: number(values[name]) for name in self.names}
            ranges = [f"{p.low} <= {p.name} <= {p.high}" for p in self.parameters]
            whole = all(known[p.name] % 1 == 0 for p in self.parameters if p.integer)
            return whole and all(meets(text, known) for text in (*ranges, *self.assume))


def number(x):
    """Return a Fraction for 0.1, "1/3" or a SymPy rational, and an mpf for an irrational."""
    if isinstance(x, Fraction | mpmath.mpf):
        return x
    if getattr(x, "is_Rational", True):
        return Fraction(str(x))
    with mpmath.workdps(2 * _DIGITS):
        return mpmath.mpf(str(x.evalf(2 * _DIGITS)))


def meets(condition, values):
    """Whether a condition holds. One that has no value does not."""
    try:
        return evaluate(condition, values)
    except ArithmeticError:
        return False


def evaluate(text, values):
    """Evaluate arithmetic, `sqrt`, `abs`, comparisons, `and` and `or`; exactly where it can."""

    def value(node):
        match node:
            case ast.Constant(x):
                return Fraction(str(x))
            case ast.Name(name):
                return values[name]
            case ast.UnaryOp(ast.USub(), x):
                return -value(x)
            case ast.BinOp(x, op, y):
                return _ARITHMETIC[type(op)](*_alike(value(x), value(y)))
            case ast.Call(ast.Name("abs"), [x]):
                return abs(value(x))
            case ast.Call(ast.Name("sqrt"), [x]):
                if _sign(value(x), Fraction(0)) < 0:
                    raise ArithmeticError
                return mpmath.sqrt(abs(_real(value(x))))
            case ast.BoolOp(op, parts):
                return (all if isinstance(op, ast.And) else any)(map(value, parts))
            case ast.Compare(first, ops, rest):
                sides = [value(side) for side in (first, *rest)]
                steps = zip(sides, ops, sides[1:], strict=False)
                return all(_sign(x, y) in _SIGNS[type(op)] for x, op, y in steps)
        raise NotImplementedError(ast.dump(node))

    with mpmath.workdps(2 * _DIGITS):
        return value(ast.parse(text.replace("^", "**"), mode="eval").body)


def _real(x):
    return mpmath.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x


def _alike(x, y):
    return (x, y) if isinstance(x, Fraction) and isinstance(y, Fraction) else (_real(x), _real(y))


def _sign(x, y):
    x, y = _alike(x, y)
    tie = 0 if isinstance(x, Fraction) else mpmath.mpf(10) ** -_DIGITS
    return (x - y > tie) - (y - x > tie)


def _quarters(low, high):
    return st.integers(4 * low, 4 * high).map(lambda k: Fraction(k, 4))


@st.composite
def _parameters(draw, name, earlier, dependent, integers, signed):
    styles = ["from 0", "positive", "wide", *["signed"] * signed, *["whole"] * integers]
    style = draw(
        st.sampled_from(styles + ["below", "above", "rest"] * (dependent and bool(earlier)))
    )
    width = draw(_quarters(0, 3)) + 1
    if style == "whole":
        low = draw(st.integers(-2 * signed, 2))
        high = low + draw(st.integers(1, 5))
        return Ranged(name, Fraction(draw(st.integers(low, high))), str(low), str(high), True)
    low, high = {
        "from 0": ("0", f"{width}"),
        "positive": ("1/3", f"{width}"),
        "wide": ("1/1000", f"{10 * width}"),
        "signed": ("-1", f"{width}"),
    }.get(style, ("", ""))
    if not low:
        other = draw(st.sampled_from(sorted(earlier)))
        # "below" and "rest" are empty at some values of the other, which rules those out.
        low, high = {
            "below": (f"{earlier[other] / 2 - (earlier[other] <= 0) * signed * width}", other),
            "above": (other, f"{other} + {width}"),
            "rest": ("1/100", f"{earlier[other] + width / 4} - {other}"),
        }[style]
    start, end = evaluate(low, earlier), evaluate(high, earlier)
    share = draw(st.sampled_from([Fraction(k, 4) for k in (2, 1, 3, 0, 4)]))
    return Ranged(name, start + share * (end - start), low, high)


@st.composite
def _inequalities(draw, nominal):
    x, y = (draw(st.sampled_from(sorted(nominal))) for _ in range(2))
    side = draw(st.sampled_from([x, f"{x} + {y}", f"{x}*{y}", f"{x} - 2*{y}", f"{x}^2 + {y}"]))
    at, room = evaluate(side, nominal), draw(_quarters(0, 1)) + Fraction(1, 4)
    below, above = f"{side} < {at + room}", f"{side} >= {at - room}"
    either = f"{below} or {side} > {at + 2 * room}"
    return draw(st.sampled_from([below, above, f"{side} != {at + room}", either]))


@st.composite
def _equations(draw, nominal, real):
    x = draw(st.sampled_from(real))
    y, z = (draw(st.sampled_from([n for n in nominal if n != x] or ["1"])) for _ in range(2))
    forms = [f"{x} + 2*{y}", f"{x}*{y}", f"{x}*{y} - {z}", f"{x}^2 + {y}", f"{x}^2 + {y}^2"]
    side = draw(st.sampled_from([*forms, "root", "product"]))
    if side == "root":
        return f"sqrt({x}*{y} + {1 - evaluate(f'{x}*{y}', nominal)}) == 1"
    if side == "product":
        return f"({x} - {nominal[x]})*({y} - 1/2) == 0"
    return f"{side} == {evaluate(side, nominal)}"


@st.composite
def domains(
    draw, names=NAMES, *, least=1, dependent=True, integers=True, signed=True, equations=True
):
    """Draw a domain on the first `least` or more of the names. It shrinks toward a box from 0.

    It has at most two inequalities and one equation. Without `signed`, no member is negative.
    """
    domain = DomainText(())
    for name in names[: draw(st.integers(least, len(names)))]:
        parameter = draw(_parameters(name, domain.nominal, dependent, integers, signed))
        domain = DomainText((*domain.parameters, parameter))
    assume = draw(st.lists(_inequalities(domain.nominal), max_size=2))
    real = [p.name for p in domain.parameters if not p.integer]
    if equations and real and draw(st.booleans()):
        assume.append(draw(_equations(domain.nominal, real)))
    return replace(domain, assume=tuple(assume))


@st.composite
def members(draw, domain):
    """Draw name -> Fraction in the domain. It shrinks toward the nominal case.

    A move that would leave the domain is not made, so what an equation ties stays nominal.
    """
    values = domain.nominal
    shares = st.sampled_from([None, 0, 1]) | st.fractions(0, 1, max_denominator=64)
    for i, p in enumerate(domain.parameters):
        if (share := draw(shares)) is None:
            continue
        low, high = evaluate(p.low, values), evaluate(p.high, values)
        x = low + share * (high - low)
        moved = values | {p.name: Fraction(round(x)) if p.integer else x}
        for q in domain.parameters[i + 1 :]:
            moved[q.name] = min(max(moved[q.name], evaluate(q.low, moved)), evaluate(q.high, moved))
        values = moved if domain.contains(moved) else values
    return values
