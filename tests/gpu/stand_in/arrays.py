"""A device array that computes with NumPy, and refuses whatever CuPy would refuse or do through the host."""

import functools
import inspect
import operator
import re
from types import SimpleNamespace

import cupy
import numpy as np

from tests.gpu.stand_in.machine import Entry, StandInError

# Only what has been read against CuPy's source is listed: each takes these arguments as NumPy does, and neither
# waits for the GPU nor sends it anything. Before adding a name, read CuPy's version of it.
ATTRIBUTES = {"dtype", "flags", "itemsize", "nbytes", "ndim", "shape", "size"}
VIEWS = {"T", "imag", "real"}
METHODS = {
    "astype",
    "clip",
    "conj",
    "copy",
    "cumprod",
    "ravel",
    "reshape",
    "sum",
    "swapaxes",
    "take",
    "transpose",
    "view",
}
_OPERATORS = ["add", "sub", "mul", "truediv", "pow", "and", "or"]
_COMPARISONS = ["eq", "ne", "lt", "le", "gt", "ge"]


class DeviceArray:
    # NumPy's scalars then leave arithmetic to this class, and NumPy's functions refuse it.
    __array_ufunc__ = None
    __slots__ = ("gpu", "host", "machine")

    def __init__(self, machine, host, gpu):
        self.machine, self.host, self.gpu = machine, host, gpu

    def __getattr__(self, name):
        if not hasattr(cupy.ndarray, name):
            raise AttributeError(f"CuPy's arrays have no {name!r}")
        if name in ATTRIBUTES:
            return getattr(self.host, name)
        if name in VIEWS:
            return compute(self.machine, operator.attrgetter(name), self)
        if name not in METHODS:
            raise AttributeError(f"cupy.ndarray.{name} is not among the calls read against CuPy's source")

        def method(*arguments, **keywords):
            given = signature_of(getattr(cupy.ndarray, name)).bind(self, *arguments, **keywords)
            _index(given.arguments.get("indices"))
            return compute(self.machine, getattr(np.ndarray, name), self, *arguments, **keywords)

        return method

    @property
    def device(self):
        return Device(self.machine, self.gpu)

    def get(self):
        self.machine.log.append(Entry("download", self.nbytes))
        self.machine.operations.append("download")
        return self.host.copy()

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key):
        return compute(self.machine, _get, self, _index(key))

    def __setitem__(self, key, value):
        key = _index(key)
        self.machine.work(*(array.gpu for array in _arrays((self, key, value))))
        key = _on_host(key)
        if any(isinstance(part, np.ndarray) for part in key):
            places = np.arange(self.size).reshape(self.shape)[key]
            if len(np.unique(places)) < places.size:
                raise StandInError("on a GPU it is undefined which write to a repeated index wins")
        self.host[key] = _on_host(_operand(value))

    def __neg__(self):
        return compute(self.machine, _c_ordered(operator.neg), self)

    def __abs__(self):
        return compute(self.machine, _c_ordered(abs), self)

    def __invert__(self):
        return compute(self.machine, _c_ordered(operator.invert), self)

    def __array__(self, *arguments, **keywords):
        raise StandInError("a device array was used as a NumPy array")

    def __bool__(self):
        raise StandInError("a device array was used as a Python value, which waits for the GPU")

    __float__ = __int__ = __complex__ = __index__ = __bool__


def _define(name, function, reflected=False):
    def method(self, other):
        pair = (self, _operand(other))
        return compute(self.machine, _c_ordered(function), *(pair[::-1] if reflected else pair))

    setattr(DeviceArray, name, method)


def _define_in_place(name):
    def method(self, other):
        self.machine.work(*(array.gpu for array in _arrays((self, other))))
        getattr(operator, name)(self.host, _on_host(_operand(other)))
        return self

    setattr(DeviceArray, name, method)


for _name in _OPERATORS + _COMPARISONS:
    _define(f"__{_name}__", getattr(operator, f"__{_name}__"))
for _name in _OPERATORS:
    _define(f"__r{_name}__", getattr(operator, f"__{_name}__"), reflected=True)
    _define_in_place(f"__i{_name}__")


class Device:
    """cupy.cuda.Device."""

    def __init__(self, machine, gpu):
        self._machine, self.id, self._previous = machine, gpu, []

    def __enter__(self):
        self._previous.append(self._machine.current)
        self._machine.current = self.id
        return self

    def __exit__(self, *error):
        self._machine.current = self._previous.pop()

    @property
    def mem_info(self):
        total = self._machine.capacity[self.id]
        return total - self._machine.used[self.id], total


def compute(machine, function, /, *arguments, launches=1, **keywords):
    """Apply a NumPy function. A view stays on its array's GPU; anything else is work for the current one."""
    arrays = list(_arrays((arguments, tuple(keywords.values()))))
    result = np.asarray(function(*_on_host(arguments), **{key: _on_host(v) for key, v in keywords.items()}))
    buffer = result if result.base is None else result.base
    if machine.holds(buffer) and "out" not in keywords:
        return DeviceArray(machine, result, arrays[0].gpu)
    machine.work(*(array.gpu for array in arrays), launches=launches)
    if not machine.holds(buffer):
        machine.allocate(buffer)
    return DeviceArray(machine, result, machine.current)


@functools.cache
def signature_of(function):
    """The real function's signature. Cython leaves it in the docstring, with C types before the names."""
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
        listed = re.search(r"\((.*)\)", function.__doc__.strip().splitlines()[0])[1].replace("\\", "")
        namespace = SimpleNamespace()
        exec("def model({}): pass".format(re.sub(r"\w+ (?=\w)", "", listed)), vars(namespace))
        return inspect.signature(namespace.model)


def _c_ordered(function):
    """CuPy's results are in C order, whatever the order of the operands."""
    return lambda *arguments: np.asarray(function(*arguments), order="C")


def _get(host, key):
    advanced = any(isinstance(part, np.ndarray) for part in key)
    return np.array(host[key], order="C") if advanced else host[key]


def _arrays(value):
    if isinstance(value, DeviceArray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _arrays(item)


def _on_host(value):
    if isinstance(value, np.ndarray):
        raise StandInError("a host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return [*map(_on_host, value)] if isinstance(value, list) else tuple(map(_on_host, value))
    return value.host if isinstance(value, DeviceArray) else value


def _operand(value):
    if not isinstance(value, DeviceArray | int | float | complex | np.number | np.bool_):
        raise StandInError(f"a host {type(value).__name__} was mixed with device arrays")
    return value


def _index(key):
    key = key if isinstance(key, tuple) else (key,)
    for part in key:
        if isinstance(part, list | tuple | range | np.ndarray):
            raise StandInError("an index on the host is uploaded at every use")
        if isinstance(part, DeviceArray) and part.dtype == bool:
            raise StandInError("indexing by a mask waits for the GPU")
    return key
