"""The prepared input, which is all that sampling needs, and its HDF5 form."""

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from phaseless.results import Preparation
from phaseless_engine.model import storage
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.share import CcsdShare
from phaseless_engine.model.wavefunctions import DeterminantList, Wavefunction

FORMAT = "phaseless-prepared"
VERSION = 2  # adds the guide, partners and the CCSD trial; a file of version 1 is read as it is


class Dipole(NamedTuple):
    """The dipole moment is constant + Σ_pq integrals_pq D_pq, for the spin-summed density matrix D.

    It is in atomic units, along the axes and about the origin of the user's coordinates.
    """

    integrals: Real  # (3, M, M), with the electron's negative charge
    constant: Real  # (3,): the nuclei and the frozen core


@dataclass(frozen=True, eq=False)
class Prepared:
    """A Hamiltonian, a trial in its basis, and what is known of them before sampling."""

    hamiltonian: Hamiltonian
    trial: Wavefunction
    summary: Preparation
    dipole: Dipole | None = None
    #: (basis functions, frozen core + M), the core first, in PySCF's order and the user's axes. None for a file.
    orbitals: Real | None = None
    #: What guides the walk, where that is not the trial, which then only measures it.
    guide: Wavefunction | None = None
    #: Systems to be walked with the same fields. Their Hamiltonians' fields are aligned with this one's.
    partners: tuple["Prepared", ...] = ()
    #: Short lists for the lower states that the walk could sink into, and last for its own. See `method.collapse`.
    watched: tuple[DeterminantList, ...] = ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file. Equal inputs give equal bytes."""
        with storage.created(path, FORMAT, VERSION) as file:
            self._write_into(file)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Prepared":
        """Reads the file, or raises `CheckpointError` if it is damaged or of another version."""
        with storage.opened(path, FORMAT, VERSION) as file:
            return cls._read_from(file)

    def _write_into(self, group: Any) -> None:
        hamiltonian = storage.values(self.hamiltonian)
        hamiltonian["cholesky_vectors"] = _pack(self.hamiltonian)
        group.attrs["trial"] = type(self.trial).__name__
        summary = storage.as_bytes(self.summary)
        contents = {"summary": summary, "hamiltonian": hamiltonian, "trial": storage.values(self.trial)}
        optional = {"dipole": self.dipole and self.dipole._asdict(), "orbitals": self.orbitals}
        if self.guide:
            group.attrs["guide"], contents["guide"] = type(self.guide).__name__, storage.values(self.guide)
        if self.watched:
            contents["watched"] = tuple(map(storage.values, self.watched))
        storage.write(
            group, contents | {name: value for name, value in optional.items() if value is not None}
        )
        for index, partner in enumerate(self.partners):
            partner._write_into(group.create_group(f"partners/{index}"))

    @classmethod
    def _read_from(cls, group: Any) -> "Prepared":
        kinds = {kind.__name__: kind for kind in (*get_args(Wavefunction), CcsdShare)}
        contents = {name: storage.read(child) for name, child in group.items() if name != "partners"}
        partners = group.get("partners", {})
        return cls(
            _unpack(contents["hamiltonian"]),
            kinds[group.attrs["trial"]](**contents["trial"]),
            Preparation.model_validate_json(contents["summary"].tobytes()),
            Dipole(**contents["dipole"]) if "dipole" in contents else None,
            contents.get("orbitals"),
            kinds[group.attrs["guide"]](**contents["guide"]) if "guide" in group.attrs else None,
            tuple(cls._read_from(partners[str(index)]) for index in range(len(partners))),
            watched=tuple(DeterminantList(**each) for each in contents.get("watched", ())),
        )


def _pack(hamiltonian: Hamiltonian) -> tuple[Real, ...]:
    """For each irrep of the fields, the lower-triangle elements that symmetry allows."""
    blocks = []
    for irrep in np.unique(hamiltonian.field_irreps):
        rows, columns = _pairs(hamiltonian, irrep)
        members = np.flatnonzero(hamiltonian.field_irreps == irrep)
        blocks.append(hamiltonian.cholesky_vectors[members[:, None], rows, columns])
    return tuple(blocks)


def _unpack(values: dict[str, Any]) -> Hamiltonian:
    vectors = np.zeros((len(values["field_irreps"]), *values["one_body"].shape))
    hamiltonian = replace(Hamiltonian(**values), cholesky_vectors=vectors)
    for irrep, block in zip(np.unique(hamiltonian.field_irreps), values["cholesky_vectors"], strict=True):
        rows, columns = _pairs(hamiltonian, irrep)
        members = np.flatnonzero(hamiltonian.field_irreps == irrep)[:, None]
        vectors[members, rows, columns] = vectors[members, columns, rows] = block
    return hamiltonian


def _pairs(hamiltonian: Hamiltonian, irrep: int) -> tuple[Any, ...]:
    return np.nonzero(np.tril((hamiltonian.orbital_irreps[:, None] ^ hamiltonian.orbital_irreps) == irrep))
