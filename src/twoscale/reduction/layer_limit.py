"""The limit of a solution of the layer equation, in doubles, or a diagnosis if it has none."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from twoscale.errors import ReductionError, SolveError
from twoscale.expr.cramer import eigenvalues
from twoscale.model.point import describe
from twoscale.ode.control import ExhaustedError, PrecisionError
from twoscale.ode.precision import Array
from twoscale.reduction.field import NEAR, ROUNDING, AttractingRoot, FastField
from twoscale.reduction.graph import Breakdown, NonHyperbolicRoot

# Each stage is this many times as long as the one before; the first lasts FIRST_STAGE e-foldings.
STRETCH, FIRST_STAGE, STAGES, SAMPLES = 4, 30, 40, 64
# Enough e-foldings to leave a repelling root from the smallest double.
LEAVING = 800
# A layer that has grown by this factor is asked whether its growth ends.
RUNAWAY = 1e40
# A variable grows if it rises by the first factor over half a stage, or by the second between two
# fractions of the time to a failed solve. An overflow is noticed late, and needs the earlier pair.
RISING, BLOWING_UP, BEFORE_FAILURE = 1.001, 2, ((0.99, 1 - 1e-8), (0.8, 0.9))
# A stage with so many turning points oscillates. Four such stages are some 400 periods, and two
# more are allowed while the amplitude at least halves.
TURNS, PATIENCE, LAST_CHANCE = 6, 4, 6

# (state, tau at that state, later taus) -> a row for each.
Advance = Callable[[Array, float, Array], Array]


class Stopped(Breakdown):
    """The layer equation has no solution past `tau`."""

    tau = 0.0


def settle(field: FastField, advance: Advance, y: Array, quiet: float) -> AttractingRoot:
    """Return the limit of the layer from y. Rates in tau matter until tau = `quiet`.

    Raises Breakdown if the limit set is no attracting root, and SolveError if that is not known.
    """
    with np.errstate(all="ignore"):
        start, tau, scale = y, 0.0, np.abs(y)
        if quiet == 0 and field.at_rest(y):
            return _rest_at(field, y, y, tau, scale)
        span, swings, before = max(quiet, FIRST_STAGE / _speed(field, y)), 0, np.inf
        for _ in range(STAGES):
            taus = tau + span * np.arange(1, SAMPLES + 1) / SAMPLES
            try:
                path = advance(y, tau, taus)
            except SolveError as error:
                if isinstance(error, PrecisionError | ExhaustedError) or _may_level_off(
                    field, advance, y, tau, error.time or tau
                ):
                    raise SolveError(f"the layer could not be followed: {error.cause}") from None
                raise _runaway(field, start, error) from None
            y, scale = path[-1], np.maximum(scale, np.abs(path).max(axis=0))
            root = field.root_near(y, scale)
            if root is not None and (rest := _arrived(field, root, taus, path, scale)):
                return rest
            if scale.max() > RUNAWAY * max(1, np.abs(start).max()) and _diverges(field, taus, path):
                raise _runaway(field, start, None)
            width = np.ptp(path[SAMPLES // 2 :], axis=0)
            moved = (width / np.where(scale > 0, scale, 1)).max()
            if moved < NEAR**2 and (field.eigenvalues(y) == 0).any():
                raise _singular(field, y, isolated=before < NEAR**2 * STRETCH**2)
            if tau >= quiet and moved > NEAR and _turns(path[:, (width / scale > NEAR)]) >= TURNS:
                swings += 1
                if swings >= (LAST_CHANCE if moved < before / 2 else PATIENCE):
                    raise _oscillation(field, start, path, taus[-1])
            tau, span, before = taus[-1], span * STRETCH, moved
        if moved < NEAR:
            raise _singular(field, y, isolated=True)
        if _diverges(field, taus, path):
            raise _runaway(field, start, None)
        raise SolveError(f"the layer has not settled by tau = {tau:.3g}")


def _diverges(field: FastField, taus: Array, path: Array) -> bool:
    growing = np.abs(path[-1]) > RISING * np.abs(path[SAMPLES // 2])
    return bool(growing.any()) and field.keeps_growing(taus[-1], path[-1], growing)


def _may_level_off(field: FastField, advance: Advance, y: Array, tau: float, end: float) -> bool:
    """Whether a solve that failed at `end` was lost in a growth that stops further out."""
    for fractions in BEFORE_FAILURE if end > tau else ():
        taus = tau + (end - tau) * np.array(fractions)
        with suppress(SolveError):
            before, last = advance(y, tau, taus)
            growing = np.abs(last) > BLOWING_UP * np.abs(before)
            return bool(growing.any()) and not field.keeps_growing(taus[-1], last, growing)
    return False


def _speed(field: FastField, y: Array) -> float:
    """Return a rate at which the layer starts: the fastest one of its Jacobian, if it has any."""
    rates = np.abs(eigenvalues(field.jacobian(y, 0.0), field.blocks))
    fastest = rates[np.isfinite(rates)].max(initial=0)
    return float(fastest or np.abs(field.rates(0.0, y)).max() / (np.abs(y).max() or 1) or 1)


def _turns(path: Array) -> int:
    steps = np.sign(np.diff(path, axis=0))
    return int((steps[1:] * steps[:-1] < 0).sum(axis=0).max(initial=0))


def _arrived(
    field: FastField, root: Array, taus: Array, path: Array, scale: Array
) -> AttractingRoot | None:
    near = (np.abs(path - root) <= NEAR * scale).all(axis=1)
    values = field.eigenvalues(root)
    growth = values.real.max()
    if not near[-1] or (values == 0).any() or (growth > 0 and growth * taus[-1] < LEAVING):
        return None
    if not field.is_simple(root, path[-1]):
        if field.at_rest(path[-1]):
            raise _singular(field, root, isolated=True)
        return None
    since = taus[np.flatnonzero(~near).max(initial=-1) + 1]
    return _rest_at(field, root, path[-1], float(since), scale)


def _rest_at(field: FastField, root: Array, y: Array, tau: float, scale: Array) -> AttractingRoot:
    values = field.eigenvalues(root)
    growth, where = values.real.max(), describe(field.names, root)
    if np.isnan(growth):
        raise Breakdown(f"the fast equation is not differentiable at its root {where}", field.t)
    if growth > 0:
        raise Breakdown(
            f"the layer stays on a repelling root, {where}, where the fast Jacobian has an "
            f"eigenvalue with real part {growth:.3g}: the initial value is in the basin of no "
            "attracting root",
            field.t,
        )
    if (values == 0).any() or not field.is_simple(root, y):
        raise _singular(field, root, isolated=None)
    if growth == 0:
        raise NonHyperbolicRoot(
            f"the root {where} is a centre, with the eigenvalues ±{abs(values.imag).max():.3g}i: "
            "a fast oscillation about it does not decay",
            field.t,
            root,
        )
    return AttractingRoot(root, -growth, tau, scale)


def _singular(field: FastField, y: Array, *, isolated: bool | None) -> Breakdown:
    degenerate = "is degenerate, and attracts at no exponential rate"
    conserved = "is not isolated, and no smooth, attracting manifold of roots was found through it"
    cause = {True: degenerate, False: conserved, None: f"{degenerate}; or it {conserved}"}[isolated]
    where = describe(field.names, y)
    diagnosis = f"the fast Jacobian is singular at the root {where}, which {cause}"
    return NonHyperbolicRoot(diagnosis, field.t, y)


def _repelling(field: FastField, start: Array) -> str:
    """Describe the root that Newton's method finds from the start, if it repels."""
    root = field.root_near(start, np.abs(start))
    if root is None or not (growth := field.eigenvalues(root).real.max()) > 0:
        return ""
    return (
        f"the critical manifold is repelling (at {describe(field.names, root)} the fast Jacobian "
        f"has an eigenvalue with real part {growth:.3g})"
    )


def _runaway(field: FastField, start: Array, error: SolveError | None) -> Breakdown:
    cause = _repelling(field, start) or "the initial value is in the basin of no attracting root"
    layer = f"{cause}: the layer from {describe(field.names, start)}"
    if error is None:
        return Breakdown(f"{layer} grows without bound", field.t)
    stopped = Stopped(f"{layer} ends at tau = {error.time or 0:.4g}, where {error.cause}", field.t)
    stopped.tau = error.time or 0.0
    return stopped


def _oscillation(field: FastField, start: Array, path: Array, tau: float) -> ReductionError:
    centre = field.root_near(path.mean(axis=0), np.abs(path).max(axis=0))
    if centre is not None and 0 < -field.eigenvalues(centre).real.max() * tau < FIRST_STAGE:
        return ReductionError(
            f"a fast oscillation: the root {describe(field.names, centre)} attracts, but so weakly "
            "that the layer could not be followed to its end"
        )
    i = int(np.argmax(np.ptp(path, axis=0) / (np.abs(path).max(axis=0) + ROUNDING)))
    repelling = _repelling(field, start)
    diagnosis = (
        f"a fast oscillation: the layer does not settle on a root, and {field.names[i]} keeps "
        f"swinging between about {path[:, i].min():.3g} and {path[:, i].max():.3g}"
        f"{repelling and '; ' + repelling}. That calls for averaging, not for a quasi-steady state"
    )
    if centre is not None and field.eigenvalues(centre).real.max() == 0:
        return NonHyperbolicRoot(diagnosis, field.t, centre)
    return Breakdown(diagnosis, field.t)
