"""The check that a GPU must pass before it takes work: the same short walks as the CPU, with the same results."""

import numpy as np

from phaseless.errors import CalculationError
from phaseless.spec import SamplingSpec
from phaseless_engine.devices import open_device
from phaseless_engine.devices.gpu.device import ORBITALS_IN_CACHE, Gpu
from phaseless_engine.devices.gpu.runtime import GpuError, gist
from phaseless_engine.devices.protocol import WALKER_MULTIPLE, Device
from phaseless_engine.method.stream import Stream
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.selfcheck import systems

# How far a result may lie from the CPU's in double precision. In mixed precision, rounding moves the product's
# elements by about 1e-6, and a walk's energy and control variates by under 1e-7.
_PRODUCT_TOLERANCES = {"double": 1e-9, "mixed": 1e-4}
_WALK_TOLERANCES = {"double": 1e-9, "mixed": 1e-6}


def self_check() -> str:
    """Describe the visible GPUs, or raise `GpuError` if there is none, or they fail, or they differ from the CPU."""
    devices = {precision: Gpu(precision) for precision in _WALK_TOLERANCES}
    try:
        for precision, device in devices.items():
            _compare(
                f"a matrix product in {precision} precision",
                *_product(device),
                _PRODUCT_TOLERANCES[precision],
            )
            _compare(
                f"a large exponential in {precision} precision",
                _exponential(device),
                _exponential(open_device("cpu", "double")),
                _PRODUCT_TOLERANCES[precision],
            )
        for name, prepared in systems.small_systems().items():
            expected = _walk(prepared, "cpu", "double")
            for precision, tolerance in _WALK_TOLERANCES.items():
                actual = _walk(prepared, "gpu", precision)
                _compare(f"a walk in {precision} precision ({name})", actual, expected, tolerance)
    except (CalculationError, MemoryError, RuntimeError) as error:
        raise GpuError(f"The GPU failed its self-check ({gist(error)}).") from error
    return devices["double"].description


def _walk(prepared: Prepared, device: str, precision: str) -> Real:
    # One short block ends before the first population control, which could turn rounding into another path.
    sampling = SamplingSpec.model_validate(
        {"walkers": 40, "steps_per_block": 3, "seed": 1, "precision": precision}
    )
    with Stream(prepared, sampling, device=device) as stream:
        block = stream.next_block()
    return np.array([block.energy, *block.controls])


def _product(device: Gpu) -> tuple[Real, Real]:
    """A product that every GPU has a part in, large enough for cuBLAS to use reduced precision if it was told to."""
    rng, rows = np.random.default_rng(0), 256
    matrix, array = rng.normal(size=(rows * device.gpus, rows)) / np.sqrt(rows), rng.normal(size=(rows, rows))
    with device.working():
        split = device.split_map(
            matrix, {gpu: slice(gpu * rows, (gpu + 1) * rows) for gpu in range(device.gpus)}
        )
        return device.download(split(device.upload(array))), matrix @ array


def _exponential(device: Device) -> Array:
    """With more orbitals than the walks have, since the GPU then takes another way."""
    rng, size = np.random.default_rng(0), ORBITALS_IN_CACHE + 1
    packed, orbitals = (
        rng.normal(size=(*shape, WALKER_MULTIPLE, 2)) @ [1, 1j] for shape in ([size], [size, 2])
    )
    index = rng.integers(size, size=(size, size), dtype=np.int32)
    with device.working():
        operator = device.upload(packed / size), device.upload(index)
        return device.download(device.exponential(*operator, (device.upload(orbitals),), 4)[0])


def _compare(what: str, actual: Array, expected: Array, tolerance: float) -> None:
    difference = np.abs(actual - expected).max()
    if not difference <= tolerance:
        raise GpuError(
            f"The GPU failed its self-check: on {what} it differs from the CPU by {difference:.1e}, "
            f"where {tolerance:.0e} is allowed."
        )
