"""The compiled interpreter of tapes. A register has lanes, so one pass serves many points."""

from __future__ import annotations

import math

import numpy as np

from twoscale.expr.jit import entry, inner, variant
from twoscale.expr.lanes import LANES, load, repeated, store
from twoscale.expr.tape import OPERATIONS, Floats, Indices

(
    MUL, ADD, SUB, DIV, SQRT, POW, EXP, LOG, SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN,
    LAMBERTW, NEG, TWO_SUM, TWO_SUM_ERROR, GATE, ABS, MIN, MAX, SIGN, STEP, FLOOR,
) = range(len(OPERATIONS))  # fmt: skip

# Twice the rounding error of one operation, which also covers the library's functions.
ULP = 2.0**-52
# What a result that underflows can lose.
UNDERFLOW = 2.0**-1022
# The double nearest to 1/e. It lies above 1/e, so lambertw(-exp(-1)) has its value.
_INVERSE_E = 0.36787944117144233
# Closer than this to its branch point, the series of W is as good as rounding allows.
_BRANCH_SERIES = 1e-3


@inner
def operate(op: int, x: float, y: float) -> float:
    """Return one operation's result. NaN spreads through all of them, min and max too."""
    if op == MUL:
        return x * y
    if op == ADD or op == TWO_SUM:  # noqa: SIM109
        return x + y
    if op == SUB:
        return x - y
    if op == DIV:
        return x / y
    if op == NEG:
        return -x
    if op == TWO_SUM_ERROR:
        part = (x + y) - x
        return (x - ((x + y) - part)) + (y - part)
    if op == GATE:
        return 0.0 if x == 0 else x * y
    if x != x or y != y:
        return math.nan
    if op > GATE:
        if op == ABS:
            return abs(x)
        if op == MIN:
            return x if x < y else y
        if op == MAX:
            return x if x > y else y
        if op == SIGN:
            return 1.0 if x > 0 else -1.0 if x < 0 else 0.0
        if op == STEP:
            return 1.0 if x > 0 else 0.0 if x < 0 else y
        return float(np.floor(x))
    return _elementary(op, x, y)


@inner
def _elementary(op: int, x: float, y: float) -> float:
    if op == SQRT:
        return math.sqrt(x)
    if op == POW:
        return math.pow(x, y)
    if op == EXP:
        return math.exp(x)
    if op == LOG:
        return math.log(x)
    if op == SIN:
        return math.sin(x)
    if op == COS:
        return math.cos(x)
    if op == TAN:
        return math.tan(x)
    if op == SINH:
        return math.sinh(x)
    if op == COSH:
        return math.cosh(x)
    if op == TANH:
        return math.tanh(x)
    if op == ASIN:
        return math.asin(x)
    if op == LAMBERTW:
        return _lambertw(x)
    return math.acos(x) if op == ACOS else math.atan(x)


@inner
def _lambertw(x: float) -> float:
    """Solve w + log(w/x) = 0 by Newton's method, which four steps take from 4% to rounding.

    It starts from the series at the branch point (Corless et al. 1996, Adv. Comput. Math. 5),
    or from Winitzki's approximation.
    """
    if x == 0 or x == math.inf:
        return x
    if x < -0.25:
        p = math.sqrt(2 * math.e * (x + _INVERSE_E))
        w = -1 + p * (1 - p * (1 / 3 - p * 11 / 72))
        if p < _BRANCH_SERIES:
            return w
    else:
        w = math.log1p(x)
        w *= 1 - math.log1p(w) / (2 + w)
    for _ in range(4):
        w += w * (math.log(x / w) - w) / (1 + w)
    return w


@variant(inline=True)
def execute(code: Indices, i: int, r: Floats, lanes: int) -> None:
    """Run instruction i on the first lanes of the registers. The other lanes may change too."""
    op, d, a, b = code[i, 0], code[i, 1], code[i, 2], code[i, 3]
    x, y = load(r, a), load(r, b)
    if op == MUL:
        store(r, d, x * y)
    elif op == ADD or op == TWO_SUM:  # noqa: SIM109
        store(r, d, x + y)
    elif op == SUB:
        store(r, d, x - y)
    elif op == DIV:
        store(r, d, x / y)
    elif op == NEG:
        store(r, d, -1.0 * x)
    elif op == TWO_SUM_ERROR:
        part = (x + y) - x
        store(r, d, (x - ((x + y) - part)) + (y - part))
    else:
        for k in range(lanes):
            r[d, k] = operate(op, r[a, k], r[b, k])


@inner
def run(code: Indices, registers: Floats, lanes: int) -> None:
    """Execute every instruction."""
    for i in range(len(code)):
        execute(code, i, registers, lanes)


@inner
def _spread(op: int, x: float, y: float, v: float, ex: float, ey: float) -> float:
    """Bound the error of v = op(x, y), given bounds on the errors of x and y."""
    if op == ADD or op == SUB:  # noqa: SIM109
        return ex + ey + ULP * abs(v)
    if op == GATE and x == 0 and ex == 0:
        return 0.0
    if op == MUL or op == GATE:  # noqa: SIM109
        lost = UNDERFLOW if x != 0 and y != 0 else 0.0
        return abs(x) * ey + abs(y) * ex + ex * ey + ULP * abs(v) + lost
    if op == DIV:
        lost = UNDERFLOW if x != 0 else 0.0
        return (ex + abs(v) * ey) / (abs(y) - ey) + ULP * abs(v) + lost if abs(y) > ey else math.inf
    if op == NEG or op == ABS:  # noqa: SIM109
        return ex
    if op == MIN or op == MAX:  # noqa: SIM109
        return max(ex, ey) if abs(x - y) <= ex + ey else ex if v == x else ey
    if op == SIN or op == COS:  # noqa: SIM109
        return ex + ULP * abs(v)
    if op == TAN and ex * abs(v) > 0.5:
        return math.inf
    # The rest are monotone on so short an interval, or nearly flat: try its ends.
    error = 0.0
    for side in (-1.0, 1.0):
        near = x + side * ex
        if op == SQRT or (op == POW and y != np.floor(y)):
            near = max(near, 0.0)
        change = abs(operate(op, near, y) - v)
        error = max(error, change) if change == change else math.inf
    if op == POW and x != 0:
        error += abs(v * math.log(abs(x))) * ey if y > 0 or abs(x) > ex else math.inf
    if op < NEG:
        error += 2 * ULP * abs(v) + (UNDERFLOW if op == EXP or (op == POW and x != 0) else 0.0)
    return error


@entry("expr/lanes.py", "expr/tape.py")
def evaluate(
    code: Indices, initial: Floats, outputs: Indices, fixed: Floats, times: Floats, x: Floats,
    out: Floats,
) -> bool:  # fmt: skip
    """Fill each row of `out` from `fixed`, that row's time if there are times, and that row of x.

    Returns whether every value is finite.
    """
    before, finite = len(fixed) + (len(times) > 0), True
    registers = np.empty((len(initial), LANES))
    for i in range(len(initial)):
        store(registers, i, repeated(fixed[i] if i < len(fixed) else initial[i]))
    for first in range(0, len(x), LANES):
        lanes = min(len(x) - first, LANES)
        for k in range(lanes):
            if len(times):
                registers[len(fixed), k] = times[first + k]
            for i in range(x.shape[1]):
                registers[before + i, k] = x[first + k, i]
        run(code, registers, lanes)
        for k in range(lanes):
            for i in range(len(outputs)):
                value = registers[outputs[i], k]
                out[first + k, i] = value if abs(value) < math.inf else math.nan
                finite &= abs(value) < math.inf
    return finite


@entry("expr/tape.py")
def evaluate_bounded(
    code: Indices, initial: Floats, outputs: Indices, x: Floats, errors: Floats, out: Floats
) -> None:
    """Fill out[0] with values and out[1] with running error bounds on them.

    `errors` are those of the inputs, beyond their rounding. Small whole numbers count as exact.
    """
    v, e = np.empty(len(initial)), np.empty(len(initial))
    for row in range(len(x)):
        for i in range(len(initial)):
            given = i < x.shape[1]
            v[i] = x[row, i] if given else initial[i]
            whole = v[i] == np.floor(v[i]) and abs(v[i]) * ULP < 1
            e[i] = (0.0 if whole else ULP * abs(v[i])) + (errors[row, i] if given else 0.0)
        for i in range(len(code)):
            op, d, a, b = code[i, 0], code[i, 1], code[i, 2], code[i, 3]
            v[d] = operate(op, v[a], v[b])
            e[d] = _spread(op, v[a], v[b], v[d], e[a], e[b])
        for i in range(len(outputs)):
            value, error = v[outputs[i]], e[outputs[i]]
            finite = abs(value) < math.inf
            out[0, row, i] = value if finite else math.nan
            out[1, row, i] = error if finite and error == error else math.inf
