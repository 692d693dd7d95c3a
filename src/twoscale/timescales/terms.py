"""A model's rates as sums of terms, each homogeneous in the parameters; and how to scale them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from twoscale.expr.graph import Graph
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.point import Point
from twoscale.model.smoothness import bare
from twoscale.model.symbols import T, symbols_of
from twoscale.ode.program import Program

# What a scaling costs, beside 1 for each parameter. A term that is dragged into the fast part
# outweighs any list; a parameter that other values depend on is avoided; slow time breaks a tie.
DRAGGED, SHARED, FAST_TIME = 1000, 0.5, 0.1


@dataclass(frozen=True)
class Scaling:
    """`large` are divided by eps, and `small` multiplied by it; those may be initial values."""

    large: tuple[sp.Symbol, ...]
    small: tuple[sp.Symbol, ...]
    # The terms of leading order, by their place in `Terms`; empty if initial values are scaled.
    fast: frozenset[int] = frozenset()


class Terms:
    """x' = sum over r of v_r(t, x), where v_r gathers what has one monomial of the parameters.

    A parameter that stands inside a function or a denominator's sum, as K in x/(K + x), is no
    factor of its term, and is never scaled.
    """

    def __init__(self, model: Model, point: Point) -> None:
        self._model, rates = model, [bare(e) for e in model.rhs]
        used = symbols_of(rates)
        constants = [s for s in model.domain.symbols if s in used]
        excluded = {*model.initial_symbols, *(s for e in rates for s in _enclosed(e))}
        self.parameters = [s for s in constants if s not in excluded]
        tables = [_by_monomial(e, self.parameters) for e in rates]
        monomials = list(sp.ordered({m for table in tables for m in table}))
        powers = (m.as_powers_dict() for m in monomials)
        self.degrees = np.array([[p.get(s, 0) for s in self.parameters] for p in powers], float)

        graph = Graph()
        env = {s: graph.input(s) for s in (*constants, T, *model.variables)}
        places = [(monomials.index(m), i) for i, table in enumerate(tables) for m in table]
        values = graph.convert_all((m * c for table in tables for m, c in table.items()), env)
        rows = graph.jacobian(values, [env[x] for x in model.variables])
        slopes = [node for row in rows for node in row]
        self._program = Program.from_graph([*values, *slopes], list(env.values()))
        self._places, self._fixed = tuple(np.array(places).T), point.take(constants)
        # Whether term r occurs in equation i.
        self.occurs = np.zeros((len(monomials), len(rates)), bool)
        self.occurs[self._places] = True

    def __len__(self) -> int:
        return len(self.degrees)

    def __call__(self, t: float, state: Floats) -> tuple[Floats, Floats]:
        """Return each term's rates at [r, i], and its Jacobian at [r, i, j]."""
        n, count = len(state), len(self._places[0])
        flat = self._program(np.concatenate([self._fixed, [t], state]))
        rates, slopes = np.zeros((len(self), n)), np.zeros((len(self), n, n))
        rates[self._places], slopes[self._places] = flat[:count], flat[count:].reshape(count, n)
        return rates, slopes

    def scaling(self, fast: Collection[int]) -> Scaling | None:
        """Return the fewest parameters that put these terms one order of eps above the others.

        With p -> eps^e_p p, term r has the order degrees[r] . e. That must be s - 1 for the fast
        terms and s for the others, where s is 1 in fast time and 0 in slow time. A forced model
        stays in slow time, since its forcing would otherwise turn fast.
        """
        k, model = len(self.parameters), self._model
        orders = np.hstack([-self.degrees, self.degrees, -np.ones((len(self), 1))])
        highest = np.array([-1 if r in fast else 0 for r in range(len(self))])
        needed = symbols_of([model.final_time]).union(*(q.needs for q in model.domain.quantities))
        # Of equal choices, the parameter that the file lists first.
        each = [1 + SHARED * (p in needed) + 0.01 * j / k**2 for j, p in enumerate(self.parameters)]
        found = milp(
            np.array([*each, *each, FAST_TIME]) - DRAGGED * orders.sum(axis=0),
            constraints=LinearConstraint(orders, -1, highest),
            integrality=np.ones(2 * k + 1),
            bounds=Bounds(0, [1] * 2 * k + [int(model.autonomous)]),
            options={"mip_rel_gap": 0},
        )
        if found.x is None:
            return None
        chosen = found.x.round()
        if not set((orders @ chosen).tolist()) <= {-1, 0}:
            return None
        large, small = (
            tuple(p for p, taken in zip(self.parameters, half, strict=True) if taken)
            for half in (chosen[:k], chosen[k:-1])
        )
        return Scaling(large, small, frozenset(np.flatnonzero(orders @ chosen).tolist()))


def _is_monomial(e: sp.Expr) -> bool:
    return bool(e.is_Symbol or (e.is_Pow and e.base.is_Symbol and e.exp.is_Rational))


def _enclosed(e: sp.Expr) -> Iterator[sp.Symbol]:
    """Yield the symbols that are not factors of the multiplied-out terms."""
    if e.is_Add or e.is_Mul:
        for part in e.args:
            yield from _enclosed(part)
    elif not _is_monomial(e):
        yield from e.free_symbols


def _by_monomial(e: sp.Expr, parameters: Collection[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Write e as a sum of monomials of the parameters times coefficients without them."""
    if e.free_symbols.isdisjoint(parameters):
        return {sp.S.One: e}
    if _is_monomial(e):
        return {e: sp.S.One}
    found: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    parts = [_by_monomial(part, parameters).items() for part in e.args]
    if e.is_Add:
        for monomial, c in (pair for part in parts for pair in part):
            found[monomial] += c
    else:
        for choice in product(*parts):
            found[sp.Mul(*(m for m, _ in choice))] += sp.Mul(*(c for _, c in choice))
    return found
