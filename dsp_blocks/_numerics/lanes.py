"""A value of sixteen floats with arithmetic, for kernels that the compiler vectorises badly or slowly by itself.

``in_lanes(array)`` gives such values. They take ``+ - * /`` among themselves and with numbers, and the functions here.
They are LLVM's portable vectors, so a narrower processor splits them, and the order of a sum is always the same.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

FLOATS = 16
Lanes = Any  # in annotations
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), FLOATS), ir.VectorType(ir.IntType(32), FLOATS)
_POWER_OF_TWO = np.polynomial.Chebyshev.interpolate(np.exp2, 4, (-0.5, 0.5)).convert(kind=np.polynomial.Polynomial).coef
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def padded(count: int) -> int:
    """The least count of floats that holds so many and fills whole lanes."""
    return count + -count % FLOATS


@intrinsic
def _in_lanes(typing: Any, array: Any) -> Any:
    """A view of contiguous float32 or complex64, whose last axis must fill whole lanes."""
    if array.layout != "C" or array.dtype not in (types.float32, types.complex64):
        return None
    view = types.Array(_LANES, array.ndim, "C", aligned=False)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        old, new = context.make_array(array)(context, builder, values[0]), context.make_array(view)(context, builder)
        shape, strides = cgutils.unpack_tuple(builder, old.shape), cgutils.unpack_tuple(builder, old.strides)
        size = old.itemsize.type(4 * FLOATS)
        shape[-1], strides[-1] = builder.udiv(builder.mul(shape[-1], old.itemsize), size), size
        populate_array(new, builder.bitcast(old.data, new.data.type), shape, strides, size, old.meminfo)
        context.nrt.incref(builder, view, new._getvalue())
        return new._getvalue()

    return view(array), build


def _constant(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value if kind is _INTEGERS else float(np.float32(value))] * FLOATS)


def _pick(builder: Any, value: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(_INTEGERS, places))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors: a number stands in every lane."""

    def vector(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float32)
        return _pick(builder, builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0)), [0] * FLOATS)

    return [
        value if kind == _LANES else vector(value, kind) for value, kind in zip(values, signature.args, strict=True)
    ]


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(builder, *_operands(context, builder, signature, values))


def _of_one(emit: Callable[..., Any], result: Any = _LANES) -> Any:
    return intrinsic(lambda typing, value: (result(value), _lowered(emit)))


def _of_two(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, first, second: (_LANES(first, second), _lowered(emit)))


def _define(instruction: str, *operators: Any) -> None:
    for each in operators:
        type_callable(each)(lambda typing: lambda first, second: _LANES if _LANES in (first, second) else None)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(each, *kinds)(_lowered(lambda b, x, y: getattr(b, instruction)(x, y, flags=_FUSED)))


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _larger(builder: Any, value: Any, bound: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", value, bound, flags=_FUSED), value, bound)


def _smaller(builder: Any, value: Any, bound: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", value, bound, flags=_FUSED), value, bound)


def _rounded(builder: Any, value: Any) -> Any:
    rint = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.rint.v{FLOATS}f32"
    )
    return builder.call(rint, [value])


def _polynomial(builder: Any, value: Any, coefficients: Any) -> Any:
    result = _constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = builder.fadd(builder.fmul(result, value, flags=_FUSED), _constant(coefficient), flags=_FUSED)
    return result


def _exp2(builder: Any, value: Any) -> Any:
    value = _smaller(builder, _larger(builder, value, _constant(-40)), _constant(40))
    whole = _rounded(builder, value)
    mantissa = builder.bitcast(_polynomial(builder, builder.fsub(value, whole), _POWER_OF_TWO), _INTEGERS)
    exponent = builder.shl(builder.fptosi(whole, _INTEGERS), _constant(23, _INTEGERS))
    return builder.bitcast(builder.add(mantissa, exponent), _FLOATS)


def _ln(builder: Any, value: Any) -> Any:
    """As ``fast_math.log``."""
    root_half, one = _constant(0x3F3504F3, _INTEGERS), _constant(1)
    shifted = builder.sub(builder.bitcast(value, _INTEGERS), root_half)
    exponent = builder.sitofp(builder.ashr(shifted, _constant(23, _INTEGERS)), _FLOATS)
    mantissa = builder.bitcast(builder.add(builder.and_(shifted, _constant(0x7FFFFF, _INTEGERS)), root_half), _FLOATS)
    z = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
    series = builder.fmul(z, _polynomial(builder, builder.fmul(z, z), [2, 2 / 3, 2 / 5, 2 / 7]))
    return builder.fadd(builder.fmul(exponent, _constant(math.log(2))), series)


def _lane_sum(builder: Any, value: Any) -> Any:
    for half in (8, 4, 2, 1):
        value = builder.fadd(value, _pick(builder, value, [lane ^ half for lane in range(FLOATS)]), flags=_FUSED)
    return builder.extract_element(value, ir.IntType(32)(0))


in_lanes: Any = _in_lanes
every_lane = _of_one(lambda builder, value: value)  # holds a number
at_least, at_most = _of_two(_larger), _of_two(_smaller)  # of a value and its bound, which NaN becomes
rounded = _of_one(_rounded)
exp2 = _of_one(_exp2)  # good to 1e-5 within ±40 and flat beyond, so that its products stay normal numbers
ln = _of_one(_ln)  # of positive normal numbers
lane_sum = _of_one(_lane_sum, types.float32)
