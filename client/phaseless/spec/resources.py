"""The `resources` table."""

from typing import Annotated, Literal

from pydantic import Field

from phaseless.spec.values import WHOLE, Integer, Real, Section, choice

Device = Literal["any", "cpu", "gpu"]
CoreHours = Annotated[Real, Field(gt=0, le=1e9)]


class ResourcesSpec(Section):
    """Where a job runs and what it may spend."""

    device: Annotated[Device, choice(Device)] = "any"
    threads: Annotated[Integer, Field(ge=1, le=1024), WHOLE] | None = Field(None, description="Per stream")
    priority: Annotated[Integer, Field(ge=-100, le=100), WHOLE] = Field(0, description="Higher goes first")
    max_core_hours: CoreHours | None = None
