"""What the embedded service costs over the bare engine, on all cores, and how soon it shows a first block.

    python -m benchmarks.service_overhead [--seconds 300] [--system N2]

Both sides run the same streams to the same number of blocks. The service's time is that of the whole `phaseless run`;
the engine's is that of as many fresh processes, after one that prepares the input.

A shared machine's speed drifts by more than the service costs. So the sides take turns of a few seconds, each
suspended while the other runs. The service's timers run on meanwhile, which gives it more to do than it would have.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from benchmarks.runs import Table, run_ours
from benchmarks.systems import SYSTEMS, prepared
from phaseless._machine import ONE_THREAD, usable_cores

TURN_SECONDS = 5

PREPARE = """
import json
from phaseless.spec import parse_spec
from phaseless_engine import prepare
prepare(parse_spec(json.load(open("spec.json")))).save("prepared.h5")
"""
SAMPLE = """
import json, sys
from phaseless.spec import parse_spec
from phaseless_engine import Prepared, Stream
sampling = parse_spec(json.load(open("spec.json"))).sampling
stream = Stream(Prepared.load("prepared.h5"), sampling, int(sys.argv[1]))
for _ in range(sampling.blocks):
    stream.next_block()
"""
BARE = """
import subprocess, sys
prepare, sample, count = sys.argv[1:]
subprocess.run([sys.executable, "-c", prepare], check=True)
streams = [subprocess.Popen([sys.executable, "-c", sample, str(index)]) for index in range(int(count))]
sys.exit(any([stream.wait() for stream in streams]))
"""


def bare(folder):
    command = [sys.executable, "-c", BARE, PREPARE, SAMPLE, str(usable_cores())]
    return psutil.Popen(command, cwd=folder, env=os.environ | ONE_THREAD)


def served(folder, progress=subprocess.DEVNULL):
    """With a new data folder."""
    environment = os.environ | {"PHASELESS_HOME": tempfile.mkdtemp(dir=folder), "PHASELESS_URL": ""}
    command = [Path(sys.executable).with_name("phaseless"), "run", "spec.json", "--json"]
    return psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=progress)


def seconds_to_first_block(folder):
    started = time.perf_counter()
    with served(folder, subprocess.PIPE) as run:
        assert any(b" block" in line for line in run.stderr)
        seconds = time.perf_counter() - started
        run.stderr.read()
    return seconds


def turns(start, folder):
    """Runs a side, and yields the seconds of each of its turns."""
    started, run = time.perf_counter(), start(folder)
    while True:
        with suppress(psutil.TimeoutExpired):
            assert run.wait(TURN_SECONDS) == 0
            yield time.perf_counter() - started
            return
        with ExitStack() as suspended:
            for process in (run, *run.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
                    suspended.callback(process.resume)
            yield time.perf_counter() - started
        started = time.perf_counter()


def in_turns(folder):
    """The seconds of the bare engine and of the service."""
    totals = dict.fromkeys((bare, served), 0.0)
    waiting = deque((side, turns(side, folder)) for side in totals)
    while waiting:
        side, its_turns = waiting.popleft()
        if (seconds := next(its_turns, None)) is not None:
            totals[side] += seconds
            waiting.append((side, its_turns))
    return totals.values()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--system", default="N2", choices=SYSTEMS)
    options = parser.parse_args()
    block_seconds = sorted(run_ours(prepared(options.system), 41).seconds)[20]
    blocks = round(options.seconds / block_seconds)
    with tempfile.TemporaryDirectory() as folder:

        def set_blocks(count):
            sampling = {"blocks": count, "seed": 1, "streams": usable_cores()}
            Path(folder, "spec.json").write_text(json.dumps(SYSTEMS[options.system] | {"sampling": sampling}))

        set_blocks(100)
        print(f"first block shown after {seconds_to_first_block(folder):.1f} s")
        set_blocks(blocks)
        engine, service = in_turns(folder)
    print(f"{options.system}: {usable_cores()} streams of {blocks} blocks")
    table = Table("service_overhead", "System", "Bare engine / s", "Service / s", "More")
    table.add(options.system, f"{engine:.0f}", f"{service:.0f}", f"{service / engine - 1:.1%}")


if __name__ == "__main__":
    main()
