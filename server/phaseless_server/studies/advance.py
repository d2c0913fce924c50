"""Taking studies from round to round.

A study needs the server whenever none of its members can go on alone: once all are prepared, to give them
one time step; and each time all have reached their targets, to share the study's target out anew or to end.
An optimization then also goes on to its next geometry.
"""

import logging
from collections.abc import Sequence

from sqlalchemy import Select, exists, select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from phaseless.results import ACTIVE
from phaseless.spec import Extension, parse
from phaseless.studies import allocation, combination, pairing
from phaseless.studies.optimization import Position
from phaseless.studies.plan import Plan
from phaseless.studies.spec import StudySpec
from phaseless_server.base.problems import Refusal
from phaseless_server.jobs import control as jobs
from phaseless_server.jobs import views
from phaseless_server.service import Service
from phaseless_server.studies import control, steps
from phaseless_server.studies.submission import create_member
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob, lock_job
from phaseless_server.tables.studies import StoredStudy

# One round is the rule, and two are enough unless a member's error does not fall as it should.
_MOST_ROUNDS = 20
_UNSOUND = (
    "The complex does not part smoothly into these fragments, so its terms are sampled independently, which takes "
    "longer."
)

log = logging.getLogger(__name__)


def advance_all(service: Service) -> None:
    with service.db.read() as session:
        due = [study.id for study in session.scalars(_at_a_standstill())]
    for study_id in due:
        if service.embedded and study_id not in service.attended:
            continue
        try:
            step = _next_step(service, study_id)
            with service.db.write() as session:
                if study := session.scalar(_at_a_standstill().where(StoredStudy.id == study_id)):
                    _advance(service, session, study, step)
        except OperationalError:
            raise  # the database is away, and the next period tries again
        except Exception as error:
            # One study must not hold up the others, nor wait for ever.
            log.exception("study cannot go on", extra={"study": study_id})
            with service.db.write() as session:
                if study := session.scalar(select(StoredStudy).where(StoredStudy.id == study_id)):
                    control.end(study, "failed", f"The server cannot take the study further: {error}")


def _at_a_standstill() -> Select[StoredStudy]:
    awaits_release = StoredJob.held & StoredJob.prepared.is_not(None)
    busy = exists().where(StoredJob.study_id == StoredStudy.id, StoredJob.status.in_(ACTIVE), ~awaits_release)
    return select(StoredStudy).where(StoredStudy.status == "running", ~busy)


def _next_step(service: Service, study_id: str) -> steps.NextRound | None:
    """Where an optimization would go from its present gradient. Checking new members is too slow for a lock."""
    with service.db.read() as session:
        study = session.scalar(select(StoredStudy).where(StoredStudy.id == study_id))
        if study is None or study.spec["study"] != "optimization":
            return None
        infos = views.describe_all(service, session, control.members(session, study))
        owner = session.get_one(User, study.owner_id)
    spec, plan = parse(StudySpec, study.spec), Plan.model_validate(study.plan)
    if len(infos) != len(plan.members) or any(job.status != "done" for job in infos):
        return None
    return steps.following(service, owner, spec, plan, infos, study.target_error or 0.0)


def _advance(service: Service, session: Session, study: StoredStudy, step: steps.NextRound | None) -> None:
    members = control.members(session, study)
    if held := [job for job in members if not job.ended]:
        _drop_unsound_partners(service, session, study, members)
        timestep = _common_timestep(members)
        for job in held:
            jobs.release(service, session, job, timestep)
        return
    targets = _new_targets(service, session, study, members) if study.rounds < _MOST_ROUNDS else {}
    for index, target in targets.items():
        try:
            jobs.extend(service, session, members[index], Extension(target_error=target))
        except (
            Refusal
        ) as refusal:  # a quota; those that were let through go on, and the rest have their turn later
            if all(job.ended for job in members):
                control.end(study, "failed", refusal.detail)
            return
    if targets:
        study.rounds += 1
        return
    if step:
        # Another server may have taken the step meanwhile. The next period then looks again.
        if len(step.plan.members) == len(members) + len(step.members):
            study.plan, study.rounds = step.plan.model_dump(mode="json"), 0
            for member in step.members:
                create_member(service, session, session.get_one(User, study.owner_id), member, study)
        return
    if _is_under_way(service, session, study, members):
        service.nudge(session, "studies")
        return
    statuses = {job.status for job in members}
    control.end(
        study, "failed" if "failed" in statuses else "cancelled" if "cancelled" in statuses else "done"
    )


def _is_under_way(
    service: Service, session: Session, study: StoredStudy, members: Sequence[StoredJob]
) -> bool:
    """Whether an optimization has a step to take after all: its last member may have ended only just now."""
    if study.spec["study"] != "optimization" or any(job.status != "done" for job in members):
        return False
    infos = views.describe_all(service, session, members)
    at = Position(parse(StudySpec, study.spec), Plan.model_validate(study.plan), infos)
    return at.goes_on(study.target_error or 0.0)


def _drop_unsound_partners(
    service: Service, session: Session, study: StoredStudy, members: Sequence[StoredJob]
) -> None:
    """An interaction needs the separated partners of all its terms, or must do without any."""
    plan = Plan.model_validate(study.plan)
    if not any(member.separated for member in plan.members):
        return
    if unsound := pairing.unsound_separations(plan, views.describe_all(service, session, members)):
        study.plan = study.plan | {"warnings": list(dict.fromkeys([*plan.warnings, _UNSOUND]))}
    for index in unsound:
        lock_job(session, members[index].number)
        members[index].write_spec(members[index].read_spec().updated({"partners": ()}))


def _common_timestep(members: Sequence[StoredJob]) -> float:
    """The smallest default, since time-step errors cancel only at one step.

    A member that comes late, after a retry, takes the step of those that have run.
    """
    sampled = [job for job in members if job.preparation and not job.preparation["exact"]]
    sampled = [job for job in sampled if job.read_spec().trial.is_sampled]
    in_use = [step for job in sampled if (step := job.spec["sampling"]["timestep"])]
    return float(min(in_use or [job.preparation["timestep"] for job in sampled if job.preparation]))


def _new_targets(
    service: Service, session: Session, study: StoredStudy, members: Sequence[StoredJob]
) -> dict[int, float]:
    """By the index of the member. A sum with a failed member waits for the retry; a scan's other points go on."""
    if study.target_error is None:
        return {}
    infos = views.describe_all(service, session, members)
    spec, plan = parse(StudySpec, study.spec), Plan.model_validate(study.plan)
    efforts = [(job.sampling_seconds, job.over_budget) for job in members]
    return allocation.new_targets(combination.goals(spec, plan, infos, study.target_error), infos, efforts)
