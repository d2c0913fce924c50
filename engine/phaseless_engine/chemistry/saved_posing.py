"""A whole molecule's integrals, mean field and fields, kept as a checkpoint where they took long to make."""

import json
import time
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from phaseless_engine.chemistry.frozen_core import Valence
from phaseless_engine.chemistry.outline import Survey
from phaseless_engine.chemistry.posing import Posed
from phaseless_engine.chemistry.space import Space
from phaseless_engine.model import saved_progress, storage
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor, Silent
from phaseless_engine.model.prepared import Dipole
from phaseless_engine.model.wavefunctions import SingleDeterminant

VERSION = 1
_WORTH_KEEPING_SECONDS = 60.0
_RECORDS = {kind.__name__: kind for kind in (Posed, Space, Valence, Hamiltonian, SingleDeterminant, Dipole)}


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
        if self._arrays:
            posed: Posed = _rebuilt(json.loads(self._arrays["outline"].item()), self._arrays)
            return posed._replace(space=replace(posed.space, mol=self._mol))
        start = time.monotonic()
        posed = pose()
        if time.monotonic() - start >= _WORTH_KEEPING_SECONDS:
            self._arrays["outline"] = np.array(json.dumps(_outline(self._slim(posed), self._arrays)))
            self.save(self._inner or b"")
        return posed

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
        fields = storage.values(value) if is_dataclass(value) else value._asdict()
        return {
            "record": type(value).__name__,
            "fields": {key: _outline(each, arrays) for key, each in fields.items()},
        }
    return {"tuple" if isinstance(value, tuple) else "plain": value}


def _rebuilt(outline: Any, arrays: dict[str, Any]) -> Any:
    if "array" in outline:
        return arrays[outline["array"]]
    if "record" in outline:
        return _RECORDS[outline["record"]](
            **{key: _rebuilt(each, arrays) for key, each in outline["fields"].items()}
        )
    return tuple(outline["tuple"]) if "tuple" in outline else outline["plain"]
