"""Fixed matrices that do not fit on one GPU."""

import numpy as np
import pytest
import scipy.linalg

from phaseless_engine.devices import open_device
from phaseless_engine.devices.gpu import memory
from phaseless_engine.devices.gpu.memory import Memory
from tests.engine.devices.primitive_checks import PrimitiveChecks, assert_close, batch

MATRIX = np.random.default_rng(0).normal(size=(500, 1000))  # 4 MB


@pytest.fixture(params=[2, 3])
def device(request, backend, always_split):
    backend(gpus=request.param)
    return open_device("gpu", "double")


class TestSplitMaps:
    test_linear_map = PrimitiveChecks.test_linear_map


def test_a_matrix_too_large_for_one_gpu_works_on_two(pretend):
    pretend(gpus=1, memory=3_000_000)
    with pytest.raises(MemoryError):
        open_device("gpu", "double").linear_map(MATRIX)

    machine = pretend(gpus=2, memory=3_000_000)
    device, walkers = open_device("gpu", "double"), batch(1000)
    apply, given = device.linear_map(MATRIX), device.upload(walkers)
    away = machine.used[1] // MATRIX[0].nbytes
    assert 250 < away < 500
    machine.log.clear()
    product = apply(given)
    # The walkers go out and the product's rows come back. The matrix stays, and the host takes no part.
    assert machine.log == [("peer copy", given.nbytes), ("peer copy", product[:away].nbytes)]
    assert_close(device, product, MATRIX @ walkers)


def test_a_matrix_that_fits_stays_at_home(pretend):
    machine = pretend(gpus=2, memory=7_000_000)
    device = open_device("gpu", "double")
    first = device.linear_map(MATRIX)
    assert machine.used == [MATRIX.nbytes, 0]
    second = device.linear_map(MATRIX)
    assert machine.used[1] > 0.9 * MATRIX.nbytes
    walkers = device.upload(batch(1000))
    assert_close(device, second(walkers), device.download(first(walkers)))


def test_blocks_of_zeros_take_no_room():
    blocks = scipy.linalg.block_diag(*[np.ones((50, 50))] * 4)
    memories = [Memory(free=200_000, total=200_000)] * 2
    assert memory.place_rows(blocks, 8, memories) == {0: slice(0, 200)}
    assert len(memory.place_rows(blocks + 1, 8, memories)) == 2


def test_a_small_matrix_stays_at_home_even_in_its_reserve():
    memories = [Memory(free=10**8, total=10**9), Memory(free=10**9, total=10**9)]
    assert memory.place_rows(np.ones((100, 100)), 8, memories) == {0: slice(0, 100)}
    assert memory.place_rows(MATRIX, 8, memories) == {1: slice(0, 500)}


def test_batches_follow_the_free_memory_and_cupys_limit(pretend):
    machine = pretend(memory=6_400_000)
    device = open_device("gpu", "double")
    assert device.batch_width(1000) == 1024
    held = device.upload(MATRIX)
    assert device.batch_width(1000) == 256
    machine.limit[0] = held.nbytes + 400_000
    assert [device.batch_width(size) for size in (1000, 10**6)] == [64, 8]
