"""All orbitals of a problem, core included, in an orthonormal symmetry-adapted basis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyscf import df

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.cholesky import pivoted_cholesky, transform_packed
from phaseless_engine.chemistry.potentials import exact_coulomb_and_exchange
from phaseless_engine.chemistry.scf.objects import coulomb_and_exchange
from phaseless_engine.chemistry.symmetry.adaptation import adapted_basis
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.prepared import Dipole

# Irreps of an integral file are known only by their numbers, counted from 1 as in FCIDUMP.
NUMBERED_IRREPS = tuple((str(irrep + 1), irrep) for irrep in range(8))


@dataclass(frozen=True, eq=False)
class Space:
    """A Hamiltonian before the core is frozen and the fields are cut down."""

    hamiltonian: Hamiltonian
    irreps: Integers  # (M,); the vectors of a molecule are not yet adapted to them
    basis: Real  # (functions, M): the orbitals, in the basis functions or in a file's orbitals
    dual: Real  # (M, functions): its left inverse
    mol: Any | None = None
    dipole: Dipole | None = None
    exact_integrals: bool = False  # whether `mol` has better integrals to give than the vectors
    irrep_names: dict[str, int] = field(default_factory=lambda: dict(NUMBERED_IRREPS))
    warnings: Sequence[str] = ()
    earlier_core_irreps: tuple[int, ...] = ()  # of the orbitals that a file's writer had frozen, where known

    @classmethod
    def of_hamiltonian(cls, hamiltonian: Hamiltonian, dipole: Dipole | None) -> "Space":
        identity = np.eye(hamiltonian.orbitals)
        return cls(hamiltonian, hamiltonian.orbital_irreps, identity, identity, dipole=dipole)

    def mean_fields(self, densities: Real) -> tuple[Real, Real]:
        """Fock matrices (K, 2, M, M) and energies (K,) of K determinants, free of factorization error."""
        if self.exact_integrals:
            # The two spins, and the determinants, are often the same to rounding.
            flat = densities.reshape(-1, *densities.shape[-2:])
            first = [
                next(i for i, other in enumerate(flat) if abs(other - each).max() < 1e-12) for each in flat
            ]
            distinct, places = np.unique(first, return_inverse=True)
            potentials = exact_coulomb_and_exchange(self.mol, self.basis @ flat[distinct] @ self.basis.T)
            coulomb, exchange = (
                (self.basis.T @ each @ self.basis)[places].reshape(densities.shape) for each in potentials
            )
        else:
            coulomb, exchange = coulomb_and_exchange(self.hamiltonian.cholesky_vectors, densities)
        one_body = self.hamiltonian.one_body
        focks = one_body + coulomb.sum(axis=1, keepdims=True) - exchange
        return focks, self.hamiltonian.constant + ((one_body + focks) * densities).sum(axis=(1, 2, 3)) / 2


def independent_orbitals(mol: Any, smallest: float) -> Real:
    """Orthonormal combinations of the basis functions, without those of overlap eigenvalue under `smallest`."""
    values, vectors = np.linalg.eigh(mol.intor_symmetric("int1e_ovlp"))
    kept = values > max(smallest, 1e-12)
    if kept.sum() < mol.nelec[0]:
        raise CalculationError(
            f"Only {kept.sum()} orbitals are left once dependent functions are dropped, too few for the "
            "electrons; lower hamiltonian.linear_dependence."
        )
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def fitted_vectors(mol: Any, auxiliary: Any) -> Real:
    return np.asarray(df.incore.cholesky_eri(mol, auxmol=auxiliary))


def molecular_space(
    mol: Any,
    orbitals: Real,
    one_body: Real,
    constant: float,
    electrons: tuple[int, int],
    threshold: float,
    monitor: Monitor,
    fitted: Real | None = None,
) -> Space:
    """The space that these orthonormal orbitals span. `fitted` are packed density-fitting vectors."""
    basis, irreps, group = adapted_basis(mol, orbitals, threshold)
    packed = (
        fitted if fitted is not None else pivoted_cholesky(mol, _first_threshold(basis, threshold), monitor)
    )
    vectors = transform_packed(packed, basis)
    one_body = basis.T @ one_body @ basis
    with mol.with_common_origin((0, 0, 0)):
        dipole = Dipole(
            -basis.T @ mol.intor_symmetric("int1e_r") @ basis, mol.atom_charges() @ mol.atom_coords()
        )
    dropped = mol.nao - len(irreps)
    return Space(
        Hamiltonian.without_symmetry(float(constant), (one_body + one_body.T) / 2, vectors, electrons),
        irreps,
        basis,
        basis.T @ mol.intor_symmetric("int1e_ovlp"),
        mol,
        dipole,
        exact_integrals=fitted is None,
        irrep_names=group.irreps,
        warnings=[f"{dropped} of {mol.nao} basis functions were dropped as linearly dependent."]
        * bool(dropped),
    )


def _first_threshold(basis: Real, threshold: float) -> float:
    """Tighter than the final one, and more so where orthogonalization magnifies the residual."""
    smallest_overlap = 1 / np.linalg.norm(basis, 2) ** 2
    return float(min(threshold, 1e-4) * np.clip(1e3 * smallest_overlap, 1e-4, 0.1))
