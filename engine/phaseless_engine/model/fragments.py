"""A molecule in local fragments: as it is cut, and once each fragment is prepared."""

import os
from dataclasses import dataclass

from phaseless.results import Preparation
from phaseless_engine.model import storage
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.prepared import Prepared

FORMAT = "phaseless-partition"
VERSION = 1


@dataclass(frozen=True, eq=False)
class Cut:
    """The M orbitals that a fragment is sampled in: the doubly occupied, the singly occupied, then the virtual."""

    orbitals: Real  # (basis functions, M)
    fock: Real  # (M, M): the whole molecule's, averaged over the spins
    projector: Real  # (M, M): the fragment's share of the occupied orbitals


@dataclass(frozen=True, eq=False)
class Partition:
    """All that the fragments' own preparations need, besides the spec. The summary lists them, in this order."""

    summary: Preparation
    cuts: tuple[Cut, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        with storage.created(path, FORMAT, VERSION) as file:
            cuts = tuple(map(storage.values, self.cuts))
            storage.write(file, {"summary": storage.as_bytes(self.summary), "cuts": cuts})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Partition":
        with storage.opened(path, FORMAT, VERSION) as file:
            contents = storage.read(file)
            summary = Preparation.model_validate_json(contents["summary"].tobytes())
            return cls(summary, tuple(Cut(**cut) for cut in contents["cuts"]))


@dataclass(frozen=True, eq=False)
class Fragmented:
    """The prepared input of each fragment, and the summary of the whole molecule."""

    summary: Preparation
    fragments: tuple[Prepared, ...]
