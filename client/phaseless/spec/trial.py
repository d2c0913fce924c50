"""The `trial` table."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phaseless.spec.values import (
    DISTINCT,
    WHOLE,
    Count,
    FileName,
    Flag,
    Fraction,
    Index,
    Integer,
    Real,
    Section,
    Seed,
    SpinPair,
    Word,
    choice,
    described,
    refusal,
)

Kind = Literal[
    "hf", "rhf", "rohf", "uhf", "ks", "casscf", "sci", "noci", "rhf-uhf", "cisd", "ccsd", "auto", "file",
    "ghf", "oomp2", "self-consistent", "none",
]  # fmt: skip
#: What kind "auto" can pick, the most accurate first.
Treatment = Literal["sci", "cisd", "ccsd", "hf"]
Reference = Literal["hf", "rhf", "rohf", "uhf"]

_MEAN_FIELD = ("occupations",)
_CORRELATED = (*_MEAN_FIELD, "reference")
_TRUNCATION = ("max_determinants", "discarded_weight")
_ACTIVE_SPACE = (*_CORRELATED, *_TRUNCATION, "active_electrons", "active_orbitals")
_ORBITALS = ("optimize_orbitals", "orbital_basis")

# The keys that each kind uses. Any other is refused, since ignoring it would mislead.
KEYS_OF_KIND: Mapping[Kind, tuple[str, ...]] = MappingProxyType(
    {
        "hf": _MEAN_FIELD,
        "rhf": _MEAN_FIELD,
        "rohf": _MEAN_FIELD,
        "uhf": _MEAN_FIELD,
        "ghf": (),
        "ks": ("reference", "functional"),
        "oomp2": (*_CORRELATED, "kappa"),
        "self-consistent": (*_CORRELATED, "seed"),
        "casscf": (*_ACTIVE_SPACE, *_ORBITALS),
        "sci": (*_ACTIVE_SPACE, *_ORBITALS, "threshold", "natural_orbitals"),
        "noci": (*_CORRELATED, "epsilon", "seed", "max_determinants"),
        "rhf-uhf": (),
        "cisd": _CORRELATED,
        "ccsd": (*_CORRELATED, "file"),
        "auto": (*_MEAN_FIELD, "treatment"),
        "file": ("file", *_TRUNCATION),
        "none": _CORRELATED,
    }
)
_REQUIRED: Mapping[Kind, str] = MappingProxyType({"ks": "functional", "file": "file"})

ActiveOrbitals = Annotated[
    Annotated[Integer, Field(ge=1, le=10**4), WHOLE]
    | Annotated[tuple[Index, ...], Field(min_length=1, max_length=10**4), DISTINCT]
    | Annotated[tuple[Word, ...], Field(min_length=1, max_length=1000), DISTINCT],
    described("a number of orbitals, a list of orbital indices, or a list of labels such as 'N 2p'"),
]
Occupations = Annotated[
    Annotated[dict[Word, Index | SpinPair], Field(min_length=1, max_length=100)],
    described("a table of electron counts by irrep, each a number or [alpha, beta]"),
]


class TrialSpec(Section):
    """The trial wavefunction. A key left out takes the default of the kind."""

    kind: Annotated[Kind, choice(Kind)] = "auto"
    functional: Word | None = None
    file: FileName | None = None
    occupations: Occupations | None = None
    reference: Annotated[Reference, choice(Reference)] | None = None
    active_electrons: Annotated[Index | SpinPair, described("a number, or [alpha, beta]")] | None = None
    active_orbitals: ActiveOrbitals | None = None
    max_determinants: Count | None = None
    discarded_weight: Annotated[Real, Field(ge=0, lt=1)] | None = None
    threshold: Fraction | None = None
    optimize_orbitals: Flag | None = None
    natural_orbitals: Flag | None = None
    orbital_basis: Word | None = None
    epsilon: Fraction | None = None
    seed: Seed | None = None
    treatment: Annotated[Treatment, choice(Treatment)] | None = None
    kappa: Annotated[Real, Field(ge=0.01, le=100)] | None = None

    @property
    def is_sampled(self) -> bool:
        """Without a trial, a job ends after its comparisons."""
        return self.kind != "none"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind not in KEYS_OF_KIND:  # a later server has returned a kind of its own
            return self
        for key, value in self:
            if value is not None and key != "kind" and key not in KEYS_OF_KIND[self.kind]:
                users = " or ".join(repr(kind) for kind, keys in KEYS_OF_KIND.items() if key in keys)
                raise refusal(f"is not used by kind {self.kind!r}, only by {users}", key)
        if (required := _REQUIRED.get(self.kind)) and getattr(self, required) is None:
            raise refusal(f"is required for kind {self.kind!r}", required)
        return self
