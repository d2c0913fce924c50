"""The form that takes a whole spec, of a job or a study, as text."""

from phaseless.errors import InputError
from phaseless.spec import UPLOAD_ID, JobSpec, parse, reading
from phaseless.spec.shorthand import all_file_slots
from phaseless.spec.values import shown
from phaseless.studies.spec import StudySpec
from phaseless_server.dashboard.forms import Control, Filled

_EXAMPLE = """study = "reaction"
name = "H2 dissociation"
target_error = "0.2 kcal/mol"
display_unit = "kcal/mol"

[common]
basis = "cc-pvtz"

[[species]]
coefficient = -1
molecule = { geometry = "H 0 0 0; H 0 0 0.74" }

[[species]]
coefficient = 2
molecule = { geometry = "H 0 0 0" }"""

CONTROLS = (
    Control("spec", "Spec", "TOML or JSON, as for phaseless run.", "area", placeholder=_EXAMPLE),
    Control("files", "Files that the spec names", "They are matched by name.", "files"),
)


def read_spec(form: Filled) -> JobSpec | StudySpec:
    if not (content := form.typed("spec")).strip():
        raise InputError("is required", "spec")
    try:
        fields = reading.fields_in(content, ".json" if content.lstrip().startswith("{") else ".toml")
    except (RecursionError, ValueError) as error:
        raise InputError("is nested too deeply, or holds a number too long to read", "spec") from error
    if fields is None:
        raise InputError("is a geometry, and not a spec", "spec")
    model = StudySpec if "study" in fields else JobSpec
    document = parse(model, fields).model_dump(mode="json", exclude_none=True)
    for field, table, key in all_file_slots(document):
        if not UPLOAD_ID.fullmatch(table[key]):
            # A browser sends a file's name without its folder.
            name = table[key].replace("\\", "/").rpartition("/")[2]
            if name not in form.uploads["files"]:
                raise InputError(f"add {shown(name)}, which {field} names", "files")
            table[key] = form.uploads["files"][name]
    spec: JobSpec | StudySpec = parse(StudySpec, document) if model is StudySpec else parse(JobSpec, document)
    return spec
