"""The integrals of `devices.doubles` in one kernel, a tile of walkers and a few Cholesky vectors at a time.

Composed of other primitives they cost several times as much, since the intermediates leave the cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phaseless_engine.devices.cpu.lanes import VECTOR_BYTES, constant, kernel, load, plus_scaled, store
from phaseless_engine.devices.cpu.tiles import (
    MOST_COLUMNS,
    gather,
    new_tile,
    product,
    row_major,
    scatter,
    zero_tile,
)
from phaseless_engine.devices.doubles import Window
from phaseless_engine.model.arrays import Array

_FIELDS = 24  # in one pass: enough to fill the loops of a product, and few enough for Y to stay in cache
_GROUP = 4  # columns of the walker that are transformed together, one in each of the accumulators a to d


class SparseWindow(NamedTuple):
    """A `Window` whose vectors are one matrix in compressed rows, which run over passes, orbitals, then fields."""

    pointers: Array
    columns: Array
    values: Array
    rows: int
    inactive: int
    particles_per_hole: Array


def sparse_windows(windows: Sequence[Window], real: np.dtype[Any]) -> tuple[SparseWindow, ...]:
    return tuple(_sparse(window, real) for window in windows)


def _sparse(window: Window, real: np.dtype[Any]) -> SparseWindow:
    fields, rows, size = window.vectors.shape
    whole_passes = np.pad(window.vectors.astype(real), ((0, -fields % _FIELDS), (0, 0), (0, 0)))
    matrix = whole_passes.reshape(-1, _FIELDS, rows, size).swapaxes(1, 2).reshape(-1, size)
    # What symmetry forbids is zero, or smaller than the rounding of the largest element.
    present = np.abs(matrix) > np.abs(matrix).max(initial=0) * np.finfo(real).eps / 4
    return SparseWindow(
        pointers=np.append(0, present.sum(axis=1).cumsum()).astype(np.uint64),
        columns=np.broadcast_to(np.arange(size, dtype=np.uint16), matrix.shape)[present],
        values=matrix[present],
        rows=rows,
        inactive=window.inactive,
        particles_per_hole=np.array(window.particles_per_hole, np.int64),
    )


@kernel
def _half_transform(window: SparseWindow, part: int, walker: Array, n: int, half: Array) -> None:
    """half[p, γ, i] = Σ_q L_γpq φ_qi, for the active columns i.

    A group may run past the last column. It then writes to the next row, which comes later, or to spare room.
    """
    pointers, columns, values = window.pointers, window.columns, window.values
    size, holes, rows = VECTOR_BYTES // walker.itemsize, len(window.particles_per_hole), window.rows * _FIELDS
    for row in range(rows):
        at = np.uint64(part * rows + row)
        for first in range(0, holes, _GROUP):
            a = b = c = d = constant(walker, 0.0)
            for term in range(pointers[at], pointers[at + np.uint64(1)]):
                value, source = values[term], (np.int64(columns[term]) * n + window.inactive + first) * size
                a = plus_scaled(a, value, load(walker, source))
                b = plus_scaled(b, value, load(walker, source + size))
                c = plus_scaled(c, value, load(walker, source + 2 * size))
                d = plus_scaled(d, value, load(walker, source + 3 * size))
            target = (row * holes + first) * size
            store(half, target, a)
            store(half, target + size, b)
            store(half, target + 2 * size, c)
            store(half, target + 3 * size, d)


@kernel
def _excite(
    window: SparseWindow, part: int, walker: Array, work: tuple[Array, Array], panels: Array, e: int
) -> int:
    """Y for one pass and one sector, written to `panels` from excitation e on. Returns the next excitation."""
    size, holes = VECTOR_BYTES // walker.itemsize, len(window.particles_per_hole)
    n, line, (half, excited) = window.inactive + holes, _FIELDS * holes, work
    _half_transform(window, part, walker, n, half)
    # excited[a, γ, i] = half[a, γ, i] − Σ_j Z_aj half[j, γ, i]
    elements = row_major(window.rows, n)[n:]
    product(walker, elements, half, half[n * line * size :], -1.0, excited, line)
    for hole in range(holes):
        for particle in range(window.particles_per_hole[hole]):
            source, target = particle * line + hole, _place_in_panels(e, 0)
            for field in range(_FIELDS):
                value = load(excited, (source + field * holes) * size)
                store(panels, (target + field * MOST_COLUMNS) * size, value)
            e += 1
    return e


@kernel
def _place_in_panels(e: int, field: int) -> int:
    """Y is kept in panels (γ, a few e), each as wide as the widest product."""
    panel, column = e // MOST_COLUMNS, e % MOST_COLUMNS
    return (panel * _FIELDS + field) * MOST_COLUMNS + column


@kernel
def integrals(windows: tuple[SparseWindow, ...], batches: tuple[Array, ...], count: int, out: Array) -> None:
    """For `count` excitations. Only the lower triangle is summed, in a strip of columns for each panel of Y."""
    size, wide, panel = VECTOR_BYTES // out.itemsize, MOST_COLUMNS, _FIELDS * MOST_COLUMNS
    strips = (count + wide - 1) // wide
    passes = (len(windows[0].pointers) - 1) // (windows[0].rows * _FIELDS)
    walker_room = half_room = 0
    for sector in range(len(windows)):
        holes = len(windows[sector].particles_per_hole)
        walker_room = max(walker_room, len(batches[sector]) + _GROUP)
        half_room = max(half_room, windows[sector].rows * _FIELDS * holes + _GROUP)
    walkers, panels = zero_tile(out, len(windows) * walker_room), zero_tile(out, strips * panel)
    work = new_tile(out, half_room), new_tile(out, half_room)
    # A product cannot add in place, so each pass reads one of these and writes the other.
    sums, following = new_tile(out, strips * count * wide), new_tile(out, strips * count * wide)
    index = np.empty((count, _FIELDS), np.int32)
    for e in range(count):
        for field in range(_FIELDS):
            index[e, field] = _place_in_panels(e, field)

    for first in range(0, out.shape[1], size):
        for sector in range(len(windows)):
            gather(batches[sector], first, 0, len(batches[sector]), walkers, sector * walker_room)
        sums[:] = 0
        for part in range(passes):
            e = 0
            for sector in range(len(windows)):
                if len(windows[sector].particles_per_hole):
                    walker = walkers[sector * walker_room * size :]
                    e = _excite(windows[sector], part, walker, work, panels, e)
            # sums[e, e'] += Σ_γ Y_γe Y_γe', from the diagonal down
            for strip in range(strips):
                at, right = (strip * count + strip * wide) * wide * size, panels[strip * panel * size :]
                product(panels, index[strip * wide :], right, sums[at:], 1.0, following[at:], wide)
            sums, following = following, sums
        for e in range(count):
            for other in range(count):
                row, column = max(e, other), min(e, other)
                place = (column // wide * count + row) * wide + column % wide
                scatter(sums, place, out, first, e * count + other, 1)
