"""The device primitives, as calls of cuBLAS and of the CUDA kernels. None but `download` waits for the GPU."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from phaseless_engine.devices import stacked_determinants
from phaseless_engine.devices.array_device import ArrayDevice
from phaseless_engine.devices.block_matrix import BlockCosts
from phaseless_engine.devices.circuit import Circuit
from phaseless_engine.devices.gpu import memory, runtime
from phaseless_engine.devices.gpu.kernels import Kernels, blocks_for, column_groups, tiles_of
from phaseless_engine.devices.gpu.memory import HOME
from phaseless_engine.devices.gpu.split_matrix import SplitMatrix
from phaseless_engine.devices.protocol import LinearMap, Walkers
from phaseless_engine.model.arrays import Array, Integers, Real

_TERMS_PER_LANE = 128  # of a sum; a longer one is shared between blocks, at the price of a second launch
_COPIES_PER_LANE = 4  # a thread that only moves numbers takes a few, to repay the cost of starting it
# Up to this many orbitals a block's packed operators, 75 kB in mixed precision, stay in its multiprocessor's cache,
# and the exponential is one kernel. Beyond it, each term is enough work to repay a call of cuBLAS.
ORBITALS_IN_CACHE = 48


class Gpu(ArrayDevice):
    """All the GPUs that the process sees, as one device. Raises `GpuError` if there is none that works."""

    # Estimated, not measured, for 2,048 walkers on an A100. At 15 TFLOP/s an element takes half a nanosecond, and at
    # 1.3 TB/s a row is copied in 25. A call through CuPy is taken to cost 10 microseconds.
    block_costs = BlockCosts(product=20_000, copy=20_000, copied_row=50)

    def __init__(self, precision: str) -> None:
        self.gpus = runtime.count()
        super().__init__(runtime.load_cupy(), precision)
        cupy = self.xp
        try:
            with self.working():
                self._kernels = Kernels(cupy, self.real)
            # cuBLAS takes its own memory on first use, which must happen before the rest is shared out.
            for gpu in range(self.gpus):
                with cupy.cuda.Device(gpu):
                    square = cupy.ones((2, 2), self.real)
                    cupy.matmul(square, square)
        except (
            ImportError,
            OSError,
            RuntimeError,
            MemoryError,
            cupy.cuda.compiler.CompileException,
        ) as error:
            raise runtime.GpuError(f"The GPU cannot be set up ({runtime.gist(error)}).") from error
        names = (cupy.cuda.runtime.getDeviceProperties(gpu)["name"].decode() for gpu in range(self.gpus))
        self.description = f"gpu ({', '.join(names)}; CuPy {cupy.__version__})"

    def download(self, array: Array) -> NDArray[Any]:
        host: NDArray[Any] = self.xp.asnumpy(array)
        return host

    @contextmanager
    def working(self) -> Iterator[None]:
        with runtime.memory_errors(), self.xp.cuda.Device(HOME):
            yield

    def batch_width(self, bytes_per_walker: int) -> int:
        return memory.batch_width(memory.measure(self.xp, HOME), bytes_per_walker)

    def linear_map(self, matrix: Real) -> LinearMap:
        if self.gpus > 1:
            memories = [memory.measure(self.xp, gpu) for gpu in range(self.gpus)]
            rows = memory.place_rows(matrix, self.real.itemsize, memories)
            if rows.keys() != {HOME}:
                return self.split_map(matrix, rows)
        return super().linear_map(matrix)

    def split_map(self, matrix: Real, rows: dict[int, slice]) -> LinearMap:
        """A `linear_map` with the given rows on each GPU."""
        return SplitMatrix(self.xp, matrix, rows, super().linear_map)

    def normals(self, key: tuple[int, int], step: int, first_walker: int, fields: int, width: int) -> Array:
        groups = -(-fields // 4)
        out = self._empty(4 * groups, width, dtype=self.real)
        counters = map(int, (*key, step, first_walker, groups))
        self._kernels.launch("normals", width, *counters, out, blocks=blocks_for(groups))
        return out[:fields]

    def shift_fields(
        self, normals: Array, force_bias: Array, timestep: float, zeroed: Array
    ) -> tuple[Array, Array]:
        rows, width = normals.shape
        inputs = self._read(normals, self.real), self._read(force_bias, self.complex, normals.shape)
        fields, logs = self._empty(rows, width), self._empty(width, dtype=np.complex128)
        zeroed = _in_place(zeroed, np.int32, (width,))
        self._kernels.launch("shift_fields", width, *inputs, rows, float(timestep), fields, logs, zeroed)
        return fields, logs

    def field_sums(self, normals: Array, first: Array, second: Array, force_bias: Array) -> Array:
        rows, width = normals.shape
        reals = (self._read(array, self.real, normals.shape) for array in (normals, first, second))
        bias, sums = self._read(force_bias, self.complex, normals.shape), self._empty(5, width, dtype=float)
        self._kernels.launch("field_sums", width, *reals, bias, rows, sums)
        return sums

    def exponential(self, packed: Array, index: Array, walkers: Walkers, order: int) -> Walkers:
        packed, index = self._read(packed, self.complex), self._read(index, np.int32, (len(index),) * 2)
        if len(index) > ORBITALS_IN_CACHE:
            return self._exponential_by_terms(packed, index, walkers, order)
        return tuple(self._exponential_at_once(packed, index, orbitals, order) for orbitals in walkers)

    def _exponential_at_once(self, packed: Array, index: Array, orbitals: Array, order: int) -> Array:
        size, columns, width = shape = len(index), orbitals.shape[1], packed.shape[1]
        start, spare, out = (
            self._read(orbitals, self.complex, shape),
            self._empty(*shape),
            self._empty(*shape),
        )
        arguments = packed, index, start, size, columns, int(order), spare, out
        self._kernels.launch("exponential", width, *arguments, blocks=column_groups(columns))
        return out

    def _exponential_by_terms(self, packed: Array, index: Array, walkers: Walkers, order: int) -> Walkers:
        size, width = len(index), packed.shape[1]
        operator = self._empty(width, size, size)
        blocks = blocks_for(size * size, _COPIES_PER_LANE)
        self._kernels.launch("unpack", width, packed, index, size * size, operator, blocks=blocks)

        # Both spins side by side, so that each term reads the operator once.
        edges = [0, *accumulate(orbitals.shape[1] for orbitals in walkers)]
        sectors = [slice(*bounds) for bounds in pairwise(edges)]
        start = total = self._empty(width, size, edges[-1])
        for sector, orbitals in zip(sectors, walkers, strict=True):
            start[:, :, sector] = orbitals.transpose(2, 0, 1)
        rows = size * edges[-1]
        for term in range(order, 0, -1):
            total = self.xp.matmul(operator, total)
            blocks = blocks_for(rows, _COPIES_PER_LANE)
            self._kernels.launch("horner", width, start, 1 / term, rows, total, blocks=blocks)
        return tuple(self.xp.ascontiguousarray(total[:, :, sector].transpose(1, 2, 0)) for sector in sectors)

    def thouless(self, orbitals: Array) -> tuple[Array, Array]:
        orbitals, n = self._read(orbitals, self.complex), orbitals.shape[1]
        result = self._empty(*orbitals.shape)
        inverses, determinants = self._eliminate(orbitals[:n], result[:n])
        self._product(orbitals[n:], inverses, (False, False), result[n:])
        return result, determinants

    def triangulate(self, orbitals: Array, inactive: int, seen: int) -> tuple[Array, Array]:
        rows, n, width = orbitals.shape
        if not 0 <= inactive <= n <= seen <= rows:
            raise ValueError(
                f"a batch of shape {orbitals.shape} has no {inactive} inactive, {seen} seen rows"
            )
        orbitals, factors = self._read(orbitals, self.complex), self._empty(width, dtype=np.complex128)
        self._kernels.launch("triangulate", width, orbitals, rows, n, int(inactive), int(seen), factors)
        return orbitals, factors

    def circuit(self, circuit: Circuit) -> Callable[[Array], Array]:
        def listed(integers: Integers) -> tuple[Array, int]:
            return self.upload(integers, np.int32), len(integers)

        count, outputs = int(circuit.inputs), len(circuit.outputs)
        tables: tuple[Array | int, ...] = (
            *listed(circuit.pivots),
            int(circuit.degree),
            self.upload(circuit.stages, np.int32),
            len(circuit.stages) - 1,
            *(self.upload(table, np.int32) for table in (circuit.pointers, circuit.left, circuit.right)),
            self.upload(circuit.weights, self.real),
            *listed(circuit.outputs),
        )
        # The registers can far outweigh a walker, so a batch passes through them a part at a time.
        registers = int(circuit.first_sum + circuit.stages[-1])
        widest = self.batch_width(registers * self.complex.itemsize)

        def evaluate(inputs: Array) -> Array:
            width = inputs.shape[-1]
            inputs = self._read(inputs, self.complex, (count, width))
            room, out = self._empty(registers * min(width, widest)), self._empty(outputs, width)
            for first in range(0, width, widest):
                part = min(widest, width - first)
                self._kernels.launch("run_circuit", part, inputs, count, first, width, *tables, room, out)
            return out

        return evaluate

    def invert(self, matrices: Array) -> tuple[Array, Array]:
        return self._eliminate(matrices, self._empty(*matrices.shape))

    def multiply(self, left: Array, right: Array, transpose: Sequence[bool] = (False, False)) -> Array:
        out = self._empty(left.shape[int(transpose[0])], right.shape[1 - transpose[1]], left.shape[2])
        self._product(left, right, transpose, out)
        return out

    def multiply_packed(self, packed: Array, index: Array, right: Array) -> Array:
        (_, groups, width), (rows, inner), columns = packed.shape, index.shape, right.shape[1]
        inputs = (
            self._read(packed, self.complex),
            self._read(index, np.int32),
            self._read(right, self.complex, (inner, columns, width)),
        )
        out, tiles = self._empty(rows, columns, groups, width), tiles_of(rows, columns)
        sizes = groups, rows, inner, columns, tiles
        self._kernels.launch(
            "multiply_packed", width, *inputs, *sizes, out, blocks=blocks_for(groups * tiles)
        )
        return out

    def sum_determinants(
        self, adjoints: Sequence[Array], walkers: Sequence[Array], coefficients: Array, power: int
    ) -> tuple[Array, list[Array]]:
        return stacked_determinants.sum_determinants(self, adjoints, walkers, coefficients, power)

    def dot(self, left: Array, right: Array) -> Array:
        name, given, summed = (
            ("complex_dot", self.complex, complex)
            if left.dtype.kind == "c"
            else ("real_dot", self.real, float)
        )
        inputs = self._read(left, given), self._read(right, given, left.shape)
        rows = math.prod(left.shape[:-1])
        return self._sum(name, left.shape[-1], summed, blocks_for(rows, _TERMS_PER_LANE), *inputs, rows)

    def exchange(self, matrices: Array) -> Array:
        count, n, _, width = matrices.shape
        matrices = self._read(matrices, self.complex, (count, n, n, width))
        blocks = blocks_for(count * n * n // 2, _TERMS_PER_LANE)
        return self._sum("exchange", width, complex, blocks, matrices, n, count * n)

    def _sum(self, name: str, width: int, dtype: type, blocks: int, *arguments: Array | int) -> Array:
        partial = self._empty(blocks, width, dtype=dtype)
        self._kernels.launch(name, width, *arguments, partial, blocks=blocks)
        total: Array = partial[0] if blocks == 1 else partial.sum(axis=0)
        return total

    def _eliminate(self, matrices: Array, identities: Array) -> tuple[Array, Array]:
        """Inverses and determinants. `identities` is working room, and ends as identity matrices."""
        n, _, width = matrices.shape
        matrices = self._read(matrices, self.complex, (n, n, width))
        inverses, determinants = self._empty(n, n, width), self._empty(width, dtype=np.complex128)
        self._kernels.launch("invert", width, matrices, n, identities, inverses, determinants)
        return inverses, determinants

    def _product(self, left: Array, right: Array, transpose: Sequence[bool], out: Array) -> None:
        rows, columns, width = out.shape
        inner = left.shape[1 - transpose[0]]
        operands: list[Array | int] = []
        for factor, shape, flip in zip(
            (left, right), ((rows, inner), (inner, columns)), transpose, strict=True
        ):
            operands.append(self._read(factor, self.complex, (*(shape[::-1] if flip else shape), width)))
            operands += (1, factor.shape[1]) if flip else (factor.shape[1], 1)
        tiles = tiles_of(rows, columns)
        self._kernels.launch(
            "multiply", width, *operands, rows, inner, columns, tiles, out, blocks=blocks_for(tiles)
        )

    def _empty(self, *shape: int, dtype: DTypeLike | None = None) -> Array:
        array: Array = self.xp.empty(shape, self.complex if dtype is None else dtype)
        return array

    def _read(self, array: Array, dtype: DTypeLike, shape: tuple[int, ...] | None = None) -> Array:
        """An input as the kernels want it. They see only an address, so this checks what lies there."""
        return _in_place(self.xp.ascontiguousarray(array), dtype, shape or array.shape)


def _in_place(array: Array, dtype: DTypeLike, shape: tuple[int, ...]) -> Array:
    if array.dtype != dtype or array.shape != shape or not array.flags.c_contiguous:
        raise ValueError(
            f"a batch must be contiguous {np.dtype(dtype)} {shape}, not {array.dtype} {array.shape}"
        )
    return array
