"""Free projection, estimators and back-propagation give on a GPU what they give on the CPU."""

import pytest

from examples.spin_populations.spin_populations import SpinPopulations
from tests.gpu.walks import (
    SYSTEMS,
    advance,
    assert_no_transfer_inside_a_step,
    assert_same_blocks,
    open_stream,
    walk,
)

ESTIMATORS = [
    "spin_squared",
    "one_body_energy",
    "two_body_energy",
    "dipole",
    "density_matrix",
    SpinPopulations,
]
FREE = {"method": "free", "projection_time": 0.06, "steps_per_block": 6, "walkers": 8}
BACK = {"back_propagation_time": 0.04, "restore": "full", "walkers": 8}


def after_equilibration(prepared, device):
    with open_stream(prepared, device, ESTIMATORS, **BACK) as stream:
        stream.blocks_done = 1000
        return advance(stream, 2)


@pytest.mark.parametrize("name", SYSTEMS)
def test_estimators_with_every_trial(backend, name):
    backend()
    found = after_equilibration(SYSTEMS[name], "gpu")
    assert "dipole/back_propagated" in found[1].values
    # The density matrix is stored to seven digits.
    assert_same_blocks(found, after_equilibration(SYSTEMS[name], "cpu"), 2e-6)
    found, expected = (
        walk(SYSTEMS[name], device, 1, estimators=ESTIMATORS[:4], **FREE) for device in ("gpu", "cpu")
    )
    assert_same_blocks(found, expected)


@pytest.mark.parametrize("sampling", [FREE, BACK])
def test_nothing_leaves_the_gpu_inside_a_step(machine, sampling):
    with open_stream(SYSTEMS["unrestricted determinant"], "gpu", ["dipole"], **sampling) as stream:
        stream.blocks_done = 1000
        if machine:
            assert_no_transfer_inside_a_step(machine, stream)
