"""Our energies beside published AFQMC energies with a Hartree–Fock trial, at the default settings.

python -m benchmarks.published [SYSTEM ...]
"""

import math
import sys

from benchmarks.runs import print_header, print_row
from benchmarks.systems import prepared
from phaseless.results import Estimate
from phaseless_engine import run

# H10: Malone, Mahajan, Spencer and Lee, the ipie paper. The HEAT molecules: Mahajan et al. (2024), "Beyond
# CCSD(T) accuracy at lower scaling with auxiliary field quantum Monte Carlo".
PUBLISHED = {
    "H10": (-5.3825, 7e-4),
    "H2": (-1.16363, 2e-5),
    "H2O": (-76.24249, 8e-5),
    "N2": (-109.2781, 2e-4),
    "CO": (-113.0594, 2e-4),
    "OH": (-75.55854, 6e-5),
    "O2": (-149.9792, 2e-4),
}


def main(names):
    print_header("System", "Phaseless", "Published", "Difference, mEh", "In combined errors")
    for name in names:
        ours = run(prepared(name), target_error=3e-4, seed=1).energy
        mean, error = PUBLISHED[name]
        difference = ours.mean - mean
        sigmas = abs(difference) / math.hypot(ours.error, error)
        print_row(name, ours, Estimate(mean=mean, error=error), f"{1e3 * difference:+.2f}", f"{sigmas:.1f}")


if __name__ == "__main__":
    main(sys.argv[1:] or PUBLISHED)
