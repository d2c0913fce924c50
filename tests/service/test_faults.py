"""Whatever is done to a job's service, the job ends with the blocks of an undisturbed run."""

import random
import sys
import time

import pytest

from tests.service.cluster import FAULTS, Cluster, in_order, spec_of, undisturbed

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
    job.wait(progress=False)
    path = cluster.folder / "prepared.h5"
    job.download_prepared(path)
    undisturbed(path, 1)
    started = time.thread_time()
    sample = undisturbed(path, 3)
    return undisturbed(path, max(12, round(STREAM_SECONDS * len(sample) / (time.thread_time() - started))))


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_job_ends_with_exactly_the_blocks_of_an_undisturbed_run(cluster, expected, fault):
    job = cluster.client.submit(spec_of(expected[-1].index + 1))
    _, task = cluster.under_way()
    assert task.blocks < expected[-1].index, "the fault would come too late"
    fault(cluster, random.Random(fault.__name__))
    result = job.wait(progress=False)
    assert result.blocks == len(expected)
    assert in_order(job.blocks()) == expected
