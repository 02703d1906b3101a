"""Portable SIMD for numba: LLVM vectors with Python operators.

numba's own vectoriser cannot find a prefix scan, and turns a running maximum into a branch. LLVM
lowers these vectors to whatever the processor has, always with the same bits.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from llvmlite import binding, ir

from gpumis.backends.cpu.emitting import (
    F32,
    F64,
    I8,
    I16,
    I32,
    I64,
    Memory,
    call_intrinsic,
    call_named,
    emitted,
    loop,
)
from gpumis.backends.cpu.target import is_arm, processor

_BITS = {I8: 8, I16: 16, I32: 32, F32: 32, I64: 64, F64: 64}
WIDTH = 8  # 64-bit lanes in a vector


class Lanes:
    """A vector in the function that `builder` is writing."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    @classmethod
    def constant(cls, builder: Any, item: Any, values: Iterable[float]) -> Lanes:
        values = list(values)
        return cls(builder, ir.Constant(ir.VectorType(item, len(values)), values))

    @classmethod
    def splat(cls, builder: Any, scalar: Any, count: int = WIDTH) -> Lanes:
        empty = ir.Constant(ir.VectorType(scalar.type, count), None)
        return cls(builder, builder.insert_element(empty, scalar, I32(0))).pick([0] * count)

    @classmethod
    def load(cls, builder: Any, memory: Memory, index: Any, item: Any, count: int = WIDTH) -> Lanes:
        return cls(builder, builder.load(memory.address(index), align=4, typ=ir.VectorType(item, count)))

    def store(self, memory: Memory, index: Any) -> None:
        self.builder.store(self.value, memory.address(index), align=4)

    def _scalars(self) -> list[Any]:
        return [self.builder.extract_element(self.value, I32(lane)) for lane in range(self.value.type.count)]

    def gather(self, memory: Memory) -> Lanes:
        """The items at these indices, in plain loads: some processors are slower with their own gather."""
        items = ir.Constant(ir.VectorType(memory.item, self.value.type.count), None)
        for lane, index in enumerate(self._scalars()):
            items = self.builder.insert_element(items, memory.load(index), I32(lane))
        return Lanes(self.builder, items)

    def scatter(self, memory: Memory, items: Lanes) -> None:
        for index, item in zip(self._scalars(), items._scalars(), strict=True):
            self.builder.store(item, memory.address(index))

    def like(self, other: Lanes | float) -> Lanes:
        """Return `other`, spread over the lanes if it is a number."""
        if isinstance(other, Lanes):
            return other
        return Lanes.constant(self.builder, self.value.type.element, [other] * self.value.type.count)

    def _apply(self, operation: str, other: Lanes | float) -> Lanes:
        if self.value.type.element in (F32, F64):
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

    def times_low_half(self, other: Lanes | int) -> Lanes:
        """The 64-bit products of the low halves of two vectors of int64."""
        other = self.like(other)
        if not is_arm():
            return self.low_half() * other.low_half()
        # NEON has no 64-bit multiply. Inside a loop LLVM forgets that these are halves, and goes scalar.
        halves = [each.view(I32) for each in (self, other)]
        products = []
        for first in range(0, 2 * self.value.type.count, 4):
            pairs = [each.pick([first, first + 2]).value for each in halves]
            product = call_named(self.builder, "llvm.aarch64.neon.umull.v2i64", ir.VectorType(I64, 2), pairs)
            products.append(Lanes(self.builder, product))
        return joined(products)

    def less_than(self, other: Lanes | float) -> Lanes:
        is_float = self.value.type.element in (F32, F64)
        compare = self.builder.fcmp_ordered if is_float else self.builder.icmp_signed
        return Lanes(self.builder, compare("<", self.value, self.like(other).value))

    def equals(self, other: Lanes | int) -> Lanes:
        return Lanes(self.builder, self.builder.icmp_signed("==", self.value, self.like(other).value))

    def any(self) -> Any:
        """Whether a comparison holds in some lane."""
        return call_intrinsic(self.builder, "vector.reduce.or", ir.IntType(1), [self.value])

    def choose(self, if_true: Lanes, if_false: Lanes | float) -> Lanes:
        chosen = self.builder.select(self.value, if_true.value, if_true.like(if_false).value)
        return Lanes(self.builder, chosen)

    def larger(self, other: Lanes | float) -> Lanes:
        """Of two floats, neither of which is NaN."""
        return self._intrinsic("maxnum", self.like(other), flags=("nnan", "nsz"))

    def smaller(self, other: Lanes | float) -> Lanes:
        return self._intrinsic("minnum", self.like(other), flags=("nnan", "nsz"))

    def later(self, other: Lanes) -> Lanes:
        """The maximum of two times. AVX2 has none for int64, but times order as doubles do."""
        return self.view(F64).larger(other.view(F64)).view(I64)

    def sooner(self, other: Lanes) -> Lanes:
        return self.view(F64).smaller(other.view(F64)).view(I64)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def to_double(self) -> Lanes:
        return Lanes(self.builder, self.builder.fpext(self.value, ir.VectorType(F64, self.value.type.count)))

    def to_single(self) -> Lanes:
        return Lanes(
            self.builder, self.builder.fptrunc(self.value, ir.VectorType(F32, self.value.type.count))
        )

    def fma(self, factor: Lanes, addend: Lanes | float) -> Lanes:
        return self._intrinsic("fma", factor, self.like(addend))

    def bit_count(self) -> Any:
        """The number of bits that are set in all the lanes together, as an int64."""
        counts = self._intrinsic("ctpop").value
        return call_intrinsic(self.builder, "vector.reduce.add", I64, [counts])

    def _intrinsic(self, name: str, *others: Lanes, flags: tuple[str, ...] = ()) -> Lanes:
        operands = [each.value for each in (self, *others)]
        return Lanes(self.builder, call_intrinsic(self.builder, name, self.value.type, operands, flags))

    def view(self, item: Any) -> Lanes:
        """The same bits as lanes of another type."""
        count = self.value.type.count * _BITS[self.value.type.element] // _BITS[item]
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


def joined(vectors: list[Lanes]) -> Lanes:
    """One vector from several of equal length, whose number is a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first = joined(vectors[: len(vectors) // 2])
    second = joined(vectors[len(vectors) // 2 :])
    return first.pick(range(2 * first.value.type.count), second)


def in_step(vectors: list[Lanes]) -> list[Lanes]:
    """The same registers, all computed before any is used.

    To save registers, LLVM would finish one chain of operations before it begins the next, and the
    processor then waits on each. An empty piece of assembly that takes them all keeps them interleaved.
    """
    if "+avx2" not in processor()[1]:
        return vectors
    binding.initialize_native_asmparser()
    builder = vectors[0].builder
    kinds = [each.value.type for each in vectors]
    constraints = ",".join(["=v"] * len(kinds) + [str(index) for index in range(len(kinds))])
    signature = ir.FunctionType(ir.LiteralStructType(kinds), kinds)
    same = builder.asm(signature, "", constraints, [each.value for each in vectors], side_effect=False)
    return [Lanes(builder, builder.extract_value(same, index)) for index in range(len(kinds))]


@emitted
def add_row(builder: Any, sums: Any, row: Any, span: Any) -> None:
    """Add `span` words, a multiple of 32, from `row` to `sums`."""
    with loop(builder, I64(0), span, 32) as slot:
        (Lanes.load(builder, sums, slot, I64, 32) + Lanes.load(builder, row, slot, I64, 32)).store(sums, slot)
