"""A worker's process, run in the test's own, against a real server."""

import hashlib
import os
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from phaseless._work import Lease
from phaseless.errors import CalculationError
from phaseless_engine.method.stream import Stream
from phaseless_server.accounts import users
from phaseless_server.base.settings import ServerSettings
from phaseless_worker import assignment, preparing
from phaseless_worker.cache import Cache
from phaseless_worker.link import Link
from phaseless_worker.reporter import STUCK, Reporter
from phaseless_worker.runner import Runner
from tests.service.harness import ok, wait_until

SMALL = {"blocks": 4, "walkers": 8}


@pytest.fixture
def server(start_server):
    """A slice is one block here, once the stream is built, and a failed task is ready again at once."""
    return start_server(slice_seconds=1e-6)


@pytest.fixture
def work(server, tmp_path):
    """Works until there is nothing left."""
    worker = server.worker()
    link, cache = Link(server.url, worker.http.token), Cache(tmp_path / "cache", 2**30)
    return Runner(link, worker.id, 0, "cpu", cache, tmp_path, threading.Event(), pytest.fail).work


def test_a_failure_reaches_the_user_as_a_sentence_and_only_chance_ones_are_tried_again(
    server, work, monkeypatch
):
    ada, calls = server.http(), []

    def failing(spec, **_):
        calls.append(spec.name)
        raise (
            CalculationError("The SCF does not converge.") if spec.name == "certain" else OSError("no\nroom")
        )

    monkeypatch.setattr(preparing, "prepare_parent", failing)
    certain, chance = ada.submit(name="certain"), ada.submit(name="chance")
    work()
    assert (calls.count("certain"), calls.count("chance")) == (1, 5)
    assert ada.job(certain)["failure"] == "The SCF does not converge."
    job = ok(ada.get(f"/v1/jobs/{chance}?traceback=true"))
    assert "on fake: OSError: no room. That was in the preparation." in job["failure"]
    assert "in failing" in job["traceback"]


def test_a_block_that_is_not_finite_fails_the_job_and_is_not_stored(server, work, monkeypatch):
    ada, next_block = server.http(), Stream.next_block

    def diverging(stream, interrupt):
        block = next_block(stream, interrupt)
        return block.model_copy(update={"energy": float("nan")}) if block.index == 2 else block

    monkeypatch.setattr(Stream, "next_block", diverging)
    job_id = ada.submit(SMALL)
    work()
    assert "Block 2 is not finite" in ada.job(job_id)["failure"] and len(ada.blocks(job_id)) == 2


def test_a_preparation_goes_on_from_its_checkpoint_and_stops_when_cancelled(server, work, monkeypatch):
    ada, restored = server.http(), []

    def long_preparation(spec, files, monitor):
        restored.append(monitor.restore())
        if restored == [None]:
            monitor.save(b"half way")
            raise MemoryError
        ok(ada.post(f"/v1/jobs/{job_id}/cancel"))
        while True:
            monitor.report("selecting determinants", 0.5)
            threading.Event().wait(0.01)

    monkeypatch.setattr(preparing, "prepare_parent", long_preparation)
    job_id = ada.submit()
    work()
    assert restored == [None, b"half way"] and ada.job(job_id)["status"] == "cancelled"


def test_with_every_checkpoint_damaged_or_the_input_lost_a_job_still_ends_the_same(server, work, tmp_path):
    ada, store = server.http(), server.service.store
    unbroken, broken = ada.submit(SMALL | {"blocks": 8, "seed": 3}), ada.submit(SMALL | {"seed": 3})
    work()
    for path in store.root.glob("checkpoints/*"):
        path.write_bytes(b"")
    ok(ada.post(f"/v1/jobs/{broken}/extend", json={"blocks": 6}))
    work()
    for path in (*store.root.glob("inputs/*"), *tmp_path.glob("cache/*")):
        path.write_bytes(b"rot")
    ok(ada.post(f"/v1/jobs/{broken}/extend", json={"blocks": 8}))
    work()
    assert "prepared input is missing or damaged" in ada.job(broken)["failure"]
    ok(ada.post(f"/v1/jobs/{broken}/retry"))
    work()
    assert ada.ended(broken)["status"] == "done" and ada.blocks(broken) == ada.blocks(unbroken)


def test_the_cache_drops_its_least_recently_used_files(tmp_path):
    cache, fetched = Cache(tmp_path, most_bytes=25), []

    def get(letter):
        content = letter.encode() * 10
        return cache.get(
            hashlib.sha256(content).hexdigest(),
            lambda path: (fetched.append(letter), path.write_bytes(content)),
        )

    for age, letter in enumerate("ab"):
        os.utime(get(letter), (age, age))
    for letter in "acab":
        get(letter)
    assert fetched == list("abcb")


def test_a_stream_that_hangs_ends_its_process_although_its_heartbeats_go_on(server):
    worker, ended = server.worker(), queue.SimpleQueue()
    server.http().submit()
    lease = Lease.model_validate(worker.claim_stream() | {"longest_block": 0.2, "heartbeat_seconds": 0.05})
    with closing(Reporter(Link(server.url, worker.http.token), lease, ended.put)):
        assert ended.get(timeout=120) == STUCK


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            OverflowError("too large"),
            ("unexpected error", "OverflowError: too large.", "a retry will not help"),
        ),
        (MemoryError("Unable to allocate 9 GiB"), ("too little memory", "9 GiB", "a smaller basis")),
    ],
)
def test_an_error_that_repeats_is_not_tried_a_third_time_and_names_its_stage(
    server, work, monkeypatch, error, words
):
    ada, calls = server.http(), []

    def failing(spec, files, monitor):
        calls.append(spec)
        monitor.report("Running CCSD")
        raise error

    monkeypatch.setattr(preparing, "prepare_parent", failing)
    job_id = ada.submit()
    work()
    failure = ada.job(job_id)["failure"]
    assert len(calls) == 2 and all(part in failure for part in ("the preparation (Running CCSD)", *words))


def test_unexpected_errors_that_differ_are_tried_again(server, work, monkeypatch):
    ada, next_block, errors = server.http(), Stream.next_block, [ValueError(1), ValueError(2), KeyError(2)]

    def flaky(stream, interrupt):
        if errors:
            raise errors.pop()
        return next_block(stream, interrupt)

    monkeypatch.setattr(Stream, "next_block", flaky)
    job_id = ada.submit(SMALL)
    work()
    assert ada.ended(job_id)["status"] == "done"


@pytest.mark.parametrize("reason", ["cancel", "quota"])
def test_a_long_block_is_charged_as_it_runs_and_given_up_when_it_must_stop(
    start_server, tmp_path, monkeypatch, reason
):
    monkeypatch.setattr(assignment, "_BLOCK_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(ServerSettings, "heartbeat_seconds", 0.05)
    server = start_server(max_block_seconds=1e9)
    ada, worker = server.http(), server.worker()
    link, cache = Link(server.url, worker.http.token), Cache(tmp_path / "cache", 2**30)
    runner = Runner(link, worker.id, 0, "cpu", cache, tmp_path, threading.Event(), pytest.fail)
    job_id = ada.submit({"walkers": 2000, "steps_per_block": 10**6})

    def hours():
        return ok(ada.get("/v1/me"))["core_hours"]

    with ThreadPoolExecutor(1) as threads:
        working = threads.submit(runner.work)
        wait_until(lambda: ada.job(job_id)["status"] == "running")
        of_preparation = hours()
        wait_until(lambda: hours() > of_preparation, "time to be charged", timeout=30)
        if reason == "cancel":
            ok(ada.post(f"/v1/jobs/{job_id}/cancel"))
        else:
            with server.service.db.write() as session:
                users.set_quota(users.named(session, "ada"), "core-hours", str(hours()))
        working.result()
    job = ada.job(job_id)
    assert (job["blocks"], job["failure"]) == (0, None)
    assert job["status"] == "cancelled" if reason == "cancel" else "is used up" in job["waiting"]
    assert hours() == pytest.approx(job["core_seconds"] / 3600)
