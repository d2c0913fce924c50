"""Whatever is done to a job's service, the job ends with the blocks of an undisturbed run."""

import random
import sys
import time

import pytest
from sqlalchemy import func, select

from phaseless_server.tables.jobs import StoredJob
from tests.service.cluster import FAULTS, Cluster, in_order, restart_postgresql, spec_of, undisturbed
from tests.service.harness import wait_until
from validation import local_study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the faults use Linux's process controls")

# Long enough for a fault that starts at the second checkpoint to land well before the end.
STREAM_SECONDS = 1.5


@pytest.fixture(scope="module")
def cluster(postgres, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture(scope="module")
def expected(cluster):
    job = cluster.client.submit(spec_of(1))
    sampling = job.wait(progress=False).spec.sampling
    path = cluster.folder / "prepared.h5"
    job.download_prepared(path)
    undisturbed(path, sampling)
    started = time.thread_time()
    sample = undisturbed(path, sampling, 3)
    blocks = round(STREAM_SECONDS * len(sample) / (time.thread_time() - started))
    return undisturbed(path, sampling, max(12, blocks))


@pytest.mark.parametrize("fault", [restart_postgresql, *FAULTS], ids=lambda fault: fault.__name__)
def test_a_job_ends_with_exactly_the_blocks_of_an_undisturbed_run(cluster, expected, fault):
    job = cluster.client.submit(spec_of(expected[-1].index + 1))
    _, task = cluster.under_way()
    assert task.blocks < expected[-1].index, "the fault would come too late"
    fault(cluster, random.Random(fault.__name__))
    result = job.wait(progress=False)
    assert result.blocks == len(expected)
    assert in_order(job.blocks()) == expected


def test_an_optimization_that_is_killed_between_its_geometries_ends_as_an_undisturbed_one(cluster):
    molecule = "H 0 0 0; H 0 0 0.79"
    fields = {"study": "optimization", "molecule": molecule, "basis": "6-31g", "trial": "hf", "seed": 3}
    fields |= {"blocks": 60, "walkers": 64, "streams": 1, "precision": "double"}
    study = cluster.client.submit(**fields)
    members = select(func.count()).where(StoredJob.study_id == study.id)
    wait_until(lambda: cluster.rows(members)[0][0] > 2, "the second geometry")
    for name in ("server", "a", "b"):
        cluster.kill(name)
    assert cluster.rows(members.where(StoredJob.status != "done"))[0][0], "the kill came too late"
    cluster.start_server()
    cluster.start_worker("a")
    cluster.start_worker("b")
    cluster.await_server()
    result, expected = study.wait(progress=False), local_study.run(**fields)
    assert [member.blocks for member in result.members] == [60] * len(expected.members)
    bond, expected_bond = (each.structure["H0–H1"] for each in (result, expected))
    assert bond.mean == pytest.approx(expected_bond.mean, abs=1e-3 * expected_bond.error)
