"""Proofs about a state of a system with constant rates: Routh-Hurwitz and M-matrix criteria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations

import sympy as sp

from twoscale.checks.dynamics.argument import Argument, Certificate, compare, singularities
from twoscale.checks.dynamics.flow import Flow, factored
from twoscale.checks.dynamics.linear import Linearisation
from twoscale.model.printer import text
from twoscale.model.symbols import EPS, T
from twoscale.proof.hurwitz import determinant, routh_terms

# Symbolic determinants of larger blocks do not end within the budget.
LARGEST_BLOCK = 7


def prove_equilibrium(
    flow: Flow, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> Certificate | None:
    argument = Argument(flow.domain)
    return argument.concluded(lambda: _at_rest(argument, flow, state, terms))


def prove_stability(
    linear: Linearisation, terms: Mapping[str, sp.Expr], stability: str
) -> Certificate | None:
    """Lyapunov's first method: the eigenvalues decide, if the rates are smooth at the point."""
    flow, argument = linear.flow, Argument(linear.flow.domain)
    if flow.varies([*flow.rhs, *linear.state]):
        return None

    def steps() -> bool:
        if not (_at_rest(argument, flow, linear.state, terms) and _smooth(argument, linear)):
            return False
        blocks = _blocks(argument, linear)
        if stability == "stable":
            return all(_hurwitz(argument, name, block) for name, block in blocks.items())
        return _unstable(argument, blocks)

    return argument.concluded(steps)


def prove_threshold(
    linear: Linearisation, formula: sp.Expr, terms: Mapping[str, sp.Expr]
) -> Certificate | None:
    """A Metzler matrix J is stable exactly when the leading minors of -J are positive, and it has
    a positive eigenvalue if a principal minor of -J is negative (Perron and Frobenius).
    """
    argument = Argument(linear.flow.domain)
    formula = formula.xreplace({EPS: sp.S.Zero})
    if linear.varies or formula.has(sp.nan, sp.zoo):
        return None

    def steps() -> bool:
        argument.say("The state is free of infection, and solves the equations as eps tends to 0.")
        known = linear.flow.domain.eliminate
        limits = {name: known(term).xreplace({EPS: sp.S.Zero}) for name, term in terms.items()}
        if not (
            all(argument.vanishes(*pair) for pair in limits.items()) and _smooth(argument, linear)
        ):
            return False
        if not _have_values(argument, [formula, *linear.state]):
            return False
        blocks = _blocks(argument, linear)
        return all(_metzler(argument, block) for block in blocks.values()) and _threshold(
            argument, blocks, formula
        )

    return argument.concluded(steps)


def _at_rest(
    argument: Argument, flow: Flow, state: Sequence[sp.Expr], terms: Mapping[str, sp.Expr]
) -> bool:
    point = ", ".join(f"{x} = {text(e)}" for x, e in zip(flow.variables, state, strict=True))
    argument.say(f"At {point}, every equation holds identically.")
    return _have_values(argument, state) and all(
        argument.vanishes(name, term) for name, term in terms.items()
    )


def _have_values(argument: Argument, formulas: Iterable[sp.Expr]) -> bool:
    """Putting a formula into another may cancel the very divisor that can be 0."""
    return all(
        argument.shows("This has a value", sp.Eq(e, e, evaluate=False))
        for e in formulas
        if singularities([e]) != []
    )


def _smooth(argument: Argument, linear: Linearisation) -> bool:
    flow = linear.flow
    faults = singularities(flow.rhs[i] for i in linear.free)
    if faults is None:
        return False
    for kind, where in faults:
        if where.free_symbols.isdisjoint(flow.variables) and (kind != "pole" or where == EPS):
            continue
        value, title = flow.at(where, linear.state), f"The rates are smooth there ({kind})"
        value = flow.domain.eliminate(value) if value.has(T) else value
        signs = (1,) if kind in ("root", "power") else (1, -1)
        if not any(argument.positive(title, sign * value) for sign in signs):
            return False
    return True


def _blocks(argument: Argument, linear: Linearisation) -> dict[str, sp.Matrix]:
    """Return the diagonal blocks of the Jacobian's triangular form, which hold its eigenvalues."""
    known = linear.flow.domain.eliminate
    matrix = linear.matrix.applyfunc(lambda e: factored(known(e) if e.has(T) else e))
    names = [linear.flow.variables[i].name for i in linear.free]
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


def _threshold(argument: Argument, blocks: Mapping[str, sp.Matrix], formula: sp.Expr) -> bool:
    if any(block.rows > LARGEST_BLOCK for block in blocks.values()):
        return False
    formula = _without_roots(argument, formula)
    below, above = ([compare(kind, formula - 1)] for kind in (sp.Lt, sp.Gt))

    def by_determinant(name: str) -> bool:
        """The usual case: all else is stable, and det(-J) is a positive multiple of 1 - R."""
        block = blocks[name]
        ratio = factored(argument.leading(determinant(-block)) / (1 - formula))
        title = f"For small eps, det(-J) on ({name}) has the sign of 1 - R, as their ratio shows"
        rests = ([j for j in range(block.rows) if j != i] for i in reversed(range(block.rows)))
        minors = (partial(_m_matrix, argument, name, block[rest, rest]) for rest in rests)
        return (
            argument.shows(title, compare(sp.Gt, ratio))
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
        return _one_negative(argument, minors, above)

    argument.say(f"Let R = {text(formula)}.")
    return argument.either(*(partial(by_determinant, name) for name in blocks), by_cases) and (
        argument.say("J is Metzler, so by these minors it is stable if R < 1, unstable if R > 1.")
    )
