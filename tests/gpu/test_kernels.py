"""Each kernel's own source: compiled by NVRTC, and run against the plain twins."""

import contextlib
import re

import numpy as np
import pytest
from cupy_backends.cuda.libs import nvrtc

from phaseless_engine.devices import open_device
from phaseless_engine.devices.block_matrix import BlockCosts
from phaseless_engine.devices.circuit import CircuitBuilder
from phaseless_engine.devices.gpu import device as gpu_device
from phaseless_engine.devices.gpu import kernels
from tests.engine.devices import plain
from tests.engine.devices.primitive_checks import WIDTH, PrimitiveChecks, assert_close, batch
from tests.gpu.stand_in.host_kernels import kernel_names


@pytest.fixture(params=["mixed", "double"])
def device(request, backend):
    if machine := backend():
        # The source is the same at both precisions, so between them the threads run in both orders.
        machine.backwards = request.param == "mixed"
    return open_device("gpu", request.param)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("architecture", ["80", "90"])
def test_nvrtc_compiles_every_kernel(architecture, real):
    # CuPy's own route to NVRTC asks the driver for the current device. These are the options that it adds.
    added = "--std=c++17", "-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}"
    program = nvrtc.createProgram(kernels.source(), "kernels.cu", (), ())
    try:
        with contextlib.suppress(nvrtc.NVRTCError):  # the log says more
            nvrtc.compileProgram(program, [*kernels.options(np.dtype(real)), *added, "--ptxas-options=-v"])
        log = nvrtc.getProgramLog(program)
        assert not re.search("error|warning", log), log
        assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    finally:
        nvrtc.destroyProgram(program)
    compiled = re.findall(rf"Compiling entry function '(\w+)' for 'sm_{architecture}'", log)
    assert sorted(compiled) == sorted(kernel_names(kernels.source()))


class TestPrimitives(PrimitiveChecks):
    pass


class TestWhatOnlyLargeSystemsReach:
    """Products by blocks, and the exponential term by term."""

    @pytest.fixture(autouse=True)
    def as_if_large(self, monkeypatch):
        monkeypatch.setattr(gpu_device.Gpu, "block_costs", BlockCosts(0, 0, 0))
        monkeypatch.setattr(gpu_device, "ORBITALS_IN_CACHE", 0)

    test_linear_map = PrimitiveChecks.test_linear_map
    test_exponential = PrimitiveChecks.test_exponential


class TestSmallerBlocks:
    """Those of a batch that is too narrow to give each multiprocessor a whole one."""

    @pytest.fixture(params=[6, 108])
    def device(self, request, pretend):
        pretend(multiprocessors=request.param)
        return open_device("gpu", "double")

    test_shift_fields = PrimitiveChecks.test_shift_fields
    test_thouless = PrimitiveChecks.test_thouless
    test_circuit_never_divides_by_a_small_pivot = PrimitiveChecks.test_circuit_never_divides_by_a_small_pivot


class TestMoreWorkThanThreads:
    """Sizes at which a walker's work spans several blocks, or each thread takes several items."""

    @pytest.fixture(params=[2, kernels._MOST_BLOCKS], autouse=True)
    def grid_limit(self, request, monkeypatch):
        monkeypatch.setattr(kernels, "_MOST_BLOCKS", request.param)
        monkeypatch.setattr(gpu_device, "_TERMS_PER_LANE", 2)

    def test_fields(self, device):
        arguments = (3, 2**32 - 1), 7, 2**20, 301, 8
        assert_close(device, device.normals(*arguments), plain.normals(*arguments), slack=20)
        x, bias = batch(101).real, 4 * batch(101, seed=1)
        counts = device.upload(np.zeros(WIDTH, np.int32))
        shifted = device.shift_fields(device.upload(x), device.upload(bias), 0.02, counts)
        for actual, expected in zip((*shifted, counts), plain.shift_fields(x, bias, 0.02), strict=True):
            assert_close(device, actual, expected)

    def test_sums(self, device):
        left, right = batch(23, 5, 5), batch(23, 5, 5, seed=1)
        assert_close(device, device.exchange(device.upload(left)), plain.exchange(left))
        for pair in ((left, right), (left.real, right.real)):
            assert_close(device, device.dot(*map(device.upload, pair)), plain.dot(*pair))

    def test_matrices(self, device):
        orbitals, rng = 0.05 * batch(70, 35), np.random.default_rng(0)
        for walker in range(WIDTH):  # each needs its own exchanges of rows
            orbitals[:35, :, walker] += rng.permutation(np.eye(35))
        for actual, expected in zip(
            device.thouless(device.upload(orbitals)), plain.thouless(orbitals), strict=True
        ):
            assert_close(device, actual, expected)
        packed, index = 0.1 * batch(50), rng.integers(50, size=(70, 70), dtype=np.int32)
        (moved,) = device.exponential(
            device.upload(packed), device.upload(index), (device.upload(orbitals),), 2
        )
        assert_close(device, moved, plain.exponential(packed, index, orbitals, 2))

    def test_the_largest_exponential_of_one_launch(self, device):
        size = gpu_device.ORBITALS_IN_CACHE
        index = np.random.default_rng(0).integers(50, size=(size, size), dtype=np.int32)
        packed, orbitals = 0.05 * batch(50), batch(size, 9)
        (moved,) = device.exponential(
            device.upload(packed), device.upload(index), (device.upload(orbitals),), 4
        )
        assert_close(device, moved, plain.exponential(packed, index, orbitals, 4))

    def test_packed_product(self, device):
        index = np.random.default_rng(0).integers(20, size=(13, 3), dtype=np.int32)
        arguments = batch(20, 9), index, batch(3, 6)
        assert_close(
            device, device.multiply_packed(*map(device.upload, arguments)), plain.multiply_packed(*arguments)
        )


def test_a_large_triangular_form_is_the_cpus(device):
    orbitals = np.eye(75, 40)[..., None] + 0.05 * batch(75, 40)
    orbitals[:, :, ::2] = orbitals[:, ::-1, ::2]
    expected = open_device("cpu", "double").triangulate(orbitals.copy(), 3, 70)
    for actual, form in zip(device.triangulate(device.upload(orbitals), 3, 70), expected, strict=True):
        assert_close(device, actual, form)


def test_a_batch_passes_through_a_large_circuit_in_parts(device, monkeypatch):
    monkeypatch.setattr(device, "batch_width", lambda size: 16)
    builder = CircuitBuilder(40, pivots=range(40))
    circuit = builder.finish(builder.sums(40, range(40), builder.inputs, builder.inputs[::-1]))
    inputs = batch(40)
    inputs[:, ::5] *= 0.3  # small pivots, in numbers that differ from walker to walker
    assert_close(device, device.circuit(circuit)(device.upload(inputs)), inputs * inputs[::-1])


def test_a_singular_walker_spoils_no_other(device):
    matrices = batch(3, 3)
    matrices[:, 1, 5] = 0
    matrices[0, 0, 6] = np.nan
    inverses, _ = map(device.download, device.invert(device.upload(matrices)))
    assert np.flatnonzero(~np.isfinite(inverses).all(axis=(0, 1))).tolist() == [5, 6]


def test_strided_inputs_are_read_as_they_look(device):
    left, right = batch(4, 3), batch(4, 6, seed=1)
    product = device.multiply(device.upload(left).swapaxes(0, 1), device.upload(right)[:, ::2])
    assert_close(device, product, plain.multiply(left.swapaxes(0, 1), right[:, ::2]))


def test_what_a_kernel_would_misread_is_refused(device):
    square = device.upload(batch(2, 2))
    with pytest.raises(ValueError, match="whole vectors"):
        device.invert(square[..., :5])
    with pytest.raises(ValueError, match="must be contiguous complex"):
        device.invert(square.real)
    with pytest.raises(ValueError, match=r"\(2, 2, 24\), not complex\d+ \(3, 2, 24\)"):
        device.multiply(square, device.upload(batch(3, 2)))
