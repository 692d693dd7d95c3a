"""The grammar of formulas. No text is ever evaluated as code.

either     = both {"or" both}
both       = comparison {"and" comparison}
comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = term {("+" | "-") term}
term       = factor {("*" | "/") factor}
factor     = {"+" | "-"} atom [("^" | "**") factor]
atom       = number | name | name "(" arguments ")" | name "(" time ")" | "(" either ")"
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import sympy as sp

from twoscale import limits
from twoscale.errors import InputError
from twoscale.model import arithmetic, syntax_errors
from twoscale.model.conditions import indicator, is_condition, join, on_sides
from twoscale.model.definedness import (
    Need,
    gates_of,
    naming,
    needs_of,
    own_needs,
    power_needs,
    restricted,
    symbols_in,
)
from twoscale.model.functions import BY_NAME, TABLE
from twoscale.model.smoothness import bare
from twoscale.model.tokens import BRACKETS, Token, normalise, opens_atom, tokenise

OPERATORS = ("min", "max", "mean", "diff", "ddt", "at")
# A step is typed as a comparison in brackets.
FUNCTIONS: dict[str, arithmetic.Function] = {
    **{f.name: f.symbolic for f in TABLE if f.name not in ("step", *OPERATORS)},
    "sqrt": sp.sqrt,
    "ln": sp.log,
}
_COMPARISONS = {
    "<": sp.Lt,
    "<=": sp.Le,
    ">": sp.Gt,
    ">=": sp.Ge,
    "==": sp.Eq,
    "=": sp.Eq,
    "!=": sp.Ne,
}
_FOR_EVER = (["inf"], ["∞"])


class Names(Protocol):
    """What a formula's names mean."""

    sizes: dict[sp.Basic, tuple[int, int]]

    @property
    def takes_times(self) -> bool: ...
    def knows(self, name: str) -> bool: ...
    def value(self, name: str) -> sp.Expr: ...
    def may_lack_value(self, s: sp.Symbol) -> bool: ...
    def at_start(self, e: sp.Expr) -> sp.Expr: ...
    def at_time(self, name: str, time: sp.Expr, typed: str) -> sp.Expr: ...
    def varies(self, e: sp.Expr) -> bool: ...
    def mean(self, e: sp.Expr) -> sp.Expr: ...
    def rate(self, e: sp.Expr) -> sp.Expr: ...
    def partial(self, e: sp.Expr, x: sp.Symbol) -> sp.Expr: ...
    def at(self, e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr: ...


class Parser:
    """Reads one formula. Raises InputError with the cause; the caller adds the place."""

    def __init__(self, text: str, names: Names) -> None:
        self.text = normalise(text)
        self.tokens = tokenise(self.text)
        self.names = names
        self.index = 0
        self.depth = 0
        # What the operations read so far need in order to have values. SymPy may cancel the
        # operation, as in x/x, so each finished formula is restricted to where they are met.
        self._needs: list[Need] = []

    def expression(self) -> sp.Expr:
        e = self._whole()
        if is_condition(e) and not self.text.lstrip().startswith(tuple(BRACKETS)):
            raise InputError("expected a formula, not a comparison; (a < b) in brackets is 1 or 0")
        return self._finished(e, 0)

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
                raise InputError(f"a '{text}' is missing at the end of {self._near()}")
            raise self._unexpected()

    def _near(self) -> str:
        return syntax_errors.near(self.text, self._next.start)

    def _unexpected(self) -> InputError:
        return syntax_errors.unexpected(self.text, self.tokens, self.index)

    def _finished(self, e: sp.Basic, since: int) -> sp.Expr:
        """Return a formula that carries the needs from this one on, and drop them from the list."""
        e, needs = self._numeric(e), self._needs[since:]
        del self._needs[since:]
        e = restricted(e, (need for need in needs if need.op != "name"))
        lost = {need.g for need in needs if need.op == "name"} - symbols_in(e)
        return restricted(e, naming(sp.Tuple(*filter(self.names.may_lack_value, lost))))

    def _operand(self, read: Callable[[], sp.Basic]) -> sp.Expr:
        since = len(self._needs)
        return self._finished(read(), since)

    def _used(self, e: sp.Expr) -> sp.Expr:
        """Take a finished formula into the one that is being read."""
        self._needs += (*needs_of(e), *naming(e))
        return bare(e)

    def _numeric(self, e: sp.Basic) -> sp.Expr:
        if not is_condition(e):
            return e
        if isinstance(e, sp.And):
            return self._product([self._finished(c, len(self._needs)) for c in e.args])
        return indicator(on_sides(e, self._used))

    def _product(self, factors: list[sp.Expr]) -> sp.Expr:
        """Multiply finished factors. A comparison that fails switches off the others' needs."""
        values = list(map(bare, factors))
        product = arithmetic.product(values)
        gates = [gates_of(value) & gates_of(product) for value in values]
        for i, factor in enumerate(factors):
            # Two comparisons without values do not excuse each other.
            others = frozenset().union(*(gates[:i] if gates[i] else gates))
            self._needs += [need.under(others) for need in needs_of(factor)] + naming(factor)
        return product

    def _logical(self, e: sp.Basic) -> sp.Basic:
        if not is_condition(e):
            raise InputError(f"expected a comparison such as a <= b, not {self._near()}")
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
        since, links = len(self._needs), []
        left = self._sum()
        while sign := self._accept(*_COMPARISONS):
            left = self._finished(left, since)
            right = self._operand(self._sum)
            links.append(_COMPARISONS[sign](left, right, evaluate=False))
            left = right
        return join(sp.And, links) if links else left

    def _sum(self) -> sp.Basic:
        terms = [self._term()]
        while sign := self._accept("+", "-"):
            term = self._numeric(self._term())
            terms.append(term if sign == "+" else -term)
        return arithmetic.total(list(map(self._numeric, terms))) if terms[1:] else terms[0]

    def _term(self) -> sp.Basic:
        since = len(self._needs)
        first = self._factor()
        if self._next.text not in ("*", "/"):
            return first
        factors = [self._finished(first, since)]
        while sign := self._accept("*", "/"):
            factor = self._numeric(self._factor())
            factor = factor if sign == "*" else self._power(factor, sp.S.NegativeOne)
            factors.append(self._finished(factor, since))
        return self._product(factors)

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
        self._needs += power_needs(base, exponent)
        return e

    def _atom(self) -> sp.Basic:
        token = self._next
        if not opens_atom(token):
            raise self._unexpected()
        self.index += 1
        if token.kind == "number":
            return arithmetic.number(token.text)
        if token.text == "√":
            return self._power(self._numeric(self._factor()), sp.S.Half)
        if token.kind == "sign":
            e = self._either()
            self._expect(BRACKETS[token.text])
            return e
        name, built_in = token.text, token.text in FUNCTIONS or token.text in OPERATORS
        if self._next.text not in (BRACKETS if built_in else ("(",)):
            if built_in and not self.names.knows(name):
                raise InputError(f"'{name}' needs brackets, as in {name}(x) or {name}(x)^2")
            return self._used(self.names.value(name))
        inside = "".join(t.text for t in self.tokens[self.index + 1 : self.index + 3])
        if self.names.knows(name) and inside in ("0)", "t)"):
            value = self.names.value(name)
            if self.names.varies(value):
                self.index += 3
                return self._used(self.names.at_start(value) if inside == "0)" else value)
        if built_in:
            return self._call(name)
        if self.names.knows(name):
            return self._used(self._at_time(name))
        raise syntax_errors.unknown_function(name, [*FUNCTIONS, *OPERATORS])

    def _at_time(self, name: str) -> sp.Expr:
        """Read the bracket of x(T). Any other bracket after a name is an error."""
        opening, varies = self.index, self.names.varies(self.names.value(name))
        words, typed = syntax_errors.bracketed(self.text, self.tokens, opening)
        if varies and self.names.takes_times and "t" not in words:
            endless = words in _FOR_EVER and not self.names.knows(words[0])
            self.index += 1 + endless
            time = sp.oo if endless else self._operand(self._sum)
            if not self.names.varies(time) and self._next.text != ",":
                self._expect(")")
                return self.names.at_time(name, time, typed)
            varies = False
        raise syntax_errors.after_name(self.text, self.tokens, opening, varies=varies)

    def _call(self, name: str) -> sp.Expr:
        closing = BRACKETS[self._accept(*BRACKETS)]
        arguments = [self._operand(self._either)]
        values = {}
        while self._accept(","):
            if name == "at":
                key = self._symbol(self._operand(self._sum), name)
                if key in values:
                    raise InputError(f"at gives {key} two values")
                self._expect("=")
                values[key] = self._operand(self._sum)
            else:
                arguments.append(self._operand(self._either))
        self._expect(closing)
        first, *others = arguments
        if name in ("min", "max", "diff") and not others:
            raise InputError(f"{name} needs at least two arguments")
        if name in ("min", "max"):
            return arithmetic.call(BY_NAME[name].symbolic, *map(self._used, arguments))
        if name in ("diff", "ddt"):
            self._needs += naming(first)
        if name == "diff":
            for x in others:
                first = self.names.partial(first, self._symbol(x, name))
            return self._used(first)
        if others:
            raise InputError(f"{name} takes one argument, not {len(arguments)}")
        if name == "at":
            return self._used(self.names.at(first, {x: self._used(v) for x, v in values.items()}))
        if name in ("mean", "ddt"):
            return self._used(self.names.mean(first) if name == "mean" else self.names.rate(first))
        x = self._used(first)
        if name == "sqrt":
            return self._power(x, sp.S.Half)
        e = arithmetic.call(FUNCTIONS[name], x)
        self._needs += own_needs(FUNCTIONS[name](x, evaluate=False))
        return e

    @staticmethod
    def _symbol(e: sp.Expr, operator: str) -> sp.Symbol:
        if not e.is_Symbol:
            raise InputError(f"{operator} needs a variable, a parameter, t, tau or eps, not '{e}'")
        return e
