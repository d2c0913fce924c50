"""The stand-in and the host shim catch the mistakes that they are there to catch."""

import cupy
import numpy as np
import pytest

from tests.gpu.stand_in.host_kernels import HostKernel, KernelFault, compile_for_host
from tests.gpu.stand_in.machine import StandInError
from tests.gpu.stand_in.module import stand_in

FAULTY = """
#define KERNEL extern "C" __global__ void
KERNEL shifted(const double *source, long long shift, double *out) { out[threadIdx.x + shift] = source[threadIdx.x]; }
KERNEL stray_read(const double *source, double *out) { out[threadIdx.x] = source[threadIdx.x + 1]; }
KERNEL divergent(double *out) { if (threadIdx.x) __syncthreads(); }
KERNEL rotate(long long barrier, double *out) {
    const double next = out[(threadIdx.x + 1) % blockDim.x];
    if (barrier) __syncthreads();
    out[threadIdx.x] = next;
}
"""


def launch(name, *arguments, backwards=False):
    HostKernel(compile_for_host(FAULTY, ()), name)((1,), (4,), arguments, backwards)
    return arguments[-1]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda xp, a: a + np.ones(3),
        lambda xp, a: np.ones(3) * a,
        lambda xp, a: np.concatenate([a, a]),
        lambda xp, a: xp.concatenate([a, np.ones(3)]),
        lambda xp, a: xp.matmul(np.ones((3, 3)), a),
        lambda xp, a: a.take([0, 1]),
        lambda xp, a: a[np.arange(2)],
        lambda xp, a: a[a > 0],
        lambda xp, a: float(a[0]),
        lambda xp, a: bool(a.sum()),
        lambda xp, a: a.__setitem__(slice(None), np.ones(3)),
        lambda xp, a: a.__setitem__(xp.zeros(2, int), a[:2]),
    ],
)
def test_host_and_device_do_not_mix(mistake):
    xp, _ = stand_in()
    with pytest.raises(StandInError):
        mistake(xp, xp.ones(3))


def test_only_cupys_names_and_arguments_exist():
    xp, _ = stand_in()
    with pytest.raises(AttributeError, match=r"CuPy has no cupy\.errstate"):
        _ = xp.errstate
    with pytest.raises(AttributeError, match="arrays have no 'ctypes'"):
        _ = xp.ones(3).ctypes
    with pytest.raises(AttributeError, match="not among the calls read"):
        _ = xp.nonzero
    with pytest.raises(TypeError, match="mode"):
        xp.ones(3).take(0, mode="clip")
    with pytest.raises(TypeError, match="where"):
        xp.exp(xp.ones(3), where=True)


def test_transfers_and_memory_are_counted():
    xp, machine = stand_in(memory=100)
    array = xp.asarray(np.arange(8.0))
    assert xp.asnumpy(array[::2]).tolist() == [0, 2, 4, 6]
    assert machine.transfers() == [("upload", 64), ("download", 32)]
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        _ = array + 1
    del array
    assert machine.used == [0]


def test_gpus_do_not_mix_and_copies_between_them_need_events():
    xp, _ = stand_in(gpus=2)
    here, written = xp.ones(3), xp.cuda.Event()
    written.record()
    with xp.cuda.Device(1):
        there = xp.zeros(3)
        for mistake in (lambda: here + there, lambda: here * 2):
            with pytest.raises(StandInError, match="GPU 1 is current"):
                mistake()
        with pytest.raises(StandInError, match="without waiting"):
            xp.copyto(there, here)
        xp.cuda.get_current_stream().wait_event(written)
        xp.copyto(there, here)
    assert xp.asnumpy(there).tolist() == [1, 1, 1]
    with pytest.raises(StandInError, match="still be reading"):
        xp.zeros(3)


def test_launches_are_checked():
    source = np.arange(4.0)
    assert launch("shifted", source, 0, np.zeros(4)).tolist() == [0, 1, 2, 3]
    faults = {
        "wrote outside": (source, 1, np.zeros(4)),
        "argument 1 has the wrong type": (source, np.int32(0), np.zeros(4)),
        "argument 2 has the wrong type": (source, 0, np.zeros(4, np.float32)),
        "not contiguous": (source, 0, np.zeros(8)[::2]),
        "overlaps": (source, 0, source),
        "takes 3 arguments": (source, 0),
    }
    for message, arguments in faults.items():
        with pytest.raises(KernelFault, match=message):
            launch("shifted", *arguments)
    assert np.isnan(launch("stray_read", source, np.zeros(4))[-1])
    with pytest.raises(KernelFault, match="different barriers"):
        launch("divergent", source)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("barrier", [0, 1])
def test_a_missing_barrier_shows(barrier, backwards):
    rotated = launch("rotate", barrier, np.arange(4.0), backwards=backwards)
    assert (rotated.tolist() == [1, 2, 3, 0]) == bool(barrier)
