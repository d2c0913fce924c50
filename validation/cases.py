"""What the suite runs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from phaseless.results import Estimate
from phaseless.studies.units import converted
from validation import default_cases
from validation.case import Case
from validation.references import Reference, dataset

Table = dict[str, Any]

#: Fewer than the default, so that a run has a reliable error bar soon after it has a small one.
WALKERS = 160

# The review lists no distances. These, and those of data/h4.json, give its non-parallelity errors for CCSD(T).
_N2_DISTANCES = [1.0, 1.2, 1.4, 1.55, 1.65, 1.8, 2.0]
#: Beyond 1.7 Å another RHF solution is lower. The review stays with this one.
N2_RHF = {"kind": "rhf", "occupations": {"Ag": 6, "B1u": 4, "B2u": 2, "B3u": 2}}
#: Electrons and orbitals: the valence s and d, the next p or d shell, and oxygen's p.
_METAL_SPACES = {"O": (6, 8), "Sc": (3, 9), "Sc+": (2, 9), "Cr": (6, 11), "ScO": (7, 10)}


def suite() -> list[Case]:
    parts = _heat, _atoms, _nitrogen, _ipie, _benzene, _curves, _metals
    return [*default_cases.cases(), *(case for part in parts for case in part())]


def too_large() -> list[Case]:
    """The whole of W4-11, A24 and the metals, at the papers' settings."""
    cases = [
        _atomization(f"all-w4-11/{name}", reference, "0.2 kcal/mol")
        for name, reference in dataset("w4_11").items()
        if reference.values
    ]
    for name, reference in dataset("a24").items():
        atoms, first = list(range(len(reference.elements))), reference.first_monomer
        spec = {
            "study": "interaction",
            "target_error": "0.1 kcal/mol",
            "display_unit": "kcal/mol",
            "fragments": [atoms[:first], atoms[first:]],
            "common": {"molecule": reference.molecule, "basis": "aug-cc-pvtz", "trial": {"kind": "rhf"}},
        }
        cases.append(Case(f"all-a24/{name}", spec, exact=reference.values["exact"], unit="kcal/mol"))
    return cases + [_metal(f"all-metals/{name.replace('/', '-')}", name) for name in dataset("metals")]


def _job(name: str, reference: Reference, trial: Table, error: float, like: str = "", **fields: Any) -> Case:
    """`like` labels the published AFQMC value."""
    spec = {
        "molecule": reference.molecule,
        "basis": "cc-pvdz",
        "trial": trial,
        "sampling": {"target_error": error, "walkers": WALKERS},
    }
    return Case(name, spec | fields, reference.values.get(like), reference.values["exact"])


def _hartree_fock(reference: Reference) -> Table:
    return {"kind": "rhf" if reference.molecule["multiplicity"] == 1 else "uhf"}


def _casscf(electrons: int, orbitals: int) -> Table:
    return {"kind": "casscf", "active_electrons": electrons, "active_orbitals": orbitals}


def _heat() -> Iterator[Case]:
    molecules = dataset("heat")
    for name in ("H2", "H2O", "N2", "CO", "OH", "O2"):
        yield _job(f"heat/hf/{name}", molecules[name], _hartree_fock(molecules[name]), 3e-4, "hf")
    for name, reference in molecules.items():
        yield _job(f"heat/cisd/{name}", reference, {"kind": "cisd"}, 2e-4, "cisd")
    for seed in (1, 2):
        trial = {"kind": "noci", "epsilon": 1e-5, "seed": seed}
        yield _job(f"heat/noci/O2, seed {seed}", molecules["O2"], trial, 5e-4)


def _atoms() -> Iterator[Case]:
    atoms = dataset("atoms")
    for name, reference in atoms.items():
        # By default beryllium has no frozen core.
        core: Table = {"hamiltonian": {"frozen_core": 1}} if name == "Be" else {}
        yield _job(f"atoms/hf/{name}", reference, _hartree_fock(reference), 3e-4, "hf", **core)
        yield _job(f"atoms/noci/{name}", reference, {"kind": "noci", "epsilon": 1e-6}, 1.5e-4, **core)
    for count in (2, 10, 30, 100, 300):
        trial = {"kind": "sci", "threshold": 1e-5, "max_determinants": count}
        yield _job(f"atoms/sci/C, {count}", atoms["C"], trial, 2e-4 if count < 30 else 5e-5)


def _nitrogen() -> Iterator[Case]:
    curve = dataset("n2")
    for electrons, orbitals in ((6, 6), (10, 8)):
        for distance, reference in curve.items():
            yield _job(
                f"n2/cas{electrons}-{orbitals}/{distance}", reference, _casscf(electrons, orbitals), 4e-4
            )
    free = {"method": "free", "projection_time": 3, "blocks": 150, "streams": 1}
    yield _job("n2/free/3.6", curve["3.6"], _casscf(10, 8), 0, sampling=free)
    for distance in ("2.7", "3.0"):
        yield _job(f"n2/rhf-uhf/{distance}", curve[distance], {"kind": "rhf-uhf"}, 6e-4)
    for distance in ("2.7", "3.0", "3.6"):
        yield _job(f"n2/uhf/{distance}", curve[distance], {"kind": "uhf"}, 1.5e-3, "uhf")


def _benzene() -> Iterator[Case]:
    yield _job("large/benzene", dataset("benzene")["benzene"], {"kind": "rhf"}, 1.5e-3, "hf")


def _ipie() -> Iterator[Case]:
    yield _job("ipie/H10", dataset("h10")["H10"], {"kind": "rhf"}, 3e-4, "hf", basis="sto-6g")
    for name, reference in dataset("cu2o2").items():
        yield _job(
            f"cu2o2/{name}",
            reference,
            {"kind": "sci", "threshold": 1e-3, "max_determinants": 10_000},
            0,
            basis={"file": "cu2o2_bs1.nw", "ecp_file": "cu2o2_bs1_ecp.nw"},
            hamiltonian={"frozen_core": 10},
            sampling={"blocks": 240, "walkers": 32, "streams": 1},
        )


def _curves() -> Iterator[Case]:
    """Tables III and IV of Lee, Pham and Reichman, in kcal/mol, with all electrons correlated."""
    rectangles = dataset("h4")
    square = rectangles["1.23"].molecule["geometry"]
    h4 = square, {"bond": [0, 2], "move": [2, 3], "distances": list(map(float, rectangles))}
    large_h4 = square, h4[1] | {"reference": [each.values["exact"].mean for each in rectangles.values()]}
    n2 = "N 0 0 0; N 0 0 1.1", {"bond": [0, 1], "distances": _N2_DISTANCES}
    for name, (geometry, scan), basis, trial, target, (mean, error) in (
        ("H4, RHF", h4, "sto-3g", {"kind": "rhf"}, 0.3, (35.37, 0.05)),
        ("H4, UHF", h4, "sto-3g", {"kind": "uhf"}, 0.25, (2.51, 0.08)),
        ("N2, RHF", n2, "sto-3g", N2_RHF, 1.0, (140.20, 0.14)),
        ("N2, UHF", n2, "sto-3g", {"kind": "uhf"}, 0.5, (5.89, 0.16)),
        ("H4, CAS(4,4)", large_h4, "cc-pvqz", _casscf(4, 4), 0.07, (0.48, 0.02)),
    ):
        common = {
            "molecule": {"geometry": geometry},
            "basis": basis,
            "hamiltonian": {"frozen_core": 0},
            "trial": trial,
            "compare": [] if "reference" in scan else ["fci", "ccsd(t)"],
        }
        spec = {"study": "scan", "target_error": f"{target} kcal/mol", **scan, "common": common}
        yield Case(f"curves/{name}", spec, Estimate(mean=mean, error=error), unit="kcal/mol")


def _atomization(name: str, reference: Reference, target: str) -> Case:
    atoms = [
        {"coefficient": count, "molecule": dataset("w4_11")[element.lower()].molecule}
        for element, count in Counter(reference.elements).items()
    ]
    spec = {
        "study": "basis_limit",
        "bases": ["aug-cc-pvtz", "aug-cc-pvqz"],
        "target_error": target,
        "display_unit": "kcal/mol",
        "species": [{"coefficient": -1, "molecule": reference.molecule}, *atoms],
        "common": {"trial": {"kind": "cisd"}, "compare": ["ccsd(t)"], "sampling": {"walkers": 32}},
    }
    return Case(name, spec, exact=reference.values["exact"], unit="kcal/mol")


def _metals() -> Iterator[Case]:
    jobs = {name: _metal(f"metals/totals/{name}", f"{name}/vdz") for name in _METAL_SPACES}
    yield from jobs.values()
    for name, job in jobs.items():
        if job.published is None:
            yield replace(job, name=f"metals/cisd/{name}", spec=job.spec | {"trial": {"kind": "cisd"}})
    for label, coefficients, electrons in (
        ("Sc ionization", {"Sc": -1, "Sc+": 1}, 1),
        ("ScO dissociation", {"ScO": -1, "Sc": 1, "O": 1}, 0),
    ):
        species = [
            {
                "coefficient": coefficient,
                "name": name,
                **{key: jobs[name].spec[key] for key in ("molecule", "trial")},
            }
            for name, coefficient in coefficients.items()
        ]
        common = {key: jobs["O"].spec[key] for key in ("basis", "hamiltonian")} | {
            "sampling": {"walkers": 64}
        }
        spec = {"study": "reaction", "target_error": 1.5e-3, "species": species, "electrons": electrons}
        exact = sum(
            c * dataset("metals")[f"{name}/vdz"].values["exact"].mean for name, c in coefficients.items()
        )
        in_ev = converted(Estimate(mean=exact, error=0), "eV")
        yield Case(f"metals/differences/{label}", spec | {"common": common}, exact=in_ev, unit="eV")


def _metal(name: str, system: str) -> Case:
    species, basis = system.split("/")
    space = _casscf(*_METAL_SPACES[species]) if species in _METAL_SPACES else {"kind": "casscf"}
    return _job(
        name,
        dataset("metals")[system],
        space | {"discarded_weight": 1e-3},
        1.5e-3,
        "casscf",
        basis={"file": f"trail_needs_{basis}.nw", "ecp_file": "trail_needs_ecp.nw"},
        hamiltonian={"frozen_core": 0},
    )
