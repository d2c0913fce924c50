"""Cases whose specs name no trial: what a user gets with the defaults."""

from collections.abc import Iterator
from typing import Any

from phaseless.results import Estimate
from phaseless.studies.units import converted
from validation.case import Case
from validation.references import dataset


def cases() -> Iterator[Case]:
    for name in dataset("heat"):
        yield _job("heat", name, 1.5e-4)
    for name in dataset("atoms"):
        # By default beryllium has no frozen core.
        yield _job("atoms", name, 5e-5, hamiltonian={"frozen_core": 1})
    for name in dataset("n2"):
        yield _job("n2", name, 1.5e-4)
    for name in dataset("extensivity"):
        yield _job("extensivity", name, 4e-4, basis="sto-6g")
    yield _job("spin", "singlet NH", 1.5e-4, basis="6-31g")
    water = {("heat", "H2O"): -1, ("atoms", "O"): 1, ("spin", "H"): 2}
    yield _reaction("water's atomization", water, "cc-pvdz")
    yield _reaction("CH2's gap", {("spin", "triplet CH2"): -1, ("spin", "singlet CH2"): 1}, "6-31g")


def _job(source: str, name: str, error: float, **fields: Any) -> Case:
    reference = dataset(source)[name]
    spec = {"molecule": reference.molecule, "basis": "cc-pvdz", "sampling": {"target_error": error}, **fields}
    values = reference.values
    triples = values["ccsd(t)"].mean if "ccsd(t)" in values else None
    best = values.get("linked") or values.get("cisd")
    return Case(f"default/{source}/{name}", spec, best, values["exact"], coupled_cluster=triples)


def _reaction(name: str, coefficients: dict[tuple[str, str], int], basis: str) -> Case:
    terms = [(dataset(source)[system], coefficient) for (source, system), coefficient in coefficients.items()]
    spec = {
        "study": "reaction",
        "target_error": 1.5e-4,
        "species": [{"coefficient": coefficient, "molecule": term.molecule} for term, coefficient in terms],
        "common": {"basis": basis},
    }
    exact = Estimate(
        mean=sum(coefficient * term.values["exact"].mean for term, coefficient in terms), error=0
    )
    return Case(f"default/differences/{name}", spec, exact=converted(exact, "kcal/mol"), unit="kcal/mol")
