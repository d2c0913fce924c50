"""The error of the factorized Hamiltonian, and the cost of preparing it.

    python benchmarks/factorization.py [NAME ...]

Each correlated energy is compared with PySCF's on exact integrals: ours, and that of plain pivoted Cholesky
vectors over the basis functions at several thresholds.
"""

import resource
import sys
import time
from typing import Any

from pyscf import cc, gto, mcscf, mp, scf

from phaseless.spec import parse_spec
from phaseless_engine import chemistry
from phaseless_engine.chemistry.cholesky import pivoted_cholesky
from phaseless_engine.monitor import Silent

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
# Eriksen et al. (2020), "The Ground State Electronic Energy of Benzene".
BENZENE = "; ".join(
    f"{element} {sx * x} {sy * y} 0"
    for element, x, y in [
        ("C", 0, 1.396792),
        ("C", 1.209657, 0.698396),
        ("H", 0, 2.484212),
        ("H", 2.15139, 1.242106),
    ]
    for sx in ((1, -1) if x else (1,))
    for sy in (1, -1)
)
# Geometry in angstrom, basis, and the method that measures the error.
SYSTEMS = {
    "water": (WATER, "cc-pvdz", "ccsd(t)"),
    "water-tz": (WATER, "cc-pvtz", "ccsd(t)"),
    "n2": ("N 0 0 0; N 0 0 1.0977", "cc-pvdz", "ccsd(t)"),
    "co2": ("C 0 0 0; O 0 0 1.16; O 0 0 -1.16", "cc-pvdz", "ccsd(t)"),
    "stretched-h8": ("; ".join(f"H 0 0 {1.7 * i}" for i in range(8)), "sto-6g", "fci"),
    "benzene": (BENZENE, "cc-pvdz", "mp2"),
}


def correlated_energy(field: Any, method: str, frozen: int) -> float:
    if method == "fci":
        solver = mcscf.CASCI(field, field.mol.nao - frozen, field.mol.nelectron - 2 * frozen)
        return float(solver.kernel()[0])
    if method == "mp2":
        return float(mp.MP2(field, frozen=frozen).run().e_tot)
    clusters = cc.CCSD(field, frozen=frozen).run(conv_tol=1e-9)
    return float(clusters.e_tot + clusters.ccsd_t())


def measure(name: str) -> None:
    geometry, basis, method = SYSTEMS[name]
    spec = parse_spec({"molecule": {"geometry": geometry}, "basis": basis, "trial": "rhf"})
    start = time.process_time()
    system = chemistry.prepare(spec).summary.system
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    ours = chemistry.prepare(spec.updated({"compare": [method]})).summary.compare[method]
    mol = gto.M(atom=geometry, basis=basis, verbose=0)
    exact = correlated_energy(scf.RHF(mol).run(conv_tol=1e-11), method, system.frozen_core)
    print(
        f"{name}, {method}: {system.orbitals} orbitals; prepared in {seconds:.1f} CPU-s, peak so far {peak:.0f} MB"
    )
    print(f"  ours           {system.fields:5} fields {1e6 * (ours - exact):+9.1f} µEh")
    for threshold in (1e-4, 1e-5):
        field = scf.RHF(mol).density_fit()
        field.with_df._cderi = vectors = pivoted_cholesky(mol, threshold, Silent())
        error = correlated_energy(field.run(conv_tol=1e-11), method, system.frozen_core) - exact
        print(f"  Cholesky {threshold:.0e} {len(vectors):5} fields {1e6 * error:+9.1f} µEh", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or SYSTEMS:
        measure(name)
