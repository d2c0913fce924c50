"""Sampled local energies: their mean over all signs is the exact energy, and a walk finds the same one with them."""

from itertools import product

import numpy as np
import pytest

from phaseless.spec import SamplingSpec
from phaseless.statistics import sums
from phaseless_engine import Stream, run
from phaseless_engine.devices import open_device
from phaseless_engine.model.amplitudes import from_coupled_cluster
from phaseless_engine.model.wavefunctions import Ccsd, SingleDeterminant
from phaseless_engine.trials import bind, bind_bra, linked, sampled, single_determinant
from tests.engine import exact
from tests.engine.chemistry.jobs import WATER, prepare
from tests.engine.trials.test_linked import LINKED, SIZE, prepared, random_amplitudes
from tests.error_bars import assert_agrees

FIELDS = 5
SPINS = [((2, 2), True), ((2, 2), False), ((3, 1), False)]
ALL_SIGNS = [np.outer(signs, np.ones(8)) for signs in product((1.0, -1.0), repeat=FIELDS)]


@pytest.fixture
def two_groups(monkeypatch):
    monkeypatch.setattr(sampled, "CISD_GROUPS", 2)
    monkeypatch.setattr(sampled, "_EXCHANGE_GROUPS", 2)


def assert_noisy_with_exact_mean(estimates, expected):
    assert np.std(estimates, axis=0).min() > 1e-4
    np.testing.assert_allclose(np.mean(estimates, axis=0), expected, rtol=1e-9)


@pytest.mark.usefixtures("two_groups")
@pytest.mark.parametrize(("electrons", "restricted"), SPINS)
def test_a_determinants_energy_is_exact_on_average(electrons, restricted):
    hamiltonian = exact.random_hamiltonian(SIZE, electrons, FIELDS)
    determinant = SingleDeterminant(exact.random_orbitals(SIZE, 1 if restricted else 2))
    trial = bind(determinant, hamiltonian, open_device("cpu", "double"))
    walkers, _ = trial.normalize(exact.random_walkers(trial))
    estimates = [trial.sampled_energy(walkers, signs) for signs in ALL_SIGNS]
    assert_noisy_with_exact_mean(estimates, trial.local_energy(walkers))


@pytest.mark.usefixtures("two_groups")
@pytest.mark.parametrize(("electrons", "restricted"), SPINS)
def test_coupled_clusters_energy_is_exact_on_average(electrons, restricted):
    singles, doubles = random_amplitudes(electrons, restricted)
    given = (singles[:1], doubles[1:2]) if restricted else (singles, doubles)
    trial = Ccsd(**vars(from_coupled_cluster(exact.random_orbitals(SIZE, len(given[0])), *given)))
    hamiltonian, device = exact.random_hamiltonian(SIZE, electrons, FIELDS), open_device("cpu", "double")
    guide, bra = bind(trial, hamiltonian, device), bind_bra(trial, hamiltonian, device)
    walkers, _ = guide.normalize(exact.random_walkers(guide))
    estimates = [guide.sampled_energy(walkers, signs) for signs in ALL_SIGNS]
    assert_noisy_with_exact_mean(estimates, guide.local_energy(walkers))
    estimates = [bra.sampled_elements(walkers, signs)[sums.DOUBLES_ENERGY] for signs in ALL_SIGNS]
    assert_noisy_with_exact_mean(estimates, bra.elements(walkers)[sums.DOUBLES_ENERGY])


@pytest.mark.usefixtures("two_groups")
@pytest.mark.parametrize("guide", LINKED)
def test_the_signs_depend_on_neither_the_threads_nor_a_checkpoint(guide, monkeypatch, tmp_path):
    inputs, sampling = prepared(WATER, guide), SamplingSpec(seed=1, walkers=32, precision="double")

    def energy_of_last_block(stream):
        return [stream.next_block() for _ in range(9 - stream.blocks_done)][-1].energy

    monkeypatch.setattr(linked, "sampling_pays", lambda *_: False)
    unsampled = energy_of_last_block(Stream(inputs, sampling))
    monkeypatch.setattr(linked, "sampling_pays", lambda *_: True)
    with Stream(inputs, sampling) as first, Stream(inputs, sampling, threads=2) as second:
        first.next_block()
        first.save(tmp_path / "checkpoint")
        second.restore(tmp_path / "checkpoint")
        energy = energy_of_last_block(first)
        assert energy_of_last_block(second) == pytest.approx(energy, abs=1e-8)
    assert abs(energy - unsampled) > 1e-6


@pytest.mark.stochastic
def test_the_largest_molecules_keep_their_energy_and_their_control_variates(monkeypatch, seed):
    inputs, sampling = prepare(WATER, "6-31g", trial="rhf"), {"walkers": 128, "blocks": 250, "seed": seed}
    usual = run(inputs, **sampling).energy
    monkeypatch.setattr(single_determinant, "MOST_EXCITATIONS", 0)
    cubic = run(inputs, **sampling)
    assert_agrees(cubic.energy.mean, np.hypot(cubic.energy.error, usual.error), usual.mean)
    assert cubic.reblocking[3].error < cubic.raw_energy.error / 1.3
