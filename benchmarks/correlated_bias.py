"""What the shared comb and the finite step do to a result: python -m benchmarks.correlated_bias"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import cc, gto, scf
from pyscf.data import elements

from benchmarks.correlated import Result, study
from benchmarks.runs import Table
from phaseless.geometry.elements import BOHR
from phaseless.results import Estimate
from phaseless.spec import parse_spec
from phaseless.studies import units
from phaseless_engine import prepare, run
from phaseless_engine.chemistry.partners import WALKERS

CHAIN = "H 0 0 0; H 0 0 {}; H 0 0 2.3; H 0 0 3.2"
_NO_SAMPLING = {"blocks": 2, "walkers": 4, "compare": ["ccsd(t)"]}


def against_independent_walks(own: str, others: dict[str, dict[str, Any]], blocks: int) -> Result:
    """Differences in mEh, each from one walk with a partner, from two walks alone, and from full CI.

    All have the same trials, time step and walkers, so only the shared comb can part the first two.
    """

    def walk(seed: int, *molecules: dict[str, Any]) -> tuple[Any, float]:
        fields = {"basis": "6-31g", "trial": {"treatment": "ccsd"}, "compare": ["fci"]}
        first, *rest = molecules
        # Prepared with a partner, a trial is the tight one that a difference takes.
        partners = [{"molecule": molecule} for molecule in rest or [first]]
        prepared = prepare(parse_spec(fields | {"molecule": first, "partners": partners}))
        walked = prepared if rest else replace(prepared, partners=())
        analysis = run(walked, seed=seed, blocks=blocks, walkers=WALKERS, timestep=0.02)
        return analysis.targeted, prepared.summary.compare["fci"]

    here, exact_here = walk(1, {"geometry": own})
    found = {}
    for number, (name, other) in enumerate(others.items(), 1):
        (there, exact_there), (paired, _) = (
            walk(2 * number, other),
            walk(2 * number + 1, {"geometry": own}, other),
        )
        found[name] = {
            "correlated": Estimate(mean=1e3 * paired.mean, error=1e3 * paired.error),
            "independent": Estimate(
                mean=1e3 * (here.mean - there.mean), error=1e3 * np.hypot(here.error, there.error)
            ),
            "full CI": 1e3 * (exact_here - exact_there),
        }
    return found


def _ccsd_t(mol: Any, frozen: int, field: float = 0.0) -> float:
    """From PySCF alone, with exact integrals, and a field along z. The nuclei's energy in that field is left out."""
    mean_field = scf.RHF(mol)
    one_body = mean_field.get_hcore() + field * mol.intor("int1e_r")[2]
    mean_field.get_hcore = lambda *_: one_body
    solver = cc.CCSD(mean_field.run(conv_tol=1e-12), frozen=frozen).run(conv_tol=1e-11, conv_tol_normt=1e-8)
    return float(solver.e_tot + solver.ccsd_t())


def _derivatives(energy: Callable[[float], float], step: float) -> tuple[float, float]:
    """The first and the second at zero, from five points, so that their error is of fourth order in the step."""
    places = step * np.arange(-2, 3)
    curve = np.polynomial.Polynomial.fit(places, [energy(x) for x in places], 4)
    return float(curve.deriv()(0)), float(curve.deriv(2)(0))


def finite_steps(first: str, second: str, length: float, frozen: int) -> Result:
    """A diatomic's derivatives by CCSD(T): as the studies take them, and in the limit of a short step."""
    geometry = f"{first} 0 0 0; {second} 0 0 {{}}"
    fields = {"molecule": geometry.format(length), "frozen_core": frozen, **_NO_SAMPLING}
    (vibration, _), (response, _) = study(study="frequencies", **fields), study(study="response", **fields)
    assert vibration.gradient and vibration.frequencies and response.dipole and response.polarizability

    def molecule(stretch: float) -> Any:
        return gto.M(atom=geometry.format(length + BOHR * stretch), basis="cc-pvdz", verbose=0)

    mol = molecule(0)
    slope, curvature = _derivatives(lambda x: _ccsd_t(molecule(x), frozen), 0.01)
    in_field, twice_in_field = _derivatives(partial(_ccsd_t, mol, frozen), 1e-3)
    masses = [elements.COMMON_ISOTOPE_MASSES[z] for z in mol.atom_charges()]
    mass = units.ELECTRON_MASSES_PER_DALTON * np.prod(masses) / np.sum(masses)
    return {
        "gradient": [vibration.gradient.compare["ccsd(t)"][1][2], slope],
        "frequency": [
            vibration.frequencies.compare["ccsd(t)"][0],
            units.WAVENUMBERS_PER_HARTREE * np.sqrt(curvature / mass),
        ],
        "dipole": [
            response.dipole.compare["ccsd(t)"][2],
            mol.atom_charges() @ mol.atom_coords()[:, 2] - in_field,
        ],
        "polarizability": [response.polarizability.compare["ccsd(t)"][2][2], -twice_in_field],
    }


def main() -> None:
    table = Table(
        "finite_step",
        "Molecule",
        "Gradient / mEh/bohr",
        "Frequency / cm⁻¹",
        "Dipole / a.u.",
        "Polarizability",
    )
    for name, diatomic in {
        "LiH": ("Li", "H", 1.61, 0),
        "HF": ("H", "F", 0.92, 1),
        "N2": ("N", "N", 1.119, 2),
    }.items():
        found = finite_steps(*diatomic)
        gradient, frequency, dipole, polarizability = (ours - limit for ours, limit in found.values())
        share = polarizability / found["polarizability"][1]
        table.add(name, f"{1e3 * gradient:+.4f}", f"{frequency:+.1f}", f"{dipole:+.0e}", f"{share:+.2%}")

    partners = {
        "Has one atom moved by 0.2 Å": {"geometry": CHAIN.format(1.1)},
        "Is the cation": {"geometry": CHAIN.format(0.9), "charge": 1},
        "Is the triplet": {"geometry": CHAIN.format(0.9), "multiplicity": 3},
    }
    table = Table("shared_comb", "The partner", "Correlated", "Two independent walks", "Full CI")
    for name, found in against_independent_walks(CHAIN.format(0.9), partners, 2000).items():
        table.add(name, found["correlated"], found["independent"], f"{found['full CI']:.3f}")


if __name__ == "__main__":
    main()
