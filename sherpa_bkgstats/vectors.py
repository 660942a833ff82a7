"""Arithmetic for compiled loops that the processor can do on several numbers at once.

A call to the C library's ``exp`` or ``log`` keeps a whole loop from being vectorised, so these two
are written out. Both are accurate to rounding.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compiled import formula

LANES = 8  # the numbers in a vector; narrower processors take each in parts
# The logarithm of 2, split so that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_BIAS, _MANTISSA_BITS = 1023, 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# Its terms in pairs, which the processor can work on side by side.
_ARTANH_SERIES = tuple((1 / (4 * k + 1), 1 / (4 * k + 3)) for k in range(4, -1, -1))


@formula
def exp(x: float) -> float:
    """Return e to the power ``x``; 0 below -700, and no more than at 700."""
    kept = min(max(x, -700.0), 700.0)
    twos = np.floor(kept / math.log(2.0) + 0.5)
    rest, total = kept - twos * _LN2_HIGH - twos * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    power = np.int64((np.int64(twos) + _BIAS) << _MANTISSA_BITS).view(np.float64)
    return 0.0 if x < -700.0 else float(total * power)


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


@intrinsic
def four_dots(typing_context: Any, weights: Any, rows: Any, stride: Any, size: Any) -> Any:
    """Return the dot products of ``weights`` with four rows that lie ``stride`` apart.

    The compiler's own loop takes too long to start and end for a few dozen numbers. This one reads
    whole vectors, so up to `LANES` numbers past ``size`` must exist; they are ignored.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:2], arguments, strict=False)
        )
        index, count = arguments[3].type, arguments[3]
        numbers, indices = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(index, LANES)
        zeros, flags = ir.Constant(numbers, None), ("contract", "reassoc")
        sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(4)]

        def add_products(start: Any, wanted: Any = None) -> None:
            def load(data: Any, offset: Any) -> Any:
                pointer = builder.bitcast(builder.gep(data, [offset]), numbers.as_pointer())
                return builder.load(pointer, align=8)

            own = load(first, start)
            for k, total in enumerate(sums):
                row = load(second, builder.add(start, builder.mul(arguments[2], index(k))))
                more = builder.fadd(
                    builder.load(total), builder.fmul(own, row, flags=flags), flags=flags
                )
                builder.store(
                    more if wanted is None else builder.select(wanted, more, builder.load(total)),
                    total,
                )

        whole = builder.and_(count, index(-LANES))
        with cgutils.for_range_slice(builder, index(0), whole, index(LANES)) as (start, _):
            add_products(start)
        with builder.if_then(builder.icmp_signed("<", whole, count)):
            left = builder.insert_element(
                ir.Constant(indices, None), builder.sub(count, whole), index(0)
            )
            left = builder.shuffle_vector(
                left, left, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            )
            add_products(
                whole, builder.icmp_signed("<", ir.Constant(indices, list(range(LANES))), left)
            )
        add_up = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), numbers]),
            f"llvm.vector.reduce.fadd.v{LANES}f64",
        )
        totals = [
            builder.call(add_up, [ir.DoubleType()(-0.0), builder.load(s)], fastmath=flags)
            for s in sums
        ]
        return context.make_tuple(builder, signature.return_type, totals)

    return numba.types.UniTuple(numba.float64, 4)(weights, rows, numba.int64, numba.int64), generate
