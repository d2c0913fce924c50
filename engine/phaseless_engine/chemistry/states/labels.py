"""The names of the irreps, as a note in the integral file of a PySCF object. Other files only number them."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from phaseless_engine.chemistry.space import NUMBERED_IRREPS
from phaseless_engine.formats import hdf5

# A file holds places in this list, so it may only grow at its end.
_NAMES = (
    "A", "B", "A'", 'A"', "Ag", "Bg", "Au", "Bu", "A1", "A2",
    "B1", "B2", "B3", "B1g", "B2g", "B3g", "B1u", "B2u", "B3u",
)  # fmt: skip
_OF_IRREPS, _OF_CORE = "phaseless/irrep_names", "phaseless/core_irreps"


class Labels(NamedTuple):
    irreps: Mapping[str, int]
    core_irreps: tuple[int, ...]  # of the orbitals that were frozen before the file was written


def write(path: Path, labels: Labels) -> None:
    if labels.irreps and labels.irreps.keys() <= set(_NAMES):
        with h5py.File(path, "a") as file:
            file[_OF_IRREPS] = [(_NAMES.index(name), number) for name, number in labels.irreps.items()]
            file[_OF_CORE] = np.bincount(np.array(labels.core_irreps, int), minlength=8)


def read(path: Path) -> Labels:
    if hdf5.is_hdf5(path):
        with hdf5.open_archive(path) as archive:
            if _OF_IRREPS in archive:
                rows = archive.integers(_OF_IRREPS, (min(8, archive.shape(_OF_IRREPS, 2)[0]), 2)).tolist()
                core = np.repeat(np.arange(8), archive.integers(_OF_CORE, (8,)).clip(0, 10**4))
                return Labels({_NAMES[n % len(_NAMES)]: irrep % 8 for n, irrep in rows}, tuple(core.tolist()))
    return Labels(dict(NUMBERED_IRREPS), ())
