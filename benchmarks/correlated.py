"""The cost and the accuracy of correlated sampling: python -m benchmarks.correlated [CASE ...]

Cases run one after another on one thread, the cheapest first, and their seconds are CPU time. Each result is stored
as it comes, and a case that is stored already is not run again.
"""

import json
import sys
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import cc, gto, mcscf, scf

from phaseless.geometry.elements import BOHR
from phaseless.spec import parse_spec
from phaseless.studies import units
from phaseless.studies.results import Findings
from phaseless_engine import prepare, run
from validation import local_study
from validation.records import Records

ROOT = Path(__file__).parent.parent
KCAL = units.PER_HARTREE["kcal/mol"]
AMMONIA = "N 0 0 0.1162; H 0 0.9377 -0.2654; H 0.812072 -0.46885 -0.2654; H -0.812072 -0.46885 -0.2654"
WATER_DIMER = ROOT / "examples/water_dimer.toml"
H4 = {"molecule": "H 0 0 0; H 0 0 0.9; H 0 0 2.3; H 0 0 3.2", "basis": "6-31g"}

Result = dict[str, Any]


def water(length: float = 0.9578, angle: float = 104.5) -> str:
    y, z = length * np.sin(np.radians(angle / 2)), length * np.cos(np.radians(angle / 2))
    return f"O 0 0 0; H 0 {y:.10f} {z:.10f}; H 0 {-y:.10f} {z:.10f}"


def study(**keywords: Any) -> tuple[Findings, Result]:
    start = time.process_time()
    findings = local_study.run(**{"basis": "cc-pvdz", "seed": 1} | keywords)
    sampling = sum(member.core_seconds for member in findings.members)
    return findings, {
        "seconds": time.process_time() - start,
        "sampling": sampling,
        "warnings": findings.warnings,
    }


def quantities(names: list[str], **keywords: Any) -> Result:
    findings, result = study(**keywords)
    return result | findings.model_dump(include=set(names))


def coupled_cluster(method: Any, geometry: str) -> float:
    """From PySCF alone, with the first orbital frozen."""
    mean_field = scf.RHF(gto.M(atom=geometry, basis="cc-pvdz", verbose=0)).run(conv_tol=1e-11)
    return float(method(mean_field, frozen=1).run(conv_tol=1e-8).e_tot)


def hydrogen_fluoride_reference() -> Result:
    """From PySCF alone, with the first orbital frozen: CCSD(T) on five points, and full CI's correction on three."""
    lengths, triples, corrections = 0.92 + 0.02 * np.arange(-2, 3), [], []
    for place, length in enumerate(lengths):
        mol = gto.M(atom=f"H 0 0 0; F 0 0 {length}", basis="cc-pvdz", symmetry="C2v", verbose=0)
        mean_field = scf.RHF(mol).run(conv_tol=1e-11)
        doubles = cc.CCSD(mean_field, frozen=1).run(conv_tol=1e-10)
        triples.append(doubles.e_tot + doubles.ccsd_t())
        if place % 2 == 0:
            corrections.append(mcscf.CASCI(mean_field, mol.nao - 1, 8).run().e_tot - triples[-1])
    curve = np.poly1d(np.polyfit(lengths, triples, 4)) + np.poly1d(np.polyfit(lengths[::2], corrections, 2))
    length = min(curve.deriv().roots, key=lambda root: abs(root - 0.92)).real
    mass = units.ELECTRON_MASSES_PER_DALTON / (1 / 1.007825 + 1 / 18.998403)
    frequency = units.WAVENUMBERS_PER_HARTREE * np.sqrt(curve.deriv(2)(length) * BOHR**2 / mass)
    return {"length": length, "frequency": frequency}


def hydrogen_fluoride() -> Result:
    optimized, first = study(study="optimization", molecule="H 0 0 0; F 0 0 0.917")
    vibrating, second = study(study="frequencies", molecule=optimized.geometry, compare=["ccsd(t)"])
    found = optimized.model_dump(include={"structure"}) | vibrating.model_dump(include={"frequencies"})
    return found | {"optimization": first, "vibration": second}


def water_reference() -> Result:
    """The minimum of a quadratic through six CCSDT energies about it."""
    offsets = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)])
    centre, steps = np.array([0.9664, 101.95]), np.array([0.004, 0.5])
    e = [coupled_cluster(cc.RCCSDT, water(*(centre + steps * offset))) for offset in offsets]
    mixed = e[5] - e[1] - e[3] + e[0]
    hessian = [[e[1] + e[2] - 2 * e[0], mixed], [mixed, e[3] + e[4] - 2 * e[0]]]
    length, angle = centre - steps * np.linalg.solve(hessian, [(e[1] - e[2]) / 2, (e[3] - e[4]) / 2])
    return {"length": length, "angle": angle}


def hydroxyl_reference() -> Result:
    """Full CI's slope along the bond, from PySCF alone, with ROHF's first orbital frozen."""
    energies = []
    for length in (0.9697 - 0.003, 0.9697 + 0.003):
        mol = gto.M(atom=f"O 0 0 0; H 0 0 {length}", basis="cc-pvdz", spin=1, symmetry="C2v", verbose=0)
        energies.append(mcscf.CASCI(scf.ROHF(mol).run(conv_tol=1e-11), mol.nao - 1, 7).run().e_tot)
    return {"gradient on H": (energies[1] - energies[0]) * BOHR / 0.006}


def gains() -> Result:
    """How much less a difference of water varies than that of two independent walks, taken as twice one's own."""
    stretched = water().replace("O 0 0 0", "O 0 0 -0.2")
    partners = {"0.2 Å": {"geometry": stretched}, "ionization": {"geometry": water(), "charge": 1}}
    found = {}
    for name, partner in partners.items():
        fields = {"basis": "cc-pvdz", "molecule": {"geometry": water()}, "trial": {"treatment": "ccsd"}}
        prepared = prepare(parse_spec(fields | {"partners": [{"molecule": partner}]}))
        analysis = run(prepared, seed=1, **_FIXED_LENGTH)
        assert analysis.energy and analysis.difference
        gain = 2 * (analysis.energy.error / analysis.difference.error) ** 2
        found[name] = {"energy": str(analysis.energy), "difference": str(analysis.difference), "gain": gain}
    return found


def water_dimer() -> Result:
    stated = tomllib.loads(WATER_DIMER.read_text())
    keywords = {key: stated[key] for key in ("study", "fragments", "common") if key in stated}
    findings, result = study(**keywords, target_error=0.05 / KCAL)
    assert findings.energy is not None
    compare = {method: KCAL * energy for method, energy in findings.compare.items()}
    return result | {
        "kcal/mol": units.converted(findings.energy, "kcal/mol").model_dump(),
        "compare": compare,
    }


def scatter(pick: Callable[[Findings], tuple[float, float]], **keywords: Any) -> Result:
    """Over 50 seeds: the standard deviation of the means, and how it compares with their error bars."""
    runs = [pick(study(**H4, **keywords, walkers=32, seed=seed)[0]) for seed in range(1, 51)]
    means, errors = np.transpose(runs)
    deviations = (means - means.mean()) / errors
    return {
        "mean": means.mean(),
        "scatter": means.std(ddof=1),
        "over the root-mean-square error bar": means.std(ddof=1) / np.sqrt((errors**2).mean()),
        "each over its own error bar": np.sqrt((deviations**2).mean()),
        "beyond one and two error bars": [int((abs(deviations) > count).sum()) for count in (1, 2)],
    }


def _of_gradient(findings: Findings) -> tuple[float, float]:
    assert findings.gradient is not None
    return findings.gradient.mean[0][2], findings.gradient.error[0][2]


def _of_energy(findings: Findings) -> tuple[float, float]:
    assert findings.energy is not None
    return findings.energy.mean, findings.energy.error


_FIXED_LENGTH = {"blocks": 400, "walkers": 128}
_gradient = partial(quantities, ["gradient"], study="gradient")
_gradients = partial(scatter, _of_gradient, study="gradient")
_interactions = partial(
    scatter, _of_energy, study="interaction", fragments=[[0, 1], [2, 3]], counterpoise=False
)
CASES: dict[str, Callable[[], Result]] = {
    "gradient-LiH": partial(_gradient, molecule="Li 0 0 0; H 0 0 1.5957", compare=["fci"]),
    "gradient-BH": partial(_gradient, molecule="B 0 0 0; H 0 0 1.2324", compare=["fci"]),
    "gradient-H2O": partial(_gradient, molecule=water(), compare=["ccsd(t)"]),
    "HF": hydrogen_fluoride,
    "dimer": water_dimer,
    "dipole-NH3": partial(
        quantities, ["dipole", "polarizability"], study="response", molecule=AMMONIA, compare=["ccsd(t)"]
    ),
    "optimization-H2O": partial(
        quantities, ["structure", "points"], study="optimization", molecule=water(1.0164, 104.5)
    ),
    "reference-H2O": water_reference,
    "gradient-OH": partial(_gradient, molecule="O 0 0 0; H 0 0 0.9697", compare=["ccsd(t)"]),
    "reference-OH": hydroxyl_reference,
    "gains": gains,
    # With a loose target, each run is the shortest that has a reliable error bar.
    "scatter-gradient-loose": partial(_gradients, target_error=1e-2),
    "scatter-gradient": _gradients,
    "scatter-interaction-loose": _interactions,
    "scatter-interaction": partial(_interactions, target_error=0.05 / KCAL),
    "reference-HF": hydrogen_fluoride_reference,
}


def main(names: list[str]) -> None:
    records = Records.of("correlated")
    for name in names or CASES:
        print(name, json.dumps(records.run(name, CASES[name])), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
