"""Studies on the real server, with a worker played by hand, so that costs and failures are known."""

from functools import partial

import pytest
from sqlalchemy import select

from phaseless.errors import (
    AccessError,
    ConflictError,
    InputError,
    NotFoundError,
    ServerError,
    UnfinishedError,
)
from phaseless.statistics.bias import NOT_ESTIMATED
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob
from tests.service.harness import ok, wait_until
from tests.studies.members import species

REACTION = {
    "study": "reaction",
    "name": "pair",
    "basis": "sto-3g",
    "trial": "hf",
    "streams": 1,
    "species": [species(-2, "H 0 0 0; H 0 0 0.74"), species(1, "H 0 0 0; H 0 0 0.74; H 0 0 3; H 0 0 3.74")],
}
SMALL, LARGE = 0, 1


def member_of(study, lease):
    return [member.job for member in study.info.members].index(lease["job"])


def next_lease(worker, study):
    """The next piece of work, or None once the study has ended."""
    found = wait_until(lambda: worker.claim() or study.refresh().ended, "work")
    return None if found is True else found


def play(server, study, seconds_per_block=(1.0, 1.0), failing=None):
    """Works until the study ends. Every block has a spread of 0.01."""
    worker = server.worker()
    while lease := next_lease(worker, study):
        member = member_of(study, lease)
        if lease["stream"] is not None:
            blocks = max(25, lease["stored"] // 5)
            worker.run_slice(lease, blocks, seconds=blocks * seconds_per_block[member])
            wait_until(partial(analysed, server, lease["job"]), "the server's analysis")
        elif member == failing:
            ok(worker.release(lease, "impossible", message="The SCF did not converge."))
        else:
            worker.prepare(lease, content=bytes([member]), timestep=(0.02, 0.01)[member])
    return study.info


def analysed(server, job_id):
    with server.service.db.read() as session:
        return not session.scalar(select(StoredJob.due).where(StoredJob.id == job_id))


def test_the_cheap_member_gets_the_small_error_and_all_get_one_time_step(server):
    study = server.client().submit(**REACTION, target_error=8e-4)
    result = play(server, study, seconds_per_block=(0.1, 10.0))
    small, large = result.members
    assert result.status == "done" and result.energy.reliable
    assert result.warnings == [f"Every member: {NOT_ESTIMATED}"]  # the made-up blocks hold no second energy
    assert result.energy.mean == pytest.approx(large.energy.mean - 2 * small.energy.mean)
    assert 6e-4 < result.energy.error <= 8e-4
    # Equal shares of the variance would make this 1, and the optimum is near √(√100 / 2) = 2.2.
    assert large.energy.error / (2 * small.energy.error) > 1.5
    assert [job.info.spec.sampling.timestep for job in study.jobs()] == [0.01, 0.01]


def test_a_failed_member_is_named_and_retried_alone(any_server):
    client = any_server.client()
    study = client.submit(**REACTION, blocks=25)
    result = play(any_server, study, failing=LARGE)
    assert (result.status, result.energy) == ("failed", None)
    with pytest.raises(UnfinishedError, match=f"Member H4 .job {result.members[LARGE].job}. failed: The SCF"):
        study.wait()
    with pytest.raises(ConflictError, match="Retry"):
        study.extend(1e-3)

    before = result.members[SMALL]
    client.job(result.members[LARGE].job).retry()
    result = play(any_server, study)
    assert (result.status, result.failure, result.members[SMALL]) == ("done", None, before)
    assert len({job.info.spec.sampling.timestep for job in study.jobs()}) == 1


def test_a_study_is_cancelled_resumed_retried_tightened_and_deleted(server):
    client = server.client()
    study = client.submit(**REACTION, target_error=5e-3)
    assert {member.status for member in study.cancel().members} == {"cancelled"} == {study.status}
    study.extend()
    assert play(server, study, failing=SMALL).status == "failed"
    study.retry()
    assert play(server, study).energy.error <= 5e-3
    study.extend("1.2 kcal/mol")
    assert play(server, study).energy.error <= 1.2 / 627.5

    with pytest.raises(ConflictError, match="Delete the study"):
        study.jobs()[0].delete()
    study.delete()
    assert client.jobs() == client.studies() == []


def test_a_member_out_of_budget_ends_the_study_with_a_warning(server):
    study = server.client().submit(**REACTION, target_error=1e-4, max_core_hours=0.01)
    result = play(server, study)
    assert result.status == "done" and "short of its target of 0.0001" in result.warnings[-1]


def test_a_study_is_private_until_shared_and_then_only_read(any_server):
    study = any_server.client("ada").submit(**REACTION)
    other = any_server.client("bob")
    assert other.studies() == []
    with pytest.raises(NotFoundError):
        other.get(study.id)
    ok(any_server.http("ada").patch(f"/v1/studies/{study.id}", json={"shared": True}))
    seen = other.get(study.id[:6])
    assert [found.id for found in other.studies(name="PAI", status="running")] == [study.id]
    assert len(seen.jobs()) == 2
    for action in (seen.cancel, seen.extend, seen.retry, seen.delete):
        with pytest.raises(AccessError):
            action()


def test_all_members_are_queued_or_none(server):
    client = server.client()
    impossible = REACTION["species"][1] | {
        "molecule": REACTION["species"][1]["molecule"] | {"multiplicity": 2}
    }
    with pytest.raises(InputError, match="member H4") as caught:
        client.submit(**REACTION | {"species": [REACTION["species"][0], impossible]})
    assert caught.value.field == "species.1.molecule.multiplicity"
    with server.service.db.write() as session:
        session.query(User).update({"max_jobs": 1})
    with pytest.raises(ServerError, match="quota"):
        client.submit(**REACTION)
    assert client.jobs() == client.studies() == []


def test_a_study_opens_only_its_owners_uploads(server, tmp_path):
    (path := tmp_path / "frames.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.7\n2\n\nH 0 0 0\nH 0 0 0.8\n")
    study = server.client("ada").submit(path, study="scan", basis="sto-3g")
    assert len(study.info.points) == 2
    for name in (str(path), study.info.spec.common["molecule"]["file"]):
        spec = {"study": "scan", "common": {"basis": "sto-3g", "molecule": {"file": name}}}
        response = server.http("bob").post("/v1/studies", json=spec)
        assert (response.status_code, response.json()["field"]) == (422, "common.molecule.file")


def test_a_repeated_key_gives_the_same_study(server):
    client = server.client()
    assert len({client.submit(**REACTION, idempotency_key="clé").id for _ in range(2)}) == 1
    with pytest.raises(InputError, match="different spec"):
        client.submit(**REACTION, walkers=8, idempotency_key="clé")


def test_an_estimate_submits_nothing_and_grows_as_the_target_shrinks(server):
    client = server.client()
    loose, tight = (client.estimate(**REACTION, target_error=target) for target in (1e-5, 1e-6))
    assert [member.label for member in loose.members] == ["H2", "H4"]
    assert tight.core_seconds == pytest.approx(100 * loose.core_seconds, rel=0.1)
    assert client.jobs() == []


def test_members_that_name_no_trial_all_get_the_treatment_of_the_largest(server):
    chains = [species(c, "; ".join(f"H 0 0 {k}" for k in range(n))) for c, n in ((-6, 4), (1, 24))]
    fields = {"study": "reaction", "basis": "sto-3g"}
    assert [m.trial for m in server.client().estimate(**fields, species=chains).members] == ["ccsd", "ccsd"]
    study = server.client().submit(**fields, species=chains)
    assert [job.info.spec.trial.treatment for job in study.jobs()] == ["ccsd", "ccsd"]
    assert server.client().estimate(molecule=chains[0]["molecule"], basis="sto-3g").trial == "sci"


@pytest.mark.parametrize(("atoms", "treatment"), [(4, "sci"), (24, "ccsd")])
def test_an_ionization_is_correlated_by_default_where_no_selected_list_would_serve(server, atoms, treatment):
    chain = "; ".join(f"H 0 0 {k}" for k in range(atoms))
    both = [species(-1, chain), species(1, chain, charge=1)]
    study = server.client().submit(study="reaction", basis="sto-3g", species=both, electrons=1)
    assert [job.info.spec.trial.treatment for job in study.jobs()] == [treatment] * 2
    assert study.info.correlated == (treatment == "ccsd")
