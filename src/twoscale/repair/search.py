"""Try the guesses on one refuted part: at its counterexamples first, and then in full."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from math import inf
from typing import TypeVar

import sympy as sp

from twoscale.budget import within
from twoscale.checks.r0 import Threshold
from twoscale.claims.run import check
from twoscale.errors import InputError
from twoscale.model.claims import ModelPart
from twoscale.model.conditions import is_condition, on_sides
from twoscale.mutation.mutants import stated
from twoscale.repair.algebra import factored
from twoscale.repair.content import vacuous
from twoscale.repair.guesses import Guess
from twoscale.repair.screen import Screen
from twoscale.repair.written import Changes, Written
from twoscale.search.phases import Phase
from twoscale.verdict import Outcome, Settings, Verdict

T = TypeVar("T")

# A reader looks at no more repairs of one part than these.
MOST = 5
# Once a repair is found, guesses that cost this much more are left out, and the rest get so many
# more processor seconds.
_MARGIN, _FURTHER_SECONDS = 1.0, 3.0
# An equality has some solved repair at every term, so only the shortest say anything.
_SOLVED_MARGIN = 0.2
# Processor seconds for one guess at one point.
_SCREEN_SECONDS = 3.0
# The draws of the short search, and the counterexamples that are kept for screening.
_DRAWS, _KEPT = 4, 4
_DRAWN = frozenset([Phase.NOMINAL, Phase.ZEROS, Phase.CORNERS, Phase.RANDOM])


class Clock:
    """What is left of a limit on processor time, and of one on wall time."""

    def __init__(self, seconds: float, wall: float = inf) -> None:
        self._ends = time.thread_time() + seconds, time.monotonic() + wall

    @property
    def left(self) -> float:
        return min(self._ends[0] - time.thread_time(), self._ends[1] - time.monotonic())

    def share(self, fraction: float) -> Clock:
        return Clock(fraction * self.left, fraction * (self._ends[1] - time.monotonic()))

    def run(self, step: Callable[[], T], seconds: float = inf) -> T | None:
        """Return None if the step runs out of time or fails.

        A guess is any formula at all. One that upsets a check is no repair, and costs no other.
        """
        with suppress(Exception):
            return within(min(seconds, self.left), step) if self.left > 0 else None
        return None


@dataclass(frozen=True)
class Repair:
    """A guess under which the part holds."""

    guess: Guess
    part: ModelPart
    verdict: Verdict


@dataclass
class Search:
    """The guesses that were tried on a part, and what they showed."""

    written: Written
    settings: Settings
    clock: Clock
    screens: list[Screen]
    tried: int = 0
    # Guesses that no point refuted, and whose full check was inconclusive or ran out of time.
    undecided: int = 0
    cut_short: bool = False
    # By what the changed part says, so that each is checked once however it was reached.
    _seen: dict[object, Repair | None] = field(default_factory=dict)
    # The factored form of those that passed the screens.
    _same: dict[object, object] = field(default_factory=dict)
    _further: Clock | None = None

    def __post_init__(self) -> None:
        self._seen[_content(self.written.part)] = None

    @property
    def repairs(self) -> list[Repair]:
        found = sorted(filter(None, self._seen.values()), key=lambda repair: repair.guess.cost)
        return [repair for repair in found if self._is_likely(repair.guess)][:MOST]

    @property
    def mended(self) -> bool:
        return self._least < inf

    def _is_likely(self, guess: Guess) -> bool:
        margin = _SOLVED_MARGIN if guess.solved else _MARGIN
        return guess.cost <= self._least + margin

    @property
    def _least(self) -> float:
        costs = (r.guess.cost for r in self._seen.values() if r and not r.guess.weakens)
        return min(costs, default=inf)

    def try_all(self, guesses: Iterable[Guess], *, screen: bool = True) -> None:
        """Try guesses that come in the order of their costs."""
        for guess in guesses:
            if not self._is_likely(guess):
                return
            if self.clock.left <= 0 or (self._further and self._further.left <= 0):
                self.cut_short = True
                return
            self._try(guess, screen)

    def _try(self, guess: Guess, screen: bool) -> None:
        changes = guess.changes(self.written)
        try:
            part = self.written.read(changes)
        except InputError:
            return
        if self._is_known(content := _content(part), guess):
            return
        if part.domain.quantities != self.written.part.domain.quantities:
            return
        self.tried += 1
        self._seen[content] = None
        for one in self.screens if screen else ():
            if self.clock.run(partial(one.fails, part), _SCREEN_SECONDS):
                return
        if self.clock.run(partial(vacuous, self.written, changes, part)) is not False:
            return
        # Few get this far, so each can be factored, to see if it only rewrites an earlier one.
        if alike := self.clock.run(partial(_content, part, factored), _SCREEN_SECONDS):
            if self._is_known(("factored", alike), guess):
                return
            self._same[content] = "factored", alike
            content = self._same[content]
            self._seen[content] = None
        if verdict := self._in_full(part, changes):
            self._seen[content] = Repair(guess, part, verdict)
            if not guess.weakens:
                self._further = self._further or Clock(_FURTHER_SECONDS)

    def _is_known(self, content: object, guess: Guess) -> bool:
        """Of two guesses that say the same, keep the likelier."""
        content = self._same.get(content, content)
        if (known := self._seen.get(content)) and guess.cost < known.guess.cost:
            self._seen[content] = replace(known, guess=guess)
        return content in self._seen

    def _in_full(self, part: ModelPart, changes: Changes) -> Verdict | None:
        """Return the verdict, if the part holds and so do the others that the change reaches."""
        full = replace(self.settings, without=self.settings.without | {Phase.SHRINK})
        # A short search first, since a false guess would use up all the time of a proof.
        short = replace(full, examples=_DRAWS, prove=False, without=frozenset(Phase) - _DRAWN)
        outcome = self._outcome(part, short)
        if outcome.verdict is not Verdict.REFUTED:
            outcome = self._outcome(part, full)
        point = outcome.evidence.get("counterexample")
        # Under other hypotheses, a counterexample may lie outside those of the next guess.
        if point and part.domain.assume == self.written.part.domain.assume:
            self.screens[1:] = [Screen(self.written.part, point, self.settings), *self.screens[1:]]
            del self.screens[_KEPT:]
        self.undecided += outcome.verdict is Verdict.INCONCLUSIVE
        if _avoids_the_threshold(self.written.part, part, outcome):
            return None
        verdicts = [outcome.verdict]
        if outcome.verdict.holds:
            try:
                siblings = self.written.siblings(changes)
            except InputError:
                return None
            verdicts += [self._outcome(other, self.settings).verdict for other in siblings]
        return weakest(verdicts) if all(verdict.holds for verdict in verdicts) else None

    def _outcome(self, part: ModelPart, settings: Settings) -> Outcome:
        outcome = self.clock.run(partial(check, part, settings))
        self.cut_short |= outcome is None and self.clock.left <= 0
        return outcome or Outcome(Verdict.INCONCLUSIVE, "")


def _avoids_the_threshold(old: ModelPart, new: ModelPart, outcome: Outcome) -> bool:
    """Any small formula passes for R0 at a state where infection never grows."""
    if not (isinstance(old, Threshold) and isinstance(new, Threshold)):
        return False
    both = old.formula != new.formula and old.disease_free != new.disease_free
    return both and outcome.evidence.get("crossings") == 0


def weakest(holding: Iterable[Verdict]) -> Verdict:
    return Verdict.SUPPORTED if Verdict.SUPPORTED in holding else Verdict.PROVED


def _content(part: ModelPart, form: Callable[[sp.Expr], sp.Expr] = lambda e: e) -> object:
    """Return what a guess may change: the stated formulas, the hypotheses, the words, the order."""
    words = [v for f in fields(part) if isinstance(v := getattr(part, f.name), str | int)]
    formulas = [
        on_sides(s.formula, form) if is_condition(s.formula) else form(s.formula)
        for s in stated(part)
    ]
    return (*formulas, *words, part.domain.assume, getattr(part, "order", None))
