"""The grammar of formulas. No text is ever evaluated as code.

either     = both {"or" both}
both       = comparison {"and" comparison}
comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = term {("+" | "-") term}
term       = factor {("*" | "/") factor}
factor     = {"+" | "-"} atom [("^" | "**") factor]
atom       = number | name | name "(" arguments ")" | "(" either ")"
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Protocol

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

from twoscale import limits
from twoscale.errors import InputError, suggestion
from twoscale.model import arithmetic
from twoscale.model.symbols import differentiate
from twoscale.model.tokens import Token, normalise, tokenise

FUNCTIONS: dict[str, arithmetic.Function] = {
    **{
        name: getattr(sp, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{name: getattr(sp, name) for name in ("asin", "acos", "atan", "floor", "ceiling", "sign")},
    "ln": sp.log,
    "abs": sp.Abs,
}
OPERATORS = ("min", "max", "mean", "diff", "ddt", "at")
KEYWORDS = ("and", "or")
_COMPARISONS = {
    "<": sp.Lt,
    "<=": sp.Le,
    ">": sp.Gt,
    ">=": sp.Ge,
    "==": sp.Eq,
    "=": sp.Eq,
    "!=": sp.Ne,
}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_REMEDIES = {
    "|": "write abs(x) for |x|",
    "'": "write ddt(x) for a derivative; quotes have no meaning in a formula",
    "\\": "LaTeX commands are not read; write a/b for \\frac{a}{b} and beta for \\beta",
    ",": "decimals take a point, as in 0.5",
    "%": "write 0.05 for 5%",
    "&": "write 'and'",
}


class Names(Protocol):
    """What a formula's names mean."""

    sizes: dict[sp.Basic, tuple[int, int]]

    def knows(self, name: str) -> bool: ...
    def value(self, name: str) -> sp.Expr: ...
    def at_start(self, e: sp.Expr) -> sp.Expr: ...
    def varies(self, e: sp.Expr) -> bool: ...
    def mean(self, e: sp.Expr) -> sp.Expr: ...
    def rate(self, e: sp.Expr) -> sp.Expr: ...


def is_condition(e: sp.Basic) -> bool:
    return isinstance(e, sp.Rel | BooleanFunction)


def join(kind: type[BooleanFunction], conditions: list[sp.Basic]) -> sp.Basic:
    """Join conditions by And or Or, in order and with nothing simplified."""
    flat = [c for e in conditions for c in (e.args if isinstance(e, kind) else [e])]
    if len(flat) == 1:
        return flat[0]
    # The constructor would sort the conditions and decide some of them.
    joined = sp.Basic.__new__(kind, *flat)
    joined._argset = frozenset(flat)
    joined.__dict__["args"] = tuple(flat)
    return joined


def on_sides(condition: sp.Basic, change: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    """Apply `change` to both sides of each comparison, and leave the comparisons undecided."""
    if isinstance(condition, sp.Rel):
        return condition.func(change(condition.lhs), change(condition.rhs), evaluate=False)
    return join(condition.func, [on_sides(c, change) for c in condition.args])


def indicator(condition: sp.Basic) -> sp.Expr:
    """Return 1 where the condition holds and 0 elsewhere."""
    if isinstance(condition, sp.And):
        return sp.Mul(*map(indicator, condition.args))
    if isinstance(condition, sp.Or):
        return 1 - sp.Mul(*(1 - indicator(c) for c in condition.args))
    if isinstance(condition, sp.Eq | sp.Ne):
        d = condition.lhs - condition.rhs
        differ = sp.Heaviside(d, 0) + sp.Heaviside(-d, 0)
        return differ if isinstance(condition, sp.Ne) else 1 - differ
    return sp.Heaviside(condition.gts - condition.lts, int("=" in condition.rel_op))


class Parser:
    """Reads one formula. Raises InputError with the cause; the caller adds the place."""

    def __init__(self, text: str, names: Names) -> None:
        self.text = normalise(text)
        self.tokens = tokenise(self.text)
        self.names = names
        self.index = 0
        self.depth = 0
        # Each divisor, root and logarithm as written; SymPy may cancel it, as in x/x.
        self.needs: list[sp.Basic] = []

    def expression(self) -> sp.Expr:
        e = self._whole()
        if is_condition(e) and not self.text.lstrip().startswith(tuple(_BRACKETS)):
            raise InputError("expected a formula, not a comparison; (a < b) in brackets is 1 or 0")
        return self._numeric(e)

    def condition(self) -> sp.Basic:
        return self._logical(self._whole())

    def _whole(self) -> sp.Basic:
        if len(self.tokens) == 1:
            raise InputError("the formula is empty")
        e = self._either()
        if self._next.kind != "end":
            raise self._unexpected()
        arithmetic.measure(e, self.names.sizes)
        return e

    @property
    def _next(self) -> Token:
        return self.tokens[self.index]

    def _accept(self, *texts: str) -> str:
        text = self._next.text
        if text not in texts:
            return ""
        self.index += 1
        return text

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            if self._next.kind == "end":
                raise InputError(f"a '{text}' is missing at the end of '{self._near()}'")
            raise self._unexpected()

    def _near(self, insert: str = "") -> str:
        at = self._next.start
        before, after = self.text[max(0, at - 25) : at], self.text[at : at + 25]
        shown = before.rstrip() + insert + after if insert else before + after
        return "..." * (at > 25) + " ".join(shown.split()) + "..." * (len(self.text) > at + 25)

    def _unexpected(self) -> InputError:
        token = self._next
        if token.kind == "end":
            return InputError(f"the formula ends too early: '{self._near()}'")
        last = self.tokens[self.index - 1]
        if self._opens_atom(token) and self.index and self._closes_atom(last):
            return InputError(f"a '*' is missing in '{self._near()}': write '{self._starred()}'")
        remedy = f"; {_REMEDIES[token.text]}" if token.text in _REMEDIES else ""
        shown = token.text if token.text.isprintable() else f"U+{ord(token.text):04X}"
        return InputError(f"unexpected '{shown}' in '{self._near()}'{remedy}")

    def _starred(self) -> str:
        """Return the text around here with every missing * put in."""
        window = self.tokens[max(0, self.index - 8) : self.index + 8]
        shown = window[0].text
        for last, token in zip(window, window[1:], strict=False):  # noqa: RUF007
            gap = token.start > last.start + len(last.text)
            called = last.kind == "name" and token.text == "(" and token is not self._next
            missing = self._closes_atom(last) and self._opens_atom(token) and not called
            shown += ("*" if missing else " " * gap) + token.text
        return "..." * (self.index > 8) + shown + "..." * (window[-1].kind != "end")

    @staticmethod
    def _opens_atom(token: Token) -> bool:
        word = token.kind in ("name", "number") and token.text not in KEYWORDS
        return word or token.text in (*_BRACKETS, "√")

    @staticmethod
    def _closes_atom(token: Token) -> bool:
        word = token.kind in ("name", "number") and token.text not in KEYWORDS
        return word or token.text in _BRACKETS.values()

    def _numeric(self, e: sp.Basic) -> sp.Expr:
        return indicator(e) if is_condition(e) else e

    def _logical(self, e: sp.Basic) -> sp.Basic:
        if not is_condition(e):
            raise InputError(f"expected a comparison such as a <= b, not '{self._near()}'")
        return e

    def _joined(self, word: str, read: Callable[[], sp.Basic]) -> sp.Basic:
        items = [read()]
        while self._accept(word):
            items.append(read())
        kind = sp.And if word == "and" else sp.Or
        return join(kind, list(map(self._logical, items))) if len(items) > 1 else items[0]

    def _either(self) -> sp.Basic:
        return self._joined("or", lambda: self._joined("and", self._comparison))

    def _comparison(self) -> sp.Basic:
        left, links = self._sum(), []
        while sign := self._accept(*_COMPARISONS):
            right = self._numeric(self._sum())
            links.append(_COMPARISONS[sign](self._numeric(left), right, evaluate=False))
            left = right
        return join(sp.And, links) if links else left

    def _sum(self) -> sp.Basic:
        terms = [self._term()]
        while sign := self._accept("+", "-"):
            term = self._numeric(self._term())
            terms.append(term if sign == "+" else -term)
        return arithmetic.total(list(map(self._numeric, terms))) if terms[1:] else terms[0]

    def _term(self) -> sp.Basic:
        factors = [self._factor()]
        while sign := self._accept("*", "/"):
            factor = self._numeric(self._factor())
            factors.append(factor if sign == "*" else self._power(factor, sp.S.NegativeOne))
        return arithmetic.product(list(map(self._numeric, factors))) if factors[1:] else factors[0]

    def _factor(self) -> sp.Basic:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"the formula is nested deeper than the limit of {limits.NESTING}")
        if sign := self._accept("+", "-"):
            e = self._numeric(self._factor())
            e = e if sign == "+" else -e
        else:
            e = self._atom()
            if self._accept("^", "**"):
                e = self._power(self._numeric(e), self._numeric(self._factor()))
        self.depth -= 1
        return e

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        e = arithmetic.power(base, exponent)
        if exponent.is_Rational and not base.is_number:
            if exponent.is_negative:
                self.needs.append(sp.Ne(base, 0, evaluate=False))
            if not exponent.is_Integer:
                self.needs.append(sp.Ge(base, 0, evaluate=False))
        return e

    def _atom(self) -> sp.Basic:
        token = self._next
        if not self._opens_atom(token):
            raise self._unexpected()
        self.index += 1
        if token.kind == "number":
            return arithmetic.number(token.text)
        if token.text == "√":
            return self._power(self._numeric(self._factor()), sp.S.Half)
        if token.kind == "sign":
            e = self._either()
            self._expect(_BRACKETS[token.text])
            return e
        name, built_in = token.text, token.text in FUNCTIONS or token.text in OPERATORS
        if self._next.text not in (_BRACKETS if built_in else ("(",)):
            if built_in and not self.names.knows(name):
                raise InputError(f"'{name}' needs brackets, as in {name}(x) or {name}(x)^2")
            return self.names.value(name)
        inside = "".join(t.text for t in self.tokens[self.index + 1 : self.index + 3])
        if self.names.knows(name) and inside in ("0)", "t)"):
            value = self.names.value(name)
            if self.names.varies(value):
                self.index += 3
                return self.names.at_start(value) if inside == "0)" else value
        if built_in:
            return self._call(name)
        if self.names.knows(name):
            raise self._unexpected()
        raise InputError(f"unknown function '{name}'{suggestion(name, [*FUNCTIONS, *OPERATORS])}")

    def _call(self, name: str) -> sp.Expr:
        closing = _BRACKETS[self._accept(*_BRACKETS)]
        written = len(self.needs)
        arguments = [self._numeric(self._either())]
        if name in ("at", "mean"):
            # Their argument is evaluated elsewhere than at the point under test.
            del self.needs[written:]
        values = {}
        while self._accept(","):
            if name == "at":
                key = self._symbol(self._numeric(self._sum()), name)
                self._expect("=")
                values[key] = self._numeric(self._sum())
            else:
                arguments.append(self._numeric(self._either()))
        self._expect(closing)
        first, *others = arguments
        if name in ("min", "max", "diff") and not others:
            raise InputError(f"{name} needs at least two arguments")
        if name in ("min", "max"):
            return arithmetic.call(sp.Min if name == "min" else sp.Max, *arguments)
        if name == "diff":
            return reduce(differentiate, (self._symbol(x, name) for x in others), first)
        if others:
            raise InputError(f"{name} takes one argument, not {len(arguments)}")
        if name == "at":
            return arithmetic.substitute(first, values)
        if name in ("mean", "ddt"):
            return self.names.mean(first) if name == "mean" else self.names.rate(first)
        if name == "sqrt":
            return self._power(first, sp.S.Half)
        if FUNCTIONS[name] is sp.log and not first.is_number:
            self.needs.append(sp.Gt(first, 0, evaluate=False))
        return arithmetic.call(FUNCTIONS[name], first)

    @staticmethod
    def _symbol(e: sp.Expr, operator: str) -> sp.Symbol:
        if not e.is_Symbol:
            raise InputError(f"{operator} needs a variable, a parameter, t, tau or eps, not '{e}'")
        return e
