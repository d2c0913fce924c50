"""Second-order perturbation theory on a determinant of any kind, in semicanonical orbitals.

It has the singles that an ROHF reference needs, which PySCF's MP2 leaves out.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from phaseless_engine.chemistry.symmetry.irreps import purify
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import SingleDeterminant, occupied


class SpinExcitations(NamedTuple):
    """From the occupied orbitals i of one spin to its virtual ones a."""

    holes: Real  # (M, N)
    virtual: Real  # (M, V)
    gaps: Real  # (N, V)
    fock: Real  # (N, V)
    vectors: Real  # (X, N, V)

    @classmethod
    def of(
        cls, orbitals: Real, count: int, fock: Real, between: Callable[[Real, Real], Real]
    ) -> "SpinExcitations":
        """For the first `count` orbitals filled. `between` gives the Cholesky vectors between two sets of orbitals."""
        orbitals, _ = purify(orbitals, [count], np.zeros(len(fock), int), fock)
        holes, virtual = orbitals[:, :count], orbitals[:, count:]
        levels = np.diag(orbitals.T @ fock @ orbitals)
        gaps = levels[count:] - levels[:count, None]
        return cls(holes, virtual, gaps, holes.T @ fock @ virtual, between(holes, virtual))


def excitations(hamiltonian: Hamiltonian, determinant: SingleDeterminant) -> list[SpinExcitations]:
    """Those of alpha and of beta."""
    focks = hamiltonian.fock_matrices(*occupied(determinant.orbitals, hamiltonian.electrons))
    spins = zip(determinant.orbitals[[0, -1]], hamiltonian.electrons, focks, strict=True)
    return [
        SpinExcitations.of(*spin, lambda holes, virtual: holes.T @ hamiltonian.cholesky_vectors @ virtual)
        for spin in spins
    ]


class SecondOrder:
    def __init__(self, hamiltonian: Hamiltonian, determinant: SingleDeterminant, monitor: Monitor) -> None:
        filled = occupied(determinant.orbitals, hamiltonian.electrons)
        self._monitor, self._reference_energy = monitor, hamiltonian.determinant_energy(*filled)
        self._spins = excitations(hamiltonian, determinant)

    def energy(self) -> float:
        """The total energy. It is not finite if the reference has no gap."""
        singles = sum((spin.fock**2 / spin.gaps).sum() for spin in self._spins)
        doubles = sum(np.vdot(amplitudes, integrals) for *_, amplitudes, integrals in self._doubles())
        return float(self._reference_energy - singles + doubles)

    def virtual_density(self) -> Real:
        """The density (M, M) of the electrons of both spins that the first-order wavefunction excites."""
        blocks = [(spin.fock / spin.gaps).T @ (spin.fock / spin.gaps) for spin in self._spins]
        for first, second, amplitudes, _ in self._doubles():
            blocks[first] += np.tensordot(amplitudes, amplitudes, ((1, 2), (1, 2)))
            blocks[second] += np.tensordot(amplitudes, amplitudes, ((0, 1), (0, 1)))
        spins = zip(self._spins, blocks, strict=True)
        return np.asarray(sum(spin.virtual @ block @ spin.virtual.T for spin, block in spins))

    def _doubles(self) -> Iterator[tuple[int, int, Real, Real]]:
        """For each pair of spins and each i: the spins, and the amplitudes and integrals (ia|jb) as [a, j, b].

        A same-spin excitation appears four times, so both its arrays are halved.
        """
        for first, second in ((0, 0), (0, 1), (1, 1)):
            left, right = self._spins[first], self._spins[second]
            for i, gaps in enumerate(left.gaps):
                self._monitor.report("Running MP2", None)
                integrals = np.tensordot(left.vectors[:, i], right.vectors, (0, 0))
                if first == second:
                    integrals = (integrals - integrals.transpose(2, 1, 0)) / 2
                yield first, second, -integrals / (gaps[:, None, None] + right.gaps), integrals
