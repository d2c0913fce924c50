"""What the embedded service costs over the bare engine, on all cores, and how soon it shows a first block.

    python -m benchmarks.service_overhead [--seconds 300] [--system N2]

Both sides run the same streams to the same number of blocks. The service's time is that of the whole
`phaseless run`; the engine's is that of as many fresh processes, after one that prepares the input.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.systems import SYSTEMS
from phaseless._machine import usable_cores

PREPARE = """
import json, sys
from phaseless.spec import parse_spec
from phaseless_engine.chemistry import prepare
prepare(parse_spec(json.load(open("spec.json")))).save("prepared.h5")
"""
SAMPLE = """
import json, sys, time
from phaseless.spec import parse_spec
from phaseless_engine.method.stream import Stream
from phaseless_engine.prepared import Prepared
sampling = parse_spec(json.load(open("spec.json"))).sampling
stream = Stream(Prepared.load("prepared.h5"), sampling, int(sys.argv[1]))
stream.next_block()
started = time.perf_counter()
for _ in range(sampling.blocks - 1):
    stream.next_block()
print((time.perf_counter() - started) / (sampling.blocks - 1))
"""


def bare(folder):
    """Wall seconds, and seconds a block."""
    started = time.perf_counter()
    options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}}
    subprocess.run([sys.executable, "-c", PREPARE], check=True, **options)
    commands = [[sys.executable, "-c", SAMPLE, str(index)] for index in range(usable_cores())]
    streams = [subprocess.Popen(command, stdout=subprocess.PIPE, **options) for command in commands]
    per_block = max(float(stream.communicate()[0]) for stream in streams)
    return time.perf_counter() - started, per_block


def served(folder):
    """Wall seconds, and seconds until the progress first shows a block. The data folder is new."""
    environment = os.environ | {"PHASELESS_HOME": tempfile.mkdtemp(dir=folder), "PHASELESS_URL": ""}
    command = [Path(sys.executable).with_name("phaseless"), "run", "spec.json", "--json"]
    started, first_block = time.perf_counter(), float("nan")
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as run:
        if any(b" block" in line for line in run.stderr):
            first_block = time.perf_counter() - started
        run.stderr.read()
    assert run.returncode == 0
    return time.perf_counter() - started, first_block


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--system", default="N2", choices=SYSTEMS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def set_blocks(blocks):
            spec = SYSTEMS[options.system] | {
                "sampling": {"blocks": blocks, "seed": 1, "streams": usable_cores()}
            }
            Path(folder, "spec.json").write_text(json.dumps(spec))

        set_blocks(12)
        blocks = max(12, round(options.seconds / bare(folder)[1]))
        set_blocks(blocks)
        engine, per_block = bare(folder)
        service, first_block = served(folder)
    print(f"{options.system}: {usable_cores()} streams of {blocks} blocks, {1000 * per_block:.0f} ms each")
    print(
        f"bare engine {engine:.1f} s, service {service:.1f} s: {service - engine:+.1f} s, {service / engine - 1:+.1%}"
    )
    print(f"first block shown after {first_block:.1f} s")


if __name__ == "__main__":
    main()
