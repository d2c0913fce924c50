"""A job of local fragments in the service, with a real worker's loop in the test's process."""

import threading

import pytest

from phaseless._fragments import FIRST_BLOCKS, wanted_blocks
from phaseless.display.jobs import report
from phaseless.results import Block, Fragment, JobInfo
from phaseless.statistics import analyse
from phaseless.statistics.fragments import marked
from phaseless_server.operations.cleanup import clean_up
from phaseless_worker import preparing
from phaseless_worker.cache import Cache
from phaseless_worker.link import Link
from phaseless_worker.runner import Runner
from tests.dashboard.visitor import Visitor
from tests.service.harness import SUMMARY, made_up_block, ok, wait_until

CHAIN = {
    "molecule": {"geometry": "H 0 0 0; H 0 0 0.9; H 0 0 1.9; H 0 0 2.8"},
    "trial": "auto",
    "hamiltonian": {"local_threshold": 1e-5},
}
FULL_CI = -2.197364  # PySCF's, in STO-3G
FRAGMENT = {"formula": "H", "atoms": [0], "orbitals": 4, "electrons": [2, 2], "mp2_energy": -0.01}


@pytest.fixture
def finish(server, tmp_path):
    """Works on a job until it ends."""
    worker = server.worker()
    link, cache = Link(server.url, worker.http.token), Cache(tmp_path / "cache", 0)
    runner = Runner(link, worker.id, 0, "cpu", cache, tmp_path, threading.Event(), pytest.fail)

    def until_ended(user, job_id):
        wait_until(lambda: runner.work() or user.job(job_id)["finished_at"], "the job's end")
        return JobInfo.model_validate(user.job(job_id))

    return until_ended


@pytest.mark.stochastic
def test_a_job_reaches_its_target_is_extended_and_shares_its_preparations(server, finish, monkeypatch, seed):
    ada = server.http()
    job = finish(ada, ada.submit({"target_error": 5e-4, "walkers": 32, "seed": seed}, **CHAIN))
    assert job.status == "done" and job.energy.reliable and job.energy.error <= 5e-4
    assert abs(job.energy.mean - FULL_CI) < 5 * job.energy.error + 2e-4
    assert [(each.atoms, each.copies) for each in job.fragments] == [([0], 2), ([1], 2)]
    total = sum(each.copies * each.energy.mean for each in job.fragments)
    assert job.energy.mean == pytest.approx(job.mean_field_energy + job.virtual_correction + total, abs=1e-9)
    assert analyse(map(Block.model_validate, ada.blocks(job.id))).energy == job.energy
    assert str(job.fragments[1].energy) in report(job).text()
    page = Visitor(server, ada.token).get(f"jobs/{job.id}").text
    assert str(job.fragments[1].energy) in page and "Energy trace" in page and "prepared.h5" not in page
    assert "local fragments" in ada.get(f"/v1/jobs/{job.id}/prepared").json()["detail"]

    monkeypatch.setattr(preparing, "prepare_parent", pytest.fail)
    monkeypatch.setattr(preparing, "prepare_child", pytest.fail)
    ok(ada.post(f"/v1/jobs/{job.id}/extend", json={"target_error": 0.9 * job.energy.error}))
    longer = finish(ada, job.id)
    assert longer.energy.error <= 0.9 * job.energy.error and longer.blocks > job.blocks
    twin = finish(ada, ada.submit({"blocks": 3, "walkers": 8, "streams": 2}, **CHAIN))
    assert [each.blocks for each in twin.fragments] == [6, 6]


def partitioned(server, **sampling):
    """A job whose first task has found two fragments, and a worker of two cores."""
    ada, worker = server.http(), server.worker(slots=2)
    job_id = ada.submit(sampling, **CHAIN)
    worker.prepare(worker.claim(), b"parent", fragments=[FRAGMENT] * 2)
    return ada, worker, job_id


def prepare_child(worker, lease):
    content = f"child {lease['fragment']}".encode()
    worker.prepare(lease, content, fragments=[FRAGMENT], trial={"largest_amplitude": 0.1})


def read(worker, lease):
    return worker.http.get(f"/v1/leases/{lease['id']}/files/{lease['prepared']}").content


def test_fragments_are_prepared_side_by_side_and_only_a_failed_one_is_repeated(any_server):
    ada, worker, job_id = partitioned(any_server, blocks=5)
    first, second = worker.claim(0), worker.claim(1)
    assert {first["fragment"], second["fragment"]} == {0, 1} and read(worker, first) == b"parent"
    prepare_child(worker, first)
    assert ada.job(job_id)["progress"] == {"message": "1 of 2 fragments are prepared", "fraction": 0.5}
    ok(worker.release(second, "impossible", message="CCSD failed."))
    assert ada.job(job_id)["status"] == "failed"
    ok(ada.post(f"/v1/jobs/{job_id}/retry"))
    again = worker.claim(0)
    assert again["fragment"] == second["fragment"] and worker.claim(1) is None
    prepare_child(worker, again)
    streams = {lease["stream"]: read(worker, lease) for lease in (worker.claim(0), worker.claim(1))}
    assert streams == {0: b"child 0", 1: b"child 1"}
    assert ada.job(job_id)["spec"]["sampling"]["timestep"] == SUMMARY["timestep"]


def test_a_lost_fragment_is_prepared_again_and_the_others_keep_their_walkers(start_server):
    server = start_server(keep_unused_days=0)
    ada, worker, job_id = partitioned(server, blocks=5)
    for _ in range(2):
        prepare_child(worker, worker.claim())
    for lease in (worker.claim(0), worker.claim(1)):
        worker.run_slice(lease)
    lost = worker.claim()
    ok(worker.release(lost, "input_lost", lost=lost["prepared"]))
    clean_up(server.service)
    ok(ada.post(f"/v1/jobs/{job_id}/retry"))
    lease = worker.claim()
    assert lease["fragment"] == lost["stream"]
    worker.prepare(lease, b"other orbitals", fragments=[FRAGMENT], trial={"largest_amplitude": 0.1})
    kept = {lease["stream"]: bool(lease["checkpoints"]) for lease in (worker.claim(0), worker.claim(1))}
    assert kept == {lost["stream"]: False, 1 - lost["stream"]: True}


def noisy(spreads, copies, counts):
    """The analysis of fragments whose blocks have these multiples of a spread of 0.01."""
    blocks = []
    for number, spread in enumerate(spreads):
        for index in range(counts[number]):
            block = Block(**made_up_block(0, index) | {"stream": number})
            block = block.model_copy(update={"energy": spread * block.energy})
            blocks.append(marked(block, [number, len(spreads), copies[number], 0.0]))
    return analyse(blocks)


def test_a_short_walk_that_looks_quiet_is_not_stopped_for_that():
    analysis = noisy([1, 0.3], [1, 1], [150, 150])
    loud, quiet = wanted_blocks([Fragment(**FRAGMENT)] * 2, analysis, analysis.energy.error / 1.4)
    assert 0.8 * loud < quiet < loud


def test_samples_go_where_the_variance_is(monkeypatch):
    monkeypatch.setattr("phaseless._fragments._TRUSTED_BLOCKS", 0)
    analysis, table = noisy([1, 0.01, 0.75], [1, 1, 2], [400] * 3), [Fragment(**FRAGMENT)] * 3
    one = analysis.parts[0].analysis.energy.error
    assert analysis.energy.error == pytest.approx(one * (1 + 0.01**2 + 1.5**2) ** 0.5)
    first, quiet, doubled = wanted_blocks(table, analysis, analysis.energy.error / 1.3)
    assert quiet == 400 and doubled / first == pytest.approx(1.5)
    assert wanted_blocks(table, None, 1e-3) == [FIRST_BLOCKS] * 3


def test_a_block_limit_that_puts_the_target_out_of_reach_lets_all_fragments_run_to_it():
    analysis = noisy([1, 0.01], [1, 1], [400, 200])
    assert wanted_blocks([Fragment(**FRAGMENT)] * 2, analysis, 1e-6, most=400) == [400, 400]


def test_a_stream_stops_by_itself_where_its_fragment_has_had_enough_for_now(server):
    _, worker, _ = partitioned(server, target_error=1e-3, streams=2)
    for _ in range(2):
        prepare_child(worker, worker.claim())
    assert worker.claim()["until"] == FIRST_BLOCKS / 2


def test_there_is_no_energy_until_every_fragment_has_one():
    blocks = [marked(Block(**made_up_block(0, index)), [0, 2, 1, 0.0]) for index in range(300)]
    assert analyse(blocks).energy is None and not analyse(blocks).reached(1.0)
