"""Solves at any precision: step control, switches and dense output around `step`."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import mpmath
import numpy as np

from twoscale.budget import checkpoint
from twoscale.expr.arithmetic import Arithmetic, Objects, Real, Scalar
from twoscale.expr.tape import Floats
from twoscale.ode import control
from twoscale.ode.equations import Equations
from twoscale.ode.events import detection as events
from twoscale.ode.events import switches
from twoscale.ode.hidden_instability import InstabilityMonitor, Samples, sample
from twoscale.ode.radau.driver import RadauDenseOutput
from twoscale.ode.radau_mp.step import Stepper
from twoscale.ode.tableau import Tableau

# Without anything to watch, a straight step may grow this much.
FREE_GROWTH = 1000.0
# Ever shorter and steeper steps, too short to move the clock in doubles, that mean a blow-up.
FROZEN_STEPS = 60
# Rejections while time stands still in the working precision.
STALLED_STEPS = 60
# Errors that grow to this fraction of a component's peak have lost the solution, as in doubles.
LOST = 1e-4
# A solve in doubles that is this near a component gives the first guess of its stages.
GUIDED = 1e-3


@dataclass(frozen=True)
class Step:
    """An accepted step: the state y at its start, and the stages less y."""

    start: Scalar
    length: Scalar
    y: Objects
    z: Objects


@dataclass(frozen=True)
class PreciseDenseOutput:
    """A solution at all times between the ends of its `mesh`, as mpmath numbers."""

    steps: list[Step]
    end: Scalar
    # The number of variables; totals may follow them among the unknowns.
    size: int
    # The initial values of the variables that are held as logarithms.
    logarithms: dict[int, Scalar]
    # The size under which the variables have no digits, at most.
    floor: Scalar
    tableau: Tableau
    numbers: Arithmetic

    @property
    def mesh(self) -> Floats:
        return np.unique([*(float(step.start) for step in self.steps), float(self.end)])

    def __call__(self, times: Sequence[Real] | Floats | Objects) -> Objects:
        """A float means the decimal that it prints as."""
        numbers, out = self.numbers, np.empty((len(times), self.size), dtype=object)
        with numbers.active():
            for k, time in enumerate(map(numbers.number, times)):
                step = self.steps[max(bisect_right(self.steps, time, key=_start) - 1, 0)]
                y = step.y + step.z @ self.tableau.weights((time - step.start) / step.length)
                out[k] = [numbers.export(x) for x in y[: self.size]]
                for i, start in self.logarithms.items():
                    # mpmath's exponents, unlike gmpy2's, have no limit.
                    out[k, i] = numbers.export(start) * mpmath.exp(out[k, i])
        return out


def _start(step: Step) -> Scalar:
    return step.start


def integrate(
    equations: Equations,
    y0: Objects,
    parameters: Objects,
    span: Objects,
    floor: Objects,
    numbers: Arithmetic,
    logarithmic: bool,
    *,
    digits: int,
    max_steps: int,
    guide: RadauDenseOutput | None,
) -> PreciseDenseOutput:
    """Solve over the span, in the active arithmetic. Raises DecayedError unless `logarithmic`.

    The `guide`, a solve in doubles, only starts Newton's method. No digit of the result is its own.
    """
    y, floor, logarithms = y0.copy(), floor.copy(), {}
    highest = numbers.export(floor.max())
    thresholds = np.abs(y0) * numbers.lift_all(equations.log_thresholds * (not logarithmic))
    if logarithmic:
        logarithms = {i: y0[i] for i in equations.growth_rates}
        totals = numbers.array(
            equations.total_values.precise(
                [numbers.export(x) for x in (*y0, *parameters)], numbers.digits
            )
        )
        equations, parameters = equations.logarithmic, np.append(parameters, y0[list(logarithms)])
        y, thresholds = np.append(y, totals), np.append(thresholds, totals * 0)
        floor = np.append(
            floor, totals * 0 + min(floor.min(), numbers.number(control.DEFAULT_FLOOR))
        )
        y[list(logarithms)], floor[list(logarithms)] = numbers.zero, numbers.lift(1)
    stepper = Stepper(equations, parameters.tolist(), numbers, digits)
    steps = _March(stepper, span, y, floor, guide).run(
        thresholds, max_steps, numbers.number(equations.perturbation)
    )
    path = PreciseDenseOutput(
        steps, span[1], len(y0), logarithms, highest, stepper.tableau, numbers
    )
    _check_growth(InstabilityMonitor(equations, parameters.astype(float)), path, floor)
    return path


class _March:
    """The loop over steps. Its control is like that of `radau.loop`, scaled to the digits."""

    def __init__(
        self,
        stepper: Stepper,
        span: Objects,
        y: Objects,
        floor: Objects,
        guide: RadauDenseOutput | None,
    ) -> None:
        self.stepper, self.layout, self.lift = stepper, stepper.layout, stepper.numbers.lift
        (self.t, self.end), self.y, self.floor = span, y, floor
        self.nodes = np.append(self.lift(0), stepper.tableau.c)
        self.guide, self._rough_nodes = guide, self.nodes.astype(float)
        self.watched: list[list[int]] = self.layout.watched.tolist()
        # The shortest step, relative to the time, that is halved to look into it.
        self.resolution = self.lift(10) ** (4 - stepper.numbers.digits)
        self.peak, self.drift, self.noise = np.abs(y), y * 0, y * 0
        self._set_modes(self.t, y)

    def run(self, thresholds: Objects, max_steps: int, perturbation: Scalar) -> list[Step]:
        """Step to the end. Each step moves the state by a few times the relative `perturbation`."""
        stepper, steps = self.stepper, list[Step]()
        h = first_try = self._first_step()
        rejections, chatters, frozen, growth = 0, 0, 0, control.GROWTH
        stall_time, stalls, speed, converged = self.t, 0, self.lift(0), True
        for _ in range(max_steps):
            checkpoint()
            left = self.end - self.t
            h = left if left < h * self.lift(1.05) else h
            first_try = first_try if rejections else h
            guess = self._guess(h) if converged else None
            z = stepper.solve(self.t, self.y, h, self.floor, guess, retry=rejections > 0)
            converged = z is not None
            error = math.inf if z is None else stepper.error(z)
            if z is not None and h < stepper.tolerance * first_try:
                # A power of t is never resolved from zero, but so short a step leaves no trace.
                error = float(np.max(stepper.errors, where=self.y != 0, initial=0))
            change = control.SAFETY * max(error, 1e-30) ** (-1 / (stepper.stages - 1))
            crossed: dict[int, int] = {}
            if z is not None and error <= 1 and self.watched:
                finding, crossed = self._inspect(h, z)
                if finding > events.CROSSED and h > self.resolution * max(abs(self.t), first_try):
                    error, change = math.inf, 0.5
                elif finding == events.SINGULAR and self._leaps(z):
                    raise self._failure(control.SINGULARITY)
            if z is None or not error <= 1:
                rejections, growth = rejections + 1, 1.0
                h *= self.lift(0.3 if z is None else change if rejections < 3 else 0.1)
                if self.t - stall_time > self.resolution * abs(self.t):
                    stall_time, stalls = self.t, 0
                stalls += z is None and stepper.undefined and self.t != 0
                if (
                    rejections > control.REJECTIONS + stepper.numbers.digits
                    or stalls > STALLED_STEPS
                ):
                    raise self._failure(control.UNDEFINED if stepper.undefined else control.STALLED)
                continue

            steps.append(Step(self.t, h, self.y, z))
            u = self._switch(h, z, crossed) if crossed else 1
            before, (self.t, self.y) = self.t, self._at(h, z, u)
            if (h == left and u == 1) or self.t >= self.end:
                return steps
            self._follow_errors(h, z, whole=not crossed, seed=len(steps))
            if perturbation:
                signs = np.random.default_rng(len(steps)).integers(-5, 6, len(z)) * (z[:, -1] != 0)
                self.y = self.y * (1 + signs.astype(object) * perturbation)
            size = np.abs(self.y)
            brief = (self.t - before) * 10**16 < abs(self.t) and len(steps) > 1
            slower, speed = speed, np.abs(z[:, -1]).max() / h
            frozen = frozen + (10 * speed > 11 * slower and h < steps[-2].length) if brief else 0
            self.peak = np.maximum(self.peak, size)
            chatters = chatters + 1 if u < 1e-6 else 0
            if (size < thresholds).any():
                raise control.DecayedError
            if chatters > control.CHATTERS or frozen > FROZEN_STEPS:
                raise self._failure(control.CHATTER if chatters else control.STEEP)
            if error < 0.1 and (straight := self._straightness(z)) > 1:
                free = growth == control.GROWTH and not self.watched
                change = min(control.GROWTH * straight, FREE_GROWTH) if free else growth
            else:
                change = min(change, growth)
            h *= self.lift(1 if crossed else change)
            rejections, growth = 0, min(2 * growth, control.GROWTH)
        raise self._failure(control.MORE)

    def _guess(self, h: Scalar) -> Floats | None:
        """Return the guide's stages, in the components where it is still near this solution."""
        times = float(self.t) + self._rough_nodes * float(h)
        if self.guide is None or not times[0] < times[1] < times[-1] <= self.guide.end * (1 + 1e-9):
            return None
        rough, y = self.guide.unknowns(times).T, self.y.astype(float)
        near = np.abs(rough[:, 0] - y) <= GUIDED * np.abs(y)
        return np.where(near[:, None], rough[:, 1:] - rough[:, :1], 0.0) if near.any() else None

    def _follow_errors(self, h: Scalar, z: Objects, *, whole: bool, seed: int) -> None:
        """Carry the steps' errors along, and stop if they have grown too large."""
        stepper, size = self.stepper, np.abs(self.y)
        errors = np.random.default_rng(seed).uniform(-1, 1, len(z)) * control.STEP_ERROR
        # A huge logarithm, the only thing with a floor of 1, errs by far less than the tolerance.
        added = (
            np.where(self.floor == 1, self.y / (1 + size), self.y)
            * stepper.numbers.lift_all(errors * (z[:, -1] != 0))
            * stepper.tolerance
        )
        drift = (stepper.carry(self.drift) if whole else self.drift) + added
        self.drift = np.where(size * 1000 > self.floor, drift, self.lift(0))
        self.noise = np.maximum(self.noise, stepper.noise)
        scale = np.maximum(self.peak, size) + self.floor + self.noise / stepper.tolerance
        delay = control.HARMLESS_DELAY * stepper.tolerance * abs(self.t) / h
        if (np.abs(self.drift) > scale * self.lift(LOST) + np.abs(z[:, -1]) * delay).any():
            raise self._failure(control.LOST)

    def _failure(self, status: int) -> Exception:
        return control.failure(status, float(self.t), growing=np.abs(self.y).max() > 1e100)

    def _first_step(self) -> Scalar:
        """Return about the shortest time scale of the Jacobian at the start."""
        r = self.stepper.evaluate(self.layout.slope_code, self.t, self.y)
        slopes = {(i, j): abs(float(r[k])) for k, i, j in self.stepper.slopes if i < len(self.y)}
        rates = [math.sqrt(x) * math.sqrt(slopes.get((j, i), 0)) for (i, j), x in slopes.items()]
        fastest = max([x for x in rates if x < math.inf] + [1 / control.FIRST_STEP])
        return min((self.end - self.t) / 2, 1 / self.lift(fastest))

    def _leaps(self, z: Objects) -> bool:
        """Whether a step that cannot be shortened still moves the state, as at a true pole."""
        least = self.peak * self.lift(control.POLE_FRACTION)
        return bool(((np.abs(z[:, -1]) > least) & (least > 0)).any())

    def _straightness(self, z: Objects) -> float:
        """Return how many times straighter than STRAIGHT the step is."""
        middle = self.stepper.stages // 2
        bend = np.abs(z[:, middle] - z[:, -1] * self.stepper.tableau.c[middle])
        limit = np.abs(z[:, -1]) * self.lift(control.STRAIGHT) + self.stepper.allowed / 10
        return 1 / max(float((bend / limit).max()), 1e-30)

    def _at(self, h: Scalar, z: Objects, u: Scalar) -> tuple[Scalar, Objects]:
        change = z[:, -1] if u == 1 else z @ self.stepper.tableau.weights(u)
        return self.t + u * h, self.y + change

    def _mode(self, k: int) -> Scalar:
        return self.stepper.registers[1 + len(self.y) + k]

    def _set_modes(self, t: Scalar, y: Objects) -> None:
        changed = True
        for k, (register, kind) in enumerate(self.watched[: self.layout.switches]):
            if changed:
                r = self.stepper.evaluate(self.layout.watch_code, t, y)
            name = "floor" if kind == switches.FLOOR else "sign"
            mode = self.stepper.numbers.apply(name, r[register])
            changed, r[1 + len(y) + k] = mode != self._mode(k), mode

    def _depth(self, k: int, r: list[Scalar]) -> Scalar:
        """As `detection.depth`, for one point or many."""
        (register, kind), mode = self.watched[k], self._mode(k)
        if kind == switches.FLOOR:
            return np.maximum(mode - r[register], r[register] - mode - 1)
        return abs(r[register]) if mode == 0 else r[register] * -mode

    def _inspect(self, h: Scalar, z: Objects) -> tuple[int, dict[int, int]]:
        """Return the gravest finding, and the first sample past each switch that was crossed."""
        stepper, zero = self.stepper, self.lift(0)
        margins = [zero] * len(self.watched)
        for register, row, j in stepper.slopes:
            if row >= len(self.layout.rates):
                margin = np.abs(np.ravel(stepper.registers[register])).max() * stepper.allowed[j]
                margins[row - len(self.layout.rates)] += margin if margin - margin == 0 else zero
        points = np.column_stack([self.y, self.y[:, None] + z])
        r = stepper.evaluate(self.layout.watch_code, self.t + self.nodes * h, points)
        worst, crossed, nodes = events.CLEAR, {}, self._rough_nodes
        for k, ((register, kind), margin) in enumerate(zip(self.watched, margins, strict=True)):
            values = r[register]
            if not isinstance(values, np.ndarray):
                continue
            mode = self._mode(k) if k < self.layout.switches else zero
            if kind == switches.FLOOR:
                values, mode = values - mode, zero
            # Signs and poles have no scale of their own, and theirs may be beyond doubles.
            unit = (np.abs(values).max() or 1) if kind in (switches.SIGN, switches.POLE) else 1
            scaled = (values / unit).astype(float)
            found = events.judge_samples(kind, float(mode), float(margin / unit), nodes, scaled)
            worst = max(worst, found)
            if k < self.layout.switches and (past := self._depth(k, r)[1:] > margin).any():
                crossed[k] = 1 + int(past.argmax())
        return worst, crossed

    def _switch(self, h: Scalar, z: Objects, crossed: dict[int, int]) -> Scalar:
        """Change the modes just past the first switch, and return its fraction of the step."""

        def depth(u: Scalar) -> Scalar:
            r = self.stepper.evaluate(self.layout.watch_code, *self._at(h, z, u))
            return max(self._depth(k, r) for k in crossed)

        lane = min(crossed.values())
        low, high = self.nodes[lane - 1], self.nodes[lane]
        below, above = min(depth(low), self.lift(0)), depth(high)
        width = self.resolution * max(1, abs(self.t) / h) / 100
        # False position with the Illinois rule; a bisection now and then bounds the work.
        side, count = 0, 0
        while high - low > 2 * width:
            count += 1
            fraction = below / (below - above) if count % 4 and above > 0 else self.lift(0.5)
            u = min(max(low + (high - low) * fraction, low + width), high - width)
            if (value := depth(u)) > 0:
                high, above, below, side = u, value, below / 2 if side > 0 else below, 1
            else:
                low, below, above, side = u, value, above / 2 if side < 0 else above, -1
        self._set_modes(*self._at(h, z, high))
        return high


def _check_growth(monitor: InstabilityMonitor, path: PreciseDenseOutput, floor: Objects) -> None:
    """Look along the finished solve for growth that error control could not see."""
    steps, ends = path.steps, [*map(_start, path.steps), path.end]
    lengths = np.diff(np.array(ends, dtype=object)).astype(float)
    chosen, middles, widths = sample(lengths, lengths.sum())
    full = np.array([float(step.length) for step in steps])[chosen]
    nodes = path.tableau.c.astype(float)
    nearest = np.searchsorted(nodes, middles * lengths[chosen] / full).clip(max=len(nodes) - 1)
    exact = np.array([steps[k].y + steps[k].z[:, j] for k, j in zip(chosen, nearest, strict=True)])
    times = np.array(ends, dtype=float)[chosen] + nodes[nearest] * full
    moved = np.any([(step.z[:, -1] != 0) for step in steps], axis=0)
    underflowed = (np.abs(exact) < floor) & moved
    underflowed[:, list(path.logarithms)] = underflowed[:, path.size :] = False
    at = Samples(
        times, widths * lengths[chosen], exact.astype(float), len(nodes) / full, underflowed
    )
    monitor.check(at, moved, whole=True, modes=True)
