"""Every estimator, back-propagation and free projection on the GPU, against the CPU."""

import functools

import pytest

from examples.spin_populations.spin_populations import SpinPopulations
from phaseless_engine.estimators import registry
from phaseless_engine.method import measurement
from tests.gpu.walks import (
    SYSTEMS,
    advance,
    assert_no_transfer_inside_a_step,
    assert_same_blocks,
    open_stream,
)

EVERY = {name: name for name in registry.known()} | {"plug-in": SpinPopulations}
METHODS = {
    # A window of two blocks, so that it has a comb in its middle.
    "back-propagated": (2, {"back_propagation_time": 0.04, "restore": "full"}),
    "free": (1, {"method": "free", "projection_time": 0.02}),
}


@pytest.fixture(autouse=True)
def unrounded(monkeypatch):
    monkeypatch.setattr(measurement, "_LONGEST_EXACT", 10**6)


def past_equilibration(system, method, device):
    stream = open_stream(SYSTEMS[system], device, EVERY, walkers=8, steps_per_block=2, **METHODS[method][1])
    stream.blocks_done = 1000
    return stream


def blocks_of(system, method, device):
    with past_equilibration(system, method, device) as stream:
        return advance(stream, METHODS[method][0])


remembered = functools.cache(blocks_of)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_with_every_trial(machine, system, method):
    blocks = blocks_of(system, method, "gpu")
    own = "free_projection/energy" if method == "free" else "density_matrix/back_propagated"
    assert blocks[-1].values.keys() >= {*EVERY, own}
    assert_same_blocks(blocks, remembered(system, method, "cpu"))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_transferred_inside_a_step(pretend, method):
    machine = pretend()
    with past_equilibration("unrestricted determinant", method, "gpu") as stream:
        assert_no_transfer_inside_a_step(machine, stream)
