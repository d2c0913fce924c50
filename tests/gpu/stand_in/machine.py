"""The GPUs that the stand-in pretends to have: their memory, the order of their work, and a log of both."""

import gc
import threading
import weakref
from typing import NamedTuple

import cupy

TRANSFERS = ("upload", "download")


class StandInError(AssertionError):
    """Something that on a GPU would fail, race, or quietly go through the host."""


class Entry(NamedTuple):
    what: str  # one of TRANSFERS, "peer copy", or a kernel's name
    nbytes: int = 0


class Machine:
    def __init__(self, gpus, memory):
        self.capacity = [memory] * gpus
        self.used, self.peak, self.limit = [0] * gpus, [0] * gpus, [0] * gpus
        self.log = []
        #: The name of each kernel, library call and transfer that a real GPU would have been given.
        self.operations = []
        #: The blocks of each launch, by the kernel's name.
        self.grids = []
        #: The order in which the threads of a kernel run.
        self.backwards = False
        self._thread = threading.local()
        self._buffers = set()
        # Each GPU counts its operations. _awaited[a][b] is how many of b's operations a has waited for, and
        # _lent[a][b] how many it must wait for, because they read its memory.
        self._clock = [0] * gpus
        self._awaited, self._lent = ([[0] * gpus for _ in range(gpus)] for _ in range(2))

    @property
    def current(self):
        return getattr(self._thread, "gpu", 0)

    @current.setter
    def current(self, gpu):
        if not 0 <= gpu < len(self.capacity):
            raise cupy.cuda.runtime.CUDARuntimeError(101)
        self._thread.gpu = gpu

    def transfers(self):
        return [entry for entry in self.log if entry.what in TRANSFERS]

    def holds(self, buffer):
        return id(buffer) in self._buffers

    def allocate(self, buffer):
        """Charge a NumPy array to the current GPU for as long as it lives."""
        gpu, size = self.current, buffer.nbytes
        most = min(self.capacity[gpu], self.limit[gpu] or self.capacity[gpu])
        if self.used[gpu] + size > most:
            gc.collect(1)  # CuPy collects too, before it gives up
        if self.used[gpu] + size > most:
            raise cupy.cuda.memory.OutOfMemoryError(size, self.used[gpu], self.limit[gpu])
        self.used[gpu] += size
        self.peak[gpu] = max(self.peak[gpu], self.used[gpu])
        self._buffers.add(id(buffer))
        weakref.finalize(buffer, self._release, id(buffer), gpu, size)

    def _release(self, identity, gpu, size):
        self._buffers.remove(identity)
        self.used[gpu] -= size

    def work(self, *owners, name="array operation", launches=1):
        """Queue an operation on the current GPU, on arrays that lie on `owners`."""
        self.operations += [name] * launches
        gpu = self.current
        if any(owner != gpu for owner in owners):
            raise StandInError(f"GPU {gpu} is current, but the arrays are on {sorted(set(owners))}")
        if any(lent > awaited for lent, awaited in zip(self._lent[gpu], self._awaited[gpu], strict=True)):
            raise StandInError(f"GPU {gpu} goes on while another may still be reading its memory")
        self._clock[gpu] += 1

    def copy_from(self, source, nbytes):
        """Queue a copy from another GPU on the current one. Nothing but events orders the two."""
        gpu = self.current
        if self._awaited[gpu][source] < self._clock[source]:
            raise StandInError(f"GPU {gpu} copies from GPU {source} without waiting for it")
        self.work()
        self._lent[source][gpu] = self._clock[gpu]
        self.log.append(Entry("peer copy", nbytes))

    def mark(self):
        return self.current, self._clock[self.current]

    def wait(self, gpu, mark):
        other, time = mark
        self._awaited[gpu][other] = max(self._awaited[gpu][other], time)
