"""A whole job in the caller's process: what the server and a worker do together, with nothing stored."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from pyscf import lib

from phaseless._fragments import with_energies
from phaseless._machine import usable_cores
from phaseless.errors import CalculationError
from phaseless.results import Block, JobInfo, Progress, with_truncation
from phaseless.spec import JobSpec
from phaseless.statistics import Analysis, analyse
from phaseless_engine import library, preflight
from phaseless_engine.chemistry import prepare
from phaseless_engine.model.monitor import Silent

Watcher = Callable[[JobInfo], object]

_LIBRARIES = ("phaseless", "pyscf", "numpy", "numba")
_SECONDS_BETWEEN_LOOKS = 1.0
_SHARE_FOR_LOOKS = 0.02  # of the time; each look analyses all blocks


class _OverBudget(Exception):
    pass


def run(spec: JobSpec, watcher: Watcher | None = None) -> tuple[JobInfo, list[Block]]:
    """The finished job and its blocks. `watcher` is shown the job now and then on the way."""
    checked = preflight.check(spec)
    job = _LocalJob(checked, watcher)
    return job.finish(), job.blocks


class _LocalJob(Silent):
    """It is the monitor of its own preparation."""

    def __init__(self, checked: preflight.Preflight, watcher: Watcher | None) -> None:
        self.spec = checked.spec
        # As many threads as PySCF uses, so that OMP_NUM_THREADS means what the user expects.
        self.threads = self.spec.resources.threads or min(lib.num_threads(), usable_cores())
        self.blocks: list[Block] = []
        self._device = "gpu" if self.spec.resources.device == "gpu" else "cpu"
        self._default_multiplicity = checked.size.default_multiplicity
        self._watcher = watcher
        self._warnings = list(checked.warnings)
        self._known: dict[str, Any] = {
            "id": "local",
            "name": self.spec.name,
            "provenance": {package: version(package) for package in _LIBRARIES} | {"device": self._device},
        }
        self._start, self._next_look = time.process_time(), 0.0

    def finish(self) -> JobInfo:
        prepared = prepare(self.spec, monitor=self)
        summary, sampling = prepared.summary, self.spec.sampling
        self._known |= dict(summary)
        self._warnings += summary.warnings
        if self._default_multiplicity and summary.default_multiplicity_warning:
            self._warnings.append(summary.default_multiplicity_warning)
        if not (self.spec.trial.is_sampled or summary.exact):
            return self._info("done", Analysis())
        timestep = sampling.chosen_timestep(summary.timestep)
        filled = {
            "timestep": timestep,
            "steps_per_block": sampling.block_steps(timestep),
            "streams": sampling.streams or 1,
            "seed": secrets.randbits(31) if sampling.seed is None else sampling.seed,
        }
        self.spec = self.spec.updated({f"sampling.{key}": value for key, value in filled.items()})

        analysis = Analysis()
        with suppress(_OverBudget):
            analysis = library.run(
                prepared,
                estimators=self.spec.estimators,
                device=self._device,
                threads=self.threads,
                on_block=self._take,
                **self.spec.sampling.model_dump(),
            )
        if self.blocks:
            analysis = analyse(self.blocks, self.spec)  # some of its advice needs the spec
        if analysis.failure:
            raise CalculationError(analysis.failure)
        if sampling.target_error and not analysis.reached(sampling.target_error):
            self._warnings.append("Stopped at the limit of blocks or core-hours, short of the target error.")
        return self._info("done", analysis)

    def report(self, message: str, fraction: float | None = None) -> None:
        if self._watcher:
            self._watcher(self._info("preparing", Analysis(), Progress(message=message, fraction=fraction)))

    def _take(self, block: Block) -> None:
        self.blocks.append(block)
        if (hours := self.spec.resources.max_core_hours) and self._core_seconds() > 3600 * hours:
            raise _OverBudget
        if self._watcher and (now := time.monotonic()) >= self._next_look:
            self._watcher(self._info("running", analyse(self.blocks, self.spec)))
            self._next_look = now + max(_SECONDS_BETWEEN_LOOKS, (time.monotonic() - now) / _SHARE_FOR_LOOKS)

    def _core_seconds(self) -> float:
        return time.process_time() - self._start

    def _info(self, status: str, analysis: Analysis, progress: Progress | None = None) -> JobInfo:
        state = {
            "status": status,
            "progress": progress,
            "fragments": with_energies(self._known.get("fragments", []), analysis),
            "bias": with_truncation(analysis.bias, self._known.get("virtual_correction")),
            "spec": self.spec,
            "blocks": len(self.blocks),
            "core_seconds": self._core_seconds(),
            "warnings": list(dict.fromkeys([*self._warnings, *analysis.warnings])),
        }
        return JobInfo.model_validate(self._known | vars(analysis) | state)
