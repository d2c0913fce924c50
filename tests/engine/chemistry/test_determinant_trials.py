"""The trials ghf, oomp2 and self-consistent, against PySCF and full CI vectors."""

import json

import numpy as np
import pytest
from pyscf import fci, mp, scf
from pyscf.fci import cistring
from scipy.linalg import expm

from phaseless.errors import InputError
from phaseless_engine import Prepared, chemistry, preflight, run
from phaseless_engine.chemistry import regularized_mp2
from phaseless_engine.chemistry.trials import self_consistent
from phaseless_engine.devices import open_device
from phaseless_engine.model.monitor import Silent
from phaseless_engine.model.wavefunctions import Generalized, occupied
from phaseless_engine.trials import bind
from tests.client.command_line import commands_for
from tests.engine import exact
from tests.engine.chemistry.jobs import HYDROXYL, WATER, full_ci, integrals, prepare, pyscf_molecule, spec_of
from tests.error_bars import assert_agrees

TRIANGLE = "H 0 0 0; H 1.5 0 0; H 0.75 1.299038 0"
DEVICE = open_device("cpu", "double")


def generalized_vector(orbitals, electrons):
    """The part of a generalized determinant that has these numbers of electrons, as a full CI vector."""
    size, filled = len(orbitals) // 2, orbitals[:, : sum(electrons)]
    alpha, beta = (cistring.gen_occslst(range(size), count) for count in electrons)
    return np.array([[np.linalg.det(filled[[*up, *(size + down)]]) for down in beta] for up in alpha])


def vector_of(prepared):
    return exact.determinant_vector(*occupied(prepared.trial.orbitals, prepared.hamiltonian.electrons))


def ground_state(hamiltonian):
    size = hamiltonian.orbitals, hamiltonian.electrons
    return fci.direct_spin1.kernel(hamiltonian.one_body, integrals(hamiltonian), *size)[1]


def assert_is_exact(prepared, vector):
    trial = bind(prepared.trial, prepared.hamiltonian, DEVICE)
    exact.assert_trial_is_exact(trial, vector, prepared.hamiltonian, DEVICE, tolerance=1e-8)


@pytest.mark.parametrize("electrons", [(2, 1), (2, 2), (3, 1)])
def test_any_generalized_determinant_agrees_with_its_full_ci_vector(electrons):
    hamiltonian = exact.random_hamiltonian(5, electrons)
    wavefunction = Generalized(exact.random_orbitals(10, 1)[0], exact.random_orbitals(5, 2, seed=1))
    trial, vector = (
        bind(wavefunction, hamiltonian, DEVICE),
        generalized_vector(wavefunction.orbitals, electrons),
    )
    exact.assert_trial_is_exact(trial, vector, hamiltonian, DEVICE, tolerance=1e-8)


@pytest.fixture(scope="module")
def triangle():
    return prepare(TRIANGLE, "6-31g", trial="ghf", hamiltonian={"cholesky_threshold": 1e-8})


def test_the_spins_of_a_triangle_are_not_collinear(triangle, tmp_path):
    field = scf.GHF(pyscf_molecule(TRIANGLE, "6-31g", spin=1))
    # One electron on each atom, with spins 120° apart.
    spins = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 60, 120])])
    guess = np.array(
        [np.kron(spin, 0.5 * np.repeat(atom, 2)) for spin, atom in zip(spins, np.eye(3), strict=True)]
    )
    summary = triangle.summary
    assert summary.trial_energy == pytest.approx(field.kernel(guess.T @ guess), abs=1e-6)
    assert summary.trial["kind"] == "ghf" and summary.trial_energy < summary.trial["collinear_energy"] - 1e-3
    triangle.save(tmp_path / "input.h5")
    stored = Prepared.load(tmp_path / "input.h5")
    assert_is_exact(stored, generalized_vector(triangle.trial.orbitals, (2, 1)))


@pytest.mark.stochastic
def test_a_walk_with_a_generalized_trial(triangle, seed):
    found = run(triangle, blocks=120, walkers=128, seed=seed, estimators=["spin_squared"])
    # The trial is 40 mEh above the exact energy. Two are allowed for the phaseless constraint.
    assert_agrees(found.energy.mean, found.energy.error, full_ci(triangle.hamiltonian), allowance=2e-3)
    assert found.estimators["spin_squared"]["mean"] == pytest.approx(0.75, abs=1e-4)


@pytest.mark.parametrize(
    ("geometry", "multiplicity", "kind"),
    [(WATER, 1, "rhf"), ("N 0 0 0; H 0 0 1.04", 1, "uhf"), ("H 0 0 0; H 0 0 2; H 0 2 0", 4, "rohf")],
)
def test_without_a_lower_solution_of_its_spin_ghf_is_collinear(geometry, multiplicity, kind):
    """Singlet NH slides down to its triplet, which the walkers cannot see."""
    summary = prepare(geometry, "3-21g", {"multiplicity": multiplicity}, trial="ghf").summary
    assert summary.trial["kind"] == kind
    assert summary.trial_energy == pytest.approx(summary.mean_field_energy, abs=1e-4)
    assert any(warning.startswith("No real GHF solution") for warning in summary.warnings)


@pytest.mark.parametrize(("geometry", "spin"), [(WATER, 0), (HYDROXYL, 1)])
def test_the_regularized_energy_is_that_of_its_formula(geometry, spin):
    hamiltonian_fields = {"frozen_core": 0, "cholesky_threshold": 1e-9}
    prepared = prepare(geometry, hamiltonian=hamiltonian_fields)
    filled = occupied(prepared.trial.orbitals, prepared.hamiltonian.electrons)
    field = scf.UHF(pyscf_molecule(geometry, spin=spin)).run(conv_tol=1e-12).to_ghf()
    solver = mp.GMP2(field).run()
    holes, particles = np.split(field.mo_energy, [field.mol.nelectron])
    single = particles - holes[:, None]
    gaps = single[:, None, :, None] + single[:, None]
    expected = field.e_tot - np.sum(solver.t2**2 * gaps * (1 - np.exp(-1.45 * gaps)) ** 2) / 4
    for kappa, energy in ((1.45, expected), (100, solver.e_tot)):
        assert regularized_mp2.energy_and_focks(prepared.hamiltonian, kappa, filled)[0] == pytest.approx(
            energy, abs=1e-6
        )


@pytest.mark.parametrize(("geometry", "turn"), [(HYDROXYL, 0.05), ("N 0 0 0; N 0 0 1.2", 0.0)])
def test_the_gradient_is_the_slope_of_the_energy(geometry, turn):
    """At no turn, nitrogen has degenerate orbitals."""
    prepared, random = prepare(geometry, "3-21g"), np.random.default_rng(0)
    hamiltonian, orbitals = prepared.hamiltonian, prepared.trial.orbitals[[0, -1]]
    first, direction = (angles - angles.mT for angles in random.normal(size=(2, *orbitals.shape)))
    orbitals = orbitals @ expm(turn * first)

    def at(step):
        filled = occupied(orbitals @ expm(step * direction), hamiltonian.electrons)
        return regularized_mp2.energy_and_focks(hamiltonian, 1.45, filled)

    moves = occupied(orbitals @ direction, hamiltonian.electrons)
    parts = zip(at(0)[1], occupied(orbitals, hamiltonian.electrons), moves, strict=True)
    slope = sum(2 * np.vdot(fock @ filled, move) for fock, filled, move in parts)
    assert slope == pytest.approx((at(1e-5)[0] - at(-1e-5)[0]) / 2e-5, rel=1e-5, abs=1e-6)


def test_oomp2_pairs_the_electrons_again_unless_the_bond_is_broken():
    def trials(distance):
        return (prepare(f"H 0 0 0; H 0 0 {distance}", "cc-pvdz", trial=kind) for kind in ("hf", "oomp2"))

    unrestricted, paired = trials(1.3)
    assert unrestricted.summary.trial["spin_squared"] > 0.1
    assert paired.summary.trial["spin_squared"] == 0 and len(paired.trial.orbitals) == 1
    state = ground_state(paired.hamiltonian)
    assert abs(np.vdot(vector_of(paired), state)) > abs(np.vdot(vector_of(unrestricted), state)) + 0.01
    assert_is_exact(paired, vector_of(paired))
    assert all(each.summary.trial["spin_squared"] > 0.9 for each in trials(3.0))


def test_an_open_shell_and_a_bad_kappa():
    radical = prepare(HYDROXYL, trial={"kind": "oomp2", "reference": "rohf", "kappa": 1.1})
    assert radical.summary.trial["kappa"] == 1.1 and len(radical.trial.orbitals) == 2
    assert_is_exact(radical, vector_of(radical))
    with pytest.raises(InputError, match=r"trial\.kappa"):
        spec_of(WATER, trial={"kind": "oomp2", "kappa": 0})


class Crashing(Silent):
    """Keeps the checkpoints, and fails once, after the first."""

    def __init__(self):
        self.saved, self.messages = [], []

    def report(self, message, fraction=None):
        self.messages.append(message)

    def save(self, state):
        self.saved.append(state)
        if len(self.saved) == 1:
            raise KeyboardInterrupt

    def restore(self):
        return self.saved[-1] if self.saved else None


def singles_weight(prepared):
    """Of the exact state over the trial's determinant: the squared coefficients of its single excitations."""
    (orbitals,), state = prepared.trial.orbitals, ground_state(prepared.hamiltonian)
    own = fci.addons.transform_ci_for_orbital_rotation(state, len(orbitals), (1, 1), orbitals)
    return np.sum((own[0, 1:] / own[0, 0]) ** 2)


@pytest.mark.stochastic
def test_the_self_consistent_trial_nears_the_natural_orbitals_and_resumes(seed):
    """For two electrons, the exact state has no single excitations out of its leading natural orbital."""
    geometry, trial = "H 0 0 0; H 0 0 1.6", {"kind": "self-consistent", "reference": "rhf", "seed": seed}
    spec, monitor = preflight.check(spec_of(geometry, "6-31g", trial=trial)).spec, Crashing()
    whole = chemistry.prepare(spec)
    assert whole.summary.trial["iterations"] in range(2, self_consistent.MOST_ITERATIONS)
    assert singles_weight(whole) < singles_weight(prepare(geometry, "6-31g", trial="rhf")) / 5
    assert_is_exact(whole, vector_of(whole))

    with pytest.raises(KeyboardInterrupt):
        chemistry.prepare(spec, monitor=monitor)
    monitor.messages.clear()
    np.testing.assert_array_equal(
        chemistry.prepare(spec, monitor=monitor).trial.orbitals, whole.trial.orbitals
    )
    assert "Self-consistent trial, iteration 1" not in monitor.messages
    # The checkpoint of another seed is of no use.
    chemistry.prepare(spec.updated({"trial.seed": seed + 1}), monitor=monitor)
    assert "Self-consistent trial, iteration 1" in monitor.messages


def test_a_self_consistent_trial_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(self_consistent, "MOST_ITERATIONS", 1)
    prepared = prepare(
        "H 0 0 0; H 0 0 1.3; H 0 0 2.6", "6-31g", trial={"kind": "self-consistent", "reference": "rohf"}
    )
    assert "still changing after 1 iterations" in prepared.summary.warnings[-1]
    assert_is_exact(prepared, vector_of(prepared))


@pytest.mark.parametrize("kind", ["ghf", "oomp2", "self-consistent"])
def test_from_the_command_line_through_the_service(kind, embedded, client, monkeypatch, capsys, tmp_path):
    phaseless = commands_for(embedded.url, embedded.token, monkeypatch, capsys)
    (tmp_path / "h3.xyz").write_text("3\n\n" + TRIANGLE.replace("; ", "\n"))
    options = (
        "--basis",
        "sto-3g",
        "--trial",
        kind,
        "--blocks",
        20,
        "--set",
        "streams=1",
        "--set",
        "walkers=32",
    )
    outcome = phaseless("run", tmp_path / "h3.xyz", *options, "--json")
    job = client.job(json.loads(outcome.out)["id"])
    assert job.info.trial["kind"] == kind and job.info.energy.mean < job.info.trial_energy
    assert "The trial wavefunction was the" in job.cite().methods
