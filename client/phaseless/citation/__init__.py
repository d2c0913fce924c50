"""A methods paragraph for a paper, with its BibTeX, written from what a job or a study really did."""

from collections.abc import Mapping, Sequence

from phaseless.citation import hamiltonian, sampling, studies, trials
from phaseless.citation.hamiltonian import PyscfSource
from phaseless.citation.paragraph import Citation, Paragraph
from phaseless.results import JobInfo
from phaseless.studies.results import StudyInfo

__all__ = ["Citation", "PyscfSource", "of_job", "of_study"]


def of_job(job: JobInfo, origin: PyscfSource | None = None) -> Citation:
    """For a job that has an energy. `origin` tells of the PySCF object behind its files."""
    paragraph = _methods({"": job}, origin)
    paragraph.add(f"The energy is ${job.energy}$ hartree.")
    if job.corrected_energy:
        paragraph.add(f"With the basis correction it is ${job.corrected_energy}$ hartree.")
    return _finished(paragraph, job)


def of_study(study: StudyInfo, jobs: Sequence[JobInfo]) -> Citation:
    """`jobs` are the members, in the study's order. Each that has a trial has an energy."""
    labelled = {member.label: job for member, job in zip(study.members, jobs, strict=True)}
    sampled = {label: job for label, job in labelled.items() if job.spec.trial.is_sampled}
    paragraph = _methods(sampled or labelled, None)
    studies.describe(paragraph, study, jobs)
    return _finished(paragraph, study)


def _methods(jobs: Mapping[str, JobInfo], origin: PyscfSource | None) -> Paragraph:
    paragraph = Paragraph(jobs)
    sampling.introduce(paragraph)
    hamiltonian.describe(paragraph, origin)
    trials.describe(paragraph)
    sampling.describe(paragraph)
    hamiltonian.describe_additions(paragraph)
    return paragraph


def _finished(paragraph: Paragraph, work: JobInfo | StudyInfo) -> Citation:
    if work.bias:
        paragraph.add(
            f"The phaseless bias, which the error bar leaves out, is estimated at {1e3 * work.bias:.2g} mE$_h$."
        )
    if work.status != "done":
        paragraph.note(f"This describes work that is not done: its status is {work.status}.")
    for warning in work.warnings:
        paragraph.note(warning)
    return paragraph.citation()
