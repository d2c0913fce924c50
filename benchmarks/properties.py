"""The accuracy and the cost of estimators: python -m benchmarks.properties [H2O] [CO] [cost]."""

import sys
import time
from functools import partial

import numpy as np
from pyscf import cc, gto, scf

from benchmarks.runs import Table, pin_to_one_core
from benchmarks.systems import SYSTEMS, prepared
from phaseless.results import Estimate
from phaseless.spec import SamplingSpec
from phaseless_engine import run
from phaseless_engine.method.stream import Stream

KINDS = ("mixed", "extrapolated", "back_propagated")
FIELD = 1e-3  # atomic units


def reference_dipole(system):
    """Along z, from CCSD(T) energies in a field, with the core frozen."""
    geometry = SYSTEMS[system]["molecule"]["geometry"]
    mol = gto.M(atom=geometry, unit="bohr", basis="cc-pvdz", verbose=0)
    energies = []
    for field in (-FIELD, FIELD):
        mean_field = scf.RHF(mol)
        one_body = mean_field.get_hcore() + field * mol.intor("int1e_r")[2]
        mean_field.get_hcore = lambda *_, matrix=one_body: matrix
        solver = cc.CCSD(mean_field.run(conv_tol=1e-12)).set_frozen().run(conv_tol=1e-10)
        energies.append(solver.e_tot + solver.ccsd_t())
    return mol.atom_charges() @ mol.atom_coords()[:, 2] + (energies[0] - energies[1]) / (2 * FIELD)


def dipoles(system):
    columns = "Trial's own", "Mixed", "Extrapolated", "Back-propagated", "CCSD(T)"
    table = Table("dipoles", "Molecule", "Trial", *columns)
    reference = reference_dipole(system)
    for trial in ("rhf", "cisd"):
        inputs = prepared(SYSTEMS[system] | {"trial": trial})
        settings = {"back_propagation_time": 3, "restore": "none", "blocks": 400, "walkers": 320, "seed": 1}
        result = run(inputs, estimators=["dipole"], **settings).estimators["dipole"]
        found = [Estimate(mean=result[kind]["mean"][2], error=result[kind]["error"][2]) for kind in KINDS]
        own = 2 * found[0].mean - found[1].mean
        table.add(system, trial.upper(), f"{own:.3f}", *found, f"{reference:.3f}", case=f"{system}/{trial}")


def cost():
    """The time of ten blocks after equilibration, over that with no estimator. The best of three counts."""
    pin_to_one_core()
    choices = {
        "none": ((), None),
        "`spin_squared`": (["spin_squared"], None),
        "Both energies": (["one_body_energy", "two_body_energy"], None),
        "`dipole` and `density_matrix`": (["dipole", "density_matrix"], None),
        "Those, back-propagated": (["dipole", "density_matrix"], 3),
    }
    table = Table("estimator_cost", "Trial", *list(choices)[1:])
    for trial in ("uhf", "cisd"):
        inputs, seconds = prepared(SYSTEMS["OH"] | {"trial": trial}), []
        for estimators, window in choices.values():
            sampling = SamplingSpec(seed=1, walkers=128, back_propagation_time=window)
            with Stream(inputs, sampling, estimators=estimators) as stream:
                marks = [(stream.next_block(), time.perf_counter())[1] for _ in range(40)]
            seconds.append(np.diff(marks[9::10]).min())
        table.add(trial.upper(), *(f"{each / seconds[0]:.1f}" for each in seconds[1:]))


if __name__ == "__main__":
    parts = {"cost": cost} | {system: partial(dipoles, system) for system in ("H2O", "CO")}
    for part in sys.argv[1:] or parts:
        parts[part]()
