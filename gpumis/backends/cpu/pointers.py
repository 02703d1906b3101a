"""Raw pointers for the kernels, which cost no test for a negative index, and the scalars that numba lacks."""

from typing import Any

from numba import types

from gpumis.backends.cpu.emitting import F32, I16, I64, Memory, call_intrinsic, emitted, emitted_integer

Pointer = Any


@emitted_integer
def fused_to_integer(builder: Any, one: Any, other: Any) -> Any:
    """The whole part of 1 + one * other, for two float32. It is rounded once, to a float32."""
    return builder.fptosi(call_intrinsic(builder, "fma", F32, [one, other, F32(1.0)]), I64)


def _view_as(item: Any) -> Any:
    """Make a function that points `offset` items past a pointer, and reads `item`s there."""
    return emitted(lambda builder, memory, offset: memory.address(offset), types.CPointer(item))


words_at = _view_as(types.int64)
bytes_at = _view_as(types.uint8)
uint32s_at = _view_as(types.uint32)
floats_at = _view_as(types.float32)


@emitted_integer
def load_pair(builder: Any, lattice: Memory, site: Any) -> Any:
    """Read `lattice[site] + 256 * lattice[site + 1]` in one unaligned load."""
    return builder.zext(builder.load(lattice.address(site), align=1, typ=I16), I64)


@emitted
def store_pair(builder: Any, lattice: Memory, site: Any, pair: Any) -> None:
    """Write the low 16 bits of `pair` where `load_pair` reads."""
    builder.store(builder.trunc(pair, I16), lattice.address(site), align=1)
