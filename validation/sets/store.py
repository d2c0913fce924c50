"""The energies of the sets' jobs. A job is run once, whichever cases need it, and kept with the commit that made it."""

import hashlib
import json
import subprocess
from pathlib import Path
from typing import Any

from phaseless.results import JobInfo
from phaseless.spec import JobSpec
from phaseless_engine import local_job
from validation.records import Records

PATH = Path(__file__).with_name("energies.json")

_KEPT = {
    "system", "mean_field_energy", "energy", "difference", "partners", "bias", "basis_correction", "blocks", "compare",
    "compare_reference", "warnings", "core_seconds",
}  # fmt: skip


def key_of(spec: JobSpec) -> str:
    """What a job computes, and how precisely. Defaults are left out, so that a new key of the spec changes nothing."""
    ignored: dict[str, Any] = {"name": True, "sampling": {"seed"} if spec.trial.is_sampled else True}
    fields = spec.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:12]


class Store:
    """`files` is the folder of the basis and ECP files that specs name."""

    def __init__(self, path: Path = PATH, files: Path = Path()) -> None:
        self._records, self._files = Records(path), files
        self._entries, self._commit = self._records.read(), _commit()

    def find(self, spec: JobSpec) -> JobInfo | None:
        if (entry := self._entries.get(key_of(spec))) is None:
            return None
        known = {
            "id": key_of(spec),
            "status": "done",
            "spec": spec,
            "provenance": {"commit": entry["commit"]},
        }
        return JobInfo.model_validate(entry | known)

    def lacks(self, spec: JobSpec, resample: bool = False) -> bool:
        """With `resample`, a walk counts only if the present commit made it."""
        job = self.find(spec)
        return job is None or (resample and job.blocks > 0 and job.provenance["commit"] != self._commit)

    def located(self, spec: JobSpec) -> JobSpec:
        """The spec as it is run. Its seed follows from its key, so that none is ever picked."""
        paths = {field: str(self._files / name) for field, name in spec.files().items()}
        return spec.updated({**paths, "sampling.seed": int(key_of(spec), 16)})

    def run(self, spec: JobSpec) -> None:
        """In this process, so that the cost is its CPU time."""
        job, _ = local_job.run(self.located(spec))
        entry = job.model_dump(mode="json", include=_KEPT, exclude_defaults=True)
        entry |= {"core_seconds": round(job.core_seconds, 1), "commit": self._commit}
        entry["trial"] = {key: job.trial[key] for key in ("kind", "reference") if key in job.trial}
        self._records.merge({key_of(spec): {"name": spec.name, **entry}})
        self._entries = self._records.read()  # Another process may have added to the file meanwhile.


def _commit() -> str:
    """The last commit that changed the client or the engine, with a plus if they have changed since."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "client", "engine"]
        return subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
        ).stdout

    return (git("log", "-1", "--format=%h").strip() or "unknown") + "+" * bool(git("status", "--porcelain"))
