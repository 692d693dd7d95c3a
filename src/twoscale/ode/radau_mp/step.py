"""One step of Radau IIA at any precision.

Only the residual needs every digit. Newton's matrix is factored in doubles, after scaling, and each
iteration then gains about twelve digits, as in iterative refinement. With the stages Z = Y - y as
unknowns and D the inverse of Butcher's matrix, the equations are D Z = h f(t + c h, y + Z)
(Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack

from twoscale.expr.arithmetic import Arithmetic, Objects, Scalar
from twoscale.expr.tape import CODES, Floats, Indices
from twoscale.ode.control import LEAST_CONSTRAINT
from twoscale.ode.equations import Equations
from twoscale.ode.tableau import tableau

# Newton's matrix is renewed, and doubles serve for the slopes, while corrections exceed this.
ROUGH = 1e-7
ROUGH_ITERATIONS = 12
# Larger matrices are factored as sparse ones.
DENSE_SIZE = 600
# The fraction of the tolerance that Newton's method may leave.
NEWTON_TOLERANCE = 0.01
# A component is rescaled when a step may change it by this many times its size.
LEAP = 1000
# The perturbation, in roundings, that measures noise; and the allowance, in measured noises.
JITTER = 10_000
NOISE_GAIN = 1000
# Noise is measured at least this often, in steps.
NOISE_INTERVAL = 6

Solve = Callable[[Floats], Floats]


def stages_for(digits: int, size: int) -> int:
    """About a stage a digit keeps the steps few; low precisions get more, large systems fewer."""
    best = max(digits + 2, 18 + 3 * digits // 5)
    return max(12, min(best, max(1500 // size, digits // 2)))


class Stepper:
    """Solves for the stages z (a row a component) and estimates the step's error."""

    def __init__(
        self, equations: Equations, parameters: Sequence[Scalar], numbers: Arithmetic, digits: int
    ) -> None:
        tape, self.layout = equations.compiled
        self.numbers, self.n = numbers, len(equations.state)
        self.tolerance = numbers.lift(10) ** -digits
        self.stages = s = stages_for(digits, self.n)
        self.tableau = exact = tableau(s, numbers)
        self._rough = exact.D.astype(float)
        # The polynomial's last two Chebyshev coefficients, nearly.
        self._tail = np.array([exact.w * 2, exact.w * (8 * exact.c - 4)]).T / numbers.lift(4) ** s
        leading = [numbers.zero] * (1 + self.n + self.layout.switches)
        self.registers = numbers.load(tape, [*leading, *parameters])
        self._weights = [
            {i: self.registers[r] for i, r in enumerate(row) if self.registers[r] != 0}
            for row in self.layout.weights.tolist()
        ]
        self.slopes: list[list[int]] = self.layout.slopes.tolist()
        self._jitter = numbers.lift(10) ** -numbers.digits * JITTER
        # Turns noise into the size that doubles can still resolve to ROUGH.
        self._rough_noise = numbers.lift(10) ** (numbers.digits - 16) / numbers.lift(ROUGH)
        self._since_noise = 0
        self._random = np.random.default_rng(0)

    def evaluate(self, code: Indices, times: Scalar, y: Objects) -> list[Scalar]:
        """Run a section of the tape at one point or at many, and return the registers."""
        self.registers[: 1 + self.n] = times, *y
        self.numbers.run(code, self.registers)
        return self.registers

    def solve(
        self, t: Scalar, y: Objects, h: Scalar, floor: Objects, guess: Floats | None, *, retry: bool
    ) -> Objects | None:
        """Return the stages, or None if Newton's method fails. Sets `allowed` and `undefined`."""
        times, guided = t + self.tableau.c * h, guess is not None
        z = (
            self.numbers.lift_all(guess)
            if guess is not None
            else np.full((self.n, self.stages), self.numbers.zero)
        )
        change = previous = np.inf
        self.undefined, fine = False, 0
        self._since_noise += 1
        measure = retry or self._since_noise > NOISE_INTERVAL
        for iteration in range(ROUGH_ITERATIONS + self.n + self.numbers.digits // 4):
            stage = y[:, None] + z
            r = self.evaluate(self.layout.rate_code, times, stage)
            rates = [r[i] for i in self.layout.rates.tolist()]
            rough = change > ROUGH and not fine
            if rough:
                size = np.maximum(np.abs(stage).max(axis=1), np.abs(y)) + floor
                self._linearise(rates, size, h)
                noise = size * 0
                if measure and (iteration or guided):
                    # A rate that explodes in the last stage alone must not excuse the step's error.
                    middle = self.stages // 2
                    noise = self._noise(times[middle], stage[:, middle], h)
                    self._since_noise = NOISE_INTERVAL * bool((noise > self.tolerance * size).any())
                self.noise, self.allowed = noise, self.tolerance * size + noise
                # In units of the scale, which is what the linear system returns.
                goal = (self.allowed * self.numbers.lift(NEWTON_TOLERANCE) / self._scale).astype(
                    float
                )
                coarse = (np.maximum(size, noise * self._rough_noise) / self._scale).astype(float)
            # A guess may already be as good as a residual in doubles could make it.
            exact = not rough or (guided and not iteration)
            residual = self._residual(rates, z, h, rough=not exact)
            self.undefined = not np.isfinite(residual).all()
            if self.undefined:
                return None
            step = self._solve(residual)
            sizes = np.abs(step).max(axis=1)
            previous, change = change, float(np.max(sizes / np.maximum(coarse, 1e-300)))
            if not np.isfinite(sizes).all():
                return None
            z = z + self.numbers.product(step, self._scale[:, None])
            fine += not rough or (exact and change <= ROUGH)
            rate = min(1.0, 100 * change / previous) if fine > 1 and previous else 1.0
            if fine and (sizes * rate <= goal).all():
                return np.asarray(z)
            waking = ((y == 0) & (sizes > 0.1 * coarse)).any()
            slow = iteration > ROUGH_ITERATIONS or (iteration > 2 and change > previous)
            if (fine > 2 and change > previous) or (rough and slow and not waking):
                return None
        return None

    def error(self, z: Objects) -> float:
        """Return the largest error within the step over the tolerance."""
        self.errors = (np.abs(z @ self._tail).max(axis=1) / self.allowed).astype(float)
        return float(self.errors.max())

    def carry(self, drift: Objects) -> Objects:
        """Carry a small change of y through the step that was just solved."""
        scaled = drift / self._scale
        unit = np.abs(scaled).max() or 1
        pushed = self._rough_mass @ (scaled / unit).astype(float)
        end = self._solve(np.outer(pushed, self._rough.sum(axis=1)))[:, -1]
        return np.asarray(self.numbers.lift_all(np.nan_to_num(end)) * self._scale * unit)

    def _linearise(self, rates: list[Scalar], size: Objects, h: Scalar) -> None:
        """Factor Newton's matrix at the stages, whose rates have just been evaluated."""
        n, s, zero = self.n, self.stages, self.numbers.zero
        self.numbers.run(self.layout.slope_code, self.registers)
        rows: list[dict[int, tuple[Scalar, Scalar]]] = [{} for _ in self.layout.rates]
        for register, i, j in self.slopes:
            if i < len(rows):
                values = self.registers[register]
                largest = np.abs(values).max() if isinstance(values, np.ndarray) else abs(values)
                if largest != 0 and largest - largest == 0:
                    rows[i][j] = values, largest * h
        self._scale = scale = _scales(rates, rows, size, h)
        members, least = self._weights, zero
        if tied := self.layout.constraints:
            members = [
                {j: -np.ravel(x)[-1] for j, (x, _) in row.items() if j < n - tied}
                for row in rows[n:]
            ]
            least = self.numbers.lift(LEAST_CONSTRAINT)
        self._source = _choose_rows(members, scale, least)
        self._mass = [
            {i: zero + 1} if row < n else self._weights[row - n]
            for i, row in enumerate(self._source)
        ]
        self._norms = np.full(n, zero)
        self._rough_mass, blocks = np.zeros((n, n)), {}
        for i, (row, mass) in enumerate(zip(self._source, self._mass, strict=True)):
            terms = [abs(m) * scale[j] for j, m in mass.items()]
            norm = self._norms[i] = max(terms + [x * scale[j] for j, (_, x) in rows[row].items()])
            for j, m in mass.items():
                self._rough_mass[i, j] = float(m * scale[j] / norm)
            for j, (values, _) in rows[row].items():
                scaled = np.asarray(values * (h * scale[j] / norm), dtype=float)
                blocks[i, j] = np.where(scaled == scaled, scaled, np.zeros(s))
        self._solve = _factor(self._rough_mass, self._rough, blocks)

    def _residual(self, rates: list[Scalar], z: Objects, h: Scalar, *, rough: bool) -> Floats:
        residual = np.empty(z.shape)
        slopes = None if rough else z @ self.tableau.D.T
        for i, (row, mass) in enumerate(zip(self._source, self._mass, strict=True)):
            total = rates[row] * h
            if slopes is not None:
                for j, m in mass.items():
                    total = total - (slopes[j] if m == 1 else slopes[j] * m)
            residual[i] = total / self._norms[i]
        if rough:
            residual -= self._rough_mass @ (z / self._scale[:, None]).astype(float) @ self._rough.T
        return residual

    def _noise(self, t: Scalar, y: Objects, h: Scalar) -> Objects:
        """Return what rounding does to each component, by rounding differently at one point."""
        r, code = self.registers.copy(), self.layout.rate_code
        offsets = self._random.uniform(-1, 1, (1 + self.n + len(code), 3)) * [0, 1, 1]
        factors = self.numbers.lift_all(offsets) * self._jitter + 1
        r[: 1 + self.n] = factors[: 1 + self.n] * np.append(t, y)[:, None]
        for k, (op, d, _, _) in enumerate(code.tolist()):
            self.numbers.run(code[k : k + 1], r)
            if op < CODES["neg"]:
                r[d] = r[d] * factors[1 + self.n + k]
        changes = np.zeros((self.n, 2))
        for i, row in enumerate(self._source):
            rate = r[self.layout.rates[row]]
            if isinstance(rate, np.ndarray):
                changes[i] = (rate[1:] - rate[0]) * (h / self._norms[i] / self._jitter)
        changes[~np.isfinite(changes)] = 0
        spread = [self._solve(np.outer(x, np.ones(self.stages))) for x in changes.T]
        largest = np.nan_to_num(np.abs(spread).max(axis=(0, 2)), posinf=0)
        unit = self._jitter * NOISE_GAIN / JITTER
        return np.asarray(self.numbers.lift_all(largest) * self._scale * unit)


def _scales(
    rates: list[Scalar], rows: list[dict[int, tuple[Scalar, Scalar]]], size: Objects, h: Scalar
) -> Objects:
    """Return the sizes, raised for components that the step will lift from about zero."""
    scale, waiting = size.copy(), set(range(len(size)))
    pushes = [np.abs(np.ravel(rate)).max() * h for rate in rates[: len(size)]]
    while True:
        lifted = set()
        for i in sorted(waiting):
            fed = sum(x * scale[j] for j, (_, x) in rows[i].items() if j != i and j not in waiting)
            reach = (pushes[i] + fed) / (1 + (rows[i][i][1] if i in rows[i] else 0))
            if reach > LEAP * scale[i]:
                scale[i] = reach
                lifted.add(i)
        if not lifted:
            return scale
        waiting -= lifted


def _choose_rows(weights: list[dict[int, Scalar]], scale: Objects, least: Scalar) -> list[int]:
    """Give each total the row of its largest member, as `lu.choose_rows` does in doubles."""
    n, rows = len(scale), [dict(row) for row in weights]
    source = list(range(n))
    for k, row in enumerate(rows):
        best = max(row, key=lambda i: abs(row[i]) * scale[i], default=None)
        if best is None or not abs(row[best]) * scale[best] > least:
            continue
        source[best] = n + k
        for other in rows[k + 1 :]:
            if best in other:
                ratio = other[best] / row[best]
                for i, x in row.items():
                    other[i] = other.get(i, 0) - ratio * x
                    if abs(other[i]) * 10**9 <= abs(ratio * x):
                        del other[i]
    return source


def _factor(mass: Floats, slopes: Floats, blocks: dict[tuple[int, int], Floats]) -> Solve:
    """Return the solver of kron(mass, slopes) less the diagonal blocks, on arrays like z."""
    n, s = len(mass), len(slopes)
    stages = np.arange(s)
    if n * s <= DENSE_SIZE:
        matrix = mass[:, None, :, None] * slopes[None, :, None, :]
        for (i, j), values in blocks.items():
            matrix[i, stages, j, stages] -= values
        lu, pivots, _ = lapack.dgetrf(matrix.reshape(n * s, n * s))
        return lambda b: np.asarray(lapack.dgetrs(lu, pivots, b.ravel())[0]).reshape(n, s)

    from scipy import sparse
    from scipy.sparse.linalg import splu

    places = np.array(list(blocks), dtype=int).reshape(-1, 2).T[:, :, None] * s + stages
    entries = np.array(list(blocks.values())).ravel(), tuple(places.reshape(2, -1))
    whole = sparse.kron(sparse.csr_array(mass), slopes) - sparse.coo_array(entries, (n * s, n * s))
    try:
        factors = splu(whole.tocsc())
    except RuntimeError:
        return lambda b: b * np.nan
    return lambda b: np.asarray(factors.solve(b.ravel())).reshape(n, s)
