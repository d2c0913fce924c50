"""Explicit SIMD vectors for Numba kernels.

A vector holds one complex number, real and imaginary parts interleaved, for each of a few neighbouring
walkers. Kernels see arrays as flat real numbers and address them by offset. LLVM lowers the vectors for any
processor; only their size and the register budget depend on it.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

from phaseless_engine.devices.cpu.compilation import Kernel

# AVX-512 has 32 registers of 64 bytes. Any other processor is treated like AVX2, with 16 of 32.
_WIDE = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
VECTOR_BYTES = 64 if _WIDE else 32
REGISTERS = 32 if _WIDE else 16

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INT32 = ir.IntType(32)


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL so that other threads and heartbeats run."""
    return cast(_Function, Kernel(function, error_model="numpy", fastmath={"contract"}))


def instruction(typer: Callable[..., Any]) -> Any:
    """A function that kernels can call, given as a Numba intrinsic. Constant arguments stay constants."""
    return intrinsic(prefer_literal=True)(typer)


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type for one vector register of float32 or float64."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Vector({dtype} x {self.count})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType(), self.count)


register_model(Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))


# LLVM fragments. Each takes the IR builder first.


def emit_data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


def emit_pointer(builder: Any, data: Any, offset: Any, vector: Vector) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.llvm.as_pointer())


def emit_shuffle(builder: Any, value: Any, source: Callable[[int], int]) -> Any:
    count = value.type.count
    return builder.shuffle_vector(
        value, value, ir.VectorType(_INT32, count)([source(i) for i in range(count)])
    )


def emit_splat(builder: Any, scalar: Any, vector: Vector) -> Any:
    return emit_shuffle(builder, builder.insert_element(vector.llvm(None), scalar, _INT32(0)), lambda _: 0)


def emit_fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(left, right, flags=["contract"]), addend, flags=["contract"])


def emit_parts(builder: Any, value: Any) -> list[Any]:
    """The real parts, then the imaginary parts, each in both lanes of its number."""
    return [emit_shuffle(builder, value, lambda i: i & ~1), emit_shuffle(builder, value, lambda i: i | 1)]


def emit_plus_i_times(builder: Any, value: Any, other: Any) -> Any:
    """value + i × other."""
    signs = value.type([-1.0, 1.0] * (value.type.count // 2))
    return emit_fma(builder, emit_shuffle(builder, other, lambda i: i ^ 1), signs, value)


# Instructions for kernels.


@instruction
def load(_: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = emit_data(context, builder, array, arguments[0])
        return builder.load(emit_pointer(builder, data, arguments[1], vector), align=4)

    return vector(array, types.intp), emit


@instruction
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = emit_data(context, builder, array, arguments[0])
        builder.store(arguments[2], emit_pointer(builder, data, arguments[1], value), align=4)

    return types.none(array, types.intp, value), emit


@instruction
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line ahead of its use. The offset may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(emit_data(context, builder, array, arguments[0]), [arguments[1]])
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        for_reading, into_l2, as_data = _INT32(0), _INT32(2), _INT32(1)
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), for_reading, into_l2, as_data])

    return types.none(array, types.intp), emit


@instruction
def constant(_: Any, like: Any, real: Any) -> Any:
    """The same real number for every walker, at the precision of the array `like`."""
    vector = Vector(like.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reals = emit_splat(builder, arguments[1], vector)
        return builder.fmul(reals, vector.llvm([1.0, 0.0] * (vector.count // 2)))

    return vector(like, like.dtype), emit


@instruction
def plus_scaled(_: Any, total: Any, weight: Any, value: Any) -> Any:
    """total + weight × value, for one real weight."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = emit_splat(builder, arguments[1], total)
        return emit_fma(builder, weights, arguments[2], arguments[0])

    return total(total, total.dtype, value), emit


def _arithmetic(emit: Callable[..., Any]) -> Any:
    """An instruction that makes one vector from two."""
    return instruction(
        lambda _, left, right: (
            left(left, right),
            lambda context, builder, signature, pair: emit(builder, *pair),
        )
    )


def _emit_product(builder: Any, left: Any, right: Any) -> Any:
    return emit_plus_i_times(builder, *(builder.fmul(part, right) for part in emit_parts(builder, left)))


def _emit_squared_modulus(builder: Any, value: Any) -> Any:
    return builder.fadd(*emit_parts(builder, builder.fmul(value, value)))


def _emit_quotient(builder: Any, left: Any, right: Any) -> Any:
    conjugate = builder.fmul(right, right.type([1.0, -1.0] * (right.type.count // 2)))
    return builder.fdiv(_emit_product(builder, left, conjugate), _emit_squared_modulus(builder, right))


def _define_operator(symbol: Callable[..., Any], emit: Callable[..., Any]) -> None:
    operation = _arithmetic(emit)

    def implement(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) and isinstance(right, Vector):
            return lambda left, right: operation(left, right)
        return None

    overload(symbol, strict=False)(implement)


# The operators are those of complex numbers.
_define_operator(operator.add, lambda builder, left, right: builder.fadd(left, right))
_define_operator(operator.sub, lambda builder, left, right: builder.fsub(left, right))
_define_operator(operator.mul, _emit_product)
_define_operator(operator.truediv, _emit_quotient)


def _emit_much_larger(builder: Any, left: Any, right: Any) -> Any:
    twice = builder.fadd(right, right)
    return builder.fcmp_ordered(
        ">", _emit_squared_modulus(builder, left), _emit_squared_modulus(builder, twice)
    )


@instruction
def any_much_larger(_: Any, left: Any, right: Any) -> Any:
    """Whether |left| > 2 |right| for any walker."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_emit_much_larger(builder, *arguments), ir.IntType(left.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), emit


@instruction
def where_much_larger(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """For each walker, `then` if |left| > 2 |right|, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_emit_much_larger(builder, *arguments[:2]), *arguments[2:])

    return left(left, right, then, otherwise), emit
