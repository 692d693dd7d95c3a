"""Read a LaTeX formula into the grammar of a model file. What has two readings is refused.

SymPy's `parse_latex` settles those by rules of its own, and cannot know which letters are
variables, so it does not serve.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import NamedTuple

from twoscale import limits
from twoscale.latex.names import GREEK, only_symbol, starts_symbol, symbol
from twoscale.latex.statements import OPENING, WORDS, depths
from twoscale.latex.tokens import LatexError, Token, argument, joined
from twoscale.model.tokens import NUMBER
from twoscale.model.writer import ATOM, POWER, PRODUCT, SUM, Text

_FUNCTIONS = {
    **{x: x for x in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")},
    **{f"arc{x}": f"a{x}" for x in ("sin", "cos", "tan")},
    "ln": "log",
    "sgn": "sign",
    "sign": "sign",
    "sqrt": "sqrt",
    "abs": "abs",
}
# Such as Vmax or kcat. Shorter runs, as in axy, are products.
_WORD = re.compile(r"[A-Za-z][a-z]{3}")
_WAVES = ("sin", "cos", "tan")
_EPS = ("epsilon", "varepsilon")
_UNSUPPORTED = {
    "\\sum": "write the sum out",
    "\\prod": "write the product out",
    "\\dots": "write the terms out",
    "\\int": "integrals are not supported",
    "\\partial": "partial differential equations are not supported",
}


class Function(NamedTuple):
    """A definition with arguments, such as f(S, I) = ..."""

    arguments: Sequence[str]
    body: Sequence[Token]


@dataclass
class Vocabulary:
    """What the letters of a system mean, and how its formulas have used them."""

    time: str
    variables: list[str]
    functions: Mapping[str, Function]
    # Whether the variables stand in square brackets, as concentrations do.
    bracketed: bool
    used: dict[str, Token] = field(default_factory=dict)
    # The names that stand with the time as their argument.
    timed: set[str] = field(default_factory=set)
    called: set[str] = field(default_factory=set)
    # Where e^x was read as exp(x).
    exponentials: list[Token] = field(default_factory=list)
    # For each symbol that is an exponent, the symbols that it stands on; "" for a bracket.
    exponents: dict[str, dict[str, Token]] = field(default_factory=dict)

    def spelled(self, name: str) -> str:
        """Return a symbol's name in the model file, which reserves some."""
        if name == self.time or name in _EPS:
            return "t" if name == self.time else "eps"
        return name + "_" * (name in ("t", "tau", "eps", "pi", "and", "or", *_FUNCTIONS))


class Reader:
    """Recursive descent. `bound` gives the arguments of the function whose body this is."""

    def __init__(
        self,
        tokens: Sequence[Token],
        after: Token,
        words: Vocabulary,
        bound: Mapping[str, Text] = {},
        depth: int = 0,
        in_wave: bool = False,
    ) -> None:
        self.queue, self.last, self.words = deque(tokens), after, words
        self.bound, self.depth, self.in_wave = bound, depth, in_wave
        if depth > limits.NESTING:
            raise LatexError(after, f"the formula is nested past the limit of {limits.NESTING}")

    def formula(self) -> Text:
        terms: list[tuple[str, Text]] = []
        while not terms or self.queue:
            sign = self._take().text if self._next() in ("+", "-") else ""
            if terms and not sign:
                raise self._unexpected(self._take())
            terms.append((sign, self._product()))
        if len(terms) == 1 and terms[0][0] != "-":
            return terms[0][1]
        words = "".join(f" {sign or '+'} {term.within(PRODUCT)}" for sign, term in terms)
        if len(words) > limits.FILE_BYTES:
            raise LatexError(self.last, "the formula is longer than the limit of a model file")
        return Text(("-" if terms[0][0] == "-" else "") + words[3:], SUM)

    def _inner(self, tokens: Sequence[Token], *, wave: bool = False) -> Text:
        wave = wave or self.in_wave
        return Reader(tokens, self.last, self.words, self.bound, self.depth + 1, wave).formula()

    def _next(self) -> str:
        return self.queue[0].text if self.queue else ""

    def _take(self) -> Token:
        if not self.queue:
            raise LatexError(self.last, f"the formula breaks off after '{self.last.text}'")
        self.last = self.queue.popleft()
        return self.last

    def _unexpected(self, token: Token) -> LatexError:
        advice = _UNSUPPORTED.get(token.text)
        if token.text.startswith("\\begin"):
            advice = "type a formula by cases into the model file, as a*(t < 1) + b*(t >= 1)"
        elif advice is None and token.text[1:].isalpha():
            advice = "if it is a macro, include its \\newcommand"
        return LatexError(
            token, f"'{token.text}' cannot be read here{f': {advice}' * bool(advice)}"
        )

    def _product(self) -> Text:
        product, divided = self._power(), False
        while self._next() not in ("", "+", "-", ",", *OPENING.values()):
            sign = self._take().text if self._next() in ("*", "/") else ""
            if not sign and NUMBER.fullmatch(self._next()):
                cause = "may be an index, a digit or a factor: write k_{1}, x^{12} or k \\cdot 2"
                raise LatexError(self.queue[0], f"the {self._next()} after {product.words} {cause}")
            start, factor = self.last, self._power()
            if divided and not sign:
                cause = "may be above or below the stroke: use \\frac or brackets"
                raise LatexError(start, f"{factor.words} after {product.words} {cause}")
            divided = sign == "/"
            right = f"/{factor.within(POWER)}" if divided else f"*{factor.within(PRODUCT)}"
            product = Text(product.within(PRODUCT) + right, PRODUCT)
        return product

    def _power(self) -> Text:
        is_symbol = starts_symbol(self._next() or " ")
        base = self._atom()
        if self._next() != "^":
            return base
        sign = self._take()
        script = argument(self.queue, sign)
        exponent = self._inner(script)
        if is_symbol and re.fullmatch(r"[01]|\([0-9]\)", joined(script)):
            raise label_or_power(sign, base.words, joined(script))
        if found := only_symbol(script):
            self.words.exponents.setdefault(found.name, {})[base.words if is_symbol else ""] = sign
        return Text(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER)

    def _atom(self) -> Text:
        if function := self._function_name():
            return self._function(function)
        if starts_symbol(self._next() or " "):
            return self._symbol()
        if self._next() in OPENING:
            opening, inside = self._next(), self._bracket()
            name = concentration(inside) if opening == "[" and self.words.bracketed else None
            if name is None and opening == "{" and self._next() in ("_", "'"):
                self.queue.extendleft(reversed(inside))
                return self._atom()
            return self._applied(name, inside[0]) if name else self._inner(inside)
        token = self._take()
        if NUMBER.fullmatch(token.text):
            return Text(re.sub(r"^0+(?=[0-9])", "", f"0{token.text}"))
        if token.text == "\\frac":
            above, below = argument(self.queue, token), argument(self.queue, token)
            by_time = joined(below).replace("\\", "") == f"d{self.words.time}"
            if by_time and joined(above).startswith("d"):
                raise LatexError(token, "a derivative may stand only on the left")
            return Text(
                f"{self._inner(above).within(PRODUCT)}/{self._inner(below).within(POWER)}", PRODUCT
            )
        if token.text == "|":
            inside = [self._take() for _ in list(takewhile(lambda t: t.text != "|", self.queue))]
            self._take()
            return Text(f"abs({self._inner(inside).words})")
        raise self._unexpected(token)

    def _bracket(self) -> list[Token]:
        """Take what stands between the next bracket and its partner."""
        opening = self.queue[0]
        inside = [t for _, t in takewhile(lambda d: d[0] > 0, islice(depths(self.queue), 1, None))]
        taken = [self.queue.popleft() for _ in range(min(len(inside) + 2, len(self.queue)))]
        if len(taken) < len(inside) + 2 or taken[-1].text != OPENING[opening.text]:
            raise LatexError(opening, f"'{opening.text}' is never closed")
        self.last = opening
        return inside

    def _function_name(self) -> str:
        r"""Take a function's name: \exp, \operatorname{sgn}, or exp before a bracket."""
        ahead = list(islice(self.queue, 10))
        if ahead and ahead[0].text in WORDS:
            count = 1 + len(list(takewhile(lambda t: t.text != "}", ahead)))
            name = joined(ahead[2 : count - 1])
        elif ahead and ahead[0].text.startswith("\\"):
            count, name = 1, ahead[0].text[1:]
        else:
            word = (t for i, t in enumerate(ahead) if t.start == ahead[0].start + i)
            count = len(list(takewhile(lambda t: t.text.isalpha(), word)))
            name = joined(ahead[:count])
            if count > 2 and GREEK.fullmatch(name):
                raise LatexError(ahead[0], f"'{name}' may be a product of letters: write \\{name}")
            is_called = name in _FUNCTIONS and joined(ahead[count : count + 1]) in OPENING
            if _WORD.match(name) and not is_called:
                cause = (
                    f"may be a word or a product: write \\mathrm{{{name}}}, or space the letters"
                )
                raise LatexError(ahead[0], f"'{name}' {cause}")
            name = name if is_called else ""
        if name not in _FUNCTIONS:
            return ""
        for _ in range(count):
            self._take()
        return _FUNCTIONS[name]

    def _function(self, name: str) -> Text:
        start, wave = self.last, name in _WAVES
        if name == "sqrt" and self._next() != "(":
            degree = self._inner(self._bracket()) if self._next() == "[" else None
            root = self._inner(argument(self.queue, start))
            if degree is None:
                return Text(f"sqrt({root.words})")
            return Text(f"{root.within(ATOM)}^(1/{degree.within(POWER)})", POWER)
        scripts = {}
        while self._next() in ("^", "_")[: 1 + (name == "log")]:
            sign = self._take()
            scripts[sign.text] = self._inner(argument(self.queue, sign))
        if self._next() in OPENING:
            values = [self._inner(part, wave=wave).words for part in arguments(self._bracket())]
        else:
            self.in_wave, outer = wave or self.in_wave, self.in_wave
            operand = Text(self._power().words) if self._next() == "\\frac" else self._product()
            self.in_wave, values = outer, [operand.words]
            # cos wt is cos(wt) by every convention, but ln xy is printed for either reading.
            is_phase = wave and re.fullmatch(r"[^(]*\*t", operand.words)
            if operand.binding < POWER and not is_phase:
                raise LatexError(start, f"the argument of {name} needs brackets: {operand.words}")
        value = Text(f"{name}({', '.join(values)})")
        if "_" in scripts:
            value = Text(f"{value.words}/log({scripts['_'].words})", PRODUCT)
        if "^" in scripts:
            if not scripts["^"].words.isdigit():
                raise LatexError(start, f"the power of {name} may be meant as its inverse")
            value = Text(f"{value.within(ATOM)}^{scripts['^'].words}", POWER)
        return value

    def _symbol(self) -> Text:
        start = self.last = self.queue[0]
        name, order = symbol(self.queue)
        if order:
            cause = f"a derivative may stand only on the left; give {name}' an index if it is none"
            raise LatexError(start, cause)
        if name == "e" and self._next() == "^" and name not in self.bound:
            self.words.exponentials.append(self._take())
            return Text(f"exp({self._inner(argument(self.queue, start)).words})")
        if name == "pi" and self.in_wave:
            return Text("pi")
        return self._applied(name, start)

    def _applied(self, name: str, start: Token) -> Text:
        """A bracket after a name holds its arguments, or else is a factor."""
        words, rest = self.words, self.queue.copy() if self._next() == "(" else None
        if name in self.bound:
            return self.bound[name]
        function, spelled = words.functions.get(name), words.spelled(name)
        parts = arguments(self._bracket()) if rest else []
        if function:
            words.called.add(name)
            if rest and len(parts) != len(function.arguments):
                raise LatexError(
                    start, f"{name} is defined with {len(function.arguments)} arguments"
                )
            bound = dict(zip(function.arguments, map(self._inner, parts), strict=False))
            return Reader(function.body, start, words, bound, self.depth + 1).formula()
        words.used.setdefault(name, start)
        if rest is None:
            return Text(spelled)
        inside = [self._inner(part).words for part in parts]
        if inside == ["t"]:
            words.timed.add(name)
            return Text(spelled)
        if inside == ["0"] and name in words.variables:
            return Text(f"{spelled}(0)")
        call = f"{spelled}({', '.join(inside)})"
        if name in words.variables and re.search(r"\bt\b", call):
            raise LatexError(start, f"{call}: delays and further arguments are not supported")
        if len(parts) > 1 or only_symbol(parts[0]) or re.fullmatch(r"t [-+] \w+", inside[0]):
            product = "" if parts[1:] else ", or write \\cdot before the bracket if it is a product"
            raise LatexError(start, f"{call} may be a function: define it after 'where'{product}")
        self.queue = rest
        return Text(spelled)


def arguments(tokens: Sequence[Token]) -> list[list[Token]]:
    """Cut at the commas outside brackets."""
    parts: list[list[Token]] = [[]]
    for depth, token in depths(tokens):
        parts.append([]) if token.text == "," and not depth else parts[-1].append(token)
    return parts


def concentration(inside: Sequence[Token]) -> str | None:
    """Return the name in [ES] or [E_0], if the bracket holds no more than that."""
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", joined(inside)):
        return joined(inside)
    return found.name if (found := only_symbol(inside)) else None


def label_or_power(at: Token, base: str, script: str) -> LatexError:
    return LatexError(
        at,
        f"{base}^{script} may be a label or a power: write a subscript for the one, or brackets "
        f"around {base} for the other",
    )
