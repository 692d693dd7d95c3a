"""Strategies for formulas as text, over the whole grammar, and a model whose names they use."""

import json
from fractions import Fraction

from hypothesis import strategies as st

from support.oracle import Oracle

# Parameters, with their nominal values and ranges, and the variables' initial values likewise.
PARAMETERS = {"a": ("1/2", "-2", "2"), "b": ("1", "0", "3"), "P": ("2", "1", "4")}
INITIAL = {"x": ("1", "-1", "2"), "y": ("1/2", "0", "2")}
DERIVED = {"K": "a + 2*b"}
RATES = {"x": "(y - x)/eps - a*x", "y": "(x - y)/eps + b"}
SLOW = {"S": "x + y"}
DEFINITIONS = {"q": "a*x + t", "r": "b/(1 + y^2)", "w": "1 + a*cos(2*pi*t/P)"}
PERIOD = "P"
ORACLE = Oracle(DEFINITIONS | SLOW | DERIVED, RATES, PERIOD)

NAMES = ("a", "b", "x", "y", "K", "S", "q", "r", "t", "tau", "eps", "x(0)", "q(0)", "w", "P")
NUMBERS = ("1", "2", "0", "3", "0.5", "(1/3)", "1.25", "pi")
ENTIRE = ("exp", "sin", "cos", "tanh", "atan", "sinh", "cosh")
PARTIAL = ("sqrt", "log", "ln", "tan", "asin", "acos", "lambertw")
ROUGH = ("abs", "sign", "floor", "ceiling", "min", "max", "condition")
FUNCTIONS = (*ENTIRE, *PARTIAL, *ROUGH, "/", "^")
OPERATORS = ("diff", "ddt", "at", "mean")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_EXPONENTS = ("2", "3", "(-1)", "(-2)", "(1/2)", "(3/2)", "(-1/2)", "(1/3)")
_IDENTITIES = (
    *("(#/#)", "(sqrt(#)^2)", "exp(log(#))", "sin(asin(#))", "cos(acos(#))", "(0*log(#))"),
    *("(1/(1/#))", "(#^a*#^(-a))", "(#^(1/3)*#^(2/3))", "(tan(#) - tan(#))", "(log(#)^0)"),
    *("(sqrt(#) >= sqrt(#))", "max(1/#, 1/#)", "(#*#^(-1/2))", "atan(1/#)", "((# > 0)*#/#)"),
    "(0*lambertw(#))",
)
_SETTINGS = (
    *("{0}", "({0} + {1})", "({0}*{1})", "({0} - {0})", "(({1} > 0)*{0})", "({0} < {1})"),
    *("at({0}, a = {1})", "at({1}, a = {0})", "diff({0}, a)", "diff({0}*{1}, x)", "ddt({0})"),
    *("({1} > 0 and {0} > 0)", "({1} > 0 or {0} > 0)"),
)
# What `diff` and `at` can vary.
_SETTABLE = ("a", "b", "x", "y", "P", "t", "tau", "eps")


@st.composite
def formulas(draw, names=NAMES, functions=FUNCTIONS, operators=OPERATORS, depth=3):
    """Text in `names`, with + - *, squares, and the given functions and operators.

    Every result is an atom or is in brackets. A formula with a constant such as 1/0 is refused
    by the parser, with UndefinedError.
    """
    forms = ("leaf", "+", "-", "*", "square", *functions, *operators)
    form = draw(st.sampled_from(forms)) if depth else "leaf"
    if form == "leaf":
        return draw(st.sampled_from((*names, *names, *NUMBERS)))
    part = formulas(names, functions, operators, depth - 1)
    settable = [n for n in _SETTABLE if n in names]
    if form in "+-*/":
        return f"({draw(part)} {form} {draw(part)})"
    if form in ("square", "^"):
        exponents = st.sampled_from(_EXPONENTS) | st.sampled_from(names)
        return f"({draw(part)}^{2 if form == 'square' else draw(exponents)})"
    if form in ("min", "max"):
        return f"{form}({', '.join(draw(st.lists(part, min_size=2, max_size=3)))})"
    if form == "condition":
        return f"({draw(conditions(names, functions, operators, depth - 1))})"
    if form == "diff":
        return f"diff({draw(part)}, {draw(st.sampled_from(settable))})"
    if form == "at":
        key = draw(st.sampled_from(settable))
        # eps is positive.
        return f"at({draw(part)}, {key} = {'0.5' if key == 'eps' else draw(part)})"
    if form == "mean":
        timed = tuple(dict.fromkeys((*(n for n in names if n != "tau"), "t", "w")))
        return f"mean({draw(formulas(timed, functions, operators, depth - 1))})"
    return f"{form}({draw(part)})"


@st.composite
def conditions(draw, names=NAMES, functions=FUNCTIONS, operators=OPERATORS, depth=2):
    """A comparison, a chain of two, or two joined by `and` or `or`."""
    side, sign = formulas(names, functions, operators, depth), st.sampled_from(COMPARISONS)
    first = f"{draw(side)} {draw(sign)} {draw(side)}"
    form = draw(st.sampled_from(("", "", "", "chain", "and", "or")))
    if form == "chain":
        return f"{first} {draw(sign)} {draw(side)}"
    return f"{first} {form} {draw(side)} {draw(sign)} {draw(side)}" if form else first


def cancelling(names=NAMES, depth=1):
    """Formulas from which algebra removes an operation that does not always have a value."""
    part = formulas(names, operators=(), depth=depth)
    lost = st.builds(lambda form, u: form.replace("#", u), st.sampled_from(_IDENTITIES), part)
    return st.builds(lambda form, u, v: form.format(u, v), st.sampled_from(_SETTINGS), lost, part)


def numbers(low, high):
    """Fractions in [low, high]. Halves are common, so that ties, kinks and poles are met."""
    low, high = Fraction(low), Fraction(high)
    halves = [
        Fraction(k, 2) for k in range(int(2 * low), int(2 * high) + 1) if low <= k / 2 <= high
    ]
    return st.sampled_from(sorted(halves, key=abs) or [low]) | st.fractions(
        low, high, max_denominator=1000
    )


def points():
    """Values for the parameters, the variables, their initial values, t and eps."""
    ranges = PARAMETERS | INITIAL | {f"{x}(0)": ends for x, ends in INITIAL.items()}
    drawn = {name: numbers(low, high) for name, (_, low, high) in ranges.items()}
    return st.fixed_dictionaries(drawn | {"t": numbers(0, 3), "eps": numbers("1/100", 1)})


def model_text(definitions=(), **claim):
    """Return the model's file, with more definitions, and with one claim "c" if keys are given."""

    def table(entries):
        return [f"{name} = {json.dumps(value)}" for name, value in dict(entries).items()]

    def ranged(entries):
        return [
            f'{name} = {{ value = "{value}", range = ["{low}", "{high}"] }}'
            for name, (value, low, high) in entries.items()
        ]

    lines = [
        *("[model]", 'name = "m"', f'period = "{PERIOD}"', f"slow = {{ {table(SLOW)[0]} }}"),
        *("[equations]", *table(RATES), "[parameters]", *ranged(PARAMETERS), *table(DERIVED)),
        *("[initial]", *ranged(INITIAL), "[definitions]", *table(DEFINITIONS), *table(definitions)),
        *(("[[claim]]", 'id = "c"', *table(claim)) if claim else ()),
    ]
    return "\n".join(lines)
