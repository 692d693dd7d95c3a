"""Keep a formula's domain while SymPy simplifies it.

SymPy reads x/x as 1 and sin(asin(x)) as x. So what each operation needs is noted before it is
done, and a need that the result no longer has comes back as a term Defined(...).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from twoscale.model.arithmetic import UndefinedError, substitute
from twoscale.model.constants import has_function_value, replaced
from twoscale.model.functions import Defined
from twoscale.model.mean import PHASE, Mean
from twoscale.model.smoothness import bare, own_domain

Gates = frozenset[sp.Expr]


class Need(NamedTuple):
    """`g op 0` wherever no gate is 0, and with a period at each PHASE in it.

    op is !=, >= or >; or "^", for a power g with a formula as exponent, which needs a value;
    or "name", for a quantity g whose own formula needs one.
    A gate is a comparison, as 1 or 0, by which the operation is multiplied.
    """

    g: sp.Expr
    op: str
    gates: Gates = frozenset()
    period: sp.Expr | None = None

    def under(self, gates: Gates) -> Need:
        return self._replace(gates=self.gates | gates)

    def during(self, period: sp.Expr) -> Need:
        """Return the need of a mean whose integrand has this one."""
        timed = any(PHASE in e.free_symbols for e in (self.g, *self.gates))
        return self._replace(period=period) if timed and self.period is None else self

    def follows_from(self, other: Need) -> bool:
        stronger = other.op in (self.op, ">") and other.gates <= self.gates
        return stronger and (other.g, other.period) == (self.g, self.period)

    def witness(self) -> sp.Expr:
        """Return a formula that has a value exactly where the need is met."""
        if self.op == "name":
            return self.g
        on = sp.Mul(*self.gates)
        g = on * self.g + (1 - on) if self.gates else self.g
        if self.op == "^":
            w = g
        elif self.op == ">":
            w = sp.log(g, evaluate=False)
        else:
            w = sp.Pow(g, -1 if self.op == "!=" else sp.S.Half, evaluate=False)
        return w if self.period is None else Mean(w, self.period)

    def condition(self) -> sp.Basic:
        """Return a comparison that holds exactly where the need is met."""
        if self.op in ("^", "name") or self.gates or self.period is not None:
            w = self.witness()
            return sp.Gt(1 + w**2 + Defined(w), 0, evaluate=False)
        return sp.Rel(self.g, 0, self.op, evaluate=False)


def needing(g: sp.Expr, op: str) -> list[Need]:
    """Return `g op 0` as needs, one for each factor of a divisor; none if it always holds."""
    if op == "!=" and g.is_Mul:
        return [need for factor in g.args for need in needing(factor, op)]
    if op == "!=" and g.is_Pow and g.exp.is_Rational:
        return needing(g.base, op) if g.exp > 0 else []
    if op == "!=" and g.func is sp.Abs:
        return needing(g.args[0], op)
    if op == "!=" and isinstance(g, sp.exp):
        return []
    if _is_evident(g, op):
        return []
    return [Need(-g if op == "!=" and g.could_extract_minus_sign() else g, op)]


@lru_cache(maxsize=1 << 16)
def symbols_in(e: sp.Basic) -> frozenset[sp.Symbol]:
    """As `e.free_symbols`, which walks a shared part again each time that it occurs."""
    if e.is_Atom or isinstance(e, Mean):
        return frozenset(e.free_symbols)
    return frozenset().union(*map(symbols_in, e.args))


def naming(e: sp.Expr) -> list[Need]:
    """Return that each quantity in e needs a value."""
    return [Need(s, "name") for s in sorted(symbols_in(e), key=lambda s: s.name)]


def _is_evident(g: sp.Expr, op: str) -> bool:
    """SymPy's word on the sign is taken, unless it may rest on a function's value in floats."""
    if has_function_value([g]):
        return False
    return bool(
        g.is_zero is False if op == "!=" else g.is_positive if op == ">" else g.is_nonnegative
    )


def power_needs(base: sp.Expr, exponent: sp.Expr) -> list[Need]:
    if _is_evident(base, ">"):
        return []
    power = sp.Pow(base, exponent, evaluate=False)
    if not exponent.is_Rational:
        return [Need(power, "^")]
    return [need for g, op in own_domain(power) for need in needing(g, op)]


def own_needs(e: sp.Expr) -> list[Need]:
    """Return what the outermost operation of e needs."""
    if e.is_Pow:
        return power_needs(*map(bare, e.args))
    if isinstance(e, Defined) and e.args[0].is_Symbol:
        return naming(e)
    return [need for g, op in own_domain(e) for need in needing(bare(g), op)]


def gates_of(e: sp.Expr) -> Gates:
    """Return the comparisons among the factors of e."""
    return frozenset(f for f in sp.Mul.make_args(e) if f.func is sp.Heaviside)


@lru_cache(maxsize=1 << 16)
def needs_of(e: sp.Expr) -> tuple[Need, ...]:
    """Return all that e needs in order to have a value, the innermost first."""
    gates = gates_of(e) if e.is_Mul else frozenset()
    found = [n.under(gates) if a not in gates else n for a in e.args for n in needs_of(a)]
    if isinstance(e, Mean):
        found = [need.during(e.args[1]) for need in found]
    return tuple(dict.fromkeys([*found, *own_needs(e)]))


def _beyond(needs: Iterable[Need], e: sp.Expr) -> list[Need]:
    """Return the needs that do not follow from those of e."""
    kept = dict.fromkeys(needs_of(e))
    others = [need for need in dict.fromkeys(needs) if need not in kept]
    others = [need for need in others if need.op != "name" or need.g not in symbols_in(e)]
    return [need for need in others if not any(map(need.follows_from, kept))]


def restricted(e: sp.Expr, needs: Iterable[Need]) -> sp.Expr:
    """Return e, with no value where one of the needs is not met."""
    marks = dict.fromkeys(Defined(n.witness(), evaluate=False) for n in _beyond(needs, e))
    return sp.Add(e, *marks) if marks else e


def cancelled(e: sp.Expr) -> list[Need]:
    """Return the needs that e has only through its Defined terms."""
    return _beyond(needs_of(e), bare(e))


def continued(e: sp.Expr) -> sp.Expr:
    """Return e, continued across the zeros of divisors that have cancelled: N*(I/N) is I."""
    return restricted(bare(e), (need for need in cancelled(e) if need.op not in ("!=", "name")))


def substituted(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return e with values in place of symbols, and with no value where e or a used one has none.

    Raises UndefinedError if what is left of e holds a constant such as 1/0.
    """
    used = {s: values[s] for s in sorted(e.free_symbols & values.keys(), key=str)}
    if not used:
        return e
    plain = {s: bare(value) for s, value in used.items()}
    needs = [need for value in used.values() for need in needs_of(value)]
    needs += [new for need in needs_of(e) for new in _need_at(need, plain)]
    return restricted(substitute(bare(e), plain), needs)


def rewritten(e: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return e in other coordinates, with what it needs: t/tau is eps, but not at t = 0.

    Unlike `substituted`, it adds no need of the values themselves.
    """
    if symbols_in(e).isdisjoint(values):
        return e
    try:
        needs = [new for need in needs_of(e) for new in _need_at(need, values)]
    except UndefinedError:
        return sp.nan
    return restricted(replaced(e, values), needs)


def _need_at(need: Need, values: Mapping[sp.Symbol, sp.Expr]) -> Iterator[Need]:
    gates = {substitute(gate, values) for gate in need.gates}
    if sp.S.Zero in gates:
        return
    if need.op == "name":
        found = naming(values.get(need.g, need.g))
    elif need.op == "^":
        found = power_needs(*(substitute(part, values) for part in need.g.args))
    else:
        found = needing(substitute(need.g, values), need.op)
    for new in found:
        gated = new.under(frozenset(gate for gate in gates if not gate.is_number))
        yield gated if need.period is None else gated.during(substitute(need.period, values))
