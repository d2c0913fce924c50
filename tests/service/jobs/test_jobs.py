"""Jobs through the REST routes, on both databases, with workers played by hand."""

import json
import math
import threading

import pytest

from phaseless.results import Block
from phaseless.statistics import analyse
from phaseless_server.jobs import assessment
from phaseless_server.service import Machine
from tests.service.harness import H2, made_up_block, ok, wait_until


def events(http, job_id, **headers):
    """(event, id, data) until the stream ends."""
    with http.stream("GET", f"/v1/jobs/{job_id}/events", headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        fields = {}
        for line in response.iter_lines():
            if line:
                name, _, value = line.partition(": ")
                fields[name] = value
            elif "data" in fields:
                yield fields["event"], fields.get("id"), json.loads(fields["data"])
                fields = {}


def test_a_job_goes_from_submission_to_its_block_count(any_server):
    ada, worker = any_server.http(), any_server.worker()
    response = ada.post("/v1/jobs", json={**H2, "name": "h2", "sampling": {"blocks": 30, "streams": 2}})
    job = response.json()
    assert (response.status_code, response.headers["Location"]) == (201, f"/v1/jobs/{job['id']}")
    assert (job["status"], job["energy"], job["system"]["orbitals"]) == ("queued", None, 2)
    assert job["spec"]["sampling"]["seed"] is not None and job["spec"]["molecule"]["multiplicity"] == 1

    lease = worker.claim()
    ok(worker.report(lease, progress={"message": "integrals", "fraction": 0.5}, provenance={"pyscf": "1"}))
    job = ada.job(job["id"])
    assert (job["status"], job["progress"]["message"], job["waiting"]) == ("preparing", "integrals", None)
    assert ada.get(f"/v1/jobs/{job['id']}/prepared").status_code == 409
    worker.prepare(lease, b"integrals", seconds=2)
    assert ada.get(f"/v1/jobs/{job['id']}/prepared").content == b"integrals"

    for _ in range(4):
        worker.run_slice(worker.claim(), blocks=15, seconds=10)
    assert worker.claim() is None
    job = ada.ended(job["id"][:6])
    expected = analyse(Block(**made_up_block(stream, index)) for stream in (0, 1) for index in range(30))
    assert (job["status"], job["blocks"], job["core_seconds"]) == ("done", 60, 42)
    assert job["energy"] == expected.energy.model_dump()
    assert (job["spec"]["sampling"]["timestep"], job["spec"]["sampling"]["steps_per_block"]) == (0.01, 30)
    assert job["provenance"]["pyscf"] == "1"
    reusing = ada.job(ada.submit())
    assert (reusing["mean_field_energy"], reusing["provenance"]["pyscf"]) == (-1.1, "1")


def test_a_job_stops_at_its_target_and_extends_without_a_gap(any_server):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit({"target_error": 1e-3})
    lease = worker.claim_stream()
    ok(worker.report(lease, range(20)))
    assert wait_until(lambda: ada.job(job_id)["energy"])["error"] > 1e-3
    assert ada.job(job_id)["status"] == "running"
    ok(worker.report(lease, range(20, 400)))
    done = ada.ended(job_id)
    assert done["status"] == "done" and done["energy"]["error"] <= 1e-3

    # The worker was further on. What it had left changes nothing, until the job goes on.
    assert ok(worker.report(lease, range(400, 410)))["stop"]
    ok(worker.put(lease, "checkpoint", b"410", blocks=410))
    ok(worker.release(lease))
    assert ada.job(job_id) == done and len(ada.blocks(job_id)) == 400
    assert worker.claim() is None

    assert ada.post(f"/v1/jobs/{job_id}/extend").status_code == 422
    assert ada.post(f"/v1/jobs/{job_id}/extend", json={"blocks": 5}).json()["field"] == "blocks"
    assert ok(ada.post(f"/v1/jobs/{job_id}/extend", json={"target_error": 3e-4}))["blocks"] == 410
    lease = worker.claim()
    assert (lease["stored"], lease["checkpoints"][0]["blocks"]) == (410, 410)
    worker.run_slice(lease, blocks=2000)
    assert ada.ended(job_id)["energy"]["error"] <= 3e-4
    assert [block["index"] for block in ada.blocks(job_id)] == list(range(2410))


def test_blocks_that_arrive_during_the_last_analysis_are_in_the_result(any_server, monkeypatch):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit({"target_error": 1e-3})
    lease, sent = worker.claim_stream(), [400]

    def analyse_while_more_arrive(blocks, spec):
        ok(worker.report(lease, [sent[0]]))
        sent[0] += 1
        return analyse(blocks, spec)

    monkeypatch.setattr(assessment, "analyse", analyse_while_more_arrive)
    ok(worker.report(lease, range(400)))
    job = ada.ended(job_id)
    assert job["blocks"] == 401
    assert job["energy"] == analyse(Block(**block) for block in ada.blocks(job_id)).energy.model_dump()


def test_the_blocks_analysed_grow_only_in_proportion_to_the_job(server, monkeypatch):
    ada, worker, analysed = server.http(), server.worker(), []
    monkeypatch.setattr(
        assessment, "analyse", lambda blocks, spec: analysed.append(len(blocks)) or analyse(blocks)
    )
    ada.submit({"target_error": 1e-9})
    lease = worker.claim_stream()
    server.service.closing.set()  # The test takes the assessor's turns, one after each report.
    for start in range(0, 2000, 20):
        ok(worker.report(lease, range(start, start + 20)))
        with server.service.db.read() as session:
            due = session.get(assessment.StoredJob, 1).due
        if due:
            assessment.assess(server.service, 1)
    # A geometric series of ratio 1.2 sums to six times its last term; every report would give 101,000.
    assert analysed[-1] > 1600 and sum(analysed) < 7 * 2000


def test_cancel_keeps_the_blocks_and_extend_resumes(any_server):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit({"blocks": 20})
    lease = worker.claim_stream()
    ok(worker.report(lease, range(10)))
    job = ok(ada.post(f"/v1/jobs/{job_id}/cancel"))
    assert (job["status"], job["blocks"]) == ("cancelled", 10) and job["energy"]
    assert ok(ada.post(f"/v1/jobs/{job_id}/cancel"))["status"] == "cancelled"
    assert ada.post(f"/v1/jobs/{job_id}/retry").status_code == 409
    worker.run_slice(lease, blocks=11)
    assert worker.claim() is None
    ok(ada.post(f"/v1/jobs/{job_id}/extend"))
    worker.run_slice(worker.claim(), blocks=9)
    assert ada.ended(job_id)["blocks"] == 20


def test_a_budget_ends_the_job_with_a_warning(any_server):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit({"target_error": 1e-9}, resources={"max_core_hours": 0.01})
    worker.run_slice(worker.claim_stream(), blocks=10, seconds=37)
    job = ada.ended(job_id)
    assert job["status"] == "done" and "budget of 0.01 core-hours" in job["warnings"][-1]
    assert (
        ada.post(f"/v1/jobs/{job_id}/extend", json={"target_error": 1e-8}).json()["field"] == "max_core_hours"
    )
    job = ok(ada.post(f"/v1/jobs/{job_id}/extend", json={"max_core_hours": 1}))
    assert job["status"] == "queued" and not any("budget" in warning for warning in job["warnings"])


def test_an_input_is_prepared_once_and_an_exact_one_ends_at_once(any_server):
    ada, worker = any_server.http(), any_server.worker(slots=2)
    first, second = ada.submit(), ada.submit({"walkers": 8})
    lease = worker.claim(0)
    assert worker.claim(1) is None
    worker.prepare(lease, exact=True)
    assert worker.claim(1) is None
    for job_id in (first, second, ada.submit()):
        job = ada.job(job_id)
        assert (job["status"], job["energy"]) == ("done", {"mean": -1.1, "error": 0.0, "reliable": True})


def test_events_follow_a_job_and_resume(any_server):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit({"blocks": 5})
    live = events(any_server.http(), job_id)
    assert next(live)[2]["status"] == "queued"
    lease = worker.claim_stream()
    ok(worker.report(lease, range(2)))
    assert next(data for event, _, data in live if event == "block")["index"] == 0
    ok(worker.report(lease, range(2, 5)))
    rest = list(live)
    assert [(at, data["index"]) for event, at, data in rest if event == "block"] == [
        (str(i + 1), i) for i in range(1, 5)
    ]
    assert rest[-1][2] == ada.job(job_id) and rest[-1][2]["status"] == "done"
    resumed = list(events(ada, job_id, **{"Last-Event-ID": "3"}))
    assert [(event, at) for event, at, _ in resumed] == [("block", "4"), ("block", "5"), ("job", None)]


def test_a_server_with_its_own_workers_asks_for_fewer_reports_until_someone_follows(server):
    ada, worker = server.http(), server.worker()
    job_id = ada.submit()
    lease = worker.claim_stream()

    def pause(seconds):
        return ok(worker.report(lease, seconds=seconds))["pause"]

    server.service.machine = Machine(cores=1)
    assert [pause(seconds) for seconds in (0.1, 1, 5, 50, 1000)] == [0.05, 0.15, 0.5, 1.5, 4]
    live = events(server.http(), job_id)
    next(live)
    assert pause(1000) == 0.5
    live.close()
    wait_until(lambda: pause(1000) == 4)
    server.service.machine = Machine()
    assert pause(1000) == 0.5


def test_deleting_a_job_ends_its_leases_events_and_checkpoints(any_server):
    ada, worker = any_server.http(), any_server.worker()
    job_id = ada.submit()
    worker.run_slice(worker.claim_stream())
    lease, live = worker.claim(), events(any_server.http(), job_id)
    next(live)
    assert ada.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert all(data["status"] == "running" for _, _, data in live)
    assert ada.get(f"/v1/jobs/{job_id}").status_code == 404
    assert worker.report(lease, [1]).status_code == 409
    assert not list(any_server.service.store.root.glob("checkpoints/*"))


def test_lists_are_paged_and_filtered(any_server):
    ada = any_server.http()
    ids = [
        ada.submit(name=name) for name in ("100% Water", "water_2", "Robert'); DROP TABLE jobs;--", "x", "y")
    ]
    ok(ada.post(f"/v1/jobs/{ids[3]}/cancel"))

    def listed(**query):
        page = ok(ada.get("/v1/jobs", params=query))
        return [ids.index(job["id"]) for job in page["items"]], page["next"]

    first, after = listed(limit=3)
    assert (first, listed(limit=3, after=after)) == ([4, 3, 2], ([1, 0], None))
    assert listed(status="cancelled")[0] == [3]
    assert [listed(name=name)[0] for name in ("water", "%", "_", "');")] == [[1, 0], [0], [1], [2]]
    assert listed(owner="nobody")[0] == []
    assert ada.get("/v1/jobs", params={"name": "\0"}).json()["field"] == "name"


def test_an_idempotency_key_makes_one_job_even_in_a_race(any_server):
    ada, bob, key, ids = any_server.http(), any_server.http("bob"), {"Idempotency-Key": "k"}, []
    threads = [
        threading.Thread(target=lambda: ids.append(ok(ada.post("/v1/jobs", json=H2, headers=key))["id"]))
        for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(ids) == 4 and len(set(ids)) == 1
    assert (
        ada.post("/v1/jobs", json={**H2, "name": "other"}, headers=key).json()["field"] == "Idempotency-Key"
    )
    assert ok(bob.post("/v1/jobs", json=H2, headers=key))["id"] != ids[0]


def test_bad_input_is_refused_with_its_field(server):
    ada = server.http()
    for change, field, words in [
        ({"sampling": {"timestep": -1}}, "sampling.timestep", "greater than 0"),
        ({"sampling": {"walkres": 1}}, "sampling.walkres", "did you mean 'walkers'"),
        ({"sampling": {"target_error": math.nan}}, "sampling.target_error", "finite"),
        ({"basis": "cc-pvdx"}, "basis", "cc-pv"),
        ({"name": "\ud800"}, "name", "U+D800"),
        ({"molecule": {"geometry": "Qq 0 0 0"}}, "molecule.geometry", "Qq"),
        ({"molecule": {"geometry": "H 0 0 0; H 0 0 0"}}, "molecule.geometry", "overlap"),
        ({"molecule": {**H2["molecule"], "multiplicity": 2}}, "molecule.multiplicity", "2"),
        ({"molecule": {"file": __file__}}, "molecule.file", "opens no paths"),
        ({"molecule": {"file": "sha256:" + "0" * 64}}, "molecule.file", "not one of your uploads"),
    ]:
        for route in ("/v1/jobs", "/v1/estimate"):
            response = ada.post(
                route, content=json.dumps(H2 | change), headers={"Content-Type": "application/json"}
            )
            problem = response.json()
            assert (response.status_code, response.headers["content-type"]) == (
                422,
                "application/problem+json",
            )
            assert problem["field"].startswith(field) and words in problem["detail"], problem
    assert ok(ada.get("/v1/jobs"))["items"] == []


@pytest.mark.parametrize(
    ("body", "media_type", "status", "words"),
    [
        (b'{"basis": ', "application/json", 422, "not valid JSON"),
        (b"[]", "application/json", 422, "must be a table"),
        (b"[" * 100_000, "application/json", 400, "body"),
        (json.dumps(H2).encode(), "application/x-www-form-urlencoded", 415, "Content-Type: application/json"),
    ],
    ids=["cut short", "a list", "deeply nested", "curl's default type"],
)
def test_a_body_that_is_no_spec_gets_a_problem_document(server, body, media_type, status, words):
    response = server.http().post("/v1/jobs", content=body, headers={"Content-Type": media_type})
    assert response.status_code == response.json()["status"] == status and words in response.json()["detail"]


def test_an_estimate_submits_nothing(server):
    ada = server.http()
    estimate = ok(ada.post("/v1/estimate", json=H2))
    assert estimate["system"]["orbitals"] == 2 and estimate["memory_bytes"] > 0
    assert ok(ada.get("/v1/jobs"))["items"] == []


def test_filters_forgive_case_accents_and_spaces_and_take_the_start_of_an_id(any_server):
    ada = any_server.http("Adèle")
    dimer, _ = ada.submit(name="Éthanol Dimer of H₂O"), ada.submit(name="ethane")
    scan = {"study": "scan", "name": "Bond Curve", "bond": [0, 1], "distances": [0.7, 0.8], "common": H2}
    study = ok(ada.post("/v1/studies", json=scan))

    def found(route="jobs", **query):
        return {item["id"] for item in ok(ada.get(f"/v1/{route}", params=query))["items"]}

    for text in ("ethanol  dimer ", "ÉTHANOLDIMER", "E\u0301thanol", "h2o", dimer[:6].upper()):
        assert found(name=text) == {dimer}, text
    assert len(found(owner=" ADELE")) == 4
    for text in ("bond cur", study["id"][:5], study["id"]):
        assert found(study=text) == {member["job"] for member in study["members"]}
        assert found("studies", name=text) == {study["id"]}


def test_a_mistyped_geometry_does_not_hide_a_mistyped_basis(server):
    refusal = server.http().post(
        "/v1/jobs", json={"basis": "cc-pvdx", "molecule": {"geometry": "H 0 0 zero"}}
    )
    assert [fault["field"] for fault in refusal.json()["errors"]] == ["molecule.geometry", "basis"]
