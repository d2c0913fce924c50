"""The default time step against the zero-step limit, and size consistency at the default.

python -m benchmarks.timestep [SYSTEM ... | copies]
"""

import sys

import numpy as np

from benchmarks.runs import print_header, print_row
from benchmarks.systems import SYSTEMS, diatomic, molecule, prepared
from phaseless.results import Estimate
from phaseless_engine import run

ALL_ELECTRONS = {"hamiltonian": {"frozen_core": 0}}
CASES = {
    "H2O": SYSTEMS["H2O"],
    "N2": SYSTEMS["N2"],
    "LiH": diatomic("Li", "H", 3.015) | ALL_ELECTRONS,
    "O": molecule([("O", 0, 0, 0)], trial="uhf") | ALL_ELECTRONS,
    "O/cc-pCVDZ": molecule([("O", 0, 0, 0)], trial="uhf", basis="cc-pcvdz") | ALL_ELECTRONS,
}
#: Multiples of the default step, and the error to reach with each.
STEPS = {0.25: 3e-4, 1: 2.5e-4, 2: 3e-4}
BOND = 2.07508368  # bohr, as in SYSTEMS


def zero_step_limit(timesteps, energies):
    """From a straight line, which for an error that grows faster overstates the distance to the limit."""
    means, errors = np.array([(energy.mean, energy.error) for energy in energies]).T
    coefficients, covariance = np.polyfit(timesteps, means, 1, w=1 / errors, cov="unscaled")
    return Estimate(mean=coefficients[1], error=np.sqrt(covariance[1, 1]))


def limit(name):
    inputs = prepared(CASES[name])
    default = inputs.summary.timestep
    energies = [
        run(inputs, timestep=multiple * default, target_error=error, walkers=256, seed=seed).energy
        for seed, (multiple, error) in enumerate(STEPS.items())
    ]
    zero = zero_step_limit([multiple * default for multiple in STEPS], energies)
    print_row(name, default, *energies, zero, f"{1e3 * (energies[1].mean - zero.mean):+.2f}")


def copies():
    for count in (1, 4):
        atoms = [("N", 200 * copy, 0, z) for copy in range(count) for z in (0, BOND)]
        energy = run(prepared(molecule(atoms)), target_error=4e-4 * count, walkers=160, seed=count).energy
        print(
            f"{count} N2, per molecule: {Estimate(mean=energy.mean / count, error=energy.error / count)}",
            flush=True,
        )


def main(names):
    print_header(
        "System", "Default τ", *(f"{multiple} τ" for multiple in STEPS), "Limit", "Default − limit, mEh"
    )
    for name in names:
        copies() if name == "copies" else limit(name)


if __name__ == "__main__":
    main(sys.argv[1:] or [*CASES, "copies"])
