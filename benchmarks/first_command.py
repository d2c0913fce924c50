"""The README's first command beside that of a release: on a new machine, and warm. Installing is not counted.

python -m benchmarks.first_command RELEASE [ROUNDS]    # RELEASE is a commit, or a folder with its sources

A new machine has no compiled kernel and no data folder. Each round runs both versions there, and then each again
several times, in turns. Both use this environment's libraries. Every run draws its own seed, so medians are stored.
"""

import compileall
import os
import resource
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from validation.records import Records

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("client", "engine", "server", "worker", "migrations")
COMMAND = [sys.executable, "-P", "-c", "from phaseless.cli import main; main()", "run", "examples/water.toml"]
WARM_RUNS = 3  # in a round


class Times(NamedTuple):
    """In seconds."""

    wall: float
    processor: float  # of the command and all of its processes
    submitted: float
    first_block: float


def unpack(source, folder):
    """A copy of the sources with their bytecode, as after an installation, but with no kernel beside them."""
    folder.mkdir()
    if Path(source).is_dir():
        for name in (*PACKAGES, "examples"):
            shutil.copytree(Path(source, name), folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        archive = subprocess.check_output(["git", "archive", "--end-of-options", source], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    for name in PACKAGES:
        compileall.compile_dir(folder / name, quiet=1)
    return folder


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(sources, machine):
    """One run. `machine` is a folder for all that a run leaves behind."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PHASELESS_")} | {
        "PYTHONPATH": os.pathsep.join(str(sources / name) for name in PACKAGES),
        "PHASELESS_HOME": str(machine / "home"),
        "NUMBA_CACHE_DIR": str(machine / "kernels"),
        "XDG_CACHE_HOME": str(machine / "cache"),
    }
    # Otherwise the job would take over the last run's prepared input.
    if (machine / "home").exists():
        forget_preparations(machine / "home" / "phaseless.db")
    start, used = time.perf_counter(), processor_seconds()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(COMMAND, cwd=sources, env=environment, **pipes) as process:
        lines = [(time.perf_counter() - start, line) for line in process.stdout]
    wall = time.perf_counter() - start
    if process.returncode:
        sys.exit("".join(line for _, line in lines))

    def moment(*words):
        return next(seconds for seconds, line in lines if line.startswith(words))

    return Times(
        wall, processor_seconds() - used, moment("Job"), moment("equilibrating", "sampling", "energy")
    )


def forget_preparations(database):
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("DELETE FROM prepared_inputs")


def main(release, rounds="3"):
    records, runs = Records.of("first_command"), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        versions = {"release": release, "this version": ROOT}
        copies = {name: unpack(source, Path(scratch, name)) for name, source in versions.items()}
        for number in range(int(rounds)):
            for state in ("new", *["warm"] * WARM_RUNS):
                for name, sources in copies.items():
                    runs[state, name].append(timed(sources, Path(scratch, f"{name} {number}")))
    for (state, name), times in runs.items():
        median = Times(*map(statistics.median, zip(*times, strict=True)))
        result = median._asdict() | {"range": [min(times).wall, max(times).wall]}
        records.add(f"{state}/{name}", result)
        print(f"{state}/{name}", result)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
