"""The parts of a numba kernel: compiled functions, LLVM code written by hand, and raw pointers.

A raw pointer costs no test for a negative index. In the LLVM code every pointer is opaque.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

# Division in a kernel is never by zero, so it needs no test that could raise.
compiled = register_jitable(error_model="numpy")


I8, I16, I32, I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
F32 = ir.FloatType()
F64 = ir.DoubleType()
Pointer = Any


def _retyped(builder: Any, pointer: Any, kind: Any) -> Any:
    """Between our opaque pointers and whichever kind numba uses. LLVM removes this instruction.

    llvmlite would skip a bitcast, since it takes an opaque pointer to equal any other.
    """
    return builder.select(ir.IntType(1)(0), ir.Constant(kind, None), pointer)


class Memory:
    """An array of `item`s, in the function that `builder` is writing."""

    def __init__(self, builder: Any, pointer: Any, item: Any) -> None:
        self.builder = builder
        self.item = item
        self.pointer = _retyped(builder, pointer, ir.PointerType())

    def address(self, index: Any) -> Any:
        return self.builder.gep(self.pointer, [index], source_etype=self.item)

    def load(self, index: Any) -> Any:
        return self.builder.load(self.address(index), typ=self.item)


class Variable:
    """A value that a loop may change. LLVM keeps it in a register."""

    def __init__(self, builder: Any, first: Any) -> None:
        self._builder = builder
        self._type = first.type
        with builder.goto_entry_block():
            self._place = builder.alloca(first.type)
        self.set(first)

    def get(self) -> Any:
        return self._builder.load(self._place, typ=self._type)

    def set(self, value: Any) -> None:
        self._builder.store(value, self._place)


@contextmanager
def loop(builder: Any, begin: Any, end: Any, step: int = 1) -> Iterator[Any]:
    """Write the body of `for index in range(begin, end, step)`."""
    counter = Variable(builder, begin)
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = counter.get()
    builder.cbranch(builder.icmp_signed("<" if step > 0 else ">", index, end), body, after)
    builder.position_at_end(body)
    yield index
    counter.set(builder.add(index, I64(step), flags=["nsw"]))
    builder.branch(test)
    builder.position_at_end(after)


def call_named(builder: Any, name: str, result: Any, operands: list[Any], flags: tuple[str, ...] = ()) -> Any:
    try:
        function = builder.module.get_global(name)
    except KeyError:
        function = ir.Function(
            builder.module, ir.FunctionType(result, [each.type for each in operands]), name
        )
    return builder.call(function, operands, fastmath=flags)


def call_intrinsic(
    builder: Any, name: str, result: Any, operands: list[Any], flags: tuple[str, ...] = ()
) -> Any:
    """Call one of LLVM's own functions, such as `fma`, in its form for the type of the first operand."""
    kind = operands[0].type
    is_vector = isinstance(kind, ir.VectorType)
    item = kind.element if is_vector else kind
    suffix = {F32: "f32", F64: "f64"}.get(item, str(item))
    if is_vector:
        suffix = f"v{kind.count}{suffix}"
    return call_named(builder, f"llvm.{name}.{suffix}", result, operands, flags)


def emitted(write: Callable[..., Any], result: Any = types.void) -> Any:
    """Turn `write(builder, *values)` into a function that kernels can call.

    A pointer arrives as a `Memory`, any integer as an int64, and None as itself.
    """

    def typing(context: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = []
            for value, kind in zip(values, signature.args, strict=True):
                if isinstance(kind, types.CPointer):
                    value = Memory(builder, value, context.get_value_type(kind.dtype))
                arguments.append(None if kind == types.none else value)
            value = write(builder, *arguments)
            if isinstance(result, types.CPointer):
                return _retyped(builder, value, context.get_value_type(result))
            return value

        widened = [types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds]
        return result(*widened), emit

    # numba counts a function's arguments from its signature, where `builder` stands for the context.
    typing.__signature__ = inspect.signature(write)  # type: ignore[attr-defined]
    return intrinsic(typing)


def emitted_integer(write: Callable[..., Any]) -> Any:
    """As `emitted`, for a function that returns an int64."""
    return emitted(write, types.int64)


@emitted_integer
def fused_to_integer(builder: Any, one: Any, other: Any) -> Any:
    """The whole part of 1 + one * other, for two float32. It is rounded once, to a float32."""
    return builder.fptosi(call_intrinsic(builder, "fma", F32, [one, other, F32(1.0)]), I64)


@emitted_integer
def if_less(builder: Any, one: Any, other: Any, if_so: Any, if_not: Any) -> Any:
    """Without the branch that LLVM may make of a condition, and that no processor could predict."""
    chosen = builder.select(builder.icmp_signed("<", one, other), if_so, if_not)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@compiled
def smaller(one: int, other: int) -> int:
    return if_less(one, other, one, other)


@emitted_integer
def lowest_bit(builder: Any, bits: Any) -> Any:
    """Its index. Some bit must be set."""
    return builder.cttz(bits, ir.IntType(1)(1))


def _view_as(item: Any) -> Any:
    """Make a function that points `offset` items past a pointer, and reads `item`s there."""
    return emitted(lambda builder, memory, offset: memory.address(offset), types.CPointer(item))


def _at_address(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, ir.PointerType())


words_from = emitted(_at_address, types.CPointer(types.int64))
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
