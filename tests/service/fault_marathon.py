"""Random faults, one after another, while jobs run: `python -m tests.service.fault_marathon [FAULTS] [SEED]`.

The faults are shared among five services that run side by side, four on SQLite and one on PostgreSQL.
"""

import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sqlalchemy import func, select

from phaseless.results import ACTIVE
from phaseless.statistics.fragments import marked
from phaseless_engine import Prepared, Stream
from phaseless_server.accounts import users
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task
from tests.service.cluster import Cluster, in_order, wait_until

DATABASES = ("postgresql", "sqlite", "sqlite", "sqlite", "sqlite")
SAMPLING = {"blocks": 30, "streams": 2, "walkers": 16}


def chain(spacing, atoms=4):
    return "; ".join(f"H 0 0 {spacing * atom + 0.4 * (atom // 2):.4f}" for atom in range(atoms))


def partners(*spacings):
    return {"partners": [{"molecule": {"geometry": chain(spacing)}} for spacing in spacings]}


#: The keywords of a submission, for a chain with this spacing. Each has a preparation of its own for faults to hit.
KINDS = {
    "fragments": lambda spacing: {"hamiltonian": {"local_threshold": 1e-5}, "streams": 1},
    "pair": lambda spacing: {"trial": "ccsd", **partners(spacing + 0.05)},
    "gradient": lambda spacing: {"study": "gradient", "streams": 1},
    "two partners": lambda spacing: {"trial": "cisd", **partners(spacing + 0.02, spacing - 0.02)},
    "plain": lambda spacing: {"trial": "hf"},
}


class Feeder(threading.Thread):
    """A fault needs work in progress, so this keeps at least two jobs unfinished."""

    def __init__(self, cluster, chance):
        super().__init__(daemon=True)
        self._cluster, self._chance, self.over = cluster, chance, threading.Event()
        self.submitted = []  # (kind, the job or the study)

    def run(self):
        unfinished = select(func.count()).where(StoredJob.status.in_(ACTIVE))
        while not self.over.wait(0.5):
            if self._cluster.rows(unfinished)[0][0] < 2:
                kind = list(KINDS)[len(self.submitted) % len(KINDS)]
                spacing, seed = self._chance.uniform(0.7, 0.9), self._chance.randrange(2**31)
                fields = {"molecule": chain(spacing), "basis": "6-31g", "seed": seed, **SAMPLING}
                self.submitted.append((kind, self._cluster.client.submit(**fields | KINDS[kind](spacing))))


def differs(cluster, job):
    """From the bare engine, with no service, slices or checkpoints. A fragment's streams have an input of their own."""
    streams = select(Task.stream, func.coalesce(Task.input, StoredJob.prepared)).join(StoredJob)
    sampling, expected = job.refresh().spec.sampling, []
    for index, digest in cluster.rows(streams.where(StoredJob.id == job.id, Task.stream >= 0)):
        prepared = Prepared.load(cluster.service.store.path(digest))
        with Stream(prepared, sampling, index) as stream:
            expected += [marked(stream.next_block(), prepared.summary.mark) for _ in range(sampling.blocks)]
    assert len(expected) == sampling.blocks * sampling.streams * max(1, len(job.info.fragments))
    return in_order(job.blocks()) != in_order(expected)


def marathon(database, count, seed):
    """What one service went through, and what came of it, as counts."""
    chance, counts = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), database, paced=True) as cluster:
        cluster.push(
            lambda kind, *_: kind and print(*(cluster.log(name)[-5000:] for name in ("server", "a", "b")))
        )
        with cluster.service.db.write() as session:
            # With one core at a time for two workers, the streams keep changing hands.
            users.set_quota(users.named(session, "ada"), "cores", "1")

        def stored():
            return cluster.rows(select(func.coalesce(func.sum(StoredJob.stored), 0)))[0][0]

        feeder = Feeder(cluster, random.Random(chance.random()))
        feeder.start()
        for number in range(1, count + 1):
            before = stored()
            wait_until(lambda: stored() > before, "a new block")  # noqa: B023
            cluster.under_way()
            time.sleep(chance.uniform(0, 0.3))
            fault = chance.choice(cluster.faults)
            print(f"{seed} on {database}: {number:3} {fault.__name__}", flush=True)
            fault(cluster, chance)
            counts.update([fault.__name__, f"faults on {database}"])
        feeder.over.set()
        feeder.join()
        for kind, work in feeder.submitted:
            work.wait(progress=False)
            for job in work.jobs() if hasattr(work, "jobs") else [work]:
                counts[f"jobs: {kind}"] += 1
                counts["jobs that differ"] += differs(cluster, job)
        wait_until(lambda: not cluster.rows(select(Task.id).where(Task.state != "idle")), "the last lease")
        counts["tasks that failed"] += cluster.log("server", "a", "b").count('"task failed"')
    print(f"{seed} on {database} has ended: {dict(counts)}", flush=True)
    return counts


def main(count=100, seed=1):
    started, total, services = time.monotonic(), Counter(), len(DATABASES)
    with ProcessPoolExecutor(services) as pool:
        shares = [len(range(place, count, services)) for place in range(services)]
        for counts in pool.map(marathon, DATABASES, shares, [f"{seed}.{n}" for n in range(services)]):
            total.update(counts)
    for name, number in sorted(total.items()):
        print(f"{number:5} {name}")
    print(f"{count} faults in {time.monotonic() - started:.0f} s")
    return bool(total["jobs that differ"] or total["tasks that failed"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
