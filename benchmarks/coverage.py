"""How often the reported error bar covers the long-run mean, for runs that stop at a target error.

python -m benchmarks.coverage
"""

import numpy as np

from benchmarks.systems import molecule, prepared
from phaseless.statistics import analyse
from phaseless_engine import run

SYSTEM = molecule([("H", 0, 0, 1.6 * k) for k in range(4)], basis="sto-6g")
SEEDS, WALKERS, TARGET = 100, 128, 3e-4


def main():
    inputs, results, lengths = prepared(SYSTEM), [], []
    for seed in range(SEEDS):
        blocks = []
        results.append(
            run(inputs, target_error=TARGET, walkers=WALKERS, seed=seed, on_block=blocks.append).energy
        )
        lengths.append(len(blocks))
    # An independent run of fixed length, so that no stopping rule shapes it.
    blocks = []
    run(inputs, blocks=25 * int(np.mean(lengths)), walkers=WALKERS, seed=SEEDS, on_block=blocks.append)
    reference = analyse(blocks).energy
    sigmas = np.array([(result.mean - reference.mean) / result.error for result in results])
    print(
        f"long-run mean {reference}; runs took {min(lengths)} to {max(lengths)} blocks, median {np.median(lengths):.0f}"
    )
    print(f"within one error: {np.mean(abs(sigmas) <= 1):.0%}; within two: {np.mean(abs(sigmas) <= 2):.0%}")
    print(f"deviation in errors: mean {sigmas.mean():+.2f}, spread {sigmas.std():.2f}")


if __name__ == "__main__":
    main()
