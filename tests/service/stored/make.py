"""Stores what this release writes, for later releases to open: `python -m tests.service.stored.make [FOLDER]`.

The folder is named after the release, unless one is given. It is a backup of the jobs below, with their energies.
`continued/` beside it records how the same release goes on with them. Neither may ever be made again once that
release has been published.
"""

import json
import shutil
import sys
import tempfile
import threading
from importlib.metadata import version
from pathlib import Path
from unittest import mock

from phaseless import Client
from phaseless_engine.method.stream import Stream
from phaseless_server.accounts import tokens
from phaseless_server.operations.backup import back_up
from phaseless_worker.cache import Cache
from phaseless_worker.link import Link
from phaseless_worker.runner import Runner
from tests.service.harness import Caller, Server, ok, wait_until

TOKEN = "the-token-of-the-stored-fixtures"
# Nine blocks end after the equilibration. In double precision, no processor's rounding changes a comb.
SAMPLING = {"blocks": 9, "walkers": 8, "streams": 1, "seed": 1, "precision": "double"}

# No trial below is exact for its molecule, so the energy depends on the walkers.
H3 = "H 0 0 0; H 0 0 1.0; H 0 0.5 2.1"
H3_MOVED = "H 0 0 0; H 0 0 1.0; H 0 0.5 2.12"
H4 = "H 0 0 0; H 0 0 0.9; H 0 1.1 1.4; H 0.8 1.5 2.0"
H5 = f"{H4}; H 1.7 1.9 2.4"
BROKEN = "H 0 0 0; H 0 0 1.6; H 0 0.3 3.3; H 0.2 0 5.0"  # a singlet whose UHF breaks the spin symmetry

FINISHED = {
    "rhf": {"molecule": H4, "trial": "rhf"},
    "rohf": {"molecule": H3, "trial": "rohf"},
    "uhf": {"molecule": H3, "trial": "uhf"},
    "broken uhf": {"molecule": BROKEN, "trial": "uhf"},
    "rhf-uhf": {"molecule": BROKEN, "trial": "rhf-uhf"},
    "restricted cisd": {"molecule": H4, "trial": {"kind": "cisd", "reference": "rhf"}},
    "unrestricted cisd": {"molecule": H5, "trial": "cisd"},
    "broken cisd": {"molecule": BROKEN, "trial": {"kind": "cisd", "reference": "uhf"}},
    "list": {"molecule": H4, "trial": {"kind": "casscf", "active_electrons": 2, "active_orbitals": 2}},
    "open-shell list": {
        "molecule": H5,
        "trial": {"kind": "casscf", "active_electrons": 3, "active_orbitals": 3},
    },
    "noci": {"molecule": BROKEN, "trial": {"kind": "noci", "reference": "uhf", "max_determinants": 3}},
    "auto": {"molecule": H4, "trial": "auto"},
    "long list": {"molecule": H5, "trial": "auto"},
    "ccsd": {"molecule": H5, "trial": "ccsd"},
    "ccsd as its own guide": {"molecule": H4, "trial": {"treatment": "ccsd"}},
    "partner": {"molecule": H3, "trial": "uhf", "partners": [{"molecule": {"geometry": H3_MOVED}}]},
    "fragments": {"molecule": H4, "trial": "auto", "hamiltonian": {"local_threshold": 1e-5}},
    "named state": {"molecule": H4, "state": {"root": 1}},
    "free projection": {"molecule": BROKEN, "trial": "uhf", "method": "free", "projection_time": 0.5},
    "back-propagation": {
        "molecule": H3,
        "trial": "uhf",
        "estimators": ["dipole"],
        "back_propagation_time": 0.9,
    },
    # A block this short has no comb before its measurement.
    "mixed precision": {"molecule": BROKEN, "trial": "uhf", "precision": "mixed", "steps_per_block": 4},
}

# These name no trial. ⟨S²⟩ tells whether the walk starts from a pure spin state, whatever its random fields.
# In a minimal basis their trial would be exact, and rounding would decide the order of the walkers in a comb.
UNFINISHED = {"molecule": BROKEN, "basis": "6-31g", "estimators": ["spin_squared"]}
HALF_SAMPLED_BLOCKS = 2  # still in the warm-up
STUDY = {"study": "scan", "bond": [0, 1], "distances": [1.7, 1.8], "seed": 1}


def work(server, until, most_blocks=None):
    """Be the server's worker until the condition holds. Returns the number of blocks computed."""
    worker, leaving, computed = server.worker(estimators=["dipole", "spin_squared"]), threading.Event(), 0
    next_block = Stream.next_block

    def counted(stream, *interrupt):
        nonlocal computed
        computed += 1
        if computed == most_blocks:
            leaving.set()
        return next_block(stream, *interrupt)

    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(Stream, "next_block", counted):
        link, cache = Link(server.url, worker.http.token), Cache(Path(scratch, "cache"), 2**30)
        runner = Runner(link, worker.id, 0, "cpu", cache, Path(scratch), leaving, sys.exit)
        wait_until(lambda: runner.work() or leaving.is_set() or until(), "the work", every=0.1)
    return computed


def jobs_of(owner):
    return {job["id"]: job for job in ok(owner.get("/v1/jobs"))["items"]}


def all_ended(owner):
    return lambda: all(job["status"] in ("done", "failed") for job in jobs_of(owner).values())


def go_on(server, owner):
    """Finish the unfinished jobs, and give each of the others one more block. Returns how many blocks that took."""
    for job_id, job in jobs_of(owner).items():
        if job["status"] == "done":
            blocks = job["blocks"] // max(1, len(job["fragments"]))  # of each stream
            ok(owner.post(f"/v1/jobs/{job_id}/extend", json={"blocks": blocks + 1}))
    return work(server, all_ended(owner))


def store(folder):
    with tempfile.TemporaryDirectory() as home, Server(Path(home)) as server:
        with server.service.db.write() as session:
            tokens.issue(session, "local", secret=TOKEN)
        client, owner = (server.enter_context(kind(server.url, TOKEN)) for kind in (Client, Caller))
        common = {"basis": "sto-3g", "sampling": SAMPLING}
        for name, fields in FINISHED.items():
            client.submit(common, name=name, **fields)
        work(server, all_ended(owner))

        half = client.submit(common, name="half sampled", **UNFINISHED)
        work(server, all_ended(owner), HALF_SAMPLED_BLOCKS)
        wait_until(lambda: half.refresh().energy, "the server's analysis")
        client.submit(common, name="prepared", **UNFINISHED, seed=2)
        client.submit(common, name="queued", **UNFINISHED | {"molecule": BROKEN.replace("1.6", "1.5")})
        client.submit(STUDY | {"common": common | UNFINISHED}, name="queued study")

        energies = {job_id: job["energy"] for job_id, job in jobs_of(owner).items()}
        print(back_up(server.service, folder))
    for lock in (folder / "migrate.lock", folder / "files/lock"):
        lock.unlink(missing_ok=True)
    write(folder / "energies.json", energies)


def record_continuation(folder):
    with (
        tempfile.TemporaryDirectory() as scratch,
        Server(shutil.copytree(folder, Path(scratch, "home"))) as server,
        Caller(server.url, TOKEN) as owner,
    ):
        before = jobs_of(owner)
        go_on(server, owner)
        record = {
            job_id: {
                "name": job["name"],
                "prepared": before[job_id]["trial_energy"] is not None,
                "trial_energy": job["trial_energy"],
                "blocks": owner.blocks(job_id)[before[job_id]["blocks"] :],
            }
            for job_id, job in jobs_of(owner).items()
        }
    write(continuation_of(folder), record)


def continuation_of(folder):
    return folder.parent / "continued" / f"{folder.name}.json"


def write(path, jobs):
    """JSON with a line for each job."""
    path.parent.mkdir(exist_ok=True)
    lines = (f"  {json.dumps(job_id)}: {json.dumps(value)}" for job_id, value in jobs.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name(version("phaseless"))
    store(target)
    record_continuation(target)
