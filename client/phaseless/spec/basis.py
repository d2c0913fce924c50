"""The `basis` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from phaseless.spec.values import FileName, Section, Word, described, refusal

PerElement = Annotated[
    Word | Annotated[dict[Word, Word], Field(min_length=1, max_length=200)],
    described("a name, or a table of names by element"),
]


class BasisSpec(Section):
    """A basis set and an effective core potential, each by name or from a file in NWChem form."""

    name: PerElement | None = None
    file: FileName | None = None
    ecp: PerElement | None = None
    ecp_file: FileName | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is None and self.file is None:
            raise refusal("needs a name or a file")
        # Names by element may complete a file; one name for all would leave open which of the two counts.
        if isinstance(self.name, str) and self.file is not None:
            raise refusal("give one name or a file, not both; beside a file, give names by element", "file")
        if isinstance(self.ecp, str) and self.ecp_file is not None:
            raise refusal("give ecp or ecp_file, not both; beside a file, give names by element", "ecp_file")
        return self
