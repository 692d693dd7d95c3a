"""Proofs about a state of a system with constant rates: Routh-Hurwitz and M-matrix criteria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, compare
from twoscale.dynamics.invasion import Invasion
from twoscale.dynamics.regularity import partial_terms
from twoscale.dynamics.residual import exact_terms
from twoscale.dynamics.stability import Linearisation
from twoscale.dynamics.vector_field import VectorField, factored, on_atoms
from twoscale.model.constants import replaced
from twoscale.model.functions import Kind
from twoscale.model.printer import text
from twoscale.model.smoothness import (
    bare,
    domain_conditions,
    is_continuous,
    is_smooth,
    nodes_of,
    own_domain,
    singularities,
    switches,
)
from twoscale.model.symbols import EPS, T, differentiate
from twoscale.proof.hurwitz import determinant, routh_terms

# Symbolic determinants of larger blocks do not end within the budget.
LARGEST_BLOCK = 7


def prove_equilibrium(
    field: VectorField, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> Certificate | None:
    argument = Argument(field.domain)
    return argument.concluded(lambda: _at_rest(argument, field, state, terms))


def prove_stability(
    linear: Linearisation, terms: Mapping[str, sp.Expr], stability: str
) -> Certificate | None:
    """Lyapunov's first method: the eigenvalues decide, if the rates are smooth at the point."""
    field, argument = linear.field, Argument(linear.field.domain)
    if field.varies([*field.rhs, *linear.state]):
        return None

    def steps() -> bool:
        if not (_at_rest(argument, field, linear.state, terms) and _smooth(argument, linear)):
            return False
        blocks = _blocks(argument, linear)
        if stability == "stable":
            return all(_hurwitz(argument, name, block) for name, block in blocks.items())
        return _unstable(argument, blocks)

    return argument.concluded(steps)


def prove_threshold(linear: Invasion, formula: sp.Expr) -> Certificate | None:
    """A Metzler matrix J is stable exactly when the leading minors of -J are positive, and it has
    a positive eigenvalue exactly when a principal minor of -J is negative (Berman and Plemmons
    1994, chapter 6).
    """
    field, argument = linear.field, Argument(linear.field.domain)
    if field.varies([*(field.rhs[i] for i in linear.free), *linear.state]):
        return None

    def steps() -> bool:
        argument.say("The state is free of infection.")
        exact = _disease_free_solution(argument, linear) if linear.is_limit else linear
        if exact is None or not _have_values(argument, [formula, *linear.state]):
            return False
        terms = {f"The infected {x}": field.at(x, exact.state) for x in linear.positive}
        terms |= exact_terms(field, exact.state)
        if not (_at_rest(argument, field, exact.state, terms) and _smooth(argument, exact)):
            return False
        blocks = _blocks(argument, exact)
        return all(_metzler(argument, block) for block in blocks.values()) and _threshold(
            argument, blocks, bare(formula), has_eps=linear.stiff or formula.has(EPS)
        )

    return argument.concluded(steps)


def _disease_free_solution(argument: Argument, linear: Invasion) -> Invasion | None:
    """Take one Newton step, which is exact if the rates without infection are affine."""
    rates, slopes, basis = (linear.field.at(m, linear.state) for m in linear.newton_system)
    if not 0 < slopes.rows <= LARGEST_BLOCK or (det := determinant(slopes)) == 0:
        return None
    columns = (
        slopes[:, :k].row_join(rates).row_join(slopes[:, k + 1 :]) for k in range(slopes.rows)
    )
    step = (basis * sp.Matrix([determinant(m) / det for m in columns])).applyfunc(factored)
    if not all(_tends_to_zero(argument, e) for e in step):
        return None
    argument.say("It is the limit, as eps tends to 0, of the following solution.")
    state = [factored(x - e) for x, e in zip(linear.state, step, strict=True)]
    return Invasion(linear.field, state, linear.positive)


def _tends_to_zero(argument: Argument, e: sp.Expr) -> bool:
    if not e.is_rational_function(EPS):
        return False
    above, below = (replaced(part, {EPS: sp.S.Zero}) for part in sp.fraction(sp.together(e)))
    return e == 0 or (
        argument.vanishes("The correction is of order eps", above)
        and _nonzero(argument, "Its divisor stays away from 0", below)
    )


def _nonzero(argument: Argument, title: str, e: sp.Expr) -> bool:
    return argument.positive(title, e) or argument.positive(title, -e)


def _at_rest(
    argument: Argument, field: VectorField, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> bool:
    point = ", ".join(f"{x} = {text(e)}" for x, e in zip(field.variables, state, strict=True))
    argument.say(f"At {point}, every equation holds identically.")
    return (
        is_continuous(state, [T])
        and _have_values(argument, [*state, *partial_terms(field, state)])
        and all(argument.vanishes(name, term) for name, term in terms.items())
    )


def _have_values(argument: Argument, formulas: Iterable[sp.Expr]) -> bool:
    """Putting a formula into another may cancel the very divisor that can be 0."""
    return all(
        argument.shows("This has a value", sp.Eq(e, e, evaluate=False))
        for e in dict.fromkeys(formulas)
        if e != 1 / EPS and (domain_conditions([e]) or e.has(sp.nan, sp.zoo, sp.I))
    )


def _smooth(argument: Argument, linear: Linearisation) -> bool:
    """The rates are analytic at the state, and the level set of the totals has its coordinates."""
    field = linear.field
    for kind, where in singularities([field.rhs[i] for i in linear.free], field.variables):
        value, title = field.at(where, linear.state), f"The rates are smooth there ({kind})"
        value = field.domain.eliminate(value) if value.has(T) else value
        if kind in (Kind.POLE, Kind.KINK, Kind.JUMP):
            shown = _nonzero(argument, title, value)
        else:
            shown = argument.positive(title, value)
        if not shown:
            return False
    return _have_values(argument, linear.basis)


def _blocks(argument: Argument, linear: Linearisation) -> dict[str, sp.Matrix]:
    """Return the diagonal blocks of the Jacobian's triangular form, which hold its eigenvalues."""
    known = linear.field.domain.eliminate
    matrix = linear.matrix.applyfunc(lambda e: factored(bare(known(e) if e.has(T) else e)))
    names = [linear.field.variables[i].name for i in linear.free]
    rows = "; ".join(", ".join(map(text, row)) for row in matrix.tolist())
    argument.say(f"The Jacobian in ({', '.join(names)}) is J = [{rows}].")
    groups = [sorted(group) for group in matrix.strongly_connected_components()]
    return {", ".join(names[i] for i in group): matrix[group, group] for group in groups}


def _hurwitz(argument: Argument, name: str, block: sp.Matrix) -> bool:
    def by_minors() -> bool:
        return block.rows > 2 and _metzler(argument, block) and _m_matrix(argument, name, block)

    def by_routh() -> bool:
        terms = routh_terms(block).items()
        return all(argument.positive(f"Routh-Hurwitz for ({name}), {k}", e) for k, e in terms)

    return block.rows <= LARGEST_BLOCK and argument.either(by_minors, by_routh)


def _unstable(argument: Argument, blocks: Mapping[str, sp.Matrix]) -> bool:
    """With no root right of the axis, no coefficient and no Hurwitz determinant is negative."""
    terms = {
        f"Routh-Hurwitz fails for ({name}), {title}": term
        for name, block in blocks.items()
        if block.rows <= LARGEST_BLOCK
        for title, term in reversed(routh_terms(block).items())
    }
    return _one_negative(argument, terms, ())


def _one_negative(
    argument: Argument, terms: Mapping[str, sp.Expr], given: Sequence[sp.Basic]
) -> bool:
    if any(argument.positive(title, -term, given) for title, term in terms.items()):
        return True
    cases = [compare(sp.Lt, argument.leading(term)) for term in terms.values()]
    title = f"For small eps, one of these is negative ({'; '.join(terms)})"
    return len(cases) > 1 and argument.shows(title, sp.Or(*cases, evaluate=False), given)


def _metzler(argument: Argument, block: sp.Matrix) -> bool:
    off = (block[i, j] for i in range(block.rows) for j in range(block.rows) if i != j)
    return all(
        argument.shows("Off the diagonal of J", compare(sp.Ge, entry))
        for entry in dict.fromkeys(off)
        if entry != 0
    )


def _m_matrix(
    argument: Argument, name: str, block: sp.Matrix, given: Sequence[sp.Basic] = ()
) -> bool:
    return all(
        argument.positive(
            f"Leading minor {k} of -J on ({name})", determinant(-block[:k, :k]), given
        )
        for k in range(1, block.rows + 1)
    )


def _without_roots(argument: Argument, formula: sp.Expr) -> sp.Expr:
    """Return a power of the formula that lies on the same side of 1 and has no outer root."""
    powers = [f.as_base_exp()[1] for f in sp.Mul.make_args(formula)]
    power = sp.ilcm(1, 1, *(p.q for p in powers if p.is_Rational))
    if power > 1 and argument.shows("The formula is not negative", compare(sp.Ge, formula)):
        return formula**power
    return formula


def _is_one_on_no_region(argument: Argument, formula: sp.Expr) -> bool:
    """Each branch of the formula is a rational function that varies, or is strictly monotone."""
    formula = argument.domain.eliminate(formula)
    drawn = [q.symbol for q in argument.domain.ranged if q.symbol in formula.free_symbols]
    for kink in sp.ordered(formula.atoms(sp.Min, sp.Max)):
        return all(_is_one_on_no_region(argument, replaced(formula, {kink: a})) for a in kink.args)
    if not drawn:
        return (formula - 1).is_zero is False
    if formula.is_rational_function(*drawn) and is_smooth([formula], drawn):
        return bool(on_atoms(sp.cancel, formula).has(*drawn))
    slopes = (differentiate(formula, x) for x in drawn)
    return not switches([formula], drawn) and any(
        _nonzero(argument, "R is strictly monotone in one quantity", e) for e in slopes
    )


def _limit(argument: Argument, formula: sp.Expr) -> sp.Expr | None:
    """Return the formula at eps = 0, if it is continuous there and is 1 on surfaces only."""
    at_zero = {EPS: sp.S.Zero}
    parts = [replaced(e, at_zero) for e in nodes_of([formula]) if e.has(EPS) and own_domain(e)]
    if not (is_continuous([formula], [EPS]) and _have_values(argument, parts)):
        return None
    limit = replaced(formula, at_zero)
    return limit if _is_one_on_no_region(argument, limit) else None


def _threshold(
    argument: Argument, blocks: Mapping[str, sp.Matrix], formula: sp.Expr, *, has_eps: bool
) -> bool:
    if any(block.rows > LARGEST_BLOCK for block in blocks.values()):
        return False
    stated = formula = _without_roots(argument, formula)
    limit = _limit(argument, formula) if has_eps else None
    formula = formula if limit is None else limit
    below, at_one, above = ([compare(kind, formula - 1)] for kind in (sp.Lt, sp.Eq, sp.Gt))

    def by_determinant(name: str) -> bool:
        """The usual case: all else is stable, and det(-J) is a positive multiple of 1 - R."""
        block = blocks[name]
        det = determinant(-block)
        ratio = factored((det if limit is None else argument.leading(det)) / (1 - formula))
        title = f"For small eps, det(-J) on ({name}) has the sign of 1 - R, as their ratio shows"
        rests = ([j for j in range(block.rows) if j != i] for i in reversed(range(block.rows)))
        minors = (partial(_m_matrix, argument, name, block[rest, rest]) for rest in rests)
        return (
            argument.positive(title, ratio)
            and argument.either(*minors)
            and all(_m_matrix(argument, n, b) for n, b in blocks.items() if n != name)
        )

    def by_cases() -> bool:
        argument.say("Where R < 1:")
        if not all(_m_matrix(argument, n, block, below) for n, block in blocks.items()):
            return False
        argument.say("Where R > 1:")
        minors = {
            f"principal minor {[i + 1 for i in rows]} of -J on ({n})": determinant(-b[rows, rows])
            for n, b in blocks.items()
            for size in range(b.rows, 0, -1)
            for rows in map(list, combinations(range(b.rows), size))
        }
        if not _one_negative(argument, minors, above):
            return False
        # On the surface R = 1 only terms of higher order in eps are left to decide.
        lowest = {k: m if limit is None else argument.leading(m) for k, m in minors.items()}
        if limit is not None and stated.has(EPS):
            neutral = (compare(sp.Le, minor) for minor in lowest.values())
            either = sp.Or(*neutral, compare(sp.Le, stated - 1), evaluate=False)
            if not argument.shows("Where R = 1, decay is not of order 1", either, at_one):
                return False
        return all(
            argument.shows(f"Where R = 1, {title}", compare(sp.Ge, minor), at_one)
            for title, minor in lowest.items()
        )

    argument.say(f"Let R = {text(formula)}.")
    if not argument.either(*(partial(by_determinant, name) for name in blocks), by_cases):
        return False
    argument.say("J is Metzler, so by these minors it is stable if R < 1, unstable if R > 1.")
    if limit is None:
        return argument.say("Where R = 1, no eigenvalue is positive.")
    return argument.say("The surface R = 1, where terms of order eps decide, is left out.")
