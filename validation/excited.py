"""Excitation and ionization energies against the full CI of the QUEST database.

python -m validation.excited run [START...]     such as ionization/ or excitation/H2O; run it again to go on
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from phaseless import Client, StudyResult
from phaseless.results import Estimate
from phaseless.studies.results import Point
from phaseless.studies.units import PER_HARTREE, converted
from validation.case import Case
from validation.records import Records, commit
from validation.references import dataset

RESULTS = Path(__file__).with_name("excited.json")

_COMMON = {"basis": "aug-cc-pvdz"}
_TARGET = "0.015 eV"
# The second table has what a molecule too large for selected CI would get. It holds only water.
_TRIALS = {"excitation": {}, "coupled-cluster": {"treatment": "ccsd"}}

app = typer.Typer(add_completion=False)


def cases() -> Iterator[Case]:
    for name, system in dataset("quest_ionization").items():
        cation = system.molecule | {"charge": 1, "multiplicity": 2}
        species = [{"coefficient": -1, "molecule": system.molecule}, {"coefficient": 1, "molecule": cation}]
        study = {"study": "reaction", "electrons": 1, "species": species, "target_error": _TARGET}
        yield Case(f"ionization/{name}", study | {"common": _COMMON})
    for table, trial in _TRIALS.items():
        for name, system in dataset("quest").items():
            if trial and name != "H2O":
                continue
            keys = map(str.split, system.values)
            states = [
                {"multiplicity": int(spin), "irrep": irrep, "root": int(root)} for spin, irrep, root in keys
            ]
            common = _COMMON | {"molecule": system.molecule, "trial": trial, "compare": ["eom-ccsd"]}
            study = {"study": "excitation", "states": states, "target_error": _TARGET}
            yield Case(f"{table}/{name}", study | {"common": common})


@app.callback()
def main() -> None:
    """Excitation and ionization energies against full CI."""


@app.command()
def run(starts: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """One study at a time, each stored as it ends. The server finds again what was begun at this commit."""
    records = Records(RESULTS)
    with Client() as client:
        for case in cases():
            if case.name.startswith(tuple(starts or [""])):
                print(case.name, records.run(case.name, partial(_measure, client, case)), flush=True)


def _measure(client: Client, case: Case) -> dict[str, Any]:
    result = client.submit(case.submission(), idempotency_key=f"{case.name} {commit()}").wait(progress=False)
    assert isinstance(result, StudyResult)
    return _outcome(result)


def _outcome(result: StudyResult) -> dict[str, Any]:
    parts: Sequence[Point | StudyResult] = [*result.points] or [result]
    rows = [
        {
            "state": str(getattr(part, "state", None) or ""),
            "energy": _in_electronvolts(part.energy),
            "bias": part.bias and round(part.bias * PER_HARTREE["eV"], 4),
            **{method: round(energy * PER_HARTREE["eV"], 4) for method, energy in part.compare.items()},
        }
        for part in parts
    ]
    trials = sorted({member.subject.trial for member in result.members if member.subject})
    return {
        "rows": rows,
        "trials": trials,
        "warnings": result.warnings,
        "core_seconds": round(result.core_seconds),
    }


def _in_electronvolts(energy: Estimate | None) -> list[float]:
    assert energy is not None
    shown = converted(energy, "eV")
    return [round(shown.mean, 4), round(shown.error, 4)]


if __name__ == "__main__":
    app()
