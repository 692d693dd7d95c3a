"""The mutants of a claim: each differs from it in one place."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any

import sympy as sp

from twoscale.checks.manifold import Manifold
from twoscale.checks.order import Order
from twoscale.model.claims import Claim, ModelPart
from twoscale.model.functions import Defined
from twoscale.model.parser import join
from twoscale.model.printer import text
from twoscale.model.symbols import Mean

FACTOR = sp.Rational(101, 100)
_SHOWN = 60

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
        if (key := (m.original, m.field, m.key, m.before, m.after)) not in seen:
            seen.add(key)
            yield m


def _of_part(
    part: ModelPart, label: str, rng: random.Random
) -> Iterator[tuple[str, Callable[[], Mutant | None]]]:
    if isinstance(part, Order | Manifold) and part.order is not None:
        words = f"{label}order raised from {part.order} to {part.order + 1}"
        raised = Mutant("order", words, part, replace(part, order=part.order + 1), "order")
        yield "order", lambda: raised
    names = {x.name for x in part.model.variables}
    parameters = [q.symbol for q in part.domain.quantities if q.name not in names]
    for field in part.stated:
        for key, formula, put in _formulas(getattr(part, field)):
            slot = _Slot(part, label, field, key, formula, put)
            for operator, old, new, rebuild in _changes(formula, parameters, rng):
                yield operator, partial(slot.mutant, operator, old, new, rebuild)


@dataclass(frozen=True)
class _Slot:
    """One formula or comparison of a part, and how to put another in its place."""

    part: ModelPart
    label: str
    field: str
    key: sp.Symbol | None
    formula: sp.Basic
    put: Rebuild

    def mutant(self, operator: str, old: sp.Expr, new: sp.Expr, rebuild: Rebuild) -> Mutant | None:
        """Return None if the change is none, or leaves a formula without a value."""
        try:
            after = rebuild(new)
        except (ValueError, TypeError):
            return None
        if after == self.formula or after.has(sp.zoo, sp.nan, sp.I):
            return None
        shown = text(old)
        shown = shown if len(shown) <= _SHOWN else f"{shown[:_SHOWN]}..."
        words = {
            "sign": f"the sign of {shown} is flipped",
            "drop": f"the term {shown} is dropped",
            "factor": f"{shown} is multiplied by {float(FACTOR)}",
            "swap": f"one {old} is replaced by {new}",
        }[operator]
        place = f"{self.label}{self.field} {self.key or ''}".strip()
        if self.field == "constraints":
            place = f"{self.label}in {text(self.formula)}"
        changed = replace(self.part, **{self.field: self.put(after)})
        return Mutant(
            operator,
            f"{place}: {words}",
            self.part,
            changed,
            self.field,
            self.key,
            self.formula,
            after,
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
    elif value is not None:
        yield None, value, put


def _changes(
    e: sp.Basic,
    parameters: list[sp.Symbol],
    rng: random.Random,
    rebuild: Rebuild = lambda new: new,
    parent: sp.Basic | None = None,
) -> Iterator[tuple[str, sp.Expr, sp.Expr, Rebuild]]:
    """Yield (operator, old, new, rebuild) for each term and each use of a parameter."""
    if isinstance(e, Defined):
        return
    in_product = parent is not None and (parent.is_Mul or (parent.is_Pow and parent.exp.is_Integer))
    if isinstance(e, sp.Expr) and e != 0 and not e.is_Add and not in_product:
        yield "factor", e, FACTOR * e, rebuild
        yield "sign", e, -e, rebuild
        if parent is not None and parent.is_Add:
            yield "drop", e, sp.S.Zero, rebuild
    if e in parameters and len(parameters) > 1:
        yield "swap", e, rng.choice([p for p in parameters if p != e]), rebuild
    # A mean's period, a step's value at the jump and a numeric exponent are not coefficients.
    fixed = isinstance(e, Mean | sp.Heaviside) or (e.is_Pow and e.exp.is_Rational)
    for i, argument in enumerate(e.args[:1] if fixed else e.args):
        yield from _changes(argument, parameters, rng, partial(_with_argument, e, i, rebuild), e)


def _with_argument(e: sp.Basic, i: int, rebuild: Rebuild, new: sp.Basic) -> Any:
    undecided = {"evaluate": False} if isinstance(e, sp.Rel) else {}
    return rebuild(e.func(*e.args[:i], new, *e.args[i + 1 :], **undecided))
