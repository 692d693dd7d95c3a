"""The formulas of a LaTeX text as tokens, with macros written out and layout dropped."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from twoscale import limits
from twoscale.errors import InputError
from twoscale.model.tokens import NUMBER, normalise, spelled

ROW, GAP, NEWLINE = "\\\\", "&", "\n"
# Words that part two formulas even where they are not marked as text.
_LINK = re.compile(r"(?<!\S)(?:where|with|and|for)(?!\S)")
_DECIMAL = r"[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?|[0-9]+(?:[eE]-?[0-9]+)?"
_TOKEN = re.compile(rf"\\[A-Za-z]+|{_LINK.pattern}|\\.|#\d|{_DECIMAL}|:=|=:|\$\$|\n|\S", re.DOTALL)
_COMMENT = re.compile(r"\\.|(?P<comment>%.*)")
_DISPLAYS = re.compile(
    r"(equation|align|alignat|flalign|gather|eqnarray|IEEEeqnarray|multline|displaymath|math|dmath"
    r"|aligned|alignedat|gathered|split|[dr]?cases|(sub)?numcases|array|empheq)\*?"
)
# These take an argument that only sets the layout.
_WITH_COLUMNS = re.compile(r"(array|alignat|alignedat|IEEEeqnarray|(sub)?numcases|empheq)\*?")
_CLOSING = {"$": "$", "$$": "$$", "\\[": "\\]", "\\(": "\\)"}
_DEFINING = ("\\newcommand", "\\renewcommand", "\\providecommand", "\\DeclareMathOperator", "\\def")
_SIZES = re.compile(r"\\(left|right|[bB]igg?[lrm]?)")
_IGNORED = re.compile(
    r"~|\\[,;:!\s]|\\(displaystyle|textstyle|nonumber|notag|limits|nolimits|rm|it|bf|xspace"
    r"|ensuremath|medskip|smallskip|bigskip|thinspace|enspace)"
)
_IGNORED_WITH_ARGUMENT = re.compile(r"\\(label|tag|[hv]space|[hv]?phantom|color|noalign)")
_SAME = {
    **dict.fromkeys(("\\quad", "\\qquad", "\\hfill"), GAP),
    **dict.fromkeys(("\\cr", "\\newline"), ROW),
    **dict.fromkeys(("\\dfrac", "\\tfrac", "\\cfrac", "\\nicefrac"), "\\frac"),
    **dict.fromkeys(("\\times", "\\cdot", "\\ast", "\\star"), "*"),
    **dict.fromkeys((":=", "\\equiv", "\\coloneqq", "\\triangleq"), "="),
    **dict.fromkeys(("\\ldots", "\\cdots", "\\vdots", "\\dotsc"), "\\dots"),
    **dict.fromkeys(("\\lvert", "\\rvert", "\\vert"), "|"),
    "\\lbrace": "\\{",
    "\\rbrace": "\\}",
    "\\dd": "d",
    "′": "'",
    "’": "'",
    "\\stackrel": "\\overset",
}
_BUILT_IN = r"\def\dv#1#2{\frac{d#1}{d#2}} \def\odv#1#2{\frac{d#1}{d#2}}"


class Token(NamedTuple):
    """`start` and `end` are places in the text; those of a macro's tokens are the call's."""

    text: str
    start: int
    end: int


class LatexError(InputError):
    """What is wrong at a place in the text."""

    def __init__(self, at: Token, cause: str) -> None:
        super().__init__(cause)
        self.at = at


class _Macro(NamedTuple):
    arity: int
    body: Sequence[Token]


def uncommented(text: str) -> str:
    """Blank out the comments, so that every character keeps its place."""
    return _COMMENT.sub(lambda m: " " * len(m[0]) if m["comment"] else m[0], text)


def formulas(text: str) -> Iterator[list[Token]]:
    """Yield the tokens of each stretch of mathematics. A text without any is taken as one."""
    macros: dict[str, _Macro] = {}
    _expanded(_tokens(_BUILT_IN), macros)
    queue = deque(_expanded(_tokens(text), macros))
    if not any(token.text in (*_CLOSING, "\\begin") for token in queue):
        yield list(_without_layout(queue))
    while queue:
        opening = queue.popleft()
        if opening.text in _CLOSING:
            yield list(_without_layout(_until(queue, opening, [_CLOSING[opening.text]])))
        elif opening.text == "\\begin" and _DISPLAYS.fullmatch(name := _environment(queue)):
            yield list(_without_layout(_until(queue, opening, ["\\end", "{", *name, "}"])))


def argument(queue: deque[Token], after: Token) -> list[Token]:
    """Take a macro's argument, as TeX does: a group without its braces, or one character."""
    while queue and queue[0].text == NEWLINE:
        queue.popleft()
    if not queue:
        raise LatexError(after, f"'{after.text}' has no argument")
    first = queue.popleft()
    if NUMBER.fullmatch(first.text) and first.text[1:]:
        queue.appendleft(first._replace(text=first.text[1:]))
        return [first._replace(text=first.text[0])]
    if first.text != "{":
        return [first]
    group, depth = [], 1
    while queue:
        group.append(queue.popleft())
        if not (depth := depth + (group[-1].text == "{") - (group[-1].text == "}")):
            return group[:-1]
    raise LatexError(first, "'{' is never closed")


def joined(tokens: Sequence[Token]) -> str:
    return "".join(token.text for token in tokens)


def _tokens(text: str) -> deque[Token]:
    def plain(word: str) -> str:
        if word.isascii() or word in _SAME:
            return word
        typed = normalise(word)
        name = spelled(typed) if len(typed) == 1 else word
        return f"\\{name}" if name.isascii() and name[1:] else name if typed else "~"

    return deque(Token(plain(m[0]), *m.span()) for m in _TOKEN.finditer(text))


def _option(queue: deque[Token]) -> str:
    """Take an optional argument in square brackets."""
    if not queue or queue[0].text != "[":
        return ""
    return joined(list(_until(queue, queue.popleft(), ["]"])))


def _until(queue: deque[Token], opening: Token, closing: Sequence[str]) -> deque[Token]:
    taken: list[Token] = []
    while queue:
        taken.append(queue.popleft())
        if closing == ["$"] and taken[-1].text in ("\\text", "\\mbox"):
            # A $ inside the text does not end the formula around it.
            left, right = (taken[-1]._replace(text=brace) for brace in "{}")
            taken += [left, *argument(queue, opening), right]
        if [token.text for token in taken[-len(closing) :]] == closing:
            return deque(taken[: -len(closing)])
    raise LatexError(opening, f"'{''.join(closing)}' is missing")


def _environment(queue: deque[Token]) -> str:
    """Take the name after \\begin or \\end, with what only sets the layout."""
    name = joined(argument(queue, queue[0])) if queue else ""
    if _WITH_COLUMNS.fullmatch(name):
        _option(queue)
        if queue and queue[0].text == "{":
            argument(queue, queue[0])
    return name


def _expanded(queue: deque[Token], macros: dict[str, _Macro]) -> list[Token]:
    done, work = [], 0
    while queue:
        token = queue.popleft()
        if token.text in _DEFINING:
            _define(token, queue, macros)
        elif macro := macros.get(token.text):
            end = queue[0].start if queue else token.end
            values = {f"#{k + 1}": argument(queue, token) for k in range(macro.arity)}
            end = max([token.end, *(t.end + (t.start > end) for v in values.values() for t in v)])
            body = [t for part in macro.body for t in values.get(part.text, [part])]
            queue.extendleft(Token(t.text, token.start, end) for t in reversed(body))
            if (work := work + len(body) + 1) > limits.FORMULA_SIZE:
                raise LatexError(token, f"the macro {token.text} calls itself, or grows too long")
        else:
            done.append(token)
    return done


def _define(command: Token, queue: deque[Token], macros: dict[str, _Macro]) -> None:
    if queue and queue[0].text == "*":
        queue.popleft()
    name, count = joined(argument(queue, command)), _option(queue)
    has_default = bool(queue) and queue[0].text == "["
    _option(queue)
    while command.text == "\\def" and queue and queue[0].text.startswith("#"):
        count = queue.popleft().text[1:]
    body = argument(queue, command)
    if command.text == "\\DeclareMathOperator":
        word, left, right = (command._replace(text=x) for x in ("\\operatorname", "{", "}"))
        body = [word, left, *body, right]
    # One with an optional argument stays unknown, and is refused where an equation uses it.
    if not has_default and re.fullmatch(r"[0-9]?", count):
        macros[name] = _Macro(int(count or 0), body)


def _without_layout(queue: deque[Token]) -> Iterator[Token]:
    """An environment after '=' is a formula by cases or a matrix, and stays for the parser."""
    last = ""
    while queue:
        token = queue.popleft()
        text = _SAME.get(token.text, token.text)
        if _SIZES.fullmatch(text):
            if queue and queue[0].text == ".":
                queue.popleft()
        elif _IGNORED_WITH_ARGUMENT.fullmatch(text):
            if queue and queue[0].text == "*":
                queue.popleft()
            argument(queue, token)
        elif _LINK.fullmatch(text):
            yield token._replace(text=",")
        elif _is_prose(token, queue):
            # Its words part the formulas around it, and it may hold some of its own.
            inside, stop = argument(queue, token), token._replace(text=",")
            dollars = [i for i, part in enumerate(inside) if part.text == "$"]
            spans = zip(dollars[::2], dollars[1::2], strict=False)
            queue.extendleft(reversed([t for i, j in spans for t in (*inside[i + 1 : j], stop)]))
            yield stop
        elif text in ("\\begin", "\\end"):
            name = _environment(queue)
            is_value = name.startswith(("cases", "dcases", "array")) and last not in ("", ROW, GAP)
            if text == "\\begin" and (is_value or not _DISPLAYS.fullmatch(name)):
                yield token._replace(text=f"\\begin{{{name}}}")
                _until(queue, token, ["\\end", "{", *name, "}"])
            yield token._replace(text=(last := ROW))
        elif (text == "\\{" and _next_word(queue) == "\\begin") or (text == "\\}" and last == ROW):
            continue
        elif not _IGNORED.fullmatch(text):
            if text == ROW and re.match(r"\[-?[0-9.]+[a-z]{2}\]", joined(_ahead(queue))):
                _option(queue)
            last = last if text == NEWLINE else text
            yield token._replace(text=text)


def _is_prose(token: Token, queue: deque[Token]) -> bool:
    if token.text in ("\\text", "\\mbox") and queue:
        return any(part.text == "$" for part in argument(queue.copy(), token))
    return token.text in ("\\intertext", "\\shortintertext")


def _ahead(queue: deque[Token]) -> list[Token]:
    return [queue[i] for i in range(min(len(queue), 8))]


def _next_word(queue: deque[Token]) -> str:
    words = (t.text for t in _ahead(queue) if t.text != NEWLINE and not _IGNORED.fullmatch(t.text))
    return next(words, "")
