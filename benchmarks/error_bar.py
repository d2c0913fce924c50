"""Core-seconds to a 1 mEh error bar, beside ipie and trot.

    python -m benchmarks.error_bar variances FILE    # long; needs no quiet machine
    python -m benchmarks.error_bar times FILE        # short; needs one

A peer's run would take hours, so it is scaled from the variance of ipie's own blocks. trot walks by the same rules,
and is given the same walker-steps. The variance times the walker-steps hardly depends on the number of walkers, so it
is measured on a small population, and the time of a step on a large one, where the peers are fastest.

Ours is scaled likewise, from a real job at the defaults. That whole job is shown too: it includes equilibration, and
goes on past the target until its error bar is reliable.
"""

import json
import sys
from pathlib import Path

from benchmarks import peers
from benchmarks.runs import Run, pin_to_one_core, print_header, print_row, run_ours
from benchmarks.systems import prepared
from phaseless_engine import run

TARGET = 1e-3
#: The steps and walkers of each of ipie's runs.
VARIANCE_RUNS = {"N2": (12_000, 24), "water trimer": (9_000, 16)}
#: The time step, and the steps in a block of ipie and of trot.
SETTINGS = {"at its defaults": (0.005, 25, 50), "at our time step": (0.02, 15, 15)}


def variances():
    """For each system, the walker-steps that the target takes."""
    work = {}
    for system, (steps, walkers) in VARIANCE_RUNS.items():
        inputs, blocks = prepared(system), []
        ours = run(inputs, target_error=TARGET, seed=1, on_block=blocks.append)
        print(system, ours.energy, "raw", ours.raw_energy, len(blocks), "blocks", file=sys.stderr)
        job = Run(blocks, [], blocks[0].safeguards["walker_steps"])
        work[system] = {"scaled": job.walker_steps_to(TARGET), "whole job": ours.safeguards["walker_steps"]}
        for setting, (timestep, block, _) in SETTINGS.items():
            theirs = peers.run_ipie(inputs, steps // block, timestep, block, walkers)
            print(system, "ipie", setting, theirs.analysis.energy, file=sys.stderr)
            work[system][setting] = theirs.walker_steps_to(TARGET)
    return work


def times(work):
    columns = "Walker-steps, millions", "µs each", "Core-seconds", "Over ours, scaled", "Over our whole job"
    print_header("System", "Program", *columns)
    for system, steps in work.items():
        inputs = prepared(system)
        each = run_ours(inputs, 8).microseconds
        rows = [(f"Phaseless, {kind}", steps[kind], each) for kind in ("scaled", "whole job")]
        for setting, (timestep, ipie_block, trot_block) in SETTINGS.items():
            ipie = peers.run_ipie(inputs, 2, timestep, ipie_block, walkers=200)
            rows.append((f"ipie {setting}", steps[setting], ipie.microseconds))
            if peers.available("trot"):
                trot = peers.run_trot(inputs, 3, timestep, trot_block)
                rows.append((f"trot {setting}", steps[setting], trot.microseconds))
        seconds = [count * microseconds / 1e6 for _, count, microseconds in rows]
        for (name, count, microseconds), cost in zip(rows, seconds, strict=True):
            ratios = ("" if name.startswith("Phaseless") else f"{cost / ours:.0f}×" for ours in seconds[:2])
            print_row(system, name, f"{count / 1e6:.1f}", f"{microseconds:.1f}", f"{cost:.0f}", *ratios)


if __name__ == "__main__":
    phase, file = sys.argv[1], Path(sys.argv[2])
    if phase == "variances":
        file.write_text(json.dumps(variances()))
    else:
        pin_to_one_core()
        times(json.loads(file.read_text()))
