"""Non-standard form: a manifold of equilibria of the fast part that no linear law accounts for.

The layer then moves along curved fibres, and moves some slow variables too. Those are chosen among
the fast part's own variables, as coordinates on the manifold (Fenichel 1979; Goeke and Walcher
2014; Wechselberger 2020, Geometric Singular Perturbation Theory Beyond the Standard Form).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from twoscale.model.functions import JUMPS, KINKS
from twoscale.model.split import SlowFast, separate
from twoscale.model.symbols import EPS
from twoscale.ode.precision import Array

# An eigenvalue below this fraction of the largest may belong to the manifold. It only proposes a
# form, which is then tested on the equations.
TANGENT = 1e-7


def fibred_forms(form: SlowFast, jacobian: Array) -> Iterator[SlowFast]:
    """Yield forms with more slow variables, from the fast Jacobian at a root that is not simple.

    The fast terms must be analytic, so that a manifold of equilibria cannot end on the way.
    """
    if not np.isfinite(jacobian).all() or any(g.has(*JUMPS, *KINKS) for g in form.singular):
        return
    sizes = np.abs(np.linalg.eigvals(jacobian))
    for k in range(min(int((sizes <= TANGENT * sizes.max()).sum()), len(sizes) - 1), 0, -1):
        if chosen := _coordinates(jacobian, k):
            yield _with_slow(form, chosen)


def _coordinates(jacobian: Array, k: int) -> list[int]:
    """Return k variables whose minor in the projection on the kernel, along the range, is large.

    The Jacobian's minor in the other variables is in proportion to it, so those are a graph.
    """
    left, _, right = np.linalg.svd(jacobian)
    cokernel, kernel = left[:, -k:].T, right[-k:].T
    try:
        projection = kernel @ np.linalg.solve(cokernel @ kernel, cokernel)
    except np.linalg.LinAlgError:
        return []
    chosen = []
    for _ in range(k):
        # Rounded, so that the first of equal variables is taken.
        chosen.append(i := int(np.abs(projection.diagonal()).round(6).argmax()))
        if not abs(projection[i, i]) > TANGENT:
            return []
        projection = projection - np.outer(projection[:, i], projection[i]) / projection[i, i]
    return sorted(chosen)


def _with_slow(form: SlowFast, chosen: list[int]) -> SlowFast:
    slow = [form.fast[i] for i in chosen]
    f, a = zip(*(separate(form.fast[i], form.g[i] / EPS) for i in chosen), strict=True)
    rest = [i for i in range(len(form.fast)) if i not in chosen]
    return replace(
        form,
        slow=(*form.slow, *slow),
        fast=tuple(form.fast[i] for i in rest),
        f=(*form.f, *f),
        a=a,
        g=tuple(form.g[i] for i in rest),
        combinations={**form.combinations, **{x: x for x in slow}},
    )
