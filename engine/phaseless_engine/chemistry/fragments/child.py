"""The preparation of one fragment: its Hamiltonian, and CCSD in its own orbitals."""

from dataclasses import replace

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import Preparation, System
from phaseless.spec import Files, JobSpec
from phaseless.statistics.fragments import Mark
from phaseless_engine.chemistry import mp2
from phaseless_engine.chemistry.fragments import fitting, pairs
from phaseless_engine.chemistry.frozen_core import freeze
from phaseless_engine.chemistry.molecule import BuiltMolecule
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.space import Space
from phaseless_engine.chemistry.trials import cisd
from phaseless_engine.model.coupled_cluster import in_own_orbitals
from phaseless_engine.model.fragments import Cut, Partition
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.share import CcsdShare
from phaseless_engine.model.timestep import default_timestep
from phaseless_engine.model.wavefunctions import SingleDeterminant, occupied


def prepare(
    molecule: BuiltMolecule, spec: JobSpec, partition: Partition, number: int, files: Files, monitor: Monitor
) -> Prepared:
    """Its energies are the fragment's share of the correlation energy."""
    whole, cut = partition.summary, partition.cuts[number]
    fragment = whole.fragments[number]
    space = Space.of_hamiltonian(_hamiltonian(molecule, cut, fragment.electrons, monitor), None)
    monitor.report("Choosing the fields", None)
    valence = freeze(space, np.eye(fragment.orbitals)[None], 0, spec.hamiltonian.cholesky_threshold, False)
    problem, hamiltonian = Problem.of(space, valence, files, monitor), valence.hamiltonian
    projector = valence.orbitals.T @ cut.projector @ valence.orbitals
    del space

    name = f"fragment {number} ({fragment.formula})"
    if (built := cisd.attempt(problem, problem.reference, monitor, rough=True)) is None:
        raise CalculationError(
            f"The CCSD equations of {name} did not converge. Fragments need a state that one determinant dominates; "
            "for a strongly correlated one, use trial.kind = 'casscf' or 'sci' without hamiltonian.local_threshold."
        )
    trial = CcsdShare(**vars(built.wavefunction), projector=projector)
    alpha, beta = hamiltonian.electrons
    spins = mp2.excitations(hamiltonian, problem.reference)[: 1 if alpha == beta else 2]
    make_up = fragment.mp2_energy - float(np.vdot(projector, pairs.energy_matrix(spins, monitor)))

    assert whole.mean_field_energy is not None and whole.virtual_correction is not None
    count, energy, largest = (
        len(partition.cuts),
        trial.ccsd_energy(hamiltonian),
        built.details["largest_amplitude"],
    )
    offset = (whole.mean_field_energy + whole.virtual_correction) / count + fragment.copies * make_up
    warning = (
        f"A CCSD amplitude of {name} is {largest:.2f}: the state is strongly correlated there, and the bias may be "
        "several mEh."
    )
    summary = Preparation(
        system=System(
            orbitals=hamiltonian.orbitals, electrons=hamiltonian.electrons, fields=hamiltonian.fields
        ),
        trial_energy=energy,
        trial={
            **whole.trial,
            "guide_energy": trial.singles_energy(hamiltonian),
            "largest_amplitude": largest,
        },
        fragments=[fragment.model_copy(update={"make_up": make_up, "ccsd_energy": energy})],
        mark=list(Mark(number, count, fragment.copies, offset)),
        timestep=default_timestep(hamiltonian, problem.reference, forgiving=True),
        warnings=[warning] if largest > cisd.LARGE_AMPLITUDE else [],
    )
    return Prepared(hamiltonian, trial, summary, guide=SingleDeterminant(in_own_orbitals(trial).orbitals))


def _hamiltonian(
    molecule: BuiltMolecule, cut: Cut, electrons: tuple[int, int], monitor: Monitor
) -> Hamiltonian:
    """The rest of the molecule enters through the Fock matrix. The mean field's energy is zero."""
    vectors = fitting.vectors_between(
        molecule.mol, fitting.auxiliary(molecule), cut.orbitals, cut.orbitals, monitor
    )
    repulsion = Hamiltonian.without_symmetry(0.0, 0 * cut.fock, vectors, electrons)
    filled = occupied(np.eye(len(cut.fock))[None], electrons)
    hamiltonian = replace(repulsion, one_body=cut.fock - np.mean(repulsion.fock_matrices(*filled), axis=0))
    return replace(hamiltonian, constant=-hamiltonian.determinant_energy(*filled))
