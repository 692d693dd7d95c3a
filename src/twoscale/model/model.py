"""A model: its equations, written once as SymPy expressions, and what is known of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.split import SlowFast, split
from twoscale.model.symbols import EPS, TAU, T, differentiate, initial, symbols_of
from twoscale.model.tokens import normalise, tokenise

if TYPE_CHECKING:
    from twoscale.model.claims import Claim

DEFAULT_HORIZON = 10


@dataclass(frozen=True)
class Typed:
    """Formulas as their author typed them, before definitions were written out."""

    formulas: dict[sp.Basic, str] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    # The quantities whose formulas `diff` or `at` has written out, so that a new value would not
    # reach them: in each definition, and under "" in all other formulas.
    inlined: dict[str, frozenset[str]] = field(default_factory=dict)
    # Likewise the pairs (s, x) for which they have held s constant while x varied.
    held: dict[str, frozenset[tuple[sp.Symbol, sp.Symbol]]] = field(default_factory=dict)

    def used(self, formulas: Iterable[str]) -> tuple[str, ...]:
        """Return the definitions that the formulas use, and those that these use, as equations."""
        texts, used = list(formulas), {}
        for formula in texts:
            for token in tokenise(normalise(formula)):
                if token.text in self.definitions and token.text not in used:
                    used[token.text] = f"{token.text} == {self.definitions[token.text]}"
                    texts.append(self.definitions[token.text])
        return tuple(used.values())


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The system x' = rhs(t, tau, x, eps), with the variables in the file's order.

    Definitions are written out in every expression. Models compare by identity, so compiled
    forms can be cached on them.

    >>> import twoscale
    >>> model = twoscale.load("vector-sis")
    >>> model.variables
    (I_h, I_v)
    """

    name: str
    variables: tuple[sp.Symbol, ...]
    rhs: tuple[sp.Expr, ...]
    # Every parameter, and x(0) for every variable.
    domain: Domain
    definitions: Mapping[str, sp.Expr] = field(default_factory=dict)
    # For display: rhs with each rate left under its name, as in m1*S1. Empty if not known.
    written: tuple[sp.Expr, ...] = ()
    typed: Typed = field(default_factory=Typed)
    # The file's names for slow combinations of the variables.
    slow_names: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    title: str = ""
    source: str = ""
    period: sp.Expr | None = None
    horizon: sp.Expr | None = None
    nonnegative: bool = False
    infected: tuple[sp.Symbol, ...] = ()
    # The file's split for R0: the new infections of each infected variable.
    new_infections: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # The variables of the table [fast], whose formulas give eps times their rates.
    scaled: tuple[sp.Symbol, ...] = ()
    # What eps adds to x(0), once the model is restated for small eps and x(0) is the limit.
    offsets: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # How commands name the model: a file's path or a catalogue name.
    origin: str = ""
    # The file's text, which is all that a remote worker needs.
    text: str = ""
    claims: list[Claim] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(v.name for v in self.variables)}>"

    def _repr_html_(self) -> str:
        from twoscale.model.notebook import cell

        return cell(self)

    @cached_property
    def initial_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(initial(v) for v in self.variables)

    @property
    def starts(self) -> dict[sp.Symbol, sp.Expr]:
        """Each variable at t = 0."""
        return {x: initial(x) + self.offsets.get(x, 0) for x in self.variables}

    @cached_property
    def autonomous(self) -> bool:
        return not symbols_of(self.rhs) & {T, TAU}

    @property
    def final_time(self) -> sp.Expr:
        """The horizon, or else the period, or else a default."""
        given = self.horizon if self.horizon is not None else self.period
        return sp.Integer(DEFAULT_HORIZON) if given is None else given

    @cached_property
    def form(self) -> SlowFast:
        """The standard form. Raises ReductionError if the rates are not f + g/eps."""
        taken = {q.name for q in self.domain.quantities} | set(self.definitions)
        form = split(self.variables, self.rhs, self.slow_names, taken)
        return replace(form, offsets=self.offsets)

    def derivative(self, expression: sp.Expr) -> sp.Expr:
        """Return d/dt of an expression in the variables along the solutions of the model."""
        return rate_of_change(expression, self.variables, self.rhs)


def rate_of_change(e: sp.Expr, variables: Sequence[sp.Symbol], rhs: Sequence[sp.Expr]) -> sp.Expr:
    rates = {T: sp.S.One, TAU: 1 / EPS, **dict(zip(variables, rhs, strict=True))}
    return sp.Add(*(differentiate(e, x) * rates[x] for x in rates.keys() & e.free_symbols))
