"""Formulas as text that the parser reads back, and as LaTeX."""

from __future__ import annotations

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from twoscale.model.conditions import is_condition, on_sides
from twoscale.model.constants import replaced
from twoscale.model.definedness import Need, cancelled
from twoscale.model.smoothness import bare
from twoscale.model.symbols import PHASE, T
from twoscale.model.tokens import spelled

_GREEK_WORDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LETTERS = {word: f"\\{word}" for word in _GREEK_WORDS.split()} | {"eps": r"\varepsilon"}
_ESCAPES = str.maketrans(
    {
        **{c: f"\\{c}" for c in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


def text(e: sp.Basic) -> str:
    """Return a formula or a condition in the syntax of a model file."""
    return str(_Text().doprint(e)).replace("**", "^")


def worded(e: sp.Basic) -> str:
    """As `text`, for a message. What has cancelled is said in words: 1 (which needs x != 0)."""
    needs = [need for part in _sides(e) for need in cancelled(part)]
    # A name's own formula has brought its needs along, if it has been written out.
    plain = [need for need in needs if need.op != "name"] or needs
    wanted = " and ".join(dict.fromkeys(map(_wanted, plain)))
    return text(_without_marks(e)) + (f" (which needs {wanted})" if wanted else "")


def _sides(e: sp.Basic) -> list[sp.Expr]:
    return [e] if isinstance(e, sp.Expr) else [side for part in e.args for side in _sides(part)]


def _without_marks(e: sp.Basic) -> sp.Basic:
    return on_sides(e, bare) if is_condition(e) else bare(e)


def _wanted(need: Need) -> str:
    g = text(replaced(need.g, {PHASE: T}))
    if need.op in ("^", "name"):
        return f"a value of {g}"
    return f"{g} {need.op} 0" + "".join(f" where {text(gate)}" for gate in need.gates)


def latex(e: sp.Basic) -> str:
    """Return a formula or a condition for LaTeX's mathematics mode, without what has cancelled."""
    return str(_Latex({"ln_notation": False}).doprint(_without_marks(e)))


def latex_text(words: str) -> str:
    """Return words for LaTeX's text mode, in which nothing is a command."""
    return words.translate(_ESCAPES)


def name_parts(name: str) -> tuple[str, list[str], str]:
    """Split I_h(0) into its letter, its subscripts and what follows."""
    stem, bracket, rest = name.partition("(")
    pieces = stem.split("_")
    if "" in pieces:
        return stem, [], bracket + rest
    letter = pieces[0].rstrip("0123456789")
    return letter, [p for p in (pieces[0][len(letter) :], *pieces[1:]) if p], bracket + rest


class _PositiveFirst:
    """Write N - I, as a person would, and not -I + N."""

    def _as_ordered_terms(self, e: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return sorted(e.as_ordered_terms(order), key=lambda term: term.could_extract_minus_sign())


class _Text(_PositiveFirst, StrPrinter):  # type: ignore[misc]
    def _call(self, name: str, arguments: tuple[sp.Expr, ...]) -> str:
        return f"{name}({self.stringify(arguments, ', ')})"

    def _print_Function(self, e: sp.Expr) -> str:
        return self._call(type(e).__name__.lower(), e.args)

    _print_Min = _print_Max = _print_Function

    def _print_Lambert(self, e: sp.Expr) -> str:
        return self._call("lambertw", e.args)

    def _print_Mean(self, e: sp.Expr) -> str:
        return self._call("mean", (replaced(e.args[0], {PHASE: T}),))

    def _print_Defined(self, e: sp.Expr) -> str:
        return f"(0*({self._print(e.args[0])}))"

    def _print_Exp1(self, e: sp.Expr) -> str:
        return "exp(1)"

    def _print_Infinity(self, e: sp.Expr) -> str:
        return "inf"

    def _print_Heaviside(self, e: sp.Expr) -> str:
        x, at_zero = self._print(e.args[0]), e.args[1]
        if at_zero in (0, 1):
            return f"({x} {'>=' if at_zero else '>'} 0)"
        return f"((1 + sign({x}))/2)"

    def _print_Relational(self, e: sp.Basic) -> str:
        return f"{self._print(e.lhs)} {e.rel_op} {self._print(e.rhs)}"

    def _print_And(self, e: sp.Basic) -> str:
        return " and ".join(
            f"({self._print(c)})" if isinstance(c, sp.Or) else self._print(c) for c in e.args
        )

    def _print_Or(self, e: sp.Basic) -> str:
        return " or ".join(map(self._print, e.args))


class _Latex(_PositiveFirst, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, e: sp.Symbol, style: str = "plain") -> str:
        letter, subscripts, tail = name_parts(e.name)
        below = f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else ""
        return _word(letter) + below + (r"(\infty)" if tail == "(inf)" else latex_text(tail))

    def _print_Lambert(self, e: sp.Expr, exp: str | None = None) -> str:
        shown = rf"\operatorname{{W}}_{{0}}\left({self._print(e.args[0])}\right)"
        return f"{shown}^{{{exp}}}" if exp else shown

    def _print_Heaviside(self, e: sp.Expr, exp: str | None = None) -> str:
        sign = r"\geq" if e.args[1] == 1 else ">"
        shown = rf"\left[{self._print(e.args[0])} {sign} 0\right]"
        return f"{shown}^{{{exp}}}" if exp else shown

    def _print_And(self, e: sp.Basic) -> str:
        return r",\quad ".join(self.parenthesize(c, PRECEDENCE["And"], True) for c in e.args)

    def _print_Or(self, e: sp.Basic) -> str:
        return r"\ \text{or}\ ".join(map(self._print, e.args))


def _word(word: str) -> str:
    if spelled(word) in _LETTERS:
        return _LETTERS[spelled(word)]
    if re.fullmatch("[A-Za-z]|[0-9]+", word):
        return word
    return (
        rf"\mathrm{{{word}}}"
        if re.fullmatch("[A-Za-z0-9]+", word)
        else rf"\text{{{latex_text(spelled(word))}}}"
    )
