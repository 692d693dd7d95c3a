"""One step of Radau IIA in doubles: Newton's method for the stages, and the step's error.

With the stages Z = Y - y as unknowns and D the inverse of Butcher's matrix, a step solves
D Z = h f(t + c h, y + Z) by simplified Newton iterations. Diagonalising D splits Newton's matrix
into systems (lambda/h) M - J of the size of the state (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.8). The mass matrix M is the identity, but for the rows that
totals replace.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twoscale.expr.arithmetic import arithmetic
from twoscale.expr.interpreter import NEG, operate, run
from twoscale.expr.jit import hot, inner
from twoscale.expr.tape import Floats, Indices
from twoscale.ode.control import LEAST_CONSTRAINT
from twoscale.ode.equations import Layout
from twoscale.ode.radau.lu import Complexes, Factors, choose_rows, factor, substitute
from twoscale.ode.tableau import tableau

STAGES = 9
# Newton's matrix splits into one real system, which comes first, and complex pairs.
SYSTEMS = (STAGES + 1) // 2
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


def _diagonalise(matrix: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """Return an eigenvalue of each conjugate pair, and the maps to and from those systems."""
    values, vectors = np.linalg.eig(matrix)
    keep = np.argsort(values.imag)[STAGES // 2 :]
    back = vectors[:, keep] * np.where(values[keep].imag > 0, 2, 1)
    return values[keep], np.linalg.inv(vectors)[keep], np.ascontiguousarray(back)


C, W, D, TESTS, TEST_WEIGHTS, TEST_SLOPES = _coefficients()
EIGENVALUES, FORWARD, BACK = _diagonalise(D)
# What a change of y adds to the right-hand side of each system.
SHIFTS = FORWARD @ D.sum(axis=1)
# Fixed, so that a solve can be repeated; the length is prime, so that lanes differ.
RANDOM = np.random.default_rng(0).uniform(0.4, 1, 251) * np.random.default_rng(1).choice(
    [-1, 1], 251
)


class Work(NamedTuple):
    """The arrays of a step. n is the size of the state, and rows are as in Layout."""

    registers: Floats
    # Registers whose lanes after the first are rounded differently.
    perturbed: Floats
    y: Floats
    # The stages less y, (n, STAGES).
    z: Floats
    jacobian: Floats
    weights: Floats
    scratch: Floats
    source: Indices
    factors: Factors
    # The polynomial's slopes, and the right-hand sides of the split systems.
    slopes: Floats
    x: Complexes
    floor: Floats
    # For each component: its size in this step, the noise of the error estimate, the last
    # Newton correction, and whether it has ever changed.
    size: Floats
    noise: Floats
    correction: Floats
    moved: NDArray[np.bool_]
    row_weights: Floats
    basis: Floats


@hot
def basis_at(u: float, basis: Floats) -> None:
    """Fill in the weights of the stages at the fraction u of a step."""
    product = u
    for j in range(STAGES):
        basis[j] = product * W[j]
        product *= u - C[j]
    product = 1.0
    for j in range(STAGES - 1, -1, -1):
        basis[j] *= product
        product *= u - C[j]


@hot
def combine(basis: Floats, z: Floats, i: int) -> float:
    """Return the sum of component i's stages with these weights."""
    total = 0.0
    for j in range(STAGES):
        total += basis[j] * z[i, j]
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
    n, lu = len(w.y), w.factors.lu
    for k in range(len(w.weights)):
        for j in range(n):
            tied = -w.jacobian[n + k, j] if j < n - constraints else 0.0
            w.scratch[k, j] = tied if constraints else w.weights[k, j]
    sign = choose_rows(w.scratch, w.size, LEAST_CONSTRAINT if constraints else 0.0, w.source)
    for q in range(1 if active_only else SYSTEMS):
        shift = EIGENVALUES[q] * (1 / h)
        for i in range(n):
            row, largest = w.source[i], 0.0
            for j in range(n):
                idle = active_only and (not w.moved[j] or w.size[j] < 2 * w.floor[j])
                mass = (1.0 if i == j else 0.0) if row < n else w.weights[row - n, j]
                slope = 0.0 if idle and not (constraints and row >= n) else w.jacobian[row, j]
                lu[q, i, j] = complex(shift.real * mass - slope, shift.imag * mass)
                largest = max(
                    largest, (abs(mass) * EIGENVALUES[0].real / h + abs(slope)) * w.size[j]
                )
            # Scaled by the sizes, a tiny component is not eliminated with a large one's row.
            w.row_weights[i] = 1 / max(largest, 1e-300)
        found = factor(w.factors, q, w.row_weights)
        sign = sign * found if q == 0 else sign
    return sign


@hot
def _defect(rates: Indices, w: Work, i: int, lane: int) -> float:
    """Return equation i's rate less the slope of the polynomial."""
    n, row = len(w.y), w.source[i]
    if row < n:
        return float(w.registers[rates[row], lane] - w.slopes[i, lane])
    total = 0.0
    for j in range(n):
        total += w.weights[row - n, j] * w.slopes[j, lane]
    return float(w.registers[rates[row], lane] - total)


@hot
def newton(layout: Layout, w: Work, t: float, rest: float, h: float, rtol: float) -> int:
    """Solve for the stages, from the guess in z. Returns the iterations, or 0 on failure."""
    n, r, z, x = len(w.y), w.registers, w.z, w.x
    for j in range(STAGES):
        r[0, j] = t + (rest + C[j] * h)
    previous, inverse = np.inf, 1 / h
    for iteration in range(1, ITERATIONS + 1):
        for i in range(n):
            for j in range(STAGES):
                r[1 + i, j] = w.y[i] + z[i, j]
                total = 0.0
                for k in range(STAGES):
                    total += D[j, k] * z[i, k]
                w.slopes[i, j] = total * inverse
        run(layout.rate_code, r, STAGES)
        # The residual comes before the ill-conditioned transformation, which so costs no digits.
        for i in range(n):
            for j in range(STAGES):
                w.basis[j] = _defect(layout.rates, w, i, j)
            for q in range(SYSTEMS):
                re = im = 0.0
                for j in range(STAGES):
                    re += FORWARD[q, j].real * w.basis[j]
                    im += FORWARD[q, j].imag * w.basis[j]
                x[q, i] = complex(re, im)
        substitute(w.factors, 0, SYSTEMS, x)
        norm, waking = 0.0, False
        for i in range(n):
            change, size, check = 0.0, abs(w.y[i]), 0.0
            for j in range(STAGES):
                total = 0.0
                for q in range(SYSTEMS):
                    total += BACK[j, q].real * x[q, i].real - BACK[j, q].imag * x[q, i].imag
                z[i, j] += total
                check += total
                change, size = max(change, abs(total)), max(size, abs(w.y[i] + z[i, j]))
            if not abs(check) < np.inf:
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
    for lane in range(2):
        r[0, lane] = t + (rest + TESTS[lane] * h)
        for i in range(n):
            r[1 + i, lane] = w.y[i] + combine(TEST_WEIGHTS[lane], w.z, i)
            w.slopes[i, lane] = combine(TEST_SLOPES[lane], w.z, i) / h
    run(layout.rate_code, r, 2)
    worst = 0.0
    for lane in range(2):
        for i in range(n):
            # What the last step left of a constraint does not shrink with this one.
            left = layout.constraints > 0 and w.source[i] >= n and (lane == 0 or waive)
            w.x[0, i] = 0.0 if left else _defect(layout.rates, w, i, lane)
        substitute(w.factors, 0, 1, w.x)
        for i in range(n):
            ratio = abs(w.x[0, i].real) / (rtol * w.size[i] + w.noise[i])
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
        for q in range(SYSTEMS):
            w.x[q, i] = SHIFTS[q] * (total / h)
    substitute(w.factors, 0, SYSTEMS, w.x)
    for i in range(n):
        total = 0.0
        for q in range(SYSTEMS):
            total += (BACK[STAGES - 1, q] * w.x[q, i]).real
        out[i] = total if abs(total) < np.inf else 0.0


@inner
def _perturb(registers: Floats, i: int) -> None:
    """Move a register by a few roundings, differently in each lane after the first."""
    for lane in range(1, SAMPLES + 1):
        registers[i, lane] *= 1 + JITTER * RANDOM[(i * (2 * lane + 1) + 80 * lane) % len(RANDOM)]


@inner
def run_perturbed(code: Indices, r: Floats) -> None:
    """Run instructions in stochastic arithmetic: each rounded result is perturbed."""
    for i in range(len(code)):
        op, d, a, b = code[i, 0], code[i, 1], code[i, 2], code[i, 3]
        for lane in range(SAMPLES + 1):
            r[d, lane] = operate(op, r[a, lane], r[b, lane])
        if op < NEG:
            _perturb(r, d)


@inner
def measure_noise(layout: Layout, w: Work, end: float) -> None:
    """Measure what rounding does to the error estimate, by rounding differently at the step's end.

    No step size can beat that, so it is added to the tolerance. Unlike a worst-case bound, this
    sees that the rounding of a shared flux cancels in the total.
    """
    n, r = len(w.y), w.perturbed
    for i in range(1 + n + layout.switches):
        value = end if i == 0 else w.y[i - 1] + w.z[i - 1, -1] if i <= n else w.registers[i, 0]
        for lane in range(SAMPLES + 1):
            r[i, lane] = value
        if i <= n:
            _perturb(r, i)
    run_perturbed(layout.rate_code, r)
    for i in range(n):
        w.noise[i] = 0.0
    for lane in range(1, SAMPLES + 1):
        for i in range(n):
            rate = layout.rates[w.source[i]]
            change = r[rate, lane] - r[rate, 0]
            w.x[0, i] = change if abs(change) < np.inf else 0.0
        substitute(w.factors, 0, 1, w.x)
        for i in range(n):
            noise = abs(w.x[0, i].real) * (NOISE_GAIN * 2.0**-53 / JITTER)
            w.noise[i] = noise if w.noise[i] < noise < np.inf else w.noise[i]
