"""Terms and factors that no list holds: put an unknown in their place, and solve for it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

import sympy as sp

from twoscale.errors import InputError
from twoscale.expr.rational import size
from twoscale.model.claims import ModelPart
from twoscale.model.printer import text
from twoscale.mutation import edits
from twoscale.mutation.edits import Edit
from twoscale.mutation.syntax import Span, Sum, Syntax, Term
from twoscale.repair.algebra import factored, solutions
from twoscale.repair.guesses import ADDED, SMALL, Guess, surcharge, syntaxes
from twoscale.repair.residuals import Derived, in_free_names, residuals
from twoscale.repair.written import UNKNOWN, Path, Role, Written
from twoscale.verdict import Settings

# Any false equality is mended by adding its own error. That is a misprint only if it is short: of
# at most so many names and numbers, or so large a fraction of the formula.
_SHORT, _FRACTION = 4, 0.5
# No definitions would make a formula of this size short.
_LONG = 150
# The cost of each name and number in what is added.
_EACH = 0.15


class Solver:
    """Finds what a sum or a term lacks, if the part has residuals."""

    def __init__(self, written: Written, ours: list[Derived], settings: Settings) -> None:
        self.written, self.ours, self.settings = written, ours, settings
        # The groups of residuals that do not vanish, once `guesses` has found them.
        self._faults: list[int] = []

    @property
    def has_faults(self) -> bool:
        return bool(self._faults)

    def guesses(self) -> Iterator[Guess]:
        groups = self._residuals(self.written.part)
        self._faults = [i for i, group in enumerate(groups) if not any(map(_vanishes, group))]
        if not self._faults:
            return
        for path, syntax in syntaxes(self.written).items():
            role = self.written.entries[path][0]
            for total in syntax.sums if role is not Role.HYPOTHESIS else ():
                room = max(_SHORT, _FRACTION * self._size(syntax.text))
                for value, edit in self._of_sum(path, total):
                    if size(value) <= room:
                        cost = SMALL + surcharge(self.written, path) + _EACH * size(value)
                        yield Guess(cost, ((path, edit),), solved=True)

    def replacement(self) -> Iterator[Guess]:
        """Yield our own formulas in the place of those that differ from them."""
        found = []
        for i, own in enumerate(self.ours):
            path = (*self.written.home, own.field, *([own.key.name] if own.key else []))
            if i in self._faults and path in self.written.own:
                piece = Span(0, self.written.own[path]), text(own.formula)
                found.append((path, Edit("derived", "our formula is taken", (piece,))))
        if found:
            yield Guess(ADDED + SMALL, tuple(found))

    def short(self, e: sp.Expr, path: Path = ()) -> sp.Expr:
        """Return e with the claim's definitions, but that at `path`, where they make it shorter."""
        for name, (own, value) in self._named.items():
            for power in (1, -1) if path not in own else ():
                # A name that brought a divisor of its own would have no value where that is 0.
                if _bases(value**power) <= _bases(e):
                    e = min(e, e * (name / value) ** power, key=size)
            if path not in own and value.is_Add:
                e = e.replace(lambda s: s.is_Add, partial(_with_name, name, value))
        return e

    @cached_property
    def _named(self) -> dict[sp.Symbol, tuple[list[Path], sp.Expr]]:
        """Each definition in use: the entries that it is made of, and its factors."""
        written, found = self.written, {}
        for name in written.uses(typed for _, typed in written.entries.values()):
            with suppress(InputError, ArithmeticError):
                value = factored(in_free_names(written.value(name), written.part))
                if not value.is_Atom:
                    paths = [written.definitions[n][0] for n in written.uses([name])]
                    found[sp.Symbol(name)] = paths, value
        return dict(sorted(found.items(), key=lambda item: -size(item[1][1])))

    def _residuals(self, part: ModelPart) -> list[list[sp.Expr]]:
        try:
            return residuals(part, self.ours, self.settings)
        except (InputError, ArithmeticError):
            return []

    def _size(self, typed: str) -> int:
        """Count the names and numbers of an entry, and of the definitions that it uses."""
        texts = (typed, *(self.written.definitions[n][1] for n in self.written.uses([typed])))
        return sum(len(term.factors) for t in texts for _, term in Syntax(t).terms())

    def _of_sum(self, path: Path, total: Sum) -> Iterator[tuple[sp.Expr, Edit]]:
        for value in self._solved(path, edits.add_term(total, UNKNOWN.name)):
            if not value.is_Add:
                yield value, edits.add_term(total, text(value))
        for term in total.terms:
            for value in self._solved(path, edits.multiply(term, UNKNOWN.name)):
                if edit := _scaled(total, term, value):
                    yield value, edit

    def _solved(self, path: Path, edit: Edit) -> Iterator[sp.Expr]:
        """Yield the values of the edit's unknown at which all that was not 0 vanishes."""
        try:
            part = self.written.read(Guess(0, ((path, edit),)).changes(self.written))
        except InputError:
            return
        groups = [g for i, g in enumerate(self._residuals(part)) if i in self._faults]
        moved = [group for group in groups if group[0].has(UNKNOWN)]
        if not moved:
            return
        found: dict[sp.Expr, None] = {}
        for residual in min(moved, key=lambda group: size(group[0])):
            with suppress(ArithmeticError):
                found |= dict.fromkeys(solutions(residual, UNKNOWN))
        yield from (
            self.short(value, path) for value in found if value != 0 and size(value) < _LONG
        )


def _vanishes(e: sp.Expr) -> bool:
    try:
        return bool(factored(e) == 0)
    except ArithmeticError:
        return False


def _with_name(name: sp.Symbol, value: sp.Expr, total: sp.Expr) -> sp.Expr:
    return min(total, total - value + name, total + value - name, key=size)


def _bases(e: sp.Expr) -> set[tuple[sp.Expr, bool]]:
    """Return the bases of a product's factors, each with whether it divides."""
    powers = (f.as_base_exp() for f in sp.Mul.make_args(e) if not f.is_Number)
    return {(base, bool(n.is_negative)) for base, n in powers}


def _scaled(total: Sum, term: Term, scale: sp.Expr) -> Edit | None:
    """Multiply a term by `scale`, which takes up its numbers and the names that it cancels.

    Return None if a sum comes in and something else goes: that writes a new term, and mends none.
    """
    if scale == -1:
        return edits.flip_sign(total, term)
    bases, kept = _bases(scale), []
    sums = {divides for base, divides in bases if base.is_Add}
    cancelled = {(base.name, not divides): base for base, divides in bases if base.is_Symbol}
    for factor in term.factors:
        own = cancelled.get((factor.text, factor.divides))
        if len(sums) + (own is not None) > 1:
            return None
        if factor.kind == "number" and factor.text == factor.base.text:
            own = sp.Rational(factor.text) if scale.as_coeff_Mul()[0] not in (1, -1) else None
        if own:
            scale = scale / own if factor.divides else scale * own
        elif factor.text != "1":
            kept.append(("/" if factor.divides else "*") + factor.text)
    negative = scale.could_extract_minus_sign()
    above, below = sp.fraction(-scale if negative else scale)
    product = ("" if above == 1 else f"*{_factor(above)}") + "".join(kept)
    product += "" if below == 1 else f"/({text(below)})" if below.is_Mul else f"/{_factor(below)}"
    product = product[1:] if product.startswith("*") else f"1{product}"
    edit = edits.swap(term, product, "factor")
    if not negative:
        return edit
    sign = edits.flip_sign(total, term)
    return Edit("factor", f"{edit.words}, with the other sign", (*sign.pieces, *edit.pieces))


def _factor(e: sp.Expr) -> str:
    return f"({text(e)})" if e.is_Add else text(e)
