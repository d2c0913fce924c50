"""What frozen natural orbitals save, and what they cost in CCSD(T)'s energy, for ethene in cc-pVTZ."""

from benchmarks.runs import Table
from phaseless.spec import parse_spec
from phaseless_engine import prepare

ETHENE = "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.238; H 0 -0.923 1.238; H 0 0.923 -1.238; H 0 -0.923 -1.238"


def summary(threshold):
    spec = {"molecule": {"geometry": ETHENE}, "basis": "cc-pvtz", "trial": "rhf", "compare": ["ccsd(t)"]}
    return prepare(parse_spec(spec | {"hamiltonian": {"virtual_threshold": threshold}})).summary


def main():
    whole = summary(None)
    columns = "Orbitals", "Fields", "Make-up / mEh", "Error of CCSD(T) with the make-up / mEh"
    table = Table("natural_virtuals", "`virtual_threshold`", *columns)
    table.add("None", whole.system.orbitals, whole.system.fields, "–", "–")
    for threshold in ("1e-5", "3e-5", "1e-4"):
        cut = summary(float(threshold))
        error = cut.compare["ccsd(t)"] - whole.compare["ccsd(t)"]
        energies = f"{1e3 * cut.virtual_correction:+.2f}", f"{1e3 * error:+.2f}"
        table.add(threshold, cut.system.orbitals, cut.system.fields, *energies)


if __name__ == "__main__":
    main()
