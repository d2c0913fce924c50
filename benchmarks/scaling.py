"""Time and peak memory against the size of the molecule and the number of walkers, and on two cores.

    python -m benchmarks.scaling prepare FOLDER    # long; needs no quiet machine
    python -m benchmarks.scaling sample FOLDER     # short; needs one
    python -m benchmarks.scaling cores FOLDER      # likewise

Every figure comes from a fresh process, at the default settings.
"""

import multiprocessing
import sys
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.runs import Table, in_fresh_process, peak_bytes, pin_to_one_core, run_ours
from benchmarks.step import operations
from benchmarks.systems import prepared
from phaseless_engine import Prepared

#: System and walkers.
RUNS = [("benzene", 640), ("benzene", 6400), ("naphthalene", 640)]


def peak_gigabytes():
    return f"{peak_bytes() / 1e9:.2f}"


def prepare(folder, name):
    prepared(name).save(folder / f"{name}.h5")
    return name, peak_gigabytes()


def sample(folder, name, walkers):
    pin_to_one_core()
    inputs = Prepared.load(folder / f"{name}.h5")
    # The median, since the best of many short blocks is luckier than the best of a few long ones.
    run = run_ours(inputs, 2 + 6400 // walkers, walkers=walkers, steps_per_block=5)
    sizes = inputs.hamiltonian.orbitals, inputs.hamiltonian.fields, f"{operations(inputs) / 1e6:.1f}"
    return name, walkers, *sizes, f"{1e6 * median(run.seconds[1:]) / run.walker_steps:.0f}", peak_gigabytes()


def walker_steps_a_second(folder, threads):
    run = run_ours(Prepared.load(folder / "benzene.h5"), 10, threads=threads, steps_per_block=10)
    return run.walker_steps / median(run.seconds[1:])


def products_a_second(folder, threads):
    """What the machine itself gains from its second core."""
    matrix = np.ones((2, 2000, 2000), np.float32)
    with threadpool_limits(threads):
        return 1 / median(timeit.repeat(lambda: matrix[0] @ matrix[1], number=1, repeat=20))


def cores(folder):
    table = Table("cores", "Work", "Two streams over one", "Two threads over one")
    for name, rate in (("benzene", walker_steps_a_second), ("sgemm", products_a_second)):
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            both = sum(pool.map(rate, [folder] * 2, [1, 1]))
            one, threaded = (pool.submit(rate, folder, threads).result() for threads in (1, 2))
        table.add(name, f"{both / one:.2f}", f"{threaded / one:.2f}")


def main(phase, folder):
    if phase == "prepare":
        folder.mkdir(exist_ok=True)
        table = Table("preparation_memory", "System", "Preparation's peak GB")
        for name in sorted({name for name, *_ in RUNS}):
            table.add(*in_fresh_process(prepare, folder, name))
    elif phase == "cores":
        cores(folder)
    else:
        columns = "Orbitals", "Fields", "MFlop in a step", "µs for each walker and step", "Peak GB"
        table = Table("scaling", "System", "Walkers", *columns)
        for name, walkers in RUNS:
            table.add(*in_fresh_process(sample, folder, name, walkers), case=f"{name}/{walkers}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
