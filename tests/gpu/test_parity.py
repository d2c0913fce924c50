"""The whole walk on the GPU against the CPU, which draws the same fields."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, scf

from phaseless_engine import chemistry
from phaseless_engine.devices.cpu import Cpu
from phaseless_engine.devices.gpu import Gpu
from phaseless_engine.model.determinants import truncated
from phaseless_engine.model.wavefunctions import Ccsd, SingleDeterminant
from phaseless_engine.selfcheck import systems
from phaseless_engine.trials import single_determinant
from tests.gpu.walks import (
    SYSTEMS,
    advance,
    assert_no_transfer_inside_a_step,
    assert_same_blocks,
    open_stream,
    walk,
)


@functools.cache
def on_cpu(system, **settings):
    return walk(SYSTEMS[system], "cpu", **settings)


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_trial(machine, system):
    assert_same_blocks(walk(SYSTEMS[system], "gpu"), on_cpu(system))


@pytest.mark.parametrize(
    ("electrons", "fields"),
    [((2, 0), 5), ((4, 1), 5), ((2, 2), 0)],
    ids=["no beta", "no virtual", "no fields"],
)
def test_arrays_with_nothing_in_them(backend, electrons, fields):
    backend()
    prepared = systems.system(4, electrons, fields, SingleDeterminant(np.eye(4)[np.newaxis]))
    assert_same_blocks(walk(prepared, "gpu", 2), walk(prepared, "cpu", 2))


def test_the_energy_from_cholesky_vectors(machine, monkeypatch):
    monkeypatch.setattr(single_determinant, "MOST_EXCITATIONS", 0)
    prepared = SYSTEMS["unrestricted determinant"]
    assert_same_blocks(walk(prepared, "gpu"), walk(prepared, "cpu"))
    assert not machine or ("exchange", 0) in machine.log


@functools.cache
def nitrogen():
    molecule = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="6-31g", verbose=0)
    return chemistry.from_pyscf(scf.RHF(molecule).run())


def test_a_molecule_with_symmetry(machine, monkeypatch):
    monkeypatch.setattr(Gpu, "block_costs", Cpu.block_costs)  # by which so small a molecule has blocks too
    assert nitrogen().hamiltonian.field_irreps.any()
    assert_same_blocks(walk(nitrogen(), "gpu"), walk(nitrogen(), "cpu"))


@pytest.mark.parametrize(("first", "second"), [("cpu", "gpu"), ("gpu", "cpu")])
@pytest.mark.parametrize("system", ["unrestricted determinant", "determinant list"])
def test_a_checkpoint_resumes_on_the_other_device(backend, tmp_path, system, first, second):
    backend()
    with open_stream(SYSTEMS[system], first) as stream:
        blocks = advance(stream, 1)
        stream.save(tmp_path / "checkpoint")
    with open_stream(SYSTEMS[system], second) as stream:
        stream.restore(tmp_path / "checkpoint")
        assert_same_blocks(blocks + advance(stream, 2), on_cpu(system))


@pytest.mark.parametrize("system", SYSTEMS)
def test_nothing_is_transferred_inside_a_step(pretend, always_split, system):
    machine = pretend(gpus=2)
    with open_stream(SYSTEMS[system], "gpu", walkers=8) as stream:
        assert_no_transfer_inside_a_step(machine, stream)


@pytest.mark.parametrize(
    ("system", "guide"),
    [
        ("restricted determinant", None),
        ("determinant list", None),
        ("determinant list", "its start"),
        ("restricted CISD", "linked"),
        ("unrestricted CISD", "linked"),
        ("unrestricted CISD", "linked, by a determinant"),
    ],
)
def test_the_bras_sums_after_the_warm_up(backend, system, guide):
    backend()
    prepared = SYSTEMS[system]
    if guide == "its start":
        prepared = replace(prepared, guide=truncated(prepared.trial, 3)[0])
    elif guide:
        determinant = SingleDeterminant(prepared.trial.orbitals) if "determinant" in guide else None
        prepared = replace(prepared, trial=Ccsd(**vars(prepared.trial)), guide=determinant)
    found = []
    for device in ("gpu", "cpu"):
        with open_stream(prepared, device) as stream:
            stream.blocks_done = 1000
            found.append(stream.next_block().values)
    assert "second/energy" in found[0] and ("bra/energy" in found[0]) == bool(guide)
    assert found[0] == {name: pytest.approx(value, abs=1e-9) for name, value in found[1].items()}


def test_walkers_stay_on_the_device_between_blocks(pretend):
    machine, walkers = pretend(), 64
    with open_stream(nitrogen(), "gpu", walkers=walkers) as stream:
        machine.log.clear()
        advance(stream, 2)
    # A few numbers for each walker and block, against the 160 that its orbitals take.
    assert sum(entry.nbytes for entry in machine.transfers()) / (2 * walkers * 8) < 20
