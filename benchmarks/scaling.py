"""Time and peak memory against the size of the molecule and the number of walkers, and on two threads.

    python -m benchmarks.scaling prepare FOLDER    # long; needs no quiet machine
    python -m benchmarks.scaling sample FOLDER     # short; needs one

Every figure comes from a fresh process, at the default settings.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.runs import pin_to_one_core, print_header, print_row, run_ours
from benchmarks.step import operations
from benchmarks.systems import prepared
from phaseless_engine import Prepared

#: System, walkers, threads.
RUNS = [("benzene", 640, 1), ("benzene", 6400, 1), ("naphthalene", 640, 1), ("benzene", 640, 2)]


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f}"


def prepare(folder, name):
    prepared(name).save(folder / f"{name}.h5")
    return name, peak_gigabytes()


def sample(folder, name, walkers, threads):
    if threads == 1:
        pin_to_one_core()
    inputs = Prepared.load(folder / f"{name}.h5")
    run = run_ours(inputs, 3, threads=threads, walkers=walkers, steps_per_block=5)
    sizes = inputs.hamiltonian.orbitals, inputs.hamiltonian.fields, f"{operations(inputs) / 1e6:.1f}"
    return name, walkers, threads, *sizes, f"{run.microseconds:.0f}", peak_gigabytes()


def main(phase, folder):
    if phase == "prepare":
        folder.mkdir(exist_ok=True)
        print_header("System", "Peak GB")
        for name in sorted({name for name, *_ in RUNS}):
            print_row(*in_fresh_process(prepare, folder, name))
    else:
        print_header("System", "Walkers", "Threads", "M", "X", "MFlop", "µs per walker-step", "Peak GB")
        for settings in RUNS:
            print_row(*in_fresh_process(sample, folder, *settings))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
