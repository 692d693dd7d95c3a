"""Proofs about the fast equation eps y' = g: its layers and its slow manifold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import ceil

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.functions import Defined, Kind
from twoscale.model.parser import join
from twoscale.model.smoothness import bare, is_continuous, loci, singularities
from twoscale.model.split import SlowFast
from twoscale.model.symbols import EPS, PHASE, TAU, T, differentiate, symbols_of
from twoscale.proof.hurwitz import routh_terms
from twoscale.proof.logic import MOMENT, Literal, brief, guards
from twoscale.proof.prove import prove
from twoscale.search.check import Certificate
from twoscale.search.coordinates import Values

# The Hurwitz determinants of more coupled variables are too long to be of use.
_LARGEST_BLOCK = 4
_AT_ZERO = {EPS: sp.S.Zero}

# A heading, what must hold, and what may be assumed for it.
Obligation = tuple[str, Sequence[Literal], Sequence[Literal]]


class UnprovableError(Exception):
    """The claim is not of a form that these proofs cover."""


def residuals(form: SlowFast, formulas: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """Return each variable less its formula, in the slow and fast variables."""
    return [(x - formula).xreplace(form.restore) for x, formula in formulas.items()]


def solved(equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Values:
    """Solve for as many unknowns as the equations are linear in. Only a guess, to be verified."""
    found: Values = {}
    for equation in sorted(equations, key=lambda e: len(e.free_symbols & set(unknowns))):
        e = bare(equation).xreplace(found)
        for y in (y for y in unknowns if y in e.free_symbols):
            slope = differentiate(e, y)
            if slope != 0 and y not in slope.free_symbols and not _jumps_in(e, {y}):
                value = {y: -e.xreplace({y: sp.S.Zero}) / slope}
                found = {z: known.xreplace(value) for z, known in found.items()} | value
                break
    return {y: e for y, e in found.items() if not e.free_symbols & set(unknowns)}


def discharge(obligations: Iterable[Obligation], values: Values, domain: Domain) -> Certificate:
    """Return the lines that prove the obligations. Raises UnprovableError if one is not proved."""
    lines: list[str] = []
    shown: set[Literal] = set()
    for heading, claims, given in obligations:
        # What a formula needs is found before the substitution, which may cancel it.
        needs = dict.fromkeys(h.at(values) for h in (*guards(h.e for h in claims), *claims))
        new = [h for h in needs if h not in shown and not _plain(h, domain)]
        steps: Certificate | None = ()
        if new:
            statement = join(sp.And, [h.condition() for h in new])
            steps = prove(statement, domain, given=[h.at(values).condition() for h in given])
        if steps is None:
            raise UnprovableError
        shown.update(() if given else new)
        lines += [heading if steps else heading.removesuffix(":"), *(f"  {s}" for s in steps)]
    return tuple(lines)


def _plain(claim: Literal, domain: Domain) -> bool:
    e = domain.eliminate(claim.e) if claim.e.is_Atom else claim.e
    return bool(e.is_Rational and sp.Rel(e, 0, claim.op))


def layer_obligations(g: Values, errors: Sequence[sp.Expr], start: Values) -> Iterator[Obligation]:
    """Yield what makes formulas the solution of dy/dtau = g: Picard and Lindelof's theorem."""
    path = solved(errors, list(g))
    # The equation of a stated variable may reveal one that is not stated.
    defects = [differentiate(e, TAU) - g[y].xreplace(path) for y, e in path.items()]
    path |= solved(defects, [y for y in g if y not in path])
    rates = [g[y] for y in path]
    others = set(g) - set(path)
    if symbols_of([*rates, *errors]) & others or any(_jumps_in(e, {TAU}) for e in path.values()):
        raise UnprovableError
    yield f"let {_listed(path)}" if path else "the formulas hold no fast variable", [], []
    needs = [*guards([*errors, *path.values()]), *(Literal(e, "==") for e in errors)]
    yield "the formulas have values for tau >= 0:", [h.at(path) for h in needs], []
    at_start = (e.xreplace({TAU: sp.S.Zero}) - start[y] for y, e in path.items())
    yield "they start at the initial values:", [Literal(e, "==") for e in at_start], []
    lipschitz = _regular(rates, set(g), kinks=True)
    # What jumps in tau may be positive at each tau and yet come as near 0 as it likes.
    if any(_jumps_in(h.e, {TAU}) for h in lipschitz):
        raise UnprovableError
    lipschitz = [h.at(path) for h in lipschitz]
    yield "the rates are Lipschitz along them, so the solution is unique:", lipschitz, []
    defects = [differentiate(e, TAU) - g[y].xreplace(path) for y, e in path.items()]
    yield "they solve the layer equation:", [Literal(e, "==") for e in defects], []


def manifold_obligations(
    form: SlowFast, errors: Sequence[sp.Expr], order: sp.Rational, start: Values
) -> Iterator[Obligation]:
    """Yield what makes formulas the slow manifold that the layer reaches, to O(eps^order).

    Let R = g - eps dH/dt on y = H(t, x, eps). If R = O(eps^m) and g_y is stable at eps = 0, then H
    is within O(eps^m) of an attracting slow manifold (Fenichel 1979). R must be that small along
    the solution, which may leave the domain at once if that has no interior. So (eps d/dt)^j R
    must be O(eps^m) too, for each j < m.
    """
    m, fast = ceil(order), set(form.fast)
    g0 = {y: e.xreplace(_AT_ZERO) for y, e in zip(form.fast, form.g, strict=True)}
    H = solved(errors, form.fast)
    if m == 1:
        H = {y: e.xreplace(_AT_ZERO) for y, e in H.items()}
        rest = [y for y in g0 if y not in H]
        # Of a logistic rate y (1 - y), the root other than 0 is the one to try.
        rates = [e / y if e.is_Mul and y in e.args and (e / y).has(y) else e for y, e in g0.items()]
        H |= solved((e.xreplace(H) for y, e in zip(g0, rates, strict=True) if y in rest), rest)
    if set(H) != fast or TAU in symbols_of((*form.f, *form.g, *errors)):
        raise UnprovableError
    root = {y: e.xreplace(_AT_ZERO) for y, e in H.items()}
    yield f"at eps = 0, let {_listed(root)}", [], []
    moving, formulas = {EPS, T, *fast, *form.slow}, [*H.values(), *errors, *form.g]
    if m > 1:
        smooth = _regular([*formulas, *form.f], moving)
    else:
        # An error of O(eps) needs only a manifold that moves at a finite speed.
        smooth = [*_regular(formulas, {EPS, *fast}), *_regular(formulas, moving, kinks=True)]
        smooth += guards(form.f)
    yield "the formulas and rates are smooth there:", [h.at(_AT_ZERO).at(root) for h in smooth], []
    flow = {T: sp.S.One} | {x: bare(f).xreplace(H) for x, f in zip(form.slow, form.f, strict=True)}

    def rate(e: sp.Expr) -> sp.Expr:
        return sp.Add(*(differentiate(e, x) * f for x, f in flow.items() if x in e.free_symbols))

    defects = [
        bare(g).xreplace(H) - (EPS * rate(H[y]) if m > 1 else 0)
        for y, g in zip(form.fast, form.g, strict=True)
    ]
    for k, zero in enumerate(_vanishing([*(bare(e).xreplace(H) for e in errors), *defects], m)):
        yield f"the term in eps^{k} of g - eps*dy/dt vanishes on the formulas:", zero, []
    for j in range(1, m):
        defects = [rate(e) for e in defects]
        zero = [h for term in _vanishing(defects, m - j) for h in term]
        yield f"so does its time derivative of order {j}, to O(eps^{m - j}):", zero, []
    # A factor that cancelled leaves the rates without a value where it is 0, also on the way there.
    if any(mark.free_symbols & fast for e in (*form.f, *form.g) for mark in e.atoms(Defined)):
        raise UnprovableError
    yield from _attraction(g0, root, start)


def _vanishing(expressions: Sequence[sp.Expr], terms: int) -> Iterator[list[Literal]]:
    """Yield, for each of the first Taylor coefficients in eps, that it is 0."""
    for k in range(terms):
        expressions = [differentiate(e, EPS) for e in expressions] if k else expressions
        yield [Literal(e, "==") for d in expressions if (e := d.xreplace(_AT_ZERO)) != 0]


def _attraction(g: Values, root: Values, start: Values) -> Iterator[Obligation]:
    """Show that the root attracts the start, one block of coupled variables after the other."""
    fast = list(g)
    edges = [(y, z) for y in fast for z in fast if z in g[y].free_symbols]
    for block in sp.utilities.iterables.strongly_connected_components((fast, edges)):
        names, rates = ", ".join(y.name for y in block), [g[y] for y in block]
        jacobian = sp.Matrix([[differentiate(e, y) for y in block] for e in rates])
        if jacobian.rows > _LARGEST_BLOCK:
            raise UnprovableError
        stable = [Literal(e, ">") for e in routh_terms(jacobian.xreplace(root)).values()]
        yield f"the Jacobian in {names} is stable (Routh and Hurwitz):", stable, []
        if not jacobian.has(*block) and all(e.is_polynomial(*fast) for e in rates):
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
