"""Device operations in a step on the GPU, counted on the stand-in for CuPy. Nothing here runs on a GPU.

python -m benchmarks.gpu_operations [SYSTEM ...]
"""

import sys

from benchmarks.runs import Table
from benchmarks.systems import SYSTEMS, prepared
from tests.gpu.operations import count
from tests.gpu.stand_in.module import stand_in

TRIALS = ("rhf", "auto", "ccsd")


def main():
    sys.modules["cupy"], machine = stand_in(memory=2**34)
    table = Table("gpu_operations", "System", "Trial", "In a step", "For each step of a whole block")
    for system in sys.argv[1:] or ["N2"]:
        for kind in TRIALS:
            found = count(machine, prepared(SYSTEMS[system] | {"trial": {"kind": kind}}))
            table.add(system, kind, found.in_a_step, f"{found.for_each_step:.0f}", case=f"{system}/{kind}")


if __name__ == "__main__":
    main()
