"""Time and memory of reading and factorizing a dense FCIDUMP.

    python -m benchmarks.fcidump_load write FILE [ORBITALS]
    python -m benchmarks.fcidump_load read FILE

These are two commands so that writing does not count towards the peak memory of reading.
"""

import sys
import time
from pathlib import Path

from benchmarks.runs import peak_bytes
from phaseless_engine.formats import integrals


def write(path, orbitals=100):
    """PySCF's file for the lowest orbitals of a water pair with no symmetry, so that no integral is zero."""
    from pyscf import gto, scf
    from pyscf.tools import fcidump

    atoms = "O 0 0 0; H 0.76 0.59 0.1; H -0.76 0.59 0; O 0.3 -0.4 2.9; H 0.1 -0.3 1.95; H 1.2 -0.2 3.1"
    mol = gto.M(atom=atoms, basis="cc-pvtz", verbose=0)
    fcidump.from_mo(mol, path, scf.RHF(mol).run().mo_coeff[:, : int(orbitals)])


def read(path):
    before, start = peak_bytes() / 1e6, time.perf_counter()
    hamiltonian = integrals.read(Path(path)).hamiltonian
    seconds, pairs = time.perf_counter() - start, hamiltonian.orbitals * (hamiltonian.orbitals + 1) // 2
    print(f"{hamiltonian.orbitals} orbitals, {Path(path).stat().st_size / 1e6:.0f} MB of text")
    print(f"{hamiltonian.fields} vectors in {seconds:.1f} s")
    print(f"peak memory {peak_bytes() / 1e6 - before:.0f} MB above the interpreter's {before:.0f} MB")
    print(f"estimated {integrals.inspect(Path(path)).memory_bytes / 1e6:.0f} MB")
    print(f"the distinct integrals are {4e-6 * pairs * (pairs + 1):.0f} MB")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](*sys.argv[2:])
