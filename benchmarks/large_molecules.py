"""Local fragments and natural virtual orbitals, against whole molecules, PySCF's CCSD(T) and a peer.

    python -m benchmarks.large_molecules [CASE ...]

It runs the cases that are named, or all, and prints the tables of docs/large-molecules.md. A result is stored as soon
as it is known, and never computed again: delete it from large_molecules.json for that.
Times are CPU times; set OMP_NUM_THREADS=1.
"""

import json
import math
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from pyscf import cc, gto, scf

from benchmarks.natural_virtuals import ETHENE
from benchmarks.runs import in_fresh_process, peak_bytes, print_header, print_row
from phaseless.results import Estimate
from phaseless.spec import parse_spec
from phaseless_engine import local_job

RESULTS = Path(__file__).with_suffix(".json")
GEOMETRIES = json.loads(RESULTS.with_name("large_molecules_geometries.json").read_text())["geometries"]
CLUSTERS = (2, 3, 4, 5, 6, 8)
ERROR_PER_WATER = 2.5e-4
# Hartree. Unpublished runs of Yichi Zhang with trot on the whole molecule: github.com/zh-yichi/isol24_dataset.
PEERS_CORRELATION = Estimate(mean=-685.4831492 + 683.39579005, error=0.00058357)
LOCAL = {"local_threshold": 1e-5}


def job(geometry, hamiltonian, basis="cc-pvdz", **sampling):
    spec = {
        "molecule": {"geometry": GEOMETRIES.get(geometry, geometry)},
        "basis": basis,
        "hamiltonian": hamiltonian,
    }
    trial, settings = {"kind": "auto", "treatment": "ccsd"}, {"seed": 1, **sampling}
    preparing = [0.0]

    def watch(info):
        if info.status == "preparing":
            preparing[0] = info.core_seconds

    info, _ = local_job.run(
        parse_spec(spec | {"trial": trial, "sampling": settings, "resources": {"threads": 1}}), watch
    )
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


def triples(count):
    start = time.process_time()
    mol = gto.M(atom=GEOMETRIES[f"(H2O){count}"], basis="cc-pvdz", verbose=0, max_memory=12_000)
    solver = cc.CCSD(scf.RHF(mol).run(), frozen=count)
    integrals = solver.ao2mo()
    solver.kernel(eris=integrals)
    return {
        "energy": solver.e_tot + solver.ccsd_t(eris=integrals),
        "core_seconds": time.process_time() - start,
    }


CASES = {
    **{f"water{n}": partial(job, f"(H2O){n}", LOCAL, target_error=n * ERROR_PER_WATER) for n in CLUSTERS},
    **{f"water{n}-triples": partial(triples, n) for n in CLUSTERS},
    "hexamer": partial(job, "(H2O)6", LOCAL, target_error=1e-3),
    "hexamer-whole": partial(job, "(H2O)6", {}, target_error=1e-3),
    "hexane": partial(job, "hexane", LOCAL, target_error=1e-3),
    "hexane-whole": partial(job, "hexane", {}, target_error=1e-3),
    "ethene": partial(job, ETHENE, {"virtual_threshold": 4e-5}, "cc-pvtz", target_error=3e-4),
    "ethene-whole": partial(job, ETHENE, {}, "cc-pvtz", target_error=3e-4),
    "water20": partial(job, "(H2O)20", LOCAL, blocks=20, walkers=32),
    "sugar": partial(job, "C6H12O6", LOCAL, target_error=1.5e-3),
}


def stored():
    return json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def print_tables(results):
    jobs = {name: results[name] for name in CASES if name in results and "triples" not in name}
    print_header("Case", "Orbitals", "Energy", "Make-up / mEh", "Core-s", "Preparing", "Peak GB")
    for name, found in jobs.items():
        sizes = "–".join(map(str, sorted({min(found["orbitals"]), max(found["orbitals"])})))
        make_up, seconds = 1e3 * (found["virtual_correction"] or 0), found["core_seconds"]
        numbers = (
            f"{make_up:.1f}",
            round(seconds),
            round(found["prepare_seconds"]),
            f"{found['peak_bytes'] / 1e9:.1f}",
        )
        print_row(name, sizes, Estimate(**found["energy"]), *numbers)
    for name in jobs:
        if whole := jobs.get(f"{name}-whole"):
            cut, uncut = jobs[name]["energy"], whole["energy"]
            print(f"{name} less the whole: {_difference(cut['mean'], cut['error'], Estimate(**uncut))} mEh")
    if sugar := jobs.get("sugar"):
        correlation = sugar["energy"]["mean"] - sugar["mean_field_energy"]
        print(
            f"sugar less the peer: {_difference(correlation, sugar['energy']['error'], PEERS_CORRELATION)} mEh"
        )
    for method, suffix in (("fragments", ""), ("CCSD(T)", "-triples")):
        times = {
            n: results[name]["core_seconds"] for n in CLUSTERS if (name := f"water{n}{suffix}") in results
        }
        if len(times) > 1:
            exponent = np.polyfit(np.log(list(times)), np.log(list(times.values())), 1)[0]
            print(f"{method}: { ({n: round(t, 1) for n, t in times.items()}) } core-s, as n^{exponent:.2f}")


def _difference(mean, error, other):
    return Estimate(mean=1e3 * (mean - other.mean), error=1e3 * math.hypot(error, other.error))


def main(names):
    if unknown := set(names) - set(CASES):
        sys.exit(f"There is no case {min(unknown)}. The cases are {', '.join(CASES)}.")
    for name in names or CASES:
        if name not in stored():
            found = in_fresh_process(CASES[name])
            RESULTS.write_text(json.dumps(stored() | {name: found}, indent=1) + "\n")
    print_tables(stored())


if __name__ == "__main__":
    main(sys.argv[1:])
