"""Cutting a molecule into local fragments, against PySCF and against the whole molecule."""

import functools
import math

import numpy as np
import pytest
from pyscf import cc, mp, scf

from phaseless.errors import CalculationError, InputError
from phaseless_engine import Prepared, chemistry, local_job, preflight, run
from phaseless_engine.chemistry import mp2, rough_ccsd
from phaseless_engine.chemistry.fragments import localization, mean_field, pairs
from phaseless_engine.chemistry.preparation import prepare_parent
from phaseless_engine.model.monitor import Silent
from tests.engine.chemistry.jobs import HYDROXYL, WATER, chain, full_ci, prepare, pyscf_molecule, spec_of
from tests.error_bars import assert_agrees

FLUORIDES = "F 0 0 0; H 0 0 0.92; F 0 0.1 2.75; H 0 0.95 3.1"
PEROXYL = "O 0 0 0; O 0 0 1.33; H 0.93 0 -0.25"
TRIANGLE = "; ".join(
    f"He {1.2 * math.cos(k * math.tau / 3)} {1.2 * math.sin(k * math.tau / 3)} 0" for k in range(3)
)


def local(geometry, threshold=1e-5, basis="6-31g", **fields):
    settings = {"local_threshold": threshold, **fields.pop("hamiltonian", {})}
    return spec_of(geometry, basis, **{"trial": "auto", "hamiltonian": settings, **fields})


@functools.cache
def cut(geometry, threshold=1e-5, basis="6-31g"):
    return chemistry.prepare(local(geometry, threshold, basis, compare=["mp2"]))


@functools.cache
def by_pyscf(geometry, basis, spin, frozen):
    solved = scf.RHF(pyscf_molecule(geometry, basis, spin=spin)).run()
    return solved, cc.CCSD(solved, frozen=frozen).run().e_tot


@pytest.mark.parametrize(
    ("geometry", "basis", "spin", "frozen"),
    [
        (FLUORIDES, "6-31g", 0, 2),
        (PEROXYL, "6-31g", 1, 2),
        (WATER, "cc-pvdz", 0, 1),
        (chain(4, 0.9), "sto-6g", 0, 0),
    ],
)
def test_with_nothing_truncated_the_fragments_add_up_to_pyscf(geometry, basis, spin, frozen):
    summary, (solved, ccsd) = cut(geometry, 1e-12, basis).summary, by_pyscf(geometry, basis, spin, frozen)
    assert {each.orbitals for each in summary.fragments} == {summary.system.orbitals}
    assert summary.mean_field_energy == pytest.approx(solved.e_tot, abs=1e-6)
    assert summary.trial_energy == pytest.approx(ccsd, abs=8e-5)
    assert abs(summary.virtual_correction) < 2e-5
    if not spin:
        assert summary.compare["mp2"] == pytest.approx(mp.MP2(solved, frozen=frozen).run().e_tot, abs=8e-5)


@pytest.mark.parametrize(("geometry", "spin"), [(FLUORIDES, 0), (PEROXYL, 1)])
def test_mp2_makes_up_most_of_what_truncation_loses(geometry, spin):
    summary, (_, ccsd) = cut(geometry, 3e-4).summary, by_pyscf(geometry, "6-31g", spin, 2)
    assert max(each.orbitals for each in summary.fragments) < summary.system.orbitals
    assert {alpha - beta for alpha, beta in (each.electrons for each in summary.fragments)} == {spin}
    assert abs(summary.trial_energy - ccsd) < 0.4 * -summary.virtual_correction


@pytest.mark.parametrize("geometry", [WATER, HYDROXYL])
def test_the_shares_of_mp2_add_up_to_its_energy_and_its_density(geometry):
    whole = prepare(geometry, "6-31g", trial="rohf")
    theory, size = mp2.SecondOrder(whole.hamiltonian, whole.trial, Silent()), whole.hamiltonian.orbitals
    spins = mp2.excitations(whole.hamiltonian, whole.trial)[: len(set(whole.hamiltonian.electrons))]
    correlation = np.trace(pairs.energy_matrix(spins, Silent()))
    assert whole.summary.trial_energy + correlation == pytest.approx(theory.energy(), abs=1e-9)
    weights = np.diag(np.linspace(0.2, 0.7, size))
    particles = sum(pairs.densities(spins, each, 0.0)[0] for each in (weights, np.eye(size) - weights))
    np.testing.assert_allclose(particles, theory.virtual_density(), atol=1e-9)


@pytest.mark.parametrize(
    ("geometry", "basis", "expected"),
    [
        (FLUORIDES + "; ghost-F 3 0 0", "6-31g", [[0, 1], [2, 3]]),
        (
            "I 0 0 0; H 0 0 1.6; H 0 0 6; H 0 0 6.7",
            "3-21g",
            [[0, 1], [2], [3]],
        ),  # no intrinsic orbitals for its core
    ],
)
def test_the_projectors_add_up_to_one_and_count_each_groups_electrons(geometry, basis, expected):
    mol = pyscf_molecule(geometry, basis)
    filled = scf.RHF(mol).run().mo_coeff[:, : mol.nelec[0]]
    projectors = localization.projectors(mol, filled[:, :0], filled)
    assert localization.groups(mol) == expected
    np.testing.assert_allclose(sum(projectors), np.eye(mol.nelec[0]), atol=1e-7)
    charges = [mol.atom_charges()[group].sum() for group in expected]
    np.testing.assert_allclose([2 * np.trace(each) for each in projectors], charges, atol=0.1)


def test_equivalent_fragments_are_prepared_once_even_in_a_group_that_is_not_abelian():
    assert [each.copies for each in cut(TRIANGLE).summary.fragments] == [3]
    assert cut(TRIANGLE).summary.trial_energy == pytest.approx(by_pyscf(TRIANGLE, "6-31g", 0, 0)[1], abs=5e-5)
    bent = cut(TRIANGLE.replace("He 1.2 0.0", "He 1.1 0.0")).summary
    assert [each.copies for each in bent.fragments] == [1, 2]


def test_a_field_gives_the_whole_molecules_energy():
    field = {"electric_field": [0, 0.01, 0.02]}
    whole = prepare(FLUORIDES, "sto-3g", trial="ccsd", hamiltonian=field).summary
    summary = chemistry.prepare(local(FLUORIDES, 1e-12, "sto-3g", hamiltonian=field)).summary
    assert summary.trial_energy == pytest.approx(whole.trial_energy, abs=8e-5)


def test_a_molecule_with_nothing_to_correlate_is_left_whole():
    assert isinstance(found := cut("H 0 0 0"), Prepared) and found.summary.exact


def test_a_singlet_whose_triplet_is_lower_is_warned_of():
    summary = prepare_parent(local("O 0 0 0; O 0 0 1.21", basis="sto-3g"), None, Silent()).summary
    assert "multiplicity 3" in summary.default_multiplicity_warning
    assert cut(FLUORIDES, 3e-4).summary.default_multiplicity_warning is None


def test_a_fragment_whose_ccsd_fails_is_named(monkeypatch):
    monkeypatch.setattr(rough_ccsd, "_CYCLES", 1)
    with pytest.raises(CalculationError, match=r"fragment 0 \(He\) did not converge"):
        chemistry.prepare(local(TRIANGLE, 1e-12))


class Crashing(Silent):
    def __init__(self, saves):
        self.left, self.state = saves, None

    def save(self, state):
        self.state, self.left = state, self.left - 1
        if not self.left:
            raise KeyboardInterrupt

    def restore(self):
        return self.state


def test_a_crash_repeats_no_finished_stage(monkeypatch):
    """The stages are the mean field, MP2, and each of two fragments."""
    monitor, calls, densities = Crashing(saves=3), [], pairs.densities
    with pytest.raises(KeyboardInterrupt):
        prepare_parent(local(FLUORIDES, 3e-4), None, monitor)
    expected = cut(FLUORIDES, 3e-4).summary.fragments
    monkeypatch.setattr(mean_field, "solve", pytest.fail)
    monkeypatch.setattr(pairs, "energy_matrix", pytest.fail)
    monkeypatch.setattr(pairs, "densities", lambda *arguments: calls.append(1) or densities(*arguments))
    found = prepare_parent(local(FLUORIDES, 3e-4), None, monitor).summary.fragments
    assert len(calls) == 1
    assert [(f.orbitals, pytest.approx(f.mp2_energy)) for f in found] == [
        (f.orbitals, f.mp2_energy) for f in expected
    ]


@pytest.mark.parametrize(
    ("fields", "blamed"),
    [
        ({"trial": "casscf"}, "trial.kind"),
        ({"trial": {"kind": "auto", "treatment": "hf"}}, "trial.treatment"),
        ({"trial": {"kind": "ccsd", "reference": "uhf"}}, "trial.reference"),
        ({"trial": {"kind": "auto", "occupations": {"A'": 20}}}, "trial.occupations"),
        ({"estimators": ["dipole"]}, "estimators"),
        ({"compare": ["mp2", "ccsd(t)"]}, "compare"),
        ({"basis_correction": True}, "basis_correction"),
        ({"sampling": {"method": "free", "projection_time": 1}}, "sampling.method"),
        ({"hamiltonian": {"virtual_threshold": 1e-5}}, "hamiltonian.virtual_threshold"),
    ],
)
def test_what_fragments_cannot_give_is_refused(fields, blamed):
    with pytest.raises(InputError, match="local_threshold") as refusal:
        preflight.check(local(FLUORIDES, **fields))
    assert refusal.value.field == blamed


@pytest.mark.stochastic
@pytest.mark.parametrize("geometry", [chain(6, 1.0), chain(5, 1.0)])
def test_the_sampled_fragments_add_up_to_full_ci(geometry, seed):
    exact = full_ci(prepare(geometry, "sto-6g").hamiltonian)
    found = run(cut(geometry, 1e-12, "sto-6g"), walkers=64, target_error=2e-4, seed=seed)
    assert found.energy.reliable and found.energy.error <= 2e-4
    assert_agrees(found.energy.mean, found.energy.error, exact, allowance=3e-4)


def test_a_jobs_table_adds_up_to_its_energy_and_its_bias_counts_the_truncation():
    job, blocks = local_job.run(
        local(FLUORIDES, 1e-3, "cc-pvdz", sampling={"blocks": 20, "walkers": 16, "streams": 2})
    )
    assert len(blocks) == 80 and [each.blocks for each in job.fragments] == [40, 40]
    total = sum(each.copies * each.energy.mean for each in job.fragments)
    assert job.energy.mean == pytest.approx(job.mean_field_energy + job.virtual_correction + total, abs=1e-9)
    assert any("Lower hamiltonian.local_threshold" in warning for warning in job.warnings)
    assert job.bias > -job.virtual_correction / 4 > 1e-4
