"""Core-seconds from submission to a reliable error bar, preparation included, beside release 0.1, ipie and trot.

    python -m benchmarks.whole_jobs jobs RELEASE [SYSTEM ...]    # RELEASE is a folder with that release's sources
    python -m benchmarks.whole_jobs peers [SYSTEM ...]           # needs ipie and trot
    python -m benchmarks.whole_jobs triples [SYSTEM ...]         # PySCF's CCSD(T)
    python -m benchmarks.whole_jobs heat RELEASE                 # the HEAT molecules, to 0.15 mEh

Each result is stored, and what is stored is not run again. Every job is a process of its own, with its kernels
compiled beforehand, and is timed by the processor time that it takes once its imports are done.
`validation.timed_jobs` projects a peer's job from its step.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.runs import in_fresh_process, pin_to_one_core
from benchmarks.systems import SYSTEMS, prepared
from benchmarks.triples import triples
from phaseless.spec.sampling import BLOCK_TIME
from phaseless.statistics.errors import uncertainty
from phaseless.statistics.series import Series
from validation.records import Records
from validation.references import dataset
from validation.timed_jobs import HEAT_TARGET, SEEDS, TARGETS

ROOT = Path(__file__).parent.parent
#: With the trial that ipie has, for its variance.
SHORT_RUN = {"walkers": 32, "blocks": 200, "seed": 1}


def job(sources, system, trial, *limit, **sampling):
    """`system` is a name, or a spec."""
    given = SYSTEMS[system] if isinstance(system, str) else system
    spec = {key: value for key, value in given.items() if key != "trial"} | {"sampling": sampling}
    path = os.pathsep.join(str(sources / package) for package in ("client", "engine"))
    process = subprocess.run(
        [sys.executable, "-P", str(ROOT / "benchmarks/one_job.py"), *map(str, limit)],
        input=json.dumps(spec | ({"trial": {"kind": trial}} if trial else {})),
        env=os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    outcome = json.loads(process.stdout)
    if "unfinished" in outcome:
        return outcome
    raw = np.array(outcome.pop("raw"))
    error = uncertainty(Series(raw, np.ones(len(raw)), np.zeros(len(raw), int), np.arange(len(raw)))).error
    walker_time = outcome["walkers"] * len(raw) * BLOCK_TIME
    return outcome | {"averaged": len(raw), "raw_variance": error**2 * walker_time}


def compile_kernels(release):
    for sources, trial in ((ROOT, None), (ROOT, "rhf"), (ROOT, "ccsd"), (release, "cisd")):
        job(sources, "H2O", trial, blocks=8, seed=1)


def jobs(release, systems):
    """For each result: its name, a function with its arguments, and the function's keywords."""
    for system in systems:
        target = {"target_error": TARGETS[system]}
        for seed in range(1, SEEDS + 1):
            yield f"{system}/default/{seed}", (job, ROOT, system, None), target | {"seed": seed}
        yield f"{system}/release", (job, release, system, "cisd"), target | {"seed": 1}
        if system == "water trimer":
            yield f"{system}/rhf", (job, ROOT, system, "rhf"), target | {"seed": 1}
        else:
            yield f"{system}/rhf", (job, ROOT, system, "rhf"), SHORT_RUN


def pair(release, system):
    """The core-seconds of the default job, and the release's `cisd` job, which is stopped once it has taken as long."""
    ours = job(ROOT, system, None, target_error=HEAT_TARGET, seed=1)["seconds"]
    return {"default": ours, "release": job(release, system, "cisd", ours, target_error=HEAT_TARGET, seed=1)}


def step_of_ipie(system):
    return {"microseconds": peers.run_ipie(prepared(system), 2, walkers=64).microseconds}


def step_of_trot(system):
    inputs = prepared({**SYSTEMS[system], "trial": {"kind": "cisd"}}, symmetry=False)
    run = peers.run_trot_with_cisd(inputs, 3, walkers=200 if inputs.hamiltonian.orbitals < 50 else 16)
    return {"microseconds": run.microseconds}


def coupled_cluster(system):
    molecule = SYSTEMS[system]["molecule"]
    return in_fresh_process(partial(triples, molecule["geometry"], unit=molecule["unit"], symmetry=True))


def main(phase, *arguments):
    records = Records.of("whole_jobs")
    if phase in ("jobs", "heat"):
        release = Path(arguments[0]).resolve()
        compile_kernels(release)
        specs = {
            name: {"molecule": each.molecule, "basis": "cc-pvdz"} for name, each in dataset("heat").items()
        }
        pairs = [(f"HEAT/{name}", (pair, release, spec), {}) for name, spec in specs.items()]
        work = pairs if phase == "heat" else jobs(release, arguments[1:] or TARGETS)
    else:
        pin_to_one_core()
        others = (
            {"ipie": step_of_ipie, "trot": step_of_trot} if phase == "peers" else {"triples": coupled_cluster}
        )
        work = [
            (f"{s}/{name}", (other, s), {}) for s in arguments or TARGETS for name, other in others.items()
        ]
    for name, call, keywords in work:
        print(name, json.dumps(records.run(name, partial(*call, **keywords))), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("jobs", "peers", "triples", "heat"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
