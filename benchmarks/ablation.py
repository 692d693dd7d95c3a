"""Show what each phase of the search contributes, by leaving it out.

    python benchmarks/ablation.py [TARGET ...] [--each N] [--mutants N]

The false claims are planted ones, those of the targets, and mutants of the catalogue. Each is
checked once. One that a phase refuted is checked again without that phase, and is lost if no
other phase refutes it. Shrinking finds nothing, so it has no row.
"""

import argparse
import random
import runpy
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

from twoscale.claims.file import loads
from twoscale.mutation.mutants import mutants
from twoscale.runner.options import Options
from twoscale.runner.pool import Lost, cores, execute
from twoscale.runner.targets import select
from twoscale.runner.verify import decide
from twoscale.runner.warm import warm_up
from twoscale.search.phases import Phase
from twoscale.verdict import Verdict

PLANTED = runpy.run_path(str(Path(__file__).parent / "planted/__main__.py"))
NOT_REFUTED, NO_SEARCH, TIMED_OUT = "not refuted", "no search", "timed out"


def false_claims(options):
    """Yield a name, a claim, and whether a mutant of it is to be checked in its place."""
    for kind in options.kinds:
        for index in range(1, 2 * options.each, 2):
            _, family, text = PLANTED["planted"](kind, index, options.seed)
            yield f"planted {kind} {index}, {family}", select([loads(text)])[0], False
    for one in select(options.targets) if options.targets else ():
        yield one.target, one, False
    catalogue = (
        [one for one in select([]) if one.claim.expect == "holds"] if options.mutants else []
    )
    random.Random(options.seed).shuffle(catalogue)
    mutable = (one for one in catalogue if mutants(one.claim, options.seed, 1)[0])
    for _, one in zip(range(options.mutants), mutable, strict=False):
        yield f"mutant of {one.id}", one, True


def found_by(one, mutate, seed, without):
    """Return the phase that refutes a claim, or else why there is none, and the CPU seconds."""
    start, parts = process_time(), one.claim.parts
    settings = replace(Options(seed=seed).settings(one.claim), prove=False, without=without)
    if mutate:
        parts = [random.Random(settings.seed).choice(mutants(one.claim, seed, 8)[0]).changed]
    outcome = decide(parts, settings)
    refuted = outcome.verdict is Verdict.REFUTED
    phase = outcome.evidence.get("found_by", NO_SEARCH) if refuted else NOT_REFUTED
    return phase, process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("targets", nargs="*", help="model files, or claims in them")
    parser.add_argument("--kinds", nargs="*", default=PLANTED["KINDS"], help="of planted claims")
    parser.add_argument("--each", type=int, default=56, help="planted claims of each kind")
    parser.add_argument("--mutants", type=int, default=200, help="at most one of each claim")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=cores())
    parser.add_argument("--timeout", type=float, default=600)
    options = parser.parse_args()
    warm_up(print)
    claims, seconds = list(false_claims(options)), []

    def run(left_out):
        """Check the claims with these indices, each without its phases."""
        order = list(left_out)
        tasks = [partial(found_by, *claims[i][1:], options.seed, left_out[i]) for i in order]
        for k, result in execute(tasks, jobs=options.jobs, timeout=options.timeout):
            phase, spent = (TIMED_OUT, 0) if isinstance(result, Lost) else result
            seconds.append(spent)
            yield order[k], phase

    first = dict(run(dict.fromkeys(range(len(claims)), frozenset())))
    again = dict(run({i: frozenset([phase]) for i, phase in first.items() if phase in set(Phase)}))
    for i, (name, _, _) in enumerate(claims):
        if first[i] in (NOT_REFUTED, TIMED_OUT):
            print(f"{first[i]}: {name}")
        elif again.get(i) in (NOT_REFUTED, TIMED_OUT):
            print(f"{again[i]} without {first[i]}: {name}")
    found = Counter(first.values())
    fates = Counter((first[i], phase) for i, phase in again.items())
    print(f"{'phase':12}{'found':>8}{'lost':>8}{TIMED_OUT:>12}")
    for phase in (phase for phase in Phase if phase is not Phase.SHRINK):
        print(
            f"{phase:12}{found[phase]:8}{fates[phase, NOT_REFUTED]:8}{fates[phase, TIMED_OUT]:12}"
        )
    rest = ", ".join(f"{why}: {found[why]}" for why in (NO_SEARCH, NOT_REFUTED, TIMED_OUT))
    print(f"{len(claims)} claims in {sum(seconds):.0f} CPU seconds; {rest}")


if __name__ == "__main__":
    main()
