"""Core-seconds to a 1 mEh error bar, beside ipie and trot.

    python -m benchmarks.error_bar variances FILE    # long; needs no quiet machine
    python -m benchmarks.error_bar times FILE        # short; needs one

Ours is a real run to the target at the defaults, equilibration included. A peer's would take hours, so it is
scaled from the variance of that peer's own blocks. The variance times the walker-steps hardly depends on the number
of walkers, so it is measured on a small population, and the time of a step on a large one, where peers are fastest.
"""

import json
import sys
from functools import partial
from pathlib import Path

from benchmarks import peers
from benchmarks.runs import pin_to_one_core, print_header, print_row, run_ours
from benchmarks.systems import prepared
from phaseless_engine import run

TARGET = 1e-3
#: Imaginary time of a peer's run with a small population, in 1/hartree, and its walkers.
VARIANCE_RUNS = {"N2": (60, 24), "water trimer": (40, 12)}
#: Each program with its default time step and steps per block, then with our time step.
PEERS = {
    "ipie": (peers.run_ipie, 0.005, 25),
    "ipie at our step": (peers.run_ipie, 0.02, 15),
    "trot": (peers.run_trot, 0.005, 50),
    "trot at our step": (peers.run_trot, 0.02, 15),
}


def programs(inputs):
    for name, (driver, timestep, steps) in PEERS.items():
        if peers.available(name.split()[0]):
            yield name, partial(driver, inputs, timestep=timestep, steps_per_block=steps), timestep * steps


def variances():
    """For each system and program, the walker-steps that the target takes."""
    work = {}
    for system, (time, walkers) in VARIANCE_RUNS.items():
        inputs, blocks = prepared(system), []
        ours = run(inputs, target_error=TARGET, seed=1, on_block=blocks.append)
        print(system, ours.energy, "raw", ours.raw_energy, len(blocks), "blocks", file=sys.stderr)
        work[system] = {"Phaseless": ours.safeguards["walker_steps"]}
        for name, driver, block_time in programs(inputs):
            result = driver(round(time / block_time), walkers=walkers)
            print(system, name, result.analysis.energy, file=sys.stderr)
            work[system][name] = result.walker_steps_to(TARGET)
    return work


def times(work):
    print_header("System", "Program", "Walker-steps, millions", "µs each", "Core-seconds", "Over Phaseless")
    for system, steps in work.items():
        inputs = prepared(system)
        each = {"Phaseless": run_ours(inputs, 8).microseconds}
        each |= {
            name: driver(3 if "trot" in name else 2, walkers=200).microseconds
            for name, driver, _ in programs(inputs)
        }
        for name, microseconds in each.items():
            seconds = steps[name] * microseconds / 1e6
            ratio = seconds / (steps["Phaseless"] * each["Phaseless"] / 1e6)
            print_row(
                system,
                name,
                f"{steps[name] / 1e6:.1f}",
                f"{microseconds:.1f}",
                f"{seconds:.0f}",
                f"{ratio:.0f}×",
            )


if __name__ == "__main__":
    phase, file = sys.argv[1], Path(sys.argv[2])
    if phase == "variances":
        file.write_text(json.dumps(variances()))
    else:
        pin_to_one_core()
        times(json.loads(file.read_text()))
