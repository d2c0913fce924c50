"""Putting the prepared input together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phaseless.results import Preparation, System
from phaseless_engine.chemistry.frozen_core import Valence
from phaseless_engine.chemistry.molecule import identity
from phaseless_engine.chemistry.problem import Built, Problem
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.timestep import default_timestep

_EXACT_TIMESTEP = 0.01  # 1/hartree; with an exact trial, steps are taken only for estimators


def nothing_to_correlate(hamiltonian: Hamiltonian) -> bool:
    """Whether one determinant is exact: there is no interaction, or at most one particle or hole can move."""
    movers = sum(min(count, hamiltonian.orbitals - count) for count in hamiltonian.electrons)
    return movers <= 1 or not hamiltonian.cholesky_vectors.any()


def assemble(
    problem: Problem,
    valence: Valence,
    built: Built,
    exact: bool,
    warnings: Sequence[str],
    sizes: Mapping[str, int],
    findings: Mapping[str, Any],
) -> Prepared:
    """`findings` are further fields of the summary, and `sizes` of its `System`."""
    hamiltonian = valence.hamiltonian
    summary = Preparation(
        system=System(
            orbitals=hamiltonian.orbitals,
            electrons=hamiltonian.electrons,
            fields=hamiltonian.fields,
            determinants=built.determinants,
            **identity(problem.mol, hamiltonian.electrons) | dict(sizes),
        ),
        state=built.state,
        mean_field_energy=valence.mean_field_energy,
        trial_energy=built.energy,
        trial=dict(built.details),
        timestep=_EXACT_TIMESTEP
        if exact
        else default_timestep(hamiltonian, problem.reference, built.forgiving),
        exact=exact,
        warnings=[*warnings, *built.warnings],
        **findings,
    )
    orbitals = None if problem.mol is None else np.hstack([problem.core, problem.basis])
    return Prepared(
        hamiltonian, built.wavefunction, summary, valence.dipole, orbitals, built.guide, watched=built.watched
    )
