"""Claims. A claim is one or more parts, all of which must hold.

A check sees a part only, so it cannot know what verdict is expected.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import ClassVar, Literal, NamedTuple, Self

import sympy as sp

from twoscale.model.context import Context, System
from twoscale.model.domain import Domain
from twoscale.model.entry import Entry
from twoscale.model.model import Model, Typed
from twoscale.model.printer import text
from twoscale.model.restate import changed, with_formulas, writing_out
from twoscale.model.small_eps import has_slow_variables, slow_time, slowed, slowed_rate, slowed_time
from twoscale.model.solution_value import solution_values
from twoscale.model.symbols import EPS, TAU, T, symbols_of
from twoscale.verdict import Outcome, Settings

Formulas = Mapping[sp.Symbol, sp.Expr]
Finding = Literal["misprint", "gap", "false", "remark", "control"]
Impact = Literal["result", "proof", "detail"]


class Line(NamedTuple):
    """Words, and the formulas that follow them, in the syntax of a model file."""

    words: str
    formulas: tuple[str, ...] = ()


class GivenState(NamedTuple):
    """The values that a part gives to the variables of its system, and perhaps to others."""

    part: SystemPart
    values: Formulas
    # Whether they are limits as eps tends to 0.
    at_limit: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPart:
    """A statement about a model. Each kind of claim is a subclass, in its folder of `checks`.

    `domain` is the model's, after the claim's `with` and `assume`. Formulas may hold the model's
    variables, the slow variables of `model.form`, the domain's symbols, t, tau and eps.
    """

    kind: ClassVar[str]
    # The kind's own keys in a model file.
    keys: ClassVar[tuple[str, ...]] = ()
    # The fields with the formulas that the claim states, as against its hypotheses.
    stated: ClassVar[tuple[str, ...]] = ()
    # The module in the kind's folder that has the function `check(part, settings)`.
    checker: ClassVar[str] = "check"
    # Whether the kind has a meaning only as eps tends to 0.
    asymptotic: ClassVar[bool] = False
    # Whether its check needs no solve.
    quick: ClassVar[bool] = False
    # Whether it is judged at the nominal case alone.
    nominal: ClassVar[bool] = False
    # Whether the state, t, tau and eps are coordinates of its draws, as the parameters are.
    pointwise: ClassVar[bool] = False
    # Whether its check applies --digits.
    takes_digits: ClassVar[bool] = False
    # The fields that hold times, and those that hold rates of change. They scale with the time.
    time_fields: ClassVar[tuple[str, ...]] = ()
    rate_fields: ClassVar[tuple[str, ...]] = ()

    model: Model
    domain: Domain
    typed: Typed = field(default_factory=Typed)

    @classmethod
    def read(cls, entry: Entry, c: Context) -> Self:
        """Return the part that a table of a model file states. Raises InputError."""
        raise NotImplementedError

    def lines(self) -> list[Line]:
        """Return what the part says. The first line can stand alone."""
        raise NotImplementedError

    def where(self) -> tuple[str, ...]:
        """Return the definitions that `lines` needs."""
        return self.typed.used(formula for line in self.lines() for formula in line.formulas)

    @property
    def limit(self) -> str:
        """What ties the part to the limit eps -> 0, in words; "" if it can take a fixed eps."""
        return f"a claim of the kind '{self.kind}'" if self.asymptotic else ""

    @property
    def follows_solutions(self) -> bool:
        """Whether the check starts from the initial values, at an eps of its own choice."""
        return bool(solution_values(self.expressions))

    @property
    def varied(self) -> sp.Symbol | None:
        """The parameter that the check moves itself, whatever its range."""
        return None

    def given_state(self, values: Mapping[str, Fraction]) -> GivenState | None:
        """Return the state that the part gives under these values of --set, if it gives one."""
        return None

    @property
    def needs_slow_time(self) -> bool:
        """Whether the part is judged on the twin of its model, if that is in fast time."""
        if self.limit or self.model.final_time.has(EPS):
            return True
        return not self.pointwise and has_slow_variables(self.model)

    def in_slow_time(self) -> Self:
        """Return the part on the twin of its model. Raises ReductionError if it has none."""
        # tau/t has no value at t = 0, although t cancels.
        part = with_formulas(self, writing_out({TAU: T / EPS}))
        slow = {name: changed(getattr(part, name), slowed_time) for name in self.time_fields}
        slow |= {name: changed(getattr(part, name), slowed_rate) for name in self.rate_fields}
        return replace(with_formulas(part, slowed), model=slow_time(self.model), **slow)

    @property
    def inlined(self) -> frozenset[str]:
        """The quantities whose formulas `diff` or `at` has written out. --set cannot reach them."""
        return self.typed.inlined.get("", frozenset())

    @property
    def expressions(self) -> list[sp.Basic]:
        """Every formula and condition in the part's own fields."""
        values = (getattr(self, f.name) for f in fields(self))
        groups = (
            v.values() if isinstance(v, Mapping) else v if isinstance(v, tuple) else (v,)
            for v in values
        )
        return [e for group in groups for e in group if isinstance(e, sp.Basic)]

    def shown(self, e: sp.Basic) -> str:
        """Return a formula as its author typed it."""
        return " ".join((self.typed.formulas.get(e) or text(e)).split())

    def equations(self, formulas: Formulas, left: str = "{}") -> tuple[str, ...]:
        return tuple(f"{left.format(x)} == {self.shown(e)}" for x, e in formulas.items())


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemPart(ModelPart):
    """A statement about the solutions of the full system, or of the reduced one."""

    system: System = "full"
    # The reduced system has its terms through this power of eps.
    expansion: int = 0

    @property
    def limit(self) -> str:
        return "a claim about the reduced system" if self.system == "reduced" else ""

    @property
    def is_reduced(self) -> bool:
        """Whether the system differs from the full one. tau is t/eps, so it has a limit too."""
        return self.system == "reduced" and not symbols_of(self.model.rhs).isdisjoint((EPS, TAU))

    @property
    def of_system(self) -> str:
        terms = f" through eps^{self.expansion}" if self.expansion else ""
        return f" of the reduced system{terms}" if self.system == "reduced" else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Custom:
    """A check written in Python, for what a file cannot say. `domain` is what it searches."""

    kind: str
    run: Callable[[Domain, Settings], Outcome]
    domain: Domain = field(default_factory=Domain)

    def lines(self) -> list[Line]:
        return [Line(f"a check of the kind '{self.kind}', written in Python")]

    def shown(self, e: sp.Basic) -> str:
        return text(e)


Part = ModelPart | Custom


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """A statement with its source and what we expect of it. `id` is `<model name>/<claim id>`."""

    id: str
    parts: tuple[Part, ...]
    statement: str = ""
    source: str = ""
    expect: Literal["holds", "refuted"] = "holds"
    finding: Finding | None = None
    impact: Impact | None = None
    # A headline. The findings that share it are reported as one.
    cause: str = ""
    # A full claim id.
    corrected_by: str | None = None
    # For a reviewer: what the finding means, and whether the theorem survives it.
    note: str = ""

    @property
    def kind(self) -> str:
        """The kind of the first part, which is the main one."""
        return self.parts[0].kind


def big_o(order: sp.Rational | float) -> str:
    if order == 1:
        return "O(eps)"
    if isinstance(order, int | float):
        return f"O(eps^{order:g})"
    return f"O(eps^{order})" if order.is_Integer else f"O(eps^({order}))"
