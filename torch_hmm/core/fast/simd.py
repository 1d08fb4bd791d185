"""SIMD vectors of 16 values for numba kernels.

Numba only vectorises a loop of maxima under `fastmath`, which breaks -inf. These intrinsics use vectors explicitly, and
LLVM maps them to whatever the processor has.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_INT = ir.IntType(32)
_UNALIGNED = _INT(1)  # an alignment of one byte

# The options of `llvm.prefetch`.
_FOR_READING = _INT(0)
_INTO_NEAREST_CACHE = _INT(3)
_AS_DATA = _INT(1)


class Lanes(types.Type):
    """Numba's type for a vector of 16 values of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to a vector, for an intrinsic whose first two arguments are an array and an offset."""
    array_type = signature.args[0]
    array, offset = arguments[:2]
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Lanes(array_type.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _lane_numbers(numbers: Iterable[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, LANES), list(numbers))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, _lane_numbers([0] * LANES))


def _first_lanes(builder: Any, count: Any) -> Any:
    """A mask of the lanes below `count`."""
    limit = _splat(builder, builder.trunc(count, _INT))
    return builder.icmp_signed("<", _lane_numbers(range(LANES)), limit)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call the LLVM function `name`, which returns the type `result`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def load(_typing: Any, array: Any, offset: Any) -> Any:
    """The 16 values from flat position `offset` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=1)

    return Lanes(array.dtype)(array, offset), emit


@intrinsic
def load_first(_typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """As `load`, but it reads only the first `count` values, and the other lanes are 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        wanted = _first_lanes(builder, arguments[2])
        pointer = _pointer(context, builder, signature, arguments)
        zeros = vector(None)
        name = f"llvm.masked.load.v{LANES}f{array.dtype.bitwidth}"
        return call(builder, name, vector, pointer, _UNALIGNED, wanted, zeros)

    return Lanes(array.dtype)(array, offset, count), emit


@intrinsic
def prefetch(_typing: Any, array: Any, offset: Any) -> Any:
    """A hint that this position will soon be read. It need not lie inside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        call(builder, "llvm.prefetch", ir.VoidType(), pointer, _FOR_READING, _INTO_NEAREST_CACHE, _AS_DATA)

    return types.void(array, offset), emit


@intrinsic
def store(_typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write the 16 values to flat position `offset` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=1)

    return types.void(array, offset, lanes), emit


@intrinsic
def store_first(_typing: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """As `store`, but it writes only the first `count` values."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        wanted = _first_lanes(builder, arguments[2])
        pointer = _pointer(context, builder, signature, arguments)
        name = f"llvm.masked.store.v{LANES}f{array.dtype.bitwidth}"
        call(builder, name, ir.VoidType(), arguments[3], pointer, _UNALIGNED, wanted)

    return types.void(array, offset, count, lanes), emit


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0])

    return Lanes(value)(value), emit


@intrinsic
def widened(_typing: Any, lanes: Any) -> Any:
    """The same values as float64."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], ir.VectorType(ir.DoubleType(), LANES))

    return Lanes(types.float64)(lanes), emit


def _lane_by_lane(name: str, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """The intrinsic that combines two vectors, lane by lane."""

    def operation(_typing: Any, left: Any, right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return combine(builder, *arguments)

        return left(left, right), emit

    operation.__name__ = name
    return intrinsic(operation)


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


add = _lane_by_lane("fadd", ir.IRBuilder.fadd)
subtract = _lane_by_lane("fsub", ir.IRBuilder.fsub)
multiply = _lane_by_lane("fmul", ir.IRBuilder.fmul)
divide = _lane_by_lane("fdiv", ir.IRBuilder.fdiv)
maximum = _lane_by_lane("maximum", _maximum)


@intrinsic
def multiply_add(_typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left × right + addend`, in one instruction where the processor has it."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return call(builder, f"llvm.fmuladd.v{LANES}f{left.dtype.bitwidth}", arguments[0].type, *arguments)

    return left(left, right, addend), emit


def _across_lanes(name: str, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """The intrinsic that combines a vector's 16 values into one."""

    def reduction(_typing: Any, lanes: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            (values,) = arguments
            for distance in (8, 4, 2, 1):  # a knockout: each round halves the lanes that can still differ
                partners = _lane_numbers(lane ^ distance for lane in range(LANES))
                values = combine(builder, values, builder.shuffle_vector(values, values, partners))
            return builder.extract_element(values, _INT(0))

        return lanes.dtype(lanes), emit

    reduction.__name__ = name
    return intrinsic(reduction)


largest = _across_lanes("largest", _maximum)
summed = _across_lanes("summed", ir.IRBuilder.fadd)


@intrinsic
def lanes_below(_typing: Any, left: Any, right: Any) -> Any:
    """One bit for each lane in which `left` is the smaller."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, right), emit


@intrinsic
def first_equal(_typing: Any, left: Any, right: Any) -> Any:
    """The lowest lane in which the two are equal, or 16."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("==", *arguments), ir.IntType(LANES))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), ir.IntType(64))

    return types.int64(left, right), emit
