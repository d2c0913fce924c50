"""A step must be few operations, each wide enough for the GPU. Counted on the stand-in; no time is measured."""

import functools

import numpy as np
import pytest
import scipy.linalg

from phaseless.spec import parse_spec
from phaseless_engine.chemistry import prepare
from phaseless_engine.chemistry.trials import long_list
from phaseless_engine.devices import open_device
from tests.engine.devices.primitive_checks import batch
from tests.gpu import operations
from tests.gpu.walks import SYSTEMS, open_stream


@functools.cache
def nitrogen(trial):
    molecule = {"geometry": "N 0 0 0; N 0 0 1.098"}
    return prepare(parse_spec({"molecule": molecule, "basis": "cc-pvdz", "trial": {"kind": trial}}))


@pytest.mark.parametrize("trial", ["rhf", "auto"])
def test_a_step_of_nitrogen_is_at_most_thirty_operations(pretend, monkeypatch, trial):
    monkeypatch.setattr(
        long_list, "_LONGEST", 300
    )  # The guide is the start of the list, whatever its length.
    prepared = nitrogen(trial)
    assert prepared.hamiltonian.field_irreps.any() and (prepared.guide is None) == (trial == "rhf")
    assert operations.count(pretend(), prepared).in_a_step <= 30


@pytest.mark.parametrize(("size", "products"), [(40, 1), (400, 4)])
def test_blocks_of_zeros_are_skipped_only_where_that_repays_the_calls(pretend, size, products):
    machine = pretend()
    device = open_device("gpu", "mixed")
    apply = device.linear_map(scipy.linalg.block_diag(*[np.ones((size, size))] * 4))
    walkers = device.upload(batch(4 * size))
    machine.operations.clear()
    apply(walkers)
    assert len(machine.operations) == products


@pytest.mark.parametrize("system", ["restricted determinant", "determinant list"])
def test_every_launch_has_a_block_for_each_multiprocessor_of_an_a100(pretend, system):
    machine = pretend(multiprocessors=operations.A100_MULTIPROCESSORS)
    with open_stream(SYSTEMS[system], "gpu", walkers=112, steps_per_block=1) as stream:
        stream.next_block()
    assert min(blocks for _, blocks in machine.grids) >= operations.A100_MULTIPROCESSORS
