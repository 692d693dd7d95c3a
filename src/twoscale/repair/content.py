"""Whether a changed claim still says something. One that cannot fail repairs nothing."""

from __future__ import annotations

from collections.abc import Container, Mapping
from functools import lru_cache
from itertools import product

import sympy as sp

from twoscale.checks.limit import Limit
from twoscale.checks.relation import Relation
from twoscale.errors import InputError
from twoscale.model.claims import ModelPart
from twoscale.model.conditions import is_condition
from twoscale.model.parser import Parser
from twoscale.model.printer import name_parts
from twoscale.model.scope import Scope
from twoscale.model.smoothness import bare
from twoscale.model.symbols import TAU, T, initial, symbol
from twoscale.mutation.edits import edited, swap
from twoscale.mutation.mutants import Slot, stated
from twoscale.mutation.syntax import Span, Syntax
from twoscale.proof.logic import comparisons
from twoscale.repair.written import Changes, Role, Written

# Every combination of signs is tried for at most so many different comparisons.
_COMPARED = 6


def vacuous(written: Written, changes: Changes, part: ModelPart) -> bool:
    """Whether the change leaves a tautology, or takes from the part what it was about.

    An empty set or domain is left to the check, which never passes one.
    """
    before, after = ([slot.formula for slot in stated(p)] for p in (written.part, part))
    if len({c for c in after if is_condition(c)}) < len({c for c in before if is_condition(c)}):
        return True
    redefined = any(written.entries.get(path, (None,))[0] is Role.DEFINITION for path in changes)
    for old, slot in zip(before, stated(part), strict=False):
        if slot.formula != old and _lost_its_subject(old, slot, part):
            return True
        if slot.formula != old and redefined and 0 not in old.args and _is_plain(slot.formula):
            return True
    for path, new in changes.items():
        role, old = written.entries.get(path, (None, ""))
        if role is Role.HYPOTHESIS and _is_assumed(after, part):
            return True
        if role is not None and _differentiates_a_constant(written, old, new):
            return True
        if role is Role.STATED and _says_less(old, new, written.definitions):
            return True
    return False


def _lost_its_subject(old: sp.Basic, slot: Slot, part: ModelPart) -> bool:
    new, state = slot.formula, {*part.model.variables, *part.model.slow_names}
    had, has = old.free_symbols, new.free_symbols
    if is_condition(new):
        # A set that no longer bounds the state, as I(0) > 0. In a relation, I ranges as I(0) does.
        stateless = bool(had & state) and not has & state and not isinstance(part, Relation)
        return stateless or _is_settled(new) or _shuts_out_the_states(new, part)
    # Whatever a solution does, it tends to itself.
    if isinstance(part, Limit) and (has - had) & state:
        return True
    # Such as an endemic state that has become the disease-free one.
    return bool(bare(old).free_symbols) and not bare(new).free_symbols


def _is_settled(c: sp.Basic) -> bool:
    """Whether an inequality compares two numbers once it is written out."""
    return isinstance(c, sp.Rel) and not c.is_Equality and bare(c.lhs - c.rhs).is_number


def _differentiates_a_constant(written: Written, old: str, new: str) -> bool:
    """As ddt(I(0)) == 0 does. That ddt(S + I) is 0 says something of the model."""
    moving = {T, TAU, *written.model.variables, *written.model.slow_names}
    calls = (f.base.text for _, t in Syntax(new).terms() for f in t.factors if f.kind == "call")
    for call in (call for call in calls if call not in old):
        if call.startswith("diff") and bare(written.value(call)) == 0:
            return True
        if call.startswith("ddt"):
            argument = written.value(call[3:])
            if argument in (T, TAU) or not argument.free_symbols & moving:
                return True
    return False


def _shuts_out_the_states(c: sp.Basic, part: ModelPart) -> bool:
    """Whether no state with the nominal signs meets it, as I <= 0, which is a face at most."""
    variables = c.free_symbols & set(part.model.variables)
    if not variables or not isinstance(c, sp.Rel) or isinstance(c, sp.Eq | sp.Ne):
        return False
    nominal = part.domain.values()
    nominal |= {x: sp.S.One if part.model.nonnegative else nominal[initial(x)] for x in variables}
    signs = {s: sp.Dummy(positive=True) for s, x in nominal.items() if x.is_positive}
    return bool(bare(c.gts - c.lts).xreplace(signs).is_negative)


def _says_less(old: str, new: str, defined: Container[str]) -> bool:
    """Judge the text, since the sides of any true identity may be equal once written out."""
    before, after = _as_typed(old), _as_typed(new)
    if not (is_condition(before) and is_condition(after)):
        return False
    pairs = zip(comparisons(before), comparisons(after), strict=False)
    return _is_tautology(after) or any(_emptied(a, b, defined) for a, b in pairs if a != b)


def _emptied(old: sp.Rel, new: sp.Rel, defined: Container[str]) -> bool:
    gap = bare(new.lhs - new.rhs)
    # A number, or a square.
    if gap.is_number or (not new.is_Equality and (gap.is_nonnegative or gap.is_nonpositive)):
        return True
    if set(new.args) == set(old.args) or isinstance(new, sp.Eq):
        return False
    # A bound on something else, as mu < 1 for R0 < 1.
    letters = (
        {(name_parts(s.name)[0], s.name in defined) for s in c.free_symbols} for c in (old, new)
    )
    if not set.intersection(*letters):
        return True
    return _is_plain(new) and 0 not in old.args


def _is_plain(c: sp.Basic) -> bool:
    """Whether any positive numbers settle it, as -R0 < 1. Only a sign may be claimed so."""
    if not isinstance(c, sp.Rel) or isinstance(c, sp.Eq):
        return False
    gap = bare(c.lhs - c.rhs)
    gap = gap.xreplace({s: sp.Dummy(positive=True) for s in gap.free_symbols if "(" not in s.name})
    return bool(gap.is_nonnegative or gap.is_nonpositive)


@lru_cache(maxsize=16)
def _as_typed(text: str) -> sp.Basic:
    """Read a condition with each name and each call as a mere symbol. Anything else is NaN."""
    syntax, outermost = Syntax(text), list[Span]()
    factors = (f for _, term in syntax.terms() for f in term.factors)
    every = (g for f in factors for g in (f, f.exponent) if g and g.kind in ("name", "call"))
    for base in sorted((f.base for f in every), key=lambda span: span.start):
        if not outermost or base.start >= outermost[-1].end:
            outermost.append(base)
    scope = Scope([])
    scope.table = {f"x{i}": symbol("".join(s.text.split())) for i, s in enumerate(outermost)}
    plain = edited(syntax.text, (swap(s, f"x{i}") for i, s in enumerate(outermost)))
    try:
        return Parser(plain, scope).condition()
    except InputError:
        return sp.nan


def _gap(comparison: sp.Rel) -> tuple[sp.Expr, int]:
    """Return (g, s) with lhs - rhs = s g, and the same g for a comparison that is turned round."""
    gap = bare(comparison.lhs - comparison.rhs)
    return (-gap, -1) if gap.could_extract_minus_sign() else (gap, 1)


def _is_tautology(condition: sp.Basic) -> bool:
    """Whether it holds whatever the signs of its comparisons, as `a < b or a >= b` does."""

    def holds(c: sp.Basic, signs: Mapping[sp.Expr, int]) -> bool:
        if not isinstance(c, sp.Rel):
            return (all if isinstance(c, sp.And) else any)(holds(x, signs) for x in c.args)
        gap, side = _gap(c)
        return bool(c.func(side * signs[gap], 0))

    gaps = list({_gap(c)[0] for c in comparisons(condition)})
    cases = (dict(zip(gaps, s, strict=True)) for s in product((-1, 0, 1), repeat=len(gaps)))
    return len(gaps) <= _COMPARED and all(holds(condition, signs) for signs in cases)


def _is_assumed(formulas: list[sp.Basic], part: ModelPart) -> bool:
    """Whether a stated comparison is also a hypothesis."""
    starts = {x: initial(x) for x in part.model.variables}
    own = {_gap(c)[0].xreplace(starts) for c in formulas if is_condition(c)}
    gaps = {_gap(c)[0] for e in part.domain.assume for c in comparisons(e)}
    return bool(own & (gaps | {-gap for gap in gaps}))
