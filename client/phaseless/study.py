"""A study on a server, and its result."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phaseless.display import studies as display
from phaseless.display.progress import Step
from phaseless.errors import InputError
from phaseless.handle import Handle
from phaseless.job import Job
from phaseless.results import JobInfo
from phaseless.spec import parse
from phaseless.spec.shorthand import plain_values
from phaseless.studies.results import StudyInfo
from phaseless.studies.spec import DERIVATIVES, StudyExtension

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResult(StudyInfo):
    """A study at one moment, usually its last. Its fields are in hartree.

    Where a method takes a `unit`, it is "hartree", "kcal/mol", "kJ/mol" or "eV", and by default the spec's
    `display_unit`.
    """

    def report(self, unit: str | None = None) -> str:
        """What printing shows."""
        return display.report(self, unit).text()

    def plot(self, unit: str | None = None) -> "Figure":
        """The curve of a scan, the fit of a limit, or the methods side by side."""
        from phaseless.display.study_plots import plot

        return plot(self, unit)

    def to_frame(self, unit: str | None = None) -> Any:
        """A pandas data frame of the points of a scan or a limit, of a derivative's components, or of the members."""
        return display.frame(self, unit)

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        return f"<StudyResult {self.id} {self.name!r} {self.status}, energy {self.energy}>"

    def _repr_html_(self) -> str:
        return display.report(self).html()


class Study(Handle[StudyResult]):
    """A study on a server. Get one from `Client.submit` or `Client.study`."""

    _route = "/v1/studies"
    _noun = "study"
    _model = StudyResult

    def extend(self, target_error: float | str | None = None) -> StudyResult:
        """Goes on to a tighter target. With none, a cancelled study goes on to its old one."""
        if isinstance(target_error, str) and (aim := DERIVATIVES.get(self.info.study)):
            raise InputError(f"must be a number, in {aim.unit}", "target_error")
        extension = parse(StudyExtension, plain_values({"target_error": target_error}))
        return self._act("extend", extension.model_dump(exclude_none=True))

    def jobs(self) -> list[Job]:
        """The members, in the order of `info.members`."""
        paths = [Job.path(member.job) for member in self.info.members]
        return [Job(self._transport, self._transport.get(JobInfo, path)) for path in paths]

    def plot(self, unit: str | None = None) -> "Figure":
        """The curve of a scan, the fit of a limit, or the methods side by side."""
        return self.refresh().plot(unit)

    def export(self, what: str, path: str | os.PathLike[str], format: str | None = None) -> list[Path]:
        """Writes the "result" as JSON or CSV, or an optimization's "geometry" as XYZ."""
        from phaseless.export import export

        return export(self, what, Path(path), format)

    def _repr_html_(self) -> str:
        return self.info._repr_html_()

    def _bound(self, info: JobInfo | StudyInfo) -> StudyResult:
        return StudyResult.model_construct(**dict(info))

    def _step(self) -> Step:
        return display.step(self.info)
