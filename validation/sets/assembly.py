"""From a case to its jobs, and from their stored energies to its outcome. The product's own studies do both."""

from pathlib import Path

from phaseless.errors import CalculationError
from phaseless.results import Estimate, JobInfo
from phaseless.spec import JobSpec, parse, parse_spec
from phaseless.studies import combination, expansion, pairing
from phaseless.studies.plan import Plan
from phaseless.studies.results import Findings
from phaseless.studies.spec import StudySpec
from phaseless.studies.units import PER_HARTREE, converted
from validation.case import Case, Outcome
from validation.sets.store import Store


class Assembly:
    """Unlike a study on a server, it leaves each job its own default treatment and time step."""

    def __init__(self, case: Case, job_error: float) -> None:
        self.case = case
        self._study: tuple[StudySpec, Plan] | None = None
        if "study" in case.spec:
            study = parse(StudySpec, case.submission())
            laid_out = expansion.expand(study, Path)
            self._study, specs = (study, laid_out.plan), laid_out.specs
        else:
            specs = [parse_spec(case.submission())]
        self.jobs: list[JobSpec] = [spec.updated({"sampling.target_error": job_error}) for spec in specs]

    def outcome(self, store: Store) -> Outcome | None:
        """None until all its jobs have run. The cost is that of them all, as if it shared none."""
        jobs = [job for spec in self.jobs if (job := store.find(spec))]
        if len(jobs) < len(self.jobs):
            return None
        result, scale = self._result(jobs), PER_HARTREE[self.case.unit]
        energy: Estimate | None = result.corrected_energy or result.energy
        if energy is None:
            raise CalculationError(" ".join(result.warnings))
        coupled_cluster = result.compare.get("ccsd(t)")
        return Outcome(
            value=converted(energy, self.case.unit),
            core_seconds=sum({job.id: job.core_seconds for job in jobs}.values()),
            bias=result.bias and scale * result.bias,
            coupled_cluster=coupled_cluster and scale * (coupled_cluster + (result.basis_correction or 0.0)),
            warnings=result.warnings,
        )

    def _result(self, jobs: list[JobInfo]) -> Findings | JobInfo:
        if self._study is None:
            return jobs[0]
        study, plan = self._study
        if pairing.unsound_separations(plan, jobs):
            raise CalculationError("The fragments do not separate; set correlated = false.")
        return combination.combine(study, plan, jobs)
