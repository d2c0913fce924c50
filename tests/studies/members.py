"""Studies laid out and combined without a server."""

from pathlib import Path

from phaseless.results import JobInfo
from phaseless.spec import parse
from phaseless.studies.combination import combine
from phaseless.studies.expansion import expand
from phaseless.studies.spec import StudySpec

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


def species(coefficient, geometry, **molecule):
    return {"coefficient": coefficient, "molecule": {"geometry": geometry, **molecule}}


ATOMIZATION = [species(-1, WATER), species(1, "O 0 0 0"), species(2, "H 0 0 0")]


def laid_out(study, geometry=None, common=None, **fields):
    base = {} if "bases" in fields else {"basis": "sto-3g"}
    base |= {"molecule": {"geometry": geometry}} if geometry else {}
    spec = parse(StudySpec, {"study": study, "seed": 1, "common": base | (common or {}), **fields})
    return spec, expand(spec, Path)


def combined(layout, energies, errors=None, **columns):
    """The findings if the members come back with these energies, and other fields of a job by member."""
    spec, expansion = layout
    jobs = [
        JobInfo(
            id=str(index),
            status="done",
            spec=member,
            blocks=100,
            energy=None if energy is None else {"mean": energy, "error": errors[index] if errors else 0.0},
            **{field: values[index] for field, values in columns.items()},
        )
        for index, (member, energy) in enumerate(zip(expansion.specs, energies, strict=True))
    ]
    return combine(spec, expansion.plan, jobs)
