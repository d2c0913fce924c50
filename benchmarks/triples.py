"""PySCF's CCSD(T), which is what a chemist would otherwise run."""

import time

from pyscf import cc, gto, scf


def triples(geometry, **options):
    """Its energy and processor time in cc-pVDZ with a frozen core, the mean field included."""
    start = time.process_time()
    mol = gto.M(atom=geometry, basis="cc-pvdz", verbose=0, max_memory=12_000, **options)
    solver = cc.CCSD(scf.RHF(mol).run()).set_frozen()
    integrals = solver.ao2mo()
    solver.kernel(eris=integrals)
    return {
        "energy": solver.e_tot + solver.ccsd_t(eris=integrals),
        "core_seconds": time.process_time() - start,
    }
