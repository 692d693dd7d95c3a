"""Proofs about the fast equation eps y' = g: its layers and its slow manifold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import ceil

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, Obligation, UnprovableError
from twoscale.model.constants import replaced
from twoscale.model.domain import Domain
from twoscale.model.functions import Defined, Kind
from twoscale.model.smoothness import bare, is_continuous, loci, singularities
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, PHASE, TAU, T, differentiate, initial, symbols_of
from twoscale.proof.hurwitz import routh_terms
from twoscale.proof.logic import MOMENT, Literal, brief, guards
from twoscale.search.coordinates import Values

# The Hurwitz determinants of more coupled variables are too long to be of use.
_LARGEST_BLOCK = 4
_AT_ZERO = {EPS: sp.S.Zero}


def residuals(form: SlowFast, formulas: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """Return each variable less its formula, in the slow and fast variables."""
    return [replaced(x - formula, form.restore) for x, formula in formulas.items()]


def solved(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Values:
    """Solve for as many unknowns as the equations are linear in. Only a guess, to be verified."""
    found: Values = {}
    for equation in sorted(equations, key=lambda e: len(e.free_symbols & set(unknowns))):
        e = replaced(bare(equation), found)
        for y in (y for y in unknowns if y in e.free_symbols):
            slope = differentiate(e, y)
            if slope != 0 and y not in slope.free_symbols and not _jumps_in(e, {y}):
                value = {y: -replaced(e, {y: sp.S.Zero}) / slope}
                found = {z: replaced(known, value) for z, known in found.items()} | value
                break
    return {y: e for y, e in found.items() if not e.free_symbols & set(unknowns)}


def slow_offsets(form: SlowFast, state: Values) -> Values:
    """Return what eps adds to the slow variables, at a state that ranges as the start does."""
    starts = {initial(x): e for x, e in state.items()}
    return {x: replaced(e, starts) for x, e in zip(form.slow, form.start_offsets, strict=False)}


def prove_layer(
    g: Values, errors: Sequence[sp.Expr], premises: Sequence[Literal], slow: Values, domain: Domain
) -> Certificate | None:
    """Prove that the errors vanish along dy/dtau = g from y(0), with the slow variables frozen."""
    argument = Argument(domain)
    obligations = _layer(g, errors, premises, {y: initial(y) for y in g})
    return argument.concluded(lambda: argument.discharge(obligations, slow))


def prove_manifold(
    form: SlowFast, errors: Sequence[sp.Expr], order: sp.Rational, state: Values, domain: Domain
) -> Certificate | None:
    """Prove that the errors are O(eps^order) on the slow manifold that is reached from `state`."""
    argument = Argument(domain)
    slow = {x: replaced(e, state) for x, e in form.combinations.items()}
    obligations = _manifold(_pruned(form, domain), errors, order, state, slow_offsets(form, state))
    return argument.concluded(lambda: argument.discharge(obligations, slow))


def prove_branch(
    form: SlowFast,
    root: Values,
    slow: Values,
    given: Sequence[Literal],
    domain: Domain,
    expansion: int = 0,
) -> Certificate | None:
    """Prove that the layer reaches a root of g, and that this attracts at later slow states.

    Those are `slow`, or all that meet `given`. There the root is normally hyperbolic, so the
    reduced system on it is the limit of the full one (Fenichel 1979).
    """
    argument, form = Argument(domain), _pruned(form, domain)
    errors, start = [y - e for y, e in root.items()], {y: initial(y) for y in form.fast}
    g0 = {y: replaced(e, _AT_ZERO) for y, e in zip(form.fast, form.g, strict=True)}

    def later() -> Iterator[Obligation]:
        needs = [*guards(root.values()), *_regular(list(g0.values()), set(g0))]
        needs += [Literal(e, "==") for e in g0.values()]
        yield "it is a root where the claim speaks of it:", [h.at(root) for h in needs], given
        needs = [h.at(_AT_ZERO).at(root) for h in _limit_needs(form, expansion)]
        yield "the rates tend to their values on it:", needs, given
        for block in _blocks(g0):
            yield _stable(g0, block, root, given)

    return argument.concluded(
        lambda: (
            root.keys() == g0.keys()
            and argument.discharge(
                _manifold(form, errors, sp.S.One, start, {}), form.start | {T: sp.S.Zero}
            )
            and argument.discharge(later(), slow)
        )
    )


def _limit_needs(form: SlowFast, expansion: int) -> list[Literal]:
    """Return what makes the rates Lipschitz in eps and y, or smooth if they are expanded.

    y is only within O(eps) of its root. What the rates need of x alone, also at eps = 0, is left
    out: the reduced rates need it too.
    """
    rates, moving = [*form.f, *form.g], {EPS, *form.fast}
    kept = guards(replaced(f, _AT_ZERO) for f in form.f)
    needs = _regular(rates, moving, kinks=not expansion)
    # sqrt(eps) has a limit, though no expansion.
    needs = [h for h in needs if expansion or h.e != EPS]
    return [h for h in needs if h.e.has(*moving) or h not in kept]


def attraction_conditions(form: SlowFast, root: Values) -> list[Literal]:
    """Return the Routh-Hurwitz conditions of g at eps = 0 on a root, for the small blocks."""
    g0 = {y: replaced(e, _AT_ZERO) for y, e in zip(form.fast, form.g, strict=True)}
    blocks = (block for block in _blocks(g0) if len(block) <= _LARGEST_BLOCK)
    return [h for block in blocks for h in _stable(g0, block, root)[1]]


def _pruned(form: SlowFast, domain: Domain) -> SlowFast:
    """Drop the terms that a parameter of 0 switches off, if that frees the rates of tau."""
    if TAU not in symbols_of((*form.f, *form.g)):
        return form
    zeros = {q.symbol: q.value for q in domain.quantities if q.range is None and q.value == 0}
    f, g = (tuple(replaced(e, zeros) for e in rates) for rates in (form.f, form.g))
    return replace(form, f=f, g=g)


def _layer(
    g: Values, errors: Sequence[sp.Expr], premises: Sequence[Literal], start: Values
) -> Iterator[Obligation]:
    """Yield what makes formulas the solution of dy/dtau = g: Picard and Lindelof's theorem."""
    path = solved(errors, list(g))
    # The equation of a stated variable may reveal one that is not stated.
    defects = [differentiate(e, TAU) - replaced(g[y], path) for y, e in path.items()]
    path |= solved(defects, [y for y in g if y not in path])
    rates = [g[y] for y in path]
    others = set(g) - set(path)
    if symbols_of([*rates, *errors]) & others or any(_jumps_in(e, {TAU}) for e in path.values()):
        raise UnprovableError
    yield f"let {_listed(path)}" if path else "the formulas hold no fast variable", [], []
    needs = [*guards([*errors, *path.values()]), *(Literal(e, "==") for e in errors)]
    yield "the formulas have values for tau >= 0:", [h.at(path) for h in needs], []
    at_start = (replaced(e, {TAU: sp.S.Zero}) - start[y] for y, e in path.items())
    yield "they start at the initial values:", [Literal(e, "==") for e in at_start], []
    lipschitz = _regular(rates, set(g), kinks=True)
    # What jumps in tau may be positive at each tau and yet come as near 0 as it likes.
    if any(_jumps_in(h.e, {TAU}) for h in lipschitz):
        raise UnprovableError
    lipschitz = [h.at(path) for h in lipschitz]
    yield "the rates are Lipschitz along them, so the solution is unique:", lipschitz, []
    defects = [differentiate(e, TAU) - replaced(g[y], path) for y, e in path.items()]
    yield "they solve the layer equation:", [Literal(e, "==") for e in defects], []
    if premises:
        yield "the limit in t and eps exists along them:", [h.at(path) for h in premises], []


def _manifold(
    form: SlowFast, errors: Sequence[sp.Expr], order: sp.Rational, start: Values, offsets: Values
) -> Iterator[Obligation]:
    """Yield what makes formulas the slow manifold that the layer reaches, to O(eps^order).

    Let R = g - eps dH/dt on y = H(t, x, eps). If R = O(eps^m) and g_y is stable at eps = 0, then H
    is within O(eps^m) of an attracting slow manifold (Fenichel 1979). R must be that small along
    the solution, which may leave the domain at once if that has no interior. So (eps d/dt)^j R
    must be O(eps^m) too, for each j < m.
    """
    m, fast = ceil(order), set(form.fast)
    g0 = {y: replaced(e, _AT_ZERO) for y, e in zip(form.fast, form.g, strict=True)}
    H = solved(errors, form.fast)
    if m == 1:
        H = {y: replaced(e, _AT_ZERO) for y, e in H.items()}
        rest = [y for y in g0 if y not in H]
        # Of a logistic rate y (1 - y), the root other than 0 is the one to try.
        rates = [e / y if e.is_Mul and y in e.args and (e / y).has(y) else e for y, e in g0.items()]
        H |= solved((replaced(e, H) for y, e in zip(g0, rates, strict=True) if y in rest), rest)
    if set(H) != fast or TAU in symbols_of((*form.f, *form.g, *errors)):
        raise UnprovableError
    root = {y: replaced(e, _AT_ZERO) for y, e in H.items()}
    yield f"at eps = 0, let {_listed(root)}", [], []
    moving, formulas = {EPS, T, *fast, *form.slow}, [*H.values(), *errors, *form.g]
    formulas += offsets.values()
    if m > 1:
        smooth = _regular([*formulas, *form.f], moving)
    else:
        # An error of O(eps) needs only a manifold that moves at a finite speed.
        smooth = [*_regular(formulas, {EPS, *fast}), *_regular(formulas, moving, kinks=True)]
        smooth += guards(form.f)
    yield "the formulas and rates are smooth there:", [h.at(_AT_ZERO).at(root) for h in smooth], []
    flow = {T: sp.S.One} | {x: replaced(bare(f), H) for x, f in zip(form.slow, form.f, strict=True)}

    def rate(e: sp.Expr) -> sp.Expr:
        return sp.Add(*(differentiate(e, x) * f for x, f in flow.items() if x in e.free_symbols))

    defects = [
        replaced(bare(g), H) - (EPS * rate(H[y]) if m > 1 else 0)
        for y, g in zip(form.fast, form.g, strict=True)
    ]
    moved = {x: x + bare(e) for x, e in offsets.items()}
    gaps = [replaced(e, moved) for e in (*(replaced(bare(e), H) for e in errors), *defects)]
    for k, zero in enumerate(_vanishing(gaps, m)):
        yield f"the term in eps^{k} of g - eps*dy/dt vanishes on the formulas:", zero, []
    for j in range(1, m):
        defects = [rate(e) for e in defects]
        zero = [
            h for term in _vanishing([replaced(e, moved) for e in defects], m - j) for h in term
        ]
        yield f"so does its time derivative of order {j}, to O(eps^{m - j}):", zero, []
    # A factor that cancelled leaves the rates without a value where it is 0, also on the way there.
    if any(mark.free_symbols & fast for e in (*form.f, *form.g) for mark in e.atoms(Defined)):
        raise UnprovableError
    yield from _attraction(g0, root, start)
    needs = [h.at(_AT_ZERO) for h in guards([*form.f, *form.g])]
    yield from _on_the_way([h for h in needs if h.e.has(*fast)], g0, root, start)


def _on_the_way(
    needs: Sequence[Literal], g: Values, root: Values, start: Values
) -> Iterator[Obligation]:
    """Show the needs along the layer: a term such as eps/(y - c)^2 would stop it at y = c.

    A variable whose rate holds no other fast one moves monotonically. Any other may be anywhere.
    """
    between = {y: sp.Symbol(f"{y.name}(tau)", real=True) for y in g}
    for need in needs:
        held = [y for y in g if need.e.has(y)]
        monotone = [y for y in held if g[y].free_symbols & g.keys() == {y}]
        for signs in product((1, -1), repeat=len(monotone)):
            given = [
                Literal(sign * gap, ">=")
                for y, sign in zip(monotone, signs, strict=True)
                for gap in (between[y] - root[y], start[y] - between[y])
            ]
            yield "the full rates have values along the layer:", [need.at(between)], given


def _vanishing(expressions: Sequence[sp.Expr], terms: int) -> Iterator[list[Literal]]:
    """Yield, for each of the first Taylor coefficients in eps, that it is 0."""
    for k in range(terms):
        expressions = [differentiate(e, EPS) for e in expressions] if k else expressions
        yield [Literal(e, "==") for d in expressions if (e := replaced(d, _AT_ZERO)) != 0]


def _blocks(g: Values) -> list[list[sp.Symbol]]:
    """Return the sets of fast variables that depend on one another."""
    edges = [(y, z) for y in g for z in g if z in g[y].free_symbols]
    return list(sp.utilities.iterables.strongly_connected_components((list(g), edges)))


def _jacobian(g: Values, block: Sequence[sp.Symbol]) -> sp.Matrix:
    return sp.Matrix([[differentiate(g[z], y) for y in block] for z in block])


def _stable(
    g: Values, block: Sequence[sp.Symbol], root: Values, given: Sequence[Literal] = ()
) -> Obligation:
    if len(block) > _LARGEST_BLOCK:
        raise UnprovableError
    names, terms = (
        ", ".join(y.name for y in block),
        routh_terms(replaced(_jacobian(g, block), root)),
    )
    stable = [Literal(e, ">") for e in terms.values()]
    return f"the Jacobian in {names} is stable (Routh and Hurwitz):", stable, given


def _attraction(g: Values, root: Values, start: Values) -> Iterator[Obligation]:
    """Show that the root attracts the start, one block of coupled variables after the other."""
    fast = list(g)
    for block in _blocks(g):
        names, rates = ", ".join(y.name for y in block), [g[y] for y in block]
        yield _stable(g, block, root)
        if not _jacobian(g, block).has(*block) and all(e.is_polynomial(*fast) for e in rates):
            yield f"the layer is linear in {names}, so it reaches that root from any start", [], []
            continue
        y, *others = symbols_of(rates) & set(fast)
        if others or not is_continuous(rates, {y}):
            raise UnprovableError
        between = sp.Symbol(f"{y.name}(tau)", real=True)
        for sign, words in (
            (1, "falls to the root from above"),
            (-1, "rises to the root from below"),
        ):
            given = [
                Literal(sign * (between - root[y]), ">"),
                Literal(sign * (start[y] - between), ">="),
            ]
            toward = [h.at({y: between}) for h in (*guards(rates), Literal(-sign * g[y], ">"))]
            yield (
                f"the layer in {names} {words}:",
                toward,
                [Literal(sign * (start[y] - root[y]), ">"), *given],
            )


def _regular(
    expressions: Sequence[sp.Expr], moving: set[sp.Symbol], *, kinks: bool = False
) -> list[Literal]:
    """Return what makes the expressions smooth in the moving symbols, or with `kinks` Lipschitz."""
    harmless = {Kind.KINK} if kinks else set()
    found = [s.where for s in singularities(expressions, moving) if s.kind not in harmless]
    if PHASE in symbols_of(found) and loci(expressions, moving, Kind.KINK, Kind.JUMP):
        raise UnprovableError
    # Inside a mean, the guards say for all times what is needed of a divisor or a root.
    needs = [
        Literal(h.e, ">") if h.op == ">=" and MOMENT in h.e.free_symbols else h
        for h in guards(expressions)
    ]
    return needs + [Literal(bare(e), "!=") for e in found if PHASE not in e.free_symbols]


def _jumps_in(e: sp.Expr, symbols: set[sp.Symbol]) -> bool:
    return bool(loci([e], symbols, Kind.JUMP))


def _listed(values: Values) -> str:
    return ", ".join(f"{y.name} = {brief(e)}" for y, e in values.items())
