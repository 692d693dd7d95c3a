"""The mutants of a claim: each differs from it in one place."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

import sympy as sp

from twoscale.errors import InputError
from twoscale.model.claims import Claim, ModelPart
from twoscale.model.conditions import is_condition, join, on_sides
from twoscale.model.parser import Parser
from twoscale.model.printer import text
from twoscale.model.scope import Scope
from twoscale.model.smoothness import bare
from twoscale.mutation import edits
from twoscale.mutation.edits import Edit
from twoscale.mutation.syntax import Syntax

FACTOR = "1.01"

Rebuild = Callable[[sp.Basic], Any]


@dataclass(frozen=True)
class Mutant:
    """`changed` is `original` with `before` replaced by `after`, in the field `field`."""

    operator: str
    words: str
    original: ModelPart
    changed: ModelPart
    field: str
    # The variable whose formula changed, if the field has one for each.
    key: sp.Symbol | None = None
    # The whole formula or comparison.
    before: sp.Basic | None = None
    after: sp.Basic | None = None
    # The text that `after` was read from.
    typed: str = ""


def mutants(claim: Claim, seed: int, most: int) -> tuple[list[Mutant], int]:
    """Return up to `most` mutants, spread evenly over the operators, and the number of sites."""
    rng = random.Random(seed)
    makers: dict[str, list[Callable[[], Mutant | None]]] = defaultdict(list)
    for number, part in enumerate(claim.parts, 1):
        if isinstance(part, ModelPart):
            label = f"part {number}, " if len(claim.parts) > 1 else ""
            for operator, make in _of_part(part, label, rng):
                makers[operator].append(make)
    for group in makers.values():
        rng.shuffle(group)
    turns = filter(None, chain.from_iterable(zip_longest(*makers.values())))
    made = (mutant for make in turns if (mutant := make()) is not None)
    return list(islice(_distinct(made), most)), sum(map(len, makers.values()))


def _distinct(made: Iterator[Mutant]) -> Iterator[Mutant]:
    seen = set()
    for m in made:
        if (
            key := (m.original, m.field, m.key, m.before, m.words if m.after is None else m.after)
        ) not in seen:
            seen.add(key)
            yield m


def _of_part(
    part: ModelPart, label: str, rng: random.Random
) -> Iterator[tuple[str, Callable[[], Mutant | None]]]:
    for operator, name, value in _scalars(part):
        how = "raised" if name == "order" else "changed"
        words = f"{label}{name} {how} from {getattr(part, name)} to {value}"
        changed = replace(part, **{name: value})
        yield operator, partial(Mutant, operator, words, part, changed, name)
    names = {x.name for x in part.model.variables}
    parameters = [q.symbol.name for q in part.domain.quantities if q.name not in names]
    for slot in stated(part):
        # Definitions are written out, so that the terms inside them are changed too.
        syntax = Syntax(text(_bare(slot.formula)))
        for edit in _edits(syntax, parameters, rng):
            yield edit.operator, partial(_mutant, part, label, slot, syntax.text, edit)


def _scalars(part: ModelPart) -> Iterator[tuple[str, str, Any]]:
    """Yield (operator, field, new value) for what a part states by a number or a word."""
    if isinstance(order := getattr(part, "order", None), sp.Rational):
        yield "order", "order", order + 1
    if isinstance(count := getattr(part, "count", None), int):
        yield "count", "count", count + 1
        # A stability needs an equilibrium to speak of.
        if count > bool(getattr(part, "stability", None)):
            yield "count", "count", count - 1
    for name, word in vars(part).items():
        if isinstance(word, str) and word in edits.OPPOSITE:
            yield "opposite", name, edits.OPPOSITE[word]


def _bare(e: sp.Basic) -> sp.Basic:
    return on_sides(e, bare) if is_condition(e) else bare(e)


def _edits(syntax: Syntax, parameters: list[str], rng: random.Random) -> Iterator[Edit]:
    """Yield the changes to each term and each use of a parameter."""
    # The brackets of a/(b*c) and x^(3/2) hold no terms.
    factors = (factor for _, term in syntax.terms() for factor in term.factors)
    products = {f.inside for g in factors for f in (g, g.exponent) if f and f.inside}
    for total, term in syntax.terms():
        if term.text != "0" and (total.terms[1:] or total not in products):
            yield edits.multiply(term, FACTOR)
            yield edits.flip_sign(total, term)
        if total.terms[1:]:
            yield edits.drop_term(total, term)
    for name in syntax.names():
        if name.text in parameters and parameters[1:]:
            yield edits.swap(name, rng.choice([p for p in parameters if p != name.text]))


class Slot(NamedTuple):
    """One formula or comparison of a part, and what its field becomes with another in its place."""

    field: str
    key: sp.Symbol | None
    formula: sp.Basic
    put: Rebuild


def stated(part: ModelPart) -> list[Slot]:
    """Return each formula and comparison that the part states."""
    return [Slot(name, *found) for name in part.stated for found in _formulas(getattr(part, name))]


def _mutant(part: ModelPart, label: str, slot: Slot, typed: str, edit: Edit) -> Mutant | None:
    """Return None if the change is none, or leaves a formula without a value."""
    scope, typed = Scope.of(part.model).child(), edits.edited(typed, [edit])
    scope.table |= {s.name: s for s in (*part.domain.symbols, *slot.formula.free_symbols)}
    try:
        parser = Parser(typed, scope)
        with scope.on_solutions():
            after = parser.condition() if is_condition(slot.formula) else parser.expression()
    except InputError:
        return None
    if _bare(after) == _bare(slot.formula) or after.has(sp.zoo, sp.nan, sp.I):
        return None
    place = f"{label}{slot.field} {slot.key or ''}".strip()
    if isinstance(getattr(part, slot.field), tuple):
        place = f"{label}in {text(slot.formula)}"
    changed = replace(part, **{slot.field: slot.put(after)})
    words = f"{place}: {edit.words}"
    return Mutant(
        edit.operator, words, part, changed, slot.field, slot.key, slot.formula, after, typed
    )


def _formulas(
    value: Any, put: Rebuild = lambda new: new
) -> Iterator[tuple[sp.Symbol | None, sp.Basic, Rebuild]]:
    """Yield each formula or comparison in a field, with the function that replaces it there."""
    if isinstance(value, Mapping):
        for key, formula in value.items():
            yield key, formula, partial(lambda key, new: {**value, key: new}, key)
    elif isinstance(value, tuple | sp.And | sp.Or):
        items = value if isinstance(value, tuple) else value.args
        gather = tuple if isinstance(value, tuple) else partial(join, value.func)
        for i, item in enumerate(items):
            yield from _formulas(
                item, partial(lambda i, new: put(gather([*items[:i], new, *items[i + 1 :]])), i)
            )
    elif isinstance(value, sp.Basic):
        yield None, value, put
