"""The finished stages of a long preparation, kept in its checkpoint so that a crash does not repeat them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from phaseless_engine.model import saved_progress
from phaseless_engine.model.monitor import Monitor

VERSION = 1

Arrays = Mapping[str, Any]


class Stages:
    """`identity` is some numbers that tell this preparation's checkpoint from another's."""

    def __init__(self, monitor: Monitor, identity: Sequence[float]) -> None:
        self._monitor, self._identity = monitor, np.array([VERSION, *identity])
        self._arrays = saved_progress.unpacked(monitor.restore(), self._identity) or {}
        self._arrays.pop("identity", None)

    def result(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, or gave before the crash. Numbers and lists come back as arrays."""
        prefix = f"{name}: "
        if not any(key.startswith(prefix) for key in self._arrays):
            self._arrays |= {prefix + key: np.asarray(value) for key, value in compute().items()}
            self._monitor.save(saved_progress.packed(self._identity, **self._arrays))
        return {
            key.removeprefix(prefix): value for key, value in self._arrays.items() if key.startswith(prefix)
        }
