"""The error of each kind of single-determinant trial against full CI: python -m benchmarks.determinants [NAME ...]"""

import sys
import time

from phaseless.spec import parse_spec
from phaseless_engine import preflight, prepare, run

KINDS = ("hf", "ghf", "oomp2", "self-consistent")
#: Geometry in angstrom, multiplicity and basis.
SYSTEMS = {
    "H3": ("H 0 0 0; H 1.5 0 0; H 0.75 1.299038 0", 2, "cc-pvdz"),
    "CN": ("C 0 0 0; N 0 0 1.172", 2, "sto-3g"),
    "Be": ("Be 0 0 0", 1, "cc-pvdz"),
    "BH": ("B 0 0 0; H 0 0 1.232", 1, "6-31g"),
    "H2O": ("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", 1, "6-31g"),
}


def main(names: list[str]) -> None:
    for name in names or SYSTEMS:
        geometry, multiplicity, basis = SYSTEMS[name]
        molecule = {"geometry": geometry, "multiplicity": multiplicity}
        fields = {"molecule": molecule, "basis": basis}
        exact = prepare(parse_spec(fields | {"trial": "none", "compare": ["fci"]})).summary.compare["fci"]
        for kind in KINDS:
            start = time.process_time()
            prepared = prepare(preflight.check(parse_spec(fields | {"trial": kind})).spec)
            trial = prepared.summary.trial
            if kind == "ghf" and trial["kind"] != "ghf":
                print(f"{name}, ghf: the same as hf")
                continue
            energy = run(prepared, walkers=256, blocks=600, seed=1).energy
            assert energy is not None
            error = energy.model_copy(
                update={"mean": 1e3 * (energy.mean - exact), "error": 1e3 * energy.error}
            )
            print(
                f"{name}, {kind}: {error} mEh, {time.process_time() - start:.0f} core-seconds, {trial}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
