"""Counting what a walk asks of a GPU, on the stand-in."""

from typing import NamedTuple

from phaseless.spec import SamplingSpec
from phaseless_engine.method.stream import Stream

A100_MULTIPROCESSORS = 108


class Operations(NamedTuple):
    in_a_step: int  # from one draw of the fields to the next
    for_each_step: float  # of a whole block, with its measurements, combs and transfers


def count(machine, prepared, walkers=8):
    """For a block after the warm-up. The count does not depend on the walkers, as long as they make one batch."""
    sampling = SamplingSpec(walkers=walkers, seed=1)
    with Stream(prepared, sampling, device="gpu") as stream:
        stream.blocks_done = 1000
        stream.next_block()  # Some tables go to the device when they are first used.
        machine.operations.clear()
        steps = stream.next_block().safeguards["walker_steps"] // walkers
    first, second, *_ = (place for place, name in enumerate(machine.operations) if name == "normals")
    return Operations(second - first, len(machine.operations) / steps)
