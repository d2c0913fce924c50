"""A growing list of determinants, with its Hamiltonian matrix.

A determinant is a row of flags for its M alpha and then its M beta orbitals. It is recognized by a key, the exclusive
or of a random 64-bit number for each filled spin orbital, so an excitation changes the key by the numbers of the
orbitals that it touches. Among a million determinants, a new one is taken for a known one with a chance of 5e-14.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from phaseless_engine.chemistry.active import slater_condon
from phaseless_engine.chemistry.active.slater_condon import ActiveIntegrals, Groups
from phaseless_engine.model.arrays import Integers, Real

Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]

_AT_ONCE = 20_000  # determinants between two calls of `tick`: about a second's work


class SelectedList:
    """Determinants keep their places as the list grows. `tick` is called often, and may raise."""

    def __init__(self, one_body: Real, two_body: Real, tick: Callable[[], None]) -> None:
        self._size, self._tick = len(one_body), tick
        coulomb, exchange = np.einsum("pqkk->pqk", two_body), np.einsum("pkkq->pqk", two_body)
        self._terms = ActiveIntegrals(*map(np.ascontiguousarray, (one_body, two_body, coulomb, exchange)))
        self._order, self._sizes = _doubles_by_size(two_body)
        # No determinant's Fock matrix has larger elements.
        self._largest_singles = abs(one_body) + (abs(coulomb) + abs(coulomb - exchange)).sum(axis=2)
        self._numbers: Keys = np.random.default_rng(0).integers(2**64, size=2 * self._size, dtype=np.uint64)

        self._filled: Flags = np.zeros((0, 2 * self._size), bool)
        self._keys: Keys = np.zeros(0, np.uint64)
        self.diagonal: Real = np.zeros(0)
        #: The rows of the matrix, left of its diagonal, in blocks.
        self._below: list[scipy.sparse.csr_array] = []

    def __len__(self) -> int:
        return len(self._filled)

    def occupied(self) -> tuple[Integers, Integers]:
        """The alpha and the beta orbitals of every determinant, ascending."""
        alpha, beta = (
            np.nonzero(half)[1].astype(np.int16).reshape(len(half), half[0].sum())
            for half in np.hsplit(self._filled, 2)
        )
        return alpha, beta

    def add(self, alpha: Integers, beta: Integers) -> None:
        """Appends the determinants with these occupied orbitals, which must be new and distinct."""
        filled = np.zeros((len(alpha), 2 * self._size), bool)
        np.put_along_axis(filled, np.hstack([alpha, beta + self._size]), True, axis=1)
        self._append(filled, np.bitwise_xor.reduce(filled * self._numbers, axis=1))

    def grow(self, vector: Real, threshold: float, most: int) -> None:
        """Appends each determinant j with |H_ji c_i| > threshold for some i, until the list has `most`.

        Where they are too many, those that come from the larger coefficients c_i are preferred.
        """
        parents = np.argsort(-abs(vector), kind="stable")[: np.count_nonzero(vector)]
        known, found = self._keys, [self._filled[:0]]
        for first in range(0, len(parents), _AT_ONCE):
            self._tick()
            some = parents[first : first + _AT_ONCE]
            filled, keys = self._excited(some, threshold / abs(vector[some]), known)
            known = np.concatenate([known, keys])
            found.append(filled)
        room = most - len(self)
        self._append(np.concatenate(found)[:room], known[len(self) :][:room])

    def close_under_spin_flip(self) -> Integers:
        """Appends what is missing when alpha and beta change places, and returns where each determinant goes."""
        alpha, beta = self.occupied()
        flipped = np.bitwise_xor.reduce(self._numbers[np.hstack([beta, alpha + self._size])], axis=1)
        missing = ~np.isin(flipped, self._keys)
        back = self._keys[missing]
        self._append(np.roll(self._filled[missing], self._size, axis=1), flipped[missing])
        order = np.argsort(self._keys)
        places: Integers = order[np.searchsorted(self._keys, np.concatenate([flipped, back]), sorter=order)]
        return places

    def times_hamiltonian(self, vector: Real) -> Real:
        """Of one vector, or of each column of a matrix."""
        self._tick()
        image: Real = (self.diagonal * vector.T).T
        for block in self._below:
            rows, end = block.shape
            image[end - rows : end] += block @ vector[:end]
            image[:end] += block.T @ vector[end - rows : end]
        return image

    def _excited(self, parents: Integers, least: Real, known: Keys) -> tuple[Flags, Keys]:
        """The determinants, other than those `known`, that a parent reaches by an element above its `least`."""
        filled = self._filled[parents]
        excitations = slater_condon.heat_bath(
            self._terms,
            filled.reshape(len(parents), 2, self._size).astype(float),
            least,
            self._order,
            self._sizes,
            self._largest_singles,
        )
        source, i, j, a, b = excitations.T
        numbers = self._numbers
        keys = self._keys[parents[source]] ^ numbers[i] ^ numbers[a] ^ ((numbers[j] ^ numbers[b]) * (i != j))
        first_seen = np.unique(np.concatenate([known, keys]), return_index=True)[1] - len(known)
        new = np.sort(first_seen[first_seen >= 0])
        excited = filled[source[new]]
        np.put_along_axis(excited, excitations[new, 1:3], False, axis=1)
        np.put_along_axis(excited, excitations[new, 3:5], True, axis=1)
        return excited, keys[new]

    def _append(self, filled: Flags, keys: Keys) -> None:
        if not len(filled):
            return
        start = len(self)
        self._filled, self._keys = np.concatenate([self._filled, filled]), np.concatenate([self._keys, keys])
        self.diagonal = np.concatenate([self.diagonal, self._energies(filled)])
        strings, pairs = _distinct_strings(self._filled)
        singles = slater_condon.single_excitations(strings)
        sharing = _by_string(pairs[:, 0], len(strings)), _by_string(pairs[:, 1], len(strings))
        for first in range(start, len(self), _AT_ONCE):
            self._tick()
            rows = np.arange(first, min(first + _AT_ONCE, len(self)))
            starts, columns, values = slater_condon.lower_triangle(
                self._terms, strings, singles, pairs, sharing, rows
            )
            compressed = values, columns, starts.astype(np.int32)
            self._below.append(scipy.sparse.csr_array(compressed, shape=(len(rows), rows[-1] + 1)))

    def _energies(self, filled: Flags) -> Real:
        counts = filled.reshape(-1, 2, self._size).astype(float)
        total = counts.sum(axis=1)
        coulomb = np.sum((total @ np.einsum("ppk->pk", self._terms.coulomb)) * total, axis=1)
        exchange = np.sum((counts @ np.einsum("ppk->pk", self._terms.exchange)) * counts, axis=(1, 2))
        energies: Real = total @ self._terms.one_body.diagonal() + (coulomb - exchange) / 2
        return energies


def _doubles_by_size(two_body: Real) -> tuple[Integers, NDArray[np.float32]]:
    """For opposite and for equal spins and each pair of holes: the pairs of particles by size, and those sizes."""
    size = len(two_body)
    order = np.empty((2, size, size, size * size), np.int32)
    sizes = np.empty(order.shape, np.float32)
    for i in range(size):
        direct = two_body[i].swapaxes(0, 1)  # [j, a, b]
        # Equal spins need each pair of particles in one order only.
        elements = abs(np.array([direct, np.triu(direct - direct.swapaxes(1, 2))], np.float32)).reshape(
            2, size, -1
        )
        order[:, i] = np.argsort(-elements)
        sizes[:, i] = np.take_along_axis(elements, order[:, i], axis=2)
    return order, sizes


def _distinct_strings(filled: Flags) -> tuple[Keys, Integers]:
    """The strings of either spin as rows of words, and which two of them each determinant has."""
    flags = filled.reshape(2 * len(filled), -1)
    words = np.packbits(np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64))), axis=1, bitorder="little").view(
        "<u8"
    )
    order = np.lexsort(words.T)
    is_first = np.append(True, (np.diff(words[order], axis=0) != 0).any(axis=1))
    numbers = np.empty(len(words), np.int32)
    numbers[order] = np.cumsum(is_first) - 1
    return words[order[is_first]], numbers.reshape(-1, 2)


def _by_string(strings: Integers, count: int) -> Groups:
    """The determinants that have each string."""
    starts = np.append(0, np.cumsum(np.bincount(strings, minlength=count)))
    return Groups(starts, np.argsort(strings, kind="stable").astype(np.int32))
