"""The `state` table."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from phaseless.spec.values import WHOLE, FileName, Integer, Section, Word, refusal

#: Every lower root must be found too, and watched during the walk.
HIGHEST_ROOT = 20
#: The kinds of trial that can be built for a named state.
KINDS_FOR_STATES = ("auto", "sci", "casscf", "ccsd")


def _numbered(value: object) -> object:
    """The irreps of an integral file have numbers for names."""
    return str(value) if type(value) is int and 0 <= value < 100 else value


class StateSpec(Section):
    """Which state to compute. An empty table asks for the lowest of its multiplicity, whatever its irrep."""

    multiplicity: Annotated[Integer, Field(ge=1, le=1000), WHOLE] | None = Field(
        None, description="2S + 1. It takes over from that of the molecule or the integral file"
    )
    irrep: Annotated[Word, BeforeValidator(_numbered)] | None = Field(
        None, description="Of the largest abelian subgroup"
    )
    root: Annotated[Integer, Field(ge=0, le=HIGHEST_ROOT), WHOLE] = Field(
        0, description="Counted from 0 among the states of this spin, and of this irrep if one is named"
    )
    file: FileName | None = Field(
        None, description="A trial file. The state is the one that resembles it most"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("multiplicity", "irrep", "root"):
            if self.file and getattr(self, key):
                raise refusal("cannot be given beside a file or a PySCF object that decides the state", key)
        return self
