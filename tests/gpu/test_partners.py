"""A walk with partners on the GPU against the CPU."""

import functools

import pytest

from phaseless.spec import parse_spec
from phaseless_engine import prepare
from tests.gpu.walks import advance, assert_same_blocks, open_stream, walk

CHAIN = "H 0 0 0; H 0 0 {}; H 0 0 2.2; H 0 0 3.1"
# Few walkers and long blocks take a short walk past the warm-up, after which the bra measures.
SAMPLING = {"walkers": 5, "steps_per_block": 6, "timestep": 0.25}


@functools.cache
def with_partners(trial):
    """One partner is displaced, and the other is an ion, whose walkers have another shape."""
    others = [{"geometry": CHAIN.format(1.0)}, {"geometry": CHAIN.format(0.9), "charge": 1}]
    fields = {"molecule": {"geometry": CHAIN.format(0.9)}, "basis": "sto-3g", "trial": trial}
    return prepare(parse_spec(fields | {"partners": [{"molecule": other} for other in others]}))


@pytest.mark.parametrize("trial", ["hf", "ccsd"])
def test_every_partner_has_the_blocks_that_it_has_on_the_cpu(machine, trial):
    blocks = walk(with_partners(trial), "gpu", **SAMPLING)
    assert ("partner 1/bra/energy" in blocks[-1].values) == (trial == "ccsd")
    assert_same_blocks(blocks, walk(with_partners(trial), "cpu", **SAMPLING))


@pytest.mark.parametrize(("first", "second"), [("cpu", "gpu"), ("gpu", "cpu")])
def test_partners_resume_on_the_other_device(backend, tmp_path, first, second):
    backend()
    prepared = with_partners("hf")
    with open_stream(prepared, first, **SAMPLING) as stream:
        blocks = advance(stream, 2)
        stream.save(tmp_path / "checkpoint")
    with open_stream(prepared, second, **SAMPLING) as stream:
        stream.restore(tmp_path / "checkpoint")
        assert_same_blocks(blocks + advance(stream, 1), walk(prepared, "cpu", **SAMPLING))
