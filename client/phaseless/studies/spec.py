"""What a study asks for."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from phaseless import text
from phaseless.errors import InputError
from phaseless.spec.job import Comparison
from phaseless.spec.sampling import DEFAULT_TARGET_ERROR
from phaseless.spec.shorthand import all_file_slots
from phaseless.spec.state import StateSpec
from phaseless.spec.values import (
    ANY_CASE,
    DISTINCT,
    WHOLE,
    Count,
    Flag,
    Fraction,
    Index,
    Integer,
    Real,
    Section,
    Seed,
    Title,
    choice,
    described,
    refusal,
    shown,
    storable,
)
from phaseless.studies import units

Kind = Literal[
    "reaction", "interaction", "scan", "basis_limit", "timestep_limit", "trial_limit",
    "gradient", "optimization", "frequencies", "response", "excitation",
]  # fmt: skip
MeanField = Literal["exponential", "largest"]
CheaperMethod = Literal["mp2", "ccsd", "ccsd(t)"]

#: These give an energy for each point, and none of their own.
POINTWISE: tuple[Kind, ...] = ("scan", "excitation")

MOST_POINTS = 100
MOST_MEMBERS = 300
_DEEPEST = 5


class Aim(NamedTuple):
    """What the target error of a study of derivatives applies to."""

    unit: str
    default: float
    largest: float = 1.0


DERIVATIVES: Mapping[Kind, Aim] = MappingProxyType(
    {
        "gradient": Aim("hartree/bohr", 2e-4),
        "optimization": Aim("hartree/bohr", 1e-4),
        "frequencies": Aim("cm⁻¹", 8.0, 1000.0),
        "response": Aim("atomic units", 5e-4),
    }
)
_ENERGY = Aim("hartree", DEFAULT_TARGET_ERROR)

_REACTION = ("species", "electrons")
_INTERACTION = ("fragments", "counterpoise")
_LIMIT = (*_REACTION, *_INTERACTION)
_COMPOSITE = ("method", "sampled_basis", "core_basis", "correlated")
_KEYS_OF_KIND: Mapping[Kind, tuple[str, ...]] = MappingProxyType(
    {
        "reaction": (*_REACTION, "correlated"),
        "interaction": (*_INTERACTION, "correlated"),
        "scan": ("bond", "distances", "move", "frames", "reference", *_INTERACTION, "correlated", "masses"),
        "gradient": ("step",),
        "optimization": ("step",),
        "frequencies": ("step", "masses"),
        "response": ("step",),
        "excitation": ("states",),
        "basis_limit": ("bases", "cardinals", "mean_field", *_COMPOSITE, *_LIMIT),
        "timestep_limit": ("timesteps", "powers", *_LIMIT),
        "trial_limit": ("determinants", "epsilons", "powers", *_LIMIT),
    }
)
_REQUIRED: Mapping[Kind, tuple[str, ...]] = MappingProxyType(
    {
        "reaction": ("species",),
        "excitation": ("states",),
        "basis_limit": ("bases",),
        "timestep_limit": ("timesteps",),
        "trial_limit": ("determinants", "epsilons"),
    }
)
_NEEDS = {
    "electrons": "species",
    "distances": "bond",
    "move": "distances",
    "method": "sampled_basis",
    "sampled_basis": "method",
    "core_basis": "method",
}
_EXCLUDES = {
    "fragments": "species",
    "counterpoise": "species",
    "frames": "distances",
    "epsilons": "determinants",
}


def _check_json(value: object, place: tuple[str, ...] = ()) -> Any:
    """Job fields are validated once they are merged, but are stored as given, overridden ones included."""
    key = ".".join(place)
    if len(place) > _DEEPEST:
        raise refusal("is nested more deeply than any job field", key)
    if isinstance(value, Mapping):
        for name in value:
            if not (isinstance(name, str) and name.isprintable() and len(name) <= 100):
                raise refusal(f"has the unknown key {shown(name)}", key)
        return {name: _check_json(item, (*place, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_check_json(item, (*place, str(index))) for index, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        raise refusal(f"must be a finite number, not {value}", key)
    if not isinstance(value, str | int | float | None):
        raise refusal(f"cannot be {shown(value)}", key)
    return storable(value, key)


def _check_species(fields: dict[str, Any]) -> dict[str, Any]:
    coefficient = fields.get("coefficient")
    if coefficient is None:
        raise refusal("is required: negative for a reactant, positive for a product", "coefficient")
    if type(coefficient) not in (int, float) or not 1e-6 <= abs(coefficient) <= 1e6:
        raise refusal(
            f"must be a number other than 0, up to a million, not {shown(coefficient)}", "coefficient"
        )
    return fields


def _unit(value: object) -> object:
    try:
        return units.named(value if isinstance(value, str) else shown(value))
    except InputError as error:
        raise refusal(error.message) from None


def _in_hartree(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        number, unit = value.split()
        return text.number(number) / units.PER_HARTREE[units.named(unit)]
    except (ValueError, InputError):
        example = "a number in hartree, or text such as '0.1 kcal/mol'"
        raise refusal(f"must be {example}, not {shown(value)}") from None


def _atoms_alone(value: object) -> object:
    return {"atoms": value} if isinstance(value, list | tuple) else value


def _by_atom(value: object) -> object:
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    return {str(atom): mass for atom, mass in value.items()} if isinstance(value, Mapping) else value


def aim_of(kind: Kind) -> Aim:
    return DERIVATIVES.get(kind, _ENERGY)


def _name_alone(value: object) -> object:
    return {"name": value} if isinstance(value, str) else value


JobFields = Annotated[dict[str, Any], AfterValidator(_check_json)]
Basis = Annotated[JobFields, BeforeValidator(_name_alone)]
Species = Annotated[JobFields, AfterValidator(_check_species)]
StudyTarget = Annotated[Real, Field(gt=0, le=1000), BeforeValidator(_in_hartree)]
Masses = Annotated[
    Annotated[
        dict[Annotated[str, Field(pattern="^[0-9]{1,4}$")], Annotated[Real, Field(ge=0.01, le=1e6)]],
        Field(max_length=2000),
    ],
    described("a mass in daltons for each atom, or a table of masses by the atom's number, counted from 0"),
    BeforeValidator(_by_atom),
]
Atoms = Annotated[tuple[Index, ...], Field(min_length=1, max_length=2000), DISTINCT]
Small = Annotated[Integer, Field(ge=1, le=20), WHOLE]
_SEVERAL = Field(min_length=2, max_length=MOST_POINTS)


class FragmentSpec(Section):
    """A part of a complex. Atoms are counted from 0."""

    atoms: Atoms
    name: Title | None = None
    charge: Annotated[Integer, Field(ge=-1000, le=1000), WHOLE] | None = None
    multiplicity: Annotated[Integer, Field(ge=1, le=1000), WHOLE] | None = None
    trial: Annotated[Title | JobFields, described("a kind of trial or a table")] | None = None


class StudySpec(Section):
    """A group of jobs with one target error. `common` and each of `species` hold job fields."""

    study: Annotated[Kind, choice(Kind)]
    name: Title | None = None
    target_error: StudyTarget | None = Field(None, description="Of the result, or of each point")
    display_unit: Annotated[units.Unit, BeforeValidator(_unit)] = "hartree"
    seed: Seed | None = None
    shared: Flag = False
    common: JobFields = Field(default_factory=dict)

    species: Annotated[tuple[Species, ...], _SEVERAL] | None = None
    electrons: Annotated[Real, Field(ge=-1000, le=1000)] | None = None
    fragments: (
        Annotated[tuple[Annotated[FragmentSpec, BeforeValidator(_atoms_alone)], ...], _SEVERAL] | None
    ) = None
    counterpoise: Flag | None = None
    correlated: Flag | None = Field(None, description="Walk like systems together; by default where it pays")
    step: Annotated[Real, Field(ge=1e-4, le=0.3)] | None = Field(
        None, description="Of a finite difference: in bohr, or a field in atomic units"
    )
    masses: Masses | None = None
    states: Annotated[tuple[StateSpec, ...], Field(min_length=1, max_length=MOST_POINTS)] | None = None

    bond: Annotated[tuple[Index, Index], described("two atoms, counted from 0"), DISTINCT] | None = None
    distances: Annotated[tuple[Annotated[Real, Field(gt=0, le=1e5)], ...], _SEVERAL, DISTINCT] | None = None
    move: Atoms | None = None
    frames: Annotated[tuple[Index, ...], _SEVERAL, DISTINCT] | None = None
    reference: (
        Annotated[
            Comparison | Annotated[tuple[Annotated[Real, Field(ge=-1e9, le=1e9)], ...], _SEVERAL],
            described("a method of `compare`, or a list of energies in hartree"),
            ANY_CASE,
        ]
        | None
    ) = None

    bases: Annotated[tuple[Basis, ...], _SEVERAL] | None = None
    cardinals: Annotated[tuple[Small, ...], _SEVERAL, DISTINCT] | None = None
    mean_field: Annotated[MeanField, choice(MeanField)] | None = None
    method: Annotated[CheaperMethod, choice(CheaperMethod)] | None = Field(
        None, description="It is taken to the basis limit, and AFQMC's difference from it is added"
    )
    sampled_basis: Basis | None = None
    core_basis: Basis | None = None
    timesteps: Annotated[tuple[Annotated[Real, Field(gt=0, le=1)], ...], _SEVERAL, DISTINCT] | None = None
    determinants: Annotated[tuple[Count, ...], _SEVERAL, DISTINCT] | None = None
    epsilons: Annotated[tuple[Fraction, ...], _SEVERAL, DISTINCT] | None = None
    powers: (
        Annotated[tuple[Annotated[Real, Field(gt=0, le=4)], ...], Field(min_length=1, max_length=3), DISTINCT]
        | None
    ) = None

    @property
    def target(self) -> float | None:
        """The target error with its default. There is none where the members run for a number of blocks."""
        return None if self._stating("blocks") else self.target_error or aim_of(self.study).default

    def files(self) -> dict[str, str]:
        """The files that the spec names, by dotted field."""
        return {field: table[key] for field, table, key in all_file_slots(self.model_dump())}

    def job_fields(self) -> dict[str, dict[str, Any]]:
        """Every table of job fields, by its dotted place."""
        return {"common": self.common} | {f"species.{i}": part for i, part in enumerate(self.species or ())}

    def _stating(self, key: str) -> list[str]:
        """The places that state this key of `sampling`."""
        tables = {place: fields.get("sampling") for place, fields in self.job_fields().items()}
        return [
            place for place, table in tables.items() if isinstance(table, dict) and table.get(key) is not None
        ]

    @model_validator(mode="before")
    @classmethod
    def _check_unit_of_target(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("target_error"), str):
            for kind, aim in DERIVATIVES.items():
                if str(data.get("study")).strip().lower() == kind:
                    raise refusal(f"must be a number, in {aim.unit}", "target_error")
        return data

    @model_validator(mode="before")
    @classmethod
    def _excitations_in_electronvolts(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and str(data.get("study")).strip().lower() == "excitation":
            return {"display_unit": "eV", **data}
        return data

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        given = {key for key, value in self if value is not None}
        for key, _ in self:
            users = [kind for kind, keys in _KEYS_OF_KIND.items() if key in keys]
            if key in given and users and self.study not in users:
                raise refusal(
                    f"is not used by a {self.study!r} study, only by {' or '.join(map(repr, users))}", key
                )
            if key in given and key in _NEEDS and _NEEDS[key] not in given:
                raise refusal(f"is required beside {key}", _NEEDS[key])
            if key in given and _EXCLUDES.get(key) in given:
                raise refusal(f"cannot be given beside {_EXCLUDES[key]}", key)
        if (required := _REQUIRED.get(self.study)) and not given.intersection(required):
            raise refusal(f"a {self.study!r} study needs {' or '.join(required)}", required[0])
        return self

    @model_validator(mode="after")
    def _check_stopping(self) -> Self:
        if (self.target_error or 0) > (largest := aim_of(self.study).largest):
            raise refusal(f"must be at most {largest:g}", "target_error")
        for place in self._stating("target_error"):
            message = "a study has one target_error, at the top, and shares it out among its members"
            raise refusal(message, f"{place}.sampling.target_error")
        with_blocks = self._stating("blocks")
        if with_blocks and self.target_error is not None:
            raise refusal(
                "cannot be given beside the study's target_error", f"{with_blocks[0]}.sampling.blocks"
            )
        if with_blocks and "common" not in with_blocks and len(with_blocks) < len(self.species or ()):
            raise refusal("must be given for every species or for none", f"{with_blocks[0]}.sampling.blocks")
        return self

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        points = len(self.timesteps or self.determinants or self.epsilons or self.bases or ())
        if self.powers and len(self.powers) >= points:
            raise refusal(
                f"a fit with {len(self.powers)} powers needs {len(self.powers) + 1} points", "powers"
            )
        if self.cardinals and len(self.cardinals) != points:
            raise refusal(f"must have one number for each of the {points} bases", "cardinals")
        if self.bases and self.correlated and not (self.method and (self.species or self.fragments)):
            raise refusal("needs a method, and species or fragments, in a 'basis_limit' study", "correlated")
        if self.mean_field == "exponential" and points < 3:
            raise refusal("the exponential form needs three bases", "mean_field")
        return self


class StudyExtension(Section):
    """A tighter target. With none, a cancelled study goes on to the one it had."""

    target_error: StudyTarget | None = None
