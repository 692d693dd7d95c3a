"""From the statements of a LaTeX excerpt to the tables of a model file."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from twoscale import limits
from twoscale.errors import InputError
from twoscale.latex.formula import Function, Reader, Vocabulary, label_or_power
from twoscale.latex.left_side import Derivative, derivative, head
from twoscale.latex.statements import WORDS, Statement, has_relation, statements
from twoscale.latex.tokens import LatexError, Token, formulas, joined
from twoscale.model.tokens import NAME
from twoscale.model.writer import POWER, PRODUCT, Draft, Text, model_name

_NOT_GIVEN = "not given in the text"
_PLAIN_NUMBER = re.compile(r"-?[0-9.e-]+(\*10\^\{?-?[0-9]+\}?)?")


class _Given(NamedTuple):
    """A statement that gives a name, with these arguments, the value `body`."""

    arguments: tuple[str, ...]
    body: Sequence[Token]
    statement: Statement


class System:
    """The equations of an excerpt, and those of its other statements that they need."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = text
        self.draft = Draft({"name": model_name(path.stem), "source": path.name})
        self.warnings: list[str] = []
        self.equations: dict[str, tuple[Derivative, Statement]] = {}
        self.given: dict[str, list[_Given]] = defaultdict(list)
        self.unused: list[Statement] = []
        for tokens in formulas(text):
            self._sort(statements(tokens))
        if not self.equations:
            advice = "; if this is Antimony, its name must end in .ant" * ("->" in text)
            raise InputError(f"no equation such as \\frac{{dS}}{{dt}} = ... was found{advice}")
        self.words = self._vocabulary()
        self.missing: list[str] = []
        self._rates()
        for name in self.equations:
            self._enter("initial", name, self._value(name, ("0",)), "{}(0)")
        self._quantities()
        self._refuse_two_readings()
        self._warn()

    def _source(self, statement: Statement) -> str:
        start, end = min(t.start for t in statement.tokens), max(t.end for t in statement.tokens)
        return self.text[start:end]

    def _line(self, statement: Statement) -> int:
        return self.text.count("\n", 0, statement.tokens[0].start) + 1

    def _sort(self, display: Sequence[Statement]) -> None:
        found = [derivative(s.sides[0]) if s.sides[1:] else None for s in display]
        for statement, left in zip(display, found, strict=True):
            first = statement.tokens[0]
            if any(found) and any(token.text == "\\dots" for token in statement.tokens):
                raise LatexError(first, "equations for a range of indices must be written out")
            if any(found) and not has_relation(statement):
                cause = "may be a factor of the equation before it: begin it with \\times if so"
                raise LatexError(first, f"'{joined(statement.tokens)[:40]}' {cause}")
            if left is None:
                self._note(statement)
            elif left.variable in self.equations:
                line = self._line(self.equations[left.variable][1])
                cause = f"{left.variable} has an equation at line {line} too: keep one system"
                raise LatexError(first, cause)
            elif len(self.equations) == limits.VARIABLES:
                raise LatexError(first, f"more than the limit of {limits.VARIABLES} variables")
            else:
                self.equations[left.variable] = left, statement

    def _note(self, statement: Statement) -> None:
        """In a = b = 2 each name is 2, and in a = b + c = d the first formula counts."""
        *lefts, _ = sides = statement.sides
        self.unused += [statement] * bool(lefts)
        heads = []
        with suppress(LatexError):
            for side in lefts:
                if (found := head(side)) is None or found.order:
                    break
                heads.append(found)
        for found in heads:
            body = _without_unit(sides[len(heads)])
            self.given[found.name].append(_Given(found.arguments, body, statement))

    def _vocabulary(self) -> Vocabulary:
        lefts = [left for left, _ in self.equations.values()]
        times = {left.time: s for left, s in self.equations.values() if left.time}
        if len(times) > 1:
            cause = f"the derivatives are by {' and by '.join(times)}: keep one system"
            raise LatexError(list(times.values())[1].tokens[0], cause)
        time = next(iter(times), "t")
        functions = {}
        for name, options in self.given.items():
            general = [g for g in options if all(map(NAME.fullmatch, g.arguments))]
            general = [g for g in general if g.arguments not in ((), (time,))]
            if general and name not in self.equations:
                functions[name] = Function(general[0].arguments, general[0].body)
                self.given[name] = general
        return Vocabulary(time, list(self.equations), functions, any(x.bracketed for x in lefts))

    def _read(self, tokens: Sequence[Token], statement: Statement) -> Text:
        return Reader(tokens, statement.tokens[-1], self.words).formula()

    def _rates(self) -> None:
        rates = {}
        for name, (left, statement) in self.equations.items():
            rate = self._read(statement.sides[1], statement)
            signed = [*left.factor]
            signed += [t._replace(text="1") for t in signed if joined(signed) in "+-"]
            factor = self._read(signed, statement) if signed else Text("1")
            if factor.words not in ("1", "eps"):
                rate = Text(f"{rate.within(PRODUCT)}/{factor.within(POWER)}", PRODUCT)
            rates[name] = rate, factor.words == "eps"
        split = any(is_fast for _, is_fast in rates.values())
        for name, (rate, is_fast) in rates.items():
            table = "fast" if is_fast else "slow" if split else "equations"
            self._enter(table, name, (rate, self.equations[name][1]))

    def _chosen(self, name: str, options: Sequence[_Given]) -> _Given | None:
        for other in options[1:]:
            if joined(other.body) != joined(options[0].body):
                cause = f"{name} is given otherwise at line {self._line(options[0].statement)}"
                raise LatexError(other.statement.tokens[0], f"{cause}: keep one of the two")
        self.unused = [s for s in self.unused if all(s is not g.statement for g in options)]
        return options[0] if options else None

    def _value(self, name: str, *arguments: tuple[str, ...]) -> tuple[Text, Statement] | None:
        given = self._chosen(name, [g for g in self.given[name] if g.arguments in arguments])
        return given and (self._read(given.body, given.statement), given.statement)

    def _enter(
        self, table: str, name: str, value: tuple[Text, Statement] | None, label: str = "{}"
    ) -> None:
        key = self.words.spelled(name)
        self.missing += [label.format(key)] * (value is None)
        self.draft.tables[table][key] = value[0].words if value else "1"
        self.draft.comments[table, key] = self._source(value[1]) if value else _NOT_GIVEN

    def _quantities(self) -> None:
        """Read the values that the formulas need, and then those that these need."""
        words, values = self.words, dict[str, tuple[Text, Statement] | None]()
        while more := [x for x in words.used if x not in values and x not in words.variables]:
            for name in more:
                values[name] = None if name == words.time else self._value(name, (), (words.time,))
        for name in words.called:
            self._chosen(name, self.given[name])
        moving = {"t", "eps", *map(words.spelled, (*words.variables, *words.timed))}
        needs = {x: _names(value[0]) for x, value in values.items() if value}
        while grown := {words.spelled(x) for x, n in needs.items() if n & moving} - moving:
            moving |= grown
        for name, value in values.items():
            if (key := words.spelled(name)) == "eps" and value:
                self.warnings.append(f"eps is left free; the text has {value[0].words}, for --eps")
            elif key not in ("t", "eps"):
                varies = value is not None and bool(needs[name] & moving)
                self._enter("definitions" if varies else "parameters", name, value)

    def _refuse_two_readings(self) -> None:
        words = self.words
        if words.exponentials and ("e" in words.used or "e" in words.variables):
            cause = "e is a symbol of the system too: write \\exp(...), or (e)^n for its power"
            raise LatexError(words.exponentials[0], cause)
        if {"epsilon", "varepsilon"} <= words.used.keys():
            cause = "\\epsilon and \\varepsilon would both be eps: rename the one that is not small"
            raise LatexError(max(words.used["epsilon"], words.used["varepsilon"]), cause)
        if fixed := next((x for x in self.equations if words.spelled(x) in ("t", "eps")), None):
            cause = f"{fixed} is the time or the small parameter, and cannot be a variable"
            raise LatexError(self.equations[fixed][1].tokens[0], cause)
        # In K^n/(K^n + S^n) the variable shows that n is a power, and so does a value for n.
        constants = self.draft.tables["parameters"]
        for script, bases in words.exponents.items():
            if script in self.missing and all(base in constants for base in bases):
                base, sign = next(iter(bases.items()))
                raise label_or_power(sign, base, script)

    def _warn(self) -> None:
        words = self.words
        if self.missing:
            names = ", ".join(self.missing)
            self.warnings.append(f"the text gives no value for {names}, so each is set to 1")
        if timed := [x for x in map(words.spelled, sorted(words.timed)) if x in self.missing]:
            self.warnings.append(
                f"the text has {', '.join(timed)} depend on time, but gives no formula; until you "
                "type one under [definitions], each is constant"
            )
        if "pi" in words.used:
            self.warnings.append("\\pi outside a sine or cosine is read as a symbol, named pi_")
        if "tau" in words.used and words.time != "tau":
            self.draft.notes.append("The name 'tau' is reserved, so here it is 'tau_'.")
        if words.time != "t":
            self.draft.notes.append(f"The time '{words.time}' is 't' here.")
        if self.unused:
            lines = ", ".join(map(str, sorted({self._line(s) for s in self.unused})))
            self.warnings.append(
                f"formulas that the system does not need are left out: line {lines}"
            )


def _names(formula: Text) -> set[str]:
    """Return the names in a formula, but for initial values and the e of 1e-3."""
    return set(re.findall(r"\b[A-Za-z]\w*\b(?!\(0\))", formula.words))


def _without_unit(body: Sequence[Token]) -> Sequence[Token]:
    r"""Drop what follows the number in 0.5 \text{ day}^{-1}."""
    first = next((i for i, token in enumerate(body) if token.text in WORDS), 0)
    number = joined(body[:first]).removesuffix("/")
    is_unit = _PLAIN_NUMBER.fullmatch(number) and joined(body[first + 1 : first + 4])[1:].isalpha()
    return body[: first - (body[first - 1].text == "/")] if is_unit else body
