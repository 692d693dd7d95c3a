"""Prove that a point attracts every initial value, by LaSalle's invariance principle.

If a solution of an autonomous system stays in a compact set on which the rates are Lipschitz and V
is smooth, with dV/dt <= 0, then its limit set is a compact invariant part of dV/dt = 0 (LaSalle
1976, Theorem 6.4 of chapter 2). On such a part each function has the rate 0 where it is least or
greatest, which is how it is shown to be the point.

A solution that starts outside the set may be drawn into it. Its limit set then lies in the set, and
each solution in that limit set comes from the point and returns to it. So V is constant there too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from twoscale.certificates.argument import Argument, Certificate, compare, tidy
from twoscale.certificates.compactness import Bounds, Poles
from twoscale.certificates.nagumo import DISTANCE, GRONWALL, Nagumo
from twoscale.dynamics.region import Constraint, Region
from twoscale.dynamics.vector_field import VectorField
from twoscale.model.constants import replaced
from twoscale.model.functions import Kind
from twoscale.model.model import rate_of_change
from twoscale.model.printer import text
from twoscale.model.smoothness import bare, domain_conditions, loci, singularities
from twoscale.model.symbols import T
from twoscale.proof.volterra import lower_bound, written

# The whole proof may take as long as this many parts of a long one.
_PARTS = 50
_RELATIONS = {">": sp.Gt, ">=": sp.Ge, "!=": sp.Ne}


class LaSalle:
    """After `certificate`, `missing` names the hypothesis that was not shown.

    The point is taken to be an equilibrium, and the claim's set to be invariant by Nagumo's
    theorem. That covers the closed set too.
    """

    def __init__(
        self,
        field: VectorField,
        state: Sequence[sp.Expr],
        function: sp.Expr,
        constraints: Sequence[Constraint],
    ) -> None:
        self.field, self.stated, self.constraints = field, function, constraints
        self.variables = field.variables
        self.argument = Argument(field.domain)
        self.function = self._plain(function)
        self.centre = dict(zip(self.variables, (tidy(self._plain(e)) for e in state), strict=True))
        self.rates = dict(zip(self.variables, map(self._plain, field.rhs), strict=True))
        self.starts = dict(zip(self.variables, field.model.initial_symbols, strict=True))
        # Each solution has h >= 0 for the faces and h == 0 for the levels, and stays away from 0
        # in the margins. It starts outside the late constraints.
        self.faces: list[sp.Expr] = []
        self.levels: list[sp.Expr] = []
        self.margins: list[sp.Expr] = []
        self.late: list[Constraint] = []
        # The terms of a lower bound on -dV/dt, none of them negative.
        self.losses: list[sp.Expr] = []
        self.missing = ""
        # What each solution meets at all times after its start.
        self.along: list[sp.Basic] = []

    def certificate(self) -> Certificate | None:
        return self.argument.concluded(self._steps, _PARTS)

    def _steps(self) -> bool:
        formulas = (self.stated, *self.field.rhs, *self.centre.values())
        if not self._next("the rates, V and the set do not change in time") or any(
            e.has(T) for e in (*formulas, *(c.h for c in self.constraints))
        ):
            return False
        poles = Poles(self.function, self.variables)
        if not (self._next("the solutions stay in the set") and self._confined()):
            return False
        self._keep_away_from_edges(poles)
        closed, kept = self._given(), len(self.margins)
        if not (
            self._next("the solutions keep away from where V has no value")
            and self._barriers(poles)
            and self._cover_the_set()
            and self._next("the rates are Lipschitz and V is smooth, up to the edge of the set")
            and self._is_regular(poles, closed)
        ):
            return False
        self.along, guarded = self._given(), len(self.margins) > kept
        self._next("dV/dt <= 0 on the solutions")
        falls = self._falls()
        if not (falls or (not guarded and self._drawn_in() and self._falls())):
            return False
        self._next("the solutions are bounded")
        bounds = Bounds(self.argument, self.rates, self.along)
        if bounds.unbounded and falls and bounds.by_function(poles):
            bounds.by_decay()
        if bounds.unbounded:
            self._next(f"the solutions are bounded in {', '.join(map(str, bounds.unbounded))}")
            return False
        small = ", once eps is small" * self.field.has_eps
        gap = self.function - replaced(self.function, self.centre)
        return (
            self._next("V is least at the point")
            and bool(self._nonnegative("V less its value at the point", gap))
            and self._next("the largest invariant set in dV/dt = 0 is the point")
            and self._only_the_point()
            and self.argument.say(
                f"By LaSalle's principle, each solution tends to the point{small}."
            )
        )

    def _next(self, hypothesis: str) -> bool:
        self.missing = hypothesis
        return True

    def _plain(self, e: sp.Expr) -> sp.Expr:
        return bare(self.field.domain.eliminate(e))

    def _rate(self, e: sp.Expr) -> sp.Expr:
        return rate_of_change(e, self.variables, list(self.rates.values()))

    def _given(self) -> list[sp.Basic]:
        groups = ((sp.Ge, self.faces), (sp.Eq, self.levels), (sp.Gt, self.margins))
        return [compare(kind, h) for kind, group in groups for h in group]

    def _shows(self, title: str, kind: type[sp.Rel], e: sp.Expr, *more: sp.Basic) -> bool:
        return self.argument.shows(title, compare(kind, e), [*self._given(), *more])

    def _at_start(self, kind: type[sp.Rel], h: sp.Expr) -> bool:
        line = f"At the start, {text(compare(kind, h))}."
        return self.argument.notes(line, compare(kind, replaced(h, self.starts)))

    def _notes(self, condition: sp.Basic) -> bool:
        return self.argument.notes(
            f"On the solutions, {text(condition)}.", condition, self._given()
        )

    def _confined(self) -> bool:
        """Keep the constraints that every initial value meets, if they alone are invariant."""
        met = [c for c in self.constraints if self._at_start(sp.Eq if c.equality else sp.Ge, c.h)]
        self.late = [c for c in self.constraints if c not in met]
        self.faces = [self._plain(c.h) for c in met if not c.equality]
        self.levels = [self._plain(c.h) for c in met if c.equality]
        if not (self.late and met):
            return True
        lines = Nagumo(Region(self.field, [replace(c, strict=False) for c in met])).certificate()
        self.argument.lines += lines or ()
        return lines is not None

    def _keep_away_from_edges(self, poles: Poles) -> None:
        edges = [c.h for c in self.constraints if c.strict]
        edges += [g for g, op in domain_conditions(self.field.rhs) if op != ">="]
        for g in dict.fromkeys(map(self._plain, edges)):
            smooth = g.has(*self.variables) and g.is_polynomial(*self.variables)
            if (
                smooth
                and g not in poles.singular
                and self.argument.either(partial(self._repels, g))
            ):
                self.margins.append(g)

    def _repels(self, g: sp.Expr) -> bool:
        """A quantity that starts positive, and does not fall while it is small, has a margin."""
        notes = partial(self.argument.notes, f"{text(g)} does not fall while it is small.")
        rate, given = self._rate(g), [*self._given(), compare(sp.Gt, g)]
        return self._at_start(sp.Gt, g) and (
            notes(compare(sp.Ge, rate + GRONWALL * (g - DISTANCE)), given)
            or notes(compare(sp.Ge, rate), [*given, compare(sp.Le, g - DISTANCE)])
        )

    def _cover_the_set(self) -> bool:
        """What is shown of V within the margins must hold on all of the claim's set."""
        stated = [compare(sp.Eq if c.equality else sp.Ge, c.h) for c in self.constraints]
        others = (g for g in self.margins if g not in self.faces)
        return all(self.argument.shows("On the set", compare(sp.Ge, g), stated) for g in others)

    def _barriers(self, poles: Poles) -> bool:
        """Where V tends to infinity, a bounded solution on which it falls has a margin."""
        argument, given = self.argument, self._given()
        far = {g: compare(sp.Ge, g - DISTANCE) for g in poles.singular}
        barriers = [
            g for g in far if not argument.notes(f"{text(g)} is never small.", far[g], given)
        ]
        infinite = (
            argument.shows(f"V tends to infinity as {text(g)} tends to 0", poles.barrier(g))
            for g in barriers
        )
        if not (all(infinite) and self._become_positive(barriers)):
            return False
        self.margins += barriers
        return True

    def _become_positive(self, wanted: Sequence[sp.Expr]) -> bool:
        """A face is left at once if the flow crosses it, given those that have been left."""
        positive = [g for g in wanted if self._at_start(sp.Gt, g)]
        if len(positive) < len(wanted):
            positive += [h for h in self.faces if h not in wanted and self._at_start(sp.Gt, h)]
        while not {*wanted} <= {*positive}:
            inside = [compare(sp.Gt, g) for g in positive]
            left = (h for h in self.faces if h not in positive and self._is_crossed(h, *inside))
            if (h := next(left, None)) is None:
                return False
            positive.append(h)
        return True

    def _is_crossed(self, h: sp.Expr, *more: sp.Basic) -> bool:
        title = f"No solution stays on {text(h)} = 0"
        return self._shows(title, sp.Gt, self._rate(h), compare(sp.Eq, h), *more)

    def _is_regular(self, poles: Poles, closed: Sequence[sp.Basic]) -> bool:
        """All of V but its singular terms must be continuous where those are not, too."""
        rhs, state = self.field.rhs, self.variables
        rough = loci(rhs, state, Kind.ROOT, Kind.EXPONENT, Kind.JUMP)
        rough += [s.where for s in singularities([self.stated], state)]
        needs = [*domain_conditions([*rhs, self.stated]), *((g, "!=") for g in rough)]
        rest = [written(m) for m in poles.regular]
        given = self._given()
        regular = partial(self.argument.notes, "The rates are Lipschitz and V is smooth.")
        return (
            all(regular(compare(_RELATIONS[op], g), given) for g, op in dict.fromkeys(needs))
            and all(self._at_start(_RELATIONS[op], g) for g, op in domain_conditions(rhs))
            and all(regular(compare(sp.Ne, s.where), closed) for s in singularities(rest, state))
        )

    def _drawn_in(self) -> bool:
        """Add the late constraints that hold on each compact invariant set: h rises while h < 0."""
        before = len(self.faces)
        for c in self.late:
            for h in (self._plain(c.h), -self._plain(c.h))[: 1 + c.equality]:
                title = f"Solutions are drawn to {text(h)} >= 0"
                smooth = h.is_polynomial(*self.variables)
                if smooth and self._shows(title, sp.Gt, self._rate(h), compare(sp.Lt, h)):
                    self.faces.append(h)
        return len(self.faces) > before

    def _falls(self) -> bool:
        self.losses = self._nonnegative("-dV/dt", -self._rate(self.function))
        return bool(self.losses)

    def _nonnegative(self, name: str, e: sp.Expr) -> list[sp.Expr]:
        """Return terms, none negative, whose sum is at most e; nothing if e >= 0 is not shown."""
        argument, parts = self.argument, list[sp.Expr]()

        def bounded() -> bool:
            parts[:] = lower_bound(e, self.centre, self._notes)
            how = "By y >= 1 + log(y), " if self.function.has(sp.log) else "Now "
            argument.say(f"{how}{name} is at least the sum of these terms.")
            return all(self._shows("A term", sp.Ge, part) for part in parts)

        if argument.either(bounded):
            return parts
        return [e] if self._shows(name, sp.Ge, e) else []

    def _only_the_point(self) -> bool:
        """Show variable by variable that on the limit set it is at the point."""
        known: dict[sp.Symbol, sp.Expr] = {}
        while len(known) < len(self.variables):
            x = next(self._settled(known), None)
            if x is None:
                return False
            self.argument.say(f"So on the limit set, {x} = {text(self.centre[x])}.")
            known[x] = self.centre[x]
        return True

    def _settled(self, known: dict[sp.Symbol, sp.Expr]) -> Iterator[sp.Symbol]:
        """Yield variables whose extremes are at the point, by the simplest equations first."""
        rest = [x for x in self.variables if x not in known]
        given = [compare(c.func, replaced(c.lhs, known)) for c in self._given()]
        zero = [*self.losses, *self.levels, *(self.rates[x] for x in known)]
        zero = [tidy(replaced(e, known)) for e in zero]
        tries = [(x, e) for x in rest for e in (*zero, replaced(self.rates[x], known)) if e.has(x)]
        tries.sort(key=lambda pair: len(pair[1].free_symbols & {*rest} - {pair[0]}))
        for x, e in tries:
            if self.argument.either(partial(self._forces, x, e, given, [])):
                yield x
        # Then with all the equations at once, and without the faces that the flow crosses.
        given += [compare(sp.Eq, e) for e in zero[len(self.losses) :] if e.has(*rest)]
        faces = [(replaced(h, known), replaced(self._rate(h), known)) for h in self.faces]
        for x, e in tries:
            near = [(h, rate) for h, rate in faces if h.free_symbols & e.free_symbols & {*rest}]
            if self.argument.either(partial(self._forces, x, e, given, near)):
                yield x

    def _forces(
        self,
        x: sp.Symbol,
        e: sp.Expr,
        given: Sequence[sp.Basic],
        faces: Sequence[tuple[sp.Expr, sp.Expr]],
    ) -> bool:
        """Show that e = 0 only if x is at the point. Each of the faces comes with its rate."""
        argument = self.argument
        factors = [f.base if f.is_Pow and f.exp.is_Integer else f for f in sp.Mul.make_args(e)]
        factors = [f for f in factors if not (f.is_Rational and f)]
        for away in (x - self.centre[x], self.centre[x] - x):
            if argument.notes(f"There, {text(away)} <= 0.", compare(sp.Le, away), given):
                continue
            title, off = f"Where {text(away)} > 0", [*given, compare(sp.Gt, away)]
            for h, rate in faces:
                crossed = f"{title}, the limit set does not meet {text(h)} = 0"
                if argument.shows(crossed, compare(sp.Gt, rate), [*off, compare(sp.Eq, h)]):
                    off.append(compare(sp.Gt, h))
            if not all(argument.shows(title, compare(sp.Ne, f), off) for f in factors):
                return False
        return True
