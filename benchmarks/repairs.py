"""Measure how often `--repair` finds the known correction, and in how much processor time.

A misprint in a formula is a catalogue claim with `finding = "misprint"` that a model file states,
and whose slip is in a formula or a condition, be it a hypothesis. The mutants are those of
`--mutate`, drawn evenly over the kinds and kept if they are refuted.

A repair recovers a correction if the mended part has the same order, count and words, and each of
its formulas and hypotheses equals the corrected one at random points. Two inequalities are equal if
their gaps are positive multiples of each other, and two equalities only if their sides are.
"""

import argparse
import random
import statistics
import sys
import time
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace
from itertools import chain, zip_longest
from math import isclose, isfinite

import sympy as sp

from twoscale.model.claims import ModelPart
from twoscale.model.point import to_float
from twoscale.model.printer import text
from twoscale.model.smoothness import bare
from twoscale.model.solution_value import SolutionValue
from twoscale.model.symbols import exact, symbols_of
from twoscale.mutation.mutants import mutants, stated
from twoscale.proof.logic import comparisons
from twoscale.repair.claim import SECONDS, mend
from twoscale.repair.search import Clock
from twoscale.repair.written import Written
from twoscale.runner.options import Options
from twoscale.runner.targets import select
from twoscale.runner.verify import decide, prepare
from twoscale.verdict import Verdict

LEAST_MISPRINTS, LEAST_MUTANTS, MEDIAN_SECONDS = 0.8, 0.9, 10
POINTS = 4
SCALARS = ("order", "count", "stability", "type")

C6 = "(kappa*sigma/(sigma - gamma2)*l + kappa*i + c)"
# (old, new) in the claim's text, read off its `corrected_by` and its note; model-labelled.
CORRECTIONS = {
    "sis-age/slope-given": [("-lambda*n1", "-lambda*(n1 - nu)")],
    "sis-age/endemic-side-given": [("detA > 0", "detA < 0"), ("detA <= 0", "detA >= 0")],
    "sis-age/neutral-given": [
        ("mu2*n1(0)/a1", "a1*n1(0)/mu2"),
        ("mu2*a1 == (mu1 + a1)*b", "b*a1 == (mu1 + a1)*mu2"),
    ],
    "sis-age/edge-given": [("mu2*c - delta", "mu2*c + mu2*delta")],
    "vector-sis/fast-as-given": [
        ("(I_h * (N_v - I_v) - mu_v * I_v)", "I_h*(N_v - I_v) - mu_v*I_v")
    ],
    "vector-sis/shift-as-given": [("- eps * s", "+ eps * s")],
    "vector-sis/labels-as-given": [("R0 < 1", "R0 > 1")],
    "malaria/bounded-as-given": [("ddt(I_h)", "I_h")],
    "malaria/dfe-jacobian-as-given": [("-(gamma_h + mu_h)", "-(rho_h + mu_h)")],
    "malaria/endemic-as-given": [
        ("(mu_d + gamma_h)", "(mu_h + gamma_h)"),
        ("+ beta_h", "+ beta_v"),
    ],
    "malaria/r0-positive": [("R0 > 0", "R0 > 1")],
    "malaria/jacobian-as-given": [("N_star/N_star", "V/N_star")],
    "hbv/decomposition-as-given": [("e5_c + x", f"e5_c + {C6}"), ("e5_r - x", f"e5_r - {C6}")],
    "hbv/x-equation-as-given": [("== x_rate", "== x_rate + diff(q, t)*gamma1*z/(gamma1 - gamma2)")],
    "hbv/x-layer-as-given": [("+ x_forced", "+ q_0*gamma1*x_forced")],
    "hbv/error-equation-as-given": [("- Lambda_layer*s_bulk", "+ Lambda_layer*s_bulk")],
}
# The slip is that an interval is closed.
NOT_IN_A_FORMULA = {"sis-age/tikhonov-at-zero"}


def numbers(expressions, part, rng):
    """Return the formulas' values near the nominal case, with any other name at random."""
    domain = part.domain
    moved = {q.symbol: q.value * exact(rng.uniform(0.7, 1.3)) for q in domain.ranged}
    values = domain.values({s: e.xreplace(domain.values()) for s, e in moved.items()})
    free = {a for e in expressions for a in e.atoms(SolutionValue)} | symbols_of(expressions)
    values |= {s: exact(rng.uniform(0.1, 0.9)) for s in sorted(free - values.keys(), key=str)}
    return [to_float(bare(e).xreplace(values)) for e in expressions]


def same(a, b, part):
    if a == b:
        return True
    rng = random.Random(0)
    if isinstance(a, sp.Eq | sp.Ne):
        sides = (zip(a.args, order, strict=True) for order in (b.args, b.args[::-1]))
        return a.func == b.func and any(all(same(*pair, part) for pair in s) for s in sides)
    if isinstance(a, sp.Rel):
        if isinstance(b, sp.Eq | sp.Ne) or ("=" in a.rel_op) != ("=" in b.rel_op):
            return False
        rows = [numbers([a.gts - a.lts, b.gts - b.lts], part, rng) for _ in range(POINTS)]
        scale = next((x / y for x, y in rows if y and isfinite(x / y)), 1)
    else:
        rows, scale = [numbers([a, b], part, rng) for _ in range(POINTS)], 1
    rows = [row for row in rows if any(map(isfinite, row))]
    return bool(rows) and scale > 0 and all(isclose(x, scale * y, rel_tol=1e-9) for x, y in rows)


def recovers(mended, right):
    def said(part):
        hypotheses = (c for e in part.domain.assume for c in comparisons(e))
        return list(dict.fromkeys([*(slot.formula for slot in stated(part)), *hypotheses]))

    ours, theirs = said(mended), said(right)
    return (
        all(getattr(mended, name, None) == getattr(right, name, None) for name in SCALARS)
        and len(ours) == len(theirs)
        and all(same(a, b, right) for a, b in zip(ours, theirs, strict=True))
    )


def attempt(written, right, settings):
    """Return (rank of the correction or 0, seconds, operator), or None if nothing is refuted."""
    outcome = decide([written.part], settings)
    if outcome.verdict is not Verdict.REFUTED:
        return None
    start = time.process_time()
    repairs = mend(written, outcome.evidence, settings, Clock(SECONDS))[0].repairs
    seconds = time.process_time() - start
    for rank, repair in enumerate(repairs, 1):
        if recovers(repair.part, right):
            return rank, seconds, repair.guess.edits[0][1].operator
    return 0, seconds, f"instead: {repairs[0].guess.words(written)}" if repairs else "nothing"


def misprints(chosen, options):
    for one in chosen:
        claim = one.claim
        parts = [Written.of(part) for part in claim.parts]
        if claim.finding != "misprint" or None in parts:
            continue
        # A printed number is simply computed, which would flatter the figure.
        if claim.kind == "value" or claim.id in NOT_IN_A_FORMULA:
            continue
        results = []
        for written in parts:
            changes = {path: typed for path, (_, typed) in written.entries.items()}
            for old, new in CORRECTIONS[claim.id]:
                changes = {path: typed.replace(old, new) for path, typed in changes.items()}
            right = written.read({p: t for p, t in changes.items() if t != written.entries[p][1]})
            results.append(attempt(written, right, options.settings(claim)))
        ranks, seconds, hows = zip(*results, strict=True)
        yield claim.id, min(ranks) and max(ranks), sum(seconds), ", ".join(hows)


def as_file(mutant):
    """Return the claim's table with the mutant in it, as a file would state it."""
    written = Written.of(mutant.original)
    table = deepcopy(written.table)
    own = table["part"][written.index] if written.home else table
    if mutant.before is None:
        value = getattr(mutant.changed, mutant.field)
        own[mutant.field] = text(value) if isinstance(value, sp.Basic) else value
        return Written(written.model, table, written.index)
    slot = next(
        s
        for s in stated(mutant.original)
        if s.formula is mutant.before and s.key == mutant.key and s.field == mutant.field
    )
    value = slot.put(sp.Symbol("MUTANT"))
    if mutant.key is not None:
        own[mutant.field][mutant.key.name] = mutant.typed
    elif isinstance(value, tuple):
        key = "set" if mutant.field == "constraints" else mutant.field
        own[key] = [text(e).replace("MUTANT", mutant.typed) for e in value]
    else:
        own[mutant.field] = text(value).replace("MUTANT", mutant.typed)
    return Written(written.model, table, written.index)


def refuted_mutants(chosen, options, wanted):
    rng, by_kind = random.Random(options.seed), defaultdict(list)
    for one in chosen:
        for part in one.claim.parts if one.claim.expect == "holds" else ():
            if isinstance(part, ModelPart) and stated(part) and Written.of(part):
                by_kind[part.kind].append(replace(one.claim, parts=(part,)))
    for claims in by_kind.values():
        claims[:] = rng.choices(claims, k=wanted)
    for claim in filter(None, chain.from_iterable(zip_longest(*by_kind.values()))):
        found = mutants(claim, rng.getrandbits(32), 5)[0]
        mutant = rng.choice(found) if found else None
        result = mutant and attempt(as_file(mutant), mutant.original, options.settings(claim))
        if result:
            yield f"{claim.id} ({claim.kind}), {mutant.words}", *result
            if not (wanted := wanted - 1):
                return


def report(title, rows, least):
    ranks, times = [], []
    for name, rank, seconds, how in rows:
        print(f"{rank or '-'} {seconds:5.1f} s  {name}  [{how}]", flush=True)
        ranks.append(rank)
        times.append(seconds)
    found, median = sum(map(bool, ranks)), statistics.median(times)
    print(
        f"{title}: {found} of {len(ranks)} recovered, {ranks.count(1)} by the first repair; "
        f"median {median:.1f} s, longest {max(times):.1f} s\n"
    )
    return found >= least * len(ranks) and median <= MEDIAN_SECONDS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--mutants", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-misprints", action="store_true")
    arguments = parser.parse_args()
    chosen, options, good = select(arguments.targets), Options(seed=arguments.seed), True
    prepare(chosen, print)
    if not arguments.no_misprints:
        good &= report("misprints", misprints(chosen, options), LEAST_MISPRINTS)
    if arguments.mutants:
        rows = refuted_mutants(chosen, options, arguments.mutants)
        good &= report("mutants", rows, LEAST_MUTANTS)
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
