"""What a misprinted piece of a formula may have stood for: the names, products and sums near it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from twoscale.expr.rational import size
from twoscale.model.printer import text
from twoscale.model.smoothness import bare
from twoscale.model.symbols import RESERVED
from twoscale.mutation.syntax import Factor, Sum, Syntax, Term
from twoscale.repair.written import Written

# A definition with more names and numbers than this is not written out.
_LONGEST = 200

Product = tuple[tuple[bool, str], ...]


class Vocabulary:
    """The pieces of the model's equations and definitions, and of the part itself."""

    def __init__(self, written: Written, own: Iterable[Syntax]) -> None:
        model, starts, own = written.model, written.model.initial_symbols, list(own)
        symbols = written.part.domain.symbols
        # What each name stands for.
        self.sorts = {
            **{s.name: "start" if s in starts else "parameter" for s in symbols},
            **{x.name: "variable" for x in (*model.variables, *model.slow_names)},
            **dict.fromkeys(written.definitions, "definition"),
            **dict.fromkeys(RESERVED, "reserved"),
        }
        self.used = {name.text for syntax in own for name in syntax.names()}
        rates = [Syntax(model.typed.formulas.get(f) or text(f)) for f in model.rhs]
        self.products = list({t.text: 0 for r in rates for _, t in r.terms() if t.factors[1:]})
        short = (e for e in (*model.rhs, *model.definitions.values()) if size(e) <= _LONGEST)
        texts = [
            *(typed for _, typed in written.definitions.values()),
            *map(text, map(bare, short)),
        ]
        self._terms: dict[object, dict[tuple[bool, str], None]] = defaultdict(dict)
        self._names: dict[tuple[Product, bool], set[str]] = defaultdict(set)
        # Each fraction p with its complement, in both directions.
        self.complements: dict[str, str] = {}
        for syntax in (*own, *rates, *map(Syntax, dict.fromkeys(texts))):
            for total, term in syntax.terms():
                self._learn(total, term)

    def _learn(self, total: Sum, term: Term) -> None:
        if others := [t for t in total.terms if t is not term]:
            for flip in (False, True):
                self._terms[_sum(others, flip)][term.negative != flip, term.text] = None
        if [t.text for t in others] == ["1"] and term.negative and term.text in self.sorts:
            self.complements |= {term.text: f"(1 - {term.text})", f"(1-{term.text})": term.text}
        for factor in term.factors if term.factors[1:] else ():
            self._names[_product(term, factor), factor.divides].add(factor.text)

    def completions(self, terms: Iterable[Term]) -> Iterator[str]:
        """Yield each signed term with which these make a sum that is known."""
        return ("-" * minus + typed for minus, typed in self._terms.get(_sum(terms), ()))

    def fitting(self, total: Sum, term: Term, factor: Factor) -> set[str]:
        """Return the names that make a known product or sum in the place of a factor."""
        if term.factors[1:]:
            return self._names.get((_product(term, factor), factor.divides), set())
        return {t.lstrip("-") for t in self.completions(t for t in total.terms if t is not term)}


def _product(term: Term, without: Factor | None = None) -> Product:
    factors = (f for f in term.factors if f is not without)
    return tuple(sorted((f.divides, "".join(f.text.split())) for f in factors))


def _sum(terms: Iterable[Term], flip: bool = False) -> object:
    return tuple(sorted((term.negative != flip, _product(term)) for term in terms))
