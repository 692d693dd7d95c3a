"""One step of Radau IIA in doubles: Newton's method for the stages, and the step's error.

With the stages Z = Y - y as unknowns and D the inverse of Butcher's matrix, a step solves
D Z = h f(t + c h, y + Z) by simplified Newton iterations. Diagonalising D splits Newton's matrix
into systems (lambda/h) M - J of the size of the state (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.8). The mass matrix M is the identity, but for the rows that
totals replace.

A row of lanes holds one quantity at the start of the step and at its nine stages, or in the five
split systems.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.arithmetic import arithmetic
from twoscale.expr.interpreter import NEG, execute, run
from twoscale.expr.jit import hot, inner
from twoscale.expr.lanes import LANES, Lanes, largest, load, product, repeated, store, with_first
from twoscale.expr.tape import Floats, Indices
from twoscale.ode.control import LEAST_CONSTRAINT
from twoscale.ode.equations import Layout
from twoscale.ode.radau.lu import Factors, choose_rows, factor, substitute
from twoscale.ode.tableau import tableau

STAGES = LANES - 1
# The lane of the stage nearest to the middle of the step.
MIDDLE = LANES // 2
ITERATIONS = 14
# The fraction of the tolerance that Newton's method may leave.
NEWTON_TOLERANCE = 0.03
# Lanes with perturbed rounding, and the perturbation: 32 roundings, so that it survives rounding.
SAMPLES = 3
JITTER = 2.0**-48
# Differentiating the polynomial amplifies noise about this much in the error estimate.
NOISE_GAIN = 64.0


def _coefficients() -> tuple[Floats, ...]:
    numbers = arithmetic(40)
    exact = tableau(STAGES, numbers)
    with numbers.active():
        # The defect is tested at the start, as Hairer does, and inside, for stiff dense output.
        tests = np.array([numbers.zero, (exact.c[STAGES // 2 - 1] + exact.c[STAGES // 2]) / 2])
        at_tests = [[f(u) for u in tests] for f in (exact.weights, exact.slopes)]
    return tuple(np.array(x, dtype=float) for x in (exact.c, exact.w, exact.D, tests, *at_tests))


def _diagonalise(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return an eigenvalue of each conjugate pair, and the maps to and from those systems.

    The real eigenvalue comes first. A complex number takes two lanes.
    """
    values, vectors = np.linalg.eig(matrix)
    keep = np.argsort(values.imag)[STAGES // 2 :]
    back = vectors[:, keep] * np.where(values[keep].imag > 0, 2, 1)
    forward = np.linalg.inv(vectors)[keep]
    forward[0] = forward[0].real
    values, forward, back = (x.copy().view(float) for x in (values[keep], forward.T, back.conj()))
    return values, forward.T, back


def _columns(matrix: Floats, first_row: int, first_column: int) -> Floats:
    """Return the columns, for `product`, of a square matrix that has this block and is else 0."""
    square = np.zeros((LANES, LANES))
    square[first_row:, first_column:][: len(matrix)] = matrix
    return square.T.copy()


C, W, _D, _TESTS, _TEST_WEIGHTS, _TEST_SLOPES = _coefficients()
EIGENVALUES, _FORWARD, _BACK = _diagonalise(_D)
NODES, TESTS = np.append(0.0, C), np.append(_TESTS, np.zeros(LANES - len(_TESTS)))
D, FORWARD, BACK = _columns(_D, 1, 1), _columns(_FORWARD, 0, 1), _columns(_BACK, 1, 0)
TEST_WEIGHTS, TEST_SLOPES = _columns(_TEST_WEIGHTS, 0, 1), _columns(_TEST_SLOPES, 0, 1)
# The number 1 in each system.
ONES = np.tile([1.0, 0.0], LANES // 2)
# What a change of y adds to the right-hand side of each system.
SHIFTS = _FORWARD @ _D.sum(axis=1)
# Fixed, so that a solve can be repeated; the length is prime, so that lanes differ.
RANDOM = np.random.default_rng(0).uniform(0.4, 1, 251) * np.random.default_rng(1).choice(
    [-1, 1], 251
)
# The factors that move a register by a few roundings, differently in each lane after the first.
_LANE, _REGISTER = np.arange(LANES), np.arange(len(RANDOM))[:, None]
JITTERS = (
    1 + JITTER * (_LANE > 0) * RANDOM[(_REGISTER * (2 * _LANE + 1) + 80 * _LANE) % len(RANDOM)]
)


class Work(NamedTuple):
    """The arrays of a step. n is the size of the state, and rows are as in Layout."""

    registers: Floats
    # Registers whose lanes after the first are rounded differently.
    perturbed: Floats
    y: Floats
    # The stages less y, (n, LANES).
    z: Floats
    jacobian: Floats
    weights: Floats
    scratch: Floats
    source: Indices
    factors: Factors
    # The polynomial's slopes, and the right-hand sides and solutions of the split systems.
    slopes: Floats
    b: Floats
    x: Floats
    floor: Floats
    # For each component: its size in this step, the noise of the error estimate, the last
    # Newton correction, and whether it has ever changed.
    size: Floats
    noise: Floats
    correction: Floats
    moved: NDArray[np.bool_]
    row_weights: Floats
    basis: Floats
    # The columns that extend the last step's stages to this one's.
    extension: Floats


@hot
def basis_at(u: float, basis: Floats) -> None:
    """Fill in the weights of the stages at the fraction u of a step."""
    partial = u
    for j in range(STAGES):
        basis[j] = partial * W[j]
        partial *= u - C[j]
    partial = 1.0
    for j in range(STAGES - 1, -1, -1):
        basis[j] *= partial
        partial *= u - C[j]


@hot
def combine(basis: Floats, z: Floats, i: int) -> float:
    """Return the sum of component i's stages with these weights."""
    total = 0.0
    for j in range(STAGES):
        total += basis[j] * z[i, 1 + j]
    return total


@hot
def linearise(layout: Layout, w: Work) -> None:
    """Evaluate the Jacobian at the point in lane 0. An infinite slope is left out."""
    run(layout.slope_code, w.registers, 1)
    for k in range(len(layout.slopes)):
        value = w.registers[layout.slopes[k, 0], 0]
        w.jacobian[layout.slopes[k, 1], layout.slopes[k, 2]] = value if abs(value) < np.inf else 0.0


@hot
def decompose(w: Work, h: float, constraints: int, active_only: bool) -> float:
    """Factor eigenvalue/h * mass - Jacobian for each system; return the real one's relative sign.

    That is negative if an odd number of modes grow faster than the step can follow. With
    `active_only`, components that never moved or lie under their floor do not count.
    """
    n, lu, held = len(w.y), w.factors.lu, w.factors.held
    for k in range(len(w.weights)):
        for j in range(n):
            tied = -w.jacobian[n + k, j] if j < n - constraints else 0.0
            w.scratch[k, j] = tied if constraints else w.weights[k, j]
    sign = choose_rows(w.scratch, w.size, LEAST_CONSTRAINT if constraints else 0.0, w.source)
    shift = load(EIGENVALUES, 0) * (1 / h)
    for i in range(n):
        row, most = w.source[i], 0.0
        for j in range(n):
            mass = (1.0 if i == j else 0.0) if row < n else w.weights[row - n, j]
            slope = w.jacobian[row, j]
            if active_only and not (constraints and row >= n):
                slope = 0.0 if not w.moved[j] or w.size[j] < 2 * w.floor[j] else slope
            held[i, j] = mass != 0 or slope != 0
            if held[i, j]:
                store(lu, i * n + j, mass * shift - slope * load(ONES, 0))
                most = max(most, (abs(mass) * (EIGENVALUES[0] / h) + abs(slope)) * w.size[j])
        # Scaled by the sizes, a tiny component is not eliminated with a large one's row.
        w.row_weights[i] = 1 / max(most, 1e-300)
    return sign * factor(w.factors, w.row_weights)


@hot
def _defect(rates: Indices, w: Work, i: int) -> Lanes:
    """Return equation i's rate less the slope of the polynomial."""
    n, row = len(w.y), w.source[i]
    if row < n:
        return load(w.registers, rates[row]) - load(w.slopes, i)
    total = repeated(0.0)
    for j in range(n):
        total = total + w.weights[row - n, j] * load(w.slopes, j)
    return load(w.registers, rates[row]) - total


@hot
def newton(layout: Layout, w: Work, t: float, rest: float, h: float, rtol: float) -> int:
    """Solve for the stages, from the guess in z. Returns the iterations, or 0 on failure."""
    n, r, z = len(w.y), w.registers, w.z
    store(r, 0, t + (rest + load(NODES, 0) * h))
    previous, inverse = np.inf, 1 / h
    for iteration in range(1, ITERATIONS + 1):
        for i in range(n):
            store(r, 1 + i, w.y[i] + load(z, i))
            store(w.slopes, i, product(D, load(z, i)) * inverse)
        run(layout.rate_code, r, LANES)
        # The residual comes before the ill-conditioned transformation, which so costs no digits.
        for i in range(n):
            store(w.b, i, product(FORWARD, with_first(_defect(layout.rates, w, i), 0.0)))
        substitute(w.factors, w.b, w.x, False)
        norm, waking = 0.0, False
        for i in range(n):
            correction = product(BACK, load(w.x, i))
            store(z, i, load(z, i) + correction)
            change, size = largest(abs(correction)), largest(abs(w.y[i] + load(z, i)))
            if not change < np.inf:
                w.correction[i] = np.nan
                return 0
            # A component that leaves zero gets its first digit only once its sources have theirs.
            waking |= w.y[i] == 0 and change > 0.1 * size
            w.size[i], w.correction[i] = size + w.floor[i], change
            norm = max(norm, change / (NEWTON_TOLERANCE * rtol * w.size[i] + w.noise[i]))
        if norm <= 1 or (norm < 1000 and norm * norm < previous - norm < np.inf):
            return iteration
        if norm >= previous and not waking:
            return 0
        previous = norm
    return 0


@hot
def error(
    layout: Layout, w: Work, t: float, rest: float, h: float, rtol: float, waive: bool
) -> float:
    """Return the largest error within the step over the tolerance. It may be NaN.

    The defect of the polynomial is mapped to an error by the real system, which damps stiff modes.
    With `waive`, components that start the step at exactly zero are not judged.
    """
    n, r = len(w.y), w.registers
    store(r, 0, t + (rest + load(TESTS, 0) * h))
    for i in range(n):
        store(r, 1 + i, w.y[i] + product(TEST_WEIGHTS, load(w.z, i)))
        store(w.slopes, i, product(TEST_SLOPES, load(w.z, i)) / h)
    run(layout.rate_code, r, 2)
    for i in range(n):
        defect = _defect(layout.rates, w, i)
        if layout.constraints > 0 and w.source[i] >= n:
            # What the last step left of a constraint does not shrink with this one.
            defect = repeated(0.0) if waive else with_first(defect, 0.0)
        store(w.b, i, defect)
    substitute(w.factors, w.b, w.x, True)
    worst = 0.0
    for i in range(n):
        for lane in range(2):
            ratio = abs(w.x[i, lane]) / (rtol * w.size[i] + w.noise[i])
            if ratio != ratio:
                return np.nan
            if not (waive and w.y[i] == 0):
                worst = max(worst, ratio)
    return worst


@hot
def carry(w: Work, h: float, drift: Floats, out: Floats) -> None:
    """Carry a small change of y through the step, with the Jacobian frozen."""
    n = len(w.y)
    for i in range(n):
        total = drift[i] if w.source[i] < n else 0.0
        for j in range(0 if w.source[i] < n else n):
            total += w.weights[w.source[i] - n, j] * drift[j]
        store(w.b, i, load(SHIFTS, 0) * (total / h))
    substitute(w.factors, w.b, w.x, False)
    for i in range(n):
        total = 0.0
        for lane in range(LANES):
            total += BACK[lane, STAGES] * w.x[i, lane]
        out[i] = total if abs(total) < np.inf else 0.0


@hot
def _perturb(r: Floats, i: int) -> None:
    store(r, i, load(r, i) * load(JITTERS, i % len(JITTERS)))


@inner
def run_perturbed(code: Indices, r: Floats) -> None:
    """Run instructions in stochastic arithmetic: each rounded result is perturbed."""
    for i in range(len(code)):
        execute(code, i, r, SAMPLES + 1)
        if code[i, 0] < NEG:
            _perturb(r, code[i, 1])


@inner
def measure_noise(layout: Layout, w: Work, end: float) -> None:
    """Measure what rounding does to the error estimate, by rounding differently at the step's end.

    No step size can beat that, so it is added to the tolerance. Unlike a worst-case bound, this
    sees that the rounding of a shared flux cancels in the total.
    """
    n, r = len(w.y), w.perturbed
    for i in range(1 + n + layout.switches):
        value = end if i == 0 else w.y[i - 1] + w.z[i - 1, STAGES] if i <= n else w.registers[i, 0]
        store(r, i, repeated(value))
        if i <= n:
            _perturb(r, i)
    run_perturbed(layout.rate_code, r)
    for i in range(n):
        rate = layout.rates[w.source[i]]
        for lane in range(1, SAMPLES + 1):
            change = r[rate, lane] - r[rate, 0]
            w.b[i, lane] = change if abs(change) < np.inf else 0.0
    substitute(w.factors, w.b, w.x, True)
    for i in range(n):
        w.noise[i] = 0.0
        for lane in range(1, SAMPLES + 1):
            noise = abs(w.x[i, lane]) * (NOISE_GAIN * 2.0**-53 / JITTER)
            w.noise[i] = noise if w.noise[i] < noise < np.inf else w.noise[i]
