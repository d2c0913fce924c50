"""What a job computes, for reports, pages and the rows of tables."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from phaseless.errors import InputError
from phaseless.results import JobInfo, Subject
from phaseless.spec import JobSpec

_WORDS_OF_A_SPECIES = 4  # the formula, charge, multiplicity and state


def subject_of(job: JobInfo) -> Subject:
    """The formula, charge, multiplicity, basis and trial. `str` of it is one line."""
    system, molecule = job.system, job.spec.molecule
    multiplicity = molecule.multiplicity if molecule else None
    if system:
        multiplicity = abs(system.electrons[0] - system.electrons[1]) + 1
    return Subject(
        formula=(system and system.formula) or _written_formula(job.spec),
        ghosts=system.ghosts if system else 0,
        charge=molecule.charge if molecule else None,
        multiplicity=multiplicity,
        state=str(job.state) if job.state else None,
        basis=_basis(job.spec),
        trial=str(job.trial.get("kind", job.spec.trial.kind)),
    )


def shared_fields(subjects: Iterable[Subject | None]) -> dict[str, Any]:
    """The columns of a row that sums several jobs. Where they differ, a column lists each one's value."""
    known = [subject for subject in subjects if subject]
    columns = {}
    for name in Subject.model_fields:
        values = [getattr(subject, name) for subject in known]
        columns[name] = values[0] if len(set(values)) == 1 else " | ".join(map(str, values)) or None
    return columns


def shared_line(subjects: Iterable[Subject | None]) -> str:
    """Several jobs in one line, such as "H2O singlet | O triplet | H doublet, charge 0, cc-pvdz, trial sci"."""
    distinct = [subject.words() for subject in dict.fromkeys(subjects) if subject]
    columns = list(zip(*distinct, strict=True))
    # What tells the species apart stays together, so that each formula is seen with its own charge and spin.
    varying = [place for place, column in enumerate(columns[:_WORDS_OF_A_SPECIES]) if len(set(column)) > 1]
    if varying:
        species = tuple(" ".join(filter(None, (words[place] for place in varying))) for words in distinct)
        columns = [
            species if place == varying[0] else column
            for place, column in enumerate(columns)
            if place not in varying[1:]
        ]
    parts = [dict.fromkeys(filter(None, column)) for column in columns]
    return ", ".join(" | ".join(part) for part in parts if part)


def _written_formula(spec: JobSpec) -> str | None:
    """For a job stored without a formula. An uploaded geometry is not at hand, so it gives none."""
    if spec.molecule is None or spec.molecule.geometry is None:
        return None
    from phaseless import geometry  # NumPy would slow the start of every command

    try:
        return geometry.resolve(spec.molecule, Path).formula
    except InputError:
        return None


def _basis(spec: JobSpec) -> str:
    table = spec.basis_table
    if table is None:
        return "integrals from a file"
    parts = [_names(table.name)] if table.name else []
    parts += ["basis from a file"] if table.file else []
    parts += [f"ECP {_names(table.ecp)}"] if table.ecp else []
    parts += ["ECP from a file"] if table.ecp_file else []
    return " + ".join(parts)


def _names(names: str | Mapping[str, str]) -> str:
    if isinstance(names, Mapping):
        return " / ".join(f"{element}: {name}" for element, name in names.items())
    return names
