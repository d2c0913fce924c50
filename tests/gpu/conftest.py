"""Every test that takes `backend` runs twice: on the stand-in for CuPy, and on real GPUs (`-k hardware`)."""

import functools
import os
import sys

import pytest

from phaseless_engine.devices import gpu
from phaseless_engine.devices.gpu import memory
from tests.gpu.stand_in.module import stand_in


@pytest.fixture
def pretend(monkeypatch):
    """Put a stand-in in CuPy's place, and return its machine."""

    def install(**hardware):
        module, machine = stand_in(**hardware)
        monkeypatch.setitem(sys.modules, "cupy", module)
        return machine

    return install


@functools.cache
def real_gpus():
    try:
        return gpu.count(), ""
    except gpu.GpuError as error:
        return 0, str(error)


@pytest.fixture(params=["stand-in", "hardware"])
def backend(request, pretend):
    """Call it with the number of GPUs that the test needs. It returns the stand-in's machine, or None."""
    if request.param == "stand-in":
        return lambda gpus=1: pretend(gpus=gpus)
    present, reason = real_gpus()
    if not present:
        (pytest.fail if os.environ.get("PHASELESS_REQUIRE_GPU") else pytest.skip)(reason)
    return lambda gpus=1: None if gpus <= present else pytest.skip(f"The test needs {gpus} GPUs.")


@pytest.fixture
def always_split(monkeypatch):
    """Make the matrices of tiny systems, which would fit anywhere, go to the GPUs in equal parts."""

    def place_rows(matrix, itemsize, memories):
        needed = itemsize * int((matrix != 0).sum())
        return original(matrix, itemsize, [memory.Memory(needed // len(memories), 0)] * len(memories))

    original = memory.place_rows
    monkeypatch.setattr(memory, "place_rows", place_rows)


@pytest.fixture(params=[1, 2], ids=["one GPU", "two GPUs"])
def machine(request, backend):
    """After the test, checks that a walk on two GPUs did use both."""
    machine = backend(gpus=request.param)
    if request.param > 1:
        request.getfixturevalue("always_split")
    yield machine
    if machine:
        assert any(entry.what == "peer copy" for entry in machine.log) == (request.param > 1)
