"""Proofs about a state of a system with constant rates: Routh-Hurwitz and M-matrix criteria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, compare
from twoscale.dynamics.regularity import partial_terms
from twoscale.dynamics.stability import Linearisation
from twoscale.dynamics.vector_field import VectorField, factored
from twoscale.model.functions import Kind
from twoscale.model.printer import text
from twoscale.model.smoothness import (
    bare,
    domain_conditions,
    is_continuous,
    singularities,
)
from twoscale.model.symbols import EPS, T
from twoscale.proof.hurwitz import determinant, routh_terms

# Symbolic determinants of larger blocks do not end within the budget.
LARGEST_BLOCK = 7


def prove_equilibrium(
    field: VectorField, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> Certificate | None:
    argument = Argument(field.domain)
    return argument.concluded(lambda: at_rest(argument, field, state, terms))


def prove_stability(
    linear: Linearisation, terms: Mapping[str, sp.Expr], stability: str
) -> Certificate | None:
    """Lyapunov's first method: the eigenvalues decide, if the rates are smooth at the point."""
    field, argument = linear.field, Argument(linear.field.domain)
    if field.varies([*field.rhs, *linear.state]):
        return None

    def steps() -> bool:
        rests = at_rest(argument, field, linear.state, terms)
        if not (rests and smooth_at(argument, linear, field.rhs)):
            return False
        blocks = diagonal_blocks(argument, linear)
        if stability == "stable":
            return all(_hurwitz(argument, name, block) for name, block in blocks.items())
        return _unstable(argument, blocks)

    return argument.concluded(steps)


def nonzero(argument: Argument, title: str, e: sp.Expr) -> bool:
    return argument.positive(title, e) or argument.positive(title, -e)


def at_rest(
    argument: Argument, field: VectorField, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> bool:
    point = ", ".join(f"{x} = {text(e)}" for x, e in zip(field.variables, state, strict=True))
    argument.say(f"At {point}, every equation holds identically.")
    return (
        is_continuous(state, [T])
        and have_values(argument, [*state, *partial_terms(field, state)])
        and all(argument.vanishes(name, term) for name, term in terms.items())
    )


def have_values(argument: Argument, formulas: Iterable[sp.Expr]) -> bool:
    """Putting a formula into another may cancel the very divisor that can be 0."""
    return all(
        argument.shows("This has a value", sp.Eq(e, e, evaluate=False))
        for e in dict.fromkeys(formulas)
        if e != 1 / EPS and (domain_conditions([e]) or e.has(sp.nan, sp.zoo, sp.I))
    )


def smooth_at(argument: Argument, linear: Linearisation, rates: Sequence[sp.Expr]) -> bool:
    """The rates are analytic at the state, and the level set of the totals has its coordinates."""
    field = linear.field
    for kind, where in singularities(rates, field.variables):
        value, title = field.at(where, linear.state), f"The rates are smooth there ({kind})"
        value = field.domain.eliminate(value) if value.has(T) else value
        if kind in (Kind.POLE, Kind.KINK, Kind.JUMP):
            shown = nonzero(argument, title, value)
        else:
            shown = argument.positive(title, value)
        if not shown:
            return False
    return have_values(argument, linear.basis)


def diagonal_blocks(argument: Argument, linear: Linearisation) -> dict[str, sp.Matrix]:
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
        return block.rows > 2 and is_metzler(argument, block) and is_m_matrix(argument, name, block)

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
    return one_negative(argument, terms, ())


def one_negative(
    argument: Argument, terms: Mapping[str, sp.Expr], given: Sequence[sp.Basic]
) -> bool:
    if any(argument.positive(title, -term, given) for title, term in terms.items()):
        return True
    cases = [compare(sp.Lt, argument.leading(term)) for term in terms.values()]
    title = f"For small eps, one of these is negative ({'; '.join(terms)})"
    return len(cases) > 1 and argument.shows(title, sp.Or(*cases, evaluate=False), given)


def is_metzler(argument: Argument, block: sp.Matrix) -> bool:
    off = (block[i, j] for i in range(block.rows) for j in range(block.rows) if i != j)
    return all(
        argument.shows("Off the diagonal of J", compare(sp.Ge, entry))
        for entry in dict.fromkeys(off)
        if entry != 0
    )


def is_m_matrix(
    argument: Argument, name: str, block: sp.Matrix, given: Sequence[sp.Basic] = ()
) -> bool:
    return all(
        argument.positive(
            f"Leading minor {k} of -J on ({name})", determinant(-block[:k, :k]), given
        )
        for k in range(1, block.rows + 1)
    )
