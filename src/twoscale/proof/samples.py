"""Points in doubles that meet a proof's hypotheses.

They only tell the prover what not to try. No step of a proof rests on them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from twoscale.model.functions import Lambert
from twoscale.model.symbols import PHASE, Mean
from twoscale.proof.logic import Clause, Literal

Values = NDArray[np.float64]

_DRAWN, _KEPT = 600, 160
# How far inside a strict bound the nearest draws lie, relative to the scale of the range.
_INSIDE = 1e-6
# A difference of this relative size may be rounding.
NOISE = 1e-9
_MOMENTS = (np.arange(37) + 0.5) / 37


def _lambertw(x: Values) -> Values:
    # Loading SciPy would slow the start of every other proof.
    from scipy.special import lambertw

    return np.where(x >= -np.exp(-1), lambertw(x).real, np.nan)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: sum(terms),
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Min: lambda *terms: reduce(np.minimum, terms),
    sp.Max: lambda *terms: reduce(np.maximum, terms),
    sp.Pow: np.power,
    sp.Abs: np.abs,
    sp.Heaviside: np.heaviside,
    sp.asin: np.arcsin,
    sp.acos: np.arccos,
    sp.atan: np.arctan,
    Lambert: _lambertw,
    **{
        getattr(sp, name): getattr(np, name)
        for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign")
    },
}


def evaluate(e: sp.Expr, known: dict[sp.Basic, Any]) -> Any:
    """Return the values of an expression, or NaN; `known` gains its subexpressions."""
    if e not in known:
        if e.func in _FUNCTIONS:
            known[e] = _FUNCTIONS[e.func](*(evaluate(part, known) for part in e.args))
        elif isinstance(e, Mean):
            period = evaluate(e.args[1], known)
            drawn = {x: known[x] for x in e.free_symbols}
            shape = np.broadcast_shapes(*map(np.shape, drawn.values()))
            times = period * _MOMENTS.reshape(-1, *[1] * len(shape))
            known[e] = np.mean(evaluate(e.args[0], drawn | {PHASE: times}) + 0 * times, axis=0)
        else:
            known[e] = np.float64(e if e.is_Rational or e.is_NumberSymbol else np.nan)
    return known[e]


class Samples:
    """Draws of the symbols, in order, each between the bounds that the earlier ones set."""

    def __init__(self, symbols: Sequence[sp.Symbol], hypotheses: Sequence[Clause]) -> None:
        random = np.random.default_rng(0)
        drawn: dict[sp.Basic, Any] = {}
        waiting = [(h[0], h[0].e.free_symbols) for h in hypotheses if len(h) == 1]
        waiting = [(h, needs) for h, needs in waiting if not h.e.has(Mean)]
        for x in symbols:
            ready = [h for h, needs in waiting if x in needs and needs <= {x, *drawn}]
            drawn[x] = _draw(*_bounds(x, ready, drawn), random)
        known = dict(drawn)
        met = np.ones(_DRAWN, dtype=bool)
        for values in drawn.values():
            met &= np.isfinite(values)
        for clause in hypotheses:
            met &= reduce(np.logical_or, (_meets(h, known) for h in clause), np.False_)
        kept = np.flatnonzero(met)[:_KEPT]
        self.count = len(kept)
        self._known = {x: values[kept] for x, values in drawn.items()}

    def __call__(self, e: sp.Expr) -> Values:
        return np.broadcast_to(evaluate(e, self._known), self.count)


def _meets(h: Literal, known: dict[sp.Basic, Any]) -> Any:
    value = evaluate(h.e, known)
    if h.e.has(Mean):
        # A rough mean cannot tell a tie.
        clear = abs(value) > _INSIDE * evaluate(_size(h.e), known)
        return clear & (h.op == "!=" or (value > 0) & (h.op != "=="))
    noise = NOISE * sum(abs(evaluate(term, known)) for term in sp.Add.make_args(h.e))
    tests = {">": value > noise, ">=": value >= 0, "!=": abs(value) > noise, "==": value == 0}
    return tests[h.op]


def _size(e: sp.Expr) -> sp.Expr:
    """Return e with nothing left to cancel."""
    if e.is_Add or e.is_Mul:
        return e.func(*map(_size, e.args))
    return Mean(_size(e.args[0]), e.args[1]) if isinstance(e, Mean) else sp.Abs(e, evaluate=False)


def _bounds(
    x: sp.Symbol, hypotheses: Sequence[Literal], drawn: dict[sp.Basic, Any]
) -> tuple[Values, Values]:
    """Return the bounds on x from the inequalities that are linear in it."""
    low, high = np.full(_DRAWN, -np.inf), np.full(_DRAWN, np.inf)
    known = {**drawn, x: np.array([[0.0], [1.0], [2.0]])}
    for h in hypotheses:
        if ">" in h.op:
            at_0, at_1, at_2 = np.broadcast_to(evaluate(h.e, known), (3, _DRAWN))
            slope = at_1 - at_0
            linear = abs(at_2 - at_1 - slope) < _INSIDE * abs(slope)
            root = -at_0 / slope
            if h.op == ">":
                root += np.sign(slope) * _INSIDE * np.where(root == 0, _INSIDE, abs(root))
            low = np.where(linear & (slope > 0), np.maximum(low, root), low)
            high = np.where(linear & (slope < 0), np.minimum(high, root), high)
    return low, high


def _draw(low: Values, high: Values, random: np.random.Generator) -> Values:
    """Draw at the ends, near them and between them; without ends, at every scale."""
    kind, u, side = random.random((3, _DRAWN))
    fraction = np.select([kind < 0.45, kind < 0.6], [0, 10 ** (-4 * u)], u)
    between = np.where(side < 0.5, low + fraction * (high - low), high - fraction * (high - low))
    far = np.where(kind < 0.15, 0, 10 ** (8 * u - 4))
    above, below = np.isfinite(low), np.isfinite(high)
    free = np.where(side < 0.5, far, -far)
    return np.asarray(
        np.select([above & below, above, below], [between, low + far, high - far], free)
    )
