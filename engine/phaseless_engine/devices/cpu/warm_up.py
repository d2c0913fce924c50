"""Compiling kernels ahead of their use, so that the processes of a new machine share that work.

Left alone, all processes would come to the same kernel at the same time, and all but one would wait for it. Here each
calls the primitives on a few dummy walkers, and passes over those that another process is compiling. A primitive that
is missing from the lists is simply compiled when the walk comes to it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from phaseless_engine.devices.circuit import CircuitBuilder
from phaseless_engine.devices.cpu.device import Cpu
from phaseless_engine.devices.cpu.kernel_cache import CompiledElsewhere, without_waiting
from phaseless_engine.devices.doubles import Window
from phaseless_engine.devices.protocol import WALKER_MULTIPLE
from phaseless_engine.model.arrays import Array

Exercise = Callable[[], object]


def warm_up(precision: str, list_sectors: int = 0, go_on: Callable[[], bool] = lambda: True) -> None:
    """Compiles or loads what every walk needs, and what a list of determinants with so many spin sectors does."""
    device = Cpu(precision)
    for exercise in [*(_of_lists(device, list_sectors) if list_sectors else ()), *_of_every_walk(device)]:
        if not go_on():
            return
        with without_waiting(), suppress(CompiledElsewhere):
            exercise()


def _of_every_walk(device: Cpu) -> list[Exercise]:
    walkers = _ones(device, 2, 1)
    fields, zeroed = _ones(device, 4), np.zeros(WALKER_MULTIPLE, np.int32)
    normals = np.ones(fields.shape, device.real)
    return [
        lambda: device.exponential(fields, np.zeros((2, 2), np.int32), (walkers.copy(),), 4),
        lambda: device.thouless(walkers.copy()),
        lambda: device.normals((0, 0), 0, 0, 4, WALKER_MULTIPLE),
        lambda: device.multiply(walkers, walkers, (False, True)),
        lambda: device.shift_fields(normals, fields, 0.01, zeroed),
        lambda: device.dot(fields, fields),
        lambda: device.dot(normals, normals),
    ]


def _of_lists(device: Cpu, sectors: int) -> list[Exercise]:
    walkers, builder = _ones(device, 2, 1), CircuitBuilder(1)
    copy = builder.finish(builder.sums(1, 0, builder.inputs))
    return [
        lambda: device.double_excitations([Window(np.ones((1, 2, 2)), 0, [1])] * sectors)(
            (walkers,) * sectors
        ),
        lambda: device.triangulate(walkers.copy(), 0, 2),
        lambda: device.circuit(copy)(_ones(device, 1)),
    ]


def _ones(device: Cpu, *shape: int) -> Array:
    return np.ones((*shape, WALKER_MULTIPLE), device.complex)
