"""Portable SIMD for numba: LLVM vectors with Python operators.

numba's own vectoriser cannot find a prefix scan, and turns a running maximum into a branch. LLVM
lowers these vectors to whatever the processor has, always with the same bits.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpumis.backends.cpu.target import processor

I32, I64, F32, F64 = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
WIDTH = 8  # 64-bit lanes in a vector


class Lanes:
    """A vector in the function that `builder` is writing."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def constant(cls, builder: Any, item: Any, values: Iterable[float]) -> Lanes:
        values = list(values)
        return cls(builder, ir.Constant(ir.VectorType(item, len(values)), values))

    @classmethod
    def splat(cls, builder: Any, scalar: Any, count: int = WIDTH) -> Lanes:
        empty = ir.Constant(ir.VectorType(scalar.type, count), None)
        return cls(builder, builder.insert_element(empty, scalar, I32(0))).pick([0] * count)

    @classmethod
    def load(cls, builder: Any, pointer: Any, index: Any, item: Any, count: int = WIDTH) -> Lanes:
        address = builder.bitcast(builder.gep(pointer, [index]), ir.VectorType(item, count).as_pointer())
        return cls(builder, builder.load(address, align=4))

    def store(self, pointer: Any, index: Any) -> None:
        address = self.builder.bitcast(self.builder.gep(pointer, [index]), self.value.type.as_pointer())
        self.builder.store(self.value, address, align=4)

    def like(self, other: Lanes | float) -> Lanes:
        """Return `other`, spread over the lanes if it is a number."""
        if isinstance(other, Lanes):
            return other
        return Lanes.constant(self.builder, self.value.type.element, [other] * self.value.type.count)

    def _apply(self, operation: str, other: Lanes | float) -> Lanes:
        if self.value.type.element == F32:
            operation = "f" + operation
        return Lanes(self.builder, getattr(self.builder, operation)(self.value, self.like(other).value))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._apply("add", other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._apply("sub", other)

    def __mul__(self, other: Lanes | int) -> Lanes:
        return self._apply("mul", other)

    def __and__(self, other: Lanes | int) -> Lanes:
        return self._apply("and_", other)

    def __or__(self, other: Lanes | int) -> Lanes:
        return self._apply("or_", other)

    def __xor__(self, other: Lanes | int) -> Lanes:
        return self._apply("xor", other)

    def __invert__(self) -> Lanes:
        return self ^ -1

    def __lshift__(self, other: Lanes | int) -> Lanes:
        return self._apply("shl", other)

    def __rshift__(self, other: Lanes | int) -> Lanes:
        return self._apply("lshr", other)

    def signed_shift(self, bits: int) -> Lanes:
        return self._apply("ashr", bits)

    def low_half(self) -> Lanes:
        return self & 0xFFFFFFFF

    def less_than(self, other: Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.icmp_signed("<", self.value, other.value))

    def choose(self, if_true: Lanes, if_false: Lanes | float) -> Lanes:
        chosen = self.builder.select(self.value, if_true.value, if_true.like(if_false).value)
        return Lanes(self.builder, chosen)

    def later(self, other: Lanes) -> Lanes:
        """The maximum of two times. AVX2 has none for int64, but times order as doubles do."""
        return self.view(F64)._intrinsic("maxnum", other.view(F64), flags=("nnan", "nsz")).view(I64)

    def fma(self, factor: Lanes, addend: Lanes | float) -> Lanes:
        return self._intrinsic("fma", factor, self.like(addend))

    def _intrinsic(self, name: str, *others: Lanes, flags: tuple[str, ...] = ()) -> Lanes:
        kind, operands = self.value.type, [each.value for each in (self, *others)]
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(kind, [kind] * len(operands)),
            f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}",
        )
        return Lanes(self.builder, self.builder.call(function, operands, fastmath=flags))

    def view(self, item: Any) -> Lanes:
        """The same bits as lanes of another type."""
        bits = {I32: 32, F32: 32, I64: 64, F64: 64}
        count = self.value.type.count * bits[self.value.type.element] // bits[item]
        return Lanes(self.builder, self.builder.bitcast(self.value, ir.VectorType(item, count)))

    def to_float(self) -> Lanes:
        return Lanes(self.builder, self.builder.sitofp(self.value, ir.VectorType(F32, self.value.type.count)))

    def truncated(self) -> Lanes:
        return Lanes(self.builder, self.builder.fptosi(self.value, ir.VectorType(I32, self.value.type.count)))

    def widened(self) -> Lanes:
        return Lanes(self.builder, self.builder.zext(self.value, ir.VectorType(I64, self.value.type.count)))

    def pick(self, lanes: Iterable[int], other: Lanes | float = 0) -> Lanes:
        """Rearrange. The lanes of `other` are numbered after our own."""
        mask = Lanes.constant(self.builder, I32, lanes).value
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, self.like(other).value, mask))

    def halves_with(self, other: Lanes, half: int = 0) -> Lanes:
        """Interleave the low (0) or high (1) 32 bits of two vectors of int64."""
        lanes = [2 * lane + half + 2 * WIDTH * source for lane in range(WIDTH) for source in (0, 1)]
        return self.view(I32).pick(lanes, other.view(I32))


def in_step(vectors: list[Lanes]) -> list[Lanes]:
    """The same registers, all computed before any is used.

    To save registers, LLVM would finish one chain of operations before it begins the next, and the
    processor then waits on each. An empty piece of assembly that takes them all keeps them interleaved.
    """
    if "+avx2" not in processor()[1]:
        return vectors
    binding.initialize_native_asmparser()
    builder, kinds = vectors[0].builder, [each.value.type for each in vectors]
    constraints = ",".join(["=v"] * len(kinds) + [str(index) for index in range(len(kinds))])
    signature = ir.FunctionType(ir.LiteralStructType(kinds), kinds)
    same = builder.asm(signature, "", constraints, [each.value for each in vectors], side_effect=False)
    return [Lanes(builder, builder.extract_value(same, index)) for index in range(len(kinds))]


def emitted(write: Callable[..., Any]) -> Any:
    """Turn `write(builder, *values)` into a function that kernels can call, for its effects alone."""

    def typing(context: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            absent = [isinstance(kind, types.NoneType) for kind in signature.args]
            write(
                builder, *(None if lacking else value for value, lacking in zip(values, absent, strict=True))
            )
            return context.get_dummy_value()

        widened = [types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds]
        return types.void(*widened), emit

    # numba counts a function's arguments from its signature, where `builder` stands for the context.
    typing.__signature__ = inspect.signature(write)  # type: ignore[attr-defined]
    return intrinsic(typing)


@emitted
def add_row(builder: Any, sums: Any, row: Any, span: Any) -> None:
    """Add `span` words, a multiple of 32, from `row` to `sums`."""
    with cgutils.for_range_slice(builder, I64(0), span, I64(32)) as (slot, _):
        (Lanes.load(builder, sums, slot, I64, 32) + Lanes.load(builder, row, slot, I64, 32)).store(sums, slot)
