"""Bring x' = f + g/eps to standard form: the slow variables are what the fast part conserves."""

from __future__ import annotations

import os.path
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from random import Random

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from twoscale.budget import within
from twoscale.errors import ReductionError
from twoscale.model.constants import build, replaced
from twoscale.model.domain import Quantity
from twoscale.model.symbols import EPS, TAU, T, initial, symbol

# Far above the need of any model tried; it only stops a formula that explodes when expanded.
BUDGET_SECONDS = 20

Row = list[sp.Expr]


@dataclass(frozen=True)
class SlowFast:
    """The standard form slow' = f, eps fast' = g. Either tuple of variables may be empty.

    f and g hold the slow and fast variables, t, tau and eps, and are finite at eps = 0. Each
    fast variable is one of the model's; a slow one may be a combination of them.
    """

    slow: tuple[sp.Symbol, ...]
    fast: tuple[sp.Symbol, ...]
    f: tuple[sp.Expr, ...]
    g: tuple[sp.Expr, ...]
    # Each slow variable, linear in the model's variables; coefficients may hold parameters.
    combinations: Mapping[sp.Symbol, sp.Expr]
    # Each of the model's variables, in the slow and fast ones.
    restore: Mapping[sp.Symbol, sp.Expr]
    # The model's own equations as x' = regular + singular/eps, in the model's variables.
    regular: tuple[sp.Expr, ...]
    singular: tuple[sp.Expr, ...]
    # What eps adds to the initial values of the model's variables.
    offsets: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # In non-standard form, the last slow variables obey x' = f + a/eps, and a is 0 wherever g is.
    a: tuple[sp.Expr, ...] = ()

    @property
    def held(self) -> int:
        """The number of slow variables, from the first, that the layer does not move."""
        return len(self.slow) - len(self.a)

    @property
    def start_offsets(self) -> list[sp.Expr]:
        """What eps adds to the initial values of the slow and then the fast variables."""
        added = {x: self.offsets.get(x, sp.S.Zero) for x in self.restore}
        return [replaced(e, added) for e in (*self.combinations.values(), *self.fast)]

    @property
    def start(self) -> dict[sp.Symbol, sp.Expr]:
        """Each slow variable at t = 0, in the model's initial values."""
        at_start = {x: initial(x) for x in self.restore}
        return {x: replaced(e, at_start) for x, e in self.combinations.items()}

    @property
    def initial_totals(self) -> list[Quantity]:
        """The initial values of the slow variables that are not the model's own."""
        new = ((x, e) for x, e in self.start.items() if x not in self.restore)
        return [Quantity(x.name, initial(x), e) for x, e in new]


def split(
    variables: Sequence[sp.Symbol],
    rhs: Sequence[sp.Expr],
    names: Mapping[sp.Symbol, sp.Expr],
    taken: Collection[str],
) -> SlowFast:
    """Return the standard form. `names` are chosen slow variables; new names avoid `taken`."""
    form = within(BUDGET_SECONDS, lambda: _split(variables, rhs, names, taken))
    if form is None:
        raise ReductionError("the /eps terms are too large to split into slow and fast variables")
    return form


def conserved(variables: Sequence[sp.Symbol], rates: Sequence[sp.Expr]) -> list[Row]:
    """Return a basis of the constant rows c with c . rates = 0, as a person would write it.

    Rows are sparse, nonnegative where that is possible, and in small whole numbers.
    """
    n = len(variables)
    moving = [i for i in range(n) if rates[i] != 0]
    rows = [[sp.Integer(i == j) for j in range(n)] for i in range(n) if i not in moving]
    changing = (*variables, T, TAU, EPS)
    for group in _linked_groups(rates, moving, changing):
        for short in _null_rows([rates[i] for i in group], changing):
            entries = dict(zip(group, short, strict=True))
            rows.append([entries.get(i, sp.S.Zero) for i in range(n)])
    return sorted(rows, key=lambda row: [c == 0 for c in row])


def _split(
    variables: Sequence[sp.Symbol],
    rhs: Sequence[sp.Expr],
    names: Mapping[sp.Symbol, sp.Expr],
    taken: Collection[str],
) -> SlowFast:
    pairs = [separate(x, _in_fast_time(rate)) for x, rate in zip(variables, rhs, strict=True)]
    regular, singular = tuple(p[0] for p in pairs), tuple(p[1] for p in pairs)
    named = [(name, [e.diff(x) for x in variables]) for name, e in names.items()]
    for name, row in named:
        if sp.simplify(_dot(row, singular)) != 0:
            raise ReductionError(f"{name} = {names[name]} is not slow: the /eps terms change it")
    candidates = [*named, *((None, row) for row in conserved(variables, singular))]
    independent = _pivots([list(c) for c in zip(*(row for _, row in candidates), strict=True)])
    if not set(range(len(named))) <= set(independent):
        raise ReductionError("the named slow variables are not linearly independent")
    chosen = sorted((candidates[i] for i in independent), key=lambda c: [x == 0 for x in c[1]])
    rows = [row for _, row in chosen]

    # A variable shared by several totals (an enzyme's complex) stays; else the first one stays.
    shared = [sum(row[i] != 0 for row in rows) for i in range(len(variables))]
    order = sorted(range(len(variables)), key=lambda i: (shared[i], -i))
    solved_for = [order[i] for i in _pivots([[row[i] for i in order] for row in rows])]
    kept = [i for i in range(len(variables)) if i not in solved_for]

    used = {*taken, *(x.name for x in (*variables, *names))}
    slow = []
    for name, row in chosen:
        members = [variables[i] for i in sorted(order, key=lambda i: row[i] != 1) if row[i] != 0]
        slow.append(name if name is not None else _name(members, used))
        used.add(slow[-1].name)

    restore = {x: x for x in variables}
    if rows:
        rest = [
            s - sum(row[i] * variables[i] for i in kept) for s, row in zip(slow, rows, strict=True)
        ]
        square = DomainMatrix.from_Matrix(sp.Matrix([[row[i] for i in solved_for] for row in rows]))
        solved = square.to_field().inv().to_Matrix() * sp.Matrix(rest)
        restore.update(zip((variables[i] for i in solved_for), solved, strict=True))
    return SlowFast(
        slow=tuple(slow),
        fast=tuple(variables[i] for i in kept),
        f=tuple(replaced(_dot(row, regular), restore) for row in rows),
        g=tuple(replaced(singular[i] + EPS * regular[i], restore) for i in kept),
        combinations={s: _dot(row, variables) for s, row in zip(slow, rows, strict=True)},
        restore=restore,
        regular=regular,
        singular=singular,
    )


def _dot(row: Row, values: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(c * v for c, v in zip(row, values, strict=True) if c != 0))


def _pivots(rows: list[Row]) -> tuple[int, ...]:
    """Return the first columns that are linearly independent."""
    return tuple(DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field().rref()[1]) if rows else ()


def _in_fast_time(rate: sp.Expr, inside: bool = False) -> sp.Expr:
    """Write t/eps as tau inside functions and denominators, as in exp(-t/eps)."""
    if not (rate.has(T) and rate.has(EPS)):
        return rate
    if inside and rate.is_Mul and {T, 1 / EPS} <= set(rate.args):
        return _in_fast_time(rate * EPS * TAU / T, inside)
    polynomial = (
        rate.is_Add or rate.is_Mul or (rate.is_Pow and rate.exp.is_Integer and rate.exp > 0)
    )
    return build(rate.func, *(_in_fast_time(a, inside or not polynomial) for a in rate.args))


def _by_power(e: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Write e as the sum of eps^power * coefficient, expanding no more than that needs."""
    if e == EPS or (e.is_Pow and e.base == EPS and e.exp.is_Rational):
        return {e.as_base_exp()[1]: sp.S.One}
    terms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    if not e.has(EPS) or not (e.is_Add or e.is_Mul):
        terms[sp.S.Zero] = e
    elif e.is_Add:
        for term in e.args:
            for power, coefficient in _by_power(term).items():
                terms[power] += coefficient
    else:
        for choice in product(*(_by_power(factor).items() for factor in e.args)):
            terms[sum(p for p, _ in choice)] += sp.Mul(*(c for _, c in choice))
    return terms


def separate(variable: sp.Symbol, rate: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return (f, g) with rate = f + g/eps, f finite at eps = 0 and g free of eps."""

    def finite(e: sp.Expr) -> bool:
        return not e.xreplace({EPS: sp.S.Zero}).has(sp.zoo, sp.nan, sp.oo, -sp.oo)

    def attempt(e: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        terms = _by_power(e)
        whole = terms.pop(sp.S.NegativeOne, sp.S.Zero)
        g = replaced(whole, {EPS: sp.S.Zero})
        f = sp.Add(*(EPS**power * c for power, c in terms.items()))
        if finite(whole) and whole != g:
            f += sp.cancel((whole - g) / EPS)
        return (f, g) if finite(f) and finite(whole) else None

    # The second form catches eps in a denominator's terms, as in x/(eps*a + eps*b).
    parts = attempt(rate) or attempt(sp.factor_terms(sp.together(rate)))
    if parts is None:
        raise ReductionError(
            f"the equation of {variable} is not of the form f + g/eps with f and g smooth at "
            "eps = 0, so the model does not have exactly two time scales"
        )
    return parts


def _monomials(rate: sp.Expr, changing: Sequence[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Map each changing factor of the multiplied-out rate to its constant coefficient."""
    found: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    if not rate.has(*changing):
        found[sp.S.One] = rate
    elif rate.is_Add:
        for term in rate.args:
            for monomial, c in _monomials(term, changing).items():
                found[monomial] += c
    elif rate.is_Mul or (rate.is_Pow and rate.base.is_Add and rate.exp in (2, 3, 4)):
        factors = rate.args if rate.is_Mul else [rate.base] * int(rate.exp)
        for choice in product(*(_monomials(f, changing).items() for f in factors)):
            found[sp.Mul(*(m for m, _ in choice))] += sp.Mul(*(c for _, c in choice))
    else:
        found[rate] = sp.S.One
    return found


def _linked_groups(
    rates: Sequence[sp.Expr], moving: list[int], changing: Sequence[sp.Symbol]
) -> list[list[int]]:
    """Group the rates that share a term or a denominator; only those can cancel."""
    groups: list[tuple[set[sp.Expr], list[int]]] = []
    for i in moving:
        keys = set(_monomials(rates[i], changing))
        keys |= {p.base for m in keys for p in m.atoms(sp.Pow) if p.exp.is_negative}
        if any(m.as_numer_denom()[1].is_Add for m in keys):
            keys |= rates[i].free_symbols & set(changing) | {sp.S.One}
        joined = [group for group in groups if group[0] & keys]
        groups = [group for group in groups if not group[0] & keys]
        members = sorted([i, *(j for _, indices in joined for j in indices)])
        groups.append((keys.union(*(k for k, _ in joined)), members))
    return [members for _, members in groups if len(members) > 1]


def _null_rows(rates: Sequence[sp.Expr], changing: Sequence[sp.Symbol]) -> list[Row]:
    def solve(expressions: Sequence[sp.Expr]) -> list[Row]:
        tables = [_monomials(e, changing) for e in expressions]
        monomials = dict.fromkeys(m for table in tables for m in table)
        matrix = sp.Matrix([[table.get(m, 0) for table in tables] for m in monomials])
        null: list[Row] = (
            DomainMatrix.from_Matrix(matrix).to_field().nullspace().to_Matrix().tolist()
        )
        return null

    rows = solve(rates)
    below = {sp.denom(m) for rate in rates for m in _monomials(rate, changing)}
    sums = any(d.has(sp.Add) and d.has(*set(changing) - {T, TAU}) for d in below)
    if sums and len(below) <= 4 and _most_laws(rates, changing) > len(rows):
        # x/(1 + x) and 1 - 1/(1 + x) cancel only over a common denominator.
        common = sp.lcm_list(list(below))
        cleared = within(1, lambda: solve([sp.cancel(rate * common) for rate in rates]))
        rows = max(rows, cleared or [], key=len)
    return [_scaled(row) for row in _fewest_minus_signs(rows)]


def _most_laws(rates: Sequence[sp.Expr], changing: Sequence[sp.Symbol]) -> int:
    """Bound the number of laws by the rank of the rates at arbitrary states.

    That spares most models a greatest common divisor, which no time limit can interrupt.
    """
    if not all(rate.is_rational_function() for rate in rates):
        return len(rates)
    random, row = Random(0), sp.Matrix([list(rates)])

    def at(e: sp.Matrix, names: Iterable[sp.Symbol]) -> sp.Matrix:
        return e.xreplace({s: sp.Integer(random.randrange(1, 10**6)) for s in names})

    row = at(row, sp.ordered(row.free_symbols - set(changing)))
    samples = sp.Matrix([at(row, changing) for _ in rates])
    known = all(e.is_Rational for e in samples)
    return len(rates) - (int(DomainMatrix.from_Matrix(samples).rank()) if known else 0)


def _minus_signs(row: Row) -> int:
    signs = [c.could_extract_minus_sign() for c in row if c != 0]
    return min(signs.count(True), signs.count(False))


def _fewest_minus_signs(rows: list[Row]) -> list[Row]:
    """Turn differences such as S - E into totals such as S + C by adding other rows."""

    def cost(row: Row) -> tuple[int, int]:
        return _minus_signs(row), sum(c != 0 for c in row)

    if len(rows) < 2:
        return rows
    # In the field of the entries, a quotient is cancelled without being parsed anew.
    matrix = DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field()
    entries, improved = matrix.to_list(), True
    while improved:
        improved = False
        for i, j, k in product(range(len(rows)), range(len(rows)), range(len(rows[0]))):
            if i != j and entries[i][k] and entries[j][k]:
                ratio = entries[i][k] / entries[j][k]
                other = [a - ratio * b for a, b in zip(entries[i], entries[j], strict=True)]
                if cost(row := list(map(matrix.domain.to_sympy, other))) < cost(rows[i]):
                    rows[i], entries[i], improved = row, other, True
    return rows


def _scaled(row: Row) -> Row:
    """Clear denominators and common factors, and make the first entry positive."""
    first = next(c for c in row if c != 0)
    ratios = [sp.cancel(c / first) for c in row]
    common = sp.lcm_list([sp.denom(c) for c in ratios])
    return [sp.factor(c * common) for c in ratios]


def _name(members: Sequence[sp.Symbol], used: Collection[str]) -> sp.Symbol:
    """Name S1 + S2 as S, I_1a + I_1b as I_1, and E + C as E_total."""
    if len(members) == 1:
        return members[0]
    stem = os.path.commonprefix([x.name for x in members]).rstrip("_")  # noqa: RUF071
    total = f"{stem or members[0].name}_total"
    numbered = (f"{total}{k}" for k in count(2))
    free = [n for n in (stem, total) if n and n not in used and n not in ("t", "tau", "eps", "pi")]
    return symbol(free[0] if free else next(n for n in numbered if n not in used))
