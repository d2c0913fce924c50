"""Device operations in a step on the GPU, counted on the stand-in for CuPy. Nothing here runs on a GPU.

python -m benchmarks.gpu_operations [SYSTEM ...]
"""

import sys

from benchmarks.systems import SYSTEMS, prepared
from tests.gpu.operations import count
from tests.gpu.stand_in.module import stand_in

TRIALS = ("rhf", "auto", "ccsd")


def main():
    sys.modules["cupy"], machine = stand_in(memory=2**34)
    print("| System | Trial | In a step | For each step of a whole block |\n|---|---|---|---|")
    for system in sys.argv[1:] or ["N2"]:
        for kind in TRIALS:
            found = count(machine, prepared(SYSTEMS[system] | {"trial": {"kind": kind}}))
            print(f"| {system} | {kind} | {found.in_a_step} | {found.for_each_step:.0f} |", flush=True)


if __name__ == "__main__":
    main()
