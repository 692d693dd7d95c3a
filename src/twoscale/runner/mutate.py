"""Check the mutants of the claims that hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial

from twoscale.errors import InputError
from twoscale.mutation.equivalence import vacuous, why_it_holds
from twoscale.mutation.mutants import Mutant, mutants
from twoscale.report.mutation import INCONCLUSIVE, REFUTED, SURVIVED, MutantResult, Mutations
from twoscale.runner.options import Options
from twoscale.runner.pool import Lost
from twoscale.runner.targets import Selection
from twoscale.runner.verify import decide
from twoscale.verdict import Settings, Verdict


class Mutator:
    """Up to `most` mutants of each claim. `run` yields after each; `result` has those done."""

    def __init__(self, holding: Sequence[Selection], options: Options, most: int) -> None:
        self._options, self._most = options, most
        made = {one: _mutants(one, options.settings(one.claim).seed, most) for one in holding}
        self._sites = sum(sites for _, sites in made.values())
        self._bare = [one.id for one, (found, _) in made.items() if not found]
        self._work = [(one, i, m) for one, (found, _) in made.items() for i, m in enumerate(found)]
        self._results: dict[int, MutantResult] = {}

    def __len__(self) -> int:
        return len(self._work)

    def run(self) -> Iterator[None]:
        settings = {
            one: replace(self._options.settings(one.claim), plots=False) for one, _, _ in self._work
        }
        tasks = [partial(_try, one, self._most, i, settings[one]) for one, i, _ in self._work]
        for k, value in self._options.execute(tasks):
            one, _, mutant = self._work[k]
            status, reason = (INCONCLUSIVE, value.reason) if isinstance(value, Lost) else value
            self._results[k] = MutantResult(one.id, mutant.operator, mutant.words, status, reason)
            yield

    def result(self) -> Mutations:
        return Mutations([self._results[k] for k in sorted(self._results)], self._sites, self._bare)


@lru_cache(maxsize=1024)
def _mutants(selection: Selection, seed: int, most: int) -> tuple[list[Mutant], int]:
    return mutants(selection.claim, seed, most)


def _try(selection: Selection, most: int, index: int, settings: Settings) -> tuple[str, str]:
    mutant = _mutants(selection, settings.seed, most)[0][index]
    try:
        outcome = decide([mutant.changed], replace(settings, prove=False))
    except InputError as error:
        return INCONCLUSIVE, str(error)
    if outcome.verdict is Verdict.REFUTED:
        return REFUTED, outcome.reason
    if not outcome.verdict.holds:
        return vacuous(mutant) or (INCONCLUSIVE, outcome.reason)
    return why_it_holds(mutant, settings) or (SURVIVED, outcome.reason)
