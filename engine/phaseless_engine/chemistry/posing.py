"""From a spec to the problem that a trial is built for: the integrals, the mean field and the frozen core."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf import lib, scf

from phaseless.spec import Files, JobSpec
from phaseless_engine.chemistry import following, occupations, states, trials
from phaseless_engine.chemistry.core_choice import core_first
from phaseless_engine.chemistry.frozen_core import Valence, freeze
from phaseless_engine.chemistry.molecule import BuiltMolecule, real_atoms
from phaseless_engine.chemistry.one_body import core_hamiltonian
from phaseless_engine.chemistry.outline import Survey
from phaseless_engine.chemistry.scf.convergence import Solver
from phaseless_engine.chemistry.scf.search import RESTRICTED_KINDS, Start, solve
from phaseless_engine.chemistry.space import Space, fitted_vectors, independent_orbitals, molecular_space
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.prepared import Dipole
from phaseless_engine.model.wavefunctions import occupied_densities


class Posed(NamedTuple):
    space: Space
    valence: Valence
    warnings: list[str]
    frozen_before: int  # orbitals that the writer of an integral file had frozen


def pose(
    surveyed: Survey, spec: JobSpec, files: Files, monitor: Monitor, origin: following.Origin | None = None
) -> Posed:
    """With an `origin`, the mean field is the one that its own turns into here. Raises `following.Jump`."""
    settings = spec.hamiltonian
    if surveyed.molecule is None:
        monitor.report("Reading the integrals", None)
        (space, frozen_before), threshold = _file_space(spec, files), None
    else:
        space = _molecule_space(surveyed.molecule, spec, monitor)
        frozen_before, threshold = 0, settings.cholesky_threshold
    kind = states.REFERENCE if spec.state else trials.reference_kind(spec, space.hamiltonian.electrons)
    with lib.with_omp_threads(1):
        solver = Solver(space.hamiltonian, space.irreps, monitor)
        if origin is None or origin.must_be_lowest:
            solution, notes = solve(solver, kind, _start(space, spec, kind))
        if origin is not None:
            lowest = solution if origin.must_be_lowest else None
            solution, notes = following.followed(origin, solver, space, lowest), []
        orbitals, _ = solver.canonical(solution.orbitals)
    monitor.report("Freezing the core and choosing the fields", None)
    orbitals, doubts = core_first(space, orbitals, surveyed.outline.frozen_core)
    valence = freeze(space, orbitals, surveyed.outline.frozen_core, threshold, settings.symmetry)
    return Posed(space, valence, [*space.warnings, *notes, *doubts], frozen_before)


def _molecule_space(molecule: BuiltMolecule, spec: JobSpec, monitor: Monitor) -> Space:
    mol, settings = molecule.mol, spec.hamiltonian
    monitor.report("Computing the integrals", None)
    space = molecular_space(
        mol,
        independent_orbitals(mol, settings.linear_dependence),
        core_hamiltonian(mol, settings.relativity),
        mol.energy_nuc(),
        (int(mol.nelec[0]), int(mol.nelec[1])),
        settings.cholesky_threshold,
        monitor,
        None if molecule.auxiliary is None else fitted_vectors(mol, molecule.auxiliary),
    )
    if settings.electric_field and any(settings.electric_field):
        space = _in_field(space, np.array(settings.electric_field))
    return replace(space, warnings=[*molecule.warnings, *space.warnings])


def _in_field(space: Space, field: Real) -> Space:
    """With the energy −field · dipole added. The point group is given up, since a weak field hides its breaking."""
    assert space.dipole is not None
    hamiltonian = replace(
        space.hamiltonian,
        constant=space.hamiltonian.constant - float(field @ space.dipole.constant),
        one_body=space.hamiltonian.one_body - np.tensordot(field, space.dipole.integrals, 1),
    )
    return replace(space, hamiltonian=hamiltonian, irreps=0 * space.irreps, irrep_names={"A": 0})


def _file_space(spec: JobSpec, files: Files) -> tuple[Space, int]:
    """The file's Hamiltonian, and how many orbitals its writer had frozen."""
    from phaseless_engine.formats import integrals

    settings = spec.hamiltonian
    assert settings.file is not None
    # With its symmetry, so that the same mean field is found whether or not sampling exploits it.
    read = integrals.read(files(settings.file), settings.electrons, settings.cholesky_threshold)
    electrons = states.request.electrons(spec.state, read.hamiltonian.electrons, read.hamiltonian.orbitals)
    hamiltonian = replace(read.hamiltonian, electrons=electrons)
    space = Space.of_hamiltonian(hamiltonian, Dipole(*read.dipole) if read.dipole else None)
    if spec.state:
        labels = states.labels.read(files(settings.file))
        space = replace(space, irrep_names=dict(labels.irreps), earlier_core_irreps=labels.core_irreps)
    return replace(space, warnings=read.warnings), read.frozen_core


def _start(space: Space, spec: JobSpec, kind: str) -> Start:
    guesses = _guesses(space)
    if spec.trial.occupations:
        electrons, restricted = space.hamiltonian.electrons, kind in RESTRICTED_KINDS
        table = occupations.checked(
            spec.trial.occupations, space.irrep_names, space.mol, electrons, restricted
        )
        return Start(guesses, occupations.fillings(table, space), fixed=True)
    # An atom's open shell may point anywhere, unless a state is named by the axes.
    lone_atom = space.mol is not None and len(real_atoms(space.mol)) == 1 and not spec.state
    return Start(guesses, occupations.atomic_ground_state(space), lone_atom=lone_atom)


def _guesses(space: Space) -> list[Real]:
    """Starting densities: atomic ones for a molecule. A file's orbitals may or may not be in order of energy."""
    hamiltonian = space.hamiltonian
    bare = blockwise_eigh(hamiltonian.one_body, space.irreps)[1]
    if space.mol is None:
        return [occupied_densities(c[None], hamiltonian.electrons) for c in (np.eye(len(bare)), bare)]
    try:
        atomic = space.dual @ scf.hf.init_guess_by_minao(space.mol) @ space.dual.T
    except (AssertionError, IndexError, RuntimeError, ValueError):  # an unusual ECP core or a tiny basis
        return [occupied_densities(bare[None], hamiltonian.electrons)]
    atomic = np.asarray(atomic) * (space.irreps[:, None] == space.irreps)
    return [np.array([atomic, atomic]) / 2]
