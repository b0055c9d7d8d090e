"""A vector of 16-bit integers as a numba value, so that the loops of the encoder and decoder read like scalar code.

The operations are generic LLVM vector instructions, which lower to AVX2, SSE2, NEON or plain scalars alike.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_jitable, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(16), LANES)

# Compiles a helper that only borrows its arrays. Counting references to them would cost more than the arithmetic.
borrowing = register_jitable(_nrt=False, forceinline=True, error_model="numpy")


class _LanesType(types.Type):
    pass


_lanes = _LanesType("int16_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + LANES]`` of a contiguous int16 array, or twice as many bytes, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=2)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """``array[start : start + LANES] = value``, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=2)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _lanes(types.int16), emit


@intrinsic
def any_negative(_: Any, value: Any) -> Any:
    """Whether any lane is below zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs = builder.bitcast(builder.icmp_signed("<", values[0], _VECTOR(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", signs, signs.type(0))

    return types.boolean(_lanes), emit


def _lanewise(instruction: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, values: instruction(builder, *values)

    return operation


add = _lanewise(lambda builder, a, b: builder.add(a, b))
subtract = _lanewise(lambda builder, a, b: builder.sub(a, b))
xor = _lanewise(lambda builder, a, b: builder.xor(a, b))
both = _lanewise(lambda builder, a, b: builder.and_(a, b))
shift_right = _lanewise(lambda builder, a, b: builder.ashr(a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
equal = _lanewise(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), _VECTOR))  # all ones, or zero
