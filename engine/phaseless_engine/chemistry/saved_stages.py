"""A whole molecule's integrals and mean field, and its trial, kept as a checkpoint where they took long to make."""

import json
import time
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any, cast, get_args

import numpy as np

from phaseless.results import StateName
from phaseless_engine.chemistry.frozen_core import Valence
from phaseless_engine.chemistry.outline import Survey
from phaseless_engine.chemistry.posing import Posed
from phaseless_engine.chemistry.problem import Built, Problem
from phaseless_engine.chemistry.space import Space
from phaseless_engine.model import saved_progress, storage
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor, Silent
from phaseless_engine.model.prepared import Dipole
from phaseless_engine.model.wavefunctions import Wavefunction, occupied

VERSION = 1
_WORTH_KEEPING_SECONDS = 60.0
_RECORDS = {
    kind.__name__: kind
    for kind in (Posed, Space, Valence, Hamiltonian, Dipole, Built, StateName, *get_args(Wavefunction))
}


class Keeper(Silent):
    """The monitor of such a preparation. The checkpoints of the trial's builder go into the same file."""

    def __init__(self, monitor: Monitor, surveyed: Survey, needs_all_integrals: bool) -> None:
        self._monitor, self.threads = monitor, monitor.threads
        self._mol, self._needs_all_integrals = surveyed.outline.mol, needs_all_integrals
        self._identity = np.array([VERSION, surveyed.outline.orbitals, *surveyed.outline.electrons])
        self._inner = monitor.restore()
        self._arrays = saved_progress.unpacked(self._inner, self._identity) or {}
        if self._arrays:
            del self._arrays["identity"]
            self._inner = self._arrays.pop("inner").tobytes() or None

    def posed(self, pose: Callable[[], Posed]) -> Posed:
        """What `pose` gives, or gave before the crash."""
        if "posed" in self._arrays:
            posed: Posed = self._kept("posed")
            return posed._replace(space=replace(posed.space, mol=self._mol))
        start = time.monotonic()
        posed = pose()
        if time.monotonic() - start >= _WORTH_KEEPING_SECONDS:
            self._keep("posed", self._slim(posed))
        return posed

    def built(self, problem: Problem, build: Callable[[], Built]) -> Built:
        """What `build` gives, or gave before the crash in the very same orbitals."""
        filled = occupied(problem.reference.orbitals, problem.hamiltonian.electrons)
        orbitals = saved_progress.fingerprint(problem.hamiltonian, *filled)
        if "built" in self._arrays:
            earlier_orbitals, earlier = self._kept("built")
            if np.allclose(earlier_orbitals, orbitals, rtol=0, atol=saved_progress.TOLERANCE):
                return cast(Built, earlier)
        start = time.monotonic()
        built = build()
        if time.monotonic() - start >= _WORTH_KEEPING_SECONDS:
            self._keep("built", (orbitals, built))
        return built

    def report(self, message: str, fraction: float | None = None) -> None:
        self._monitor.report(message, fraction)

    def save(self, state: bytes) -> None:
        self._inner = state or None
        if self._arrays:
            state = saved_progress.packed(
                self._identity, inner=np.frombuffer(state, np.uint8), **self._arrays
            )
        self._monitor.save(state)

    def restore(self) -> bytes | None:
        return self._inner

    def _keep(self, stage: str, result: object) -> None:
        self._arrays[stage] = np.array(json.dumps(_outline(result, self._arrays)))
        self.save(self._inner or b"")

    def _kept(self, stage: str) -> Any:
        return _rebuilt(json.loads(self._arrays[stage].item()), self._arrays)

    def _slim(self, posed: Posed) -> Posed:
        hamiltonian = posed.space.hamiltonian
        if not self._needs_all_integrals:
            hamiltonian = replace(hamiltonian, cholesky_vectors=hamiltonian.cholesky_vectors[:0].copy())
        return posed._replace(space=replace(posed.space, mol=None, hamiltonian=hamiltonian))


def _outline(value: Any, arrays: dict[str, Any]) -> Any:
    """The value for JSON. Its arrays are added to `arrays`, and named in their place."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array {len(arrays)}"] = value
        return {"array": name}
    if type(value) in _RECORDS.values():
        fields = {key: _outline(each, arrays) for key, each in _fields(value).items()}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, tuple):
        return {"tuple": [_outline(each, arrays) for each in value]}
    return {"plain": value.item() if isinstance(value, np.generic) else value}


def _fields(record: Any) -> dict[str, Any]:
    if is_dataclass(record):
        return storage.values(record)
    return dict(record if isinstance(record, StateName) else record._asdict())


def _rebuilt(outline: Any, arrays: dict[str, Any]) -> Any:
    if "array" in outline:
        return arrays[outline["array"]]
    if "record" in outline:
        return _RECORDS[outline["record"]](
            **{key: _rebuilt(each, arrays) for key, each in outline["fields"].items()}
        )
    if "tuple" in outline:
        return tuple(_rebuilt(each, arrays) for each in outline["tuple"])
    return outline["plain"]
