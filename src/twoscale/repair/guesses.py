"""The misprints that a part may hold, each with a cost: the lower, the likelier."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations

import sympy as sp

from twoscale.budget import checkpoint
from twoscale.model.printer import name_parts, text
from twoscale.model.tokens import spelled
from twoscale.mutation import edits
from twoscale.mutation.edits import OPPOSITE, Edit
from twoscale.mutation.mutants import stated
from twoscale.mutation.syntax import Factor, Span, Sum, Syntax, Term
from twoscale.repair.vocabulary import Vocabulary
from twoscale.repair.written import Path, Role, Written

# The costs only rank the guesses. They follow how few strokes of a pen each slip takes, and how
# many other guesses there are of its sort.
SLIGHT, ALIKE, SMALL, LARGE, ADDED = 1.0, 1.5, 2.0, 3.0, 4.0
# Any hypothesis can be bent until a claim holds, so it gets only the slightest changes.
_OF_HYPOTHESES = ALIKE
# Two slips at once are sought among so many of the likeliest.
_PAIRED = 32

_REVERSED = {"<": ">", ">": "<", "<=": ">=", ">=": "<="}
_STRICTNESS = {"<": "<=", ">": ">=", "<=": "<", ">=": ">"}


@dataclass(frozen=True)
class Guess:
    """Edits, each in an entry. One that `weakens` the claim leaves its formulas as they are."""

    cost: float
    edits: tuple[tuple[Path, Edit], ...]
    weakens: bool = False
    # Whether the edit was solved for, and not taken from the list of slips.
    solved: bool = False

    def changes(self, written: Written) -> dict[Path, str]:
        texts = written.own | {path: typed for path, (_, typed) in written.entries.items()}
        return {
            path: edits.edited(texts[path], (edit for at, edit in self.edits if at == path))
            for path, _ in self.edits
        }

    def words(self, written: Written) -> str:
        said = (f"in {written.place(path)}, {edit.words}" for path, edit in self.edits)
        return "; ".join(said)


def syntaxes(written: Written) -> dict[Path, Syntax]:
    """Return the entries that are formulas or conditions."""
    found = {}
    for path, (_, typed) in written.entries.items():
        try:
            found[path] = Syntax(typed)
        except IndexError:
            continue
    return found


def guesses(written: Written, *, pairs_first: bool = False) -> list[Guess]:
    """Return every single slip and the likeliest pairs, the likeliest first."""
    pieces = syntaxes(written)
    known = Vocabulary(written, pieces.values())
    found = [*_of_words(written), *_throughout(written, pieces, known)]
    for path, syntax in pieces.items():
        role = written.entries[path][0]
        extra = surcharge(written, path)
        for cost, edit in _of_formula(syntax, known):
            checkpoint()
            if role is not Role.HYPOTHESIS or cost <= _OF_HYPOTHESES:
                found.append(Guess(cost + extra, ((path, edit),)))
    found.sort(key=lambda guess: guess.cost)
    for cost, a, b in _pairs(found):
        # Each such cost is below that of a swap of unrelated names, and keeps the pairs' order.
        found.append(Guess(SMALL + 0.4 + cost / 20 if pairs_first else cost, (*a.edits, *b.edits)))
    return sorted(found, key=lambda guess: guess.cost)


def _pairs(singles: list[Guess]) -> Iterator[tuple[float, Guess, Guess]]:
    """Yield two slight slips at once: the same one twice, or any two of the likeliest."""
    slight = [g for g in singles if len(g.edits) == 1 and g.cost < SMALL]
    groups = defaultdict(list)
    for guess in slight:
        groups[guess.edits[0][1].operator].append(guess)
    alike = (pair for group in groups.values() for pair in combinations(group[:_PAIRED], 2))
    for a, b in dict.fromkeys([*alike, *combinations(slight[: _PAIRED // 2], 2)]):
        (here, first), (there, second) = *a.edits, *b.edits
        if here != there or not first.overlaps(second):
            yield a.cost + b.cost + (0.25 if first.operator == second.operator else SLIGHT), a, b


def surcharge(written: Written, path: Path) -> float:
    """Return how much less likely a slip is in this entry than in a stated formula."""
    role, typed = written.entries[path]
    if role is Role.HYPOTHESIS:
        return 1.25
    if role is Role.STATED:
        # Where an entry only names a definition, that is the formula that the paper prints.
        return 0.4 * (typed.strip() in written.definitions)
    # An inequality pins no formula down, so many a change to a definition would mend it.
    formulas = (slot.formula for slot in stated(written.part))
    loose = any(e.is_Relational and not e.is_Equality for e in formulas)
    # A `let` was typed for this claim, but the model's definitions serve others too.
    shared = 0.1 * (path[0] == "definitions")
    return 0.25 + shared + max(ALIKE * loose, 0.75 * (path in written.assumed))


def lower_order(written: Written) -> Iterator[Guess]:
    """Yield the claim with a lower order of error. O(1) would say nothing."""
    order, path = getattr(written.part, "order", None), (*written.home, "order")
    if isinstance(order, sp.Rational) and order > 1 and path in written.own:
        edit = edits.swap(Span(0, written.own[path]), text(order - 1), "order")
        yield Guess(LARGE, ((path, edit),), weakens=True)


def _instead_of(
    old: str, known: Vocabulary, fitting: Container[str] = ()
) -> Iterator[tuple[float, str]]:
    """A name is most easily taken for one with its letter, and then for one with its index."""
    letter, index, _ = name_parts(spelled(old))
    for new, sort in known.sorts.items():
        other_letter, other_index, _ = name_parts(spelled(new))
        sorts = {sort, known.sorts.get(old, "variable")}
        unlike = 0.0 if len(sorts) == 1 else 0.1 if sorts == {"parameter", "definition"} else 0.5
        if spelled(new) == spelled(old):
            continue
        if other_letter == letter or {old, new} == {"t", "tau"}:
            yield ALIKE + unlike, new
        elif new in fitting or (index and other_index == index):
            yield SMALL + 0.25 * (new not in fitting) + unlike, new
        else:
            yield LARGE + unlike + _remoteness(new, known), new


def _remoteness(name: str, known: Vocabulary) -> float:
    return -0.25 if name in known.used else 0.0 if known.sorts[name] == "parameter" else 1.0


def _of_words(written: Written) -> Iterator[Guess]:
    for path, word in written.own.items():
        if word.lower() in OPPOSITE:
            edit = edits.swap(Span(0, word), OPPOSITE[word.lower()], "opposite")
            yield Guess(SLIGHT, ((path, edit),))
        for step in (-1, 1, -2, 2) if path[len(written.home) :] == ("count",) else ():
            edit = edits.swap(Span(0, word), str(int(word) + step), "count")
            yield Guess(SLIGHT, ((path, edit),))


def _of_formula(syntax: Syntax, known: Vocabulary) -> Iterator[tuple[float, Edit]]:
    for sign in syntax.comparisons:
        if sign.text in _REVERSED:
            yield SLIGHT, edits.swap(sign, _STRICTNESS[sign.text], "strictness")
            yield SLIGHT, edits.swap(sign, _REVERSED[sign.text], "reverse")
            yield SMALL, edits.swap(sign, _STRICTNESS[_REVERSED[sign.text]], "reverse")
    for function in syntax.functions:
        if function.text in OPPOSITE:
            yield SMALL, edits.swap(function, OPPOSITE[function.text])
    for total in syntax.sums:
        for term in total.terms:
            yield from _of_term(total, term, known)
        for missing in known.completions(total.terms):
            yield SMALL + 0.25, edits.add_term(total, missing)
        for sign_ in ("", "-"):
            yield LARGE, edits.add_term(total, f"{sign_}1")
            for name in known.sorts:
                yield ADDED + _remoteness(name, known), edits.add_term(total, sign_ + name)
            for product in known.products:
                yield ADDED + SLIGHT / 2, edits.add_term(total, sign_ + product)


def _of_term(total: Sum, term: Term, known: Vocabulary) -> Iterator[tuple[float, Edit]]:
    for factor in term.factors:
        yield from _of_factor(total, term, factor, known)
    if term.text == "0":
        return
    yield SLIGHT + 0.1, edits.flip_sign(total, term)
    if total.terms[1:]:
        yield SMALL, edits.drop_term(total, term)
    last, later = term.factors[-1], total.terms[total.terms.index(term) + 1 :]
    if last.inside and last.inside.terms[1:] and last.text == last.base.text:
        yield SMALL + 0.25, edits.close_earlier(last, last.inside)
    if later and term.factors[1:]:
        yield SMALL + 0.25, edits.close_later(last, later[0])
    for scale in (edits.multiply, edits.divide):
        yield SMALL + 0.5, scale(term, "2")
        for name in known.sorts:
            yield ADDED + _remoteness(name, known), scale(term, name)


def _of_factor(
    total: Sum, term: Term, factor: Factor, known: Vocabulary
) -> Iterator[tuple[float, Edit]]:
    base, exponent = factor.base, factor.exponent
    if term.factors[1:] and factor.text != "1":
        yield SMALL, edits.drop_factor(term, factor)
    if factor.operator:
        yield SMALL + 0.5, edits.swap(factor.operator, "*" if factor.divides else "/")
    if factor.kind == "number":
        yield from ((cost, edits.swap(base, new)) for cost, new in _numbers(base.text))
    elif exponent is None:
        yield SMALL + 0.25, edits.raise_to(factor, 2)
    if exponent is not None:
        digits = exponent.text.strip("()")
        powers = {1, int(digits) - 1, int(digits) + 1} if digits.isdecimal() else {1}
        yield from ((SMALL, edits.raise_to(factor, n)) for n in sorted(powers - {0}))
    if complement := known.complements.get("".join(base.text.split())):
        yield SMALL, edits.swap(base, complement)
    if factor.kind == "name":
        for cost, new in _instead_of(base.text, known, known.fitting(total, term, factor)):
            yield cost, edits.swap(base, new)


def _numbers(typed: str) -> Iterator[tuple[float, str]]:
    """A whole number may be off by one or a little, and a decimal point may have slipped."""
    number = Decimal(typed)
    if typed.isdecimal():
        for other in (number + 1, number - 1):
            if other >= 0:
                yield ALIKE if number + other == 1 else SMALL + 0.5, str(other)
    elif round(number) and abs(number - round(number)) < number / 20:
        yield SMALL, str(round(number))
    for places in (1, -1) if number else ():
        yield LARGE, f"{number.scaleb(places):f}"


def _throughout(
    written: Written, pieces: Mapping[Path, Syntax], known: Vocabulary
) -> Iterator[Guess]:
    """One name stands for another wherever it is used, or two have changed places."""
    own = [path for path in pieces if written.entries[path][0] is Role.STATED]
    for paths in dict.fromkeys([*((path,) for path in pieces), tuple(own)]):
        roles = {written.entries[path][0] for path in paths}
        uses: dict[str, list[tuple[Path, Span]]] = defaultdict(list)
        for path in paths if Role.HYPOTHESIS not in roles else ():
            for name in pieces[path].names():
                uses[name.text].append((path, name))
        extra = max((surcharge(written, path) for path in paths), default=0.0)
        for old in (name for name in uses if uses[name][1:]):
            for cost, new in _instead_of(old, known):
                words = f"each {old} is replaced by {new}"
                yield _renamed(cost + extra + 0.25, words, {old: new}, uses)
        for a, b in combinations(uses, 2):
            yield _renamed(SMALL + extra + 0.5, f"{a} and {b} change places", {a: b, b: a}, uses)


def _renamed(
    cost: float, words: str, new: Mapping[str, str], uses: Mapping[str, list[tuple[Path, Span]]]
) -> Guess:
    pieces: dict[Path, list[tuple[Span, str]]] = defaultdict(list)
    for old in new:
        for path, span in uses[old]:
            pieces[path].append((span, new[old]))
    return Guess(cost, tuple((p, Edit("swap", words, tuple(own))) for p, own in pieces.items()))
