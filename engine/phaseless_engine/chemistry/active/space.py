"""An active space, and a state in it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.determinants import density_matrix
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import DeterminantList

#: Hartree for each unit of ⟨S²⟩, tried in turn. With S_z = S only states of higher spin can intrude.
SPIN_PENALTIES = (0.0, 0.2, 2.0)

_SAME_ENERGY = 1e-6  # hartree


class Integrals(NamedTuple):
    """The Hamiltonian of the A active orbitals, in the field of the inactive ones."""

    constant: float
    one_body: Real  # (A, A)
    two_body: Real  # (A, A, A, A): (pq|rs)


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    orbitals: Real  # (M, M), orthogonal: inactive, active, then virtual; each lies in exactly one irrep
    inactive: int
    size: int  # A
    electrons: tuple[int, int]  # active
    basis_irreps: Integers  # (M,): of the Hamiltonian's orbitals, in the group that the space respects
    open_shells: Integers  # one of the Hamiltonian's orbitals from the irrep of each unpaired electron

    @property
    def window(self) -> slice:
        return slice(self.inactive, self.inactive + self.size)

    @property
    def irreps(self) -> Integers:
        """Of each of `orbitals`."""
        return np.asarray(self.basis_irreps[np.abs(self.orbitals).argmax(axis=0)])

    @property
    def state_irrep(self) -> int:
        """That of the mean field, which the correlated state keeps."""
        return int(np.bitwise_xor.reduce(self.basis_irreps[self.open_shells]))

    @property
    def spin_squared(self) -> float:
        spin = (self.electrons[0] - self.electrons[1]) / 2
        return spin * (spin + 1)

    def irreps_of(self, alpha: Integers, beta: Integers) -> Integers:
        """Of each determinant with these active strings."""
        return np.asarray(np.bitwise_xor.reduce(self.irreps[self.window][np.hstack([alpha, beta])], axis=1))

    def integrals(self, hamiltonian: Hamiltonian) -> Integrals:
        core, active = self.orbitals[:, : self.inactive], self.orbitals[:, self.window]
        vectors, irreps = active.T @ hamiltonian.cholesky_vectors @ active, self.irreps[self.window]
        products = irreps[:, None] ^ irreps
        one_body = active.T @ hamiltonian.fock_matrices(core, core)[0] @ active * (products == 0)
        two_body = np.tensordot(vectors, vectors, (0, 0))
        two_body *= products[..., None, None] == products
        return Integrals(hamiltonian.determinant_energy(core, core), one_body, two_body)

    def listed(self, coefficients: Real, alpha: Integers, beta: Integers) -> DeterminantList:
        return DeterminantList(self.orbitals, self.inactive, coefficients, alpha, beta)

    def natural(self, *states: DeterminantList) -> tuple[Self, Real]:
        """The space in the natural orbitals of some states in it, averaged, and their occupations, descending."""
        density = np.mean([density_matrix(state) for state in states], axis=0)[self.window, self.window]
        values, rotation, _ = blockwise_eigh(-density, self.irreps[self.window])
        return self.rotated(rotation), -values

    def rotated(self, rotation: Real) -> Self:
        orbitals = self.orbitals.copy()
        orbitals[:, self.window] = orbitals[:, self.window] @ rotation
        return replace(self, orbitals=orbitals)

    def narrowed(self, filled: int, empty: int) -> Self:
        """Without that many of the first active orbitals, which become inactive, and that many of the last."""
        electrons = self.electrons[0] - filled, self.electrons[1] - filled
        return replace(
            self, inactive=self.inactive + filled, size=self.size - filled - empty, electrons=electrons
        )


class State(NamedTuple):
    space: ActiveSpace
    wavefunction: DeterminantList  # normalized, in no order
    energy: float
    spin_squared: float
    converged: bool = True


class _Solved(Protocol):
    @property
    def energy(self) -> float: ...


_State = TypeVar("_State", bound=_Solved)


def lowest(states: Iterable[_State]) -> _State:
    """The state of lowest energy. Of two that only convergence parts, the earlier."""
    return reduce(lambda best, other: other if other.energy < best.energy - _SAME_ENERGY else best, states)
