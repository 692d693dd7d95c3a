"""Solve the equations among a domain's assumptions, since a draw would never meet one.

The solutions are a union of branches. On each, some quantities are formulas in the others:
a*b == c*d has the branch d = a*b/c where c != 0, and the branches c = a = 0 and c = b = 0.
Every step is an equivalence, so the branches cover the domain and hold no other point.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from graphlib import CycleError
from itertools import islice
from typing import NamedTuple

import sympy as sp

from twoscale.budget import within
from twoscale.model.conditions import join
from twoscale.model.domain import Domain, Quantity
from twoscale.model.symbols import Mean, symbols_of
from twoscale.proof.logic import Literal, guards
from twoscale.proof.prove import prove

_SOLVE_SECONDS, _PROOF_SECONDS = 10, 0.2
# Each branch is searched, so there must be few. Faces are extras, and those beyond are left out.
_BRANCHES, _FACES = 32, 8
# Squaring away roots need not end.
_DEPTH = 16
_NO_VALUE = (sp.nan, sp.zoo, sp.I)


@dataclass(frozen=True)
class Branch:
    """A part of a domain, with the same quantities."""

    domain: Domain
    # An equation that is left to the draws, which may miss nearly all of its solutions.
    unsolved: sp.Basic | None = None
    # Whether it is the edge of another branch, whose draws come near it but never onto it.
    face: bool = False

    def assuming(self, *conditions: sp.Basic) -> Branch:
        return replace(self, domain=self.domain.extend(assume=conditions))


class _Case(NamedTuple):
    """One way for an equation to hold: the unknown has the value, if any, under the conditions."""

    value: sp.Expr | None
    conditions: tuple[sp.Basic, ...] = ()
    face: bool = False


@lru_cache(maxsize=32)
def branches(domain: Domain) -> tuple[Branch, ...]:
    """Return the branches, those of the highest dimension first. Some may be empty."""
    equations = [c for c in domain.assume if _has_equation(c)]
    if not equations:
        return (Branch(domain),)
    rest = Branch(Domain(domain.quantities, tuple(c for c in domain.assume if c not in equations)))
    found: dict[Branch, None] = {}

    def solve() -> bool:
        for branch in _solutions(rest, equations, 0):
            found[branch] = None
            if len(found) > _BRANCHES:
                return False
        return True

    def add_faces() -> None:
        for face in islice(_faces(rest, equations, list(found)), _FACES):
            found[face] = None

    if within(_SOLVE_SECONDS, solve):
        within(_SOLVE_SECONDS, add_faces)
    else:
        found[Branch(domain, equations[0])] = None
    kept = [branch for branch in found if not (branch.face and branch.unsolved is not None)]
    return tuple(sorted(kept, key=lambda b: (b.face, -len(b.domain.ranged)))) or (Branch(domain),)


def is_empty(branch: Branch) -> bool:
    """Whether the branch is proved to have no point. That draws find none does not show it."""
    domain, zero = branch.domain, sp.S.Zero
    if prove(_compared(zero, ">"), domain, seconds=_PROOF_SECONDS):
        return True
    for c in (c for c in domain.assume if c.is_Relational):
        others = Domain(domain.quantities, tuple(a for a in domain.assume if a != c))
        if prove(Literal.of(c).negated().condition(), others, seconds=_PROOF_SECONDS):
            return True
    return False


def _faces(rest: Branch, equations: list[sp.Basic], found: list[Branch]) -> Iterator[Branch]:
    """Yield the branches on which a solved quantity is at an end of its range, or at 0."""
    for q in rest.domain.ranged:
        if q.range and any(q not in branch.domain.ranged for branch in found):
            for end in dict.fromkeys((*q.range, sp.S.Zero)):
                for pinned in _pinned(replace(rest, face=True), q, end):
                    faces = _solutions(pinned, equations, 0)
                    yield from (f for f in faces if replace(f, face=False) not in found)


def _has_equation(condition: sp.Basic) -> bool:
    if isinstance(condition, sp.And | sp.Or):
        return any(map(_has_equation, condition.args))
    return isinstance(condition, sp.Eq)


def _compared(left: sp.Expr, op: str, right: sp.Expr = sp.S.Zero) -> sp.Basic:
    return sp.Rel(left, right, op, evaluate=False)


def _solutions(branch: Branch, pending: Sequence[sp.Basic], depth: int) -> Iterator[Branch]:
    """Yield the parts of a branch on which the pending conditions hold."""
    if not pending:
        yield branch
        return
    first, *rest = pending
    if not _has_equation(first):
        if not _never(first, branch.domain):
            yield from _solutions(branch.assuming(first), rest, depth)
    elif isinstance(first, sp.And):
        yield from _solutions(branch, [*first.args, *rest], depth)
    elif isinstance(first, sp.Or):
        for alternative in first.args:
            yield from _solutions(branch, [alternative, *rest], depth)
    else:
        known = set(branch.domain.symbols)
        needs = [g.condition() for g in guards(first.args) if g.e.free_symbols <= known]
        for factor, functions in _factors(branch.domain.eliminate(Literal.of(first).e)):
            for part, conditions in _zeros(branch, factor, functions, depth):
                yield from _solutions(part, [*conditions, *needs, *rest], depth + 1)


def _never(condition: sp.Basic, domain: Domain) -> bool:
    """Whether a comparison is plainly false, being one of two numbers."""
    if not condition.is_Relational:
        return condition is sp.false
    left, right = map(domain.eliminate, condition.args)
    return bool((left - right).is_Rational) and not condition.func(left - right, 0)


def _factors(e: sp.Expr) -> list[tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]]:
    """Return the factors of the numerator, each with the functions that its symbols stand for."""
    symbols: dict[sp.Expr, sp.Symbol] = {}

    def masked(e: sp.Expr) -> sp.Expr:
        if e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer):
            return e.func(*map(masked, e.args))
        if e.is_Pow and e.exp.is_Rational and e.exp.p != 1:
            return masked(sp.Pow(e.base, sp.Rational(1, e.exp.q), evaluate=False)) ** e.exp.p
        if e.is_Rational or e.is_Symbol:
            return e
        return symbols.setdefault(e, sp.Symbol(f"#{len(symbols)}", real=True))

    if e.has(*_NO_VALUE):
        return []
    content, factors = sp.factor_list(sp.numer(sp.together(masked(e))))
    functions = {s: function for function, s in symbols.items()}
    return [(f, functions) for f, _ in factors] if content else [(sp.S.Zero, functions)]


def _zeros(
    branch: Branch, factor: sp.Expr, functions: dict[sp.Symbol, sp.Expr], depth: int
) -> Iterator[tuple[Branch, Sequence[sp.Basic]]]:
    """Yield parts of the branch, each with the conditions under which the factor is 0 on it."""
    domain, e = branch.domain, factor.xreplace(functions)
    if e == 0:
        yield branch, ()
        return
    if prove(_compared(e, "!="), domain, seconds=_PROOF_SECONDS):
        return
    real = [q for q in reversed(domain.ranged) if not q.integer and q.symbol in e.free_symbols]
    steps = {s: sp.Dummy() for s in e.atoms(sp.floor, sp.ceiling)}
    if not any(e.xreplace(steps).has(q.symbol) for q in real):
        # It is constant in pieces, so draws do meet it.
        yield branch.assuming(_compared(e, "==")), ()
        return
    # A mean may be linear in a quantity; no other function is.
    inside = symbols_of(
        f for s, f in functions.items() if factor.has(s) and not isinstance(f, Mean)
    )
    found = _for_a_quantity(branch, e, [q for q in real if q.symbol not in inside])
    if found is None and depth < _DEPTH:
        found = _for_a_function(branch, factor, functions, {q.symbol for q in real})
    if found is None:
        equation = _compared(e, "==")
        found = [(replace(branch.assuming(equation), unsolved=equation), ())]
    yield from found


_Parts = list[tuple[Branch, Sequence[sp.Basic]]]


def _for_a_quantity(branch: Branch, e: sp.Expr, real: list[Quantity]) -> _Parts | None:
    """Solve for the quantity that gives the fewest cases."""
    options = [(q, cases) for q in real if (cases := _roots(e, q.symbol))]
    for q, cases in sorted(options, key=lambda option: len(option[1])):
        try:
            return [
                (replace(part, face=part.face or case.face), case.conditions)
                for case in cases
                for part in ([branch] if case.value is None else _pinned(branch, q, case.value))
            ]
        except CycleError:
            continue
    return None


def _pinned(branch: Branch, q: Quantity, value: sp.Expr) -> list[Branch]:
    """Return the branch with the value for q, unless that is shown to be outside its range."""
    assert q.range is not None
    low, high = q.range
    domain = branch.domain.extend(
        replace(q, value=value, range=None),
        assume=[_compared(low, "<=", q.symbol), _compared(q.symbol, "<=", high)],
    )
    try:
        if any(domain.eliminate(s).has(*_NO_VALUE) for s in domain.symbols):
            return []
    except (TypeError, ValueError):
        # SymPy refuses to order what has no value.
        return []
    outside = join(sp.Or, [_compared(value, "<", low), _compared(value, ">", high)])
    empty = prove(outside, branch.domain, seconds=_PROOF_SECONDS)
    return [] if empty else [replace(branch, domain=domain)]


def _roots(e: sp.Expr, x: sp.Symbol) -> list[_Case]:
    """Return the cases of e = 0 if e is b x + c, a x^2 + b x + c or a x^n + c, and else none."""
    slope = sp.expand(e.diff(x))
    if slope == 0:
        return []
    c = e.xreplace({x: sp.S.Zero})
    if not slope.has(x):
        vanishing = _Case(None, (_compared(slope, "=="), _compared(c, "==")))
        if slope.is_Rational:
            return [_Case(-c / slope)]
        return [_Case(-c / slope, (_compared(slope, "!="),)), vanishing]
    if not e.is_polynomial(x):
        return []
    a, *middle, c = sp.Poly(e, x).all_coeffs()
    n, leading = len(middle) + 1, _compared(a, "!=")
    degenerate = _Case(None, (_compared(a, "=="), _compared(middle[-1] * x + c, "==")))
    if any(middle) and n > 2:
        return []
    if n % 2:
        root = sp.sign(-c / a) * sp.Abs(c / a) ** sp.Rational(1, n)
        return [_Case(root, (leading,)), degenerate, _Case(sp.S.Zero, (_compared(c, "=="),), True)]
    centre = -middle[-1] / (2 * a)
    power = centre**2 - c / a
    return [
        *(
            _Case(centre + sign * power ** sp.Rational(1, n), (leading, _compared(power, ">=")))
            for sign in (1, -1)
        ),
        degenerate,
        _Case(centre, (leading, _compared(power, "==")), face=True),
    ]


def _for_a_function(
    branch: Branch, factor: sp.Expr, functions: dict[sp.Symbol, sp.Expr], real: set[sp.Symbol]
) -> _Parts | None:
    """Solve for a function in the factor and invert it, or else split one into its pieces."""
    used = {s: f for s, f in functions.items() if factor.has(s) and f.free_symbols & real}
    for s, function in used.items():
        parts: _Parts = []
        for value, conditions, face in _roots(factor, s):
            inverse = () if value is None else _inverse(function, value.xreplace(functions), real)
            if inverse is None:
                break
            shown = [_compared(c.lhs.xreplace(functions), c.rel_op) for c in conditions]
            parts.append((replace(branch, face=branch.face or face), (*inverse, *shown)))
        else:
            if parts:
                return parts
    for s, function in used.items():
        if pieces := _pieces(function):
            return [
                (branch, (_compared(factor.xreplace(functions | {s: value}), "=="), *conditions))
                for value, conditions, _ in pieces
            ]
    return None


def _inverse(f: sp.Expr, y: sp.Expr, real: set[sp.Symbol]) -> tuple[sp.Basic, ...] | None:
    """Return conditions on the argument that say f = y, if they are nearer to being solved."""
    if f.is_Pow and f.exp.is_Rational:
        return _compared(f.base, "==", y ** (1 / f.exp)), _compared(y, ">=")
    if not f.free_symbols & real - y.free_symbols:
        return None
    if isinstance(f, sp.log):
        return (_compared(f.args[0], "==", sp.exp(y)),)
    base, exponent = f.as_base_exp()
    if base.is_number and base.is_positive:
        return _compared(y, ">"), _compared(exponent * sp.log(base), "==", sp.log(y))
    return None


def _pieces(f: sp.Expr) -> list[_Case]:
    """Return the smooth formulas that a function with kinks or jumps is made of."""
    if isinstance(f, sp.Min | sp.Max):
        op = "<=" if isinstance(f, sp.Min) else ">="
        return [_Case(x, tuple(_compared(x, op, y) for y in f.args if y != x)) for x in f.args]
    if isinstance(f, sp.Abs):
        return [_Case(x, (_compared(x, ">="),)) for x in (f.args[0], -f.args[0])]
    if isinstance(f, sp.sign | sp.Heaviside):
        u, *rest = f.args
        signs = ((1, ">"), (-1, "<"), (0, "=="))
        return [_Case(f.func(sign, *rest), (_compared(u, op),)) for sign, op in signs]
    return []
