"""How the time of a single determinant's local energy grows with the size, on chains of hydrogen in cc-pVDZ.

    python -m benchmarks.local_energy [ATOMS ...]

Each way is timed on every chain, whichever a job of that size would take. Symmetry is not used.
"""

import sys
import time
from functools import partial

import numpy as np

from benchmarks.runs import pin_to_one_core
from benchmarks.systems import molecule, prepared
from phaseless_engine.devices import open_device
from phaseless_engine.method.walk import Walk
from phaseless_engine.trials import single_determinant
from validation.records import Records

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


def chain(atoms):
    inputs = prepared(molecule([("H", 0, 0, 1.8 * k) for k in range(atoms)]), symmetry=False)
    sizes = {"atoms": atoms, "orbitals": inputs.hamiltonian.orbitals, "fields": inputs.hamiltonian.fields}
    return sizes | {"exact": microseconds(inputs, False), "sampled": microseconds(inputs, True)}


if __name__ == "__main__":
    pin_to_one_core()
    records = Records.of("local_energy")
    for atoms in [int(word) for word in sys.argv[1:]] or [12, 18, 26, 36]:
        print(records.run(f"H{atoms}", partial(chain, atoms)), flush=True)
