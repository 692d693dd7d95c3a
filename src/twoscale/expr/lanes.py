"""Ten doubles as one value in compiled code, so that its arithmetic uses SIMD instructions.

LLVM unrolls so short a loop before it would vectorise it. Each function here is defined in NumPy,
and is replaced in compiled code by the instructions of its `_emit`; so are + - * / and abs.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from twoscale.expr.tape import Floats

F = TypeVar("F", bound=Callable[..., Any])
Lanes = Floats
Parts = list[ir.Value]

# LLVM keeps a vector in registers only if its length is a power of two. Longer ones than
# these would more often lie across two cache lines.
_WIDTHS, _STARTS = (4, 4, 2), (0, 4, 8)
LANES = sum(_WIDTHS)
_VECTORS = [ir.VectorType(ir.DoubleType(), width) for width in _WIDTHS]
_STRUCT, _INDEX = ir.LiteralStructType(_VECTORS), ir.IntType(32)


class _Type(types.Type):  # type: ignore[misc]
    """numba's type of Lanes."""


_TYPE = _Type("Lanes")
register_model(_Type)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STRUCT))


def _compiled(emit: Callable[..., Any], result: Any, *kinds: Any) -> Callable[[F], F]:
    """Let emit(builder, ...) stand for a function of arguments of these kinds.

    It gets Lanes as their parts, an array as a pointer to its data, and a number as it is.
    """

    def fits(kind: Any, given: Any) -> bool:
        return isinstance(given, kind) and (kind is not types.Array or given.layout == "C")

    def lower(context: Any, b: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        def unpack(kind: Any, value: ir.Value) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, b, value).data
            if isinstance(kind, types.Integer):
                return context.cast(b, value, kind, types.intp)
            if kind == _TYPE:
                return [b.extract_value(value, k) for k in range(len(_WIDTHS))]
            return value

        found = emit(b, *map(unpack, signature.args, values))
        if result != _TYPE:
            return context.get_dummy_value() if result == types.none else found
        return cgutils.make_anonymous_struct(b, found)

    def register(function: F) -> F:
        typer = wraps(function)(lambda *given: result if all(map(fits, kinds, given)) else None)
        type_callable(function)(lambda _: typer)
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _pick(b: ir.IRBuilder, vector: ir.Value, places: Any) -> ir.Value:
    places = list(places)
    return b.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(places))(places))


def _pointers(b: ir.IRBuilder, data: ir.Value, row: ir.Value) -> Parts:
    start = b.gep(data, [b.mul(row, row.type(LANES))])
    places = zip(_STARTS, _VECTORS, strict=True)
    return [b.bitcast(b.gep(start, [_INDEX(k)]), vector.as_pointer()) for k, vector in places]


def _emit_load(b: ir.IRBuilder, data: ir.Value, row: ir.Value) -> Parts:
    return [b.load(pointer, align=8) for pointer in _pointers(b, data, row)]


def _emit_store(b: ir.IRBuilder, data: ir.Value, row: ir.Value, v: Parts) -> None:
    for part, pointer in zip(v, _pointers(b, data, row), strict=True):
        b.store(part, pointer, align=8)


def _emit_repeated(b: ir.IRBuilder, x: ir.Value) -> Parts:
    single = b.insert_element(_VECTORS[0](ir.Undefined), x, _INDEX(0))
    return [_pick(b, single, [0] * width) for width in _WIDTHS]


def _emit_operation(name: str, b: ir.IRBuilder, *operands: Parts | ir.Value) -> Parts:
    lanes = [x if isinstance(x, list) else _emit_repeated(b, x) for x in operands]
    return list(map(getattr(b, name), *lanes))


def _emit_abs(b: ir.IRBuilder, v: Parts) -> Parts:
    def fabs(x: ir.Value) -> ir.Value:
        name, kind = f"llvm.fabs.v{x.type.count}f64", ir.FunctionType(x.type, [x.type])
        return b.call(b.module.globals.get(name) or ir.Function(b.module, kind, name), [x])

    return [fabs(part) for part in v]


def _emit_largest(b: ir.IRBuilder, v: Parts) -> ir.Value:
    def larger(x: ir.Value, y: ir.Value) -> ir.Value:
        return b.select(b.fcmp_ordered(">", x, y), x, y)

    most = larger(v[0], v[1])
    most = larger(larger(_pick(b, most, (0, 1)), _pick(b, most, (2, 3))), v[2])
    return larger(*(b.extract_element(most, _INDEX(k)) for k in range(2)))


def _emit_product(b: ir.IRBuilder, columns: ir.Value, v: Parts) -> Parts:
    total: Parts = []
    for k in range(LANES):
        weight = b.extract_element(v[k // _WIDTHS[0]], _INDEX(k % _WIDTHS[0]))
        term = _emit_operation("fmul", b, _emit_load(b, columns, _INDEX(k)), weight)
        total = _emit_operation("fadd", b, total, term) if total else term
    return total


def _emit_with_first(b: ir.IRBuilder, v: Parts, x: ir.Value) -> Parts:
    return [b.insert_element(v[0], x, _INDEX(0)), *v[1:]]


def _emit_pairs(first: int, second: int, b: ir.IRBuilder, v: Parts) -> Parts:
    return [
        _pick(b, part, (k + j for k in range(0, part.type.count, 2) for j in (first, second)))
        for part in v
    ]


for _name in ("add", "sub", "mul", "truediv"):
    _emit = partial(_emit_operation, "f" + _name[-3:])
    for _kinds in ((_Type, _Type), (_Type, types.Float), (types.Float, _Type)):
        _compiled(_emit, _TYPE, *_kinds)(getattr(operator, _name))
_compiled(_emit_abs, _TYPE, _Type)(abs)


@_compiled(_emit_load, _TYPE, types.Array, types.Integer)
def load(array: Floats, row: int) -> Lanes:
    """Return a row of an array that is read as rows of LANES doubles."""
    return array.reshape(-1)[row * LANES : (row + 1) * LANES].copy()


@_compiled(_emit_store, types.none, types.Array, types.Integer, _Type)
def store(array: Floats, row: int, v: Lanes) -> None:
    array.reshape(-1)[row * LANES : (row + 1) * LANES] = v


@_compiled(_emit_repeated, _TYPE, types.Float)
def repeated(x: float) -> Lanes:
    return np.full(LANES, x)


@_compiled(_emit_with_first, _TYPE, _Type, types.Float)
def with_first(v: Lanes, x: float) -> Lanes:
    return np.append(x, v[1:])


@_compiled(_emit_largest, types.float64, _Type)
def largest(v: Lanes) -> float:
    """Return the largest lane. It is NaN if all lanes are, and may be if some are."""
    return float(v.max())


@_compiled(_emit_product, _TYPE, types.Array, _Type)
def product(columns: Floats, v: Lanes) -> Lanes:
    """Multiply by the square matrix with these columns."""
    return v @ columns


@_compiled(partial(_emit_pairs, 0, 0), _TYPE, _Type)
def real_parts(v: Lanes) -> Lanes:
    """Read the lanes as five complex numbers, and give each one's real part twice."""
    return v[::2].repeat(2)


@_compiled(partial(_emit_pairs, 1, 1), _TYPE, _Type)
def imaginary_parts(v: Lanes) -> Lanes:
    return v[1::2].repeat(2)


@_compiled(partial(_emit_pairs, 1, 0), _TYPE, _Type)
def swapped(v: Lanes) -> Lanes:
    """Exchange the real and the imaginary parts."""
    return v.reshape(-1, 2)[:, ::-1].ravel()
