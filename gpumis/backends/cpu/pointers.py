"""Raw pointers for the kernels, which cost no test for a negative index, and the scalars that numba lacks."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Pointer = Any


@intrinsic
def pointer_to(typing: Any, array: Any) -> Any:
    """For calling a part of a kernel from ordinary numba code, as the tests and benchmarks do."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def population(typing: Any, word: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(*arguments)


@intrinsic
def fused_to_integer(typing: Any, one: Any, other: Any) -> Any:
    """The whole part of 1 + one * other, which is rounded once, to a float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fptosi(builder.fma(*arguments, ir.FloatType()(1.0)), ir.IntType(64))

    return types.int64(types.float32, types.float32), emit


def _view_as(item: Any) -> Any:
    """Make a function that points `offset` items past a pointer, and reads `item`s there."""

    @intrinsic
    def view(typing: Any, pointer: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = builder.gep(arguments[0], [arguments[1]])
            return builder.bitcast(place, context.get_value_type(signature.return_type))

        return types.CPointer(item)(pointer, types.int64), emit

    return view


words_at = _view_as(types.int64)
bytes_at = _view_as(types.uint8)
uint32s_at = _view_as(types.uint32)
floats_at = _view_as(types.float32)


def _pair_address(builder: Any, lattice: Any, site: Any) -> Any:
    return builder.bitcast(builder.gep(lattice, [site]), ir.IntType(16).as_pointer())


@intrinsic
def load_pair(typing: Any, lattice: Any, site: Any) -> Any:
    """Read `lattice[site] + 256 * lattice[site + 1]` in one unaligned load."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.load(_pair_address(builder, *arguments), align=1), ir.IntType(64))

    return types.int64(lattice, types.int64), emit


@intrinsic
def store_pair(typing: Any, lattice: Any, site: Any, pair: Any) -> Any:
    """Write the low 16 bits of `pair` where `load_pair` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.trunc(arguments[2], ir.IntType(16))
        builder.store(value, _pair_address(builder, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(lattice, types.int64, types.int64), emit
