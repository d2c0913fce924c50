"""How the time of a single determinant's local energy grows with the size, on chains of hydrogen in cc-pVDZ.

    python -m benchmarks.local_energy [ATOMS ...]

Each way is timed on every chain, whichever a job of that size would take. Symmetry is not used.
"""

import sys
import time

import numpy as np

from benchmarks.runs import pin_to_one_core, print_header, print_row
from benchmarks.systems import molecule, prepared
from phaseless_engine.devices import open_device
from phaseless_engine.method.walk import Walk
from phaseless_engine.trials import single_determinant

WALKERS = 64


def microseconds(inputs, sampled):
    single_determinant.MOST_EXCITATIONS = 0 if sampled else np.inf
    device = open_device("cpu", "mixed")
    walk = Walk(inputs.hamiltonian, inputs.trial, device, WALKERS, (1,), sampled=sampled)
    (span, *_), (batch, *_), times = walk.slots, walk.start(), []
    for step in range(5):
        start = time.process_time()
        walk.local_energy(batch, step, span)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / (span.stop - span.start)


if __name__ == "__main__":
    pin_to_one_core()
    print_header("Atoms", "M", "X", "Exact / µs", "Sampled / µs")
    lengths, rows = [int(word) for word in sys.argv[1:]] or [12, 18, 26, 36], []
    for atoms in lengths:
        inputs = prepared(molecule([("H", 0, 0, 1.8 * k) for k in range(atoms)]), symmetry=False)
        rows.append([microseconds(inputs, sampled) for sampled in (False, True)])
        print_row(
            atoms, inputs.hamiltonian.orbitals, inputs.hamiltonian.fields, *(f"{t:.1f}" for t in rows[-1])
        )
    exponents = np.polyfit(np.log(lengths), np.log(rows), 1)[0]
    print_row("Exponent", "", "", *(f"{exponent:.2f}" for exponent in exponents))
