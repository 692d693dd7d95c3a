"""The theorems of Appendices A and B, each tried on several systems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from twoscale.checks.manifold import Manifold
from twoscale.checks.order import Order
from twoscale.checks.relation import Relation
from twoscale.checks.tikhonov import Tikhonov
from twoscale.model.claims import Claim
from twoscale.model.domain import Domain, Number, drawn
from twoscale.model.model import Model
from twoscale.model.scope import condition, formula
from twoscale.model.symbols import EPS, TAU, initial

_FOREVER = (sp.S.Zero, sp.oo)
_DISEASE_FREE = {"beta_h": "1.1", "beta_v": "0.05"}


@dataclass(frozen=True)
class Example:
    """A system (A.1) with its quasi-steady state, on a domain where Theorem B.2 applies."""

    model: Model
    domain: Domain
    phi: Mapping[sp.Symbol, sp.Expr]

    def fix(self, **values: Number) -> Example:
        return replace(self, domain=self.domain.fix(values))

    def order(
        self, order: int | None, interval: tuple[sp.Expr, sp.Expr] = _FOREVER, **keys: Any
    ) -> Order:
        exponent = None if order is None else sp.Integer(order)
        return Order(
            model=self.model, domain=self.domain, order=exponent, interval=interval, **keys
        )

    def vanishes(self, *expressions: sp.Expr) -> Relation:
        zeros = (sp.Eq(e, 0, evaluate=False) for e in expressions)
        return Relation(model=self.model, domain=self.domain, holds=sp.And(*zeros, evaluate=False))

    @cached_property
    def u(self) -> list[sp.Symbol]:
        return [x for x in self.model.variables if x not in self.phi]

    @cached_property
    def v(self) -> list[sp.Symbol]:
        return list(self.phi)

    @cached_property
    def f(self) -> sp.Matrix:
        return sp.Matrix([self.model.derivative(x) for x in self.u])

    @cached_property
    def g(self) -> sp.Matrix:
        return sp.Matrix([EPS * self.model.derivative(y) for y in self.v])

    def at_phi(self, e: sp.Matrix) -> sp.Matrix:
        return e.xreplace({**self.phi, EPS: sp.S.Zero})

    @cached_property
    def h1(self) -> sp.Matrix:
        """The correction -g_v^-2 g_u f of (B.6), for a g without eps."""
        g_v = self.at_phi(self.g.jacobian(self.v))
        inverse = g_v.adjugate(method="laplace") / g_v.det(method="laplace")
        return -inverse * (inverse * (self.at_phi(self.g.jacobian(self.u)) * self.at_phi(self.f)))

    @cached_property
    def h(self) -> dict[sp.Symbol, sp.Expr]:
        return {y: self.phi[y] + EPS * h1 for y, h1 in zip(self.v, self.h1, strict=True)}

    def bulk(self, *, f_eps: bool = True) -> dict[sp.Symbol, sp.Expr]:
        """The right-hand side of (B.5)."""
        rates = self.at_phi(self.f) + EPS * self.at_phi(self.f.jacobian(self.v)) * self.h1
        if f_eps:
            rates += EPS * self.at_phi(self.f.diff(EPS))
        return dict(zip(self.u, rates, strict=True))

    def without_layer(self) -> Example:
        """Start at the quasi-steady state, where the shift (B.12) is 0."""
        start = {x: initial(x) for x in self.u}
        return self.fix(**{y.name: phi.xreplace(start) for y, phi in self.phi.items()})


def _example(name: str, phi: Mapping[str, str], *assume: str) -> Example:
    from twoscale.catalogue import model

    m = model(name)
    domain = m.domain.extend(assume=[condition(m, text) for text in assume])
    return Example(m, domain, {formula(m, y): formula(m, text) for y, text in phi.items()})


def theory_claims() -> list[Claim]:
    sis = _example("vector-sis", {"I_v": "phi"}, "R0 != 1")
    vectors = {"N_v": "V", "I_v": "phi"}
    malaria = _example("malaria", vectors, "R0 != 1", "mu_d <= r - mu_h")
    low_death = _example("malaria:low_death", vectors, "R0 != 1")
    general = _example("theory", {"y1": "x1", "y2": "w * x1 + x2^2"})
    # Appendix B asks that g be free of eps.
    plain = general.fix(e=0)
    return [
        *_tikhonov(sis, general),
        *_bulk(sis, low_death, plain),
        *_layers(sis, plain),
        *_orders(sis, malaria, plain, general),
    ]


def _tikhonov(sis: Example, general: Example) -> list[Claim]:
    t0 = drawn("t0", "0.1", "0.01", "1")
    parts: list[Order | Tikhonov] = []
    for s in (sis, general):
        end, late = s.model.final_time, replace(s, domain=s.domain.extend(t0))
        parts += [
            s.order(None, (sp.S.Zero, end), expansion=0, layer=False, variables=tuple(s.u)),
            late.order(None, (t0.symbol, end), expansion=0, layer=False, variables=tuple(s.v)),
            Tikhonov(model=s.model, domain=s.domain, end=end),
        ]
    return [
        Claim(
            id="theory/tikhonov",
            source="Theorem A.1",
            statement="Under Tikhonov's hypotheses the slow variables tend to the reduced solution "
            "uniformly on [0, T], and the fast ones to the quasi-steady state on [t0, T] for "
            "t0 > 0. Tried on (2.4) and on our test system.",
            parts=tuple(parts),
        ),
        Claim(
            id="theory/no-layer",
            source="Theorem A.1",
            statement="The fast variables tend to the quasi-steady state uniformly on [0, T].",
            parts=(
                sis.fix(**_DISEASE_FREE).order(
                    None,
                    (sp.S.Zero, sis.model.final_time),
                    expansion=0,
                    layer=False,
                    variables=tuple(sis.v),
                ),
            ),
            expect="refuted",
            finding="control",
            corrected_by="theory/first-order",
            note="In (2.4) with R0 < 1, I_v(0) lies 1505 above the quasi-steady state whatever eps "
            "is. This is the initial layer, which the theorem leaves out.",
        ),
        Claim(
            id="theory/infinite-time",
            source="Appendix A",
            statement="Tikhonov's hypotheses alone give convergence uniformly for t >= 0.",
            parts=(sis.fix(I_h=0).order(None, expansion=0, variables=tuple(sis.u)),),
            expect="refuted",
            finding="control",
            corrected_by="theory/first-order",
            note="In (2.4) with I_h(0) = 0 the reduced solution stays at 0, while infected vectors "
            "take the full one to 4820 hosts. The paper rightly adds (B.15).",
        ),
    ]


def _invariance(s: Example) -> Relation:
    """The terms in 1 and eps of g(u, h) - eps h_u f(u, h) vanish.

    To that order h_u f(u, h) is phi_u f(u, phi), which spares the derivatives of h1.
    """
    phi = sp.Matrix([s.phi[y] for y in s.v])
    defect = s.g.xreplace(s.h) - EPS * phi.jacobian(s.u) * s.at_phi(s.f)
    return s.vanishes(*(e.xreplace({EPS: 0}) for e in (*defect, *defect.diff(EPS)) if e != 0))


def _bulk(sis: Example, low_death: Example, plain: Example) -> list[Claim]:
    systems = (sis, low_death, plain)
    two = sp.Integer(2)
    return [
        Claim(
            id="theory/bulk",
            source="(B.1) to (B.6)",
            statement="With h1 = -g_v^-2*g_u*f, v = phi + eps*h1 gives the slow manifold with "
            "error O(eps^2). From v(0) = phi(u(0)), the solution of U' = f + eps*(f_v*h1 + f_eps) "
            "gives u with error O(eps^2). Tried on (2.33) and on our test system, and the "
            "manifold also on (2.4).",
            parts=(
                *(s.without_layer().order(2, reduced=s.bulk()) for s in (low_death, plain)),
                *(
                    Manifold(model=s.model, domain=s.domain, formulas=s.h, order=two)
                    for s in systems
                ),
            ),
        ),
        Claim(
            id="theory/bulk-without-f-eps",
            source="(B.5)",
            statement="The bulk equation keeps its error O(eps^2) without the term eps*f_eps.",
            parts=(low_death.without_layer().order(2, reduced=low_death.bulk(f_eps=False)),),
            expect="refuted",
            finding="control",
            corrected_by="theory/bulk",
            note="In (2.33) that term holds the deaths from the disease; the error is only O(eps).",
        ),
        Claim(
            id="theory/fenichel",
            source="Appendix B",
            statement="The graph of h = phi + eps*h1 from (B.6) solves the invariance equation "
            "g(u, h) = eps*h_u*f(u, h) through the terms in eps. Tried on (2.4), (2.33) and our "
            "test system.",
            parts=tuple(_invariance(s) for s in systems),
        ),
    ]


def _layer_parts(s: Example, q_names: list[str], p_names: list[str]) -> tuple[Order, Relation]:
    """The named formulas solve (B.9) and (B.10), and with (B.12) give u to second order."""
    q, p = (sp.Matrix([formula(s.model, n) for n in names]) for names in (q_names, p_names))
    start = {x: initial(x) for x in s.u}
    rest = sp.Matrix([s.phi[y] for y in s.v]).xreplace(start)
    moving = {**start, **dict(zip(s.v, rest + q, strict=True)), EPS: sp.S.Zero}
    first = {TAU: sp.S.Zero}
    equations = s.vanishes(
        *(q.diff(TAU) - s.g.xreplace(moving)),
        *(rest + q.xreplace(first) - sp.Matrix([initial(y) for y in s.v])),
        *(p.diff(TAU) - s.f.xreplace(moving) + s.at_phi(s.f).xreplace(start)),
    )
    terms = dict(zip(s.u, p, strict=True))
    order = s.order(
        2,
        reduced=s.bulk(),
        start={x: initial(x) - EPS * p1.xreplace(first) for x, p1 in terms.items()},
        approximation={x: x + EPS * p1 for x, p1 in terms.items()},
    )
    return order, equations


def _layers(sis: Example, plain: Example) -> list[Claim]:
    # By theory/layers, p1(a) is minus the integral from a to infinity.
    shrinking = "abs(at(p1, tau = -200) - at(p1, tau = -100)) <= abs(at(p1, tau = -100) + s)"
    return [
        Claim(
            id="theory/layers",
            source="(B.7) to (B.12)",
            statement="Let q0 solve (B.9), and let p1 be minus the integral of f(u(0), phi + q0) - "
            "f(u(0), phi) from tau to infinity. If U solves (B.5) from u(0) - eps*p1(0), then "
            "u = U + eps*p1 + O(eps^2). Tried on our test system; vector-sis/layers and "
            "vector-sis/slow-order are the same for (2.4).",
            parts=_layer_parts(plain, ["q_1", "q_2"], ["p_1", "p_2"]),
        ),
        Claim(
            id="theory/b10-as-given",
            source="(B.10)",
            statement="The integral in (B.10) converges when taken from -infinity. In (2.4), its "
            "part over [-200, -100] is then no larger than its part over [-100, 0].",
            parts=(
                Relation(model=sis.model, domain=sis.domain, holds=condition(sis.model, shrinking)),
            ),
            expect="refuted",
            finding="misprint",
            impact="detail",
            corrected_by="theory/layers",
            note="As transcribed, the lower limit is -infinity for tau. The integrand grows like "
            "exp(-k*tau), and from -200 the formula already gives -1.4e8. (B.11) and (2.14) use "
            "the right limit.",
        ),
    ]


def _orders(sis: Example, malaria: Example, plain: Example, general: Example) -> list[Claim]:
    return [
        Claim(
            id="theory/first-order",
            source="Theorem B.2",
            statement="Under (B.13) and (B.15), the reduced solution and the layer term q0 give "
            "all variables with error O(eps), uniformly for t >= 0. Tried on (2.4) and on our "
            "test system.",
            note="The term to add is q0, the solution of (A.6) less its limit.",
            parts=tuple(s.order(1, expansion=0) for s in (sis, general)),
        ),
        Claim(
            id="theory/second-order",
            source="Theorem B.2",
            statement="Under (B.13) and (B.15), the Chapman-Enskog approximation with its layer "
            "terms has error O(eps^2) in all variables, uniformly for t >= 0. Tried on (2.4), "
            "(2.19) and our test system.",
            note="The theorem's 'exponential dichotomy' must be read as exponential stability; "
            "see vector-sis/no-infected-hosts.",
            parts=tuple(s.order(2, expansion=1) for s in (sis, malaria, plain)),
        ),
        Claim(
            id="theory/third-order",
            source="Appendix B, carried one step further",
            statement="Carried through eps^2, the Chapman-Enskog approximation has error O(eps^3), "
            "uniformly for t >= 0. Tried on (2.4) and on our test system, with eps in its g.",
            parts=tuple(s.order(3, expansion=2) for s in (sis, general)),
        ),
    ]
