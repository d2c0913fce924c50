"""Compile CUDA source for the CPU and run its kernels, checking all that a launch on a GPU would take on trust."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np

SHIM = Path(__file__).with_name("cuda_on_host.hpp")
POISON = 0xFF  # as bytes of a float, a NaN; of an index, −1


class KernelFault(AssertionError):
    """A launch that would be undefined on a GPU."""


def kernel_names(source):
    return re.findall(r"^KERNEL (\w+)\(", source, re.MULTILINE)


@functools.cache
def compile_for_host(source, options):
    """The library is kept beside the bytecode, for the other processes that tests start."""
    text = SHIM.read_text() + source + "".join(f"\nEXPORT({name})" for name in kernel_names(source))
    # The fortified longjmp refuses to change stacks.
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE"]
    command = [os.environ.get("CXX", "c++"), *flags, *options, "-xc++", "-"]
    library = SHIM.parent / "__pycache__" / f"{hashlib.sha256(repr((command, text)).encode()).hexdigest()}.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        compiled = subprocess.run([*command, "-o", partial], input=text, text=True, capture_output=True)
        assert compiled.returncode == 0, compiled.stderr
        partial.replace(library)
    return ctypes.PyDLL(library)  # keeps the GIL, since the fibers are global


class HostKernel:
    def __init__(self, library, name):
        self.name = name
        self._launch = library[f"launch_{name}"]
        self._launch.restype = ctypes.c_bool
        text = ctypes.create_string_buffer(200)
        library[f"describe_{name}"](text)
        self._parameters = [(how, np.dtype(code)) for how, code in re.findall("(.)(.)", text.value.decode())]

    def __call__(self, grid, block, arguments, backwards=False):
        """`arguments` are NumPy arrays, which stand for device memory, and scalars."""
        shape = [*(*grid, 1)[:2], *(*block, 1)[:2]]
        if (
            max(len(grid), len(block)) > 2
            or min(shape) < 1
            or shape[1] > 65_535
            or shape[2] * shape[3] > 1024
        ):
            raise KernelFault(f"{self.name}: invalid grid {grid} or block {block}")
        self._check(arguments)
        fenced = {
            place: _Fenced(array) for place, array in enumerate(arguments) if isinstance(array, np.ndarray)
        }
        values = [
            np.array(fenced[place].address if place in fenced else value)
            for place, value in enumerate(arguments)
        ]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        if not self._launch((ctypes.c_uint * 4)(*shape), addresses, backwards):
            raise KernelFault(f"{self.name}: the threads of a block reached different barriers")
        for place, copy in fenced.items():
            if not copy.intact():
                raise KernelFault(f"{self.name} wrote outside argument {place}")
            if self._parameters[place][0] == "w":
                arguments[place][...] = copy.array

    def _check(self, arguments):
        if len(arguments) != len(self._parameters):
            raise KernelFault(f"{self.name} takes {len(self._parameters)} arguments, not {len(arguments)}")
        arrays = [value for value in arguments if isinstance(value, np.ndarray)]
        for place, (value, (how, dtype)) in enumerate(zip(arguments, self._parameters, strict=True)):
            # NumPy's types for Python's scalars are those that CuPy passes.
            if isinstance(value, np.ndarray) == (how == "v") or np.asarray(value).dtype != dtype:
                raise KernelFault(f"{self.name}: argument {place} has the wrong type for {how!r} {dtype}")
            if how != "v" and not value.flags.c_contiguous:
                raise KernelFault(f"{self.name}: argument {place} is not contiguous")
            if how == "w" and sum(np.may_share_memory(value, other) for other in arrays) > 1:
                raise KernelFault(f"{self.name}: argument {place} is written and overlaps another")


class _Fenced:
    """A copy of an array with poison on both sides, which spoils stray reads and shows stray writes."""

    def __init__(self, array):
        margin = 4096 + array.nbytes // 64 * 64
        room = np.full(2 * margin + array.nbytes, POISON, np.uint8)
        self._fences = room[:margin], room[-margin:]
        self.array = room[margin:-margin].view(array.dtype).reshape(array.shape)
        self.array[...] = array
        self.address = room.ctypes.data + margin

    def intact(self):
        return all(fence.min() == POISON for fence in self._fences)
