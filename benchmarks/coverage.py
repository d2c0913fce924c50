"""How often the reported error bar covers the long-run mean, for runs that stop at a target error.

    python -m benchmarks.coverage [SYSTEM ...]

The long-run mean pools the blocks of all runs. By Wald's identity, stopping each run on its own data does not bias
that, and its error is a tenth of one run's.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.systems import SYSTEMS, molecule, prepared
from phaseless.statistics import analyse
from phaseless_engine import run
from validation.records import Records

SEEDS = 100
#: The system, its walkers, and a target that most runs have not met by the time that their error is reliable.
CASES = {
    "H2O/6-31G, coupled cluster": (
        SYSTEMS["H2O"] | {"basis": "6-31g", "trial": {"treatment": "ccsd"}},
        32,
        2e-4,
    ),
    "H2O, default": (SYSTEMS["H2O"] | {"trial": {}}, 32, 1e-3),
    "H2O/6-31G": (SYSTEMS["H2O"] | {"basis": "6-31g"}, 64, 4e-4),
    "H4/STO-6G": (molecule([("H", 0, 0, 1.6 * k) for k in range(4)], basis="sto-6g"), 128, 3e-4),
    # Its unrestricted trial breaks the spin symmetry. The walkers are those that a job with this target is given.
    "H10/STO-6G": (
        molecule([("H", 0, 0, 2 * k) for k in range(10)], trial="hf", basis="sto-6g"),
        128,
        1.5e-3,
    ),
}


def coverage(name):
    system, walkers, target = CASES[name]
    inputs, results, pooled = prepared(system), [], []
    for seed in range(SEEDS):
        blocks = []
        analysis = run(inputs, target_error=target, walkers=walkers, seed=seed, on_block=blocks.append)
        results.append((analysis.energy.mean, analysis.energy.error, len(blocks)))
        # As one long stream, since streams of very different lengths have no common halfway point.
        for block in blocks:
            if not block.equilibrating:
                pooled.append(block.model_copy(update={"index": len(pooled)}))
    means, errors, lengths = np.transpose(results)
    reference = analyse(pooled).energy
    sigmas = (means - reference.mean) / errors
    return {
        "median_blocks": np.median(lengths),
        "nine_in_ten_blocks": np.quantile(lengths, 0.9),
        "long_run": str(reference),
        "within": [np.mean(abs(sigmas) <= count) for count in (1, 2)],
        "offset": sigmas.mean(),
        "spread": sigmas.std(),
    }


if __name__ == "__main__":
    records = Records.of("coverage")
    for name in sys.argv[1:] or CASES:
        print(name, records.run(name, partial(coverage, name)), flush=True)
