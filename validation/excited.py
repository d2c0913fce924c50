"""Excitation and ionization energies against the full CI of the QUEST database.

python -m validation.excited run [START...]     such as ionization/ or excitation/H2O; run it again to go on
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from phaseless import Client, StudyResult
from phaseless.results import Estimate
from phaseless.studies.units import PER_HARTREE, converted
from validation.case import Case
from validation.references import dataset

RESULTS = Path(__file__).with_name("excited.json")

_COMMON = {"basis": "aug-cc-pvdz"}
_TARGET = "0.015 eV"


def cases() -> Iterator[Case]:
    for name, system in dataset("quest_ionization").items():
        cation = system.molecule | {"charge": 1, "multiplicity": 2}
        species = [{"coefficient": -1, "molecule": system.molecule}, {"coefficient": 1, "molecule": cation}]
        study = {"study": "reaction", "electrons": 1, "species": species, "target_error": _TARGET}
        yield Case(f"ionization/{name}", study | {"common": _COMMON})


def run(starts: list[str]) -> None:
    """One study at a time, each stored as it ends. The server finds again what was begun at this commit."""
    commit = subprocess.check_output(["git", "describe", "--always", "--dirty"], text=True).strip()
    with Client() as client:
        for case in cases():
            if case.name.startswith(tuple(starts or [""])) and case.name not in load():
                result = client.submit(case.submission(), idempotency_key=f"{case.name} {commit}").wait()
                assert isinstance(result, StudyResult)
                stored = load() | {case.name: {"commit": commit, **_outcome(result)}}
                lines = (
                    f"{json.dumps(name)}: {json.dumps(stored[name], ensure_ascii=False)}" for name in stored
                )
                RESULTS.with_suffix(".new").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
                RESULTS.with_suffix(".new").replace(RESULTS)
                print(case.name, stored[case.name], flush=True)


def load() -> dict[str, Any]:
    return json.loads(RESULTS.read_text("utf-8")) if RESULTS.exists() else {}


def _outcome(result: StudyResult) -> dict[str, Any]:
    rows = [
        {
            "state": str(getattr(part, "state", None) or ""),
            "energy": _in_electronvolts(part.energy),
            "bias": part.bias and round(part.bias * PER_HARTREE["eV"], 4),
            **{method: round(energy * PER_HARTREE["eV"], 4) for method, energy in part.compare.items()},
        }
        for part in result.points or [result]
    ]
    trials = sorted({member.subject.trial for member in result.members if member.subject})
    return {"rows": rows, "trials": trials, "warnings": result.warnings}


def _in_electronvolts(energy: Estimate | None) -> list[float]:
    assert energy is not None
    shown = converted(energy, "eV")
    return [round(shown.mean, 4), round(shown.error, 4)]


if __name__ == "__main__":
    run(sys.argv[2:])
