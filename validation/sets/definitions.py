"""The sets. Each takes the smallest systems of its source, so that no result can have a say in the choice."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from phaseless.geometry import elements
from phaseless.results import Estimate
from phaseless.studies.units import converted
from validation.case import Case
from validation.references import Reference, dataset

Table = dict[str, Any]

#: The recipes of docs/how-to/basis-limit.md.
ATOMIZATION: Table = {
    "study": "basis_limit",
    "method": "ccsd(t)",
    "bases": ["cc-pv(t+d)z", "cc-pv(q+d)z"],
    "sampled_basis": "cc-pv(d+d)z",
    "core_basis": {"name": {"default": "cc-pwcvdz", "Be": "cc-pcvdz"}},
}
BARRIER: Table = {
    "study": "basis_limit",
    "method": "ccsd(t)",
    "bases": ["aug-cc-pv(d+d)z", "aug-cc-pv(t+d)z"],
    "sampled_basis": "cc-pv(d+d)z",
    "core_basis": "cc-pwcvdz",
}
INTERACTION: Table = {
    "study": "basis_limit",
    "method": "mp2",
    "bases": ["jul-cc-pvtz", "jul-cc-pvqz"],
    "sampled_basis": "jul-cc-pvdz",
}
_CORRECTED: Table = {
    "study": "reaction",
    "common": {"basis": "cc-pv(t+d)z", "basis_correction": True, "compare": ["ccsd(t)"]},
}
_METALS: Table = {
    "basis": {"file": "trail_needs_vdz.nw", "ecp_file": "trail_needs_ecp.nw"},
    "hamiltonian": {"frozen_core": 0},
    "compare": ["ccsd(t)"],
}

_LARGEST_MOLECULE = 115  # functions; it gives 35 molecules


class Set(NamedTuple):
    """Each sampled job runs to `job_error`, in hartree, so that it serves every case that has its species."""

    cases: list[Case]
    job_error: float


def sets() -> dict[str, Set]:
    molecules = [name for name in _by_size(dataset("w4_11")) if dataset("w4_11")[name].values]
    small = [name for name in molecules if size(dataset("w4_11")[name]) <= _LARGEST_MOLECULE]
    return {
        "w4-11": Set([_atomization("w4-11", name, ATOMIZATION) for name in small], 1.5e-4),
        "corrected": Set([_atomization("corrected", name, _CORRECTED) for name in molecules[:10]], 3e-4),
        "bh76": Set(list(_barriers())[:10], 1.5e-4),
        "a24": Set(list(map(_interaction, _by_size(dataset("a24"))[:8])), 5e-5),
        "metals": Set(list(map(_metal, _metals())), 4e-4),
        "metal-ionization": Set(list(_ionizations()), 4e-4),
        "metal-dissociation": Set(list(_dissociations()), 4e-4),
    }


def size(system: Reference) -> int:
    """Its functions in cc-pVQZ, which set the cost."""
    numbers = map(elements.atomic_number, system.elements)
    return sum(30 if number <= 2 else 55 if number <= 10 else 59 for number in numbers)


def _by_size(systems: Mapping[str, Reference]) -> list[str]:
    return sorted(systems, key=lambda name: (size(systems[name]), name))


def _species(source: str, coefficients: Mapping[str, int]) -> list[Table]:
    def one(name: str, coefficient: int) -> Table:
        system = dataset(source)[name]
        fields = {"coefficient": coefficient, "name": name.removesuffix("/vdz"), "molecule": system.molecule}
        # By default beryllium has no frozen core, and these bases have no functions to correlate one.
        beryllium = set(system.elements) == {"Be"}
        return fields | ({"hamiltonian": {"frozen_core": len(system.elements)}} if beryllium else {})

    return [one(*term) for term in coefficients.items()]


def _atomization(table: str, name: str, recipe: Table) -> Case:
    molecule = dataset("w4_11")[name]
    species = _species("w4_11", {name: -1, **Counter(map(str.lower, molecule.elements))})
    return Case(f"{table}/{name}", recipe | {"species": species}, None, molecule.values["exact"], "kcal/mol")


def _barriers() -> Iterator[Case]:
    path = Path(__file__).parent.parent / "data/bh76.json"
    reactions = json.loads(path.read_text("utf-8"))["reactions"]
    for reaction in sorted(
        reactions, key=lambda each: max(size(dataset("bh76")[s]) for s in each["species"])
    ):
        *reactants, saddle = reaction["species"]
        spec = BARRIER | {"species": _species("bh76", reaction["species"])}
        exact = Estimate(mean=reaction["exact"], error=0)
        yield Case(f"bh76/{' + '.join(reactants)} to {saddle}", spec, None, exact, "kcal/mol")


def _interaction(name: str) -> Case:
    dimer = dataset("a24")[name]
    atoms, first = list(range(len(dimer.elements))), dimer.first_monomer
    spec = INTERACTION | {"fragments": [atoms[:first], atoms[first:]], "common": {"molecule": dimer.molecule}}
    return Case(f"a24/{name}", spec, None, dimer.values["exact"], "kcal/mol")


def _metals() -> list[str]:
    return [name.removesuffix("/vdz") for name in dataset("metals") if name.endswith("/vdz")]


def _metal(name: str) -> Case:
    system = dataset("metals")[f"{name}/vdz"]
    spec = _METALS | {"molecule": system.molecule}
    return Case(f"metals/{name}", spec, system.values.get("casscf"), system.values["exact"])


def _ionizations() -> Iterator[Case]:
    for ion in (name for name in _metals() if name.endswith("+")):
        yield _metal_reaction(f"metal-ionization/{ion[:-1]}", {ion[:-1]: -1, ion: 1}, electrons=1)


def _dissociations() -> Iterator[Case]:
    for oxide in (name for name in _metals() if len(dataset("metals")[f"{name}/vdz"].elements) == 2):
        yield _metal_reaction(f"metal-dissociation/{oxide}", {oxide: -1, oxide[:-1]: 1, "O": 1})


def _metal_reaction(name: str, coefficients: Mapping[str, int], electrons: int = 0) -> Case:
    terms = {f"{species}/vdz": coefficient for species, coefficient in coefficients.items()}
    spec = {
        "study": "reaction",
        "species": _species("metals", terms),
        "electrons": electrons,
        "common": _METALS,
    }
    exact = sum(c * dataset("metals")[species].values["exact"].mean for species, c in terms.items())
    return Case(name, spec, None, converted(Estimate(mean=exact, error=0), "eV"), "eV")
