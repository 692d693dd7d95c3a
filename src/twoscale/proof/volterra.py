"""Bound a formula from below by one that is simpler, and that agrees with it at a centre.

Write each positive factor as u = g/g(centre). Then y >= 1 + log(y) turns a product of powers of
them into a sum of logarithms, and 1 - 1/u <= log(u) <= u - 1 removes those. For 1/a + a/b + b the
logarithms cancel, which is Polya's proof of the inequality of means. The weights may be formulas,
as they are in the derivative of a Lyapunov function of Volterra's type (Korobeinikov 2004).
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, reduce
from itertools import accumulate

import sympy as sp

from twoscale.expr.rational import factored
from twoscale.model.constants import build, replaced
from twoscale.model.smoothness import nodes_of
from twoscale.model.symbols import symbols_of

# A product of factors that hold variables, each with its rational exponent.
Monomial = frozenset[tuple[sp.Expr, sp.Rational]]
Terms = dict[Monomial, sp.Expr]
Centre = Mapping[sp.Symbol, sp.Expr]
Test = Callable[[sp.Basic], bool]

_CONSTANT: Monomial = frozenset()
# A higher power of a sum is left whole.
_EXPANDED = 6


def terms(e: sp.Expr, variables: Collection[sp.Symbol]) -> Terms:
    """Multiply e out in the variables alone. Divisors and functions of them stay whole.

    >>> x, a = sp.symbols("x a")
    >>> found = terms((1 - a/x)*(x - a), [x])
    >>> {written(m): c for m, c in found.items()} == {x: 1, 1: -2*a, 1/x: a**2}
    True
    """
    found = {m: factored(c) for m, c in _expanded(e, {*variables}).items()}
    return {m: c for m, c in found.items() if c != 0}


def powers(e: sp.Expr, variables: Collection[sp.Symbol]) -> Monomial:
    """Return the factors of a product that hold variables."""
    moving = (f for f in sp.Mul.make_args(e) if f.has(*variables))
    pairs = (f.args if f.is_Pow and f.exp.is_Rational else (f, sp.S.One) for f in moving)
    return _product(pairs)


def written(monomial: Monomial) -> sp.Expr:
    return sp.Mul(*(build(sp.Pow, g, k) for g, k in monomial))


def logarithm(monomial: Monomial) -> sp.Expr | None:
    """Return g if the monomial is log(g)."""
    e = written(monomial)
    return e.args[0] if isinstance(e, sp.log) else None


def separated(
    found: Terms, variables: Collection[sp.Symbol]
) -> list[tuple[list[sp.Symbol], Terms]]:
    """Sort the terms that hold variables into groups that share none."""
    groups: list[tuple[list[sp.Symbol], Terms]] = []
    for m, c in found.items():
        if own := written(m).free_symbols & {*variables}:
            joined = [group for group in groups if own & {*group[0]}]
            names = [x for x in variables if x in own or any(x in g for g, _ in joined)]
            members = {m: c} | {k: v for _, group in joined for k, v in group.items()}
            groups = [group for group in groups if group not in joined] + [(names, members)]
    return groups


def centre_of(e: sp.Expr, symbols: Sequence[sp.Symbol]) -> Centre:
    """Guess where e is least: at the zeros of factors 1 - a/x, or else at 1 if e has a logarithm.

    Of several divisors, x is the last of the symbols.
    """
    nodes, found = nodes_of([e]), {}
    factors = (f for node in nodes if node.is_Mul for f in node.args)
    for f in (f for f in factors if f.is_Add and len(f.args) == 2):
        x = next((x for x in reversed(symbols) if x in f.free_symbols), None)
        level, rest = f.as_independent(x, as_Add=True) if x else (sp.S.Zero, f)
        if level != 0 and not (rest * x).has(x):
            found[x] = -rest * x / level
    # Such a factor inside the zero of another is a formula in the parameters.
    found = {x: a for x, a in found.items() if x not in symbols_of(found.values())}
    if len(found) > 1:
        return found
    singular = (n for n in nodes if isinstance(n, sp.log) or (n.is_Pow and n.exp.is_negative))
    held = symbols_of(singular)
    return {x: sp.S.One for x in symbols if x in held and e.has(sp.log)}


def lower_bound(e: sp.Expr, centre: Centre, holds: Test) -> list[sp.Expr]:
    """Return parts whose sum is at most e, wherever e and the centre have values.

    `holds` proves a comparison on the set in question. The parts are factored, and have no
    variable in common unless they are the squares of one quadratic form.
    """
    holds, variables = cache(holds), list(centre)

    def signed(kind: type[sp.Rel], x: sp.Expr) -> bool:
        return bool(kind(x, 0)) if x.is_Rational else holds(kind(x, 0, evaluate=False))

    def is_positive(monomial: Monomial) -> bool:
        factors = sp.ordered(g for g, _ in monomial)
        return all(signed(sp.Gt, replaced(g, centre)) and signed(sp.Gt, g) for g in factors)

    # The weight of each log(u).
    rest, weights = list[sp.Expr](), defaultdict[sp.Expr, sp.Expr](int)
    for m, c in terms(e, variables).items():
        inside, term = logarithm(m), c * written(m)
        factors = m if inside is None else powers(inside, variables)
        mixed = len(m) > 1 and len(written(m).free_symbols & {*variables}) > 1
        if inside is not None and is_positive(factors):
            weight, term = c, replaced(term, centre)
        elif mixed and min(k for _, k in m) < 0 and is_positive(m) and signed(sp.Ge, c):
            weight = term = replaced(term, centre)
        else:
            factors = _CONSTANT
        rest.append(term)
        for g, k in factors:
            weights[g] += k * weight
    for g in sp.ordered(weights):
        weight, u = factored(weights[g]), g / replaced(g, centre)
        if signed(sp.Le, weight):
            rest.append(weight * (u - 1))
        elif signed(sp.Ge, weight):
            rest.append(weight * (1 - 1 / u))
        else:
            return [e]

    def vanishes(c: sp.Expr) -> bool:
        """Factoring does not know what roots and assumed equations imply."""
        c = factored(c)
        return c == 0 or (c.has(sp.Add) and signed(sp.Eq, c))

    found = {m: c for m, c in terms(sp.Add(*rest), variables).items() if not vanishes(c)}
    # The groups share the constant term, so that each is 0 at the centre.
    # It includes any monomial whose factors cancel, as those of exp(x)*exp(-x) do.
    every = (c * written(m) for m, c in found.items() if not written(m).free_symbols & {*variables})
    parts, constant = [], sp.Add(*every)
    for names, group in separated(found, variables):
        total, own = (
            sp.Add(*(c * written(m) for m, c in group.items())),
            {x: centre[x] for x in names},
        )
        level = replaced(total, own)
        level = sp.S.Zero if level.has(sp.nan, sp.zoo) else level
        squares = (_squares if names[1:] else _double_zero)(total - level, own, vanishes)
        parts += squares or [factored(total - level)]
        constant += level
    return parts if parts and vanishes(constant) else [*parts, factored(constant)]


def _double_zero(e: sp.Expr, centre: Centre, vanishes: Test) -> list[sp.Expr]:
    """Take the factor (x - a)^2 out of a rational function of x."""
    ((x, a),) = centre.items()
    if not e.is_rational_function(x):
        return []
    above, below = sp.fraction(sp.together(e))
    found = terms(above, [x])
    if any(g != x or k < 0 for m in found for g, k in m):
        return []
    coefficients = {int(dict(m).get(x, 0)): c for m, c in found.items()}
    rest = [coefficients.get(k, sp.S.Zero) for k in range(max(coefficients, default=0), -1, -1)]
    for _ in range(2):
        # Horner's scheme leaves the quotient, and then the remainder.
        *rest, remainder = accumulate(rest, lambda left, c: factored(left * a + c))
        if not (rest and vanishes(remainder)):
            return []
    return [(x - a) ** 2 * factored(reduce(lambda left, c: left * x + c, rest) / below)]


def _squares(e: sp.Expr, centre: Centre, vanishes: Test) -> list[sp.Expr]:
    """Complete the squares of a quadratic that is stationary at the centre (Lagrange's method)."""
    variables = list(centre)
    if not e.is_polynomial(*variables):
        return []
    form = sp.hessian(e, variables) / 2
    if form.has(*variables) or not all(vanishes(replaced(e.diff(x), centre)) for x in variables):
        return []
    offset, squares = sp.Matrix([x - centre[x] for x in variables]), []
    form = form.applyfunc(factored)
    for i in range(len(variables)):
        if not vanishes(pivot := form[i, i]):
            row = form[i, :]
            squares.append(row.dot(offset) ** 2 / pivot)
            form = (form - row.T * row / pivot).applyfunc(factored)
    return squares if all(map(vanishes, form)) else []


def _expanded(e: sp.Expr, variables: set[sp.Symbol]) -> Terms:
    if not e.free_symbols & variables:
        return {_CONSTANT: e}
    if e.is_Add:
        return _total(pair for term in e.args for pair in _expanded(term, variables).items())
    if e.is_Mul:
        return reduce(_times, (_expanded(f, variables) for f in e.args))
    if e.is_Pow and e.exp.is_Integer and 0 < e.exp <= _EXPANDED:
        return reduce(_times, [_expanded(e.base, variables)] * int(e.exp))
    return {powers(e, variables): sp.S.One}


def _total(pairs: Iterable[tuple[Monomial, sp.Expr]]) -> Terms:
    found: Terms = defaultdict(int)
    for m, c in pairs:
        found[m] += c
    return found


def _times(left: Terms, right: Terms) -> Terms:
    return _total((_product([*m, *n]), c * d) for m, c in left.items() for n, d in right.items())


def _product(factors: Iterable[tuple[sp.Expr, sp.Rational]]) -> Monomial:
    exponents: Counter[sp.Expr] = Counter()
    for g, k in factors:
        exponents[g] += k
    return frozenset((g, k) for g, k in exponents.items() if k)
