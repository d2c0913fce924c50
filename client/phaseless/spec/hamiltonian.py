"""The `hamiltonian` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phaseless.spec.values import (
    ANY_CASE,
    FileName,
    Flag,
    Index,
    Real,
    Section,
    SpinPair,
    Word,
    choice,
    described,
    refusal,
)

Relativity = Literal["none", "x2c"]
_Strength = Annotated[Real, Field(ge=-1, le=1)]
ElectricField = Annotated[
    tuple[_Strength, _Strength, _Strength], described("three numbers from -1 to 1, in atomic units")
]


class HamiltonianSpec(Section):
    """How the integrals are made and factorized, or the file that holds them."""

    frozen_core: Annotated[
        Literal["auto"] | Index, described("'auto' or a number of orbitals (0 for none)"), ANY_CASE
    ] = "auto"
    cholesky_threshold: Annotated[Real, Field(gt=0, le=0.1)] = 1e-5
    relativity: Annotated[Relativity, choice(Relativity)] = "none"
    symmetry: Flag = True
    density_fitting: Annotated[Flag | Word, described("true, false or the name of an auxiliary basis")] = (
        False
    )
    linear_dependence: Annotated[Real, Field(gt=0, le=0.1)] = Field(
        1e-6, description="Combinations of basis functions with a smaller overlap eigenvalue are dropped"
    )
    virtual_threshold: Annotated[Real, Field(gt=0, le=0.01)] | None = Field(
        None,
        description="Natural virtual orbitals with a smaller occupation are dropped; MP2 makes up for them",
    )
    local_threshold: Annotated[Real, Field(gt=0, le=1e-3)] | None = Field(
        None, description="Samples local fragments, each in its natural orbitals down to this occupation"
    )
    electric_field: ElectricField | None = Field(None, description="Uniform, in atomic units")
    file: FileName | None = None
    electrons: SpinPair | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is None and self.electrons is not None:
            raise refusal("is for an integral file; a molecule has a charge and a multiplicity", "electrons")
        if self.electrons == (0, 0):
            raise refusal("must count at least one electron", "electrons")
        if self.file is not None and self.relativity != "none":
            raise refusal("cannot be applied to the integrals of a file", "relativity")
        if self.file is not None and self.density_fitting:
            raise refusal("cannot be applied to the integrals of a file", "density_fitting")
        if self.file is not None and self.electric_field:
            raise refusal("cannot be applied to the integrals of a file", "electric_field")
        if self.file is not None and self.local_threshold:
            raise refusal("needs a molecule, since the integrals of a file have no atoms", "local_threshold")
        if self.local_threshold and self.virtual_threshold:
            raise refusal(
                "cannot be given beside local_threshold, which drops orbitals too", "virtual_threshold"
            )
        return self
