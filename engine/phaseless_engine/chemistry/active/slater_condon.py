"""Compiled loops over determinants: the Slater-Condon rules, and heat-bath selection.

A string is a row of 64-bit words, with one bit for each orbital, and a determinant is a pair of strings, (2, words).
Signs are for creation operators in ascending order, all alpha before all beta. The two-electron integrals are
(pq|rs), in chemists' order.

The cache of compiled code watches no other file of the chemistry, so these loops may use nothing from one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from phaseless_engine.devices.cpu.compilation import Kernel

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_ONE = np.uint64(1)


def compiled(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the interpreter's lock so that heartbeats go on."""
    return cast(_Function, Kernel(function))


class Groups(NamedTuple):
    """Lists of numbers, one after another. List k is members[starts[k] : starts[k + 1]], in ascending order."""

    starts: Array
    members: Array


class ActiveIntegrals(NamedTuple):
    """The Hamiltonian's integrals."""

    one_body: Array  # (M, M)
    two_body: Array  # (M, M, M, M)
    coulomb: Array  # (pq|kk), as [p, q, k]
    exchange: Array  # (pk|kq), as [p, q, k]


@compiled
def _count(word: Any) -> int:
    """The bits that are set. The compiler knows this loop, and makes it one instruction."""
    count = 0
    while word:
        word &= word - _ONE
        count += 1
    return count


@compiled
def _moved(strings: Array, first: int, second: int) -> int:
    """How many electrons must move to turn one of the strings into another."""
    count = 0
    for word in range(strings.shape[1]):
        count += _count(strings[first, word] & ~strings[second, word])
    return count


@compiled
def _only_in(strings: Array, first: int, second: int) -> tuple[int, int]:
    """The two highest orbitals that the first string fills and the second does not, or −1 in place of each."""
    highest, next_highest = -1, -1
    for word in range(strings.shape[1]):
        bits = strings[first, word] & ~strings[second, word]
        while bits:
            rest = bits & (bits - _ONE)
            highest, next_highest = 64 * word + _count((bits ^ rest) - _ONE), highest
            bits = rest
    return highest, next_highest


@compiled
def _unpack(strings: Array, string: int, filled: Array, below: Array) -> None:
    """Whether each orbital is filled, and how many filled ones lie below it."""
    count = 0
    for orbital in range(len(filled)):
        bit = (strings[string, orbital // 64] >> np.uint64(orbital % 64)) & _ONE
        filled[orbital], below[orbital] = bit, count
        count += int(bit)


@compiled
def _passed(below: Array, spin: int, hole: int, particle: int) -> int:
    """Even or odd as the number of electrons that one passes on its way from the hole to the particle."""
    passed: int = below[spin, particle] + below[spin, hole] + (particle > hole)
    return passed


@compiled
def _fock(terms: ActiveIntegrals, filled: Array, spin: int, p: int, q: int) -> float:
    """An element of the Fock matrix of the determinant whose orbitals are `filled`, (2, M)."""
    element: float = terms.one_body[p, q]
    for k in range(filled.shape[1]):
        element += (filled[0, k] + filled[1, k]) * terms.coulomb[p, q, k] - filled[spin, k] * terms.exchange[
            p, q, k
        ]
    return element


@compiled
def single_excitations(strings: Array) -> Groups:
    """For each string, those that differ from it in one electron."""
    starts, members = np.zeros(len(strings) + 1, np.int64), [np.int32(0) for _ in range(0)]
    for first in range(len(strings)):
        for second in range(len(strings)):
            if _moved(strings, first, second) == 1:
                members.append(np.int32(second))
        starts[first + 1] = len(members)
    return Groups(starts, np.array(members))


@compiled
def lower_triangle(
    terms: ActiveIntegrals,
    strings: Array,
    singles: Groups,
    pairs: Array,
    sharing: tuple[Groups, Groups],
    rows: Array,
) -> tuple[Array, Array, Array]:
    """These rows of the Hamiltonian matrix, left of its diagonal, as compressed rows.

    Determinant d has the strings pairs[d]. sharing[spin] lists the determinants that have each string for that spin.
    """
    size = len(terms.one_body)
    filled, below = np.zeros((2, size)), np.zeros((2, size), np.int64)
    starts, columns, values = np.zeros(len(rows) + 1, np.int64), np.empty(0, np.int32), np.empty(0)
    # For each beta string one electron away from the row's: its row, hole, particle and parity.
    beta_moves = np.full((len(strings), 4), -1)
    found = 0
    for place, row in enumerate(rows):
        if found + row > len(columns):  # a row has fewer elements than its number
            columns = np.concatenate((columns, np.empty(len(columns) + row, np.int32)))
            values = np.concatenate((values, np.empty(len(values) + row)))
        for spin in range(2):
            _unpack(strings, pairs[row, spin], filled[spin], below[spin])

        # One or two electrons of one spin move, and the other spin's string stays.
        for spin in range(2):
            own, kept, groups = pairs[row, spin], pairs[row, 1 - spin], sharing[1 - spin]
            for at in range(groups.starts[kept], groups.starts[kept + 1]):
                column = groups.members[at]
                if column >= row:
                    break
                if _moved(strings, own, pairs[column, spin]) > 2:
                    continue
                (i, j), (a, b) = (
                    _only_in(strings, own, pairs[column, spin]),
                    _only_in(strings, pairs[column, spin], own),
                )
                passed = _passed(below, spin, i, a)
                if j < 0:
                    element = _fock(terms, filled, spin, i, a)
                else:
                    element = terms.two_body[i, a, j, b] - terms.two_body[i, b, j, a]
                    # The second electron finds the first one moved.
                    passed += _passed(below, spin, j, b) + ((j < i) != (b < i)) + ((j < a) != (b < a))
                columns[found], values[found] = column, -element if passed % 2 else element
                found += 1

        # One electron of each spin moves.
        alpha, beta = pairs[row, 0], pairs[row, 1]
        for at in range(singles.starts[beta], singles.starts[beta + 1]):
            other = singles.members[at]
            j, b = _only_in(strings, beta, other)[0], _only_in(strings, other, beta)[0]
            beta_moves[other, 0], beta_moves[other, 1], beta_moves[other, 2] = row, j, b
            beta_moves[other, 3] = _passed(below, 1, j, b)
        for neighbour in range(singles.starts[alpha], singles.starts[alpha + 1]):
            other = singles.members[neighbour]
            i, a = _only_in(strings, alpha, other)[0], _only_in(strings, other, alpha)[0]
            passed = _passed(below, 0, i, a)
            for at in range(sharing[0].starts[other], sharing[0].starts[other + 1]):
                column = sharing[0].members[at]
                if column >= row:
                    break
                theirs = pairs[column, 1]
                if beta_moves[theirs, 0] == row:
                    element = terms.two_body[i, a, beta_moves[theirs, 1], beta_moves[theirs, 2]]
                    odd = (passed + beta_moves[theirs, 3]) % 2
                    columns[found], values[found] = column, -element if odd else element
                    found += 1
        starts[place + 1] = found
    return starts, columns[:found].copy(), values[:found].copy()


@compiled
def heat_bath(
    terms: ActiveIntegrals, filled: Array, least: Array, order: Array, sizes: Array, largest_singles: Array
) -> Array:
    """The excitations of each determinant whose matrix element exceeds its `least` (Holmes, Tubman and Umrigar, 2016).

    `filled` is (D, 2, M). For each pair of holes, order[same spin, i, j] lists the pairs of particles a M + b by
    descending size of their element, and `sizes` has those sizes, so that no small one is ever looked at. Returns rows
    of the determinant, two holes and two particles, as spin orbitals. A single excitation names its own twice.
    """
    size, found = filled.shape[2], [(0, 0, 0, 0, 0) for _ in range(0)]
    for d in range(len(filled)):
        flags = filled[d].reshape(-1)
        for first in range(2 * size):
            if not flags[first]:
                continue
            spin, i = divmod(first, size)
            for a in range(size):
                possible = not flags[spin * size + a] and largest_singles[i, a] > least[d]
                if possible and abs(_fock(terms, filled[d], spin, i, a)) > least[d]:
                    found.append((d, first, first, spin * size + a, spin * size + a))
            for second in range(first + 1, 2 * size):
                if not flags[second]:
                    continue
                other_spin, j = divmod(second, size)
                same = int(spin == other_spin)
                for rank in range(size * size):
                    if sizes[same, i, j, rank] <= least[d]:
                        break
                    a, b = divmod(order[same, i, j, rank], size)
                    if not (flags[spin * size + a] or flags[other_spin * size + b]):
                        found.append((d, first, second, spin * size + a, other_spin * size + b))
    excitations = np.empty((len(found), 5), np.int64)
    for row in range(len(found)):
        for column in range(5):
            excitations[row, column] = found[row][column]
    return excitations
