"""Prove a set invariant by Nagumo's theorem.

Where the rates are locally Lipschitz, a closed set is invariant if the flow lies in its tangent
cone. That cone is given by the faces (dh/dt >= 0 where h = 0) for any polyhedron, and for a curved
set if some direction points strictly inside every curved face (Mangasarian and Fromovitz). The
theorem is local, so poles on the boundary, such as N = 0 in S*I/N, can be left out.
But a solution that reached a pole in finite time could go on beyond it, as one of
(x, y)' = -(x, y)/(x + y) does. So a pole N must decay no faster than exponentially (dN/dt >= -C N,
and Gronwall's inequality).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, compare, tidy
from twoscale.dynamics.region import Region
from twoscale.dynamics.vector_field import factored, on_atoms
from twoscale.model.constants import replaced
from twoscale.model.definedness import needing
from twoscale.model.functions import Kind
from twoscale.model.model import rate_of_change
from twoscale.model.printer import text
from twoscale.model.smoothness import domain_conditions, loci, poles, singularities
from twoscale.model.symbols import EPS, T, differentiate

# Any constant serves in Gronwall's inequality; this one exceeds every rate of a likely model.
GRONWALL = sp.Integer(10) ** 40
# What jumps in time may tend to 0 without reaching it, so it must keep a distance; any will do.
DISTANCE = sp.Rational(1, 10**100)


class Nagumo:
    """After `certificate`, `shown` holds the faces on which the flow was shown to point inward."""

    def __init__(self, region: Region) -> None:
        self.region, self.field = region, region.field
        self.argument = Argument(region.field.domain)
        self.moving = (*self.field.variables, T)
        self.poles: list[sp.Expr] = []
        self.shown: set[int] = set()
        # Constraints that keep their sign whatever the others do, and serve as no hypothesis.
        self.apart: set[int] = set()
        self.curved = [i for i, c in enumerate(region.constraints) if not self._is_affine(c.h)]

    def certificate(self) -> Certificate | None:
        return self.argument.concluded(self._steps, self.region.k)

    def vanishing_divisor(self) -> sp.Expr | None:
        """Return a divisor in t alone that may tend to 0 at a jump, where no draw finds it 0."""
        factors = (f for pole in poles(self.field.rhs, [T]) for f in sp.Mul.make_args(pole))
        jumping = (g for g in factors if loci([g], [T], Kind.JUMP))
        timed = (g for g in jumping if not g.has(*self.field.variables))
        return next((g for g in timed if not self._holds(g, "!=", range(self.region.k))), None)

    def _is_affine(self, h: sp.Expr) -> bool:
        slopes = (differentiate(h, x) for x in self.moving)
        return h.is_polynomial(*self.moving) is True and not any(
            s.has(*self.moving) for s in slopes
        )

    def _steps(self) -> bool:
        regular = self._is_regular()
        self.apart = {i for i in self.curved if self._keeps_its_sign(i)}
        self.curved = [i for i in self.curved if i not in self.apart]
        self.shown |= self.apart
        for i in range(self.region.k):
            if i not in self.apart and self._is_inward(i):
                self.shown.add(i)
        return (
            regular
            and len(self.shown) == self.region.k
            and self._is_qualified()
            and all(map(self._is_never_reached, self.poles))
            and self.argument.say("By Nagumo's theorem, no solution leaves the set.")
        )

    def _given(self, on: Sequence[int] = (), without: Sequence[int] = ()) -> list[sp.Basic]:
        """Return the closed set less its poles, with the faces `on` as equations."""
        given = [compare(sp.Ge, T)] if self.region.timed else []
        for i, c in enumerate(self.region.constraints):
            if i not in self.apart and (i in on or i not in without):
                given.append(compare(sp.Eq if i in on or c.equality else sp.Ge, c.h))
        return given + [compare(sp.Gt, pole) for pole in self.poles]

    def _is_regular(self) -> bool:
        """Show that the faces are smooth, and the rates Lipschitz wherever they have a value."""
        levels, rates, state = self.region.levels.expressions, self.field.rhs, self.field.variables
        not_lipschitz = loci(rates, state, Kind.ROOT, Kind.EXPONENT, Kind.JUMP)
        if not (
            self._is_closed()
            and all(self._holds(s.where, "!=") for s in singularities(levels, self.moving))
            and all(
                self._holds(g, op) or self._is_pole(g, op) for g, op in domain_conditions(rates)
            )
            and all(self._holds(where, "!=") for where in not_lipschitz)
        ):
            return False
        zeros = " and ".join(f"{text(p)} = 0" for p in self.poles)
        away = f", away from {zeros}" if zeros else ""
        return self.argument.say(f"The rates are locally Lipschitz on the set{away}.")

    def _is_closed(self) -> bool:
        """Show that each h is continuous on the closed set that earlier constraints give.

        A constraint is no hypothesis for its own continuity: floor(x) <= 0 leaves out its jump.
        """
        needs = [
            domain_conditions([h])
            + [(where, "!=") for where in loci([h], self.moving, Kind.EXPONENT, Kind.JUMP)]
            for h in self.region.levels.expressions
        ]
        order = sorted(
            range(self.region.k), key=lambda i: any(g.has(*self.moving) for g, _ in needs[i])
        )
        return all(self._holds(g, op, order[k:]) for k, i in enumerate(order) for g, op in needs[i])

    def _holds(self, g: sp.Expr, op: str, without: Sequence[int] = ()) -> bool:
        """Show `g op 0` on the set."""
        given = self._given(without=without) if g.has(*self.moving) else ()
        distance = DISTANCE if op != ">=" and loci([g], [T], Kind.JUMP) else 0
        bounds = [compare(sp.Ge if op == ">=" else sp.Gt, g - distance)]
        bounds += [compare(sp.Lt, g + distance)] * (op == "!=")
        return not needing(g - distance, ">") or any(
            self.argument.shows("The formulas are regular", bound, given) for bound in bounds
        )

    def _is_pole(self, g: sp.Expr, op: str) -> bool:
        """Leave out the zeros of g, if they lie on the boundary of the set."""
        title = "The rates have values inside the set"
        if not (
            op != ">="
            and g.has(*self.field.variables)
            and not loci([g], [T], Kind.JUMP)
            and self._holds(g, ">=")
            and self.argument.shows(title, compare(sp.Gt, g), self._interior())
        ):
            return False
        self.poles.append(g)
        return True

    def _interior(self) -> list[sp.Basic]:
        return [compare(sp.Ge, T)] * self.region.timed + [
            compare(sp.Eq if c.equality else sp.Gt, c.h) for c in self.region.constraints
        ]

    def _is_never_reached(self, pole: sp.Expr) -> bool:
        """Show dN/dt >= -C N term by term, for a C that is continuous in the state."""
        if singularities([pole], self.moving):
            return False
        rate = rate_of_change(pole, self.field.variables, self.field.rhs)
        title, size = f"A term of d({text(pole)})/dt", 1 + sum(self.field.variables)
        weights = (1 / EPS, size / EPS) if self.region.has_eps else (1, size)
        for term in sp.Add.make_args(on_atoms(sp.expand, on_atoms(sp.cancel, rate))):
            bounds = (compare(sp.Ge, tidy(term) + GRONWALL * w * pole) for w in weights)
            if not any(self.argument.shows(title, bound, self._given()) for bound in bounds):
                return False
        return self.argument.say(f"By Gronwall's inequality, {text(pole)} never reaches 0.")

    def _rate(self, i: int) -> sp.Expr:
        return self.region.slow[i] + self.region.fast[i] / EPS

    def _keeps_its_sign(self, i: int) -> bool:
        """If dh/dt = c h with c a polynomial in the state, h keeps its sign and 0 stays 0."""
        h = self.region.constraints[i].h
        if singularities([*self.field.rhs, h], self.moving):
            return False
        cofactor = on_atoms(sp.cancel, self._rate(i) / h)
        below = replaced(self.field.domain.eliminate(sp.denom(cofactor)), {EPS: sp.S.One})
        if sp.denom(cofactor).has(*self.moving) or (
            needing(below, "!=") and not self._is_positive(below)
        ):
            return False
        return self.argument.say(f"h = {text(h)} keeps its sign, as dh/dt = ({text(cofactor)})*h.")

    def _is_positive(self, divisor: sp.Expr) -> bool:
        return self.argument.shows("A divisor is not 0", compare(sp.Gt, divisor))

    def _solutions(self, i: int) -> list[dict[sp.Symbol, sp.Expr]]:
        """Solve the face for variables that have a number as coefficient, the rarest first."""
        h, found = self.region.constraints[i].h, []
        for x, slope in zip(self.field.variables, self.region.gradients[i], strict=True):
            if (
                slope.is_Rational
                and slope != 0
                and not (rest := on_atoms(sp.expand, x - h / slope)).has(x)
            ):
                uses = sum(e.count(x) for e in (self._rate(i), *self.region.levels.expressions))
                found.append((uses, {x: factored(rest)}))
        return [solved for _, solved in sorted(found, key=lambda pair: pair[0])[:2]] or [{}]

    def _reduced(self, e: sp.Expr, h: sp.Expr) -> sp.Expr:
        """Return the shortest of e and its remainders by h, which all agree where h is 0."""
        forms = [e]
        for x in self.field.variables:
            if h.has(x) and h.is_polynomial(x) and e.is_polynomial(x) and sp.LC(h, x).is_Rational:
                forms.append(factored(sp.rem(e, h, x)))
        return min(forms, key=sp.count_ops)

    def _is_inward(self, i: int, *, strictly: bool = False, without: Sequence[int] = ()) -> bool:
        return any(self._inward(i, solved, strictly, without) for solved in self._solutions(i))

    def _inward(
        self, i: int, solved: dict[sp.Symbol, sp.Expr], strictly: bool, without: Sequence[int]
    ) -> bool:
        c = self.region.constraints[i]
        given = [compare(g.func, replaced(g.lhs, solved)) for g in self._given([i], without)]
        given = [g for g in given if g.func is sp.Gt or on_atoms(sp.expand, g.lhs) != 0]
        parts = [replaced(e[i], solved) for e in (self.region.slow, self.region.fast)]
        if any(e.has(sp.nan, sp.zoo) for e in parts):
            return False
        slow, fast = map(tidy, parts)
        rate = slow + fast / EPS if solved else self._reduced(slow + fast / EPS, c.h)
        title = f"On the face of {c.text}, the rate of {text(c.h)}"
        if rate == 0 and not strictly:
            return self.argument.say(f"{title} is 0.")
        relation = sp.Gt if strictly else sp.Eq if c.equality else sp.Ge
        return self.argument.shows(title, compare(relation, rate), given)

    def _is_qualified(self) -> bool:
        if not self.curved:
            return self.argument.say("The faces that were used are flat.")
        region, either = self.region, self.argument.either
        used = [i for i in range(region.k) if i not in self.apart]
        if len(used) == 1:
            h, slopes = region.constraints[used[0]].h, region.gradients[used[0]]
            steep = compare(sp.Gt, self._reduced(sum(g**2 for g in slopes), h))
            if self.argument.shows("The gradient is not 0 on the face", steep, self._given(used)):
                return True
        if any(region.constraints[i].equality for i in self.curved):
            return False
        strictly = partial(self._is_inward, strictly=True)
        if not either(lambda: all(map(strictly, self.curved)), self._has_direction):
            return False
        # A solution must not slide along a curved face into an edge that the set leaves out.
        return all(
            either(
                partial(strictly, i),
                partial(self._has_direction, i),
                partial(
                    lambda i: i not in self.curved and self._is_inward(i, without=self.curved), i
                ),
            )
            for i in used
            if region.strict[i]
        )

    def _has_direction(self, edge: int | None = None) -> bool:
        """Find a direction strictly into the curved faces that leaves through no flat one.

        With an `edge`, it must run along that face if it is flat, and out through it if not. Then
        a point of the set is within a multiple of h from that face, so h decays no faster than
        exponentially.
        """
        region, n, state = self.region, self.region.n, sp.Matrix(self.field.variables)
        normal = sum((sp.Matrix(region.gradients[i]) for i in self.curved), sp.zeros(n, 1))
        lines = (-state, normal, *(sp.eye(n)[:, j] for j in range(n)))
        routes = (partial(self._points_inside, sign * v, edge) for v in lines for sign in (1, -1))
        return self.argument.either(*routes)

    def _points_inside(self, direction: sp.Matrix, edge: int | None) -> bool:
        for i in self.curved:
            for j, c in enumerate(self.region.constraints):
                if j in self.apart or (j in self.curved and j != i):
                    continue
                along = sp.Eq if c.equality or j == edge else sp.Ge
                relation = along if j != i else sp.Lt if j == edge else sp.Gt
                slope = self._reduced(direction.dot(self.region.gradients[j]), c.h)
                title = f"The direction ({', '.join(map(text, direction))}) at {c.text}"
                given = self._given([i, j] if edge is None else [i, j, edge])
                if not self.argument.shows(title, compare(relation, slope), given):
                    return False
        return True
