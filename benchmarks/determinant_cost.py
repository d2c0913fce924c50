"""What a determinant list costs on N2/cc-pVDZ, in microseconds per walker-step on one core.

python -m benchmarks.determinant_cost ipie [FOLDER]       beside ipie, with CAS(10,12)
python -m benchmarks.determinant_cost million [FOLDER]    up to 10⁶ determinants of CAS(10,15)
python -m benchmarks.determinant_cost prepare FOLDER      only build both trials, which FOLDER then keeps
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.runs import (
    SAME_WORK,
    Table,
    in_fresh_process,
    peak_bytes,
    pin_to_one_core,
    run_ours,
    step_time,
)
from benchmarks.systems import diatomic, prepared, without_symmetry
from phaseless_engine.model.determinants import truncated
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.prepared import Prepared

#: Distance in bohr, active orbitals for the ten electrons, determinants, and whether the orbitals are optimized.
TRIALS = {"casscf": (2.118, 12, 10**4, True), "casci": (3.0, 15, 10**6, False)}
#: Determinants, and ipie's walkers: with 640, one of its blocks would take minutes.
IPIE_WALKERS = {100: 320, 1000: 160, 10**4: 48}


def stored(kind, folder):
    path = Path(folder) / f"n2-{kind}.h5"
    if not path.exists():
        distance, orbitals, count, optimize = TRIALS[kind]
        space = {"active_electrons": 10, "active_orbitals": orbitals, "optimize_orbitals": optimize}
        start = time.process_time()
        inputs = prepared(
            {**diatomic("N", "N", distance), "trial": {"kind": "casscf", "max_determinants": count, **space}}
        )
        print(f"{kind}: {time.process_time() - start:.0f} core-seconds, {inputs.summary.trial}", flush=True)
        inputs.save(path)
    return path


def shortened(inputs, count):
    trial, _ = truncated(inputs.trial, count)
    if len(trial.coefficients) != count:
        raise SystemExit(f"the trial has only {len(trial.coefficients)} determinants")
    return replace(inputs, trial=trial)


def in_trial_orbitals(inputs):
    """As ipie needs it. No symmetry is declared, but our kernels still find the zeros."""
    ours, orbitals = inputs.hamiltonian, inputs.trial.orbitals
    rotated = (orbitals.T @ matrices @ orbitals for matrices in (ours.one_body, ours.cholesky_vectors))
    hamiltonian = Hamiltonian.without_symmetry(ours.constant, *rotated, ours.electrons)
    return replace(
        inputs, hamiltonian=hamiltonian, trial=replace(inputs.trial, orbitals=np.eye(len(orbitals)))
    )


def beside_ipie(folder):
    from ipie.trial_wavefunction.particle_hole import ParticleHole

    whole = Prepared.load(stored("casscf", folder))
    table = Table(
        "list_step", "Determinants", "ipie", "Phaseless", "With symmetry", "At the default sampling"
    )
    for count, walkers in IPIE_WALKERS.items():
        inputs = shortened(whole, count)
        listed, hamiltonian = inputs.trial, inputs.hamiltonian
        trial = ParticleHole(
            (listed.coefficients, listed.alpha.astype(int), listed.beta.astype(int)),
            hamiltonian.electrons,
            hamiltonian.orbitals,
        )
        work = {**SAME_WORK, "walkers": walkers, "pop_control_freq": 25, "stabilize_freq": 25}
        ipie = peers.run_ipie(in_trial_orbitals(inputs), 2, trial=trial, **work).microseconds
        ours, dense, default = (
            step_time(inputs, 5),
            step_time(without_symmetry(inputs), 5),
            run_ours(inputs, 8).microseconds,
        )
        table.add(count, *(f"{each:.0f}" for each in (ipie, dense, ours, default)))


def sample(path, count):
    """In a process of its own, whose peak memory is then that of loading, binding and sampling."""
    pin_to_one_core()
    inputs = shortened(Prepared.load(path), count)
    microseconds = step_time(inputs, 2, walkers=640 if count < 10**6 else 320)
    strings = len(np.unique(np.vstack([inputs.trial.alpha, inputs.trial.beta]), axis=0))
    return count, strings, f"{microseconds:.0f}", f"{peak_bytes() / 1e9:.2f}"


def up_to_a_million(folder):
    path = stored("casci", folder)
    table = Table("long_list_step", "Determinants", "Distinct strings", "Phaseless", "Peak GB")
    for count in (10**4, 10**5, 10**6):
        table.add(*in_fresh_process(sample, path, count))


def prepare_both(folder):
    for kind in TRIALS:
        stored(kind, folder)


if __name__ == "__main__":
    command = {"ipie": beside_ipie, "million": up_to_a_million, "prepare": prepare_both}[sys.argv[1]]
    if command is not prepare_both:
        pin_to_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        command(sys.argv[2] if len(sys.argv) > 2 else scratch)
