"""The CUDA kernels under cuda/: their source, their compiler options, and how they are launched."""

from importlib.resources import files
from types import ModuleType
from typing import Any

import numpy as np

from phaseless_engine.devices.circuit import SMALL_PIVOT
from phaseless_engine.devices.gpu.memory import HOME
from phaseless_engine.devices.protocol import FORCE_BIAS_LIMIT, WALKER_MULTIPLE
from phaseless_engine.model.arrays import Array

#: Threads of a block that share one walker's work.
LANES = 32
#: Rows, and columns, of a product that one thread holds.
TILE = 4
_MOST_BLOCKS = 65_535  # CUDA's limit for a grid's y axis; beyond it each thread takes several items


def source() -> str:
    """All kernels as one translation unit, which needs no header."""
    folder = files("phaseless_engine.devices.gpu") / "cuda"
    names = ["common.cuh", *sorted(file.name for file in folder.iterdir() if file.name.endswith(".cu"))]
    # Comments go, and their symbols with them: CuPy writes the source to a file in the locale's encoding.
    lines = (line for name in names for line in (folder / name).read_text("utf-8").splitlines())
    return "\n".join(line.partition("//")[0] for line in lines)


def options(real: np.dtype[Any]) -> tuple[str, ...]:
    definitions = {
        "REAL": {4: "float", 8: "double"}[real.itemsize],
        "WALKERS": WALKER_MULTIPLE,
        "LANES": LANES,
        "TILE": TILE,
        "FORCE_BIAS_LIMIT": FORCE_BIAS_LIMIT,
        "SMALL_PIVOT": SMALL_PIVOT,
    }
    return tuple(f"-D{name}={value}" for name, value in definitions.items())


def blocks_for(items: int, per_lane: int = 1) -> int:
    """How many blocks share a walker's work of that many items."""
    return min(max(1, -(-items // (LANES * per_lane))), _MOST_BLOCKS)


def column_groups(columns: int) -> int:
    """How many blocks share a walker's columns, if each takes `TILE` of them."""
    return min(max(1, -(-columns // TILE)), _MOST_BLOCKS)


def tiles_of(rows: int, columns: int) -> int:
    return -(-rows // TILE) * -(-columns // TILE)


class Kernels:
    """The kernels at one precision, compiled for the current device. CuPy keeps the binary on disk."""

    def __init__(self, cupy: ModuleType, real: np.dtype[Any]) -> None:
        self._module = cupy.RawModule(code=source(), options=options(real))
        self._module.compile()
        self._functions: dict[str, Any] = {}
        self._multiprocessors = cupy.cuda.runtime.getDeviceProperties(HOME)["multiProcessorCount"]

    def launch(self, name: str, width: int, *arguments: Array | float, blocks: int = 1) -> None:
        """Start a kernel on `width` walkers, and return without waiting.

        CuPy checks no argument. An array must be contiguous and of the kernel's type; an int arrives as
        `long long` and a float as `double`.
        """
        if width <= 0 or width % WALKER_MULTIPLE:
            raise ValueError(f"a batch must have whole vectors of {WALKER_MULTIPLE} walkers, not {width}")
        if name not in self._functions:
            self._functions[name] = self._module.get_function(name)
        # A block runs on one multiprocessor, so a narrow batch is cut into smaller blocks until each has one.
        walkers = WALKER_MULTIPLE
        while walkers > 1 and width // walkers * blocks < self._multiprocessors:
            walkers //= 2
        self._functions[name]((width // walkers, blocks), (walkers, LANES), arguments)
