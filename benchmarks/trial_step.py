"""Microseconds per walker-step with the CISD trial beside trot, and with the NOCI trial beside ipie.

python -m benchmarks.trial_step cisd [SYSTEM ...]
python -m benchmarks.trial_step noci [DETERMINANTS ...]

All programs get the same integrals and trial, one core, and one local energy in 25 steps.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks import peers
from benchmarks.runs import SAME_WORK, Table, pin_to_one_core, step_time
from benchmarks.systems import SYSTEMS, prepared
from phaseless_engine.model.wavefunctions import NonOrthogonal

TROT_WALKERS = 200  # its default
IPIE_WALKERS = 16  # it loops over them, so their number hardly matters


def cisd(names):
    table = Table("cisd_step", "System", "trot", "Phaseless", "With symmetry")
    for name in names or ("N2", "water trimer"):
        spec = {**SYSTEMS[name], "trial": {"kind": "cisd"}}
        symmetric = prepared(spec)
        plain = prepared(spec, symmetry=False) if symmetric.hamiltonian.field_irreps.any() else symmetric
        theirs = peers.run_trot_with_cisd(plain, 3, **{**SAME_WORK, "walkers": TROT_WALKERS})
        times = theirs.microseconds, *(step_time(p, 3, walkers=TROT_WALKERS) for p in (plain, symmetric))
        table.add(name, *(f"{time:.0f}" for time in times))


def random_expansion(single, count):
    """Determinants about as far from Hartree-Fock as selected ones are. The cost does not depend on which."""
    rng, orbitals, spins = np.random.default_rng(0), single.trial.orbitals, []
    for frame, n in zip(orbitals[[0, -1]], single.hamiltonian.electrons, strict=True):
        real, imaginary = rng.normal(size=(2, count, len(frame), n))
        spins.append(np.linalg.qr(frame[:, :n] + 0.1 * (real + 1j * imaginary))[0])
        spins[-1][0] = frame[:, :n]
    return NonOrthogonal(np.append(1, np.full(count - 1, 0.1 / count)) + 0j, *spins)


def noci(counts):
    from ipie.trial_wavefunction.noci import NOCI

    single = prepared("O2")
    hamiltonian = single.hamiltonian
    table = Table("noci_step", "Determinants", "ipie", "Phaseless")
    for count in map(int, counts or (4, 16, 64, 128)):
        trial = random_expansion(single, count)
        stacked = trial.coefficients, np.concatenate([trial.alpha, trial.beta], axis=2)
        work = {**SAME_WORK, "walkers": IPIE_WALKERS, "pop_control_freq": 25, "stabilize_freq": 25}
        theirs = peers.run_ipie(
            single, 2, trial=NOCI(stacked, hamiltonian.electrons, hamiltonian.orbitals), **work
        )
        time = step_time(replace(single, trial=trial), 2)
        table.add(count, f"{theirs.microseconds:.0f}", f"{time:.0f}")


if __name__ == "__main__":
    pin_to_one_core()
    {"cisd": cisd, "noci": noci}[sys.argv[1]](sys.argv[2:])
