"""Stored results. Each stands in a JSON file under the name of its case, with the commit and processor that made it.

The benchmarks' files are in benchmarks/results, or in the folder that the variable BENCHMARK_RESULTS names.
A result marked `published` was not stored by a run, but taken over from the manual of its commit.
"""

import json
import os
import platform
import re
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "benchmarks/results"

Record = dict[str, Any]

_SOURCES = ("client", "engine", "server", "worker", "benchmarks/*.py", "validation/*.py")
#: A virtual machine calls them all "AMD EPYC". These are their families and first models.
_EPYC = {(25, 0): "Zen 3", (25, 16): "Zen 4", (26, 0): "Zen 5"}


class Records:
    """One file of results. Several processes may add to it at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._origin = {"commit": commit(), "processor": processor()}

    @classmethod
    def of(cls, benchmark: str) -> "Records":
        return cls(Path(os.environ.get("BENCHMARK_RESULTS", FOLDER), f"{benchmark}.json"))

    def read(self) -> dict[str, Record]:
        return read(self.path)

    def add(self, name: str, result: Mapping[str, Any]) -> None:
        self.merge({name: self._origin | dict(result)})

    def run(self, name: str, measure: Callable[[], Mapping[str, Any]]) -> Record:
        """The case's result. It is measured now unless a run has stored it, so a benchmark goes on where it stopped."""
        known = self.read().get(name)
        if known is None or known.get("published"):
            self.add(name, measure())
        return self.read()[name]

    def merge(self, records: Mapping[str, Record]) -> None:
        """Add or replace these, which name their own commits. The file has a line for each case."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self.path.with_suffix(".lock")):
            lines = (
                f"{json.dumps(name, ensure_ascii=False)}: {json.dumps(record, ensure_ascii=False)}"
                for name, record in (self.read() | dict(records)).items()
            )
            self.path.with_suffix(".new").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
            self.path.with_suffix(".new").replace(self.path)


def read(path: Path) -> dict[str, Record]:
    records: dict[str, Record] = json.loads(path.read_bytes()) if path.exists() else {}
    return records


def commit() -> str:
    """The commit that is checked out, with a plus if the sources differ from it."""

    def git(*arguments: str) -> str:
        return subprocess.run(
            ["git", *arguments], cwd=ROOT, capture_output=True, text=True, check=False
        ).stdout

    changed = git("status", "--porcelain", "--", *_SOURCES)
    return (git("rev-parse", "--short", "HEAD").strip() or "unknown") + "+" * bool(changed)


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    facts = dict(re.findall(r"(.+?)\s*: (.+)", listing.read_text())) if listing.exists() else {}
    name: str = facts.get("model name", platform.machine())
    if name == "AMD EPYC" and (core := _EPYC.get((int(facts["cpu family"]), int(facts["model"]) // 16 * 16))):
        return f"{name} ({core})"
    return name
