"""All that is done once for the whole molecule: its mean field, MP2, and each fragment's natural orbitals."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from phaseless import geometry
from phaseless.errors import CalculationError
from phaseless.results import Fragment, Preparation, System
from phaseless.spec import JobSpec
from phaseless_engine.chemistry.fragments import fitting, localization, mean_field, pairs
from phaseless_engine.chemistry.molecule import BuiltMolecule, frozen_orbitals, identity
from phaseless_engine.chemistry.mp2 import SpinExcitations
from phaseless_engine.chemistry.stages import Arrays, Stages
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.fragments import Cut, Partition
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.timestep import LADDER

# These are multiples of `local_threshold`.
_OCCUPIED_THRESHOLD = 10  # as in arXiv:2308.12430
_SMALLEST_WEIGHT = 1e3  # of an orbital that counts as the fragment's own
_LARGEST_NEGLECTED_WEIGHT = 0.02

# Two fragments are equivalent if these agree. What is left of a difference is made up by MP2.
_SAME_ENERGY = 2e-6  # hartree, MP2's share
_SAME_OCCUPATIONS = 2e-3  # relative, of each natural orbital that is kept


class _Found(NamedTuple):
    fragment: Fragment
    cut: Cut
    occupations: Real


def partition(molecule: BuiltMolecule, spec: JobSpec, monitor: Monitor) -> Partition:
    """It has no cuts if there is nothing to correlate."""
    whole = _Whole(molecule, spec, monitor)
    found = whole.fragments()
    distinct = _distinct([each for each in found if _has_correlation(each.fragment)])
    fragments = [each.fragment for each in distinct]
    field, mp2_energy = whole.field, sum(each.fragment.mp2_energy for each in found)
    system = System(
        orbitals=field.orbitals.shape[1],
        electrons=whole.electrons,
        frozen_core=field.core.shape[1],
        determinants=1,
        **identity(molecule.mol, whole.electrons),
    )
    summary = Preparation(
        system=system,
        mean_field_energy=field.energy,
        trial={"kind": "ccsd", "reference": "rohf" if molecule.mol.spin else "rhf", "guide": "determinant"},
        compare={"mp2": field.energy + mp2_energy} if "mp2" in spec.compare else {},
        compare_reference=("ROHF" if molecule.mol.spin else "RHF") if spec.compare else None,
        default_multiplicity_warning=_higher_spin_warning(molecule.mol, field.higher_spin_gain),
        virtual_correction=mp2_energy - sum(each.copies * each.mp2_energy for each in fragments),
        fragments=fragments,
        timestep=LADDER[0],
        warnings=[*molecule.warnings, *field.warnings],
    )
    return Partition(summary, tuple(each.cut for each in distinct))


class _Whole:
    """Matrices (M, M) are in the mean field's valence orbitals."""

    def __init__(self, molecule: BuiltMolecule, spec: JobSpec, monitor: Monitor) -> None:
        self._mol, self._fitting = molecule.mol, fitting.auxiliary(molecule)
        self._monitor, self._threshold = monitor, spec.hamiltonian.local_threshold or 0.0
        self._stages = Stages(monitor, [self._mol.nao, self._mol.energy_nuc(), np.log(self._threshold)])
        alpha, beta = map(int, self._mol.nelec)
        frozen = frozen_orbitals(spec.hamiltonian.frozen_core, (alpha, beta), self._mol)
        self.electrons = (alpha - frozen, beta - frozen)
        solve = partial(mean_field.solve, self._mol, self._fitting, spec.hamiltonian, frozen, monitor)
        stored = self._stages.result("mean field", lambda: solve()._asdict())
        plain = {name: stored[name].tolist() for name in ("energy", "higher_spin_gain", "warnings")}
        self.field = mean_field.MeanField(**{**stored, **plain})

    def fragments(self) -> list[_Found]:
        energies = self._stages.result("MP2", self._energies)["matrix"]
        field, (alpha, _) = self.field, self.electrons
        groups = localization.groups(self._mol)
        projectors = localization.projectors(self._mol, field.core, field.orbitals[:, :alpha])
        found = []
        for number, (atoms, among_occupied) in enumerate(zip(groups, projectors, strict=True)):
            self._monitor.report("Finding the fragments' natural orbitals", number / len(groups))
            projector = np.pad(among_occupied, (0, len(energies) - alpha))
            space = self._stages.result(f"fragment {number}", partial(self._natural_orbitals, projector))
            kept, frozen = space["kept"], int(space["frozen"])
            fragment = Fragment(
                formula=_formula(self._mol, atoms),
                atoms=sorted(atoms),
                orbitals=kept.shape[1],
                electrons=(self.electrons[0] - frozen, self.electrons[1] - frozen),
                mp2_energy=float(np.vdot(projector, energies)),
            )
            fock = kept.T @ field.focks.mean(axis=0) @ kept
            cut = Cut(field.orbitals @ kept, fock, kept.T @ projector @ kept)
            found.append(_Found(fragment, cut, space["occupations"]))
        return found

    def _energies(self) -> Arrays:
        spins = self._excitations()
        with np.errstate(divide="ignore", invalid="ignore"):
            matrix = pairs.energy_matrix(spins, self._monitor)
        if not np.isfinite(matrix).all():
            raise CalculationError("MP2 diverges, since the mean field has no gap; local fragments need one.")
        self._rough_excitations = _in_single_precision(spins)
        return {"matrix": matrix}

    def _excitations(self) -> list[SpinExcitations]:
        orbitals, (alpha, beta) = self.field.orbitals, self.electrons

        def between(holes: Real, virtual: Real) -> Real:
            left, right = orbitals @ holes, orbitals @ virtual
            return fitting.vectors_between(self._mol, self._fitting, left, right, self._monitor)

        spins = zip((alpha,) if alpha == beta else (alpha, beta), self.field.focks, strict=False)
        return [SpinExcitations.of(np.eye(len(fock)), count, fock, between) for count, fock in spins]

    @cached_property
    def _rough_excitations(self) -> list[SpinExcitations]:
        return _in_single_precision(self._excitations())

    def _natural_orbitals(self, projector: Real) -> Arrays:
        """The fragment keeps its own orbitals, every singly occupied one, and the others that its pairs disturb."""
        alpha, beta = self.electrons
        smallest_weight = min(_SMALLEST_WEIGHT * self._threshold, _LARGEST_NEGLECTED_WEIGHT)
        particles, holes = pairs.densities(self._rough_excitations, projector, smallest_weight)
        weights, local = np.linalg.eigh(projector[:beta, :beta])
        own, others = local[:, weights > smallest_weight], local[:, weights <= smallest_weight]
        vacancies, partners = _leading(
            others.T @ holes[:beta, :beta] @ others, _OCCUPIED_THRESHOLD * self._threshold
        )
        occupations, virtual = _leading(particles[alpha:, alpha:], self._threshold)
        paired = np.hstack([own, others @ partners])
        return {
            "kept": block_diag(paired, np.eye(alpha - beta), virtual),
            "frozen": beta - paired.shape[1],
            "occupations": np.concatenate([vacancies, occupations]),
        }


def _in_single_precision(spins: Sequence[SpinExcitations]) -> list[SpinExcitations]:
    return [spin._replace(vectors=spin.vectors.astype(np.float32)) for spin in spins]


def _leading(density: Real, smallest: float) -> tuple[Real, Real]:
    """Occupations and natural orbitals. A threshold below the rounding errors keeps all."""
    occupations, orbitals = np.linalg.eigh(density)
    kept = abs(occupations) >= smallest if smallest > 1e-9 else np.ones(len(density), bool)
    return occupations[kept], orbitals[:, kept]


def _has_correlation(fragment: Fragment) -> bool:
    """Whether two particles or holes can move."""
    return sum(min(count, fragment.orbitals - count) for count in fragment.electrons) > 1


def _distinct(found: Sequence[_Found]) -> list[_Found]:
    """One of each set of equivalent fragments. No symmetry is looked for, so a state that breaks it is safe."""
    sets: list[list[_Found]] = []
    for each in found:
        if (alike := next((members for members in sets if _equivalent(members[0], each)), None)) is None:
            sets.append(alike := [])
        alike.append(each)
    distinct = []
    for members in sets:
        mean = float(np.mean([each.fragment.mp2_energy for each in members]))
        fragment = members[0].fragment.model_copy(update={"copies": len(members), "mp2_energy": mean})
        distinct.append(members[0]._replace(fragment=fragment))
    return distinct


def _equivalent(first: _Found, second: _Found) -> bool:
    one, other = first.fragment, second.fragment
    return (
        (one.formula, one.orbitals, one.electrons) == (other.formula, other.orbitals, other.electrons)
        and abs(one.mp2_energy - other.mp2_energy) < _SAME_ENERGY
        and first.occupations.shape == second.occupations.shape
        and np.allclose(first.occupations, second.occupations, rtol=_SAME_OCCUPATIONS, atol=1e-8)
    )


def _formula(mol: Any, atoms: list[int]) -> str:
    symbols = tuple(map(mol.atom_pure_symbol, atoms))
    return geometry.Molecule(symbols, (False,) * len(atoms), mol.atom_coords()[atoms]).formula


def _higher_spin_warning(mol: Any, gain: float) -> str | None:
    if not gain:
        return None
    return (
        f"The multiplicity was left to its default of {mol.spin + 1}, but the mean field of multiplicity "
        f"{mol.spin + 3} is {1e3 * gain:.0f} mEh lower, so this may not be the ground state. Set molecule.multiplicity."
    )
