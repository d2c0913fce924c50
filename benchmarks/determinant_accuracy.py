"""Errors of AFQMC with CASSCF and selected CI trials, in mEh. All in cc-pVDZ with a frozen core.

python -m benchmarks.determinant_accuracy nitrogen ELECTRONS ORBITALS [DISTANCE ...]
python -m benchmarks.determinant_accuracy carbon [DETERMINANTS ...]
"""

import sys
import time

from benchmarks.runs import print_header, print_row
from benchmarks.systems import diatomic, molecule, prepared
from phaseless.spec import SamplingSpec
from phaseless.statistics import analyse
from phaseless_engine.method.stream import Stream

#: By distance in bohr: DMRG of Chan, Kállay and Gauss (2004), as tabulated by Mahajan et al. (2024), "Beyond
#: CCSD(T) accuracy at lower scaling with auxiliary field quantum Monte Carlo".
NITROGEN = {
    2.118: -109.27834,
    2.4: -109.2384,
    2.7: -109.16031,
    3.0: -109.08621,
    3.6: -108.99491,
    4.2: -108.96695,
}
#: Full CI, from the same table's source.
CARBON = -37.76066

WALKERS = 160


def sampled(inputs, exact, target_error):
    """Cells for the error, what the control variates gained, and the sampling time. The stopping rule is a job's."""
    blocks, start = [], time.process_time()
    with Stream(inputs, SamplingSpec(walkers=WALKERS, seed=1)) as stream:
        while True:
            blocks += [stream.next_block() for _ in range(50)]
            if (analysis := analyse(blocks)).reached(target_error):
                break
    energy, gain = analysis.energy, (analysis.raw_energy.error / analysis.energy.error) ** 2
    return (
        f"{1e3 * (energy.mean - exact):+.2f} ± {1e3 * energy.error:.2f}",
        f"{gain:.1f}×",
        f"{time.process_time() - start:.0f}",
    )


def describe(summary, exact):
    return (
        summary.system.determinants,
        f"{summary.trial.get('weight_kept', 1):.5f}",
        f"{1e3 * (summary.trial_energy - exact):.1f}",
    )


COLUMNS = "Determinants", "Weight kept", "Trial's error", "AFQMC's error", "Variance cut by", "Core-seconds"


def nitrogen(electrons, orbitals, *distances):
    trial = {"kind": "casscf", "active_electrons": int(electrons), "active_orbitals": int(orbitals)}
    print_header("Distance", *COLUMNS)
    for distance in map(float, distances or NITROGEN):
        inputs, exact = prepared({**diatomic("N", "N", distance), "trial": trial}), NITROGEN[distance]
        print_row(distance, *describe(inputs.summary, exact), *sampled(inputs, exact, 3e-4))


def carbon(*counts):
    print_header(*COLUMNS)
    for count in map(int, counts or (1, 2, 10, 30, 100, 300)):
        trial = {"kind": "sci", "threshold": 1e-5, "max_determinants": count} if count > 1 else {"kind": "hf"}
        inputs = prepared({**molecule([("C", 0, 0, 0)]), "trial": trial})
        print_row(*describe(inputs.summary, CARBON), *sampled(inputs, CARBON, 2e-4 if count < 30 else 5e-5))


if __name__ == "__main__":
    {"nitrogen": nitrogen, "carbon": carbon}[sys.argv[1]](*sys.argv[2:])
