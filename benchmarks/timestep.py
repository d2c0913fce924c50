"""The default time step against the zero-step limit.

python -m benchmarks.timestep [SYSTEM ...]
"""

import sys

import numpy as np

from benchmarks.runs import Table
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
    return name, default, energies[1], f"{1e3 * (energies[1].mean - zero.mean):+.2f}"


if __name__ == "__main__":
    table = Table("timestep", "System", "Default step", "Energy", "Less the limit / mEh")
    for name in sys.argv[1:] or CASES:
        table.add(*limit(name))
