"""The embedded service, with real workers."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from phaseless import Client
from phaseless.cli import main
from phaseless.errors import InputError, PhaselessError
from phaseless.spec import parse_spec
from phaseless_engine.method.stream import Stream
from phaseless_engine.model.prepared import Prepared
from phaseless_server.embedded import children, start
from tests.conftest import ROOT
from tests.manual.pages import examples
from tests.service.cluster import PHASELESS, in_order
from tests.service.harness import H2, Caller, ok, wait_until

ENDLESS = """
basis = "sto-3g"
molecule.geometry = "H 0 0 0; H 0 0 0.74"
sampling = { blocks = 1000000, streams = 1 }
"""


def bare_blocks(job, folder):
    job.download_prepared(folder / "prepared.h5")
    sampling, found = parse_spec(job.info.spec.model_dump()).sampling, []
    for index in range(sampling.streams):
        with Stream(Prepared.load(folder / "prepared.h5"), sampling, index) as stream:
            found += [stream.next_block() for _ in range(sampling.blocks)]
    return found


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def test_an_extended_job_has_the_blocks_of_the_bare_engine(embedded, tmp_path):
    with Client(embedded.url, embedded.token) as client:
        job = client.submit(H2, blocks=10, walkers=32)
        first = job.wait(progress=False)
        assert (first.spec.sampling.streams, first.blocks) == (2, 20)
        assert {"phaseless", "pyscf", "device"} <= set(first.provenance) and first.core_seconds > 0
        job.extend(blocks=25)
        assert job.wait(progress=False).blocks == 50
        assert in_order(job.blocks()) == bare_blocks(job, tmp_path)


def test_the_walk_through_with_curl_works_as_written(embedded, tmp_path):
    script = "\n".join(examples(ROOT / "docs/reference/rest.md", "sh"))
    access = {"PHASELESS_URL": embedded.url, "PHASELESS_TOKEN": embedded.token, "no_proxy": "127.0.0.1"}
    ran = subprocess.run(
        ["sh", "-ec", script], env=os.environ | access, cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert "event: block" in ran.stdout and '"items":[{"stream"' in ran.stdout
    mean, error = map(float, re.findall(r'"energy":\{"mean":([^,]+),"error":([^,]+)', ran.stdout)[-1])
    # Full CI for H₂/STO-3G at 0.74 Å, from PySCF. The margin is for the phaseless and time-step errors.
    assert error <= 1e-3 and abs(mean + 1.137284) < 4 * error + 1e-3


def test_what_this_machine_cannot_run_is_refused_at_once(embedded):
    with Client(embedded.url, embedded.token) as client:
        if not children.has_gpu():
            with pytest.raises(InputError, match=r"resources\.device: .*no GPU"):
                client.submit(H2, device="gpu")
        chain = "; ".join(f"Ar 0 0 {3 * atom}" for atom in range(60))
        with pytest.raises(InputError, match="TiB of memory"):
            client.submit(molecule={"geometry": chain}, basis="cc-pvtz", walkers=10**6, frozen_core=0)


def test_an_interrupted_run_leaves_no_process_and_is_picked_up_beside_another(tmp_path):
    (tmp_path / "job.toml").write_text(ENDLESS)
    (tmp_path / "queue.py").write_text("raise SystemExit('a file of the user was imported')")
    environment = os.environ | {"PHASELESS_HOME": str(tmp_path / "home"), "PHASELESS_URL": ""}
    # Tests that were started in the background pass on an ignored SIGINT.
    program = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {PHASELESS[-1]}"
    command = [sys.executable, "-P", "-c", program, "run", "job.toml", "--workers", "1", "--quiet"]
    # Two at once, on a data folder that neither has made yet.
    runs = [
        subprocess.Popen(command, env=environment, cwd=tmp_path, start_new_session=True) for _ in range(2)
    ]
    try:
        with (
            start(workers=0, home=tmp_path / "home") as onlooker,
            Caller(onlooker.url, onlooker.token) as http,
        ):

            def two_running():
                assert all(run.poll() is None for run in runs)
                jobs = [job for job in ok(http.get("/v1/jobs"))["items"] if job["blocks"]]
                return len(jobs) == 2 and jobs

            jobs = wait_until(two_running, "two running jobs", timeout=300, every=0.3)
            family = [child for run in runs for child in psutil.Process(run.pid).children(recursive=True)]
            assert len(family) == 12, "a broker and its two shells, a server, a worker and its process, twice"
            os.killpg(runs[0].pid, signal.SIGINT)
            runs[1].kill()
            assert runs[0].wait(120) == 1
            wait_until(lambda: all(map(is_gone, family)), "every process to end")
            paused = [http.job(job["id"]) for job in jobs]
            assert all("phaseless watch" in job["waiting"] for job in paused)
    finally:
        for run in runs:
            run.kill()
            run.wait()
    assert len(list(tmp_path.glob("home/files/checkpoints/*"))) >= 2

    with start(workers=1, home=tmp_path / "home") as service, Client(service.url, service.token) as client:
        job = client.job(paused[0]["id"])
        job.cancel()
        job.extend(blocks=job.refresh().blocks + 50 + paused[0]["blocks"])
        job.wait(progress=False)
        assert in_order(job.blocks()) == bare_blocks(job, tmp_path)
        (other,) = client.jobs(status="running")
        assert other.info.blocks == paused[1]["blocks"], "a job that nobody asked for stays paused"


def test_a_service_that_cannot_start_says_why(tmp_path):
    (tmp_path / "phaseless.db").write_text("This is no database, though it is long enough to pass for one.")
    with pytest.raises(PhaselessError, match="cannot be opened: file is not a database"), start(0, tmp_path):
        pass
    with pytest.raises(PhaselessError, match="cannot be used"), start(0, tmp_path / "phaseless.db"):
        pass


def test_bad_input_ends_the_service_that_was_started_ahead(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PHASELESS_HOME", str(tmp_path))
    monkeypatch.setenv("PHASELESS_URL", "")
    (tmp_path / "job.toml").write_text('bases = "sto-3g"')
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(SystemExit) as ending:
        main(["run", str(tmp_path / "job.toml")])
    assert ending.value.code == 2 and capsys.readouterr().err.startswith("Error: ")
    assert (tmp_path / "service.log").exists()
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_forked_slot_holds_no_pipe_but_its_own_and_is_replaced_when_it_dies(tmp_path):
    before = set(psutil.Process().children())
    with start(workers=2, home=tmp_path) as service, Client(service.url, service.token) as client:
        (worker,) = (
            child
            for child in set(psutil.Process().children()) - before
            if "phaseless_worker" in child.cmdline()
        )
        wait_until(client.workers, "the worker to sign on")
        slots = worker.children()
        assert [slot.cmdline() for slot in slots] == [worker.cmdline()] * 2

        def pipes(process):
            targets = set()
            for entry in Path(f"/proc/{process.pid}/fd").iterdir():
                with suppress(FileNotFoundError):
                    targets.add(str(entry.readlink()))
            return {target for target in targets if target.startswith("pipe:")}

        assert not pipes(slots[0]) & pipes(slots[1])
        for slot in slots:
            slot.kill()
        assert client.submit(H2, blocks=5, walkers=8, trial="hf").wait(progress=False).blocks == 10
