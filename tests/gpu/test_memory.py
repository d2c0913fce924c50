"""Running out of device memory narrows the batches, and changes no result."""

import functools

import pytest

from phaseless.errors import CalculationError
from phaseless_engine.devices.gpu import memory
from tests.gpu.walks import SYSTEMS, advance, assert_same_blocks, open_stream, walk

PREPARED, WALKERS = SYSTEMS["unrestricted determinant"], 60
SETTINGS = {
    "phaseless": {},
    "free": {"method": "free", "projection_time": 0.03},
    # The first window opens after five blocks of equilibration, and takes two.
    "back-propagated": {
        "timestep": 0.2,
        "steps_per_block": 4,
        "back_propagation_time": 1.2,
        "estimators": ["dipole"],
    },
}


@functools.cache
def on_cpu(kind, blocks):
    return walk(PREPARED, "cpu", blocks, walkers=WALKERS, **SETTINGS[kind])


def peak_memory(pretend, **settings):
    """Bytes in use between blocks, and at most during one, when all walkers are one batch."""
    machine = pretend()
    with open_stream(PREPARED, "gpu", walkers=WALKERS, **settings) as stream:
        stream.next_block()
        return machine.used[0], machine.peak[0]


@pytest.mark.parametrize(
    ("kind", "before", "saved"),
    [("phaseless", 2, None), ("phaseless", 3, 1), ("free", 1, None), ("back-propagated", 7, 7)],
)
def test_another_program_takes_memory_during_the_walk(pretend, tmp_path, caplog, kind, before, saved):
    resting, peak = peak_memory(pretend, **SETTINGS[kind])
    machine, blocks = pretend(), []
    with open_stream(PREPARED, "gpu", walkers=WALKERS, **SETTINGS[kind]) as stream:
        while len(blocks) < before:
            blocks.append(stream.next_block())
            if len(blocks) == saved:
                stream.save(tmp_path / "checkpoint")
        assert not caplog.records
        machine.capacity[0] = (resting + 3 * peak) // 4
        blocks += advance(stream, 2)
    assert "out of memory: going on in" in caplog.text
    assert_same_blocks(blocks, on_cpu(kind, before + 2))
    assert any("dipole/back_propagated" in block.values for block in blocks[before:]) == ("back" in kind)


def test_a_resumed_walk_with_too_hopeful_a_width(pretend, tmp_path, caplog, monkeypatch):
    with open_stream(PREPARED, "cpu", walkers=WALKERS) as stream:
        blocks = advance(stream, 2)
        stream.save(tmp_path / "checkpoint")
    pretend(memory=sum(peak_memory(pretend)) // 2)
    monkeypatch.setattr(memory, "batch_width", lambda *_: 1024)
    with open_stream(PREPARED, "gpu", walkers=WALKERS) as stream:
        stream.restore(tmp_path / "checkpoint")
        assert_same_blocks(blocks + advance(stream, 2), on_cpu("phaseless", 4))
    assert "out of memory" in caplog.text


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_first_width_already_fits(pretend, caplog, system):
    machine = pretend(memory=1_000_000)
    walk(SYSTEMS[system], "gpu", 1, walkers=200, steps_per_block=1)
    assert machine.log.count(("normals", 0)) > 1
    assert not caplog.records


@pytest.mark.parametrize(
    ("size", "expected"),
    [(1000, "The Hamiltonian and the trial do not fit"), (40_000, "The walkers do not fit")],
)
def test_what_cannot_fit_fails_in_one_sentence(pretend, size, expected):
    pretend(memory=size)
    with pytest.raises(CalculationError, match=rf"^{expected} in the memory of the gpu \(Stand-in"):
        walk(PREPARED, "gpu", walkers=WALKERS)
