"""Closed-shell CCSD in single precision, for a trial, whose amplitudes need not be tight.

PySCF's solver takes five times as long, which would outweigh the sampling. The equations are those of Helgaker,
Jørgensen and Olsen, Molecular Electronic-Structure Theory, section 13.7: the singles are taken into the integrals,
and the doubles then obey the equations of CCD. Here i, j, k, l are occupied, a, b, c, d virtual, and g is a field.
Singles are [i, a] and doubles [i, j, a, b], as in PySCF.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf.lib.diis import DIIS

from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor

_CYCLES = 100
# Of the amplitudes' length, for their last change. An energy would do with less, but a second derivative would not.
_TOLERANCE = 3e-5
_KEPT_BYTES = 1e9  # the ladder's integrals are made again in each cycle if they are larger


def solve(hamiltonian: Hamiltonian, orbitals: Real, monitor: Monitor) -> tuple[Real, Real] | None:
    """The singles and doubles in these nearly canonical orbitals, (M, M), or None if they do not converge."""
    equations, mixer = _Equations(hamiltonian, orbitals), DIIS(incore=True)
    mixer.space, mixer.verbose = 8, 0
    singles, doubles = equations.first_order()
    for _ in range(_CYCLES):
        monitor.report("Running CCSD", None)
        with np.errstate(all="ignore"):
            change = _joined(*equations.change(singles, doubles))
        amplitudes = _joined(singles, doubles) + change
        if not np.isfinite(amplitudes @ amplitudes):
            return None
        try:
            amplitudes = mixer.update(amplitudes, change)
        except np.linalg.LinAlgError:
            return None
        singles = amplitudes[: singles.size].reshape(singles.shape)
        doubles = amplitudes[singles.size :].reshape(doubles.shape)
        if np.linalg.norm(change) <= _TOLERANCE * np.linalg.norm(amplitudes):
            return singles.astype(float), (doubles + doubles.transpose(1, 0, 3, 2)).astype(float) / 2
    return None


def _joined(singles: Array, doubles: Array) -> Array:
    return np.concatenate([singles.ravel(), doubles.ravel()]).astype(float)


def _sum(subscripts: str, *operands: Array) -> Any:
    return np.einsum(subscripts, *operands, optimize=True)


class _Equations:
    def __init__(self, hamiltonian: Hamiltonian, orbitals: Real) -> None:
        self._n = n = hamiltonian.electrons[0]
        self._vectors = (orbitals.T @ hamiltonian.cholesky_vectors @ orbitals).astype(np.float32)
        fock = orbitals.T @ hamiltonian.fock_matrices(orbitals[:, :n], orbitals[:, :n])[0] @ orbitals
        self._fock = fock.astype(np.float32)
        self._gaps = self._fock.diagonal()[n:] - self._fock.diagonal()[:n, np.newaxis]
        self._pair_gaps = self._gaps[:, None, :, None] + self._gaps[None, :, None, :]
        self._ov = np.ascontiguousarray(self._vectors[:, :n, n:])
        self._ovov = np.tensordot(self._ov, self._ov, (0, 0))  # (kc|ld)
        self._ladder = _Ladder(self._vectors[:, :, n:])

    def first_order(self) -> tuple[Array, Array]:
        n = self._n
        return -self._fock[:n, n:] / self._gaps, -self._ovov.swapaxes(1, 2) / self._pair_gaps

    def change(self, singles: Array, doubles: Array) -> tuple[Array, Array]:
        """The residuals over the orbital gaps."""
        n, ov, ovov = self._n, self._ov, self._ovov
        singles, t = singles.astype(np.float32), doubles.astype(np.float32)
        u = 2 * t - t.swapaxes(2, 3)
        vectors, fock = self._with_singles(self._vectors, singles), self._fock_with_singles(singles)
        oo, vo, vv = vectors[:, :n, :n], vectors[:, n:, :n], vectors[:, n:, n:]
        u_ov = _sum("gkc,kicd->gid", ov, u)

        first = fock[n:, :n].T + _sum("ikac,kc->ia", u, fock[:n, n:])
        first += _sum("gad,gid->ia", vv, u_ov) - _sum("gki,gka->ia", oo, u_ov)

        # The ladders. That over virtual orbitals is summed with bare integrals, and the singles are put in afterwards.
        ladder = self._ladder(t)
        holes = _sum("gki,glj->ijkl", oo, oo) + ladder[:, :, :n, :n]
        ladder = ladder[..., n:] - ladder[..., :n] @ singles
        second = ladder[:, :, n:] - singles.T @ ladder[:, :, :n] + _sum("ijkl,klab->ijab", holes, t)
        # The rings and the Fock terms, which are made symmetric in the two electrons at the end.
        oovv = _sum("gki,gac->kiac", oo, vv)
        crossed = _sum("kjbc,kiac->ijab", t, oovv - _sum("liad,kdlc->kiac", t, ovov) / 2)
        half = -crossed / 2 - crossed.swapaxes(0, 1)
        half -= _sum("jkbc,kiac->ijab", u, oovv + _sum("ilad,lckd->kiac", u, ovov) / 2) / 2
        direct = vo.swapaxes(1, 2) + u_ov
        second += _sum("gia,gjb->ijab", direct, direct)
        particles = fock[n:, n:] - _sum("gkb,gkc->bc", u_ov, ov)
        occupied = fock[:n, :n] + _sum("gkd,gjd->kj", ov, u_ov)
        half += t @ particles.T - _sum("ikab,kj->ijab", t, occupied)
        second += half + half.transpose(1, 0, 3, 2)
        return -first / self._gaps, -second / self._pair_gaps

    def _with_singles(self, matrices: Array, singles: Array) -> Array:
        """exp(−T₁) A exp(T₁) for each one-body operator A."""
        n, turned = self._n, matrices.copy()
        turned[..., :n] += turned[..., n:] @ singles.T
        turned[..., n:, :] -= singles.T @ turned[..., :n, :]
        return turned

    def _fock_with_singles(self, singles: Array) -> Array:
        n, vectors = self._n, self._vectors
        coulomb = np.tensordot(np.tensordot(self._ov, singles), vectors, 1)
        exchange = _sum("gpk,gkq->pq", vectors[:, :, n:] @ singles.T, vectors[:, :n])
        return self._with_singles(self._fock + 2 * coulomb - exchange, singles)


class _Ladder:
    """Σ_cd (pc|qd) t_ijcd for all orbitals p and q, given L_gpc.

    The parts of t that are even and odd in c and d are summed apart. Each then needs only i ≥ j, p ≥ q and c ≥ d.
    """

    def __init__(self, vectors: Array) -> None:
        self._vectors = np.ascontiguousarray(vectors.transpose(1, 2, 0))  # [p, c, g]
        size, virtuals, _ = self._vectors.shape
        self._pairs = np.tril_indices(virtuals)
        self._kept = list(self._integrals()) if 2 * (size * virtuals) ** 2 <= _KEPT_BYTES else None

    def __call__(self, doubles: Array) -> Array:
        (c, d), (i, j), size = self._pairs, np.tril_indices(len(doubles)), len(self._vectors)
        lower, upper = doubles[i, j][:, c, d], doubles[i, j][:, d, c]
        even, odd = (lower + upper) / np.where(c == d, 4, 2).astype(np.float32), (lower - upper) / 2
        packed = np.empty((size, size, len(i)), np.float32)
        for p, (even_integrals, odd_integrals) in enumerate(self._kept or self._integrals()):
            even_sum, odd_sum = even_integrals @ even.T, odd_integrals @ odd.T
            packed[p, : p + 1], packed[: p + 1, p] = even_sum + odd_sum, even_sum - odd_sum
        result = np.empty((len(doubles), len(doubles), size, size), np.float32)
        result[j, i], result[i, j] = packed.transpose(2, 1, 0), packed.transpose(2, 0, 1)
        return result

    def _integrals(self) -> Iterator[tuple[Array, Array]]:
        """For each p: (pc|qd) ± (pd|qc), as [q ≤ p, c ≥ d]."""
        (c, d), (_, virtuals, fields) = self._pairs, self._vectors.shape
        for p, row in enumerate(self._vectors):
            rows = (p + 1) * virtuals
            square = (self._vectors[: p + 1].reshape(rows, fields) @ row.T).reshape(p + 1, -1)  # [q, (d, c)]
            lower, upper = square.take(d * virtuals + c, axis=1), square.take(c * virtuals + d, axis=1)
            yield lower + upper, lower - upper
