"""A study in this process, on one thread, so that its cost is its CPU time. It takes the server's rounds."""

import time
from pathlib import Path
from typing import Any

from phaseless.results import Block, JobInfo
from phaseless.spec import JobSpec
from phaseless.statistics import Analysis, analyse
from phaseless.studies import allocation, combination, expansion, pairing
from phaseless.studies.optimization import Position
from phaseless.studies.results import Findings
from phaseless.studies.spec import StudySpec
from phaseless.submission import gathered
from phaseless_engine import Prepared, Stream, preflight, prepare
from phaseless_server.studies.steps import next_geometry

_GROWTH_BETWEEN_LOOKS = 1.1


class _Member:
    def __init__(self, spec: JobSpec) -> None:
        self.spec = preflight.check(spec).spec
        prepared = prepare(self.spec)
        assert isinstance(prepared, Prepared), "only the server runs a study of local fragments"
        self.prepared = prepared
        self.seconds = 0.0
        self._stream: Stream | None = None
        self._blocks: list[Block] = []
        self._analysis = Analysis()

    def sample(self, timestep: float, target: float | None) -> None:
        """Goes on to this target, or else to the spec's number of blocks."""
        sampling, start = self.spec.sampling, time.process_time()
        self._stream = self._stream or Stream(
            self.prepared, sampling.model_copy(update={"timestep": sampling.timestep or timestep})
        )
        while not (self._analysis.reached(target) if target else len(self._blocks) == sampling.blocks):
            count = sampling.blocks or max(50, round(_GROWTH_BETWEEN_LOOKS * len(self._blocks)))
            self._blocks += [self._stream.next_block() for _ in range(count - len(self._blocks))]
            self._analysis = analyse(self._blocks, self.spec)
        self.seconds += time.process_time() - start

    def info(self) -> JobInfo:
        summary = self.prepared.summary
        state = {"id": "local", "status": "done", "spec": self.spec, "blocks": len(self._blocks)}
        state |= {"core_seconds": self.seconds, "warnings": summary.warnings + self._analysis.warnings}
        return JobInfo.model_validate(dict(summary) | vars(self._analysis) | state)


def run(**keywords: Any) -> Findings:
    """Takes the keywords of `Client.submit`, with a seed."""
    with gathered(None, keywords) as study:
        assert isinstance(study, StudySpec)
        return _run(study)


def _run(study: StudySpec) -> Findings:
    laid_out, members = expansion.expand(study, Path), list[_Member]()
    while True:
        plan, new = laid_out.plan, [_Member(spec) for spec in laid_out.specs]
        members += new
        if pairing.unsound_separations(plan, [member.info() for member in members]):
            raise RuntimeError(
                "The fragments do not separate; only the server goes on without their partners."
            )
        timestep = min(member.prepared.summary.timestep for member in members)
        targets = {members.index(member): member.spec.sampling.target_error for member in new}
        while targets:
            for index, target in targets.items():
                members[index].sample(timestep, target)
            infos = [member.info() for member in members]
            goals = combination.goals(study, plan, infos, study.target) if study.target else []
            targets = dict(allocation.new_targets(goals, infos, [(each.seconds, False) for each in members]))
        if study.study != "optimization" or not (at := Position(study, plan, infos)).goes_on(
            study.target or 0
        ):
            return combination.combine(study, plan, infos)
        laid_out = expansion.continued(study, plan, next_geometry(at))
