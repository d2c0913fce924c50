"""Microseconds per walker-step beside ipie and trot, on the same integrals and one core.

python -m benchmarks.step [SYSTEM ...]
"""

import sys
import time

import numpy as np

from benchmarks import peers
from benchmarks.runs import SAME_WORK, Table, pin_to_one_core, step_time
from benchmarks.systems import prepared, without_symmetry
from phaseless_engine.chemistry import cost

#: Blocks for us and for each peer.
BLOCKS = {"H10": (40, 4), "N2": (15, 4), "O2": (10, 3), "water trimer": (4, 2), "benzene": (3, 2)}


def sgemm_rate():
    """The core's best single-precision rate, in floating-point operations per second."""
    size = 2000
    matrix, best = np.ones((size, size), np.float32), np.inf
    for _ in range(8):
        other, start = matrix + 1, time.perf_counter()
        matrix @ other
        best = min(best, time.perf_counter() - start)
    return 2 * size**3 / best


def operations(inputs):
    """Floating-point operations in a walker-step without symmetry: potential, series, one-body, force bias."""
    size, fields = inputs.hamiltonian.orbitals, inputs.hamiltonian.fields
    columns = cost.walker_columns(inputs.hamiltonian.electrons, len(inputs.trial.orbitals) == 1)
    excitations = cost.excitations(size, columns)
    return 4 * fields * (size * (size + 1) // 2 + excitations) + 8 * cost.TAYLOR_TERMS * size**2 * sum(
        columns
    )


def main(names):
    pin_to_one_core()
    rate = sgemm_rate()
    print(f"sgemm: {rate / 1e9:.0f} GFlop/s")
    columns = "ipie", "trot", "Phaseless", "Over the faster peer", "Share of `sgemm`", "With symmetry"
    table = Table("step", "System", "Orbitals", "Fields", *columns)
    for name in names:
        symmetric, (ours, theirs) = prepared(name), BLOCKS[name]
        plain = without_symmetry(symmetric)
        ipie = peers.run_ipie(plain, theirs, **SAME_WORK, pop_control_freq=25, stabilize_freq=25).microseconds
        trot = (
            peers.run_trot(plain, theirs + 1, **SAME_WORK).microseconds if peers.available("trot") else np.inf
        )
        dense, blocked = step_time(plain, ours), step_time(symmetric, ours)
        times = (f"{value:.3g}" if value < 1000 else f"{value:.0f}" for value in (ipie, trot, dense))
        gain = f"{min(ipie, trot) / dense:.1f}×"
        share = f"{operations(plain) / (dense * 1e-6) / rate:.0%}"
        sizes = plain.hamiltonian.orbitals, plain.hamiltonian.fields
        table.add(name, *sizes, *times, gain, share, f"{blocked:.3g}")


if __name__ == "__main__":
    main(sys.argv[1:] or BLOCKS)
