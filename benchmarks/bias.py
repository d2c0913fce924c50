"""Whether control variates, single precision or a small population move the energy of water.

python -m benchmarks.bias
"""

from benchmarks.runs import print_header, print_row
from benchmarks.systems import prepared
from phaseless.statistics import analyse
from phaseless_engine import run


def main():
    water = prepared("H2O")
    print_header("Run", "Energy")
    default = run(water, blocks=5000, seed=1)
    print_row("Defaults", default.energy)
    print_row("The same blocks without control variates", default.raw_energy)
    print_row("Double precision", run(water, target_error=1e-4, precision="double", seed=2).energy)
    blocks = []
    print_row("16 walkers", run(water, blocks=8000, walkers=16, seed=3, on_block=blocks.append).energy)
    unweighted = analyse(block.model_copy(update={"weight": 1.0}) for block in blocks)
    print_row("The same blocks without their growth weights", unweighted.energy)


if __name__ == "__main__":
    main()
