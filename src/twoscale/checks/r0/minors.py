"""Proofs that a formula is the threshold of infection, by the minors of a Metzler matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations, islice

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, UnprovableError, compare
from twoscale.certificates.stability import (
    LARGEST_BLOCK,
    at_rest,
    diagonal_blocks,
    have_values,
    is_m_matrix,
    is_metzler,
    nonzero,
    one_negative,
    smooth_at,
)
from twoscale.dynamics.invasion import Invasion
from twoscale.dynamics.residual import exact_terms
from twoscale.dynamics.vector_field import factored
from twoscale.model.constants import replaced
from twoscale.model.printer import text
from twoscale.model.smoothness import (
    bare,
    is_continuous,
    is_smooth,
    nodes_of,
    own_domain,
    switches,
)
from twoscale.model.symbols import EPS, PHASE, Mean, T, differentiate, symbols_of
from twoscale.proof.hurwitz import determinant
from twoscale.search.sampler import Sampler

# Draws at which R may be shown not to be 1. The first, the nominal case, may be the threshold.
WITNESSES = 8


def prove_threshold(linear: Invasion, formula: sp.Expr) -> Certificate | None:
    """A Metzler matrix J is stable exactly when the leading minors of -J are positive, and it has
    a positive eigenvalue exactly when a principal minor of -J is negative (Berman and Plemmons
    1994, chapter 6). A class with periodic rates that feeds only itself grows at its mean rate.
    """
    argument = Argument(linear.field.domain)

    def steps() -> bool:
        if (exact := disease_free(argument, linear, formula)) is None:
            return False
        blocks = diagonal_blocks(argument, exact)
        if linear.periodic:
            argument.say("J is triangular, so its Floquet exponents are the means of its diagonal.")
            blocks = {name: averaged(argument, linear, block) for name, block in blocks.items()}
        stated = by_terms(argument.domain.eliminate(formula)) if linear.periodic else formula
        return all(is_metzler(argument, block) for block in blocks.values()) and _threshold(
            argument, blocks, bare(stated), has_eps=linear.stiff or formula.has(EPS)
        )

    return argument.concluded(steps)


def disease_free(argument: Argument, linear: Invasion, formula: sp.Expr) -> Invasion | None:
    """Return the linearisation at the disease-free solution, if it is shown to decide growth.

    The rates of infection must be constant, or else periodic and free of eps.
    """
    field = linear.field
    formulas = [*(field.rhs[i] for i in linear.free), *linear.state]
    if field.varies(formulas) and not (
        linear.periodic and not linear.stiff and are_periodic(argument, linear, formulas)
    ):
        return None
    argument.say("The state is free of infection.")
    exact = _disease_free_solution(argument, linear) if linear.is_limit else linear
    if exact is None or not have_values(argument, [formula, *linear.state]):
        return None
    terms = {f"The infected {x}": field.at(x, exact.state) for x in linear.positive}
    terms |= exact_terms(field, exact.state)
    rates = [field.rhs[i] for i in exact.free]
    shown = at_rest(argument, field, exact.state, terms) and smooth_at(argument, exact, rates)
    return exact if shown else None


def are_periodic(argument: Argument, linear: Invasion, formulas: Sequence[sp.Expr]) -> bool:
    """Time occurs only in sines and cosines that turn a whole number of times in the period."""
    known, period = argument.domain.eliminate, linear.field.model.period
    if any(len(group) > 1 for group in linear.matrix.strongly_connected_components()):
        return False
    formulas = [known(e) for e in formulas]
    waves = {w for e in formulas for w in e.atoms(sp.sin, sp.cos) if T in w.free_symbols}
    turns = {w: sp.cancel(differentiate(w.args[0], T) * known(period) / (2 * sp.pi)) for w in waves}
    whole = {w: sp.Dummy() for w, n in turns.items() if n.is_Integer and w.args[0].is_polynomial(T)}
    return (
        T not in symbols_of(e.xreplace(whole) for e in formulas)
        and is_continuous(linear.matrix, [T])
        and argument.positive("The rates are periodic, with a positive period", period)
        and have_values(argument, linear.matrix)
    )


def averaged(argument: Argument, linear: Invasion, matrix: sp.Matrix) -> sp.Matrix:
    """Return the means of the diagonal over the period."""
    known, period = argument.domain.eliminate, linear.field.model.period
    if any(T in mean.free_symbols for mean in known(matrix).atoms(Mean)):
        # The time of a state inside a mean is not that which the mean runs over.
        raise UnprovableError
    means = (Mean(replaced(known(e), {T: PHASE}), known(period)) for e in matrix.diagonal())
    return sp.diag(*map(by_terms, means))


def by_terms(e: sp.Expr) -> sp.Expr:
    """Write each mean as a combination of the means of its terms, so that equal ones cancel."""

    def opened(f: sp.Expr, period: sp.Expr) -> sp.Expr:
        terms = sp.Add.make_args(sp.expand_mul(f, deep=False) if f.is_Mul else f)
        if len(terms) > 1:
            return sp.Add(*(opened(term, period) for term in terms))
        constant, wave = f.as_independent(PHASE, as_Add=False)
        return constant * Mean(wave, period)

    return e.xreplace({m: opened(*m.args) for m in e.atoms(Mean) if not m.args[0].has(Mean)})


def _disease_free_solution(argument: Argument, linear: Invasion) -> Invasion | None:
    """Take one Newton step, which is exact if the rates without infection are affine."""
    rates, slopes, basis = (linear.field.at(m, linear.state) for m in linear.newton_system)
    if not 0 < slopes.rows <= LARGEST_BLOCK or (det := determinant(slopes)) == 0:
        return None
    columns = (
        slopes[:, :k].row_join(rates).row_join(slopes[:, k + 1 :]) for k in range(slopes.rows)
    )
    step = (basis * sp.Matrix([determinant(m) / det for m in columns])).applyfunc(factored)
    if not all(tends_to_zero(argument, e) for e in step):
        return None
    argument.say("It is the limit, as eps tends to 0, of the following solution.")
    state = [factored(x - e) for x, e in zip(linear.state, step, strict=True)]
    return Invasion(linear.field, state, linear.positive)


def tends_to_zero(argument: Argument, e: sp.Expr) -> bool:
    if not e.is_rational_function(EPS):
        return False
    above, below = (replaced(part, {EPS: sp.S.Zero}) for part in sp.fraction(sp.together(e)))
    return e == 0 or (
        argument.vanishes("The correction is of order eps", above)
        and nonzero(argument, "Its divisor stays away from 0", below)
    )


def _without_roots(argument: Argument, formula: sp.Expr) -> sp.Expr:
    """Return a power of the formula that lies on the same side of 1 and has no outer root."""
    powers = [f.as_base_exp()[1] for f in sp.Mul.make_args(formula)]
    power = sp.ilcm(1, 1, *(p.q for p in powers if p.is_Rational))
    if power > 1 and argument.shows("The formula is not negative", compare(sp.Ge, formula)):
        return formula**power
    return formula


def _is_one_on_no_region(argument: Argument, formula: sp.Expr) -> bool:
    """Each branch of the formula is rational and not 1 at some point, or is strictly monotone."""
    formula = argument.domain.eliminate(formula)
    drawn = [q.symbol for q in argument.domain.ranged if q.symbol in formula.free_symbols]
    for kink in sp.ordered(formula.atoms(sp.Min, sp.Max)):
        return all(_is_one_on_no_region(argument, replaced(formula, {kink: a})) for a in kink.args)
    if not drawn or (formula.is_rational_function(*drawn) and is_smooth([formula], drawn)):
        # Its form does not tell: (b + log(6))/(b + log(2) + log(3)) is 1 everywhere.
        points = islice(Sampler(argument.domain, 0).points(), WITNESSES)
        gaps = (replaced(formula, {x: point.exact[x] for x in drawn}) - 1 for point in points)
        return any(nonzero(argument, "R is not 1 everywhere, as one point shows", e) for e in gaps)
    slopes = (differentiate(formula, x) for x in drawn)
    return not switches([formula], drawn) and any(
        nonzero(argument, "R is strictly monotone in one quantity", e) for e in slopes
    )


def limit_of(argument: Argument, formula: sp.Expr) -> sp.Expr | None:
    """Return the formula at eps = 0, if it is continuous there and is 1 on surfaces only."""
    at_zero = {EPS: sp.S.Zero}
    parts = [replaced(e, at_zero) for e in nodes_of([formula]) if e.has(EPS) and own_domain(e)]
    if not (is_continuous([formula], [EPS]) and have_values(argument, parts)):
        return None
    limit = replaced(formula, at_zero)
    return limit if _is_one_on_no_region(argument, limit) else None


def _threshold(
    argument: Argument, blocks: Mapping[str, sp.Matrix], formula: sp.Expr, *, has_eps: bool
) -> bool:
    if any(block.rows > LARGEST_BLOCK for block in blocks.values()):
        return False
    stated = formula = _without_roots(argument, formula)
    limit = limit_of(argument, formula) if has_eps else None
    formula = formula if limit is None else limit
    below, at_one, above = ([compare(kind, formula - 1)] for kind in (sp.Lt, sp.Eq, sp.Gt))

    def by_determinant(name: str) -> bool:
        """The usual case: all else is stable, and det(-J) is a positive multiple of 1 - R."""
        block = blocks[name]
        det = determinant(-block)
        ratio = factored((det if limit is None else argument.leading(det)) / (1 - formula))
        title = f"For small eps, det(-J) on ({name}) has the sign of 1 - R, as their ratio shows"
        rests = ([j for j in range(block.rows) if j != i] for i in reversed(range(block.rows)))
        minors = (partial(is_m_matrix, argument, name, block[rest, rest]) for rest in rests)
        return (
            argument.positive(title, ratio)
            and argument.either(*minors)
            and all(is_m_matrix(argument, n, b) for n, b in blocks.items() if n != name)
        )

    def by_cases() -> bool:
        argument.say("Where R < 1:")
        if not all(is_m_matrix(argument, n, block, below) for n, block in blocks.items()):
            return False
        argument.say("Where R > 1:")
        minors = {
            f"principal minor {[i + 1 for i in rows]} of -J on ({n})": determinant(-b[rows, rows])
            for n, b in blocks.items()
            for size in range(b.rows, 0, -1)
            for rows in map(list, combinations(range(b.rows), size))
        }
        if not one_negative(argument, minors, above):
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
