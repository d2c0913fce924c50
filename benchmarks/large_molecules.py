"""Local fragments and natural virtual orbitals, against whole molecules, PySCF's CCSD(T) and a peer.

    python -m benchmarks.large_molecules [CASE ... | estimate]

It runs the cases that are named, or all. A result is stored as soon as it is known, and is not computed again.
`estimate` stores what the cost model expects of each job.
Times are CPU times; set OMP_NUM_THREADS=1.
"""

import json
import sys
from functools import partial
from pathlib import Path

from benchmarks.natural_virtuals import ETHENE
from benchmarks.runs import in_fresh_process, peak_bytes
from benchmarks.triples import triples
from phaseless.spec import parse_spec
from phaseless_engine import local_job, preflight
from validation.records import Records

GEOMETRIES = json.loads(Path(__file__).with_name("large_molecules_geometries.json").read_text())["geometries"]
CLUSTERS = (2, 3, 4, 5, 6, 8)
ERROR_PER_WATER = 2.5e-4
LOCAL = {"local_threshold": 1e-5}


def spec_of(geometry, hamiltonian, basis="cc-pvdz", **sampling):
    spec = {
        "molecule": {"geometry": GEOMETRIES.get(geometry, geometry)},
        "basis": basis,
        "hamiltonian": hamiltonian,
    }
    trial, settings = {"kind": "auto", "treatment": "ccsd"}, {"seed": 1, **sampling}
    return parse_spec(spec | {"trial": trial, "sampling": settings, "resources": {"threads": 1}})


def job(*arguments, **sampling):
    preparing = [0.0]

    def watch(info):
        if info.status == "preparing":
            preparing[0] = info.core_seconds

    info, _ = local_job.run(spec_of(*arguments, **sampling), watch)
    kept = {
        "energy",
        "mean_field_energy",
        "trial_energy",
        "virtual_correction",
        "bias",
        "core_seconds",
        "blocks",
    }
    return info.model_dump(include=kept) | {
        "prepare_seconds": preparing[0],
        "peak_bytes": peak_bytes(),
        "walkers": info.spec.sampling.walkers,
        "orbitals": [each.orbitals for each in info.fragments] or [info.system.orbitals],
        "fragment_blocks": [each.blocks for each in info.fragments],
    }


CASES = {
    **{f"water{n}": partial(job, f"(H2O){n}", LOCAL, target_error=n * ERROR_PER_WATER) for n in CLUSTERS},
    **{f"water{n}-triples": partial(triples, GEOMETRIES[f"(H2O){n}"]) for n in CLUSTERS},
    "hexamer": partial(job, "(H2O)6", LOCAL, target_error=1e-3),
    "hexamer-whole": partial(job, "(H2O)6", {}, target_error=1e-3),
    "hexane": partial(job, "hexane", LOCAL, target_error=1e-3),
    "hexane-whole": partial(job, "hexane", {}, target_error=1e-3),
    "ethene": partial(job, ETHENE, {"virtual_threshold": 4e-5}, "cc-pvtz", target_error=3e-4),
    "ethene-whole": partial(job, ETHENE, {}, "cc-pvtz", target_error=3e-4),
    "water20": partial(job, "(H2O)20", LOCAL, blocks=20, walkers=32),
    "sugar": partial(job, "C6H12O6", LOCAL, target_error=1.5e-3),
}


def estimate():
    jobs = {name: spec_of(*case.args, **case.keywords) for name, case in CASES.items() if case.func is job}
    seconds = {name: round(preflight.check(spec).size.core_seconds) for name, spec in jobs.items()}
    Records.of("estimates").add("large_molecules", {"jobs": seconds})
    print(seconds)


def main(names):
    if unknown := set(names) - set(CASES):
        sys.exit(f"There is no case {min(unknown)}. The cases are {', '.join(CASES)}.")
    records = Records.of("large_molecules")
    for name in names or CASES:
        print(name, json.dumps(records.run(name, partial(in_fresh_process, CASES[name]))), flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["estimate"]:
        estimate()
    else:
        main(sys.argv[1:])
