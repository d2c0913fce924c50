"""A fragment's share of the linked estimator, against full CI vectors and against the whole."""

from itertools import product

import numpy as np
import pytest

from phaseless.statistics import sums
from phaseless_engine.devices import open_device
from phaseless_engine.model.amplitudes import SPIN_PAIRS, from_coupled_cluster, projected_energy
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.share import CcsdShare
from phaseless_engine.model.wavefunctions import Ccsd
from phaseless_engine.trials import bind_bra
from phaseless_engine.trials.protocol import SECOND_ENERGY
from tests.engine import exact
from tests.engine.trials.test_linked import SIZE, excite, random_amplitudes

SHELLS = pytest.mark.parametrize(("electrons", "restricted"), [((2, 2), True), ((3, 2), False)])


def case(electrons, restricted, size_of_singles):
    """A Hamiltonian, amplitudes by spin, their trial, and a projector that is neither diagonal nor idempotent."""
    singles, doubles = random_amplitudes(electrons, restricted)
    singles = [size_of_singles * block for block in singles]
    given = (singles[:1], doubles[1:2]) if restricted else (singles, doubles)
    trial = Ccsd(**vars(from_coupled_cluster(np.array([np.eye(SIZE)] * len(given[0])), *given)))
    rows = 0.4 * np.random.default_rng(1).normal(size=(3, SIZE))
    return exact.random_hamiltonian(SIZE, electrons), doubles, trial, rows.T @ rows


def measured(trial, hamiltonian):
    bra = bind_bra(trial, hamiltonian, open_device("cpu", "double"))
    bra.columns = hamiltonian.electrons[: len(bra.frames)]
    walkers = exact.random_walkers(bra)
    return bra, walkers, bra.elements(bra.normalize(tuple(orbitals.copy() for orbitals in walkers))[0])


@SHELLS
def test_a_share_is_that_of_full_ci_vectors(electrons, restricted):
    hamiltonian, doubles, trial, projector = case(electrons, restricted, 0.0)
    reference = exact.determinant_vector(*(np.eye(SIZE, n) for n in electrons))
    image = exact.apply_hamiltonian(hamiltonian, reference).real

    # The share of T₂|0⟩, and of the part of H|0⟩ that is excited. The first hole of each term is turned by P.
    def turned(vector, spin, i, a):
        n = electrons[spin]
        return sum(projector[k, i] * excite(vector, electrons, spin, k, n + a) for k in range(n))

    own_doubles, own_image = np.zeros(reference.shape), np.zeros(reference.shape)
    for spin, n in enumerate(electrons):
        for i, a in product(range(n), range(SIZE - n)):
            element = np.vdot(excite(reference, electrons, spin, i, n + a), image)
            own_image += element * turned(reference, spin, i, a)
    for s, t in product(range(2), repeat=2):
        block = doubles[SPIN_PAIRS.index((s, t))] if s <= t else doubles[1].transpose(1, 0, 3, 2)
        for i, j, a, b in product(*map(range, block.shape)):
            once = excite(reference, electrons, t, j, electrons[t] + b)
            term = turned(once, s, i, a) / (4 if s == t else 2)
            own_doubles += block[i, j, a, b] * term
            own_image += np.vdot(excite(once, electrons, s, i, electrons[s] + a), image) * term

    bra, walkers, found = measured(CcsdShare(**vars(trial), projector=projector), hamiltonian)
    for walker in range(4):
        ket = exact.walker_vector(hamiltonian, bra, walkers, walker)
        ket = ket / np.vdot(reference, ket)
        moved = exact.apply_hamiltonian(hamiltonian, ket)
        whole, own = np.vdot(reference, moved), np.vdot(own_image, ket)
        expected = [own, whole, np.vdot(own_doubles, ket), own + np.vdot(own_doubles, moved) - whole]
        names = SECOND_ENERGY, sums.ENERGY, sums.DOUBLES, sums.DOUBLES_ENERGY
        np.testing.assert_allclose([found[name][walker] for name in names], expected, rtol=1e-9)


@SHELLS
def test_shares_add_up_to_the_whole_for_every_walker(electrons, restricted):
    hamiltonian, _, trial, projector = case(electrons, restricted, 1.0)
    shares = [CcsdShare(**vars(trial), projector=each) for each in (projector, np.eye(SIZE) - projector)]
    whole, *parts = (measured(each, hamiltonian)[2] for each in (trial, *shares))
    mean_field = Reference(hamiltonian, trial.orbitals).energy

    def total(*names):
        return sum(part[name] for part in parts for name in names)

    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(total(sums.DOUBLES), whole[sums.DOUBLES], **close)
    np.testing.assert_allclose(mean_field + total(SECOND_ENERGY), whole[sums.ENERGY], **close)
    np.testing.assert_allclose(
        mean_field + total(sums.ENERGY, sums.DOUBLES_ENERGY),
        whole[sums.ENERGY] + whole[sums.DOUBLES_ENERGY],
        **close,
    )
    correlation = sum(share.ccsd_energy(hamiltonian) for share in shares)
    assert mean_field + correlation == pytest.approx(projected_energy(hamiltonian, trial), abs=1e-10)
