"""A strict stand-in for the `cupy` module. It has only names that CuPy has, and binds calls to CuPy's signatures."""

import functools
import math
from types import ModuleType

import cupy
import numpy as np

from tests.gpu.stand_in.arrays import Device, DeviceArray, compute, signature_of
from tests.gpu.stand_in.host_kernels import POISON, HostKernel, compile_for_host
from tests.gpu.stand_in.machine import Entry, Machine, StandInError

# Read against CuPy's source, like the lists in arrays.py. Each is given with the most arguments it takes by place,
# since the two libraries order the later ones differently.
FUNCTIONS = {
    **dict.fromkeys(["ascontiguousarray", "exp", "isfinite", "log", "log1p", "sqrt", "tanh"], 1),
    **dict.fromkeys(["matmul", "maximum", "minimum", "multiply", "ones", "zeros"], 2),
    "where": 3,
}
_JOINS = ["concatenate", "stack"]
_CREATIONS = {"ones", "zeros"}


class Checked(ModuleType):
    """A namespace whose members all exist in the `real` one."""

    def __init__(self, real, **members):
        super().__init__(real.__name__)
        self._real = real
        for name, member in members.items():
            original = getattr(real, name)
            plain = member is original or not callable(member) or member is DeviceArray
            setattr(self, name, member if plain else _bound_to(original, member))

    def __getattr__(self, name):
        if hasattr(self._real, name):
            raise AttributeError(f"{self.__name__}.{name} is not among the calls read against CuPy's source")
        raise AttributeError(f"CuPy has no {self.__name__}.{name}")


def _bound_to(original, replacement):
    def call(*arguments, **keywords):
        try:
            signature_of(original).bind(*arguments, **keywords)
        except TypeError:
            # A method of a class: the signature starts with the instance, which the replacement has no use for.
            if "self" not in signature_of(original).parameters:
                raise
            signature_of(original).bind(None, *arguments, **keywords)
        return replacement(*arguments, **keywords)

    return call


def stand_in(gpus=1, memory=2**30, multiprocessors=3):
    """A module to put in `sys.modules["cupy"]`, and the machine behind it."""
    machine = Machine(gpus, memory)
    real = cupy.cuda
    runtime = Checked(
        real.runtime,
        CUDARuntimeError=real.runtime.CUDARuntimeError,
        getDeviceCount=lambda: gpus,
        getDeviceProperties=lambda gpu: {
            "name": b"Stand-in",
            "major": 8,
            "minor": 0,
            "multiProcessorCount": multiprocessors,
        },
        runtimeGetVersion=lambda: 13_000,
        driverGetVersion=lambda: 13_000,
        deviceSynchronize=lambda: machine.log.append(Entry("download")),
    )
    cuda = Checked(
        real,
        runtime=runtime,
        compiler=Checked(real.compiler, CompileException=real.compiler.CompileException),
        Device=functools.partial(Device, machine),
        Event=functools.partial(_event, machine),
        get_current_stream=functools.partial(_stream, machine),
    )
    special = {
        "asarray": _asarray,
        "copyto": _copyto,
        "empty": _empty,
        "empty_like": _empty_like,
        "zeros_like": lambda machine, array: compute(machine, np.zeros_like, array),
        "get_default_memory_pool": _pool,
        "get_default_pinned_memory_pool": _pinned_pool,
        "RawModule": _raw_module,
        **{name: functools.partial(_function, name) for name in FUNCTIONS},
        **{name: functools.partial(_join, name) for name in _JOINS},
    }
    members = {name: functools.partial(function, machine) for name, function in special.items()}
    module = Checked(
        cupy, cuda=cuda, ndarray=DeviceArray, __version__=cupy.__version__, asnumpy=DeviceArray.get, **members
    )
    return module, machine


def _function(name, machine, *arguments, **keywords):
    if len(arguments) > FUNCTIONS[name]:
        raise StandInError(f"give the later arguments of {name} by name")
    if name not in _CREATIONS:
        if not any(isinstance(value, DeviceArray) for value in arguments):
            raise StandInError(f"{name} was given no device array")
        if any(isinstance(value, list | tuple) for value in arguments):
            raise StandInError(f"{name} was given a host sequence")

    def in_c_order(*hosts, **options):
        return np.asarray(getattr(np, name)(*hosts, **options), order="K" if "out" in options else "C")

    return compute(machine, in_c_order, *arguments, **keywords)


def _join(name, machine, arrays, axis=0):
    if not isinstance(arrays, list | tuple) or not all(isinstance(array, DeviceArray) for array in arrays):
        raise StandInError(f"{name} takes a sequence of device arrays")
    if len(arrays) > 8:  # CuPy then sends a table of their addresses
        machine.log.append(Entry("upload", 8 * len(arrays)))
    launches = 2 if len(arrays) > 8 else len(arrays)  # Fewer are copied one by one.
    return compute(
        machine, lambda hosts: np.ascontiguousarray(getattr(np, name)(hosts, axis)), arrays, launches=launches
    )


def _asarray(machine, host):
    if not isinstance(host, np.ndarray) or host.dtype.kind not in "biufc":
        raise StandInError("asarray is for uploading a NumPy array of numbers")
    machine.log.append(Entry("upload", host.nbytes))
    return compute(machine, lambda: host.copy("K"))


def _empty(machine, shape, dtype=float):
    array = compute(machine, np.empty, shape, dtype, launches=0)
    array.host.reshape(-1).view(np.uint8).fill(POISON)
    return array


def _empty_like(machine, model):
    array = compute(machine, np.empty_like, model, launches=0)
    array.host.ravel("K").view(np.uint8).fill(POISON)
    return array


def _copyto(machine, target, source):
    if (target.shape, target.dtype) != (source.shape, source.dtype):
        raise StandInError("copyto is for arrays of one shape and type")
    if not (target.flags.c_contiguous and source.flags.c_contiguous):
        raise StandInError("between GPUs, only contiguous arrays are copied directly")
    if source.gpu != target.gpu == machine.current:
        machine.copy_from(source.gpu, source.nbytes)
    else:
        machine.work(target.gpu, source.gpu)
    target.host[...] = source.host


def _pool(machine):
    def set_limit(size):
        machine.limit[machine.current] = size

    return Checked(
        cupy.cuda.MemoryPool,
        free_bytes=lambda: 0,
        free_all_blocks=lambda: machine.log.append(Entry("release", machine.used[machine.current])),
        used_bytes=lambda: machine.used[machine.current],
        get_limit=lambda: machine.limit[machine.current],
        set_limit=set_limit,
    )


def _pinned_pool(machine):
    return Checked(cupy.cuda.PinnedMemoryPool, free_all_blocks=lambda: None)


def _event(machine, disable_timing=False):
    gpu = machine.current

    def record():
        if machine.current != gpu:
            raise StandInError("an event must be recorded on the GPU that it was made on")
        event.mark = machine.mark()

    event = Checked(cupy.cuda.Event, record=record)
    return event


def _stream(machine):
    gpu = machine.current
    return Checked(cupy.cuda.Stream, wait_event=lambda event: machine.wait(gpu, event.mark))


def _raw_module(machine, *, code, options):
    if not isinstance(options, tuple):
        raise TypeError("options must be a tuple")

    def get_function(name):
        kernel = HostKernel(compile_for_host(code, options), name)

        def launch(grid, block, arguments):
            if not all(isinstance(part, tuple) for part in (grid, block, arguments)):
                raise TypeError("a kernel's grid, block and arguments must be tuples")
            if any(isinstance(value, np.ndarray) for value in arguments):
                raise StandInError(f"{name} was given a host array")
            machine.work(*(value.gpu for value in arguments if isinstance(value, DeviceArray)), name=name)
            machine.log.append(Entry(name))
            machine.grids.append((name, math.prod(grid)))
            hosts = [value.host if isinstance(value, DeviceArray) else value for value in arguments]
            kernel(grid, block, hosts, machine.backwards)

        return launch

    return Checked(cupy.RawModule, compile=lambda: None, get_function=get_function)
