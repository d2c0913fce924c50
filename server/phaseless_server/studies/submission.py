"""Checking a study and queueing its members."""

import hashlib
import logging
import secrets
import time
from contextlib import suppress

from sqlalchemy.orm import Session

from phaseless.errors import InputError
from phaseless.spec import JobSpec
from phaseless.studies import allocation, combination, consistency, pairing
from phaseless.studies.draft import Draft
from phaseless.studies.expansion import Expansion, expand
from phaseless.studies.plan import Plan
from phaseless.studies.results import MemberEstimate, StudyEstimate
from phaseless.studies.spec import StudySpec
from phaseless_server.files import uploads
from phaseless_server.jobs import submission as jobs
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.studies import StoredStudy

log = logging.getLogger(__name__)


def submit(service: Service, user: User, spec: StudySpec, idempotency_key: str | None = None) -> StoredStudy:
    """Queues all members or none. A repeated `idempotency_key` gives the study that it gave before."""
    digest = hashlib.sha256(spec.model_dump_json().encode()).hexdigest()
    spec = _seeded(spec)
    expansion, checked = _check(service, user, spec)
    with service.db.write() as session:
        if earlier := StoredStudy.repeated(session, user, idempotency_key, digest):
            return earlier
        study = StoredStudy(
            id=secrets.token_hex(6),
            owner_id=user.id,
            name=spec.name,
            shared=spec.shared,
            status="running",
            idempotency_key=idempotency_key,
            request_digest=digest,
            created_at=time.time(),
            spec=spec.model_dump(mode="json"),
            plan=_with_warnings(spec, expansion.plan, checked).model_dump(mode="json"),
            target_error=spec.target,
        )
        uploads.keep(session, user, spec.files())
        session.add(study)
        session.flush()
        for draft, member in zip(expansion.drafts, checked, strict=True):
            with draft.blamed():
                create_member(service, session, user, member, study)
    log.info("study submitted", extra={"study": study.id, "user": user.name})
    return study


def create_member(
    service: Service, session: Session, user: User, member: jobs.Checked, study: StoredStudy
) -> None:
    """It is held until all are prepared, and their common time step and the soundness of their partners are known."""
    hold = member.spec.sampling.timestep is None or any(partner.separated for partner in member.spec.partners)
    jobs.create(service, session, user, member, study.id, hold=hold)


def estimate(service: Service, user: User, spec: StudySpec) -> StudyEstimate:
    """The members' needs, each at the share of the target that it would be given."""
    expansion, checked = _check(service, user, _seeded(spec))
    seconds = [member.size.core_seconds for member in checked]
    # How noisy a difference is shows only in the run, so members with partners count for their shortest one.
    predictable = spec.target and not any(member.spec.partners for member in checked)
    for weights in combination.sums(spec, expansion.plan) if predictable else ():
        shares = {i: allocation.Share(w, _target(checked[i].spec), seconds[i]) for i, w in weights.items()}
        for index, error in allocation.allocate(spec.target or 0.0, shares).items():
            seconds[index] *= (shares[index].error / error) ** 2
    members = [
        MemberEstimate(**member.size.model_dump() | {"core_seconds": cost, "label": planned.label})
        for planned, member, cost in zip(expansion.plan.members, checked, seconds, strict=True)
    ]
    return StudyEstimate(members=members, core_seconds=sum(seconds))


def _seeded(spec: StudySpec) -> StudySpec:
    return spec if spec.seed is not None else spec.model_copy(update={"seed": secrets.randbits(32)})


def _check(service: Service, user: User, spec: StudySpec) -> tuple[Expansion, list[jobs.Checked]]:
    with service.db.read() as session:
        files = uploads.opener(service, session, user, spec.files())
    expansion = expand(spec, files)

    def check_all(drafts: list[Draft], specs: list[JobSpec]) -> list[jobs.Checked]:
        checked = []
        for draft, member in zip(drafts, specs, strict=True):
            with draft.blamed():
                checked.append(jobs.check(service, user, member))
        return checked

    checked = check_all(expansion.drafts, expansion.specs)
    too_large = any(member.spec.partners and member.size.advice for member in checked)
    if too_large and spec.correlated is None and spec.study in ("scan", "reaction", "interaction"):
        # Members that walk alone may be cut into fragments.
        return _check(service, user, spec.model_copy(update={"correlated": False}))
    alike = consistency.with_one_treatment(expansion.specs, [member.size for member in checked])
    if alike == expansion.specs:
        return expansion, checked
    whole = not any(member.size.chosen_thresholds for member in checked)
    if whole and all(member.trial.treatment == "ccsd" for member in alike):
        # No selected list stands in the way of partners after all. They may still need too much memory.
        with suppress(InputError):
            paired = expand(pairing.with_coupled_cluster(spec), files)
            if any(member.partners for member in paired.specs):
                return paired, check_all(paired.drafts, paired.specs)
    return expansion, check_all(expansion.drafts, alike)


def _with_warnings(spec: StudySpec, plan: Plan, checked: list[jobs.Checked]) -> Plan:
    specs, systems = [member.spec for member in checked], [member.size.system for member in checked]
    return plan.model_copy(
        update={"warnings": plan.warnings + consistency.warnings(spec, plan, specs, systems)}
    )


def _target(spec: JobSpec) -> float:
    return spec.sampling.target_error or 0.0
