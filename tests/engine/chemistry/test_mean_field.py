"""Mean fields, the frozen core and Kohn-Sham trials, against PySCF on exact integrals."""

import json

import numpy as np
import pytest
from pyscf import dft, scf

from phaseless.errors import CalculationError
from phaseless_engine import chemistry
from phaseless_engine.chemistry.scf import convergence, transfers
from phaseless_engine.chemistry.scf.stability import FLAT, Hessian
from phaseless_engine.chemistry.trials.kohn_sham import FUNCTIONALS
from phaseless_engine.model.monitor import Silent
from tests.engine.chemistry.jobs import (
    HYDROXYL,
    WATER,
    chain,
    full_ci,
    prepare,
    pyscf_full_ci,
    pyscf_molecule,
    spec_of,
)


@pytest.mark.parametrize(
    ("geometry", "kind", "spin", "method", "sectors"),
    [
        (WATER, "hf", 0, scf.RHF, 1),
        (WATER, "rhf", 0, scf.RHF, 1),
        (WATER, "uhf", 0, scf.RHF, 2),
        (HYDROXYL, "rohf", 1, scf.ROHF, 1),
        (HYDROXYL, "hf", 1, scf.UHF, 2),
    ],
)
def test_energies_are_pyscfs(geometry, kind, spin, method, sectors):
    prepared = prepare(geometry, "6-31g", trial=kind, hamiltonian={"frozen_core": 0})
    expected = method(pyscf_molecule(geometry, "6-31g", spin=spin)).kernel()
    assert prepared.summary.mean_field_energy == pytest.approx(expected, abs=1e-7)
    assert prepared.summary.trial_energy == pytest.approx(expected, abs=1e-7)
    assert len(prepared.trial.orbitals) == sectors


@pytest.mark.parametrize(("geometry", "spin"), [(WATER, 0), (HYDROXYL, 1)])
def test_the_frozen_core_is_that_of_casci(geometry, spin):
    prepared = prepare(geometry, trial="rohf")
    assert prepared.summary.system.frozen_core == 1
    expected = pyscf_full_ci(scf.RHF(pyscf_molecule(geometry, spin=spin)).run(conv_tol=1e-12), 1)
    assert full_ci(prepared.hamiltonian) == pytest.approx(expected, abs=1e-6)


def test_hf_finds_the_two_quartet_atoms_of_broken_nitrogen():
    atom = scf.UHF(pyscf_molecule("N 0 0 0", "6-31g", spin=3)).kernel()
    prepared = prepare("N 0 0 0; N 0 0 6", "6-31g")
    assert prepared.summary.mean_field_energy == pytest.approx(2 * atom, abs=1e-5)
    assert prepared.summary.trial["spin_squared"] == pytest.approx(3, abs=0.01)


def test_hf_stays_restricted_where_the_gain_is_negligible():
    def solved(distance):
        return prepare(chain(2, distance), "sto-3g").summary.trial["kind"]

    def gain(distance):
        mol = pyscf_molecule(chain(2, distance))
        broken = scf.UHF(mol).newton().run(np.array([np.diag([1.0, 0]), np.diag([0, 1.0])]), conv_tol=1e-12)
        return scf.RHF(mol).kernel() - broken.e_tot

    assert 0 < gain(1.1555) < 1e-5 < gain(1.17)
    assert (solved(1.1555), solved(1.17)) == ("rhf", "uhf")


def test_rhf_keeps_the_symmetry_and_tells_of_a_lower_solution():
    geometry = "N 0 0 0; N 0 0 1.6"
    summary = prepare(geometry, "6-31g", trial="rhf", molecule={"unit": "angstrom"}).summary
    expected = scf.RHF(pyscf_molecule(geometry, "6-31g", symmetry=True)).kernel()
    assert summary.mean_field_energy == pytest.approx(expected, abs=1e-7)
    assert any("breaks it" in warning for warning in summary.warnings)


@pytest.mark.parametrize(
    ("geometry", "kind", "spin_breaking"),
    [(WATER, "rhf", False), (WATER, "rhf", True), (HYDROXYL, "rohf", False), (HYDROXYL, "uhf", False)],
)
def test_the_hessian_is_the_second_derivative_of_the_energy(geometry, kind, spin_breaking):
    from scipy.linalg import expm

    prepared = prepare(geometry, "6-31g", trial=kind)
    hamiltonian, orbitals = prepared.hamiltonian, prepared.trial.orbitals
    solver = convergence.Solver(hamiltonian, hamiltonian.orbital_irreps, Silent())
    hessian = Hessian(solver, orbitals, spin_breaking)
    u, v = np.random.default_rng(1).normal(size=(2, len(hessian.diagonal)))
    kappa = hessian.generators(u)
    kappa = np.concatenate([kappa, -kappa]) if spin_breaking else kappa
    before, at, after = (solver.energy(orbitals @ expm(step * kappa)) for step in (-1e-4, 0, 1e-4))
    assert u @ hessian(u) == pytest.approx((before - 2 * at + after) / 1e-8, rel=1e-5)
    assert u @ hessian(v) == pytest.approx(v @ hessian(u))
    rough = Hessian(solver, orbitals, spin_breaking, np.float32)
    assert np.linalg.norm(rough(u) - hessian(u)) < -FLAT / 100 * np.linalg.norm(u)


def test_the_cost_of_moving_an_electron_or_a_pair_is_that_of_the_new_determinant(monkeypatch):
    monkeypatch.setattr(transfers, "_RELAXATION", np.inf)
    prepared = prepare(WATER, "6-31g", trial="rhf")
    hamiltonian, (orbitals,) = prepared.hamiltonian, prepared.trial.orbitals
    before, count = orbitals[:, :4], 4
    singles, _ = transfers._single_moves(
        hamiltonian, orbitals, count, hamiltonian.fock_matrices(before, before)[0]
    )
    pairs = transfers._pair_moves(hamiltonian, orbitals, singles)
    for hole, particle in ((0, 5), (3, 4), (2, 11)):
        after = before.copy()
        after[:, hole] = orbitals[:, particle]
        start, one, both = (
            hamiltonian.determinant_energy(*spins)
            for spins in ((before, before), (after, before), (after, after))
        )
        assert (singles[hole, particle], pairs[hole, particle]) == pytest.approx((one - start, both - start))


@pytest.mark.parametrize(("geometry", "kind"), [(WATER, "rhf"), (HYDROXYL, "rohf"), (HYDROXYL, "uhf")])
def test_the_second_order_solver_takes_over(monkeypatch, geometry, kind):
    expected = prepare(geometry, "6-31g", trial=kind).summary.mean_field_energy
    monkeypatch.setattr(convergence, "DIIS_CYCLES", 1)
    assert prepare(geometry, "6-31g", trial=kind).summary.mean_field_energy == pytest.approx(
        expected, abs=1e-7
    )


def test_a_mean_field_that_will_not_converge_fails_in_a_sentence(monkeypatch):
    monkeypatch.setattr(convergence, "DIIS_CYCLES", 1)
    monkeypatch.setattr(convergence, "SECOND_ORDER_CYCLES", 1)
    with pytest.raises(CalculationError, match="did not converge, even with the second-order solver"):
        prepare("N 0 0 0; O 0.3 0.2 1.9; H 1 1 0", "6-31g", trial="rhf")


@pytest.mark.parametrize("kind", ["rohf", "uhf"])
def test_occupations_by_irrep_select_an_excited_state(kind):
    occupations = {"a1": [3, 2], "B1": 2, "b2": [1, 1]}
    prepared = prepare(WATER, "6-31g", {"charge": 1}, trial={"kind": kind, "occupations": occupations})
    method = (scf.ROHF if kind == "rohf" else scf.UHF)(
        pyscf_molecule(WATER, "6-31g", charge=1, spin=1, symmetry=True)
    )
    ground = method.kernel()
    excited = method.set(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)}).kernel()
    assert excited > ground + 0.05
    assert prepared.summary.mean_field_energy == pytest.approx(excited, abs=1e-7)


def test_irreps_are_named_as_in_the_users_axes():
    occupations = {"A1": 6, "B1": [1, 0], "B2": 2}  # the hole is the out-of-plane lone pair
    fixed = prepare(WATER, "6-31g", {"charge": 1}, trial={"occupations": occupations})
    free = prepare(WATER, "6-31g", {"charge": 1})
    assert fixed.summary.mean_field_energy == pytest.approx(free.summary.mean_field_energy, abs=1e-8)


def test_occupations_by_angular_momentum():
    prepared = prepare("Li 0 0 0", "6-31g", trial={"kind": "rohf", "occupations": {"s": 2, "p": [1, 0]}})
    method = scf.ROHF(pyscf_molecule("Li 0 0 0", "6-31g", spin=1, symmetry="D2h"))
    expected = method.set(irrep_nelec={"Ag": (1, 1), "B1u": (1, 0)}).kernel()
    assert prepared.summary.mean_field_energy == pytest.approx(expected, abs=1e-7)


def test_an_electron_is_moved_to_another_irrep_where_that_is_lower():
    from phaseless_engine.chemistry.scf.transfers import lowest_occupation

    excited = prepare(
        WATER,
        "6-31g",
        {"charge": 1},
        trial={"kind": "rohf", "occupations": {"A1": [3, 2], "B1": 2, "B2": 2}},
        hamiltonian={"frozen_core": 0},
    )
    solver = convergence.Solver(excited.hamiltonian, excited.hamiltonian.orbital_irreps, Silent())
    lowest = lowest_occupation(
        solver, convergence.Solution(excited.trial.orbitals, excited.summary.trial_energy)
    )
    assert lowest.energy == pytest.approx(
        scf.ROHF(pyscf_molecule(WATER, "6-31g", charge=1, spin=1)).kernel(), abs=1e-5
    )


@pytest.mark.parametrize("name", ["O_vtz", "Cr_vtz", "Mn_vtz", "Cu_vtz"])
def test_published_rohf_energies_with_the_trail_needs_ecp(shared, name):
    folder = shared / "reference"
    systems = json.loads((folder / "transition_metals.json").read_text())["systems"]
    system = next(system for system in systems if system["name"] == name)
    basis = {"file": str(folder / system["basis"]), "ecp_file": str(folder / system["ecp"])}
    summary = prepare(f"{system['atoms'][0][0]} 0 0 0", basis, trial="rohf").summary
    assert summary.system.frozen_core == 0
    assert summary.trial_energy == pytest.approx(system["energies"]["ROHF"], abs=2e-4)


@pytest.mark.parametrize(("geometry", "spin", "method"), [(WATER, 0, dft.RKS), ("N 0 0 0", 3, dft.UKS)])
def test_kohn_sham_orbitals(geometry, spin, method):
    trial = {"kind": "ks", "functional": "PBE0"}
    summary = prepare(geometry, "6-31g", trial=trial, hamiltonian={"frozen_core": 0}).summary
    mol = pyscf_molecule(geometry, "6-31g", spin=spin)
    field = method(mol, xc="pbe0").run()
    assert summary.trial["kohn_sham_energy"] == pytest.approx(field.e_tot, abs=1e-7)
    assert summary.trial_energy == pytest.approx(scf.HF(mol).energy_tot(field.make_rdm1()), abs=2e-6)
    assert summary.trial_energy > summary.mean_field_energy + 1e-5


@pytest.mark.parametrize("name", FUNCTIONALS)
def test_pyscf_knows_every_listed_functional(name):
    assert dft.libxc.xc_type(name) in ("LDA", "GGA", "MGGA")


def test_the_monitor_can_cancel():
    class Cancelled(Exception):
        pass

    class Impatient(Silent):
        def report(self, message, fraction=None):
            if "stability" in message:
                raise Cancelled

    with pytest.raises(Cancelled):
        chemistry.prepare(spec_of(WATER), monitor=Impatient())


def test_dicarbon_has_a_conventional_restricted_and_a_far_lower_unrestricted_solution():
    geometry = "C 0 0 0; C 0 0 1.243"
    mol = pyscf_molecule(geometry, "6-31g")
    restricted = scf.RHF(mol).run()
    assert prepare(geometry, "6-31g", trial="rhf").summary.mean_field_energy == pytest.approx(
        restricted.e_tot, abs=1e-7
    )
    # Antiparallel high-spin atoms.
    guess = np.array([restricted.make_rdm1() / 2] * 2)
    for atom, sign in ((0, 1), (1, -1)):
        functions = mol.search_ao_label(f"{atom} C 2p")
        guess[:, functions, functions] += sign * np.array([[0.2], [-0.2]])
    lowest = scf.UHF(mol).kernel(guess)
    assert lowest < restricted.e_tot - 0.1
    assert prepare(geometry, "6-31g").summary.mean_field_energy == pytest.approx(lowest, abs=1e-6)
