"""Published geometries and energies. Each file in `data` names its source and its units."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from phaseless.results import Estimate


class Reference(NamedTuple):
    molecule: dict[str, Any]  # as a spec has it
    values: dict[str, Estimate]
    first_monomer: int | None

    @property
    def elements(self) -> list[str]:
        return [atom.split()[0] for atom in self.molecule["geometry"].split(";")]


@cache
def dataset(name: str) -> dict[str, Reference]:
    systems = json.loads((Path(__file__).with_name("data") / f"{name}.json").read_text("utf-8"))["systems"]
    return {
        system: Reference(
            entry["molecule"],
            {label: _estimate(value) for label, value in entry["values"].items()},
            entry.get("first_monomer"),
        )
        for system, entry in systems.items()
    }


def _estimate(value: float | list[float]) -> Estimate:
    mean, error = value if isinstance(value, list) else (value, 0)
    return Estimate(mean=mean, error=error)
