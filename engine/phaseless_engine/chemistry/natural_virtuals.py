"""Frozen natural orbitals: virtual orbitals that MP2 hardly fills are dropped, and MP2 makes up for them.

The make-up, MP2 in all orbitals less MP2 in those kept, joins the Hamiltonian's constant. So it is part of
every energy that is computed afterwards, whatever the trial.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import make_up_warnings
from phaseless.spec import HamiltonianSpec
from phaseless_engine.chemistry.cholesky import transform
from phaseless_engine.chemistry.cost import estimated_fields
from phaseless_engine.chemistry.frozen_core import Valence, freeze, project
from phaseless_engine.chemistry.mp2 import SecondOrder
from phaseless_engine.chemistry.problem import Outline
from phaseless_engine.chemistry.space import Space
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.prepared import Dipole
from phaseless_engine.model.wavefunctions import occupied_densities

# The reference's own density counts this many times, so that the orbitals kept hold it whole even where its
# two spins occupy different spaces.
_REFERENCE_WEIGHT = 1e3
_KEPT_PER_ELECTRON = 5.5  # at a threshold of 1e-4, as for ethene


class Truncation(NamedTuple):
    valence: Valence
    dropped: int = 0
    make_up: float | None = None  # hartree
    warnings: tuple[str, ...] = ()


def truncate(whole: Valence, settings: HamiltonianSpec, monitor: Monitor) -> Truncation:
    """Keeps the natural orbitals whose occupation, summed over both spins, reaches `virtual_threshold`."""
    hamiltonian, reference = whole.hamiltonian, whole.reference
    with np.errstate(divide="ignore", invalid="ignore"):
        theory = SecondOrder(hamiltonian, reference, monitor)
        energy, density = theory.energy(), theory.virtual_density()
    if not (np.isfinite(energy) and np.isfinite(density).all()):
        raise CalculationError(
            "MP2 diverges, since the mean field has no gap; leave out hamiltonian.virtual_threshold."
        )
    density += _REFERENCE_WEIGHT * occupied_densities(reference.orbitals, hamiltonian.electrons).sum(axis=0)
    # Taken irrep by irrep, so that the point group survives a mean field that breaks it.
    occupations, natural, irreps = blockwise_eigh(density, whole.irreps)
    kept = occupations >= (settings.virtual_threshold or 0.0)
    if kept.all():
        return Truncation(whole, make_up=0.0)
    part = _within(whole, natural[:, kept], irreps[kept], settings)
    make_up = energy - SecondOrder(part.hamiltonian, part.reference, monitor).energy()
    part = replace(part, hamiltonian=replace(part.hamiltonian, constant=part.hamiltonian.constant + make_up))
    warnings = make_up_warnings(make_up, energy - whole.mean_field_energy, "virtual_threshold")
    return Truncation(part, int((~kept).sum()), make_up, tuple(warnings))


def expected(whole: Outline, threshold: float, cholesky_threshold: float) -> Outline:
    """A guess at what `truncate` will keep. In a complete basis the n-th occupation falls as n^(−8/3)."""
    filled, virtual = whole.electrons[0], whole.orbitals - whole.electrons[0]
    complete = _KEPT_PER_ELECTRON * sum(whole.electrons) * (1e-4 / threshold) ** (3 / 8)
    orbitals = filled + math.ceil(virtual / math.cbrt(1 + (virtual / max(complete, 1)) ** 3))
    return replace(
        whole, orbitals=orbitals, fields=min(whole.fields, estimated_fields(orbitals, cholesky_threshold))
    )


def _within(whole: Valence, kept: Real, irreps: Integers, settings: HamiltonianSpec) -> Valence:
    """The same problem in fewer orbitals (M, kept), which need fewer fields too."""
    given = whole.hamiltonian
    hamiltonian = Hamiltonian.without_symmetry(
        given.constant,
        kept.T @ given.one_body @ kept,
        transform(given.cholesky_vectors, kept),
        given.electrons,
    )
    dipole = whole.dipole and Dipole(kept.T @ whole.dipole.integrals @ kept, whole.dipole.constant)
    space = replace(Space.of_hamiltonian(hamiltonian, dipole), irreps=irreps)
    determinant = project(kept.T @ whole.reference.orbitals, 0, given.electrons)
    part = freeze(space, determinant, 0, settings.cholesky_threshold, settings.symmetry)
    return replace(
        part,
        orbitals=whole.orbitals @ kept @ part.orbitals,
        core=whole.core,
        mean_field_energy=whole.mean_field_energy,
    )
