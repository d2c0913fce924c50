"""Excitation and ionization energies against the full CI of the QUEST database.

python -m validation.excited run [START...]     such as ionization/ or excitation/H2O; run it again to go on
    python -m validation.excited page               brings the tables of docs/reference/excited-states.md up to date
"""

import json
import re
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from phaseless import Client, StudyResult
from phaseless.results import Estimate
from phaseless.studies.results import Point
from phaseless.studies.units import PER_HARTREE, converted
from validation.case import Case
from validation.references import dataset

RESULTS = Path(__file__).with_name("excited.json")

PAGE = Path(__file__).parent.parent / "docs/reference/excited-states.md"

_TABLE = re.compile(r"(<!-- cases: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_COMMON = {"basis": "aug-cc-pvdz"}
_TARGET = "0.015 eV"
# The second table has what a molecule too large for selected CI would get.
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
            keys = map(str.split, system.values)
            states = [
                {"multiplicity": int(spin), "irrep": irrep, "root": int(root)} for spin, irrep, root in keys
            ]
            common = _COMMON | {"molecule": system.molecule, "trial": trial, "compare": ["eom-ccsd"]}
            study = {"study": "excitation", "states": states, "target_error": _TARGET}
            yield Case(f"{table}/{name}", study | {"common": common})


@app.command()
def run(starts: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """One study at a time, each stored as it ends. The server finds again what was begun at this commit."""
    commit = subprocess.check_output(["git", "describe", "--always"], text=True).strip()
    with Client() as client:
        for case in cases():
            if case.name.startswith(tuple(starts or [""])) and case.name not in load():
                result = client.submit(case.submission(), idempotency_key=f"{case.name} {commit}").wait(
                    progress=False
                )
                assert isinstance(result, StudyResult)
                stored = load() | {case.name: {"commit": commit, **_outcome(result)}}
                lines = (
                    f"{json.dumps(name)}: {json.dumps(stored[name], ensure_ascii=False)}" for name in stored
                )
                RESULTS.with_suffix(".new").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
                RESULTS.with_suffix(".new").replace(RESULTS)
                print(case.name, stored[case.name], flush=True)


@app.command()
def page() -> None:
    """Bring the tables of docs/reference/excited-states.md up to date with the results."""
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")


def filled(text: str) -> str:
    return _TABLE.sub(lambda match: match[1] + _table(match[2]) + match[3], text)


def _table(title: str) -> str:
    """Of the cases that have been run."""
    stored, ionization = load(), title == "ionization"
    rows, errors, theirs = [], [], []
    for name, system in dataset("quest_ionization" if ionization else "quest").items():
        found = stored.get(f"{title}/{name}", {}).get("rows", ())
        for row, exact in zip(found, system.values.values(), strict=bool(found)):
            mean, error = row["energy"]
            errors.append(mean - exact.mean)
            cells = [
                f"{name} {row['state']}".strip(),
                f"{exact.mean:.3f}",
                str(Estimate(mean=mean, error=error)),
            ]
            cells += [f"{errors[-1]:+z.3f}", f"{row['bias']:.3f}"]
            if not ionization:
                theirs.append(row["eom-ccsd"] - exact.mean)
                cells.append(f"{theirs[-1]:+z.3f}")
            rows.append(cells)
    if not rows:
        return "None has been run yet.\n"
    head = ["eV", "Full CI", "AFQMC", "Its error", "Stated bias", *["EOM-CCSD's error"] * (not ionization)]
    lines = "".join(f"| {' | '.join(line)} |\n" for line in (head, ["---"] * len(head), *rows))
    summary = f"Over these {len(errors)}, the mean absolute error is {_sizes(errors)}."
    return f"{lines}\n{summary}{f' For EOM-CCSD it is {_sizes(theirs)}.' if theirs else ''}\n"


def _sizes(errors: list[float]) -> str:
    sizes = list(map(abs, errors))
    return f"{fmean(sizes):.3f} eV and the largest {max(sizes):.3f}"


def load() -> dict[str, Any]:
    return json.loads(RESULTS.read_text("utf-8")) if RESULTS.exists() else {}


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
    return {"rows": rows, "trials": trials, "warnings": result.warnings}


def _in_electronvolts(energy: Estimate | None) -> list[float]:
    assert energy is not None
    shown = converted(energy, "eV")
    return [round(shown.mean, 4), round(shown.error, 4)]


if __name__ == "__main__":
    app()
