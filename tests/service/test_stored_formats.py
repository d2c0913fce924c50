"""The databases, backups, prepared inputs and checkpoints that each release wrote still open and go on."""

import json
import shutil
import threading
from importlib.metadata import version
from pathlib import Path

import pytest

from phaseless_engine.method.stream import Stream
from phaseless_server.operations.backup import restore
from phaseless_worker.cache import Cache
from phaseless_worker.link import Link
from phaseless_worker.runner import Runner
from tests.service.harness import Caller, ok
from tests.service.stored.make import SAMPLING, TOKEN

RELEASES = sorted(path.parent for path in Path(__file__).with_name("stored").glob("*/energies.json"))


def test_this_release_is_stored():
    assert version("phaseless") in [release.name for release in RELEASES]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_an_old_backup_is_restored(any_server, release):
    restore(any_server.service, release)
    with Caller(any_server.url, TOKEN) as owner:
        found = {job["id"]: job["energy"] for job in ok(owner.get("/v1/jobs"))["items"]}
    assert found == json.loads((release / "energies.json").read_text())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_jobs_of_an_old_data_folder_go_on_from_their_checkpoints(
    start_server, tmp_path, release, monkeypatch
):
    server = start_server(home=shutil.copytree(release, tmp_path / "old"))
    owner, worker = server.enter_context(Caller(server.url, TOKEN)), server.worker(estimators=["dipole"])
    link, cache = Link(server.url, worker.http.token), Cache(tmp_path / "cache", 2**30)
    runner = Runner(link, worker.id, 0, "cpu", cache, tmp_path, threading.Event(), pytest.fail)
    computed, next_block = [], Stream.next_block
    monkeypatch.setattr(
        Stream, "next_block", lambda stream: computed.append(stream.blocks_done) or next_block(stream)
    )

    for job_id in json.loads((release / "energies.json").read_text()):
        old, computed[:] = owner.blocks(job_id), []
        ok(owner.post(f"/v1/jobs/{job_id}/extend", json={"blocks": SAMPLING["blocks"] + 1}))
        runner.work()
        job = owner.ended(job_id)
        *kept, new = owner.blocks(job_id)
        assert (job["status"], kept, computed) == ("done", old, [SAMPLING["blocks"]]), job["name"]
        # Walkers or integrals that were misread would be off by far more than eight walkers' noise.
        assert new["energy"] == pytest.approx(job["trial_energy"], abs=0.15), job["name"]
