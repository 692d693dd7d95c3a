"""Limits, inverses and roots in closed form. Nominal values choose among the cases."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from typing import TypeVar

import sympy as sp

from twoscale.budget import within
from twoscale.expr.cramer import blocks
from twoscale.expr.rational import factored, size
from twoscale.model.symbols import Mean
from twoscale.reduction.symbolic.sheet import NamedExpressions

Result = TypeVar("Result")

LIMIT_SECONDS = 1.0
SOLVE_SECONDS = 0.5
ROOT_SECONDS = 1.5
# The inverse of a larger block fills pages.
BLOCK_SIZE = 4
# A formula is taken for the numerical root if they agree to this fraction of its scale.
SAME_ROOT = 1e-6
_WRITABLE = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.asin, sp.acos),
    *(sp.atan, sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, Mean),
)


class NoClosedFormError(Exception):
    """Ends a symbolic step whose result the caller then gives as an equation or a number."""


def attempt(seconds: float, step: Callable[[], Result]) -> Result | None:
    """Return the result of a symbolic step, or None if it has none or runs out of time."""
    try:
        return within(seconds, step)
    except NoClosedFormError:
        return None


def limit(e: sp.Expr, time: sp.Symbol, sheet: NamedExpressions) -> sp.Expr:
    """Return the limit of e as `time` grows, with the signs that its constants have nominally."""
    if time not in e.free_symbols:
        return e
    if e.is_Add or e.is_Mul:
        constant, moving = e.as_independent(time, as_Add=e.is_Add)
        if constant != e.identity:
            return e.func(constant, limit(moving, time, sheet))
    found = _plain_limit(e, time, sheet)
    if found is None or found.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
        found = within(LIMIT_SECONDS, lambda: _signed_limit(e, time, sheet))
    if found is None or found.has(sp.Limit, sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
        raise NoClosedFormError
    return found


def _plain_limit(e: sp.Expr, time: sp.Symbol, sheet: NamedExpressions) -> sp.Expr | None:
    """Take the limit of each part. SymPy's arithmetic gives NaN where that is not allowed."""
    if time not in e.free_symbols:
        return e
    slope = e.diff(time) if e.is_polynomial(time) else time
    if time not in slope.free_symbols:
        sign = sheet.value(slope)
        return sp.oo if sign > 0 else -sp.oo if sign < 0 else e.xreplace({time: sp.S.Zero})
    parts = [_plain_limit(a, time, sheet) for a in e.args]
    if None in parts or (e.is_Mul and 0 in parts and {sp.oo, -sp.oo} & set(parts)):
        return None
    return e.func(*parts)


def _signed_limit(e: sp.Expr, time: sp.Symbol, sheet: NamedExpressions) -> sp.Expr:
    sizes = {s: sp.Dummy(positive=True) for s in e.free_symbols - {time}}
    sign = {s: -1 if sheet.value(s) < 0 else 1 for s in sizes}
    found = sp.limit(e.xreplace({s: sign[s] * d for s, d in sizes.items()}), time, sp.oo)
    return found.xreplace({d: sign[s] * s for s, d in sizes.items()})


def blocks_of(matrix: sp.Matrix) -> list[list[int]]:
    return blocks([[entry != 0 for entry in row] for row in matrix.tolist()])


def jacobian(expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> sp.Matrix:
    slopes = [smooth(e.diff(x)) for e in expressions for x in symbols]
    return sp.Matrix(len(expressions), len(symbols), slopes)


def smooth(e: sp.Expr) -> sp.Expr:
    """Drop the impulses that a derivative has at jumps."""
    return e.replace(sp.DiracDelta, lambda *_: sp.S.Zero) if e.has(sp.DiracDelta) else e


class Inverse:
    """Solves A u = b by blocks, with Cramer's rule in each."""

    def __init__(self, matrix: sp.Matrix, sheet: NamedExpressions) -> None:
        self._matrix, self._sheet, self._parts = matrix, sheet, []
        for block in blocks_of(matrix):
            if len(block) > BLOCK_SIZE:
                raise NoClosedFormError
            square = matrix[block, block]
            adjugate = square.adjugate("laplace") if len(block) > 1 else sp.eye(1)
            whole = sheet.tidy(square.det("laplace") if len(block) > 1 else square[0])
            self._parts.append((block, adjugate, whole))

    def __call__(self, b: Sequence[sp.Expr]) -> list[sp.Expr]:
        u: dict[int, sp.Expr] = {}
        for block, adjugate, whole in self._parts:
            rest = [b[i] - sp.Add(*(self._matrix[i, j] * x for j, x in u.items())) for i in block]
            above = [
                sp.Add(*(a * r for a, r in zip(row, rest, strict=True)))
                for row in adjugate.tolist()
            ]
            u.update((i, self._sheet.tidy(e / whole)) for i, e in zip(block, above, strict=True))
        return [u[i] for i in range(len(b))]


@dataclass(frozen=True)
class Root:
    """The unknowns that have a formula, and the equations (each = 0) that define the rest.

    `others` are the roots passed over, as (unknown, formula).
    """

    solved: dict[sp.Symbol, sp.Expr]
    equations: tuple[sp.Expr, ...]
    others: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()


def solve_near(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], sheet: NamedExpressions
) -> Root:
    """Solve by elimination for the root at which the sheet's numbers have the unknowns."""
    steps = [Root({}, tuple(equations))]

    def eliminate() -> None:
        while (step := _next_step(steps[-1], unknowns, sheet)) is not None:
            steps.append(step)

    within(ROOT_SECONDS, eliminate)
    return steps[-1]


def _next_step(root: Root, unknowns: Sequence[sp.Symbol], sheet: NamedExpressions) -> Root | None:
    left = [y for y in unknowns if y not in root.solved]
    for e, y, candidates in _solvable(root.equations, left):
        gaps = [abs(sheet.value(c) - sheet.numbers[y]) for c in candidates]
        gap, i = min(((g if isfinite(g) else inf, i) for i, g in enumerate(gaps)), default=(inf, 0))
        scale = max(abs(sheet.numbers[z]) for z in unknowns) or 1
        if gap <= SAME_ROOT * scale:
            found = {y: sheet.tidy(candidates[i])}
            solved = {z: sheet.tidy(f.xreplace(found)) for z, f in root.solved.items()}
            rest = (sheet.tidy(other.xreplace(found)) for other in root.equations if other is not e)
            others = [
                (y, sheet.tidy(c))
                for j, c in enumerate(candidates)
                if SAME_ROOT * scale < gaps[j] < inf
            ]
            return Root(solved | found, tuple(f for f in rest if f != 0), (*root.others, *others))
    return None


def _solvable(
    equations: Sequence[sp.Expr], left: Sequence[sp.Symbol]
) -> Iterator[tuple[sp.Expr, sp.Symbol, list[sp.Expr]]]:
    """Yield (equation, unknown, its solutions), the simplest first."""
    held = {e: [y for y in left if y in e.free_symbols] for e in equations}
    ordered = sorted(equations, key=lambda e: (len(held[e]), size(e)))
    single = [(e, held[e][0]) for e in ordered if len(held[e]) == 1]
    pairs = [(e, y) for e in ordered for y in held[e]]
    for e, y in single:
        yield e, y, _linear_roots(e, y, ()) or _polynomial_roots(e, y, 2)
    for avoided in (left, ()):
        linear = [(e, y, roots) for e, y in pairs if (roots := _linear_roots(e, y, avoided))]
        yield from sorted(linear, key=lambda found: size(found[2][0]))
    for e, y in pairs:
        yield e, y, _polynomial_roots(e, y, 1)
    for e, y in single:
        yield e, y, _other_roots(e, y)


def _linear_roots(e: sp.Expr, y: sp.Symbol, avoided: Sequence[sp.Symbol]) -> list[sp.Expr]:
    slope = e.diff(y)
    if slope.has(y, *avoided) or not e.is_polynomial(y):
        return []
    return [-e.xreplace({y: sp.S.Zero}) / slope]


def _polynomial_roots(e: sp.Expr, y: sp.Symbol, degree: int) -> list[sp.Expr]:
    """Return the roots of the factors of low degree, and of those like y^n - c."""
    roots = []
    for factor in sp.Mul.make_args(factored(e)):
        base, power = factor.as_base_exp()
        if not (power.is_positive and base.has(y) and base.is_polynomial(y)):
            continue
        a, *middle, c = sp.Poly(base, y).all_coeffs()
        if not middle:
            roots.append(-c / a)
        elif degree > 1 and not any(m != 0 for m in middle):
            roots += [
                s * (-c / a * s ** (len(middle) + 1)) ** sp.Rational(1, len(middle) + 1)
                for s in (1, -1)
            ]
        elif degree > 1 and len(middle) == 1:
            a, b, c = (-k if a.could_extract_minus_sign() else k for k in (a, *middle, c))
            root = sp.sqrt(factored(b) ** 2 - 4 * factored(a * c))
            roots += [(s * root - b) / (2 * a) if a != 0 else -c / b for s in (1, -1)]
    return roots


def _other_roots(e: sp.Expr, y: sp.Symbol) -> list[sp.Expr]:
    """Ask SymPy, except for polynomials, where Cardano's formula would help nobody."""
    if e.is_rational_function(y):
        return []
    try:
        roots = within(SOLVE_SECONDS, lambda: sp.solve(e, y, check=False, simplify=False)) or []
    except (NotImplementedError, ValueError, TypeError):
        return []
    return [r for r in roots if not r.has(y) and is_writable(r)]


def is_writable(e: sp.Expr) -> bool:
    """Whether a formula that SymPy has made is one that a model file could hold."""
    functions = e.atoms(sp.Function, sp.Integral, sp.RootSum)
    return not e.has(sp.I) and all(isinstance(f, _WRITABLE) for f in functions)


def coefficient(e: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr:
    """Return the coefficient of x^n in the Taylor series of e."""
    for _ in range(n):
        e = smooth(e.diff(x))
    return e.xreplace({x: sp.S.Zero}) / sp.factorial(n)
