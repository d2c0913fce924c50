"""Checks that ipie reads our exports, and that we read its files, by the trial energy that each finds.

Run as `python -m benchmarks.ipie_exchange` where ipie is installed. Exits with 1 past a difference of 1e-8.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
from ipie.hamiltonians.generic import Generic
from ipie.systems.generic import Generic as Electrons
from ipie.trial_wavefunction.noci import NOCI
from ipie.trial_wavefunction.utils import get_trial_wavefunction
from ipie.utils import io as ipie_io
from ipie.utils.from_pyscf import gen_ipie_input_from_pyscf_chk
from pyscf import fci, gto, mcscf, scf

from phaseless.spec import parse_spec
from phaseless_engine import chemistry
from phaseless_engine.formats.export import export

TOLERANCE = 1e-8  # hartree
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
HYDROXYL = "O 0 0 0; H 0 0 0.97"
OURS = {
    "water, RHF": (WATER, "cc-pvdz", {"kind": "rhf"}),
    "OH, UHF": (HYDROXYL, "cc-pvdz", {"kind": "uhf"}),
    "OH, ROHF": (HYDROXYL, "cc-pvdz", {"kind": "rohf"}),
    "water, CASSCF(4,4)": (WATER, "6-31g", {"kind": "casscf", "active_electrons": 4, "active_orbitals": 4}),
    "water, CISD": (WATER, "sto-3g", {"kind": "cisd"}),
    "stretched LiH, RHF+UHF": ("Li 0 0 0; H 0 0 3.2", "6-31g", {"kind": "rhf-uhf"}),
}
HAMILTONIAN, TRIAL = "hamiltonian.h5", "wavefunction.h5"


def ipie_energy(electrons):
    """The energy of the two files in the working folder, by ipie's readers and estimators."""
    one_body, vectors, constant = ipie_io.read_hamiltonian(HAMILTONIAN)
    size = len(one_body)
    hamiltonian = Generic(np.array([one_body] * 2), vectors.reshape(-1, size**2).T.copy(), constant)
    if ipie_io.determine_wavefunction_type(TRIAL) == "noci":
        # ipie's factory mistakes the number of determinants for the number of orbitals.
        (coefficients, spins), _ = ipie_io.read_noci_wavefunction(TRIAL)
        trial = NOCI((coefficients, np.concatenate(spins, axis=2)), electrons, size)
    else:
        trial = get_trial_wavefunction(electrons, size, TRIAL, ndets_props=1)
    trial.half_rotate(hamiltonian)
    energies = trial.calculate_energy(Electrons(electrons), hamiltonian)
    return float(np.real(trial.energy if energies is None else energies[0]))


def our_energy(electrons):
    spec = {
        "hamiltonian": {"file": HAMILTONIAN, "electrons": electrons},
        "trial": {"kind": "file", "file": TRIAL},
    }
    return chemistry.prepare(parse_spec(spec)).summary.trial_energy


def exported():
    for name, (geometry, basis, trial) in OURS.items():
        prepared = chemistry.prepare(
            parse_spec({"molecule": {"geometry": geometry}, "basis": basis, "trial": trial})
        )
        export(prepared, {"hamiltonian": Path(HAMILTONIAN), "trial": Path(TRIAL)})
        yield (
            f"ours to ipie: {name}",
            prepared.summary.trial_energy,
            ipie_energy(prepared.hamiltonian.electrons),
        )


def imported():
    cases = {"OH, UHF": (HYDROXYL, scf.UHF), "OH, ROHF": (HYDROXYL, scf.ROHF), "water, RHF": (WATER, scf.RHF)}
    for name, (geometry, method) in cases.items():
        mol = gto.M(atom=geometry, basis="6-31g", spin=None, verbose=0)
        mean_field = method(mol).run(chkfile="scf.chk")
        gen_ipie_input_from_pyscf_chk("scf.chk", verbose=False)
        yield f"ipie to ours: {name}", our_energy(mol.nelec), ipie_energy(mol.nelec)
    vector = mcscf.CASCI(mean_field, 4, 4).run().ci
    columns = zip(*fci.addons.large_ci(vector, 4, (2, 2), tol=1e-8, return_strs=False), strict=True)
    ipie_io.write_wavefunction(tuple(map(np.array, columns)), TRIAL)
    yield (
        "ipie to ours: water, CASCI(4,4) with an implied core",
        our_energy(mol.nelec),
        ipie_energy(mol.nelec),
    )


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        rows = [*exported(), *imported()]
    for name, ours, theirs in rows:
        print(f"{name:55} {ours:17.10f} {theirs:17.10f} {ours - theirs:9.1e}")
    return int(not all(abs(ours - theirs) < TOLERANCE for _, ours, theirs in rows))


if __name__ == "__main__":
    sys.exit(main())
