"""Claims. A claim is one or more parts, all of which must hold.

A check sees a part only, so it cannot know what verdict is expected.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import sympy as sp

from twoscale.model.domain import Domain
from twoscale.model.model import Model, Typed
from twoscale.verdict import Outcome, Settings

Formulas = Mapping[sp.Symbol, sp.Expr]
System = Literal["full", "reduced"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelPart:
    """A statement about a model. `domain` is the model's, after the claim's `with` and `assume`.

    Formulas may hold the model's variables, the slow variables of `model.form`, the domain's
    symbols, t, tau and eps.
    """

    kind: ClassVar[str]
    # Whether the kind has a meaning only as eps tends to 0.
    asymptotic: ClassVar[bool] = False
    model: Model
    domain: Domain
    typed: Typed = field(default_factory=Typed)

    @property
    def limit(self) -> str:
        """What ties the part to the limit eps -> 0, in words; "" if it can take a fixed eps."""
        if getattr(self, "system", "full") == "reduced":
            return "a claim about the reduced system"
        return f"a claim of the kind '{self.kind}'" if self.asymptotic else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Order(ModelPart):
    """The error over `interval` is O(eps^order); an order of None means that it tends to 0."""

    kind = "order"
    asymptotic = True
    order: sp.Rational | None
    interval: tuple[sp.Expr, sp.Expr]
    # What is compared; empty means all that the approximation gives.
    variables: tuple[sp.Symbol, ...] = ()
    expansion: int | None = None
    layer: bool = True
    reduced: Formulas = field(default_factory=dict)
    start: Formulas = field(default_factory=dict)
    approximation: Formulas = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Manifold(ModelPart):
    kind = "manifold"
    asymptotic = True
    formulas: Formulas
    order: sp.Rational


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer(ModelPart):
    kind = "layer"
    asymptotic = True
    formulas: Formulas


@dataclass(frozen=True, eq=False, kw_only=True)
class Invariant(ModelPart):
    kind = "invariant"
    # Each is one comparison: <, <=, >, >= or ==.
    constraints: tuple[sp.Basic, ...]
    system: System = "full"


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(ModelPart):
    kind = "r0"
    formula: sp.Expr
    disease_free: Formulas
    infected: tuple[sp.Symbol, ...]
    system: System = "full"


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedThreshold(ModelPart):
    """The R0 that twoscale derives is the threshold of the model's infection."""

    kind = "r0"


@dataclass(frozen=True, eq=False, kw_only=True)
class Equilibrium(ModelPart):
    kind = "equilibrium"
    point: Formulas
    stability: Literal["stable", "unstable", "global"] | None = None
    system: System = "full"


@dataclass(frozen=True, eq=False, kw_only=True)
class Relation(ModelPart):
    kind = "relation"
    # Unevaluated comparisons, perhaps joined by And and Or.
    holds: sp.Basic


@dataclass(frozen=True, eq=False, kw_only=True)
class Value(ModelPart):
    kind = "value"
    expression: sp.Expr
    printed: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Tikhonov(ModelPart):
    """Tikhonov's hypotheses hold along the reduced solution, up to the time `end`."""

    kind = "tikhonov"
    asymptotic = True
    end: sp.Expr


@dataclass(frozen=True, eq=False, kw_only=True)
class Custom:
    """A check written in Python, for what a file cannot say. `domain` is what it searches."""

    kind: str
    run: Callable[[Domain, Settings], Outcome]
    domain: Domain = field(default_factory=Domain)


Part = ModelPart | Custom


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim:
    """A statement with its source and what we expect of it. `id` is `<model name>/<claim id>`."""

    id: str
    parts: tuple[Part, ...]
    statement: str = ""
    source: str = ""
    expect: Literal["holds", "refuted"] = "holds"
    finding: Literal["misprint", "gap", "false", "control"] | None = None
    # A full claim id.
    corrected_by: str | None = None
    # For a reviewer: what the finding means, and whether the theorem survives it.
    note: str = ""

    @property
    def kind(self) -> str:
        """The kind of the first part, which is the main one."""
        return self.parts[0].kind
