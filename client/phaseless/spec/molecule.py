"""The `molecule` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phaseless.spec.values import WHOLE, FileName, Index, Integer, Section, Text, choice, refusal

Unit = Literal["angstrom", "bohr"]


class MoleculeSpec(Section):
    """The nuclei and the state. What is left out here may be stated by the geometry itself."""

    geometry: Text | None = None
    file: FileName | None = None
    frame: Index = Field(0, description="Which geometry of several, counted from 0")
    unit: Annotated[Unit, choice(Unit)] | None = None
    charge: Annotated[Integer, Field(ge=-1000, le=1000), WHOLE] | None = None
    multiplicity: Annotated[Integer, Field(ge=1, le=1000), WHOLE] | None = Field(None, description="2S + 1")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.geometry is None and self.file is None:
            raise refusal("is required, unless a file is given", "geometry")
        if self.geometry is not None and self.file is not None:
            raise refusal("give a geometry or a file, not both", "file")
        return self
