"""From what a user hands over, a file or a mapping or keywords, to a validated spec of a job or a study."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from phaseless import capture, objects
from phaseless.errors import InputError, NotFoundError
from phaseless.results import Upload
from phaseless.spec import UPLOAD_ID, JobSpec, parse, parse_spec, reading
from phaseless.spec.shorthand import (
    Fields,
    all_file_slots,
    anchored,
    from_keywords,
    is_smiles,
    merged,
    plain_values,
)
from phaseless.spec.values import LONGEST_TITLE, shown
from phaseless.studies.spec import StudySpec
from phaseless.transport import Transport


@contextmanager
def gathered(source: object, keywords: Mapping[str, Any]) -> Iterator[JobSpec | StudySpec]:
    """The spec that `source` and `keywords` state together. Its files exist until the block ends."""
    with ExitStack() as scratch:
        yield _load(source, keywords, scratch)


def load(source: str | os.PathLike[str], keywords: Mapping[str, Any]) -> JobSpec | StudySpec:
    """The spec in a file, with `keywords` taking over. Its paths are absolute, and readable."""
    with gathered(source, keywords) as spec:
        return spec


def _load(source: object, keywords: Mapping[str, Any], scratch: ExitStack) -> JobSpec | StudySpec:
    folder, origin = Path(), None
    if is_smiles(source):
        source = {"name": str(source).partition(":")[2].strip()[:LONGEST_TITLE], "molecule": source}
    elif isinstance(source, str | os.PathLike):
        origin = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        folder, source = origin.parent, reading.read(origin)
    elif objects.is_molecule(source):
        if any(keywords.get(key) is not None for key in ("molecule", "geometry")):
            raise InputError("cannot be given beside an object that holds the molecule", "molecule")
        source = {"molecule": source}
    if not isinstance(source, Mapping | BaseModel | None):
        expected = "a file name, a spec, a molecule or a PySCF object"
        raise InputError(f"Expected {expected}, not a {type(source).__name__}.")
    fields, keywords = plain_values(source or {}), plain_values(keywords)
    spec = (_study if "study" in {**fields, **keywords} else _job)(fields, folder, keywords, scratch)
    paths = [_readable(field, table[key]) for field, table, key in all_file_slots(spec.model_dump())]
    # The server sees only hashes, so a file's name is worth keeping as the job's.
    if spec.name is None and (origin := origin or next(filter(None, paths), None)):
        name = "".join(filter(str.isprintable, origin.stem))[:LONGEST_TITLE]
        return spec.model_copy(update={"name": name})
    return spec


def _job(fields: Fields, folder: Path, keywords: Mapping[str, Any], scratch: ExitStack) -> JobSpec:
    job = merged(anchored(fields, folder), anchored(from_keywords(keywords), Path()))
    job = capture.written_out(job, scratch, {})
    if isinstance(job.get("basis"), dict) and job["basis"].keys() == {"name"}:
        name = job["basis"]["name"]
        job["basis"] = name if isinstance(name, str) else job["basis"]
    return parse_spec(job)


def _study(fields: Fields, folder: Path, keywords: Mapping[str, Any], scratch: ExitStack) -> StudySpec:
    own = {key: value for key, value in keywords.items() if key in StudySpec.model_fields}
    members = from_keywords({key: value for key, value in keywords.items() if key not in own})
    if "study" not in fields:  # a geometry or a job's spec, made a study by the keywords
        fields = {"common": fields}
    study = {**_anchored_study(fields, folder), **_anchored_study(own, Path())}
    if isinstance(study.get("common", {}), dict):
        study["common"] = merged(study.get("common", {}), anchored(members, Path()))
        study = _with_objects_written_out(study, scratch)
    return parse(StudySpec, study)


def _with_objects_written_out(study: Fields, scratch: ExitStack) -> Fields:
    def written_out(part: Any, place: str, inherited: Fields) -> Any:
        if not isinstance(part, dict):
            return part
        fields = {key: value for key, value in part.items() if key != "coefficient"}
        try:
            written = capture.written_out(fields, scratch, inherited)
        except InputError as error:
            raise error.within(place) from error
        return written | {key: value for key, value in part.items() if key not in fields}

    written = {**study, "common": written_out(study["common"], "common", {})}
    if isinstance(study.get("species"), list):
        written["species"] = [
            written_out(part, f"species.{index}", written["common"])
            for index, part in enumerate(study["species"])
        ]
    return written


def _anchored_study(fields: Fields, folder: Path) -> Fields:
    def anchor(part: object) -> object:
        return anchored(part, folder) if isinstance(part, dict) else part

    study = dict(fields)
    if "common" in study:
        study["common"] = anchor(study["common"])
    if isinstance(study.get("species"), list):
        study["species"] = [anchor(_species_table(species)) for species in study["species"]]
    if isinstance(study.get("bases"), list):
        study["bases"] = [anchored({"basis": basis}, folder)["basis"] for basis in study["bases"]]
    for key in study.keys() & {"sampled_basis", "core_basis"}:
        study[key] = anchored({"basis": study[key]}, folder)["basis"]
    return study


def _species_table(species: object) -> object:
    """A species may be a pair of its coefficient and its molecule."""
    if isinstance(species, list) and len(species) == 2 and isinstance(species[0], int | float):
        return {"coefficient": species[0], "molecule": species[1]}
    return species


def _readable(field: str, name: str) -> Path | None:
    if UPLOAD_ID.fullmatch(name):
        return None
    path = Path(name)
    try:
        # A pipe cannot be read twice, once for its hash and once to send it.
        if path.exists() and not path.is_file():
            raise InputError(f"{name} is not a regular file", field)
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}", field) from error
    except ValueError as error:
        raise InputError(f"{shown(name)} cannot be the name of a file", field) from error
    return path


def for_the_wire(spec: JobSpec | StudySpec, upload: Callable[[Path], str]) -> Fields:
    """The spec as JSON values, with its files uploaded."""
    document = spec.model_dump(mode="json", exclude_none=True, exclude=getattr(spec, "left_open", None))
    for field, table, key in all_file_slots(document):
        if path := _readable(field, table[key]):
            try:
                table[key] = upload(path)
            except InputError as error:
                raise InputError(error.message, field) from error
    return document


def upload(transport: Transport, path: Path) -> str:
    """Sends a file, unless the server has it from this user already, and returns its id."""
    with path.open("rb") as file:
        upload_id = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
    try:
        transport.request("HEAD", f"/v1/files/{upload_id}")
    except NotFoundError:
        # With the length stated, a server can refuse too large a file before it is sent.
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(path.stat().st_size)}
        return transport.read(Upload, transport.request("POST", "/v1/files", upload=path, headers=headers)).id
    return upload_id
