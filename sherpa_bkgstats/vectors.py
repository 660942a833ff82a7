"""Arithmetic for compiled loops that the processor can do on several numbers at once.

The compiler's own vector loops take too long to start and end for a few dozen numbers. So the
solver pads its arrays to whole vectors of `LANES` numbers, and computes with those as with floats.
A call to the C library's ``exp`` or ``log`` would keep any loop from being vectorised, so these two
are written out. Both are accurate to rounding.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiled import Array, formula, helper

LANES = 8  # the numbers in a vector; narrower processors take each in parts
# The logarithm of 2, split so that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_BIAS, _MANTISSA_BITS = 1023, 52
# Adding this rounds a number, and leaves the exponent of that power of 2 in the lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _BIAS
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# Its terms in pairs, which the processor can work on side by side.
_ARTANH_SERIES = tuple((1 / (4 * k + 1), 1 / (4 * k + 3)) for k in range(4, -1, -1))


class _Vector(numba.types.Type):
    """`LANES` floats."""


_VECTOR, _FLOAT, _INDEX = _Vector("vector"), numba.float64, numba.int64
_DOUBLES, _PLACES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(ir.Constant(_DOUBLES, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_PLACES, None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator take two vectors, or a vector and a float."""
    pairs = [(_VECTOR, _VECTOR), (_VECTOR, _FLOAT), (_FLOAT, _VECTOR)]
    type_callable(operation)(lambda context: lambda a, b: _VECTOR if (a, b) in pairs else None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = (_as_vector(builder, argument) for argument in arguments)
        return getattr(builder, instruction)(*both, flags=("contract",))

    for pair in pairs:
        lower_builtin(operation, *pair)(generate)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(typing_context: Any, values: Any, start: Any) -> Any:
    """Return the vector that begins at ``values[start]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(values, _INDEX), generate


@intrinsic
def store(typing_context: Any, values: Any, start: Any, vector: Any) -> Any:
    """Write a vector from ``values[start]`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return numba.void(values, _INDEX, _VECTOR), generate


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Return a vector that has one value in all lanes."""
    return _VECTOR(_FLOAT), lambda context, builder, _, given: _as_vector(builder, given[0])


@intrinsic
def repeated(typing_context: Any, values: Any, index: Any) -> Any:
    """Return a vector that has ``values[index]`` in all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        one = builder.bitcast(address, ir.DoubleType().as_pointer())
        return _as_vector(builder, builder.load(one))

    return _VECTOR(values, _INDEX), generate


@intrinsic
def transposed(typing_context: Any, square: Any) -> Any:
    """Return the columns of a square whose rows are a tuple of `LANES` vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, run = cgutils.unpack_tuple(builder, arguments[0]), LANES
        # Swap the quarters beside the diagonal, and then those within each quarter.
        while run := run // 2:
            places = [k + (LANES - run) * bool(k & run) for k in range(LANES)]
            masks = [ir.Constant(_PLACES, [k + shift for k in places]) for shift in (0, run)]
            rows = [
                builder.shuffle_vector(rows[r & ~run], rows[r | run], masks[bool(r & run)])
                for r in range(LANES)
            ]
        return context.make_tuple(builder, square, rows)

    return square(square), generate


@intrinsic
def lane_sum(typing_context: Any, vector: Any) -> Any:
    """Return the sum of a vector's lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _DOUBLES])
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        add_up = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(add_up, [ir.DoubleType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return _FLOAT(_VECTOR), generate


@intrinsic
def _clip(typing_context: Any, x: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for beyond, end in zip("<>", arguments[1:], strict=True):
            end = _as_vector(builder, end) if x == _VECTOR else end
            value = builder.select(builder.fcmp_ordered(beyond, value, end), end, value)
        return value

    return x(x, _FLOAT, _FLOAT), generate


@intrinsic
def _shift_into_exponent(typing_context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(64), LANES) if x == _VECTOR else ir.IntType(64)
        shift = ir.Constant(kind, [_MANTISSA_BITS] * LANES if x == _VECTOR else _MANTISSA_BITS)
        bits = builder.shl(builder.bitcast(arguments[0], kind), shift)
        return builder.bitcast(bits, arguments[0].type)

    return x(x), generate


@formula
def exp(x: Any) -> Any:
    """Return e to the power of a float or a vector; 0 below -709, and no more than at 700."""
    kept = _clip(x, -_BIAS * _LN2_HIGH, 700.0)
    rounded = kept * (1 / math.log(2.0)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = kept - twos * _LN2_HIGH - twos * _LN2_LOW
    total = 0.0 * rest
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return total * _shift_into_exponent(rounded)


@formula
def log(x: float) -> float:
    """Return the natural logarithm of a positive, finite number."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (twos << _MANTISSA_BITS)).view(np.float64)
    z, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    square = z * z
    for even, odd in _ARTANH_SERIES:
        total = total * (square * square) + (even + odd * square)
    return float(2.0 * z * total + twos * math.log(2.0))


@formula
def padded(size: Any) -> Any:
    """Round up to whole vectors."""
    return (size + LANES - 1) & -LANES


def aligned_empty(*shape: int) -> Array:
    """Return an array with padded rows, in which no vector straddles two lines of the cache."""
    shape = (*shape[:-1], padded(shape[-1]))
    room = np.empty(math.prod(shape) + LANES)
    first = -(room.ctypes.data // room.itemsize) % LANES
    return room[first : first + room.size - LANES].reshape(shape)


def aligned_zeros(*shape: int) -> Array:
    """Return the same, filled with zeros."""
    room = aligned_empty(*shape)
    room.fill(0.0)
    return room


def nonzero_spans(rows: Array) -> Array:
    """Return the whole vectors within which each row is not zero; for none, an inverted range."""
    used, size = rows != 0, rows.shape[1]
    spans = np.array([used.argmax(axis=1) & -LANES, padded(size - used[:, ::-1].argmax(axis=1))])
    return np.where(used.any(axis=1), spans, [[padded(size)], [0]]).T.astype(np.int64, order="C")


@helper
def copy(target: Array, source: Array) -> None:
    """Copy a one-dimensional array, over the length of ``target``."""
    for i in range(target.size):
        target[i] = source[i]


@formula
def set_to(values: Array, value: float, start: int, end: int) -> None:
    """Set the whole vectors of a range to one value."""
    for i in range(start, end, LANES):
        store(values, i, spread(value))


@formula
def add(total: Array, factor: float, values: Array, start: int, end: int) -> None:
    """Add a multiple of ``values``, over the whole vectors of a range."""
    for i in range(start, end, LANES):
        store(total, i, load(total, i) + factor * load(values, i))


@formula
def multiply(product: Array, first: Array, second: Array, start: int, end: int) -> None:
    """Store the product of two arrays, over the whole vectors of a range."""
    for i in range(start, end, LANES):
        store(product, i, load(first, i) * load(second, i))


@formula
def dot(first: Array, second: Array, start: int, end: int) -> float:
    """Return the dot product over the whole vectors of a range."""
    total = spread(0.0)
    for i in range(start, end, LANES):
        total += load(first, i) * load(second, i)
    return lane_sum(total)


@helper
def interval(knots: Array, x: float) -> int:
    """Return the index of the last knot that is not above ``x``; 0 if there is none."""
    low, size = 0, knots.size
    while size > 1:
        low += size // 2 * (knots[low + size // 2] <= x)
        size -= size // 2
    return low
