"""The spec of a whole job."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from phaseless.spec.basis import BasisSpec
from phaseless.spec.hamiltonian import HamiltonianSpec
from phaseless.spec.molecule import MoleculeSpec
from phaseless.spec.parsing import parse
from phaseless.spec.partner import SMOOTH_TRIALS, PartnerSpec
from phaseless.spec.resources import ResourcesSpec
from phaseless.spec.sampling import SamplingSpec
from phaseless.spec.state import KINDS_FOR_STATES, StateSpec
from phaseless.spec.trial import TrialSpec
from phaseless.spec.values import DISTINCT, RETURNED, Flag, Section, Title, Word, choice, described, refusal

# Turns the value of a `file` key into a path that may be opened. In library use it is `Path`.
Files = Callable[[str], Path]

# What stands for a file on the wire. Use `fullmatch`.
UPLOAD_ID = re.compile(r"sha256:[0-9a-f]{64}")
FILE_FIELDS = (
    "molecule.file",
    "basis.file",
    "basis.ecp_file",
    "hamiltonian.file",
    "trial.file",
    "state.file",
)

Comparison = Literal["mp2", "ccsd", "ccsd(t)", "eom-ccsd", "fci"]


def _basis_table(value: object, info: ValidationInfo) -> object:
    # Validated apart from the union, so that an error names the key within the table.
    return BasisSpec.model_validate(value, context=info.context) if isinstance(value, Mapping) else value


class JobSpec(Section):
    """One calculation: a molecule and a basis, or an integral file; a trial; and how to sample."""

    name: Title | None = None
    basis: (
        Annotated[Word | BasisSpec, described("a name or a table"), BeforeValidator(_basis_table)] | None
    ) = None
    estimators: Annotated[tuple[Word, ...], Field(max_length=50), DISTINCT] = ()
    compare: Annotated[tuple[Annotated[Comparison, choice(Comparison)], ...], DISTINCT] = ()
    basis_correction: Flag = Field(False, description="Add the estimated distance to the basis limit")
    shared: Flag = Field(False, description="Whether the rest of the group may read the job")
    molecule: MoleculeSpec | None = None
    state: StateSpec | None = None
    hamiltonian: HamiltonianSpec = HamiltonianSpec()
    trial: TrialSpec = TrialSpec()
    sampling: SamplingSpec = SamplingSpec()
    resources: ResourcesSpec = ResourcesSpec()
    partners: Annotated[tuple[PartnerSpec, ...], Field(max_length=2)] = Field(
        (), description="With these, the target error is that of the job's energy less each partner's"
    )
    mean_field_hessian: Flag = Field(False, description="Also give the mean field's force constants")

    @property
    def basis_table(self) -> BasisSpec | None:
        """The basis in its long form."""
        return BasisSpec(name=self.basis) if isinstance(self.basis, str) else self.basis

    @property
    def left_open(self) -> dict[str, set[str]]:
        """The keys to leave out of a copy, since it matters that they were not given."""
        return {} if "walkers" in self.sampling.model_fields_set else {"sampling": {"walkers"}}

    def files(self) -> dict[str, str]:
        """The files that the spec names, by dotted field."""
        places = {field: field.split(".") for field in FILE_FIELDS}
        values = {field: getattr(getattr(self, table), key, None) for field, (table, key) in places.items()}
        return {field: value for field, value in values.items() if value is not None}

    def updated(self, changes: Mapping[str, object]) -> "JobSpec":
        """A validated copy with new values for some dotted fields, such as `{"sampling.seed": 7}`."""
        data = self.model_dump(exclude=self.left_open)
        for field, value in changes.items():
            *table, key = field.split(".")
            (data[table[0]] if table else data)[key] = value
        return parse_spec(data)

    def of_partner(self, partner: PartnerSpec) -> "JobSpec":
        """The job that a partner would be alone."""
        changes: dict[str, object] = {"partners": (), "basis_correction": False, "mean_field_hessian": False}
        if partner.molecule and self.molecule:
            # Another charge has another spin, so the multiplicity is inherited only with the charge.
            inherited = {"unit", "charge", "multiplicity"} if partner.molecule.charge is None else {"unit"}
            stated = partner.molecule.model_dump(exclude_none=True)
            changes["molecule"] = self.molecule.model_dump(include=inherited) | stated
        if partner.electric_field:
            changes["hamiltonian.electric_field"] = partner.electric_field
        return self.updated(changes)

    def obstacle_to_partners(self) -> tuple[str, str] | None:
        """What keeps this job from sharing its fields: a sentence, and the field that it is about."""
        if self.molecule is None:
            return "correlated sampling needs a molecule, not an integral file", "hamiltonian.file"
        if self.state:
            return "correlated sampling cannot follow a named state", "state"
        if self.trial.kind not in SMOOTH_TRIALS and self.trial.treatment != "ccsd":
            return (
                f"{self.trial.kind!r} may jump from one geometry to the next, so it cannot be differenced; use "
                f"one of {', '.join(map(repr, SMOOTH_TRIALS))}, or 'auto' with the treatment 'ccsd'"
            ), "trial.kind"
        if self.hamiltonian.local_threshold:
            return (
                "fragments change by jumps, so their walks cannot be correlated",
                "hamiltonian.local_threshold",
            )
        if self.estimators:
            return "cannot be measured together with correlated sampling", "estimators"
        if self.sampling.method != "phaseless":
            return "correlated sampling needs the method 'phaseless'", "sampling.method"
        return None

    def _obstacle_to_state(self) -> tuple[str, str] | None:
        """What would see only the ground state in a job that names its state, and the field that asks for it."""
        if self.trial.kind not in KINDS_FOR_STATES:
            kinds = ", ".join(map(repr, KINDS_FOR_STATES))
            return f"{self.trial.kind!r} cannot be built for a named state; use one of {kinds}", "trial.kind"
        if self.trial.treatment not in (None, *KINDS_FOR_STATES):
            return (
                f"{self.trial.treatment!r} cannot give a named state; use 'sci' or 'ccsd'",
                "trial.treatment",
            )
        if methods := [method for method in self.compare if method not in ("eom-ccsd", "fci")]:
            return f"{methods[0]!r} cannot give a named state; use 'eom-ccsd' or 'fci'", "compare"
        if self.trial.kind in ("auto", "ccsd") and (self.estimators or self.sampling.method == "free"):
            field = "estimators" if self.estimators else "sampling.method"
            return (
                "needs a list of determinants as a named state's guide; use trial.kind 'sci' or 'casscf'",
                field,
            )
        if self.sampling.method == "free" and self.state and (self.state.root or self.state.file):
            return "free projection would sink into the lowest root of the irrep", "sampling.method"
        of_the_ground_state = {
            "basis_correction": self.basis_correction,
            "mean_field_hessian": self.mean_field_hessian,
            "hamiltonian.virtual_threshold": self.hamiltonian.virtual_threshold,
            "hamiltonian.local_threshold": self.hamiltonian.local_threshold,
        }
        for field in filter(of_the_ground_state.get, of_the_ground_state):
            return "rests on the ground state's mean field, so it cannot be given beside `state`", field
        for key in ("occupations", "reference", "file", "orbital_basis"):
            if getattr(self.trial, key) is not None:
                return "cannot be given beside `state`, which chooses the orbitals itself", f"trial.{key}"
        return None

    @field_validator("trial", mode="before")
    @classmethod
    def _kind_alone(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        from_file = self.hamiltonian.file is not None
        for key in ("molecule", "basis"):
            if from_file and getattr(self, key) is not None:
                raise refusal("cannot be given beside hamiltonian.file, which holds the integrals", key)
            if not from_file and getattr(self, key) is None:
                raise refusal("is required, unless hamiltonian.file gives the integrals", key)
        if from_file and self.mean_field_hessian:
            raise refusal("needs a molecule, not an integral file", "mean_field_hessian")
        if self.partners and info.context != RETURNED and (obstacle := self.obstacle_to_partners()):
            raise refusal(*obstacle)
        if self.state and info.context != RETURNED and (obstacle := self._obstacle_to_state()):
            raise refusal(*obstacle)
        if self.hamiltonian.electric_field and self.trial.occupations:
            raise refusal(
                "cannot be fixed in an electric field, which breaks the symmetry", "trial.occupations"
            )
        if self.hamiltonian.electric_field and self.trial.kind == "ks":
            raise refusal("cannot be applied to a Kohn–Sham trial", "hamiltonian.electric_field")
        return self


def parse_spec(data: object) -> JobSpec:
    """Validates a mapping as a job spec, or raises `InputError`."""
    return parse(JobSpec, data)
