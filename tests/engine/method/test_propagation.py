"""The step against exact imaginary-time evolution of full CI vectors."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from phaseless_engine.devices import open_device
from phaseless_engine.method.batches import WalkerBatch
from phaseless_engine.method.propagation import series_order
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.wavefunctions import SingleDeterminant
from phaseless_engine.trials.controls import ControlVariates
from tests.engine import exact

FIELDS = 3


def quadrature(points):
    """Normals (fields, W) and weights that average any smooth function of the fields exactly."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    grid = np.array(list(itertools.product(range(points), repeat=FIELDS))).T
    return np.ascontiguousarray(nodes[grid]), (weights / weights.sum())[grid].prod(axis=0)


def copies_of_a_random_walker(trial, width):
    walkers = tuple(
        sector[..., :1].repeat(width, axis=2) for sector in exact.random_walkers(trial, spread=0.2)
    )
    walkers, _ = trial.normalize(walkers)
    return WalkerBatch(walkers, *trial.overlap_and_force_bias(walkers))


def symmetric(hamiltonian):
    orbital_irreps, field_irreps = np.array([0, 1, 0, 1]), np.array([0, 1, 1])
    allowed = (orbital_irreps[:, None] ^ orbital_irreps) == field_irreps[:, None, None]
    vectors = hamiltonian.cholesky_vectors * allowed
    return replace(
        hamiltonian, cholesky_vectors=vectors, orbital_irreps=orbital_irreps, field_irreps=field_irreps
    )


@pytest.mark.parametrize("with_symmetry", [False, True], ids=["no symmetry", "trial breaks the symmetry"])
@pytest.mark.parametrize(("electrons", "sectors"), [((2, 2), 1), ((2, 1), 2), ((2, 0), 1)])
def test_the_mean_step_is_imaginary_time_evolution(electrons, sectors, with_symmetry):
    hamiltonian = exact.random_hamiltonian(4, electrons, FIELDS)
    hamiltonian = symmetric(hamiltonian) if with_symmetry else hamiltonian
    normals, weights = quadrature(4)
    trial = SingleDeterminant(exact.random_orbitals(4, sectors))
    walk = Walk(hamiltonian, trial, open_device("cpu", "double"), len(weights), (0,))
    batch = copies_of_a_random_walker(walk.guide, len(weights))
    start = exact.walker_vector(hamiltonian, walk.guide, batch.walkers, 0)

    def error(timestep):
        move = walk.propagator(timestep).step(batch, normals, np.zeros(len(weights), np.int32))
        factors = weights * move.ratio * np.exp(move.log_importance - timestep * walk.interaction.constant)
        vectors = (
            exact.walker_vector(hamiltonian, walk.guide, move.batch.walkers, w) for w in range(len(weights))
        )
        expected = term = start
        for order in range(1, 12):
            term = -timestep / order * exact.apply_hamiltonian(hamiltonian, term)
            expected = expected + term
        return np.linalg.norm(np.tensordot(factors, list(vectors), 1) - expected) / np.linalg.norm(
            expected - start
        )

    # The error of a step is of second order, so relative to the step's effect it is of first.
    coarse, fine = error(1e-3), error(1e-4)
    assert fine < 1e-4
    assert fine < coarse / 9


def test_the_force_bias_cancels_the_weights_noise_to_first_order():
    normals, weights = quadrature(4)
    hamiltonian, trial = (
        exact.random_hamiltonian(4, (2, 1), FIELDS),
        SingleDeterminant(exact.random_orbitals(4, 2)),
    )
    walk = Walk(hamiltonian, trial, open_device("cpu", "double"), len(weights), (0,))
    batch = copies_of_a_random_walker(walk.guide, len(weights))
    move = walk.propagator(1e-6).step(batch, normals, np.zeros(len(weights), np.int32))
    assert np.std(move.ratio * np.exp(move.log_importance)) < 0.01 * np.std(move.ratio)


@pytest.mark.parametrize(("electrons", "sectors"), [((2, 2), 1), ((2, 1), 2)])
def test_every_control_term_has_mean_zero(electrons, sectors):
    normals, weights = quadrature(2 * 2)
    hamiltonian, orbitals = exact.random_hamiltonian(4, electrons, FIELDS), exact.random_orbitals(4, sectors)
    walk = Walk(hamiltonian, SingleDeterminant(orbitals), open_device("cpu", "double"), len(weights), (0,))
    batch, reference = copies_of_a_random_walker(walk.guide, len(weights)), Reference(hamiltonian, orbitals)
    controls = ControlVariates(walk.device, reference, reference.amplitudes())
    terms = controls.terms(controls.sums(batch.walkers, normals, batch.force_bias), 0.02)
    assert (abs(terms @ weights) < 1e-12 * terms.std(axis=1)).all()


def test_the_series_lengthens_with_the_time_step():
    orders = [series_order(2.0, timestep) for timestep in (0.001, 0.02, 0.1, 1.0)]
    assert orders[:2] == [4, 4]
    assert 4 < orders[2] < orders[3]
