"""The bra of EOM-CCSD against full CI vectors."""

from pathlib import Path

import numpy as np
import pytest

from phaseless.statistics import sums
from phaseless_engine.chemistry.outline import survey
from phaseless_engine.chemistry.posing import pose
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.states.eom import Eom
from phaseless_engine.chemistry.states.request import Wanted
from phaseless_engine.devices import open_device
from phaseless_engine.devices.protocol import WALKER_MULTIPLE
from phaseless_engine.model.monitor import Silent
from phaseless_engine.model.wavefunctions import EomCcsd
from phaseless_engine.trials import bind_bra, eom
from tests.engine import exact
from tests.engine.chemistry import jobs

SIZE, FILLED = 5, 2


def excited(hamiltonian, amplitudes, vector):
    """Σ t_ia E_ai, or ½ Σ t_ijab E_ai E_bj, on a vector."""

    def singly(singles, vector):
        matrix = np.zeros((SIZE, SIZE))
        matrix[FILLED:, :FILLED] = singles.T
        return exact.apply_one_body(hamiltonian, matrix, vector)

    if amplitudes.ndim == 2:
        return singly(amplitudes, vector)
    units = np.eye(FILLED * (SIZE - FILLED)).reshape(-1, FILLED, SIZE - FILLED)
    return sum(singly(u, singly(np.einsum("ijab,ia->jb", amplitudes, u), vector)) for u in units) / 2


def test_its_elements_are_those_of_the_state(monkeypatch):
    monkeypatch.setattr(eom, "_STEP", 1e-3)
    rng, hamiltonian = np.random.default_rng(0), exact.random_hamiltonian(SIZE, (FILLED, FILLED))
    t1, r1 = 0.3 * rng.normal(size=(2, FILLED, SIZE - FILLED))
    t2, r2 = (x + x.transpose(1, 0, 3, 2) for x in 0.1 * rng.normal(size=(2, FILLED, FILLED, 3, 3)))
    device = open_device("cpu", "double")
    bra = bind_bra(EomCcsd(np.eye(SIZE), t1, t2, 0.4, r1, r2), hamiltonian, device)

    determinant = exact.determinant_vector(*[np.vstack([np.eye(FILLED), t1.T])] * 2)
    first = 0.4 * determinant + excited(hamiltonian, r1, determinant)
    second = excited(hamiltonian, r2, determinant) + excited(hamiltonian, t2, first)
    walkers = rng.normal(size=(2, SIZE, FILLED, WALKER_MULTIPLE, 2)) @ [1, 1j]
    found = bra.elements(tuple(map(device.upload, walkers)))
    for walker in range(3):
        ket = exact.determinant_vector(*walkers[..., walker])
        kets = ket, exact.apply_hamiltonian(hamiltonian, ket)
        expected = [np.sum(left * right) for left in (first, second) for right in kets]
        assert [found[name][walker] for name in sums.NAMES] == pytest.approx(expected, rel=1e-5)


def test_for_two_electrons_it_is_an_eigenvector():
    """EOM-CCSD is exact there, but only with the right r₀."""
    spec = jobs.spec_of("H 0 0 0; H 0 0 1.0", "6-31g")
    posed = pose(survey(spec, Path), spec, Path, Silent())
    problem = Problem.of(posed.space, posed.valence, Path, Silent())
    solver = Eom(problem, problem, Silent())
    root = solver.roots(Wanted(irrep=0, root=1))[1]
    state, hamiltonian = solver.wavefunction(root), problem.hamiltonian
    t1, r1, t2, r2 = state.singles[0], state.r1[0], state.doubles[0, 0], state.r2[0, 0]
    cluster, change = np.append(1, t1), np.append(0, r1)
    vector = state.r0 * np.outer(cluster, cluster) + np.outer(change, cluster) + np.outer(cluster, change)
    vector[1:, 1:] += state.r0 * t2 + r2
    vector = state.orbitals @ vector @ state.orbitals.T
    assert abs(state.r0) > 0.01
    assert exact.apply_hamiltonian(hamiltonian, vector) == pytest.approx(root.energy * vector, abs=5e-4)
