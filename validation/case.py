"""One row of the suite, and what a run of it gave."""

import json
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from phaseless.results import Estimate
from phaseless.spec.shorthand import all_file_slots
from phaseless.studies.units import Unit
from validation.records import Records

RESULTS = Path(__file__).with_name("results.json")


@dataclass(frozen=True)
class Case:
    """`published` is an AFQMC value with a like trial, or the best one for a default job.

    It and `exact` are in `unit`. The part of `name` before its last slash is the table that it stands in.
    """

    name: str
    spec: dict[str, Any]
    published: Estimate | None = None
    exact: Estimate | None = None
    unit: Unit = "hartree"
    coupled_cluster: float | None = None  # a published CCSD(T) value

    def submission(self) -> dict[str, Any]:
        """The spec with its name, and a seed that follows from the name, so that none is ever picked."""
        spec: dict[str, Any] = json.loads(json.dumps({"name": self.name, **self.spec}))
        seeded = spec if "study" in spec else spec.setdefault("sampling", {})
        seeded["seed"] = zlib.crc32(self.name.encode()) // 2
        return spec

    def files(self) -> list[str]:
        return sorted({table[key] for _, table, key in all_file_slots(self.spec)})


class Point(BaseModel):
    """Of a scan: AFQMC and CCSD(T) less the reference."""

    x: float
    deviation: Estimate
    coupled_cluster: float | None = None


class Outcome(BaseModel):
    """In the case's unit. `value` is the energy, or a scan's non-parallelity error."""

    value: Estimate
    core_seconds: float | None = None  # left out where the job shared its core
    bias: float | None = None
    coupled_cluster: float | None = None
    determinants: int | None = None
    points: list[Point] = []
    warnings: list[str] = []


def separation(first: Estimate, second: Estimate) -> float:
    """In combined standard errors. Published values have five decimals at most, so none counts as sharper."""
    return abs(first.mean - second.mean) / max(math.hypot(first.error, second.error), 5e-6)


def load(path: Path) -> dict[str, Outcome]:
    return TypeAdapter(dict[str, Outcome]).validate_json(path.read_bytes()) if path.exists() else {}


def record(path: Path, name: str, outcome: Outcome) -> None:
    Records(path).add(name, outcome.model_dump(mode="json", exclude_defaults=True))
