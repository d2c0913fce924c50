"""Timed runs of our engine, and what is read from a timed run of any program."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from phaseless.results import Block
from phaseless.spec import SamplingSpec
from phaseless.statistics import analyse
from phaseless_engine.method.stream import Stream
from validation.records import Records

#: The work that all programs are timed on: one energy and one population control per block.
SAME_WORK = {"timestep": 0.005, "steps_per_block": 25, "walkers": 640}


def pin_to_one_core():
    """Call before any peer is imported, so that it sizes its thread pools to the one core."""
    core = {max(os.sched_getaffinity(0))}
    for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
        os.sched_setaffinity(int(thread), core)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    threadpool_limits(1)


@dataclass
class Run:
    blocks: list[Block]
    seconds: list[float]  # of each block
    walker_steps: int  # in a block

    @property
    def microseconds(self):
        """Per walker-step in the fastest block. A peer may compile during its first two."""
        return 1e6 * min(self.seconds) / self.walker_steps

    @property
    def analysis(self):
        return analyse(self.blocks)


def run_ours(prepared, blocks, threads=1, **sampling):
    """For its times only: it leaves out the warm-up, whose blocks measure more often and take longer steps."""
    spec = SamplingSpec(blocks=blocks, seed=1, **sampling)
    run = Run([], [], spec.walkers * spec.block_steps(spec.timestep or prepared.summary.timestep))
    with Stream(prepared, spec, threads=threads) as stream:
        stream.blocks_done = 1000
        for _ in range(blocks):
            start = time.perf_counter()
            stream.next_block()
            run.seconds.append(time.perf_counter() - start)
    return run


def step_time(prepared, blocks, **sampling):
    """Our microseconds per walker-step on `SAME_WORK`."""
    return run_ours(prepared, blocks, **{**SAME_WORK, "control_variates": False, **sampling}).microseconds


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


class Table:
    """A table of the manual that is stored cell by cell. A new row replaces the last one of its case."""

    def __init__(self, name, *columns):
        self._records, self._columns = Records.of(name), columns

    def add(self, *cells, case=None):
        """Unless `case` names it, a row goes by its first cell."""
        row = dict(zip(self._columns, map(str, cells), strict=True))
        self._records.add(case or str(cells[0]), {"rows": [row]})
        print(", ".join(f"{column}: {cell}" for column, cell in row.items()), flush=True)
