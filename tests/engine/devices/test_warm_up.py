"""What is compiled ahead is what a walk uses, and no process waits for another meanwhile."""

import subprocess
import sys

import numpy as np
import pytest

from phaseless_engine.devices.cpu import kernel_cache
from phaseless_engine.devices.cpu.compilation import announcing
from phaseless_engine.devices.cpu.lanes import kernel

PROBE = """
import contextlib, gc, sys
from phaseless.spec import SamplingSpec
from phaseless_engine.devices.cpu.compilation import Kernel
from phaseless_engine.devices.cpu.warm_up import warm_up
from phaseless_engine.method.stream import Stream
from phaseless_engine.selfcheck.systems import small_systems

sys.modules[warm_up.__module__].without_waiting = contextlib.nullcontext  # other tests may be compiling

def loaded():
    return {(k.__name__, s) for k in gc.get_objects() if type(k) is Kernel for s in k.signatures}

def walk(system):
    stream = Stream(small_systems()[system], SamplingSpec(walkers=8, seed=1, steps_per_block=2))
    stream.blocks_done = 1000
    stream.next_block()

warm_up("mixed", go_on=lambda: False)
assert not loaded()
for lists, system in ((0, "restricted determinant"), (2, "determinant list")):
    warm_up("mixed", lists)
    ahead = loaded()
    assert any(name == "triangulate" for name, _ in ahead) == bool(lists)
    walk(system)
    assert loaded() == ahead, loaded() - ahead
"""


def test_a_walk_needs_no_kernel_beyond_those_of_the_warm_up():
    ran = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def halved(values):
    return values[0] / 2


def test_a_kernel_that_another_is_compiling_is_passed_over_and_a_compilation_is_announced(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [tmp_path])
    values, announced = np.ones(1), []

    def meanwhile():
        announced.append(True)
        with kernel_cache.without_waiting(), pytest.raises(kernel_cache.CompiledElsewhere):
            kernel(halved)(values)

    with announcing(meanwhile):
        assert kernel(halved)(values) == 0.5
        with kernel_cache.without_waiting():
            assert kernel(halved)(values) == 0.5
    assert announced == [True]
