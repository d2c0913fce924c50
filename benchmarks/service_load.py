"""The server on PostgreSQL, with a long history, many workers posting and many clients following.

    python -m benchmarks.service_load [--jobs 100000] [--blocks 10000000] [--workers 200] [--followers 50]

It starts its own PostgreSQL, with fsync on, and two real `phaseless serve`, one for people and one for workers, all on
loopback. With `--servers 1` they share one. The workers are simulated: they claim, report, checkpoint and release as
real ones do, but make their blocks up.
"""

import argparse
import hashlib
import http.client
import json
import os
import random
import secrets
import subprocess
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from sqlalchemy import func, select, text

from benchmarks.runs import Table
from phaseless._work import PROTOCOL
from phaseless_server.accounts import tokens
from phaseless_server.base.settings import ServerSettings
from phaseless_server.embedded.children import Children
from phaseless_server.service import open_service
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task
from tests.service.cluster import PHASELESS
from tests.service.harness import H2, Caller, FakeWorker, ok, wait_until
from tests.service.postgres import Postgres, free_port

USERS = 20
SAFEGUARDS = {"walker_steps": 9600, "measurements": 640, "force_bias_capped": 0, "energy_clipped": 1}


def block(stream, index, chance):
    controls = [chance.gauss(0, 1) for _ in range(4)]
    numbers = {"energy": chance.gauss(-1, 0.01), "weight": 640.0, "controls": controls}
    return {"stream": stream, "index": index, **numbers, "safeguards": SAFEGUARDS}


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


def fill(service, ada, worker, jobs, blocks):
    """Runs one job through the server, and has the database copy it."""
    job_id = ada.submit({"blocks": blocks // jobs}, name="history")
    lease, chance = worker.claim_stream(), random.Random(0)
    ok(worker.report(lease, blocks=[block(0, index, chance) for index in range(blocks // jobs)]))
    ok(worker.release(lease))
    ada.ended(job_id)

    def copy(table, **changed):
        kept = [
            column.name for column in table.columns if column.name not in changed and not column.primary_key
        ]
        columns = ", ".join(f'"{name}"' for name in [*kept, *changed])
        values = ", ".join([*(f'"{name}"' for name in kept), *changed.values()])
        return f"INSERT INTO {table.name} ({columns}) SELECT {values} FROM {table.name}, generate_series(2, {jobs}) n"

    # The first user has only old jobs, which is the worst case for a list of the newest.
    owner = f"CASE WHEN n < 100 THEN 1 ELSE 2 + n % {USERS - 1} END"
    with service.db.append() as session:
        for statement in (
            copy(
                StoredJob.__table__, id="substr(md5(n::text), 1, 12)", owner_id=owner, name="'history ' || n"
            ),
            copy(Task.__table__, job_number="n", owner_id=owner),
            # The key is checked afterwards in one pass, which is far quicker than row by row.
            "ALTER TABLE blocks DROP CONSTRAINT fk_blocks_job_number",
            "CREATE TEMPORARY TABLE pattern ON COMMIT DROP AS SELECT * FROM blocks",
            "ANALYZE pattern",
            'INSERT INTO blocks (job_number, position, stream, "index", body) '
            f'SELECT n, position, stream, "index", body FROM generate_series(2, {jobs}) n, pattern',
            "ALTER TABLE blocks ADD CONSTRAINT fk_blocks_job_number FOREIGN KEY (job_number) "
            "REFERENCES jobs (number) ON DELETE CASCADE",
            "ANALYZE",
        ):
            session.connection().exec_driver_sql(statement.replace("%", "%%"))
    with service.db.append() as session:
        session.execute(text("CHECKPOINT"))


class Line:
    """One connection, lighter than httpx, since the load shares its cores with the server."""

    def __init__(self, port, token):
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=300)
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def open(self, method, path, body=None):
        self._connection.request(
            method, path, json.dumps(body).encode() if isinstance(body, dict) else body, self._headers
        )
        response = self._connection.getresponse()
        assert response.status < 300, (method, path, response.status, response.read())
        return response

    def __call__(self, method, path, body=None):
        return json.loads(self.open(method, path, body).read() or "null")


class Load:
    def __init__(self, ports, people, worker_token, options):
        self.port, self.workers_port = ports[0], ports[-1]
        self.people, self.worker_token, self.options = people, worker_token, options
        self.over, self.measuring = threading.Event(), False
        self.seconds, self.posted_at, self.received = defaultdict(list), {}, Counter()

    def timed(self, what, line, *request):
        started = time.perf_counter()
        answer = line(*request)
        if self.measuring:
            self.seconds[what].append(time.perf_counter() - started)
        return answer

    def work(self, number):
        line, chance, options = (
            Line(self.workers_port, self.worker_token),
            random.Random(number),
            self.options,
        )
        path = f"/v1/workers/{secrets.token_hex(6)}"
        offer = {"protocol": PROTOCOL, "name": f"node{number}", "host": "none", "pid": 1, "device": "cpu"}
        offer |= {"slots": 1, "memory_bytes": 2**36, "version": "0"}
        self.over.wait(chance.uniform(0, options.warm_up / 2))
        next_heartbeat, length = (
            0,
            chance.uniform(0, 60),
        )  # Slices are out of step, as in a cluster long at work.
        line("PUT", path, offer)
        while not self.over.is_set():
            if not (lease := self.timed("claim", line, "POST", f"{path}/claim", {"slot": 0})):
                self.over.wait(1)
                continue
            route, index, started = f"/v1/leases/{lease['id']}", lease["stored"], time.monotonic()
            while time.monotonic() - started < length and not self.over.wait(
                chance.uniform(0.5, 1.5) * options.interval
            ):
                if time.monotonic() > next_heartbeat:
                    next_heartbeat = time.monotonic() + line("PUT", path, offer)["heartbeat_seconds"]
                news = {
                    "seconds": time.monotonic() - started,
                    "blocks": [block(lease["stream"], index, chance)],
                }
                self.posted_at[lease["job"], lease["stream"], index] = time.perf_counter()
                self.timed("post a block", line, "POST", f"{route}/report", news)
                index += 1
            walkers, length = chance.randbytes(100_000), 60
            line(
                "PUT",
                f"{route}/checkpoint?blocks={index}&sha256={hashlib.sha256(walkers).hexdigest()}",
                walkers,
            )
            line("POST", f"{route}/release", {"seconds": time.monotonic() - started, "outcome": "paused"})
        line("DELETE", path)

    def follow(self, token, job_id):
        for line in Line(self.port, token).open("GET", f"/v1/jobs/{job_id}/events"):
            if line.startswith(b'data: {"stream"'):
                found = json.loads(line[6:])
                key = job_id, found["stream"], found["index"]
                self.received[key] += 1
                if self.measuring:
                    self.seconds["block to follower"].append(time.perf_counter() - self.posted_at[key])

    def browse(self, running):
        chance, lines = random.Random(0), [Line(self.port, token) for token in self.people]
        while not self.over.wait(0.2):
            user = chance.randrange(USERS)
            query = chance.choice(
                ["", "", "?status=running", "?status=done", f"?after={self.options.jobs // 2}"]
            )
            listed = self.timed("list 50 jobs", lines[user], "GET", f"/v1/jobs{query}")["items"]
            own = [job_id for token, job_id in running if token == self.people[user]]
            if ids := chance.choice([own, [job["id"] for job in listed]]):
                self.timed("read a job", lines[user], "GET", f"/v1/jobs/{chance.choice(ids)}")


def under_load(servers, people, worker_token, options):
    load = Load(list(servers), people, worker_token, options)
    port, owners = load.port, [people[n % USERS] for n in range(options.followers)]
    spec = H2 | {"sampling": {"streams": options.workers // options.followers, "target_error": 1e-9}}
    running = [(token, Line(port, token)("POST", "/v1/jobs", spec)["id"]) for token in owners]
    with Caller(f"http://127.0.0.1:{port}", worker_token) as http:
        preparer = FakeWorker(http, slots=1000)
        for slot in range(1000):
            if not preparer.claim_stream(slot):
                break
        ok(http.delete(f"/v1/workers/{preparer.id}"))
    with ThreadPoolExecutor(options.workers + options.followers + 1) as threads:
        followers = [threads.submit(load.follow, *each) for each in running]
        others = [threads.submit(load.work, n) for n in range(options.workers)] + [
            threads.submit(load.browse, running)
        ]
        time.sleep(options.warm_up)
        load.measuring, before = True, [cpu_seconds(server) for server in servers.values()]
        time.sleep(options.seconds)
        load.measuring, busy = (
            False,
            np.subtract([cpu_seconds(server) for server in servers.values()], before),
        )
        load.over.set()
        failures = [error for future in others if (error := future.exception())]
        stored = Counter()
        for token, job_id in running:
            line = Line(port, token)
            line("POST", f"/v1/jobs/{job_id}/cancel")
            stored.update(
                (job_id, b["stream"], b["index"]) for b in line("GET", f"/v1/jobs/{job_id}/blocks")["items"]
            )
        failures += [error for future in followers if (error := future.exception())]
    print(
        f"\n{options.workers} workers and {options.followers} followers for {options.seconds:g} s; "
        f"servers at {' and '.join(f'{each / options.seconds:.0%}' for each in busy)} of a core"
    )
    posted = Counter(load.posted_at.keys())
    print(
        f"{posted.total()} blocks posted, {stored.total()} stored, {load.received.total()} followed; "
        f"{len(failures)} failures"
    )
    assert not failures and posted == stored == load.received, failures[:3]
    table = Table("service_load", "Request", "Median / ms", "95th percentile / ms")
    for what, seconds in sorted(load.seconds.items()):
        table.add(what, *(f"{1000 * each:.0f}" for each in np.percentile(seconds, [50, 95])))


def cost_against_length(service, ada, worker, server, length):
    """One stream grows by batches of 50 blocks. The server's time includes its analyses of the whole job."""
    job_id, chance = ada.submit({"target_error": 1e-9}), random.Random(0)
    lease, done = worker.claim_stream(), 0
    print("\n| job's length, blocks | server time a block, µs | a batch of 50, median ms |\n|---|---|---|")
    for end in (length // 27, length // 9, length // 3, length):
        first, before, seconds = done, cpu_seconds(server), []
        while done < end:
            batch = [block(0, index, chance) for index in range(done, done + 50)]
            started, done = time.perf_counter(), done + 50
            ok(worker.report(lease, blocks=batch))
            seconds.append(time.perf_counter() - started)
            # Real blocks come slowly enough for every analysis that falls due to be made.
            wait_until(lambda: not _is_due(service, job_id), every=0.02)
        cost = (cpu_seconds(server) - before) / (done - first)
        print(f"| {first:,} to {done:,} | {1e6 * cost:.0f} | {1000 * np.median(seconds):.1f} |")
    ok(ada.delete(f"/v1/jobs/{job_id}"))


def serve(stack, settings):
    """The port and the process of a new server."""
    port = free_port()
    process = subprocess.Popen(
        [*PHASELESS, "serve", "--port", str(port), "--workers", "0"], env=os.environ | settings
    )
    stack.callback(process.wait)
    stack.callback(process.terminate)
    server = psutil.Process(process.pid)
    wait_until(lambda: any(c.status == "LISTEN" for c in server.net_connections()), "the server", every=0.3)
    return port, server


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {
        "jobs": 10**5,
        "blocks": 10**7,
        "workers": 200,
        "followers": 50,
        "length": 54_000,
        "servers": 2,
    }.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--warm-up", type=float, default=40)
    parser.add_argument("--interval", type=float, default=5, help="seconds between a worker's blocks")
    parser.add_argument(
        "--database-url", help="a scratch database, which is filled if it is empty and then kept"
    )
    options = parser.parse_args()
    with ExitStack() as stack:
        if options.database_url is None:
            postgres = Postgres(durable=True, options=["shared_buffers=1GB", "max_wal_size=4GB"])
            stack.callback(postgres.close)
            options.database_url = postgres.new_database()
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        service = open_service(ServerSettings(home=home, database_url=options.database_url))
        with service.db.write() as session:
            people = [tokens.issue(session, f"user{number}") for number in range(USERS)]
            worker_token = tokens.issue(session, "nodes", "worker")
            is_empty = session.scalar(select(StoredJob.number).limit(1)) is None
        settings = {
            "PHASELESS_HOME": str(home),
            "PHASELESS_DATABASE_URL": options.database_url,
            "PHASELESS_LOG_LEVEL": "warning",
        }
        settings["PHASELESS_BROKER_URL"] = stack.enter_context(Children(None, 10)).start_broker()
        servers = dict(serve(stack, settings) for _ in range(options.servers))
        port, server = next(iter(servers.items()))
        ada, cluster = (
            stack.enter_context(Caller(f"http://127.0.0.1:{port}", t)) for t in (people[0], worker_token)
        )
        worker = FakeWorker(cluster)
        if is_empty:
            fill(service, ada, worker, options.jobs, options.blocks)
        with service.db.read() as session:
            print(
                "{:,} jobs and {:,} blocks stored".format(
                    *session.execute(select(func.count(), func.sum(StoredJob.stored))).one()
                )
            )
        if options.length:
            cost_against_length(service, ada, worker, server, options.length)
        ok(cluster.delete(f"/v1/workers/{worker.id}"))
        if options.seconds:
            under_load(servers, people, worker_token, options)


def _is_due(service, job_id):
    with service.db.read() as session:
        return session.scalar(select(StoredJob.due).where(StoredJob.id == job_id))


if __name__ == "__main__":
    main()
