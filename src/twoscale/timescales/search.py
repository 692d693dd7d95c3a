"""Sets of terms that may be a model's fast part, found without solving any reduced system.

The terms are judged against the fast modes of the full solution, as by the participation indices
of computational singular perturbation. A set is kept only if its sum has an attracting manifold
of equilibria, which makes its limit a Tikhonov-Fenichel parameter value.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import accumulate, chain, compress, islice, zip_longest

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from twoscale.dynamics.roots import newton
from twoscale.expr.tape import Floats
from twoscale.model.model import Model
from twoscale.model.point import Point, to_float
from twoscale.timescales.spectrum import LEAST_GAP, Modes, Spectrum
from twoscale.timescales.terms import Scaling

Part = frozenset[int]

# Where one gap is this wide, narrower ones are passed over. The widest few are searched.
CLEAR_GAP, GAPS = 3, 4
# The scalings that are measured for each gap and for small totals, and the plain ones among them.
PROPOSALS, PLAIN = 5, 2
# A further term must lower the estimate by this factor to earn its place.
WORTH = 1.1
# The estimate is the root of a sum that cancels, so below this it is rounding.
NEGLIGIBLE = 1e-6
# Many reductions have several scalings. Each equation with a fast term counts as this factor, which
# favours the standard form.
SPREAD = 2
# A search starts from terms that leave out less than the first share of the fast Jacobian, until
# they leave out less than the second.
ROUGH, COMPLETE = 0.7, 0.01
# The sets that are tested for a manifold from each start, and for each gap.
TESTS_A_START, TESTS = 120, 1500
# A state is moved by up to this fraction, off any equilibrium of the whole model.
ASIDE = 0.1
# Newton's method gains this much at a simple root in so many steps, and not at a multiple one.
ROOT, NEWTON_STEPS = 1e-10, 12
# On a manifold of equilibria, the other equations then hold to this fraction of their terms.
RESIDUAL = 1e-8


def proposals(spectrum: Spectrum, model: Model, laws: Sequence[list[sp.Expr]]) -> list[Scaling]:
    """Return the scalings that are worth measuring. `laws` are the nominal conservation laws."""
    gaps = {m: spectrum.gap(m) for m in range(1, len(model.variables) - len(laws))}
    least = max(LEAST_GAP, min(CLEAR_GAP, max(gaps.values(), default=0)))
    counts = sorted((m for m in gaps if gaps[m] >= least), key=lambda m: -gaps[m])[:GAPS]
    searches = (_Search(spectrum, modes) for modes in map(spectrum.modes, counts) if modes)
    lists = [filter(None, map(spectrum.terms.scaling, search.best())) for search in searches]
    totals = _small_totals(spectrum, model, laws) if counts else ()
    # The best of each list comes first, in case there is no time for all.
    rounds = islice(zip_longest(*lists, totals), PROPOSALS)
    return list(dict.fromkeys(scaling for row in rounds for scaling in row if scaling))


class _Search:
    """Best-first search over sets R of terms, for one number of fast modes.

    Two things are small if R is the fast part: the share of the fast Jacobian that the other terms
    supply, and the share of the slow motion that R causes. Both are linear in R, so the sum of
    their mean squares, which estimates the squared error, is a quadratic form.
    """

    def __init__(self, spectrum: Spectrum, modes: Sequence[Modes]) -> None:
        self._spectrum, self._probe = spectrum, modes[len(modes) // 2]
        count = len(spectrum.terms)
        self._omitted, moved = np.zeros((count, count)), []
        for at in modes:
            rates, slopes = spectrum.at(at.t, at.state)
            shares = (np.linalg.solve(at.block, at.left) @ slopes @ at.right).reshape(count, -1)
            self._omitted += shares @ shares.T / len(modes)
            moved.append(rates - rates @ at.left.T @ at.right.T)
        slow = np.stack(moved, axis=1)
        gross = np.sqrt((np.abs(slow).sum(axis=0) ** 2).mean(axis=0)) + 1 / spectrum.end
        shares = (slow / gross).reshape(count, -1)
        self._caused = shares @ shares.T / len(modes)
        # No reduction beats the ratio of the rates, so a lower estimate is an accident.
        self._least = max(1 / spectrum.gap(len(self._probe.block)), NEGLIGIBLE)
        self._tested: set[Part] = set()
        # Of the sets that have a manifold.
        self._ranks: dict[Part, float] = {}

    def best(self) -> Iterator[Part]:
        """Yield sets with a manifold, the most promising first.

        The plain ones come before those that differ from them by terms of no account. Of the
        others, none is given that a smaller one matches.
        """
        for start in (self._whole_equations(), *self._starts()):
            self._descend(start)
        plain = [p for p in self._plain() if self._estimate(p) < ROUGH and self._has_manifold(p)]
        plain = sorted(plain, key=self._estimate)[:PLAIN]
        ranked = sorted(self._ranks, key=self._ranks.__getitem__)
        least = (p for k, p in enumerate(ranked) if not any(other < p for other in ranked[:k]))
        return chain(plain, (part for part in least if part not in plain))

    def _whole_equations(self) -> Part:
        """Return the terms of the classical quasi-steady state, for the fast modes' variables."""
        at = self._probe
        fast = np.argsort(-(at.right * at.left.T).sum(axis=1))[: len(at.block)]
        return _part(self._spectrum.terms.occurs[:, fast].any(axis=1))

    def _plain(self) -> Iterator[Part]:
        """Yield that set, and what the limit of a single parameter makes fast."""
        degrees = self._spectrum.terms.degrees.T
        single = (_part(d == end) for d in degrees for end in (d.min(), d.max()))
        yield from dict.fromkeys((self._whole_equations(), *single))

    def _mask(self, part: Part) -> Floats:
        mask = np.zeros(len(self._caused))
        mask[list(part)] = 1
        return mask

    def _left_out(self, part: Part) -> float:
        rest = 1 - self._mask(part)
        return float(rest @ self._omitted @ rest)

    def _estimate(self, part: Part) -> float:
        mask = self._mask(part)
        return float(np.sqrt(abs(self._left_out(part) + mask @ self._caused @ mask)))

    def _costs(self, part: Part) -> tuple[Floats, Floats]:
        """Return the logarithms of cost and rank: with each term flipped, and last with none."""
        mask, occurs = self._mask(part), self._spectrum.terms.occurs
        signs = 1 - 2 * mask
        slopes = self._caused @ mask - self._omitted @ (1 - mask)
        changes = 2 * signs * slopes + self._caused.diagonal() + self._omitted.diagonal()
        squares = self._estimate(part) ** 2 + np.append(changes, 0)
        costs = np.log(np.abs(squares) + self._least**2) / 2
        costs += (len(part) + np.append(signs, 0)) * np.log(WORTH)
        held = mask @ occurs + np.vstack([signs[:, None] * occurs, 0 * occurs[0]])
        return costs, costs + (held > 0).sum(axis=1) * np.log(SPREAD)

    def _starts(self) -> Iterator[Part]:
        """Gather the terms that make up the fast Jacobian, the largest first."""
        largest = np.argsort(-self._omitted.diagonal()).tolist()
        for part in (Part(largest[:k]) for k in range(1, len(largest))):
            if self._left_out(part) < ROUGH**2:
                yield part
            if self._left_out(part) < COMPLETE**2:
                return

    def _descend(self, start: Part) -> None:
        """Add or drop one term at a time, through sets that have a manifold."""
        queue, last = [(0.0, sorted(start))], min(len(self._tested) + TESTS_A_START, TESTS)
        while queue and len(self._tested) < last:
            if (part := Part(heappop(queue)[1])) in self._tested:
                continue
            self._tested.add(part)
            valid = self._has_manifold(part)
            if valid or part == start:
                costs, ranks = self._costs(part)
                if valid:
                    self._ranks[part] = ranks[-1]
                for r in np.flatnonzero(costs[:-1] < (costs[-1] if valid else np.inf)).tolist():
                    heappush(queue, (ranks[r], sorted(part ^ {r})))

    def _has_manifold(self, part: Part) -> bool:
        """Whether solving the m fast equations at an arbitrary state solves all n of them."""
        at, chosen = self._probe, sorted(part)
        if not 0 < len(part) < len(self._caused):
            return False

        def linearised(state: Floats) -> tuple[Floats, Floats]:
            rates, slopes = self._spectrum.at(at.t, state)
            return rates[chosen], at.left @ slopes[chosen].sum(axis=0) @ at.right

        def correction(state: Floats) -> Floats | None:
            rates, block = linearised(state)
            try:
                return np.asarray(at.right @ np.linalg.solve(block, at.left @ rates.sum(axis=0)))
            except np.linalg.LinAlgError:
                return None

        def converged(_: Floats, step: Floats) -> bool:
            return bool(np.abs(step).max() <= ROOT * np.abs(start).max())

        # A variable that has died out by then would hide its terms.
        uneven = np.cos(np.arange(len(at.state)))
        start = at.state * (1 - ASIDE * uneven**2) + ASIDE**2 * np.copysign(1, at.state + ROOT)
        with np.errstate(all="ignore"):
            root = newton(correction, start, converged=converged, steps=NEWTON_STEPS)
            if root is None:
                return False
            rates, block = linearised(root)
            size = np.abs(linearised(start)[0]).sum(axis=0) + np.abs(rates).sum(axis=0)
            at_rest = (np.abs(rates.sum(axis=0)) <= RESIDUAL * size).all()
            return bool(
                at_rest and np.isfinite(block).all() and np.linalg.eigvals(block).real.max() < 0
            )


def _part(chosen: ArrayLike) -> Part:
    return Part(np.flatnonzero(chosen).tolist())


def _small_totals(
    spectrum: Spectrum, model: Model, laws: Sequence[list[sp.Expr]]
) -> Iterator[Scaling]:
    """Scale the initial values of conserved totals, as of an enzyme that is one of the variables.

    The terms in their equations are fast. The smallest total comes first, then the two smallest
    together, and so on.
    """
    point, sizes, terms = Point(model.domain), spectrum.sizes, spectrum.terms
    rows = (np.array([to_float(sp.S(c)) for c in law]) for law in laws)
    totals = [row > 0 for row in rows if (row >= 0).all()]
    small = [held for held in totals if sizes[held].max() < sizes[~held].max(initial=0)]
    for held in accumulate(sorted(small, key=lambda held: sizes[held].max()), np.logical_or):
        starts = tuple(s for s in compress(model.initial_symbols, held) if point[s])
        fast = _part(terms.occurs[:, held].any(axis=1))
        if starts and (rates := terms.scaling(fast)):
            yield Scaling(rates.large, (*rates.small, *starts))
