"""Eight floats at a time, for kernels whose loops are too short or too tangled for the compiler to vectorise.

A vector takes `+`, `-`, `*` and `/` with another vector or a number. Arrays are float32 and contiguous, an
index counts from their first element whatever their shape, and nothing is checked against their ends.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from rodd._kernels.jit import inline_kernel

LANES = 8
RUN = 4 * LANES  # A filter sums this many outputs at once, to keep the multipliers busy.

Vector = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("fast",)
# Each is called without its first argument, which is more than a type checker can follow.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Vector]] = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="rodd._kernels.simd.Vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Vector:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return (_VECTOR(array, index), generate) if _is_floats(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return (types.none(array, index, _VECTOR), generate) if _is_floats(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Vector:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widened(context, builder, signature.args[0], arguments[0])

    return _VECTOR(number), generate


def _lane_by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Vector:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            return instruction(builder, *(_widened(context, builder, *pair) for pair in pairs))

        return _VECTOR(left, right), generate

    return apply


def _define(name: str, *operators: Callable[[Any, Any], Any]) -> None:
    apply = _lane_by_lane(lambda builder, left, right: getattr(builder, name)(left, right, flags=_FAST))

    def choose(left: Any, right: Any) -> Any:
        def operate(left: Any, right: Any) -> Vector:
            return apply(left, right)

        return operate if _VECTOR in (left, right) else None

    for each in operators:
        overload(each, strict=False)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


def _choosing(comparison: str) -> Any:
    def choose(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

    return _lane_by_lane(choose)


def _copy_sign(builder: Any, size: Any, sign: Any) -> Any:
    size = builder.and_(builder.bitcast(size, _INTEGERS), _INTEGERS([2**31 - 1] * LANES))
    sign = builder.and_(builder.bitcast(sign, _INTEGERS), _INTEGERS([-(2**31)] * LANES))
    return builder.bitcast(builder.or_(size, sign), _FLOATS)


minimum, maximum, copysign = _choosing("<"), _choosing(">"), _lane_by_lane(_copy_sign)


@inline_kernel
def zero_run() -> tuple[Vector, ...]:
    return splat(0), splat(0), splat(0), splat(0)


@inline_kernel
def add_to_run(run: tuple[Vector, ...], weight: float, array: Any, index: int) -> tuple[Vector, ...]:
    return (
        run[0] + weight * load(array, index),
        run[1] + weight * load(array, index + LANES),
        run[2] + weight * load(array, index + 2 * LANES),
        run[3] + weight * load(array, index + 3 * LANES),
    )


@inline_kernel
def store_run(array: Any, index: int, run: tuple[Vector, ...]) -> None:
    store(array, index, run[0])
    store(array, index + LANES, run[1])
    store(array, index + 2 * LANES, run[2])
    store(array, index + 3 * LANES, run[3])


def _reinterpreting(source: Any, target: Any) -> Callable[..., Any]:
    @intrinsic
    def reinterpret(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return reinterpret


# The same 32 bits as the other type. Unlike a view, these let the compiler vectorise a loop around them.
bits_of, float_of = _reinterpreting(types.float32, types.int32), _reinterpreting(types.int32, types.float32)
