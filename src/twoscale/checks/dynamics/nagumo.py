"""Prove a set invariant by Nagumo's theorem.

Where the rates are locally Lipschitz, a closed set is invariant if the flow lies in its tangent
cone. That cone is given by the faces (dh/dt >= 0 where h = 0) for any polyhedron, and for a curved
set if some direction points strictly inside every curved face (Mangasarian and Fromovitz). The
theorem is local, so poles such as N = 0 in S*I/N can be left out: no solution passes through them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import sympy as sp

from twoscale.checks.dynamics.argument import Argument, Certificate, compare, singularities
from twoscale.checks.dynamics.faces import Region
from twoscale.model.printer import text
from twoscale.model.symbols import EPS, T, differentiate


class Nagumo:
    """After `certificate`, `shown` holds the faces on which the flow was shown to point inward."""

    def __init__(self, region: Region) -> None:
        self.region, self.flow = region, region.flow
        self.argument = Argument(region.flow.domain)
        self.moving = (*self.flow.variables, T)
        self.poles: list[sp.Expr] = []
        self.shown: set[int] = set()
        # Constraints that keep their sign whatever the others do, and serve as no hypothesis.
        self.apart: set[int] = set()
        self.curved = [i for i, c in enumerate(region.constraints) if not self._is_affine(c.h)]

    def certificate(self) -> Certificate | None:
        return self.argument.concluded(self._steps)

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
            and self.argument.say("By Nagumo's theorem, no solution leaves the set.")
        )

    def _given(self, on: Sequence[int] = (), *, alone: bool = False) -> list[sp.Basic]:
        """Return the closed set, with the faces `on` as equations."""
        given = [compare(sp.Ge, T)] if self.region.timed else []
        for i, c in enumerate(self.region.constraints):
            if i not in self.apart and (i in on or not alone):
                given.append(compare(sp.Eq if i in on or c.equality else sp.Ge, c.h))
        return given

    def _is_regular(self) -> bool:
        """Show that the rates are Lipschitz wherever they have a value, and the faces smooth."""
        for formulas, smooth in ((self.flow.rhs, False), (self.region.levels.expressions, True)):
            faults = singularities(formulas)
            if faults is None:
                return False
            for kind, where in faults:
                if not self._is_harmless(kind, where, smooth):
                    return False
        poles = f", away from {' and '.join(f'{text(p)} = 0' for p in self.poles)}" * bool(
            self.poles
        )
        return self.argument.say(f"The rates are locally Lipschitz on the set{poles}.")

    def _is_harmless(self, kind: str, where: sp.Expr, smooth: bool) -> bool:
        varies = where.has(*(self.moving if smooth else self.flow.variables))
        if (
            where == EPS
            or (kind in ("kink", "jump") and not varies)
            or (kind, smooth) == ("kink", False)
        ):
            return True
        shows = partial(
            self.argument.shows, f"The formulas are regular ({kind})", given=self._given()
        )
        if kind in ("root", "power"):
            return shows(compare(sp.Gt if varies and (smooth or kind == "root") else sp.Ge, where))
        if shows(compare(sp.Gt, where)) or shows(compare(sp.Lt, where)):
            return True
        if kind != "pole" or smooth or not varies or not shows(compare(sp.Ge, where)):
            return False
        self.poles.append(where)
        return True

    def _rate(self, i: int) -> sp.Expr:
        return self.region.slow[i] + self.region.fast[i] / EPS

    def _keeps_its_sign(self, i: int) -> bool:
        """If dh/dt = c h with c a polynomial in the state, h keeps its sign and 0 stays 0."""
        h = self.region.constraints[i].h
        cofactor = sp.cancel(self._rate(i) / h)
        if sp.denom(cofactor).free_symbols - {EPS} or singularities([cofactor.subs(EPS, 1)]) != []:
            return False
        if singularities([*(f.subs(EPS, 1) for f in self.flow.rhs), h]) != []:
            return False
        return self.argument.say(f"h = {text(h)} keeps its sign, as dh/dt = ({text(cofactor)})*h.")

    def _on_face(self, i: int) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Basic]]:
        """Solve the face for a variable, if it has one with a number as coefficient."""
        h = self.region.constraints[i].h
        pairs = zip(self.flow.variables, self.region.gradients[i], strict=True)
        for x, slope in pairs:
            if slope.is_Rational and slope != 0 and not (rest := sp.expand(x - h / slope)).has(x):
                others = (c for c in self._given([i]) if c.lhs != h or c.func is not sp.Eq)
                return {x: rest}, [compare(c.func, c.lhs.xreplace({x: rest})) for c in others]
        return {}, self._given([i])

    def _reduced(self, e: sp.Expr, h: sp.Expr) -> sp.Expr:
        """Return the shortest of e and its remainders by h, which all agree where h is 0."""
        forms = [e]
        for x in self.flow.variables:
            if h.has(x) and h.is_polynomial(x) and e.is_polynomial(x) and sp.LC(h, x).is_Rational:
                forms.append(sp.factor(sp.rem(e, h, x)))
        return min(forms, key=sp.count_ops)

    def _is_inward(self, i: int) -> bool:
        c, argument = self.region.constraints[i], self.argument
        solved, given = self._on_face(i)
        poles = [sp.expand(p.xreplace(solved)) for p in self.poles]
        if 0 in poles or (poles and not solved):
            return False
        given = [g for g in given if g.lhs != 0] + [compare(sp.Gt, p) for p in poles]
        slow, fast = (e[i].xreplace(solved) for e in (self.region.slow, self.region.fast))
        rate = slow + (fast if fast.has(sp.nan, sp.zoo) else sp.factor(fast)) / EPS
        rate = rate if solved else self._reduced(rate, c.h)
        title = f"On the face of {c.text}, the rate of {text(c.h)}"
        if c.strict and self.curved and self.region.k - len(self.apart) > 1:
            # A solution could slide along a curved face into the edge that is left out.
            alone = compare(sp.Ge, self._rate(i)), self._given([i], alone=True)
            return argument.shows(title, compare(sp.Gt, rate), given) or argument.shows(
                title, *alone
            )
        if rate == 0:
            return argument.say(f"{title} is 0.")
        return argument.shows(title, compare(sp.Eq if c.equality else sp.Ge, rate), given)

    def _is_qualified(self) -> bool:
        if not self.curved:
            return self.argument.say("The faces that were used are flat.")
        region, n = self.region, self.region.n
        if region.k - len(self.apart) == 1:
            (i,) = self.curved
            steepness = self._reduced(
                sum(g**2 for g in region.gradients[i]), region.constraints[i].h
            )
            title = "The gradient does not vanish on the face"
            if self.argument.shows(title, compare(sp.Gt, steepness), self._given([i])):
                return True
        if any(region.constraints[i].equality for i in self.curved):
            return False
        normal = sum((sp.Matrix(region.gradients[i]) for i in self.curved), sp.zeros(n, 1))
        axes = (sign * sp.eye(n)[:, j] for j in range(n) for sign in (1, -1))
        directions = (-sp.Matrix(self.flow.variables), normal, *axes)
        return self.argument.either(
            self._is_strictly_inward, *(partial(self._points_inside, v) for v in directions)
        )

    def _is_strictly_inward(self) -> bool:
        title = "The flow itself points strictly inside a curved face"
        statements = ((compare(sp.Gt, self._rate(i)), self._given([i])) for i in self.curved)
        return all(self.argument.shows(title, *pair) for pair in statements)

    def _points_inside(self, direction: sp.Matrix) -> bool:
        title = f"The direction ({', '.join(map(text, direction))}) points inside"
        for i in self.curved:
            for j, c in enumerate(self.region.constraints):
                if j in self.apart or (j in self.curved and j != i):
                    continue
                kind = sp.Gt if j == i else sp.Eq if c.equality else sp.Ge
                slope = direction.dot(self.region.gradients[j])
                slope = self._reduced(slope, c.h)
                if not self.argument.shows(title, compare(kind, slope), self._given([i, j])):
                    return False
        return True
